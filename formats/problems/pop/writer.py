"""Writing any model as .pop text that a person can read, and that reads back exactly."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import TextIO

import numpy as np

from relaxgen.algebra.alphabet import PAIRED, Alphabet, Kind
from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.algebra.expansion import Expansion, Word, letters_of, scaled
from relaxgen.algebra.expectations import as_written
from relaxgen.algebra.lifting import LARGEST_ROOT, Definition
from relaxgen.algebra.model import Model, Relation
from relaxgen.errors import InputError
from relaxgen.formats.problems.pop.declarations import DECLARATIONS, KEYWORDS
from relaxgen.formats.problems.pop.reader import GRAMMAR, NAME
from relaxgen.support.limits import check_limit

_WIDTH = 100
_RESERVED = {*KEYWORDS, *GRAMMAR.functions, "psd", "subject"}
_IN_NUMBERS = ("e", "j")
"""As bare names, these would make 1e-9 and 2j ambiguous."""
_KEYWORD_OF = {kind: keyword for keyword, kind in DECLARATIONS.items() if keyword != "integer"}
_WRAPPERS = {
    Relation.EXPECT_NONNEGATIVE: "expect",
    Relation.EXPECT_ZERO: "expect",
    Relation.STATE_ZERO: "state",
}
_PIECE = re.compile(r"(?:`[^`]*+`|[^` ]|(?<![-+,=]) )++")
"""Text up to a space after an operator or a comma, outside any quoted name."""


def write_pop(model: Model, file: TextIO) -> None:
    """Write the problem, before any lifting. A starting point is left out."""
    if model.alphabet.are(Kind.UNIT).any():
        raise InputError("a problem over several measures has no .pop form")
    functions = [] if model.lifting is None else model.lifting.functions.exact()
    variables, model = model.stated_variables.tolist(), model.as_written
    integers = set() if model.integers is None else set(model.integers.tolist())
    alphabet = _with_spelled_names(model.alphabet, variables)
    polynomials = model.polynomials.expansions()
    lines = list(_declarations(alphabet, variables, integers))
    is_traced = model.trace
    if alphabet.averaged:
        alphabet, polynomials = _with_named_averages(
            alphabet, polynomials, "trace" if model.trace else "expect"
        )
        is_traced &= any(alphabet.kinds[letter] >= Kind.OPERATOR for letter in letters_of(polynomials[0]))
    spell = _Speller(alphabet, functions)
    # A function that has cancelled still restricts the problem to its domain.
    objective = " + ".join([spell(polynomials[0]), *(f"0*{text}" for text in spell.unused(polynomials))])
    sense = "maximize" if model.maximize else "minimize"
    lines += ["", _wrapped(f"{sense} trace({objective})" if is_traced else f"{sense} {objective}")]
    file.writelines(f"{line}\n" for line in lines)
    if len(model.relations):
        file.write("\nsubject to\n")
    for name, text in _constraints(model, polynomials, spell):
        file.write(_wrapped(f"  {_spell_name(name, is_label=True)}: {text}" if name else f"  {text}") + "\n")


def _with_named_averages(
    alphabet: Alphabet, polynomials: list[Expansion], average: str
) -> tuple[Alphabet, list[Expansion]]:
    """With a real letter for the average of each word, in place of the copies."""
    written, base = [as_written(alphabet, polynomial) for polynomial in polynomials], alphabet.base
    words = sorted({word for polynomial in written for inner, _ in polynomial for word in inner})
    letter_of = {word: letter for letter, word in enumerate(words, len(base))}
    names = [*base.names[1:], *(f"{average}({base.spell(word)})" for word in words)]
    return Alphabet.of(names, np.append(base.kinds[1:], np.full(len(words), Kind.REAL))), [
        {(*map(letter_of.__getitem__, inner), *free): value for (inner, free), value in polynomial.items()}
        for polynomial in written
    ]


class _Speller:
    """Spells polynomials in an alphabet whose last letters stand for functions."""

    def __init__(self, alphabet: Alphabet, functions: list[Definition]) -> None:
        self._first, self._functions = len(alphabet) - len(functions), functions
        names = list(alphabet.names) if functions else []
        self._alphabet = replace(alphabet, names=names) if functions else alphabet
        self._divisors: set[int] = set()
        """The letters of reciprocals, which are named by their divisors and stand after a slash."""
        for letter, function in enumerate(functions, self._first):
            names[letter] = self._function(function)
            check_limit("file_bytes", len(names[letter]), "a function takes {} characters to write")
            if function.exponent == -1:
                self._divisors.add(letter)

    def __call__(self, polynomial: Expansion) -> str:
        pieces = []
        for word, value in polynomial.items():
            negative = _looks_negative(value)
            pieces += [" - " if negative else " + ", self._term(word, -value if negative else value)]
        return ("-" if pieces[0] == " - " else "") + "".join(pieces[1:]) if pieces else "0"

    def unused(self, polynomials: list[Expansion]) -> list[str]:
        """The functions that are in none of these polynomials, and in no other function."""
        if not self._functions:
            return []
        used = set[int]().union(*map(letters_of, [*polynomials, *(f.argument for f in self._functions)]))
        return [self({(x,): 1}) for x in range(self._first, len(self._alphabet)) if x not in used]

    def _term(self, word: Word, value: Exact) -> str:
        size, below = spell_number(value), ""
        if self._divisors:
            runs = groupby(letter for letter in word if letter in self._divisors)
            below = "".join(f"/{self._alphabet.spell(list(run))}" for _, run in runs)
            word = tuple(letter for letter in word if letter not in self._divisors)
        monomial = self._alphabet.spell(word)
        return (size if not word else monomial if size == "1" else f"{size}*{monomial}") + below

    def _function(self, function: Definition) -> str:
        """Text that can stand before `^`."""
        argument, exponent = self(function.argument), function.exponent
        if function.operation != Operation.POWER:
            return f"{function.operation.name.lower()}({argument})"
        if exponent == Fraction(1, 2):
            return f"sqrt({argument})"
        (word, value), *others = function.argument.items() or [((), 0)]
        bare = not others and value == 1 and len(word) == 1 and word[0] not in self._divisors
        base = argument if bare else f"({argument})"
        return base if exponent.denominator == 1 else f"({base}^({_spell_exponent(exponent)}))"


def spell_number(value: Exact) -> str:
    """A decimal where one is exact and not much longer, else a fraction. It can stand before `*`."""
    if not isinstance(value, Gaussian):
        return _spell_rational(value)
    if not value.real:
        return _spell_rational(value.imag, "j")
    sign = "-" if value.imag < 0 else "+"
    return f"({_spell_rational(value.real)} {sign} {_spell_rational(max(value.imag, -value.imag), 'j')})"


def _spell_exponent(exponent: Fraction) -> str:
    return str(exponent) if exponent.denominator <= LARGEST_ROOT else _spell_rational(exponent)


def _spell_rational(value: int | Fraction, unit: str = "") -> str:
    numerator, denominator = value.numerator, value.denominator
    if denominator == 1 and abs(numerator) < 10**15:
        return f"{numerator}{unit}"
    places = denominator.bit_length()
    shifted, remainder = divmod(abs(numerator) * 10**places, denominator)
    # Decimal spells integers of any length, which str does not.
    if remainder:
        return f"{Decimal(numerator)}{unit}/{Decimal(denominator)}"
    digits = str(Decimal(shifted))
    significant = digits.rstrip("0")
    if len(significant) > 20 + (numerator.bit_length() + places) // 3:
        return f"{Decimal(numerator)}{unit}/{Decimal(denominator)}"
    sign = "-" if numerator < 0 else ""
    decimal = Decimal(f"{sign}{significant}e{len(digits) - len(significant) - places}")
    return format(decimal, "f" if -8 < decimal.adjusted() < 15 else "e") + unit


def _looks_negative(value: Exact) -> bool:
    return (value.real or value.imag) < 0


def _constraints(model: Model, polynomials: list[Expansion], spell: _Speller) -> Iterator[tuple[str, str]]:
    """The name and text of each constraint. Two bounds in a row on one polynomial share a line."""
    firsts, relations, sizes = model.first.tolist(), model.relations.tolist(), model.sizes.tolist()
    kinds = [*zip(relations, sizes, model.names, strict=True), None]
    equalities, joined = model.equalities.tolist(), -1
    at_most = set(() if model.at_most is None else model.at_most.tolist())  # The sign of a named one's dual.
    for k, (relation, size, name) in enumerate(zip(relations, sizes, model.names, strict=True)):
        if k == joined:
            continue
        if size > 1:
            entries = [spell(entry) for entry in polynomials[firsts[k] : firsts[k + 1]]]
            rows = (f"[{', '.join(entries[row * size : (row + 1) * size])}]" for row in range(size))
            yield name, f"psd [{', '.join(rows)}]"
            continue
        body, side = _split(polynomials[firsts[k]])
        before, symbol = "", "=" if equalities[k] else ">="
        is_signed = bool(name) and model.at_most is not None
        if symbol == "=" and is_signed and k in at_most:
            body, side = scaled(body, -1), -side
        if symbol == ">=" and body:
            other, upper = (
                _split(scaled(polynomials[firsts[k + 1]], -1)) if kinds[k + 1] == kinds[k] else ({}, 0)
            )
            if other == body and not (is_signed and (k in at_most or k + 1 not in at_most)):
                before, symbol, side, joined = f"{spell_number(side)} <= ", "<=", upper, k + 1
            elif k in at_most if is_signed else _looks_negative(next(iter(body.values()))):
                body, symbol, side = scaled(body, -1), "<=", -side
        text = spell(body)
        text = f"{_WRAPPERS[relation]}({text})" if relation in _WRAPPERS else text
        yield name, f"{before}{text} {symbol} {spell_number(side)}"


def _split(polynomial: Expansion) -> tuple[Expansion, Exact]:
    """The body and the side, whose difference is the polynomial."""
    return {word: value for word, value in polynomial.items() if word}, -polynomial.get((), 0)


def _wrapped(line: str) -> str:
    """Break after operators and commas, where a statement always runs on."""
    if len(line) <= _WIDTH:
        return line
    lines, *pieces = _PIECE.findall(line.lstrip())
    lines = line[: len(line) - len(line.lstrip())] + lines
    parts, length = [lines], len(lines)
    for piece in pieces:
        fits = length + 1 + len(piece) <= _WIDTH
        parts += [" " if fits else "\n    ", piece]
        length = len(piece) + (length + 1 if fits else 4)
    return "".join(parts)


def _declarations(alphabet: Alphabet, variables: list[int], integers: set[int]) -> Iterator[str]:
    def keyword_of(letter: int) -> str:
        return "integer" if letter in integers else _KEYWORD_OF[alphabet.kinds.item(letter)]

    for keyword, letters in groupby(variables, keyword_of):
        if keyword == "paulis":
            yield from _spin_declarations([alphabet.names[letter] for letter in letters])
            continue
        line = keyword
        for run in _ranges(alphabet.names[letter] for letter in letters):
            if len(line) + len(run) >= _WIDTH and line != keyword:
                yield line
                line = keyword
            line += f" {run}"
        yield line
    declared = set(variables)
    statements = {"commute": alphabet.commuting, "independent": alphabet.independent}
    for keyword, groups in ((keyword, groups) for keyword, each in statements.items() for groups in each):
        named = ([alphabet.names[letter] for letter in group if letter in declared] for group in groups)
        parts = [" ".join(_ranges(group)) for group in named if group]
        if len(parts) > 1:
            yield f"{keyword} {' | '.join(parts)}"


def _spin_declarations(names: list[str]) -> Iterator[str]:
    """From the names of X, Y and Z on one site after another. A long line is split between its sites."""
    line = "paulis " + " | ".join(" ".join(_ranges(names[axis::3])) for axis in range(3))
    if len(line) <= _WIDTH or len(names) == 3:
        yield line
    else:
        half = len(names) // 6 * 3
        yield from _spin_declarations(names[:half])
        yield from _spin_declarations(names[half:])


def _ranges(names: Iterable[str]) -> Iterator[str]:
    """The names, with `x1..x5` for three or more that count up."""

    def run_of(pair: tuple[int, str]) -> tuple[str, int]:
        position, name = pair
        stem = name.rstrip("0123456789")
        number = name[len(stem) :]
        counts = number and len(name) < 30 and str(int(number)) == number
        return (stem, int(number) - position) if counts else (f"{name} ", position)

    for _, pairs in groupby(enumerate(names), run_of):
        run = [name for _, name in pairs]
        yield from [f"{run[0]}..{run[-1]}"] if len(run) > 2 else run


def _spell_name(name: str, is_label: bool = False) -> str:
    """The name itself if it is a plain one with no other meaning, and otherwise between backticks."""
    is_plain = re.fullmatch(NAME, name) and (name[0].isalpha() or name[0] == "_")
    is_taken = not is_label and (name.lower() in _RESERVED or name in _IN_NUMBERS)
    return name if is_plain and not is_taken else "`" + re.sub(r"\s", " ", name).replace("`", "``") + "`"


def _with_spelled_names(alphabet: Alphabet, letters: list[int]) -> Alphabet:
    """With each name as a file writes it. Names that would be the same get a number."""
    names = list(alphabet.names)
    stated, used = {names[letter] for letter in letters}, set[str]()
    for letter in letters:
        spelled, number = _spell_name(names[letter] or "_"), letter
        while spelled in used:
            if (other := f"{names[letter]}_{(number := number + 1)}") not in stated:
                spelled = _spell_name(other)
        used.add(spelled)
        names[letter] = spelled
        if alphabet.kinds[letter] in PAIRED:
            names[letter + 1] = f"conj({spelled})"
    return replace(alphabet, names=names)
