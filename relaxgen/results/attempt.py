"""The solver's working record: one relaxation, what its solution proves, and the best points known."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.view import View
from relaxgen.results.check import Finding, Status, Tolerance
from relaxgen.results.points.feasibility import Point

if TYPE_CHECKING:
    from relaxgen.results.points.gns import Realisation
    from relaxgen.results.points.ray_proof import Ray


@dataclass(frozen=True, eq=False)
class Attempt:
    """Retries and searches compare attempts and replace them. The last becomes the user's `Result`.

    The finding is in the SDP's units, and the properties are in the problem's units and sense.
    """

    relaxation: Compiled
    finding: Finding
    points: tuple[Point, ...] = ()
    """The feasible points that tie for the best."""
    realisation: "Realisation | None" = None
    incomplete: str = ""
    """The message for the user if `points` attain the bound, but may not be all the minimisers."""
    ray: "Ray | None" = None
    """A proof that the problem itself is unbounded."""

    @cached_property
    def view(self) -> View:
        """The relaxation and the solution in the problem's terms, as they are before any symmetry."""
        return View(self.relaxation, self.finding.solution)

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(self.relaxation.options.tol, abs(self.relaxation.reduction.objective_factor))

    @property
    def status(self) -> Status:
        return self.finding.status

    @property
    def bound(self) -> float | None:
        bound = self.finding.bound
        return None if bound is None else self.relaxation.reduction.restore_value(bound)

    @property
    def error(self) -> float | None:
        error = self.finding.error
        return None if error is None else abs(self.relaxation.reduction.restore_value(error))

    @property
    def objective(self) -> float | None:
        found = self.points[0] if self.points else self.realisation
        return None if found is None else float(found.objective)

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return gap_between(self.objective, self.bound, self.tolerance.relative)

    def with_reason(self, reason: str) -> "Attempt":
        """A copy whose finding gives this reason."""
        return replace(self, finding=replace(self.finding, reason=reason))


def gap_between(objective: float, bound: float, tol: float) -> float | None:
    """|objective − bound| / |objective|. It is 0 where they agree to `tol`, and None if it divides by 0."""
    difference = abs(objective - bound)
    if difference <= tol * max(1, abs(objective)):
        return 0.0
    return float(difference / abs(objective)) if objective else None


def better(old: Attempt, new: Attempt) -> Attempt:
    """The one that proves more, with the later search's points, which began from the earlier's."""
    if new.points:
        old = reconcile_status(replace(old, points=new.points))
    if all(each.finding.holds(each.tolerance) for each in (old, new)):
        first, second = (_minimised(each, each.finding.bound) for each in (old, new))
        if abs(second - first) > old.tolerance.relative * max(1, abs(first)):
            return new if second > first else old
    return max(new, old, key=_merit)


def _merit(attempt: Attempt) -> tuple[int, float]:
    finding = attempt.finding
    if finding.status != Status.INACCURATE or finding.bound is None:
        # A ray of moments is checked only to a tolerance, so a proved bound overrules it.
        return {Status.FAILED: 0, Status.UNBOUNDED: 2, Status.SOLVED: 4}.get(finding.status, 5), 0
    if finding.error is None:
        return 1, -_minimised(attempt, finding.distance)
    return 3, _minimised(attempt, finding.bound - finding.error)


def _minimised(attempt: Attempt, value: float | None) -> float:
    """A value of the SDP in the problem's units, as for a minimisation."""
    return (value or 0) / attempt.tolerance.unit


def reconcile_status(attempt: Attempt) -> Attempt:
    """Update the status using the best feasible objective.

    A feasible point refutes a claim of infeasibility, and a bound that it beats. One that attains a
    valid bound shows that the bound is optimal, whether or not the solver converged.
    """
    finding, objective, tolerance = attempt.finding, attempt.objective, attempt.tolerance
    if objective is None:
        return attempt
    value = objective * attempt.relaxation.reduction.objective_factor
    if finding.status == Status.INFEASIBLE:
        finding = replace(
            finding, status=Status.FAILED, reason="the solver says infeasible, but a point is feasible"
        )
    elif finding.bound is not None and finding.bound - value > tolerance.at(finding.bound):
        proved = finding.error is not None and finding.bound - finding.error <= value
        excess = abs(attempt.relaxation.reduction.restore_value(finding.bound - value))
        reason = f"a feasible point beats the solver's bound by {excess:.1e}"
        reason = reason if proved else f"nothing is proved: {reason}"
        finding = replace(
            finding, status=Status.INACCURATE, error=finding.error if proved else None, reason=reason
        )
    elif finding.holds(tolerance) and value - (finding.bound or 0) <= tolerance.at(value):
        finding = replace(finding, status=Status.SOLVED, reason="")
    return replace(attempt, finding=finding)
