"""Symbols: the letters of a `Polynomial`, before any problem has numbered them.

A symbol is a string: a character that tags its kind, then its name. Equal variables so have equal
symbols without any registry. Tags sort as the kinds do, which puts commuting symbols before operators.

Five kinds are not the `Kind` of any letter. The unknowns of an SOS program take the number of UNIT,
which no variable has. An INTEGER becomes a real letter that is listed in `Model.integers`. A CALL is
the value of a function, as in `calls.py`. An EXPECT or a TRACE is the average of a word, whose symbols
follow its tag.

The symbol of a Pauli operator goes on with the three names of its site, each after a space.
"""

import re
import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal, get_args

from relaxgen.algebra.alphabet import ADJOINTS, PAIRED, PARTICLES, Alphabet, Kind
from relaxgen.algebra.exact import Exact
from relaxgen.algebra.expansion import Expansion, Word, add_into
from relaxgen.algebra.expectations import as_written
from relaxgen.algebra.particle_products import Particle, normal_form
from relaxgen.errors import InputError
from relaxgen.support.arrays import Ints

KindName = Literal[
    "real",
    "integer",
    "binary",
    "spin",
    "complex",
    "operator",
    "projector",
    "involution",
    "fermion",
    "boson",
    "unitary",
    "nonhermitian",
]

UNKNOWN = Kind.UNIT
INTEGER = -1
CALL = -2
EXPECT = -3
TRACE = -4

ONLY_IN_PROBLEMS = (
    "this needs polynomials, since only a Problem takes quotients, roots and other functions; "
    "for an SOS program of ratios, see sum_of_ratios"
)
NO_FUNCTIONS = "a problem with products of expectations takes no quotients or functions"

_KINDS = {name: INTEGER if name == "integer" else Kind[name.upper()] for name in get_args(KindName)}
_TAG_OFFSET = ord("0")  # pickled polynomials hold the tags, so this stays
_INTEGER, _REAL, _UNKNOWN, _OPERATOR, _PAULI = (
    chr(_TAG_OFFSET + kind) for kind in (INTEGER, Kind.REAL, UNKNOWN, Kind.OPERATOR, Kind.PAULI)
)
_ADJOINT_TAGS = {chr(_TAG_OFFSET + kind): chr(_TAG_OFFSET + kind + 1) for kind in PAIRED}
_DECLARED_TAGS = {adjoint: tag for tag, adjoint in _ADJOINT_TAGS.items()}
_BETWEEN = "\0"
"""It separates the symbols inside an average."""
_DIGITS = re.compile(r"[0-9]+")


def symbol_of(name: str, kind: int) -> str:
    return sys.intern(chr(_TAG_OFFSET + kind) + name)


def spin_symbols(names: Sequence[str]) -> list[str]:
    """The symbols of the Pauli operators X, Y and Z of one site."""
    return [symbol_of(" ".join([name, *names]), Kind.PAULI) for name in names]


def average_symbol(word: Word, trace: bool) -> str:
    return symbol_of(_BETWEEN.join(word), TRACE if trace else EXPECT)


def is_average(symbol: str) -> bool:
    return kind_of(symbol) in (EXPECT, TRACE)


def word_inside(average: str) -> Word:
    return tuple(map(sys.intern, average[1:].split(_BETWEEN)))


def averaged(polynomial: Expansion, trace: bool) -> Expansion:
    """The expectation or trace, in a symbol for that of each word. Averages inside it are numbers."""
    total: Expansion = {}
    for word, value in polynomial.items():
        numbers, inside = [*filter(is_average, word)], tuple(s for s in word if not is_average(s))
        if any(kind_of(symbol) == CALL for symbol in inside):
            raise InputError(NO_FUNCTIONS)
        add_into(
            total, {tuple(sorted([*numbers, average_symbol(inside, trace)] if inside else numbers)): value}
        )
    return total


def kind_of(symbol: str) -> int:
    return ord(symbol[0]) - _TAG_OFFSET


def name_of(symbol: str) -> str:
    if is_average(symbol):
        word = "*".join(map(name_of, word_inside(symbol)))
        return f"trace({word})" if kind_of(symbol) == TRACE else f"expect({word})"
    if symbol[0] == _PAULI:
        return symbol[1:].partition(" ")[0]
    return f"conj({symbol[1:]})" if symbol[0] in _DECLARED_TAGS else symbol[1:]


def describe_kind(kind: int) -> str:
    others = {UNKNOWN: "unknown", INTEGER: "integer", EXPECT: "expectation", TRACE: "trace"}
    return others.get(kind) or Kind(kind).name.lower()


def is_operator(symbol: str) -> bool:
    return symbol >= _OPERATOR


def is_unknown(symbol: str) -> bool:
    return symbol[0] == _UNKNOWN


def is_integer(symbol: str) -> bool:
    return symbol[0] == _INTEGER


def as_real(symbol: str) -> str:
    """The real variable of the same name for an integer, and any other symbol itself."""
    return _REAL + symbol[1:] if symbol[:1] == _INTEGER else symbol


def declared(symbol: str) -> str:
    """z for conj(z), and any other symbol itself."""
    return _DECLARED_TAGS[symbol[0]] + symbol[1:] if symbol[0] in _DECLARED_TAGS else symbol


