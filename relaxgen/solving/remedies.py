"""What to try, and in which order, when an answer misses the check or leaves a doubt.

A remedy only says what to solve next. The engine solves it, checks it and keeps the better answer.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relaxgen.backends.solvers.registry import solver_module
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.pipeline import without_symmetry
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.attempt import Attempt, better
from relaxgen.results.chebyshev_form import (
    ChebyshevForm,
    NoChebyshevFormError,
    has_high_degree,
    occupied_ranges,
)
from relaxgen.results.check import Finding, Status, Tolerance
from relaxgen.sdp.program import Claim, Solution
from relaxgen.solving import units
from relaxgen.solving.choice import LOW_RANK, TAKE_OVER_SECONDS, next_solver, suits_multiple_precision
from relaxgen.solving.form import Form
from relaxgen.solving.goal import QUICK_WORK, Goal, patience
from relaxgen.solving.idle_constraints import without_idle_constraints
from relaxgen.solving.sides import Side
from relaxgen.solving.task import Task
from relaxgen.support.progress import log, stage

if TYPE_CHECKING:
    from relaxgen.results.certificates.inside import Solver

_BACKOFF_SHARE = 1 / 3
"""Of the tolerance, what a solve from inside the cone gives up. The rest is for the check's own errors."""
_SLOWER_SOLVER = 3
"""Where there is an answer, another solver is tried only if it should take at most so many times as long."""


class Trial(NamedTuple):
    """One solve: of which relaxation, in which form, and how."""

    relaxation: Compiled
    form: Form
    goal: Goal


class Effect(Enum):
    """What becomes of a remedy's answer, unless it has failed."""

    COMPETES = auto()  # The better answer is kept, and later remedies start from that.
    RESTARTS = auto()  # The better answer is kept, but later remedies start from this one.
    OVERRULES = auto()  # It replaces the earlier answer.


class Remedy(NamedTuple):
    """A row of the table. `run` gives None if it finds nothing to try."""

    name: str
    applies: Callable[["Standing"], bool]
    run: Callable[["Standing"], Trial | None]
    effect: Effect = Effect.COMPETES


@dataclass(frozen=True, eq=False)
class Standing:
    """What a remedy starts from.

    Attributes
    ----------
    task, stated
        The task, or None if it may not be compiled again, and its relaxation.
    work_before
        The session's work before the first solve.
    trial, finding, attempt
        The solve to improve on, the finding on its form, and the same in its relaxation's terms.
    tried
        The name of each remedy so far, and the relaxation that it solved.
    """

    task: Task | None
    stated: Compiled
    goal: Goal
    solver: "Solver"
    work_before: float
    trial: Trial
    finding: Finding
    attempt: Attempt
    tried: tuple[tuple[str, Compiled], ...] = ()

    @property
    def side(self) -> Side:
        return Side(self.stated.model)

    @property
    def work(self) -> float:
        return self.goal.session.work - self.work_before

    @property
    def is_open(self) -> bool:
        """Whether the answer has missed the check."""
        return self.attempt.status in (Status.INACCURATE, Status.FAILED)

    def is_new(self, name: str) -> bool:
        """Whether the remedy of this name has not been tried on the present relaxation."""
        return (name, self.trial.relaxation) not in self.tried

    def again(
        self, answer: Solution | None = None, precise: bool = False, solver: str | None = None
    ) -> Trial:
        """The present form once more."""
        goal = replace(self.goal, precise=precise, solver=solver)
        return Trial(self.trial.relaxation, replace(self.trial.form, answer=answer), goal)

    def after(self, remedy: Remedy, trial: Trial, finding: Finding, new: Attempt) -> "Standing":
        """The standing once a remedy's trial has been solved and checked."""
        tried, kept = (*self.tried, (remedy.name, trial.relaxation)), better(self.attempt, new)
        if kept is new or (remedy.effect != Effect.COMPETES and new.status != Status.FAILED):
            return replace(self, trial=trial, finding=finding, attempt=new, tried=tried)
        return replace(self, attempt=kept, tried=tried)


def first_trial(task: Task | None, stated: Compiled, goal: Goal, answer: Solution | None) -> Trial:
    """The first solve. An SOS program in poor units is given better ones at once: there, a solver's claims
    of optimality and of infeasibility can both pass the check."""
    relaxation = stated
    if task and not Side(stated.model).has_ranges:
        relaxation = units.in_natural_units(task, stated, if_far=True) or stated
    return Trial(relaxation, replace(Form.of(relaxation), answer=answer), goal)


