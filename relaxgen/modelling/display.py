"""Polynomials as short text and as LaTeX."""

import re
from collections.abc import Callable
from fractions import Fraction
from heapq import nsmallest
from itertools import groupby

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.exact import Exact, Gaussian, shortest_decimal
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.modelling.calls import Call
from relaxgen.modelling.constraints import average_latex
from relaxgen.modelling.symbols import (
    TRACE,
    declared,
    is_average,
    is_operator,
    kind_of,
    name_of,
    natural_key,
    word_inside,
)

SHOWN_TERMS = 12
_SHOWN_DEPTH = 3  # of functions inside functions; a function with more shows no argument
_LONG_INTEGER = 10**9  # a fraction with a longer numerator or denominator is easier to read as a float

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_INDEXED = re.compile(r"([^\W\d_]+)_?([0-9]+(?:_[0-9]+)*)?")


def text(polynomial: Expansion) -> str:
    """As in `x1^2 - 2.5*x1*x2 + 1/3`, with the terms of highest degree first."""
    return _joined(polynomial, _text_term, " + ... ({:,} terms)")


def latex(polynomial: Expansion) -> str:
    return _joined(polynomial, _latex_term, r" + \cdots\ (\text{{{:,} terms}})")


def _joined(polynomial: Expansion, term: Callable[[Exact, list[tuple[str, int]]], str], more: str) -> str:
    shown = ""
    for word in nsmallest(SHOWN_TERMS, polynomial, key=lambda w: (-len(w), [*map(_key, _written_order(w))])):
        value = polynomial[word]
        negative = (value.real or value.imag) < 0
        if negative:
            value = -value
        sign = (" - " if shown else "-") if negative else (" + " if shown else "")
        powers = [(symbol, len(list(run))) for symbol, run in groupby(_written_order(word))]
        shown += sign + term(value, powers)
    return (shown or "0") + (more.format(len(polynomial)) if len(polynomial) > SHOWN_TERMS else "")


def _written_order(word: Word) -> list[str]:
    """The symbols in the order in which people write them."""
    return [*sorted((s for s in word if not is_operator(s)), key=_key), *filter(is_operator, word)]


def _key(symbol: str) -> tuple[bool, tuple[str, str]]:
    """Variables by name, and then functions."""
    return isinstance(symbol, Call), natural_key(symbol)


def _call(call: Call, power: int, show: Callable[[Expansion], str]) -> tuple[str, str, Fraction]:
    """The function's name, which a power has not, its argument, and the exponent of the whole."""
    argument, exponent, operation, _ = call.definition
    shown = show(argument) if call.depth <= _SHOWN_DEPTH else "..."
    if operation != Operation.POWER or exponent == Fraction(1, 2):
        return operation.name.lower().replace("power", "sqrt"), shown, Fraction(power)
    return "", shown, exponent * power


def _text_factor(symbol: str, power: int | Fraction) -> str:
    base = name_of(symbol)
    if isinstance(symbol, Call):
        name, argument, power = _call(symbol, int(power), text)
        base = argument if not name and argument.isidentifier() else f"{name}({argument})"
    return base if power == 1 else f"{base}^{_number(power, '({}/{})', '')}"


def _latex_factor(symbol: str, power: int | Fraction) -> str:
    if isinstance(symbol, Call):
        name, argument, power = _call(symbol, int(power), latex)
        forms = {"sqrt": rf"\sqrt{{{argument}}}", "abs": rf"\left|{argument}\right|"}
        base = forms.get(name, (name and f"\\{name}") + rf"\left({argument}\right)")
    elif is_average(symbol):
        base = average_latex(latex({word_inside(symbol): 1}), kind_of(symbol) == TRACE)
    else:
        base = _latex_symbol(symbol)
    return base if power == 1 else f"{base}^{{{_number(power, '{}/{}', '')}}}"


def _number(value: Exact, fraction: str, unit: str) -> str:
    if isinstance(value, Gaussian):
        real = _number(value.real, fraction, unit)
        imag = _number(max(value.imag, -value.imag), fraction, unit)
        imag = f"({imag})*1{unit}" if "/" in imag else imag + unit
        sign = "-" if value.imag < 0 else "+"
        return f"({real} {sign} {imag})" if value.real else imag
    value = Fraction(value)
    if max(abs(value.numerator), value.denominator) < _LONG_INTEGER:
        if value.denominator == 1:
            return str(value)
        if shortest_decimal(float(value)) != value:
            return fraction.format(value.numerator, value.denominator)
    return repr(float(value)) if abs(value) < 1e308 else "inf"


def _text_term(value: Exact, powers: list[tuple[str, int]]) -> str:
    factors = [_text_factor(symbol, power) for symbol, power in powers]
    return "*".join(factors if factors and value == 1 else [_number(value, "{}/{}", "j"), *factors])


def _latex_term(value: Exact, powers: list[tuple[str, int]]) -> str:
    factors = [_latex_factor(symbol, power) for symbol, power in powers]
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", _number(value, r"\frac{{{}}}{{{}}}", "i"))
    return " ".join(factors if factors and value == 1 else [number, *factors])


def _latex_symbol(symbol: str) -> str:
    name = name_of(declared(symbol))
    match = _INDEXED.fullmatch(name)
    stem, index = match.groups("") if match else (name, "")
    if stem in _GREEK.split():
        stem = "\\" + stem
    elif len(stem) > 1 or not match:
        escaped = re.sub(r"[_#%&{}$]", r"\\\g<0>", re.sub(r"[\\^~<>]", "?", stem))
        stem = rf"\mathrm{{{escaped}}}"
    if kind_of(symbol) == Kind.CONJUGATE:
        stem = rf"\overline{{{stem}}}"
    indexed = stem + (f"_{{{index.replace('_', ',')}}}" if index else "")
    return rf"{{{indexed}^\dagger}}" if is_operator(symbol) and symbol != declared(symbol) else indexed
