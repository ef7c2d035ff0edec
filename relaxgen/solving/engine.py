"""The one path from a relaxation to a checked answer.

    evaluate:       Task ─► compile ─► solve_checked ─► points ─► remedies, each through the same ─► confirm
    solve_checked:  SDP ─► transforms ─► solver ─► back through the transforms ─► check ─► Finding

A plain solve, the search's root and nodes, bisection and the search for certificates all come through here.
"""

import logging
import time
from dataclasses import replace

import numpy as np

from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.registry import get_solver
from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import LimitError
from relaxgen.results.attempt import Attempt, better, reconcile_status
from relaxgen.results.check import Finding, Status, Tolerance, check
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.find import find_feasible
from relaxgen.results.points.rays import find_ray
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.steps import transform
from relaxgen.sdp.transforms.target import Destination
from relaxgen.solving.choice import prepare, work_allowed
from relaxgen.solving.form import Form
from relaxgen.solving.goal import Goal, no_points
from relaxgen.solving.remedies import REMEDIES, Effect, Standing, Trial, first_trial
from relaxgen.solving.task import Task
from relaxgen.support.deadline import OutOfTime, deadline, time_left
from relaxgen.support.progress import log, stage


def evaluate(task: Task | Compiled, goal: Goal, answer: Solution | None = None) -> Attempt:
    """The best checked answer to a task, after any remedies that it needs.

    A compiled relaxation keeps its SDP, so that the solution fits a file that was written from it. An
    `answer` to that SDP is checked in place of the first solve.
    """
    session, work = goal.session, goal.session.work
    with stage("compiling", session.seconds, "compile"):
        stated = task.relaxation if isinstance(task, Task) else task
    # Assumptions leave out feasible points, so none refutes the answer. Its proof is made again from the
    # task, which knows no other scaling.
    refutable = not (isinstance(task, Task) and task.assumptions.exclude_points)
    recompiled = task if isinstance(task, Task) and refutable else None
    trial, began = first_trial(recompiled, stated, goal, answer), time.perf_counter()
    finding, first = _attempt(trial, goal.reason, began, (), refutable)
    standing = Standing(recompiled, stated, goal, Resolver(goal), work, trial, finding, first)
    best = _with_remedies(standing, refutable)
    if best.status != Status.UNBOUNDED:  # That claim waits for the search for a ray, which may settle it.
        best = _confirmed(best, goal, thoroughly=refutable)
    if refutable and goal.effort is not no_points:
        best = _confirmed(_with_ray(best, goal), goal, thoroughly=True)
    return best


def solve_checked(form: Form, goal: Goal) -> Finding:
    """Solve an SDP, and check the answer on the SDP as it was before any transform."""
    solution = form.answer or _solve(form, goal)
    if form.moment_bounds is None:
        return Finding(Status.INACCURATE, solution)
    asked = Tolerance(goal.session.options.tol, form.unit)
    allowed = Tolerance(goal.slack, form.unit, asked.relative) if goal.slack > asked.relative else asked
    with stage("checking the answer", goal.session.seconds, "check"):
        finding = check(form.sdp, solution, form.moment_bounds, allowed)
    if finding.status != Status.SOLVED or allowed == asked:
        return finding
    if finding.holds(asked) and finding.distance <= asked.at(finding.bound or 0):
        return finding
    return replace(finding, status=Status.INACCURATE, reason="the solver was stopped early")


class Resolver:
    """Solves again for a caller that proves the answer itself, as the search for certificates does."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal

    def run(self, sdp: SDP, precise: bool = False) -> Solution:
        """The solver's answer as it is."""
        return solve_checked(Form(sdp), replace(self._goal, precise=precise)).solution

    def interior(self, sdp: SDP, cones: Cones | None, solution: Solution, backoff: float) -> Solution | None:
        """A solution with positive definite Gram blocks, whose bound is weaker by about `backoff`."""
        target = transform(sdp, Destination("the solver", is_solver=True, cones=cones))
        pruned = target.sdp
        identity = np.equal(*pruned.positions[1:]).astype(float)
        trace = pruned.entries.T @ identity
        # A margin on the Gram blocks costs the bound that much times the trace of the moment blocks.
        kept = ~np.isnan(target.restore(Solution.blank(pruned, Claim.OPTIMAL)).moments)
        margin = backoff / max(1, abs(trace @ np.nan_to_num(solution.moments[kept])))
        found = self.run(replace(pruned, objective=pruned.objective - margin * trace), precise=True)
        if found.claim != Claim.OPTIMAL:
            return None
        return target.restore(replace(found, gram=found.gram + margin * identity))