def adjoint(symbol: str) -> str:
    if is_average(symbol):
        return average_symbol(
            arrange(tuple(map(adjoint, word_inside(symbol)[::-1]))), kind_of(symbol) == TRACE
        )
    return _ADJOINT_TAGS[symbol[0]] + symbol[1:] if symbol[0] in _ADJOINT_TAGS else declared(symbol)


def arrange(word: Word) -> Word:
    """The commuting symbols sorted, then the operators as they stood."""
    ordered = sorted(word)
    if not ordered or ordered[-1] < _OPERATOR:
        return tuple(ordered)
    return (*(s for s in ordered if s < _OPERATOR), *(s for s in word if s >= _OPERATOR))


def reduced(word: Word) -> Word | Expansion:
    """As `arrange`, but a product of Pauli, fermion and boson operators is given in normal form."""
    ordered = sorted(word)
    if not ordered or ordered[-1] < _OPERATOR:
        return tuple(ordered)
    operators = tuple(s for s in word if s >= _OPERATOR)
    scalars = tuple(ordered[: -len(operators)])
    if all(kind_of(symbol) in PARTICLES for symbol in operators):
        return normal_form(scalars, operators, _particle)
    return scalars + operators


def collected(terms: Iterable[tuple[Word, Exact]]) -> Expansion:
    """The sum of terms whose symbols stand in any order."""
    total: Expansion = {}
    for word, value in terms:
        if value:
            add_into(total, form if isinstance(form := reduced(word), dict) else {form: 1}, value)
    return total


@lru_cache(maxsize=1 << 16)
def _particle(symbol: str) -> Particle:
    site = spin_symbols(symbol.split(" ")[1:]) if symbol[0] == _PAULI else [declared(symbol)]
    return Particle(kind_of(symbol), tuple(site))


def natural_key(symbol: str) -> tuple[str, str]:
    """Sorts by name, with x2 before x10, and z before conj(z)."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), symbol[1:]), symbol


def alphabet_of(symbols: Iterable[str]) -> Alphabet:
    """The alphabet with these variables in natural order, each before its conjugate or adjoint.

    An integer gets a real letter, which it shares with any real variable of its name. A Pauli operator
    brings the others of its site.
    """
    kinds: dict[str, int] = {}
    for leader in sorted(set(map(_leader, symbols)), key=natural_key):
        if (kind := kind_of(leader)) == CALL:
            raise InputError(ONLY_IN_PROBLEMS)
        if is_average(leader):
            raise InputError(f"only a Problem takes {name_of(leader)} as a factor")
        for name in leader.split(" ")[1:] if kind == Kind.PAULI else [leader[1:]]:
            if name in kinds and (kinds[name], kind) != (INTEGER, Kind.REAL):
                both = f"of kinds {describe_kind(kinds[name])} and {describe_kind(kind)}"
                both = "on different sites or axes" if kinds[name] == kind else both
                raise InputError(f"two variables are named {name}, {both}; rename one")
            kinds.setdefault(name, kind)
        if leader[0] in _ADJOINT_TAGS:
            kinds[name_of(adjoint(leader))] = kind + 1
    return Alphabet.of(list(kinds), [Kind.REAL if kind == INTEGER else kind for kind in kinds.values()])


def _leader(symbol: str) -> str:
    """The first of the symbols that enter an alphabet together."""
    return spin_symbols(symbol.split(" ")[1:])[0] if symbol[0] == _PAULI else declared(symbol)


def symbols_of(alphabet: Alphabet, integers: Ints | None = None) -> list[str]:
    """The symbol of each letter, with "" for the padding. `integers` is as in `Model`."""
    names, kinds = alphabet.names, alphabet.kinds.tolist()
    for letter in () if integers is None else integers.tolist():
        kinds[letter] = INTEGER if kinds[letter] == Kind.REAL else kinds[letter]
    is_adjoint = alphabet.are(*ADJOINTS).tolist()
    symbols = ["", *(symbol_of(names[k - is_adjoint[k]], kinds[k]) for k in range(1, len(kinds)))]
    for x in alphabet.pauli_sites[:, 0].tolist():
        symbols[x : x + 3] = spin_symbols(names[x : x + 3])
    return symbols


def in_symbols(polynomial: Expansion, alphabet: Alphabet, symbols: Sequence[str], trace: bool) -> Expansion:
    """A polynomial of a model, given the symbol of each letter."""
    if not alphabet.averaged:
        return collected((tuple(map(symbols.__getitem__, word)), c) for word, c in polynomial.items())
    terms = []
    for (inner, free), value in as_written(alphabet, polynomial).items():
        averages = (average_symbol(arrange(tuple(map(symbols.__getitem__, word))), trace) for word in inner)
        terms.append(((*averages, *map(symbols.__getitem__, free)), value))
    return collected(terms)


def kind_named(kind: str) -> int:
    """The kind that a user asks for, in the singular or the plural."""
    singular = kind.lower().replace("unitaries", "unitary").removesuffix("s") if isinstance(kind, str) else ""
    if singular == "pauli":
        raise InputError("Pauli operators come three to a site; declare them with X, Y, Z = paulis(count)")
    if singular not in _KINDS:
        raise InputError(f"there is no kind of variable {kind!r}; the kinds are {', '.join(_KINDS)}")
    return _KINDS[singular]