def _feasibility(now: Standing) -> Trial | None:
    """A ray can leave open whether the user's own side has any solution. Its objective is then dropped."""
    if (test := now.side.feasibility_test(now.attempt)) is None:
        return None
    answer = now.solver.run(test[0])
    return now.again(answer) if answer.claim == test[1] else None


def _needs_chebyshev_basis(now: Standing) -> bool:
    """At a high degree in monomials, a solver can stop far from the optimum at moments that are feasible to
    rounding error. So only a point, or a second solve, shows that a bound is tight."""
    status = now.attempt.status
    is_confirmed = status == Status.INFEASIBLE or (status == Status.SOLVED and now.attempt.gap == 0)
    is_doubtful = has_high_degree(now.trial.relaxation) and not (now.side.has_gap and is_confirmed)
    return is_doubtful or _has_doubtful_degree(now)


def _has_doubtful_degree(now: Standing) -> bool:
    """Whether a program has missed the check, perhaps for its basis. Its size limits the work of a retry."""
    return now.is_open and not now.side.has_ranges and has_high_degree(now.trial.relaxation, has_missed=True)


def _in_fitted_basis(now: Standing) -> Trial | None:
    """In the Chebyshev basis of the intervals that a program's measures turned out to fill."""
    solution = now.attempt.finding.solution
    if solution.claim != Claim.OPTIMAL:
        return None
    return _in_chebyshev_basis(now, occupied_ranges(now.attempt.relaxation, solution.moments))


def _in_chebyshev_basis(now: Standing, intervals: Ranges | None = None) -> Trial | None:
    relaxation = without_symmetry(now.trial.relaxation)
    try:
        with stage("changing to the Chebyshev basis", now.goal.session.seconds, "presolve"):
            basis = ChebyshevForm(relaxation, intervals)
    except (NoChebyshevFormError, OverflowError) as reason:
        log.info("no retry in the Chebyshev basis: %s", reason)
        return None
    unit = abs(relaxation.reduction.objective_factor) * basis.factor
    return Trial(relaxation, Form(basis.sdp, basis.moment_bounds, unit, restore=basis.restore), now.goal)


def _is_doubtful_ray(now: Standing) -> bool:
    """The check of a decomposition does not depend on the scales, while that of a ray of moments does."""
    relaxation = now.trial.relaxation
    is_only_scaled = relaxation is not now.stated and not relaxation.reduction.substitution.shift.any()
    return is_only_scaled and now.attempt.status == Status.UNBOUNDED and not now.tried


def _recompiled(change: Callable[[Task, Attempt], Compiled | None]) -> Callable[[Standing], Trial | None]:
    """A remedy that compiles the task again in other units."""

    def run(now: Standing) -> Trial | None:
        return _on(now, change(now.task, now.attempt) if now.task and not now.trial.form.restore else None)

    return run


def _in_other_units(now: Standing) -> Trial | None:
    """An SOS program in its stated units if it has left them, and otherwise in its natural ones."""
    if now.task is None:
        return None
    has_left = now.trial.relaxation is not now.stated
    return _on(now, now.stated if has_left else units.in_natural_units(now.task, now.stated, if_far=False))


def _on(now: Standing, relaxation: Compiled | None, takes_ray: bool = True) -> Trial | None:
    """The solve of another relaxation. For an SOS program in doubtful units only an optimum counts, since
    a ray could pass and be wrong."""
    if relaxation is None:
        return None
    if takes_ray and now.side.has_ranges:
        return Trial(relaxation, Form.of(relaxation), now.goal)
    answer = now.solver.run(relaxation.sdp)
    form = replace(Form.of(relaxation), answer=answer)
    return Trial(relaxation, form, now.goal) if answer.claim == Claim.OPTIMAL else None


def _with_another_solver(now: Standing) -> Trial | None:
    other = next_solver(now.trial.form.sdp, now.goal.session.options, now.finding.solution.solver)
    affordable = max(QUICK_WORK, _SLOWER_SOLVER * now.work)
    if other is None or (now.attempt.status != Status.FAILED and other.seconds > affordable):
        return None
    return now.again(solver=other.solver)


