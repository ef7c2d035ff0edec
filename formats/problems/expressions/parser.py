"""The expression parser that the .pop, GAMS and PIP readers share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import repeat
from typing import Literal

import numpy as np

from relaxgen.algebra.alphabet import PARTICLES, Alphabet, Kind
from relaxgen.algebra.arithmetic import Arithmetic, Value, constant, result
from relaxgen.algebra.exact import Exact, Gaussian, gaussian, reciprocal
from relaxgen.algebra.expansion import Arrange, Expansion, Word, add_into, commuting, scaled
from relaxgen.algebra.particle_products import Particle, normal_form
from relaxgen.errors import InputError
from relaxgen.formats.problems.expressions.tokens import SUPERSCRIPTS, Role, Tokens
from relaxgen.formats.text.numerals import exact_number, quoted
from relaxgen.lifting.constants import NAMES, constant_power, constant_value, meant_exponent
from relaxgen.support.arrays import Ints
from relaxgen.support.limits import override_limits
from relaxgen.support.wording import counted

_BRACKET, _SUM, _PRODUCT, _NEGATION, _POWER = range(5)
"""Precedences, from the loosest."""
_NAME, _NUMBER, _CLOSE, _SUPERSCRIPT, _SIGN, _OPEN = (
    int(Role[name]) for name in ("NAME", "NUMBER", "CLOSE", "SUPERSCRIPT", "SIGN", "OPEN")
)
_BINARY = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_DIGITS = str.maketrans(SUPERSCRIPTS, "0123456789")
_SUGGESTED_AMONG = 20_000
"""A misspelt name is compared with at most this many, so that the error comes within a second or so."""
_PARAMETERS = 32
"""The spare letters after an alphabet, which stand for numbers."""
_TRIAL_TERMS = 5000
"""A template with parameters is given up past this many terms; its summands are then parsed one by one."""


class NotPolynomialError(InputError):
    """An expression is no polynomial, but could be lifted to one with new variables."""


class IrrationalError(NotPolynomialError):
    """The expression is an irrational function of a constant."""


@dataclass(frozen=True)
class Function:
    arity: int
    apply: Callable[..., Value]
    """Takes the parser, then the arguments."""


@dataclass(frozen=True)
class Grammar:
    """How one format's expressions differ from another's."""

    functions: Mapping[str, Function] = field(default_factory=dict)
    """By name in lower case."""
    juxtaposed: Literal["nothing", "numbers", "factors"] = "nothing"
    """What multiplies by standing before a name or a bracket."""
    powers_group_left: bool = False
    rounds: bool = False
    """Whether an irrational constant, such as `2^0.5`, stands for the nearest float."""


class Parser:
    """Expands runs of tokens, by operator precedence and with no recursion."""

    def __init__(
        self, tokens: Tokens, grammar: Grammar, alphabet: Alphabet, letters: Mapping[str, int]
    ) -> None:
        """`letters` gives the letter of each name, as the file spells it."""
        self.tokens, self.grammar, self.alphabet = tokens, grammar, alphabet
        self._letters = letters
        self.setting = tokens, grammar, alphabet, letters
        """The arguments that make another parser of the same file."""
        self._numbers: dict[str, Exact] = {}
        arrange: Arrange = self._operators_last if alphabet.has_operators else commuting
        if alphabet.has_particles and alphabet.are(*PARTICLES)[alphabet.kinds >= Kind.OPERATOR].all():
            arrange = self._normal_form
        self.arithmetic = Arithmetic(arrange)

    @cached_property
    def word_letters(self) -> Ints:
        """(words,) the letter that each word of the file names, or 0."""
        return self.tokens.by_word(map(self._letters.get, self.tokens.words, repeat(0)), np.int32)

    @cached_property
    def ranks(self) -> Ints:
        """(letters,) a stable sort by these puts the letters of a word in their standard order."""
        kinds = np.append(self.alphabet.kinds, np.full(_PARAMETERS, Kind.REAL))
        return np.where(kinds >= Kind.OPERATOR, len(kinds), np.arange(len(kinds))).astype(np.int32)

    @cached_property
    def leaders(self) -> Ints:
        """(letters,) the first letter of each one's spin, or else its declared variable."""
        leaders, sites = self.alphabet.variable_of.copy(), self.alphabet.pauli_sites
        leaders[sites] = sites[:, :1]
        return leaders

    @cached_property
    def _particles(self) -> dict[int, Particle]:
        kinds, leaders = self.alphabet.kinds.tolist(), self.leaders.tolist()
        sites = [(x, x + 1, x + 2) if kinds[x] == Kind.PAULI else (x,) for x in leaders]
        return {x: Particle(kind, sites[x]) for x, kind in enumerate(kinds) if kind in PARTICLES}

    @cached_property
    def _adjoints(self) -> Ints:
        return np.append(self.alphabet.adjoints, len(self.alphabet) + np.arange(_PARAMETERS))

    def parse_with_parameters(self, first: int, last: int, slots: list[int]) -> dict[Word, Expansion] | None:
        """With unknowns for the numbers at `slots`: the polynomial that multiplies each product of them.

        Gives None if the expression needs the numbers themselves, is costly, or is at fault.
        """
        if len(slots) > _PARAMETERS:
            return None
        spare, shared = len(self.alphabet), self.arithmetic
        try:
            with override_limits(terms=_TRIAL_TERMS):
                self.arithmetic = Arithmetic(shared.arrange)
                value = self.parse(
                    first, last, {slot: ({(spare + k,): 1}, slot + 1) for k, slot in enumerate(slots)}
                )
                self.arithmetic.finish()
        except InputError:
            return None
        finally:
            self.arithmetic = shared
        parts: dict[Word, Expansion] = {}
        for word, factor in result(value).items():
            part = parts.setdefault(tuple(slots[letter - spare] for letter in word if letter >= spare), {})
            part[tuple(letter for letter in word if letter < spare)] = factor
        return parts

    def parse(self, first: int, last: int, given: Mapping[int, tuple[Expansion, int]] | None = None) -> Value:
        """The tokens `first:last`. `given` maps a token to a value that replaces it, and the next token."""
        tokens, juxtaposed = self.tokens, self.grammar.juxtaposed
        words, roles = tokens.words, tokens.word_roles
        values: list[Value] = []
        waiting: list[tuple[int, str, int, int]] = []  # Precedence, symbol, token, values before it.
        token, complete = int(first), False
        try:
            while token < last:
                code = tokens.codes.item(token)
                word, role = words[code], roles[code]
                if not complete:
                    if given and token in given:
                        value, token = given[token]
                        values.append(dict(value))
                        complete = True
                        continue
                    if role == _NUMBER:
                        values.append(self._number(word))
                        complete = True
                    elif role == _NAME and word in self._letters:
                        values.append({(self._letters[word],): 1})
                        complete = True
                    elif role == _NAME:
                        waiting.append((_BRACKET, self._function(token, last), token + 1, len(values)))
                        token += 1
                    elif role == _OPEN:
                        waiting.append((_BRACKET, "", token, len(values)))
                    elif role != _SIGN:
                        raise tokens.unexpected(token, "a number, a name or a bracket")
                    elif word == "-":
                        waiting.append((_NEGATION, word, token, 0))
                elif word in _BINARY:
                    precedence = _BINARY[word]
                    if precedence != _POWER or self.grammar.powers_group_left:
                        self._reduce(values, waiting, precedence)
                    waiting.append((precedence, word, token, 0))
                    complete = False
                elif role == _SUPERSCRIPT:
                    values[-1] = self.power(values[-1], self._number(word.translate(_DIGITS)))
                elif role == _CLOSE or word == ",":
                    self._reduce(values, waiting, _SUM)
                    if not waiting or (word == "," and not waiting[-1][1]):
                        raise tokens.unexpected(token, "an operator")
                    if complete := role == _CLOSE:
                        self._close(values, waiting.pop(), word)
                elif role in (_NAME, _OPEN) and juxtaposed != "nothing":
                    if juxtaposed == "numbers":
                        self._check_juxtaposed(token, values, waiting)
                    self._reduce(values, waiting, _PRODUCT)
                    waiting.append((_PRODUCT, "*", token, 0))
                    complete = False
                    continue
                else:
                    raise tokens.unexpected(token, "an operator")
                token += 1
        except InputError as error:
            raise error.at(tokens.place(token)) from None
        if not complete:
            if first == last and tokens.roles[last] == Role.RELATION:
                raise tokens.error(last, f"expected an expression before '{tokens[last]}'")
            raise tokens.error(last - 1, f"expected an expression after {quoted(tokens[last - 1])}")
        self._reduce(values, waiting, _SUM)
        if waiting:
            raise tokens.error(waiting[-1][2], "this bracket is never closed")
        return values[0]

    def power(self, base: Value, exponent: Value) -> Value:
        number, times = constant(base), constant(exponent)
        if times is None:
            raise NotPolynomialError("a variable in an exponent does not give a polynomial")
        times = meant_exponent(times)
        if times.denominator == 1:
            if times < 0 and number is None:
                raise NotPolynomialError("a negative power of a variable is not a polynomial")
            return self.arithmetic.power(base, int(times))
        if number is None:
            raise NotPolynomialError("a root or fractional power of a variable is not a polynomial")
        return _rational("this power", constant_power(number, times, self.grammar.rounds))

    def call(self, name: str, value: Value) -> Value:
        """One of the functions that can be lifted."""
        if (number := constant(value)) is None:
            raise NotPolynomialError(f"{name} of a variable is not a polynomial")
        return _rational(f"this {name}", constant_value(name, number, self.grammar.rounds))

    def reciprocal(self, value: Value) -> Value:
        number = constant(value)
        if number is None:
            raise NotPolynomialError("dividing by a variable does not give a polynomial")
        if not number:
            raise InputError("this divides by zero")
        return {(): reciprocal(number)}

    def multiply(self, left: Value, right: Value) -> Value:
        return self.arithmetic.multiply(left, right)

    def with_adjoint(self, value: Value, own: Exact, other: Exact) -> Value:
        """own * value + other * adjoint(value)"""
        adjoints, arrange = self._adjoints, self.arithmetic.arrange

        def combine(polynomial: Expansion) -> Expansion:
            total = scaled(polynomial, own)
            for word, factor in polynomial.items():
                form = arrange(tuple(map(adjoints.item, word[::-1])))
                add_into(total, form if isinstance(form, dict) else {form: 1}, factor.conjugate() * other)
            return total

        combined = self.arithmetic.transform(value, combine, 2 if own else 1)
        if not isinstance(combined, dict):
            combined.letters |= set(map(adjoints.item, combined.letters))
        return combined

    def _operators_last(self, word: Word) -> Word:
        return tuple(sorted(word, key=self.ranks.item))

    def _normal_form(self, word: Word) -> Word | Expansion:
        scalars = tuple(sorted(letter for letter in word if letter not in self._particles))
        operators = tuple(filter(self._particles.__contains__, word))
        return normal_form(scalars, operators, self._particles.__getitem__) if operators else scalars

    def _number(self, word: str) -> Expansion:
        if (value := self._numbers.get(word)) is None:
            value = gaussian(0, exact_number(word[:-1])) if word[-1] == "j" else exact_number(word)
            self._numbers[word] = value
        return {(): value} if value else {}

    def _function(self, token: int, last: int) -> str:
        """The function that a name calls, given that it is no variable."""
        name = self.tokens[token]
        called = token + 1 < last and self.tokens.roles[token + 1] == Role.OPEN
        if name.lower() in self.grammar.functions:
            if called:
                return name.lower()
        elif called and self.tokens[token + 1] == "(":
            raise InputError(
                f"{quoted(name)} is no declared variable, and no function that can be lifted to a polynomial"
            )
        raise self.undeclared(token)

    def undeclared(self, token: int) -> InputError:
        name = self.tokens[token]
        splits = (f"{name[:k]}*{name[k:]}" for k in range(1, min(len(name), 40)))
        product = next((split for split in splits if set(split.split("*")) <= self._letters.keys()), "")
        nearest = product or self._nearest(name)
        hint = f"; did you mean {quoted(nearest)}?" if nearest else ""
        return self.tokens.error(token, f"{quoted(name)} is not declared{hint}")

    def _nearest(self, name: str) -> str:
        import difflib

        names = self.alphabet.names[1:]
        if len(names) > _SUGGESTED_AMONG:
            names = [*names[: _SUGGESTED_AMONG // 2], *names[-_SUGGESTED_AMONG // 2 :]]
        spellings = {known[:40].lower(): known for known in reversed(names)}
        close = difflib.get_close_matches(name[:40].lower(), spellings, 1, 0)
        return spellings[close[0]] if close else ""

    def _check_juxtaposed(
        self, token: int, values: list[Value], waiting: list[tuple[int, str, int, int]]
    ) -> None:
        """Allow `2x` and `1/2x`, but not `x y`, `x^2y` or `x/2y`."""
        symbol = next((symbol for precedence, symbol, *_ in reversed(waiting) if precedence != _NEGATION), "")
        if self.tokens.roles[token - 1] != Role.NUMBER or symbol == "^":
            raise InputError(
                f"expected an operator before {quoted(self.tokens[token])}; write '*' to multiply"
            )
        if symbol == "/" and constant(values[-2]) is None:
            raise InputError(
                f"it is unclear whether {quoted(self.tokens[token])} divides; write '*' before it"
            )

    def _reduce(self, values: list[Value], waiting: list[tuple[int, str, int, int]], loosest: int) -> None:
        """Apply the waiting operators that bind at least this tightly."""
        arithmetic = self.arithmetic
        while waiting and waiting[-1][0] >= loosest:
            precedence, symbol, token, _ = waiting.pop()
            try:
                right = values.pop()
                if symbol == "-":
                    right = arithmetic.transform(right, _negated)
                elif symbol == "/":
                    right = self.reciprocal(right)
                if precedence == _NEGATION:
                    values.append(right)
                elif precedence == _SUM:
                    values[-1] = arithmetic.add(values[-1], right)
                elif precedence == _PRODUCT:
                    values[-1] = self.multiply(values[-1], right)
                else:
                    values[-1] = self.power(values[-1], right)
            except InputError as error:
                raise error.at(self.tokens.place(token)) from None

    def _close(self, values: list[Value], bracket: tuple[int, str, int, int], closer: str) -> None:
        _, name, token, before = bracket
        if closer != _CLOSERS[self.tokens[token]]:
            raise InputError(f"expected '{_CLOSERS[self.tokens[token]]}', not '{closer}'")
        if name:
            function, arguments = self.grammar.functions[name], values[before:]
            try:
                if len(arguments) != function.arity:
                    wanted = counted(function.arity, "argument")
                    raise InputError(f"{name} takes {wanted}, not {len(arguments)}")
                values[before:] = [function.apply(self, *arguments)]
            except InputError as error:
                raise error.at(self.tokens.place(token - 1)) from None


IDENTITY = Function(1, lambda parser, value: value)
_HALF = Fraction(1, 2)
CONJUGATE = Function(1, lambda parser, value: parser.with_adjoint(value, 0, 1))
REAL_PART = Function(1, lambda parser, value: parser.with_adjoint(value, _HALF, _HALF))
IMAGINARY_PART = Function(
    1, lambda parser, value: parser.with_adjoint(value, Gaussian(0, -_HALF), Gaussian(0, _HALF))
)
LIFTED = {name: Function(1, lambda parser, value, name=name: parser.call(name, value)) for name in NAMES}
"""The functions that `lifting` knows."""


def _negated(polynomial: Expansion) -> Expansion:
    return {word: -factor for word, factor in polynomial.items()}


def _rational(what: str, value: Exact | None) -> Expansion:
    if value is None:
        raise IrrationalError(f"{what} is irrational; write it as a decimal")
    return {(): value} if value else {}
