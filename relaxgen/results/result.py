"""A checked answer, in the problem's own terms."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxgen.compiler.public import Relaxation
from relaxgen.compiler.relaxation import Compiled, Reduced, Size
from relaxgen.errors import InputError
from relaxgen.options import Options
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Finding
from relaxgen.results.rounds import Round, Solve
from relaxgen.results.tree import Tree
from relaxgen.sdp.program import Claim
from relaxgen.support.arrays import sum_by
from relaxgen.support.wording import outwards

if TYPE_CHECKING:
    from relaxgen.results.decomposition import Multiple, Squares
    from relaxgen.results.points.gns import Realisation


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A checked bound on a problem's optimum, with the best feasible point found.

    `solve` and `read_result` return it. The status comes from relaxgen's own check of the solver's
    answer, and not from the solver. An attribute whose value is unknown is None.

    Attributes
    ----------
    status : {'solved', 'inaccurate', 'infeasible', 'unbounded', 'failed'}
        Only with 'solved' may `bound` be used as it is. 'unbounded' says that this relaxation gives no
        finite bound; `message` says if the problem itself is proved to have none.
    bound : float or None
        A value below the minimum, or above the maximum.
    error : float or None
        The bound is proved, up to rounding, once it is weakened by this much.
    objective, gap, point, points
        The best feasible value, its distance from the bound, and where it is attained.
    duals : dict or None
        By name, the derivative of the bound by each named constraint's right-hand constant.
    separator : dict or None
        With 'infeasible', a weight w for each named constraint. The constraints say that Σ w·(left − right)
        is at least 0, but it is negative wherever the unnamed ones hold.
    message : str or None
        What keeps the answer from being better, and what to try next.
    relaxation, size, solver
        The relaxation that gave the bound, its size, and the solver's name.
    seconds : dict
        The time that each stage took.
    attempts : tuple of Solve
        The `reason`, `solver`, `status` and `seconds` of each solve, outside a search's nodes.
    rounds : tuple of Round
        With `target_gap`, the status, bound, gap, size and time of each round.
    target_met : bool or None
        With `target_gap`, whether the gap is that small.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> result = rg.solve(rg.Problem(minimize=x**4 - 4 * x))
    >>> print(f"{result.status}: at least {result.bound:.4f}, attained at {result.point['x']:.4f}")
    solved: at least -3.0000, attained at 1.0000
    """

    _attempt: Attempt
    seconds: dict[str, float] = field(default_factory=dict)
    rounds: tuple[Round, ...] = ()
    target_met: bool | None = None
    _tree: Tree | None = None
    """What the bound rests on, if the search narrowed or split ranges. The relaxation then proves less."""
    _solves: tuple[Solve, ...] = ()
    separator: dict[str, float] | None = None

    @property
    def attempts(self) -> tuple[Solve, ...]:
        """Each solve behind the result, outside a search's nodes."""
        return self._solves

    @property
    def relaxation(self) -> Relaxation:
        """The relaxation that gave the bound."""
        return Relaxation(self._relaxation)

    @property
    def _relaxation(self) -> Compiled:
        return self._attempt.relaxation

    @property
    def status(self) -> str:
        """One of "solved", "inaccurate", "infeasible", "unbounded" and "failed"."""
        return self._attempt.status.value

    @property
    def bound(self) -> float | None:
        """A value below the minimum, or above the maximum."""
        return self._attempt.bound

    @property
    def error(self) -> float | None:
        """How much the bound must be weakened to be proved. None if nothing is proved."""
        return self._attempt.error

    @property
    def message(self) -> str | None:
        """What keeps the answer from being better, and what to try next."""
        return self._attempt.finding.reason or None

    @property
    def sense(self) -> str:
        """Either "minimize" or "maximize"."""
        return "maximize" if self._relaxation.model.maximize else "minimize"

    @property
    def solver(self) -> str | None:
        """The solver that gave the answer."""
        return self._attempt.finding.solution.solver or None

    @property
    def size(self) -> Size:
        """The size of the relaxation, as in `Relaxation.size`."""
        return self._relaxation.size

    @property
    def reduced(self) -> Reduced | None:
        """The size after symmetry, as in `Relaxation.reduced`. None if no symmetry was looked for."""
        return self._relaxation.reduced

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """The different feasible points that tie for the best found, each by variable name."""
        alphabet = self._relaxation.model.alphabet
        letters = self._relaxation.model.stated_variables.tolist()
        is_complex = (alphabet.adjoints != np.arange(len(alphabet))).tolist()
        return [
            {
                alphabet.names[x]: complex(values[x]) if is_complex[x] else values[x].real + 0.0
                for x in letters
            }
            for values in (point.values.tolist() for point in self._attempt.points)
        ]

    @property
    def point(self) -> dict[str, Any] | None:
        """The best feasible point found, by variable name."""
        return self.points[0] if self._attempt.points else None

    @property
    def realisation(self) -> "Realisation | None":
        """For an eigenvalue problem, matrices and a state that attain `objective`."""
        return self._attempt.realisation

    @property
    def objective(self) -> float | None:
        """The value at `point`, or of `realisation`."""
        return self._attempt.objective

    @property
    def gap(self) -> float | None:
        """|objective − bound| / |objective|. It is 0 where the two agree to `tol`, and else None for 0."""
        return self._attempt.gap

    @cached_property
    def duals(self) -> dict[str, float] | None:
        """By name, the derivative of the bound by each named constraint's right-hand constant.

        It is None unless the status is "solved". A constraint is left out if its derivative is not known.
        """
        if self.status != "solved":
            return None
        if not any(self._relaxation.model.as_written.names):
            return {}
        from relaxgen.results.duals import problem_duals

        return problem_duals(self._attempt, self._tree is None)

    @property
    def grid(self) -> dict[str, Any] | None:
        """For a power grid, the voltages and dispatch at `point`, and the relaxation's prices by bus."""
        return self._report.get("grid")

    @cached_property
    def _report(self) -> dict[str, Any]:
        """What the kind of problem adds to the result."""
        points = self._attempt.points
        return self._relaxation.model.report(points[0].values if points else None, self.duals or {})

    def value(self, expression: Any) -> Any:
        """Evaluate an expression at the best feasible point.

        Parameters
        ----------
        expression : Polynomial or array of Polynomial
            In the problem's variables.

        Returns
        -------
        float, complex or ndarray

        Raises
        ------
        InputError
            If the result has no `point`, or the problem lacks one of the variables.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 2)
        >>> result = rg.solve(rg.Problem(maximize=3 * x[0] + 4 * x[1], subject_to=[x @ x <= 1]))
        >>> result.value(x).round(4)
        array([0.6, 0.8])
        """
        from relaxgen.modelling.polynomial import as_polynomial

        if (point := self.point) is None:
            raise InputError("the result has no feasible point; use moment for the relaxation's averages")
        given = np.array(expression, object)
        values = np.array([as_polynomial(item).evaluate(point) for item in given.flat]).reshape(given.shape)
        return values if given.ndim else values.item()

    def moment(self, polynomial: Any) -> Any:
        """Give the expectation of a polynomial under the relaxation's optimal moments.

        Parameters
        ----------
        polynomial : Polynomial or array of Polynomial
            In the problem's variables. It may hold products of expectations if the problem does.

        Returns
        -------
        float, complex, ndarray or None
            None, or NaN in an array, where it depends on a moment that the relaxation leaves open.

        Raises
        ------
        InputError
            If the result has no bound, and so no moments.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> result = rg.solve(rg.Problem(minimize=(x**2 - 4) ** 2))
        >>> print(f"{result.moment(x**2):.2f}")
        4.00
        """
        from relaxgen.modelling.convert import to_averaged_terms
        from relaxgen.modelling.polynomial import as_polynomial
        from relaxgen.modelling.variables import Average

        relaxation, model, shape = self._relaxation, self._relaxation.model, np.shape(polynomial)
        polynomials = list(np.array(polynomial, object).flat) if shape else [polynomial]
        if any(isinstance(p, Average) and p.trace and not model.trace for p in polynomials):
            raise InputError("this is no trace problem, so its moments are not traces")
        polynomials = [p.polynomial if isinstance(p, Average) else as_polynomial(p) for p in polynomials]
        terms = to_averaged_terms(polynomials, model.alphabet)
        terms = relaxation.reduction.substitution.apply(terms, model.alphabet)
        terms = relaxation.algebra.normalise(terms)  # Terms that cancel may have no moment of their own.
        moments = relaxation.expectations(self._optimum().solution.moments, terms.monomials)
        values = sum_by(terms.owners, terms.values * moments, len(terms))
        values = values if values.imag.any() else values.real
        return values.reshape(shape) if shape else None if np.isnan(values[0]) else values[0].item()

    @property
    def squares(self) -> "list[Squares]":
        """The Gram matrix of each block, with its basis and constraints."""
        return self._decomposition[0]

    @property
    def multiples(self) -> "list[Multiple]":
        """The multiplier of each equality row."""
        return self._decomposition[1]

    @cached_property
    def _decomposition(self) -> "tuple[list[Squares], list[Multiple]]":
        from relaxgen.results.decomposition import decompose

        return decompose(self._relaxation, self._optimum().solution)

    def _optimum(self) -> Finding:
        if self._attempt.finding.solution.claim != Claim.OPTIMAL or self.bound is None:
            raise InputError(f"the result is {self.status}, so it has no moments or Gram matrices")
        return self._attempt.finding

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain data, as `--json` prints it.

        Returns
        -------
        dict
            The attributes by name. A complex value is a pair [real, imaginary].

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> rg.solve(rg.Problem(minimize=x**2 - 2 * x)).to_dict()["status"]
        'solved'
        """
        points = [
            {
                name: [value.real, value.imag] if isinstance(value, complex) else value
                for name, value in point.items()
            }
            for point in self.points
        ]
        names = "status", "bound", "error", "sense", "solver", "message", "duals", "separator"
        answer: dict[str, Any] = {name: getattr(self, name) for name in names}
        answer |= {"point": points[0] if points else None, "objective": self.objective, "gap": self.gap}
        answer |= {"size": self.size and asdict(self.size), "reduced": self.reduced and asdict(self.reduced)}
        answer |= {"seconds": self.seconds, "attempts": [asdict(each) for each in self.attempts]}
        if len(points) > 1:
            answer["points"] = points
        answer |= self._report
        if self.target_met is not None:
            answer |= {"target_met": self.target_met, "rounds": [asdict(each) for each in self.rounds]}
        return answer

    def __repr__(self) -> str:
        bound = "" if self.bound is None else f", bound {outwards(self.bound, self.sense == 'maximize')}"
        return f"<Result: {self.status}{bound}{'' if self.gap is None else f', gap {self.gap:.2g}'}>"


class CutShort(Result):
    """The result if the time limit comes before there is a relaxation: "failed", with a message."""

    status, message = "failed", ""
    relaxation: Any = None
    size: Any = None
    sense: Any = None
    bound = error = solver = reduced = point = realisation = objective = gap = None

    def __init__(self, stage: str, options: Options, seconds: dict[str, float]) -> None:
        cause = f"the time limit was reached while {stage}, so nothing was solved; raise --time-limit"
        target_met = None if options.target_gap is None else False
        vars(self).update(message=cause, seconds=seconds, target_met=target_met, points=[], _report={})

    def __getattr__(self, name: str) -> Any:
        if name == "_attempt":
            raise InputError(self.message)
        raise AttributeError(name)


def attempt_of(result: Result) -> Attempt:
    """The solver's record behind a result, for writing its solution and for certifying it."""
    return result._attempt
