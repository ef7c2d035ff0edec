"""Derivatives, integrals, substitution and evaluation of expansions over symbols."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.curves import UFUNCS
from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import Expansion, add_into, combination, letters_of, multiply, scaled
from relaxgen.errors import InputError
from relaxgen.modelling.calls import Call, Calls, calls_in, variables_in
from relaxgen.modelling.symbols import (
    TRACE,
    adjoint,
    arrange,
    as_real,
    averaged,
    collected,
    declared,
    is_average,
    is_operator,
    kind_of,
    name_of,
    reduced,
    word_inside,
)


def conjugate(polynomial: Expansion) -> Expansion:
    return collected((tuple(map(adjoint, w[::-1])), value.conjugate()) for w, value in polynomial.items())


def derivatives(polynomial: Expansion, symbols: Sequence[str]) -> list[Expansion]:
    """One for each symbol, by the chain rule. A real symbol also names an integer one."""
    for symbol in filter(is_operator, symbols):
        raise InputError(f"cannot differentiate by the operator {name_of(symbol)}")
    inside = variables_in(filter(is_average, letters_of(polynomial)))
    for symbol in inside.intersection(symbols):
        raise InputError(f"cannot differentiate by {name_of(symbol)}, which stands inside an expectation")
    calls = calls_in(letters_of(polynomial))
    found: dict[str, Expansion] = {as_real(symbol): {} for symbol in (*symbols, *calls)}
    _add_gradient(found, polynomial, {(): 1})
    for call in reversed(calls):
        _add_gradient(found, call.definition.argument, multiply(found[call], _slope(call), reduced))
    return [found[as_real(symbol)] for symbol in symbols]


def _add_gradient(found: dict[str, Expansion], polynomial: Expansion, factor: Expansion) -> None:
    """To each entry, add the factor times the partial derivative by its symbol."""
    for word, value in polynomial.items():
        for symbol in set(word):
            if (derivative := found.get(as_real(symbol))) is not None:
                at = word.index(symbol)
                term = {word[:at] + word[at + 1 :]: value * word.count(symbol)}
                add_into(derivative, multiply(term, factor, reduced))


def _slope(call: Call) -> Expansion:
    """A function's derivative by its argument."""
    (argument, exponent, operation, _), calls = call.definition, Calls()
    if operation == Operation.POWER:
        return scaled(calls.power(argument, {(): exponent - 1} if exponent != 1 else {}), exponent)
    if operation == Operation.ABS:
        return calls.divide(argument, {(call,): 1})
    if operation == Operation.LOG:
        return calls.reciprocal(argument)
    if operation == Operation.COS:
        return scaled(calls.apply("sin", argument), -1)
    return calls.apply("cos" if operation == Operation.SIN else "exp", argument)


def integral(polynomial: Expansion, symbol: str, low: Expansion, high: Expansion) -> Expansion:
    """Over a real variable, between limits that do not hold it."""
    # A real variable with an integer's name stands for that integer.
    if kind_of(symbol) != Kind.REAL or symbol in map(as_real, letters_of(polynomial) - {symbol}):
        raise InputError(f"only a real variable can be integrated over, and {name_of(symbol)} is none")
    if symbol in variables_in(calls_in(letters_of(polynomial))):
        raise InputError(f"only a polynomial in {name_of(symbol)} can be integrated")
    primitive = {
        arrange((*w, symbol)): value * Fraction(1, w.count(symbol) + 1) for w, value in polynomial.items()
    }
    return combination((1, _replaced(primitive, {symbol: high})), (-1, _replaced(primitive, {symbol: low})))


def substitute(
    polynomial: Expansion, values: Mapping[str, Expansion], calls: Calls, cancelled: Sequence[str] = ()
) -> Expansion:
    """All symbols are replaced at once, and conj(z) follows z unless it has its own value.

    `calls` applies each function again, and so the `cancelled` ones too.
    """
    values = {adjoint(s): conjugate(value) for s, value in values.items() if adjoint(s) != s} | {
        as_real(s): value for s, value in values.items()
    }
    for call in calls_in([*letters_of(polynomial), *cancelled]):
        if call not in values:
            argument = _replaced(call.definition.argument, values)
            values[call] = calls.again(call.definition._replace(argument=argument))
    for average in letters_of(polynomial) - values.keys():
        if is_average(average):
            values[average] = averaged(
                _replaced({word_inside(average): 1}, values), kind_of(average) == TRACE
            )
    return _replaced(polynomial, values)


def _replaced(polynomial: Expansion, values: Mapping[str, Expansion]) -> Expansion:
    total: Expansion = {}
    for word, value in polynomial.items():
        term: Expansion = {(): value}
        for symbol in word:
            term = multiply(term, values.get(as_real(symbol), {(symbol,): 1}), reduced)
        add_into(total, term)
    return total


def evaluate(polynomial: Expansion, values: Mapping[str, Any]) -> Any:
    """In floating point, from values by name: numbers or arrays of samples, and matrices for operators."""
    known: dict[str, Any] = {}
    for average in filter(is_average, letters_of(polynomial)):
        raise InputError(f"{name_of(average)} has no value at a point; substitute for it with subs")
    for symbol in variables_in(letters_of(polynomial)):
        name = name_of(declared(symbol))
        if name not in values:
            raise InputError(f"no value is given for {name}")
        value = np.asarray(values[name])
        value = value.astype(complex if np.iscomplexobj(value) else float)[()]
        if symbol != declared(symbol):
            value = value.conjugate().mT if is_operator(symbol) and value.ndim >= 2 else value.conjugate()
        known[symbol] = value
    for call in calls_in(letters_of(polynomial)):
        argument, exponent, operation, _ = call.definition
        known[call] = UFUNCS[operation](_value(argument, known, set())) ** float(exponent)
    total = _value(polynomial, known, {s for s, value in known.items() if is_operator(s) and value.ndim >= 2})
    return total.item() if isinstance(total, np.generic) else total


def _value(polynomial: Expansion, known: Mapping[str, Any], matrices: set[str]) -> Any:
    identity = np.eye(known[min(matrices)].shape[-1]) if matrices else 1.0
    total: Any = 0.0 * identity
    for word, coefficient in polynomial.items():
        term = identity * (complex(coefficient) if isinstance(coefficient, Gaussian) else float(coefficient))
        total = total + reduce(lambda t, s: t @ known[s] if s in matrices else t * known[s], word, term)
    return total
