"""The loop around the two modes: which of them runs, when to stop, and what to answer."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from relaxgen.backends.solvers.isolation import Pace
from relaxgen.backends.solvers.lowrank.admm import admm_iterates
from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.factored import factored_iterates
from relaxgen.backends.solvers.lowrank.iterate import Iterate
from relaxgen.backends.solvers.lowrank.rays import gram_ray, moment_ray
from relaxgen.backends.solvers.protocol import log
from relaxgen.backends.solvers.team import Team, team
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Floats

NAME = "lowrank"
MODES = {"factored": factored_iterates, "admm": admm_iterates}

_FIRST_PENALTY = 0.3
"""σ starts at this multiple of |X| / |S|. The norm of S is guessed as (1 + |Q·b|)², which for a moment matrix
with a unit diagonal is about its trace, but as no more than if every element were 1."""
_SMALL_ROWS = 40
"""Up to this size, all eigenvalues of a block cost no more than a few products with its factor."""
_HIGH_RANK = 1 / 3
"""Past this share of its rows, a factor saves too little, and its small columns converge slowly."""
_ADMM_EFFORT = 5
"""An iteration of ADMM takes about as long as so many with factors."""
_EFFORT_GROWTH = 0.1
"""Each of those takes about this share of the first one longer than the one before."""
_WARM_UP = 12
"""Iterations before the rank is judged. It rises at first even where the solution has rank one."""
_WINDOW = 4
"""Iterations over which the rate of convergence is judged."""
_FAST = 0.05
"""An acceptable error is pursued towards the tolerance only while it falls by this factor in the window."""
_PATIENCE = 200
"""From this iteration on, the method has stalled if the later half of its iterations gained too little."""
_LEAST_PROGRESS = 0.8
"""The factor by which the least error must fall in that half. Even a rate of 1/√k gives 0.71."""
_ROUGH = 1e-3
"""Among iterates with a larger error, the best is the one with the highest bound."""


@dataclass(frozen=True)
class Controls:
    """The solver's options, which `relaxgen.backends.solvers.lowrank` describes."""

    tol: float
    acceptable_tol: float
    max_iter: int
    mode: str
    effort: float
    """After the work of so many iterations with factors, another solver should take over."""
    is_rough: bool
    verbose: bool


def run(sdp: SDP, controls: Controls, pace: Pace) -> Solution:
    """Iterate until the error is small enough, or a ray shows, or progress or time runs out."""
    with team(0) as threads:
        return _run(sdp, controls, pace, threads)