def _solve(form: Form, goal: Goal) -> Solution:
    session, options = goal.session, goal.session.options
    session.solves += 1
    slack = goal.slack if goal.accuracy else 0
    with stage("presolving", session.seconds, "presolve"):
        name, target, work = prepare(form.sdp, form.cones, options, goal.solver, session.solves, slack)
    session.work += work
    settings = Settings(
        options.solver_option,
        options.time_limit and max(session.time_left, 1e-3),
        logging.getLogger("relaxgen.solver").isEnabledFor(logging.INFO),
        goal.precise,
        goal.accuracy,
        options.solver_command or "",
        work_allowed(name, target.sdp, options),
        max(options.tol, slack),
    )
    with stage(f"solving with {name}{' again' * goal.precise}", session.seconds, "solve"):
        return target.restore(get_solver(name).solve(target.sdp, settings))


def _attempt(
    trial: Trial, reason: str, began: float, known: tuple[Point, ...], refutable: bool
) -> tuple[Finding, Attempt]:
    """The finding on a trial's form, and the attempt with the points that it leads to."""
    form, goal = trial.form, trial.goal
    finding = solve_checked(form, goal)
    seconds = time.perf_counter() - began
    points = tuple(goal.finder.points()) if goal.finder else known
    attempt = Attempt(trial.relaxation, form.restore(finding) if form.restore else finding, points)
    attempt = _with_points(attempt, goal)
    attempt = reconcile_status(attempt) if refutable else replace(attempt, points=())
    goal.session.record(reason, finding.solution.solver, attempt.status, seconds)
    return finding, attempt


def _with_remedies(now: Standing, refutable: bool) -> Attempt:
    """The best answer after each remedy that applies, in the table's order."""
    goal, best = now.goal, now.attempt
    for remedy in REMEDIES:
        if goal.session.time_left <= 0 or goal.is_enough(best) or goal.is_beaten(best):
            break
        if not ((goal.remedies is None or remedy.name in goal.remedies) and remedy.applies(now)):
            continue
        try:
            began = time.perf_counter()
            if (retry := remedy.run(now)) is None:
                continue
            log.info("%s; trying again: %s", now.attempt.finding.reason or best.status, remedy.name)
            finding, new = _attempt(retry, remedy.name, began, best.points, refutable)
        except (LimitError, MemoryError, OutOfTime):
            log.info("no room for a retry (%s), so the answer so far stands", remedy.name)
            continue
        overrules = remedy.effect == Effect.OVERRULES and new.status != Status.FAILED
        best = new if overrules else better(best, new)
        now = now.after(remedy, retry, finding, new)
    return best


def _with_points(attempt: Attempt, goal: Goal) -> Attempt:
    solution, effort = attempt.finding.solution, goal.effort(attempt)
    if effort is None or (attempt.status == Status.UNBOUNDED and goal.finder is None):
        return attempt
    moments = solution.moments if solution.claim == Claim.OPTIMAL else None
    starts = [] if goal.finder else [point.values for point in attempt.points]
    with (
        stage("looking for a feasible point", goal.session.seconds, "point"),
        deadline(goal.point_share * time_left()),
    ):
        found = find_feasible(
            attempt.relaxation,
            moments,
            goal.session.options.local,
            starts,
            effort,
            goal.finder,
            attempt.relaxation.letter_factor(solution),
        )
    return replace(attempt, points=found.points, realisation=found.realisation, incomplete=found.incomplete)


def _confirmed(attempt: Attempt, goal: Goal, thoroughly: bool) -> Attempt:
    """With a finding that holds for the numbers as stated, and not only to rounding error."""
    if not attempt.finding.rests_on_rounding:
        return attempt
    from relaxgen.results.confirmation.confirm import confirm

    with stage("confirming in exact arithmetic", goal.session.seconds, "check"):
        finding = confirm(attempt, Resolver(goal) if thoroughly and not goal.is_beaten(attempt) else None)
    return replace(attempt, finding=finding)


def _with_ray(attempt: Attempt, goal: Goal) -> Attempt:
    """Where no bound is proved, a feasible ray can show that there is none."""
    finding = attempt.finding
    if finding.error is not None or finding.status == Status.INFEASIBLE:
        return attempt
    moments = None if finding.solution.claim in (Claim.FAILED, Claim.INFEASIBLE) else finding.solution.moments
    with stage("looking for a feasible ray", goal.session.seconds, "point"):
        ray = find_ray(attempt.relaxation, moments, attempt.points)
    if ray is None:
        return attempt
    return Attempt(attempt.relaxation, Finding(Status.UNBOUNDED, finding.solution), ray=ray)
