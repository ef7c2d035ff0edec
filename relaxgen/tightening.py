"""Closing the gap to a feasible point with the cheapest relaxation that does it.

At a feasible point, the objective is the bound plus one sum of squares per block, so the gap is the
sum of those. A block's share says how far its moments are from the point's, measured by its own Gram
matrix. Each round raises the cliques that have the largest shares for their cost.
"""

import time
from dataclasses import replace

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.arrays import Bools, Floats, max_by, sum_by
from relaxgen.errors import LimitError
from relaxgen.pipeline import Plan, build, higher, plan
from relaxgen.progress import log, stage
from relaxgen.recovery.check import Status
from relaxgen.relaxation import Relaxation
from relaxgen.result import Result, Round, weighed
from relaxgen.solving import Session, solve_relaxation
from relaxgen.sparsity.cliques import Cliques

_ROUNDS = 30
_REACH = 2.0
"""The raised cliques' shares add up to this many times the excess gap, since not all of a share closes."""


def close_gap(model: Model, session: Session) -> Result:
    """The best valid bound when the target gap is met, or time or memory runs out."""
    options, target = session.options, session.options.target_gap or 0.0
    if model.application is not None and options.order is None:
        model = model.application.cheaper()
    with stage("compiling", session.seconds, "compile"):
        planned = plan(model, options)
        relaxation = build(planned)
    best: Result | None = None
    rounds: list[Round] = []
    raised, reach, stopped = 0, _REACH, f"it is still open after {_ROUNDS} rounds"
    while len(rounds) < _ROUNDS:
        began = time.monotonic()
        try:
            last = _solve_round(relaxation, session, best)
        except LimitError as error:
            if best is None:
                raise
            stopped = error.cause
            break
        earlier, best = best, _stronger(best, _with_error_taken_off(last, session), session)
        rounds.append(_announced(last, raised, time.monotonic() - began, len(rounds) + 1))
        if reason := _reason_to_stop(best, target, session):
            stopped = reason
            break
        if earlier and earlier.gap and best.gap and best.gap - target > (earlier.gap - target) / 2:
            reach *= 2
        try:
            with stage("compiling", session.seconds, "compile"):
                planned, raised = _raised(planned, _chosen(last, best, target, reach))
                relaxation = build(planned)
        except LimitError as error:
            stopped = error.cause
            break

    assert best is not None
    met = best.status == Status.SOLVED and best.gap is not None and best.gap <= target
    if not met and best.status == Status.SOLVED:
        best = replace(best, _finding=replace(best._finding, reason=f"the target gap is not met: {stopped}"))
    return session.finish(replace(best, rounds=tuple(rounds), target_met=met))


def _solve_round(relaxation: Relaxation, session: Session, best: Result | None) -> Result:
    """A round with a proved error counts as it is. Only one that proves nothing is worth a retry."""
    starts = [point.values for point in best._points] if best else []
    return solve_relaxation(relaxation, session, True, starts, lambda result: result.error is not None)


def _with_error_taken_off(result: Result, session: Session) -> Result:
    """An inaccurate bound, weakened by its error, is a valid one."""
    finding = result._finding
    if finding.status != Status.INACCURATE or finding.bound is None or finding.error is None:
        return result
    valid = replace(finding, status=Status.SOLVED, bound=finding.bound - finding.error, error=0.0, reason="")
    return weighed(replace(result, _finding=valid), session.tolerance(result.relaxation))


def _stronger(best: Result | None, new: Result, session: Session) -> Result:
    """The better bound, with the later search's points, which began from the earlier's."""
    if best is None:
        return new
    best = replace(
        best, _points=new._points or best._points, _realisation=new._realisation or best._realisation
    )
    new = replace(new, _points=best._points, _realisation=best._realisation)

    def merit(result: Result) -> tuple[bool, bool, float]:
        bound = result._finding.bound
        return (
            result.status == Status.INFEASIBLE,
            result.status == Status.SOLVED,
            -np.inf if bound is None else bound,
        )

    return max((weighed(result, session.tolerance(result.relaxation)) for result in (new, best)), key=merit)