def _has_high_rank(now: Standing) -> bool:
    """The low-rank method is tried first in the hope of a low rank, so its miss says little of the others."""
    return now.is_open and now.goal.accuracy is None and now.finding.solution.solver == LOW_RANK


def _with_interior_points(now: Standing) -> Trial | None:
    other = next_solver(now.trial.form.sdp, now.goal.session.options, LOW_RANK)
    return now.again(solver=other.solver) if other and other.seconds <= TAKE_OVER_SECONDS else None


def _is_worth_repeating(now: Standing) -> bool:
    """Only Clarabel's precise settings take another path. A solver that died would die again."""
    return now.finding.solution.solver == "clarabel" and now.attempt.status != Status.FAILED


def _from_inside(now: Standing) -> Trial | None:
    """Without ranges, only a solution from inside the cone can be repaired for certain."""
    form, finding = now.trial.form, now.finding
    if finding.bound is None or form.moment_bounds is None:
        return None
    if np.isfinite(form.moment_bounds).all() and not form.restore:
        return None
    backoff = _BACKOFF_SHARE * Tolerance(now.goal.session.options.tol, form.unit).at(finding.bound)
    answer = now.solver.interior(form.sdp, form.cones, finding.solution, backoff)
    return now.again(answer) if answer else None


def _without_idle_constraints(now: Standing) -> Trial | None:
    """Which constraints are idle shows once the variables are scaled to the sizes that they take."""
    scaled = dict(now.tried).get("rescaled", now.trial.relaxation)
    # A ray of its moments would say nothing of the stated relaxation.
    return None if now.trial.form.restore else _on(now, without_idle_constraints(scaled), takes_ray=False)


def _on_a_face(now: Standing) -> Trial | None:
    """Without the kernel that all Gram matrices share, which takes some solves to find."""
    finding = now.attempt.finding
    if finding.solution.claim not in (Claim.OPTIMAL, Claim.INFEASIBLE) or finding.error is not None:
        return None
    from relaxgen.solving.facial_reduction import form_on_a_face

    form = form_on_a_face(now.attempt, now.solver)
    return Trial(now.attempt.view.relaxation, form, now.goal) if form else None


def _in_multiple_precision(now: Standing) -> Trial | None:
    is_small = suits_multiple_precision(now.trial.form.sdp, now.goal.session.options)
    return now.again(solver="sdpa-gmp") if is_small and not solver_module("sdpa-gmp").missing() else None


def _missed(condition: Callable[[Standing], bool] = lambda _: True) -> Callable[[Standing], bool]:
    """The condition, for an answer that has missed the check and is worth the work of a retry."""
    return lambda now: now.is_open and now.work <= patience(now.attempt, len(now.tried)) and condition(now)


_problem, _program = _missed(lambda now: now.side.has_ranges), _missed(lambda now: not now.side.has_ranges)

REMEDIES = (
    Remedy("feasibility", lambda _: True, _feasibility, Effect.OVERRULES),
    Remedy("another solver", _has_high_rank, _with_interior_points),
    Remedy("other units", _is_doubtful_ray, _in_other_units),
    Remedy("Chebyshev basis", _needs_chebyshev_basis, _in_chebyshev_basis, Effect.RESTARTS),
    Remedy("fitted basis", _has_doubtful_degree, _in_fitted_basis, Effect.RESTARTS),
    Remedy("another solver", _missed(lambda now: not _is_worth_repeating(now)), _with_another_solver),
    Remedy("rescaled", _problem, _recompiled(units.rescaled)),
    Remedy("without idle constraints", _problem, _without_idle_constraints, Effect.RESTARTS),
    Remedy("inside the cone", _program, _from_inside),
    Remedy("precise", _missed(), lambda now: now.again(precise=True)),
    Remedy("rescaled", _program, _recompiled(units.at_the_moments)),
    Remedy("other units", _program, _in_other_units),
    Remedy("inside the cone", _missed(lambda now: now.is_new("inside the cone")), _from_inside),
    Remedy("centred", _problem, _recompiled(units.centred)),
    Remedy("facial reduction", _missed(), _on_a_face),
    Remedy("another solver", _missed(lambda now: now.is_new("another solver")), _with_another_solver),
    Remedy("multiple precision", lambda now: now.attempt.status == Status.INACCURATE, _in_multiple_precision),
)
