"""The checked answer to a program over measures."""

from collections import defaultdict
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.measures import Measures
from relaxgen.errors import InputError
from relaxgen.modelling.moment_program import Measure, moment_named
from relaxgen.modelling.polynomial import Polynomial, as_polynomial
from relaxgen.modelling.sos_dual import original_symbol
from relaxgen.modelling.symbols import is_unknown, name_of
from relaxgen.results.chebyshev_form import unknowns_in
from relaxgen.results.points import atoms as flat
from relaxgen.results.result import Result
from relaxgen.support.arrays import Floats, Ints, sum_by

_MESSAGES = {
    "infeasible": "no measures meet the constraints",
    "unbounded": "this relaxation gives no finite bound; limit the masses and sets, or raise the order",
}
_NO_MASS = 1e-6
"""A measure with this share of the largest mass, or of 1, is what a solver leaves of zero."""
_REPRODUCED = 1e-3
"""Atoms must give the moments, and lie in the set, to this share. Places have half a solver's digits."""


class Atoms(NamedTuple):
    """The measure that puts `weights[k]` on `points[k]`."""

    points: Floats
    """(atoms, variables)"""
    weights: Floats
    """(atoms,)"""


class MomentResult(Result):
    """The checked bound of a `MomentProgram`, as `solve` returns it.

    It has the attributes of a `Result`, but no `point`, `objective` or `gap`.

    Attributes
    ----------
    status : {'solved', 'inaccurate', 'infeasible', 'unbounded', 'failed'}
        'infeasible' says that no measures meet the constraints.
    bound : float or None
        No measures that meet the constraints have a better objective.
    duals : dict or None
        By name, the derivative of the bound by each named constraint's right-hand constant.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x, program = rg.variables("x"), rg.MomentProgram()
    >>> mu = program.measure("mu", x, where=x**2 <= 1, order=3)
    >>> program.require([mu(1) == 1, mu(x) == 0.5])
    >>> program.maximize(mu(x**2))
    >>> result = rg.solve(program)
    >>> points, weights = result.atoms(mu)
    >>> round(result.bound, 4), points.round(3).tolist(), weights.round(3).tolist()
    (1.0, [[-1.0], [1.0]], [0.25, 0.75])
    """

    @property
    def message(self) -> str | None:
        """What keeps the answer from being better, and what to try next."""
        return _MESSAGES.get(self.status, super().message)

    @cached_property
    def duals(self) -> dict[str, float] | None:
        """By name, the derivative of the bound by each named constraint's right-hand constant."""
        if self.status != "solved":
            return None
        return {name: float(value) for name, value in self._multipliers.items()}

    def dual_polynomial(self, name: str, basis: Any) -> Polynomial:
        """Combine polynomials with the duals of the constraints that were stated for them.

        Parameters
        ----------
        name : str
            The key of a list of constraints, as in ``require({"flow": [... for p in basis]})``.
        basis : array_like of Polynomial
            One for each constraint of that list.

        Returns
        -------
        Polynomial
            Its coefficients keep the digits that would cancel between the floats in `duals`.

        Examples
        --------
        The polynomial above the indicator of x ≥ 1 that proves Markov's inequality:

        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.MomentProgram()
        >>> tail, rest = program.measure("tail", x, where=x >= 1), program.measure("rest", x, where=x >= 0)
        >>> basis = rg.monomials(x, 1)
        >>> program.require({"moments": tail(basis) + rest(basis) == [1, 0.25]})
        >>> program.maximize(tail(1))
        >>> above = rg.solve(program).dual_polynomial("moments", basis)
        >>> print(f"{above(x, 1):.3f} {above(x, 2):.3f}")
        1.000 2.000
        """
        members, known = list(np.array(basis, object).flat), self._multipliers
        names = [name] if len(members) == 1 else [f"{name}_{k + 1}" for k in range(len(members))]
        if not known.keys() >= set(names) or f"{name}_{len(members) + 1}" in known:
            raise InputError(f"the program has no list of just {len(members)} constraints named {name}")
        return as_polynomial(sum(known[key] * member for key, member in zip(names, members, strict=True)))

    def value(self, expression: Any) -> Any:
        """Evaluate integrals at the relaxation's optimal moments.

        Parameters
        ----------
        expression : Polynomial or array of Polynomial
            In the measures' integrals, as ``mu(x**2) - mu(x) ** 2`` is.

        Returns
        -------
        float, ndarray or None
            None, or NaN in an array, where it depends on a moment that the relaxation leaves open.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.MomentProgram()
        >>> mu = program.measure("mu", x)
        >>> program.require(mu(1) == 2)
        >>> program.minimize(mu((x - 3) ** 2))
        >>> print(f"{rg.solve(program).value(mu(x)):.3f}")
        6.000
        """
        given = np.array(expression, object)
        polynomials = [as_polynomial(item) for item in given.flat]
        symbols = sorted({symbol for each in polynomials for word in each._expansion() for symbol in word})
        for symbol in (symbol for symbol in symbols if not is_unknown(symbol)):
            raise InputError(f"{name_of(symbol)} stands outside an integral; write mu(p) for one")
        names = list(map(name_of, symbols))
        moments = dict(zip(names, self._stated_moments(names).tolist(), strict=True))
        values = np.array([each.evaluate(moments) for each in polynomials], float).reshape(given.shape)
        return values if given.ndim else None if np.isnan(values) else values.item()

    def moment(self, polynomial: Any) -> Any:
        """The same as `value`.

        Parameters
        ----------
        polynomial : Polynomial or array of Polynomial
            In the measures' integrals.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.MomentProgram()
        >>> mu = program.measure("mu", x)
        >>> program.require(mu(1) == 2)
        >>> print(f"{rg.solve(program).moment(mu(1)):.3f}")
        2.000
        """
        return self.value(polynomial)

    def atoms(self, measure: Measure) -> Atoms | None:
        """Find the points and weights of a measure whose moments are flat.

        Parameters
        ----------
        measure : Measure

        Returns
        -------
        Atoms or None
            The `points`, one in each row with a column for each of the measure's variables, and their
            `weights`. They lie in the measure's set and give the integrals that the program holds. None
            if the moments show no such points; a higher `order` of the measure may.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.MomentProgram()
        >>> mu = program.measure("mu", x)
        >>> program.require(mu(1) == 2)
        >>> program.minimize(mu((x - 3) ** 2))
        >>> points, weights = rg.solve(program).atoms(mu)
        >>> print(f"{weights[0]:.3f} at {points[0, 0]:.3f}")
        2.000 at 3.000
        """
        from scipy.optimize import nnls

        if not isinstance(measure, Measure):
            raise InputError(f"expected a measure of the program, not {type(measure).__name__}")
        relaxation, (unit, letters) = self._relaxation, self._measure(measure.name)
        model, cliques = relaxation.reduction.model, relaxation.cliques
        masses = self._stated_moments([f"{name}(1)" for name in (measure.name, *self._measures)])
        if masses[0] <= _NO_MASS * min(1, np.nanmax(np.append(masses, _NO_MASS))):
            return Atoms(np.zeros((0, len(measure.variables))), np.zeros(0))
        columns = [letters.get(str(variable), 0) for variable in measure.variables]
        if not (all(columns) and masses[0] > 0):
            return None

        def averages(monomials: Ints) -> Floats:
            return self._scaled_moments(monomials, unit) / float(masses[0])

        own = np.flatnonzero(Measures(model).of_sets(cliques.letters) == unit)
        moments = flat.Measure(model.alphabet, cliques.letters.take(own), cliques.orders[own], averages)
        points = flat.atoms(moments).clear
        points[:, [0, unit]] = 1
        points = points[[self._is_inside(point, unit) for point in points]]
        if not len(points):
            return None
        is_integral = ~np.append(model.pointwise, False)[model.term_constraints]
        stated = model.polynomials.monomials[
            is_integral & (model.measures[model.polynomials.monomials[:, -1]] == unit)
        ]
        monomials = mono.distinct(mono.stack([stated, np.array([[unit], *zip(columns)], np.int32)]))[0]
        wanted = np.nan_to_num(averages(monomials))
        sizes = np.maximum(1, np.abs(wanted))
        weights, miss = nnls(points[:, monomials].prod(axis=2).T / sizes[:, None], wanted / sizes)
        if miss > _REPRODUCED * np.sqrt(len(wanted)):
            return None
        found = np.array([relaxation.reduction.substitution.restore(point) for point in points])[:, columns]
        order = [k for k in np.lexsort(points[:, columns].round(2).T[::-1]).tolist() if weights[k] > 0]
        return Atoms(found[order], masses[0] * weights[order])

    def _is_inside(self, point: Floats, unit: int) -> bool:
        """Whether a point in the scaled variables lies in this measure's set."""
        model = self._relaxation.reduction.model
        values, is_own = model.polynomials.evaluate(point), Measures(model).of_constraints[:-1] == unit
        for constraint in np.flatnonzero(is_own & model.pointwise).tolist():
            matrix = values[slice(*model.first[constraint : constraint + 2])].reshape(
                model.sizes[constraint], -1
            )
            is_zero = model.relations[constraint] == Relation.ZERO
            if (abs(matrix.item()) if is_zero else -np.linalg.eigvalsh(matrix)[0]) > _REPRODUCED:
                return False
        return True

    @cached_property
    def _multipliers(self) -> dict[str, Fraction]:
        """By the constraints' names. Those of one name move together."""
        totals: dict[str, Fraction] = defaultdict(Fraction)
        for unknown, value in unknowns_in(self._relaxation, self._optimum().solution).items():
            totals[unknown.rpartition("#")[0]] += value
        return {name: value for name, value in totals.items() if name}

    @cached_property
    def _measures(self) -> dict[str, tuple[int, dict[str, int]]]:
        """By name, each measure's UNIT letter, and the letter of each of its variables that occurs."""
        model = self._relaxation.model
        letters: dict[int, dict[str, int]] = defaultdict(dict)
        for letter in model.alphabet.variables.tolist():
            letters[model.measures[letter]][name_of(original_symbol(model.alphabet.names[letter]))] = letter
        return {name: (unit, letters[unit]) for name, unit in model.stated_measures.items()}

    def _measure(self, name: str) -> tuple[int, dict[str, int]]:
        if name not in self._measures:
            raise InputError(f"the program has no measure {name}")
        return self._measures[name]

    def _stated_moments(self, names: list[str]) -> Floats:
        """The moments with these names, such as mu(x^2). NaN where the relaxation leaves one open."""
        words: list[Expansion] = []
        units = []
        for measure, factors in map(moment_named, names):
            unit, letters = self._measure(measure)
            units.append(unit)
            is_known = letters.keys() >= set(factors)
            words.append({tuple(sorted(letters[factor] for factor in factors)): 1} if is_known else {})
        terms = self._relaxation.reduction.substitution.apply(Terms.of(words))
        moments = self._scaled_moments(terms.monomials, np.array(units, np.int64)[terms.owners])
        return np.where(terms.lengths, sum_by(terms.owners, terms.values * moments, len(terms)), np.nan)

    def _scaled_moments(self, monomials: Ints, units: Ints | int) -> Floats:
        """Of monomials in the scaled variables, where the constant stands for its measure's mass."""
        monomials = monomials.astype(np.int32)
        monomials[:, -1] = np.where(monomials[:, -1], monomials[:, -1], units)
        return self._relaxation.expectations(self._optimum().solution.moments, monomials)

    def __repr__(self) -> str:
        return super().__repr__().replace("<Result", "<MomentResult")