def _announced(result: Result, raised: int, seconds: float, number: int) -> Round:
    bound, gap, size = None, None, result.size
    if result.bound is not None and result.error is not None:
        bound = result.bound + result.error * (1 if result.sense == "maximize" else -1)
        gap = (
            None
            if result.objective is None
            else abs(result.objective - bound) / max(1, abs(result.objective))
        )
    found = ", ".join(
        [
            result.status,
            *[f"bound {bound or 0:.8g}"] * (bound is not None),
            *[f"gap {gap or 0:.2%}"] * (gap is not None),
        ]
    )
    work = f"{raised:,} cliques raised, {size.moments:,} moments, blocks of up to {size.max_block}, {seconds:.1f} s"
    log.info("round %d: %s (%s)", number, found, work, extra={"announce": True})
    return Round(result.status, bound, gap, raised, size.max_block, size.moments, seconds)


def _reason_to_stop(best: Result, target: float, session: Session) -> str:
    if best.status == Status.INFEASIBLE or (
        best.status == Status.SOLVED and best.gap is not None and best.gap <= target
    ):
        return "it is settled"
    if session.out_of_time:
        return "the time limit was reached"
    if best.relaxation.model.trace:
        return "no feasible point of a trace problem is sought, so there is no gap"
    return "" if len(best.relaxation.cliques) else "the problem has no variables"


def _chosen(last: Result, best: Result, target: float, reach: float) -> Bools:
    """(cliques,) those to raise: all of them, unless a point and Gram matrices tell them apart."""
    cliques = last.relaxation.cliques
    if not best._points or last.bound is None:
        return np.ones(len(cliques), bool)
    shares = _shares(last.relaxation, last._finding.solution.gram, best._points[0].values)
    costs = cliques.letters.lengths.astype(float) ** (cliques.orders + 1)
    ranked = np.argsort(-shares / costs, kind="stable")
    wanted = reach * shares.sum() * (1 - target / max(last.gap or np.inf, target))
    chosen = np.zeros(len(cliques), bool)
    chosen[ranked[: 1 + np.searchsorted(np.cumsum(shares[ranked]), wanted)]] = True
    return chosen


def _shares(relaxation: Relaxation, gram: Floats, point: Floats) -> Floats:
    """(cliques,) the value at the point of each clique's sums of squares."""
    sdp, layout = relaxation.sdp, relaxation.layout
    values = relaxation.reduction.substitution.apply_to_point(point)[layout.moment_monomials].prod(axis=1)
    moments = np.where(layout.moment_imaginary, values.imag, values.real)
    by_block = sum_by(sdp.positions[0], sdp.weights * gram * (sdp.entries @ moments), len(sdp.block_sizes))
    return sum_by(layout.block_cliques + 1, by_block.clip(0), len(relaxation.cliques) + 1)[1:]


def _raised(last: Plan, chosen: Bools) -> tuple[Plan, int]:
    """Raise the sparse order of each chosen clique where that joins blocks, and else its order."""
    cliques, options = last.cliques, last.options
    joins = chosen & (_largest_blocks(higher(last)) > _largest_blocks(last)) & (cliques.orders > 1)
    raises = chosen & ~joins
    if raises.all() and (cliques.orders == cliques.orders.max()).all():
        # At a higher order throughout, the cliques are found anew, so that each constraint lies in one.
        return plan(last.model, options.updated(order=int(cliques.orders.max()) + 1)), len(cliques)
    raised = Cliques(cliques.letters, cliques.orders + raises, cliques.sparse_orders + joins)
    return plan(last.model, options, raised), int(chosen.sum())


def _largest_blocks(planned: Plan) -> Floats:
    """(cliques,) the size of the largest block in each."""
    blocks, matrices = planned.pattern.blocks, planned.matrices
    owners = matrices.cliques[matrices.of_node[blocks.items[blocks.starts[:-1]]]]
    return max_by(owners + 1, blocks.lengths, len(planned.cliques) + 1)[1:]
