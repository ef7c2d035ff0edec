"""Expansions from and to SymPy."""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from relaxgen.algebra.elementary import Operation
from relaxgen.algebra.exact import Exact, gaussian, shortest_decimal
from relaxgen.algebra.expansion import Expansion, add_into, letters_of, multiply, power
from relaxgen.errors import InputError
from relaxgen.lifting.constants import NAMES
from relaxgen.modelling.calculus import conjugate
from relaxgen.modelling.calls import Calls, calls_in
from relaxgen.modelling.symbols import (
    declared,
    is_integer,
    is_operator,
    kind_named,
    name_of,
    reduced,
    symbol_of,
)
from relaxgen.support.extras import require


def to_sympy(polynomial: Expansion) -> Any:
    """Variables become plain symbols, as `sympy.symbols` makes them, except for integers and operators."""
    sympy = require("sympy", "sympy", "Converting to SymPy")

    values: dict[str, Any] = {}

    def factor(symbol: str) -> Any:
        if symbol in values:
            return values[symbol]
        if is_integer(symbol):
            return sympy.Symbol(symbol[1:], integer=True)
        plain = sympy.Symbol(name_of(declared(symbol)), commutative=not is_operator(symbol))
        if symbol == declared(symbol):
            return plain
        return sympy.adjoint(plain) if is_operator(symbol) else sympy.conjugate(plain)

    def number(value: Exact) -> Any:
        return sympy.Rational(value.real) + sympy.I * sympy.Rational(value.imag)

    def convert(terms: Expansion) -> Any:
        return sympy.Add(*(sympy.Mul(number(value), *map(factor, word)) for word, value in terms.items()))

    names = {Operation.POWER: "sympify", Operation.ABS: "Abs"}
    for call in calls_in(letters_of(polynomial)):
        argument, exponent, operation, _ = call.definition
        function = getattr(sympy, names.get(operation, operation.name.lower()))
        values[call] = function(convert(argument)) ** number(exponent)
    return convert(polynomial)


def from_sympy(expression: Any, kinds: Mapping[str, str], calls: Calls) -> Expansion:
    """A symbol whose adjoint is taken differs from it. An irrational constant is rounded to a float."""
    sympy = require("sympy", "sympy", "Converting from SymPy")
    if isinstance(expression, sympy.Poly):
        expression = expression.as_expr()
    if not isinstance(expression, sympy.Expr):
        raise InputError(f"expected a SymPy expression, not {type(expression).__name__}")
    names = Counter(symbol.name for symbol in expression.atoms(sympy.Symbol))
    if shared := [dummy.name for dummy in expression.atoms(sympy.Dummy) if names[dummy.name] > 1]:
        raise InputError(f"a Dummy and another symbol are both named {min(shared)}; rename one")
    parts = expression.atoms(sympy.conjugate, sympy.adjoint, sympy.re, sympy.im)
    conjugated = {s for part in parts for s in part.free_symbols if not (s.is_real or s.is_hermitian)}

    def rational(number: Any) -> int | Fraction:
        return Fraction(number.p, number.q) if number.is_Rational else shortest_decimal(float(number))

    def default_kind(symbol: Any) -> str:
        if not symbol.is_commutative:
            return "nonhermitian" if symbol in conjugated else "operator"
        return "integer" if symbol.is_integer else "complex" if symbol in conjugated else "real"

    def convert(node: Any) -> Expansion:
        if node.is_Symbol:
            return {(symbol_of(node.name, kind_named(kinds.get(node.name, default_kind(node)))),): 1}
        if node.is_number and node.is_finite:
            value = gaussian(*map(rational, node.as_real_imag()))
            return {(): value} if value else {}
        if node.is_Pow and node.exp.is_Number and node.exp >= 0 and (node.exp % 1).is_zero:
            return power(convert(node.base), int(node.exp), reduced)
        if node.is_Pow:
            return calls.power(convert(node.base), convert(node.exp))
        if (name := type(node).__name__.lower()) in NAMES and len(node.args) == 1:
            return calls.apply(name, convert(node.args[0]))
        if isinstance(node, sympy.conjugate | sympy.re | sympy.im) and not node.args[0].is_commutative:
            raise InputError(f"{node!s:.80} depends on a basis; for an operator's adjoint, use sympy.adjoint")
        total: Expansion = {(): 1} if node.is_Mul else {}
        if node.is_Mul:
            for factor in node.args:
                total = multiply(total, convert(factor), reduced)
        elif node.is_Add:
            for term in node.args:
                add_into(total, convert(term))
        elif isinstance(node, sympy.conjugate | sympy.adjoint):
            total = conjugate(convert(node.args[0]))
        elif isinstance(node, sympy.re | sympy.im):
            half = Fraction(1, 2) if isinstance(node, sympy.re) else gaussian(0, Fraction(-1, 2))
            add_into(total, convert(node.args[0]), half)
            add_into(total, conjugate(total.copy()))
        else:
            raise InputError(f"{node!s:.80} is neither a polynomial nor a function that a Problem takes")
        return total

    return convert(expression)