def _run(sdp: SDP, controls: Controls, pace: Pace, threads: Team) -> Solution:
    affine = Affine(sdp)
    best = last = _start(affine)
    say = log.info if controls.verbose else lambda *_: None
    say("%s: %r", NAME, sdp)
    say("tol %.0e, acceptable_tol %.0e, threads %d", controls.tol, controls.acceptable_tol, threads.size)
    say("iteration        sos side     moment side    error  penalty  rank  mode")
    # Where no block holds some combination of moments, N is singular, and N⁻¹·c runs along it.
    if (ray := moment_ray(affine, -affine.solve_normal(affine.c))) is not None:
        return _answer(affine, Claim.UNBOUNDED, "a moment is free", moments=ray)

    errors, effort, ending = [best.error], 0.0, "stopped at max_iter"
    iterates = _iterates(
        best, controls.mode, threads, lambda: pace.interrupted.is_set() or not pace.seconds_left()
    )
    for count in range(controls.max_iter):
        before, (mode, last) = last, next(iterates)
        pace.show(f"solving with {NAME}: iteration {count}, rank {last.rank}, error {last.error:.0e}")
        numbers = last.bound, last.value, last.error, last.penalty, last.rank
        say("%9d %+.8e %+.8e  %.1e  %.1e %5d  %s", count, *numbers, mode)
        if not math.isfinite(last.error):
            ending = "the iterates overflowed"
            break
        is_slow = count > _WINDOW and min(last.error, errors[-1]) > _FAST * errors[-_WINDOW]
        wanted = controls.acceptable_tol if is_slow else controls.tol
        if last.error <= wanted and (last := last.verified()).error <= wanted:
            best, ending = last, "converged"
            break
        if (ray := gram_ray(last)) is not None:
            return _answer(affine, Claim.INFEASIBLE, "found a ray of Gram matrices", gram=ray)
        if (ray := moment_ray(affine, last.moments - before.moments)) is not None:
            return _answer(affine, Claim.UNBOUNDED, "found a ray of moments", moments=ray)
        best = min(last, best, key=_demerit) if count else last
        errors.append(min(errors[-1], last.error) if count else last.error)
        if count >= _PATIENCE and errors[-1] > _LEAST_PROGRESS * errors[count // 2]:
            ending = "stalled"
            break
        effort += _ADMM_EFFORT if mode == "admm" else min(1 + _EFFORT_GROWTH * count, _ADMM_EFFORT)
        if effort > controls.effort:
            ending = "too slow for this SDP"
            if not controls.is_rough:  # Another solver follows, so a check and a repair would be wasted.
                return Solution.blank(sdp, Claim.FAILED, NAME, ending)
            break
        if pace.must_stop():
            ending = "stopped at the time limit"
            break
    best = best.verified()
    message = f"{ending}, with rank {best.rank} and error {best.error:.0e}"
    say("%s", message)
    answer = _answer(affine, Claim.OPTIMAL, message, best.moments, best.gram)
    if sdp.pattern is None:
        return answer
    return replace(answer, completion=best.factors[0][0] / math.sqrt(affine.row_scales[0]))


def _start(affine: Affine) -> Iterate:
    """S = 0 and X = 0."""
    shortest = affine.onto_identity(np.zeros_like(affine.b))
    size = min((1 + np.linalg.norm(affine.project(affine.b.copy()))) ** 2, np.sqrt(1 + len(shortest)))
    factors = [np.zeros((*group.diagonal.shape, 1)) for group in affine.space.groups]
    penalty = float(_FIRST_PENALTY * (np.linalg.norm(shortest) or 1) / size)
    return Iterate(affine, factors, np.zeros_like(shortest), np.zeros_like(shortest), None, penalty)


def _iterates(
    iterate: Iterate, mode: str, threads: Team, must_stop: Callable[[], bool]
) -> Iterator[tuple[str, Iterate]]:
    """The iterates with their modes. Left to itself, the method is factored for as long as that pays."""
    sizes = iterate.affine.sdp.block_sizes
    if iterate.affine.sdp.pattern is not None:
        mode = "factored"  # ADMM needs all the eigenvalues of a whole block.
    has_many_scalars = (sizes == 1).sum() > sizes[sizes > 1].sum()
    if mode == "auto" and sizes.max(initial=0) > _SMALL_ROWS and not has_many_scalars:
        for count, iterate in enumerate(factored_iterates(iterate, threads, must_stop)):  # noqa: B020
            yield "factored", iterate
            if count >= _WARM_UP and (iterate.rank > _HIGH_RANK * sizes.max() or iterate.runaway > 1):
                break
    mode = "admm" if mode == "auto" or not len(sizes) else mode
    yield from ((mode, each) for each in MODES[mode](iterate, threads, must_stop))


def _demerit(iterate: Iterate) -> tuple[float, float]:
    return min(iterate.error, _ROUGH), -iterate.bound


def _answer(
    affine: Affine, claim: Claim, message: str, moments: Floats | None = None, gram: Floats | None = None
) -> Solution:
    moments = np.zeros_like(affine.c) if moments is None else moments
    gram = np.zeros_like(affine.b) if gram is None else gram
    return solution_of(affine.sdp, moments, *affine.unscaled(gram), NAME, message, claim)
