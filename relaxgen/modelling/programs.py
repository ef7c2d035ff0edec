"""What SOS programs and moment programs share: the objective, sets, and the terms that they may hold."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import combinations, product
from numbers import Integral
from typing import Any

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import Expansion, degree, letters_of
from relaxgen.algebra.model import Condition, Relation
from relaxgen.errors import InputError, warn
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.operands import Array, Scalar
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, wrap
from relaxgen.modelling.symbols import (
    UNKNOWN,
    alphabet_of,
    as_real,
    collected,
    describe_kind,
    is_integer,
    is_unknown,
    kind_of,
    name_of,
    symbol_of,
)

_ALLOWED_KINDS = (Kind.REAL, Kind.BINARY, Kind.SPIN, UNKNOWN)

# A singular constant matrix may show a negative eigenvalue of some tens of rounding errors, relative
# to its largest entry. That does not make a set empty.
_EIGENVALUE_ROUNDING = 1e-14


class Program(ABC):
    """The objective of an `SOSProgram` or a `MomentProgram`. Without one, any feasible solution is sought."""

    def __init__(self) -> None:
        self._objective: Expansion = {}
        self._maximize = False

    def minimize(self, objective: Polynomial | Scalar | Array) -> None:
        """Set the objective to be minimised, in place of any earlier one.

        Parameters
        ----------
        objective : Polynomial
            For an `SOSProgram`, affine or convex quadratic in the unknowns, and without variables. For a
            `MomentProgram`, linear in the measures' integrals.

        Examples
        --------
        >>> import relaxgen as rg
        >>> program = rg.SOSProgram()
        >>> program.minimize(program.unknown("c", 2).sum())
        >>> program
        <SOSProgram: minimize, 2 unknowns, 0 constraints>
        """
        self._objective, self._maximize = self._goal(as_polynomial(objective), False), False

    def maximize(self, objective: Polynomial | Scalar | Array) -> None:
        """Set the objective to be maximised, in place of any earlier one.

        Parameters
        ----------
        objective : Polynomial
            For an `SOSProgram`, affine or concave quadratic in the unknowns, and without variables. For a
            `MomentProgram`, linear in the measures' integrals.

        Examples
        --------
        >>> import relaxgen as rg
        >>> program = rg.MomentProgram()
        >>> program.maximize(program.measure("mu", rg.variables("x"))(1))
        >>> program
        <MomentProgram: maximize, 1 measure, 0 constraints>
        """
        self._objective, self._maximize = self._goal(as_polynomial(objective), True), True

    @abstractmethod
    def _goal(self, objective: Polynomial, maximize: bool) -> Expansion:
        """The terms of a linear objective that stands for this one."""

    def _summary(self, *sizes: str) -> str:
        sense = ("maximize" if self._maximize else "minimize") if self._objective else "feasibility"
        return f"<{type(self).__name__}: {', '.join([sense, *sizes])}>"


def checked_order(order: Any) -> int:
    """With 0 for None, which asks for the lowest."""
    if order is not None and (not isinstance(order, Integral) or int(order) < 1):
        raise InputError(f"order must be a whole number from 1, not {order!r}")
    return int(order or 0)


def set_of(where: Constraints) -> list[Condition]:
    """The constraints that describe a set, over symbols, less those that always hold."""
    conditions = []
    for name, constraint in named_constraints(where):
        entries = entries_of(constraint, affine_terms)
        if any(is_unknown(symbol) for entry in entries for symbol in letters_of(entry)):
            raise InputError(f"a set cannot depend on unknowns, as in {constraint}")
        if any(map(degree, entries)):
            conditions.append(Condition(entries, constraint.relation, name))
            continue
        size = math.isqrt(len(entries))
        values = np.array([entry.get((), 0) for entry in entries], float).reshape(size, size)
        lowest = -abs(values).max() if constraint.relation == Relation.ZERO else np.linalg.eigvalsh(values)[0]
        if lowest < -_EIGENVALUE_ROUNDING * abs(values).max():
            raise InputError(f"the set is empty, since {constraint} never holds")
    return conditions


def entries_of(constraint: Constraint, terms_of: Callable[[Polynomial], Expansion]) -> list[Expansion]:
    """The checked terms of a constraint's polynomial, or of its symmetric matrix by rows."""
    if constraint.relation > Relation.ZERO:
        raise InputError(f"an SOS or moment program has no expectations or traces, as in {constraint}")
    entries, size = list(map(terms_of, constraint.entries)), math.isqrt(len(constraint.entries))
    for row, column in combinations(range(size), 2):
        if entries[row * size + column] != entries[column * size + row]:
            raise InputError(f"{constraint} is not symmetric, in row {row + 1} and column {column + 1}")
    return entries


def quadratic_form(entries: Sequence[Expansion], where: Sequence[Condition] = ()) -> Expansion:
    """vᵀ·M·v in new variables _v1, _v2, …. It is nonnegative for every v just where M is semidefinite."""
    vector = [symbol_of(f"_v{k + 1}", Kind.REAL) for k in range(math.isqrt(len(entries)))]
    used = set[str]().union(*map(letters_of, [*entries, *(p for given in where for p in given.entries)]))
    if taken := used.intersection(vector):
        raise InputError(f"psd takes the name {name_of(min(taken))} for its vector; rename that variable")
    pairs = zip(product(vector, repeat=2), entries, strict=True)
    return collected(((*pair, *word), value) for pair, entry in pairs for word, value in entry.items())


def real_terms(polynomial: Polynomial) -> Expansion:
    """Its terms, if its variables and coefficients are of the kinds that a program takes.

    An integer variable becomes a real one. That enlarges a set, so what is proved on it still holds.
    """
    terms = polynomial._expansion()
    if integers := sorted(filter(is_integer, letters_of(terms))):
        warn(
            f"a program takes the integer {name_of(integers[0])} as real; "
            "list its values in the set to do better, as in x*(x - 1)*(x - 2) == 0"
        )
        terms = collected((tuple(map(as_real, word)), value) for word, value in terms.items())
    symbols = sorted(letters_of(terms))
    alphabet_of(s for s in symbols if not is_unknown(s))  # refuses a function, and a name with two kinds
    for symbol in symbols:
        if kind_of(symbol) not in _ALLOWED_KINDS:
            kind = describe_kind(kind_of(symbol))
            raise InputError(f"a program's variables are real, binary or spin; {name_of(symbol)} is {kind}")
    for word, value in terms.items():
        if isinstance(value, Gaussian):
            raise InputError(f"a program's coefficients are real, unlike that of {wrap({word: value})}")
    return terms


def affine_terms(polynomial: Polynomial) -> Expansion:
    """As `real_terms`, if no term has two unknowns."""
    terms = real_terms(polynomial)
    for word in terms:
        if len(word) > 1 and is_unknown(word[-2]):
            raise InputError(
                f"the term {wrap({word: 1})} is a product of two unknowns, {name_of(word[-2])} and "
                f"{name_of(word[-1])}, but an SOS program must be affine in them; "
                "fix one at a number, and bisect or alternate"
            )
    return terms
