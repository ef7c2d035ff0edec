"""SOS programs: an objective in unknowns, under constraints that polynomials are nonnegative."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any, overload

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import Expansion, add_into, degree
from relaxgen.algebra.model import Condition, Model, Relation
from relaxgen.errors import InputError, warn
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.monomials import monomials
from relaxgen.modelling.operands import Array, Scalar, Shape
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, symbol_in, wrap
from relaxgen.modelling.quadratic_objective import linearised
from relaxgen.modelling.sos_dual import Requirement, dual_model, lowest_order, split
from relaxgen.modelling.symbols import (
    UNKNOWN,
    alphabet_of,
    arrange,
    as_real,
    describe_kind,
    is_integer,
    is_unknown,
    kind_of,
    name_of,
)
from relaxgen.modelling.variables import declare, variables
from relaxgen.support.wording import counted

_ALLOWED_KINDS = (Kind.REAL, Kind.BINARY, Kind.SPIN, UNKNOWN)

# A singular constant matrix may show a negative eigenvalue of some tens of rounding errors, relative
# to its largest entry. That does not make a set empty.
_EIGENVALUE_ROUNDING = 1e-14


class SOSProgram:
    """A search for unknown numbers and polynomials that make other polynomials nonnegative on given sets.

    Declare the unknowns with `unknown` and `polynomial`, constrain them with `require`, and pass the
    program to `solve` or `compile`. Without `minimize` or `maximize`, any feasible values are sought.

    Examples
    --------
    The largest t for which x⁴ − 2x² − t is a sum of squares:

    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> program = rg.SOSProgram()
    >>> t = program.unknown("t")
    >>> program.require(x**4 - 2 * x**2 >= t)
    >>> program.maximize(t)
    >>> round(rg.solve(program).objective, 4)
    -1.0
    """

    def __init__(self) -> None:
        self._unknowns: dict[str, None] = {}
        self._requirements: list[Requirement] = []
        self._objective: Expansion = {}
        self._squares: list[Requirement] = []
        self._maximize = False
        self._premises: list[Model] = []

    @overload
    def unknown(self, name: str, count: None = None) -> Polynomial: ...
    @overload
    def unknown(self, name: str, count: Shape) -> PolynomialArray: ...
    def unknown(self, name: str, count: Shape | None = None) -> Any:
        """Declare one unknown real number, or an array of them.

        Parameters
        ----------
        name : str
            One word, which no other unknown of the program has.
        count : int or tuple of int, optional
            The length or shape of an array, whose elements are named as in `variables`.

        Returns
        -------
        Polynomial or PolynomialArray
            One unknown without `count`, and otherwise an array of that shape.

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.SOSProgram().unknown("c", 3)
        [c1, c2, c3]
        """
        made = declare(name, count, UNKNOWN)
        self._add_unknowns(made)
        return made

    def symmetric(self, name: str, size: int) -> PolynomialArray:
        """Declare a symmetric matrix of unknown real numbers.

        Parameters
        ----------
        name : str
            The elements on and above the diagonal are named after it, as in `unknown`.
        size : int
            The number of rows.

        Returns
        -------
        PolynomialArray
            Of shape (size, size).

        Examples
        --------
        >>> import relaxgen as rg
        >>> P = rg.SOSProgram().symmetric("P", 2)
        >>> P[0, 1], P[1, 0]
        (P1_2, P1_2)
        """
        whole = declare(name, (size, size), UNKNOWN)
        rows, columns = np.indices(whole.shape)
        made: PolynomialArray = whole[np.minimum(rows, columns), np.maximum(rows, columns)]
        self._add_unknowns(made)
        return made

    def _add_unknowns(self, made: Any) -> None:
        symbols = dict.fromkeys(map(symbol_in, np.ravel(made)))
        for symbol in symbols:
            if symbol in self._unknowns:
                raise InputError(f"the program already has an unknown named {name_of(symbol)}")
        self._unknowns |= symbols

    def polynomial(self, name: str, basis: Any, degree: int | Iterable[int] | None = None) -> Polynomial:
        """Declare a polynomial with unknown coefficients.

        Parameters
        ----------
        name : str
            The coefficients are named after it: p1, p2, … for "p".
        basis : array_like of Polynomial
            The polynomials to combine, or with `degree`, the variables.
        degree : int or list of int, optional
            Combine all monomials up to this degree, or those of just the listed degrees.

        Returns
        -------
        Polynomial
            In both the variables and the new unknowns.

        Examples
        --------
        >>> import relaxgen as rg
        >>> rg.SOSProgram().polynomial("p", rg.variables("x"), degree=2)
        p3*x^2 + p2*x + p1
        """
        basis = basis if degree is None else monomials(basis, degree)
        members = [as_polynomial(member) for member in np.array(basis, object).flat]
        return Polynomial(sum(map(Polynomial.__mul__, self.unknown(name, len(members)), members)))

    def require(self, constraints: Constraints, where: Constraints = (), order: int | None = None) -> None:
        """Add constraints that are affine in the unknowns.

        An inequality or `psd` must hold for all values of its variables that satisfy `where`, as shown
        by sums of squares. An equality holds term by term.

        Parameters
        ----------
        constraints : constraint, or any nesting of lists, arrays and dictionaries of them
            A dictionary's keys become their names. Variables may be real, binary or spin.
        where : constraints, optional
            The set, described without unknowns. By default it is the whole space.
        order : int, optional
            The sums of squares have degree up to 2·`order`. By default it is the lowest possible.

        Raises
        ------
        InputError
            If a term has two unknowns, the set depends on one, or the order is too low.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> program = rg.SOSProgram()
        >>> program.require(x**3 <= program.unknown("t"), where=x**2 <= 1, order=2)
        >>> program
        <SOSProgram: feasibility, 1 unknown, 1 constraint>
        """
        conditions, order = set_of(where), checked_order(order)
        self._requirements += [
            requirement
            for name, constraint in named_constraints(constraints)
            for requirement in _requirements(constraint, conditions, order, name)
        ]

    def minimize(self, objective: Polynomial | Scalar | Array) -> None:
        """Set the objective to be minimised, in place of any earlier one.

        Parameters
        ----------
        objective : Polynomial
            Affine or convex quadratic in the unknowns, and without variables.

        Examples
        --------
        >>> import relaxgen as rg
        >>> program = rg.SOSProgram()
        >>> program.minimize(program.unknown("c", 2).sum())
        >>> program
        <SOSProgram: minimize, 2 unknowns, 0 constraints>
        """
        (self._objective, self._squares), self._maximize = _goal(objective, False), False

    def maximize(self, objective: Polynomial | Scalar | Array) -> None:
        """Set the objective to be maximised, in place of any earlier one.

        Parameters
        ----------
        objective : Polynomial
            Affine or concave quadratic in the unknowns, and without variables.

        Examples
        --------
        >>> import relaxgen as rg
        >>> program = rg.SOSProgram()
        >>> program.maximize(program.unknown("t"))
        >>> program
        <SOSProgram: maximize, 1 unknown, 0 constraints>
        """
        (self._objective, self._squares), self._maximize = _goal(objective, True), True

    @property
    def _model(self) -> Model:
        """The dual, which is what the pipeline relaxes."""
        if not (requirements := self._requirements + self._squares):
            raise InputError("the SOS program has no constraint; add one with require")
        dual = dual_model(list(self._unknowns), self._objective, self._maximize, requirements)
        return replace(dual, premises=tuple(self._premises))

    def __repr__(self) -> str:
        sense = ("maximize" if self._maximize else "minimize") if self._objective else "feasibility"
        sizes = counted(len(self._unknowns), "unknown"), counted(len(self._requirements), "constraint")
        return f"<SOSProgram: {sense}, {', '.join(sizes)}>"


def checked_order(order: Any) -> int:
    """With 0 for None, which asks for the lowest."""
    if order is not None and (not isinstance(order, Integral) or int(order) < 1):
        raise InputError(f"order must be a whole number from 1, not {order!r}")
    return int(order or 0)


def set_of(where: Constraints) -> list[Condition]:
    """The constraints that describe a set, over symbols, less those that always hold."""
    conditions = []
    for name, constraint in named_constraints(where):
        entries = _entries(constraint)
        if any(split(word)[0] for entry in entries for word in entry):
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


def _requirements(
    constraint: Constraint, where: list[Condition], order: int, name: str
) -> Iterator[Requirement]:
    polynomial, *others = _entries(constraint)
    if constraint.relation == Relation.ZERO:
        if where and lowest_order(polynomial, ()):
            raise InputError("an equality holds term by term, so it takes no set; require both >= and <=")
        coefficients: dict[tuple[str, ...], Expansion] = {}
        for word, value in polynomial.items():
            unknown, monomial = split(word)
            coefficients.setdefault(monomial, {})[(unknown,) if unknown else ()] = value
        for monomial, form in coefficients.items():  # The name, and so the dual, is the constant term's.
            yield Requirement(form, Relation.ZERO, name="" if monomial else name)
        return
    if others:  # M is positive semidefinite where v'·M·v is nonnegative for every vector v
        vector = variables("_v", math.isqrt(len(constraint.entries)))
        polynomial = (np.outer(vector, vector).ravel() @ np.array(constraint.entries))._expansion()
        order = order and order + 1
    if order and order < (lowest := lowest_order(polynomial, where)):
        shift = 1 if others else 0  # the user's order does not count the vector v
        raise InputError(f"order {order - shift} is too low: {constraint} needs {lowest - shift} or more")
    yield Requirement(polynomial, Relation.NONNEGATIVE, where, order, name, constraint.at_most)


def _entries(constraint: Constraint) -> list[Expansion]:
    if constraint.relation > Relation.ZERO:
        raise InputError(f"an SOS program has no expectations or traces, as in {constraint}")
    entries = [_affine(entry) for entry in constraint.entries]
    size = math.isqrt(len(entries))
    for row, column in combinations_with_replacement(range(size), 2):
        if entries[row * size + column] != entries[column * size + row]:
            raise InputError(f"{constraint} is not symmetric, in row {row + 1} and column {column + 1}")
    return entries


def _over_the_reals(terms: Expansion) -> Expansion:
    """With each integer variable as a real one. That enlarges a set, so what is proved on it still holds."""
    integers = sorted({name_of(symbol) for word in terms for symbol in word if is_integer(symbol)})
    if not integers:
        return terms
    warn(
        f"a program takes the integer {integers[0]} as real; "
        "list its values in the set to do better, as in x*(x - 1)*(x - 2) == 0"
    )
    total: Expansion = {}
    for word, value in terms.items():
        add_into(total, {arrange(tuple(map(as_real, word))): value})
    return total


def real_terms(polynomial: Polynomial) -> Expansion:
    """Its terms, if its variables and coefficients are of the kinds that a program takes."""
    terms = _over_the_reals(polynomial._expansion())
    symbols = sorted({symbol for word in terms for symbol in word})
    alphabet_of(s for s in symbols if not is_unknown(s))  # refuses a function, and a name with two kinds
    for symbol in symbols:
        if kind_of(symbol) not in _ALLOWED_KINDS:
            kind = describe_kind(kind_of(symbol))
            raise InputError(f"a program's variables are real, binary or spin; {name_of(symbol)} is {kind}")
    for word, value in terms.items():
        if isinstance(value, Gaussian):
            raise InputError(f"a program's coefficients are real, unlike that of {wrap({word: value})}")
    return terms


def _affine(polynomial: Polynomial) -> Expansion:
    terms = real_terms(polynomial)
    for word in terms:
        if len(word) > 1 and is_unknown(word[-2]):
            raise InputError(
                f"the term {wrap({word: 1})} is a product of two unknowns, {name_of(word[-2])} and "
                f"{name_of(word[-1])}, but an SOS program must be affine in them; "
                "fix one at a number, and bisect or alternate"
            )
    return terms


def _goal(objective: Any, maximize: bool) -> tuple[Expansion, list[Requirement]]:
    """A linear objective, and the constraints under which it stands for a quadratic one."""
    terms = real_terms(as_polynomial(objective))
    for word in terms:
        for symbol in (symbol for symbol in word if not is_unknown(symbol)):
            raise InputError(f"the objective may hold only unknowns, not the variable {name_of(symbol)}")
        if len(word) > 2:
            raise InputError(f"the objective must be linear or quadratic, unlike its term {wrap({word: 1})}")
    return linearised(terms, maximize) if degree(terms) == 2 else (terms, [])
