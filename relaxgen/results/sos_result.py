"""The answer to an SOS program, read from the checked answer to its dual."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import inf, prod
from typing import Any

import numpy as np

from relaxgen.algebra.exact import to_exact
from relaxgen.algebra.expansion import Expansion, add_into
from relaxgen.compiler.measures import Measures
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, wrap
from relaxgen.modelling.quadratic_objective import ADDED
from relaxgen.modelling.sos_dual import original_symbol
from relaxgen.modelling.symbols import arrange, is_unknown, name_of, symbols_of
from relaxgen.proof.ring import Budget
from relaxgen.proof.statement import Program
from relaxgen.results.chebyshev_form import unknowns_in
from relaxgen.results.duals import program_duals
from relaxgen.results.result import Result
from relaxgen.results.rounds import Solve
from relaxgen.support.arrays import Floats

# The program has no solution when its dual is unbounded, and the other way round.
_STATUSES = {"unbounded": "infeasible", "infeasible": "unbounded"}
_MESSAGES = {
    "infeasible": "no decomposition exists at this order and sparsity; "
    "try a higher order, or cs='none' and ts='none'",
    "unbounded": "the objective improves without limit, if the constraints can be met at all",
}
_UNPROVED = (
    "the decompositions hold only approximately, as when the constraints leave no room; "
    "drop terms that must be zero, or try another degree or solver"
)


@dataclass(frozen=True, eq=False, repr=False)
class GramTerm:
    """The term Σ gram[i, j]·weight·basis[i]·basis[j], which is nonnegative on the set."""

    weight: Polynomial | PolynomialArray
    """1, a constraint of the set, or the product of a variable's two bounds. For a matrix
    inequality it is a positive semidefinite matrix, and the term has its element [i, j]."""
    basis: PolynomialArray
    gram: Floats

    def expand(self) -> Polynomial:
        if isinstance(self.weight, Polynomial):
            return Polynomial(self.basis @ self.gram @ self.basis * self.weight)
        return Polynomial(self.basis @ (self.gram * self.weight) @ self.basis)

    def __repr__(self) -> str:
        weight = self.weight if isinstance(self.weight, Polynomial) else "a matrix"
        return f"<GramTerm: {len(self.basis)} x {len(self.basis)} times {weight}>"


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """Why one constraint holds: its polynomial is the sum of the `squares` and of the `multipliers`."""

    name: str
    polynomial: Polynomial
    """With the unknowns at their values."""
    squares: list[GramTerm]
    multipliers: list[tuple[Polynomial, Polynomial]]
    """Each equality of the set, and the polynomial that multiplies it."""

    def expand(self) -> Polynomial:
        """The sum, which differs from `polynomial` by rounding error."""
        return Polynomial(
            sum(term.expand() for term in self.squares) + sum(h * m for h, m in self.multipliers)
        )

    def __repr__(self) -> str:
        return f"<Decomposition of {self.name or self.polynomial}: {len(self.squares)} Gram matrices>"


class SOSResult(Result):
    """The checked solution of an `SOSProgram`, as `solve` returns it.

    It has the attributes of a `Result`, in the program's terms.

    Attributes
    ----------
    status : {'solved', 'inaccurate', 'infeasible', 'unbounded', 'failed'}
        'infeasible' says that no decomposition exists at this order and sparsity.
    objective, bound : float or None
        Both are the objective at the unknowns' values.
    point : dict or None
        The value of each unknown, by name.
    decompositions : list of Decomposition
        The sums of squares that show each constraint to hold.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x, program = rg.variables("x"), rg.SOSProgram()
    >>> level = program.unknown("level")
    >>> program.require(x**4 - 4 * x >= level)
    >>> program.maximize(level)
    >>> result = rg.solve(program)
    >>> print(f"{result.status}: {result.objective:.4f}")
    solved: -3.0000
    """

    @property
    def status(self) -> str:
        """The status of the program itself, and not of its dual."""
        return _STATUSES.get(super().status, super().status)

    @property
    def attempts(self) -> tuple[Solve, ...]:
        """Each solve behind the result, with the status of the program itself."""
        return tuple(replace(each, status=_STATUSES.get(each.status, each.status)) for each in self._solves)

    @property
    def message(self) -> str | None:
        """What keeps the answer from being better, and what to try next."""
        unproved = self.status == "inaccurate" and self.error is None
        return _UNPROVED if unproved else _MESSAGES.get(self.status, super().message)

    @property
    def sense(self) -> str:
        """Either "minimize" or "maximize"."""
        return "minimize" if self._relaxation.model.maximize else "maximize"

    @property
    def objective(self) -> float | None:
        """The objective at the unknowns' values."""
        return self.bound

    @property
    def gap(self) -> None:
        """Always None: the objective and the bound are one number."""
        return None

    @cached_property
    def duals(self) -> dict[str, float] | None:
        """By name, the derivative of the objective by each named constraint's right-hand constant."""
        if self.status != "solved":
            return None
        return {name: value for name, value in program_duals(self._attempt).items() if name != ADDED}

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """A list that holds `point`, if there is one."""
        if self.bound is None:
            return []
        return [{name: float(value) for name, value in self._values.items() if not name.startswith(ADDED)}]

    @property
    def point(self) -> dict[str, Any] | None:
        """The value of each unknown, by name."""
        return self.points[0] if self.points else None

    def value(self, expression: Any) -> Any:
        """Put the unknowns' values into an expression.

        Parameters
        ----------
        expression : Polynomial or array of Polynomial
            In the program's unknowns and variables.

        Returns
        -------
        float, Polynomial or an array of them
            Floats if the expression has no variables.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.SOSProgram()
        >>> slope = program.unknown("slope")
        >>> program.require(x**2 + 1 >= slope * x)
        >>> program.maximize(slope)
        >>> print(f"{rg.solve(program).value(slope):.3f}")
        2.000
        """
        if self.point is None:
            raise InputError(f"the result is {self.status}, so the unknowns have no values")
        given = np.array(expression, object)
        polynomials = [as_polynomial(item) for item in given.flat]
        found = [self._substituted(polynomial._expansion(), self._values) for polynomial in polynomials]
        if all(is_unknown(symbol) for p in polynomials for word in p._expansion() for symbol in word):
            values = np.array([polynomial.evaluate({}) for polynomial in found]).reshape(given.shape)
            return values if given.ndim else values.item()
        return PolynomialArray(found).reshape(given.shape)[()]

    def moment(self, polynomial: Any) -> Any:
        """Refuse, since an SOS program has a measure for each constraint.

        Parameters
        ----------
        polynomial : Polynomial
            Not used.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x, program = rg.variables("x"), rg.SOSProgram()
        >>> program.require(x**2 >= program.unknown("level"))
        >>> rg.solve(program).moment(x)
        Traceback (most recent call last):
        relaxgen.errors.InputError: an SOS program has no one measure to take moments of; ...
        """
        raise InputError("an SOS program has no one measure to take moments of; use value for its unknowns")

    @cached_property
    def decompositions(self) -> list[Decomposition]:
        """One for each inequality and `psd` of the program, in the order in which they were required."""
        relaxation, model = self._relaxation, self._relaxation.model
        program, homes = Program(model), Measures(model).of_constraints
        polynomials, found = program.at(self._values, Budget(inf)), {}
        for unit in program.inequalities:
            stated = {tuple(unit + x for x in word): value for word, value in polynomials[unit].items()}
            found[unit] = Decomposition(
                model.alphabet.names[unit].rpartition("@")[0], self._renamed(stated), [], []
            )
        layout = self._attempt.view.relaxation.layout
        units = Measures(relaxation.reduction.model).of_blocks(layout, relaxation.cliques.letters)
        for unit, squares in zip(units.tolist(), self.squares, strict=True):
            sources = squares.constraints
            matrices = [self._stated(constraint) for constraint in sources]
            weight = Polynomial(prod(matrix[0, 0] for matrix in matrices))
            if sources and model.sizes[sources[0]] > 1:
                weight = matrices[0][np.ix_(squares.rows, squares.rows)]
            basis = PolynomialArray([self._renamed(member._expansion()) for member in squares.basis])
            found[unit].squares.append(GramTerm(weight, basis, squares.gram))
        multipliers: dict[int, Expansion] = {}
        for multiple in self.multiples:
            if multiple.constraint is not None and model.pointwise[multiple.constraint]:
                total = multipliers.setdefault(multiple.constraint, {})
                add_into(total, (multiple.left * multiple.right)._expansion(), to_exact(multiple.factor))
        for source, total in multipliers.items():
            found[homes[source]].multipliers.append((self._stated(source)[0, 0], self._renamed(total)))
        return [each for each in found.values() if each.name != ADDED]

    @cached_property
    def _originals(self) -> dict[int | str, str]:
        """The program's variable behind each copy, both by letter and by symbol."""
        alphabet = self._relaxation.model.alphabet
        copies, letters = symbols_of(alphabet), alphabet.variables.tolist()
        return {key: original_symbol(alphabet.names[x]) for x in letters for key in (x, copies[x])}

    def _renamed(self, polynomial: Expansion) -> Polynomial:
        """A polynomial of one measure, in the program's variables. Its unit becomes 1."""
        originals = self._originals
        words = (arrange(tuple(originals[x] for x in word if x in originals)) for word in polynomial)
        return wrap(dict(zip(words, polynomial.values(), strict=True)))

    def _stated(self, constraint: int) -> Any:
        """(size, size) a constraint of some set, in the program's variables."""
        model = self._relaxation.model
        entries = model.polynomials.take(np.arange(*model.first[constraint : constraint + 2])).expansions()
        return PolynomialArray([*map(self._renamed, entries)]).reshape(model.sizes[constraint], -1)

    @cached_property
    def _values(self) -> dict[str, Fraction]:
        """By name, the unknowns. Far from the origin, they need more digits than floats have."""
        return unknowns_in(self._relaxation, self._attempt.finding.solution)

    @staticmethod
    def _substituted(polynomial: Expansion, point: dict[str, Any]) -> Polynomial:
        total: Expansion = {}
        for word, coefficient in polynomial.items():
            names = [name_of(symbol) for symbol in word if is_unknown(symbol)]
            if missing := [name for name in names if name not in point]:
                raise InputError(f"the program has no unknown {missing[0]}")
            monomial = tuple(symbol for symbol in word if not is_unknown(symbol))
            add_into(total, {monomial: coefficient}, to_exact(prod(point[name] for name in names)))
        return wrap(total)

    def __repr__(self) -> str:
        return f"<SOSResult: {self.status}{'' if self.bound is None else f', objective {self.bound:.8g}'}>"
