"""SOS programs: an objective in unknowns, under constraints that polynomials are nonnegative."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, overload

import numpy as np

from relaxgen.algebra.expansion import Expansion, degree
from relaxgen.algebra.model import Condition, Model, Relation
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.monomials import monomials
from relaxgen.modelling.operands import Shape
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, symbol_in, wrap
from relaxgen.modelling.programs import (
    Program,
    affine_terms,
    checked_order,
    entries_of,
    quadratic_form,
    real_terms,
    set_of,
)
from relaxgen.modelling.quadratic_objective import linearised
from relaxgen.modelling.sos_dual import Requirement, dual_model, lowest_order, split
from relaxgen.modelling.symbols import UNKNOWN, is_unknown, name_of
from relaxgen.modelling.variables import declare
from relaxgen.support.wording import counted


class SOSProgram(Program):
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
        super().__init__()
        self._unknowns: dict[str, None] = {}
        self._requirements: list[Requirement] = []
        self._squares: list[Requirement] = []
        """The constraints under which the linear objective stands for a quadratic one."""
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

    def _goal(self, objective: Polynomial, maximize: bool) -> Expansion:
        terms = real_terms(objective)
        for word in terms:
            for symbol in (symbol for symbol in word if not is_unknown(symbol)):
                raise InputError(f"the objective may hold only unknowns, not the variable {name_of(symbol)}")
            if len(word) > 2:
                term = wrap({word: 1})
                raise InputError(f"the objective must be linear or quadratic, unlike its term {term}")
        linear, self._squares = linearised(terms, maximize) if degree(terms) == 2 else (terms, [])
        return linear

    @property
    def _model(self) -> Model:
        """The dual, which is what the pipeline relaxes."""
        if not (requirements := self._requirements + self._squares):
            raise InputError("the SOS program has no constraint; add one with require")
        dual = dual_model(list(self._unknowns), self._objective, self._maximize, requirements)
        return replace(dual, premises=tuple(self._premises))

    def __repr__(self) -> str:
        unknowns, constraints = len(self._unknowns), len(self._requirements)
        return self._summary(counted(unknowns, "unknown"), counted(constraints, "constraint"))


def _requirements(
    constraint: Constraint, where: list[Condition], order: int, name: str
) -> Iterator[Requirement]:
    polynomial, *others = entries_of(constraint, affine_terms)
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
    if others:
        polynomial, order = quadratic_form([polynomial, *others], where), order and order + 1
    if order and order < (lowest := lowest_order(polynomial, where)):
        shift = 1 if others else 0  # the user's order does not count the vector v
        raise InputError(f"order {order - shift} is too low: {constraint} needs {lowest - shift} or more")
    yield Requirement(polynomial, Relation.NONNEGATIVE, where, order, name, constraint.at_most)
