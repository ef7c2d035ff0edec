"""One solve: its form and its memory, the log, and which iterate is the answer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relaxgen.backends.solvers.interior.method import VECTORS_HELD, Iterate, iterates
from relaxgen.backends.solvers.interior.program import Program
from relaxgen.backends.solvers.interior.schur import Schur
from relaxgen.backends.solvers.isolation import Pace
from relaxgen.backends.solvers.memory import check_memory
from relaxgen.backends.solvers.protocol import Settings, log
from relaxgen.backends.solvers.sos_form import SosForm
from relaxgen.backends.solvers.team import team
from relaxgen.sdp.cost import Cost, Shape, prefers_sos_form
from relaxgen.sdp.program import SDP, Claim, Solution

_LEAST_VALUE = 1e-2
"""Errors are relative to the optimum, or to this share of the objective's largest coefficient."""
_LEAST_SMALLNESS = 1e-4
"""With this, the usual tolerance is some fifty times the rounding error of that coefficient."""
_RAY_TOLERANCE = 1e-10
"""Of a ray's violation for each unit that it gains. It is strict, so that a large optimum is no ray."""
_NEAR = 1e-4
"""An iterate with a smaller error is worth the check. Above this, errors may grow for long on their way."""
_ALMOST = 30
"""Within so many tolerances, the first iteration without progress ends the solve."""
_PROGRESS = 0.5
"""An iteration makes progress if it cuts an error to this share of what the last such one left."""
_PATIENCE_NEAR = 3
"""So many full steps without progress end a solve that is near an answer. A precise one has twice as many."""
_PATIENCE_FAR = 20
"""The same for one that is not."""
_SHORT_STEP = 0.3
"""A shorter step counts as one of this length."""


@dataclass
class _Record:
    """The best iterate so far for one claim."""

    point: Iterate | None = None
    error: float = math.inf
    _milestone: float = field(default=math.inf, init=False)

    def offer(self, point: Iterate, error: float) -> bool:
        """Keep an iterate if it is better, and say whether it has made progress."""
        if error < self.error:
            self.point, self.error = point, error
        if error < _PROGRESS * self._milestone:
            self._milestone = error
            return True
        return False


def run(sdp: SDP, settings: Settings, options: Mapping[str, float], pace: Pace) -> Solution:
    """Solve an SDP, in the form that is cheaper. Raises `LimitError` before its factor is allocated."""
    form = SosForm.of(sdp) if prefers_sos_form(Shape.of(sdp)) else None
    with team(int(options["threads"])) as threads, np.errstate(all="ignore"):
        program = Program.of(form.sdp if form else sdp)
        schur = Schur(program.blocks, program.matrix, threads)
        check_memory("interior", Cost(0, schur.bytes + 8 * VECTORS_HELD * len(program.constants)), sdp)
        if settings.verbose:
            log.info(
                f"{'SOS' if form else 'moment'} form: {len(program.cost):,} unknowns, "
                f"{schur.operations / 1e9:,.2f} Gflop and {schur.bytes / 1e6:,.0f} MB for a factor"
            )
        records = {claim: _Record() for claim in (Claim.OPTIMAL, Claim.INFEASIBLE, Claim.UNBOUNDED)}
        ending, idle = "no step is possible", 0.0
        for count, point in enumerate(iterates(program, schur, threads)):
            errors = _errors(program, point)
            progress = [record.offer(point, errors[claim]) for claim, record in records.items()]
            idle = 0 if any(progress) else idle + max(point.step, _SHORT_STEP)
            error = errors[Claim.OPTIMAL]
            pace.show(f"solving with interior: iteration {count}, error {error:.0e}")
            if settings.verbose:
                values = _values(program, point, bool(form))
                log.info(f"{count:3}  {values}  error {error:.1e}  step {point.step:.2f}")
            endings = {
                "converged": error <= options["tol"] * _smallness(program, point),
                "found a ray": min(errors[Claim.INFEASIBLE], errors[Claim.UNBOUNDED]) <= _RAY_TOLERANCE,
                "stalled": idle >= _patience(min(errors.values()), options["tol"], settings.precise),
                "reached max_iter": count >= options["max_iter"],
                "reached the time limit": pace.must_stop(),
            }
            if any(endings.values()):
                ending = next(words for words, holds in endings.items() if holds)
                break
    claim = min(records, key=lambda claim: records[claim].error)
    if records[claim].error > _NEAR or (records[Claim.OPTIMAL].error <= _NEAR and ending != "found a ray"):
        claim = Claim.OPTIMAL
    # Far from an optimum, the relative error says little, and the latest iterate is the best.
    best = records[claim].point if records[claim].error < 1 else None
    answer = best or point
    solution = program.solution(claim, answer.moments, answer.gram, f"{ending} after {count} iterations")
    return form.restore(solution) if form else solution


def _patience(error: float, tolerance: float, precise: bool) -> float:
    """How many full steps without progress end the solve."""
    if not error < _NEAR:
        return _PATIENCE_FAR
    return (_SHORT_STEP if error < _ALMOST * tolerance else _PATIENCE_NEAR) * (1 + precise)


def _errors(program: Program, point: Iterate) -> dict[Claim, float]:
    """How far an iterate is from proving each claim.

    For an optimum, that is the largest of the gap, what each residual could take from the value, and the
    moments' violation of their constraints.
    """
    lower, upper = _costs(program, point)
    misses: list[Any] = [
        abs(upper - lower),
        point.gap,
        np.abs(point.sos_residual) @ np.maximum(1, np.abs(point.moments)),
        np.abs(point.moment_residual) @ np.abs(point.gram),
    ]
    # A large constant in the objective is no reason to stop early.
    size = max(_LEAST_VALUE, min(abs(program.value(lower)) * program.cost_scale, max(1, abs(lower))))
    violation = np.abs(point.moment_residual).max(initial=0) / np.abs(point.moments).max(initial=1)
    sos_ray = np.abs(program.cost - point.sos_residual).max(initial=0)
    moment_ray = np.abs(program.constants - point.moment_residual).max(initial=0)
    return {
        Claim.OPTIMAL: float(np.maximum(np.max(misses) / size, violation)),
        Claim.INFEASIBLE: float(sos_ray / lower) if lower > 0 else math.inf,
        Claim.UNBOUNDED: float(moment_ray / -upper) if upper < 0 else math.inf,
    }


def _smallness(program: Program, point: Iterate) -> float:
    """An optimum below `_LEAST_VALUE` tightens the tolerance by this factor, while progress lasts."""
    value = abs(program.value(_costs(program, point)[0])) * program.cost_scale
    return min(1, max(value / _LEAST_VALUE, _LEAST_SMALLNESS))


def _costs(program: Program, point: Iterate) -> tuple[float, float]:
    """Of the SOS side and the moment side."""
    return -float(program.constants @ point.gram), float(program.cost @ point.moments)


def _values(program: Program, point: Iterate, is_sos_form: bool) -> str:
    lower, upper = map(program.value, _costs(program, point))
    sos, moment = (-upper, -lower) if is_sos_form else (lower, upper)
    return f"sos {sos:+.8e}  moment {moment:+.8e}"
