"""The check of an SDP with a partial block, which never forms that block.

Once a sparse Cholesky factorisation has shown its Gram block G to be semidefinite, ⟨G, M(y)⟩ ≥ 0 holds at
every feasible point. That one inequality, with the multiplier 1, stands in for the block in the usual check.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from relaxgen.results.check.finding import Finding, Status, Tolerance
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.sparse_cholesky import Cholesky
from relaxgen.support.arrays import Floats

_EPSILON = float(np.finfo(float).eps)
_FIRST_SHIFT = 1e-10
"""Of G's largest entry: the first shift that is tried where G is not definite as it comes."""
_SHIFT_GROWTH = 4
"""Each further try is so many times larger."""


def check_partial(
    sdp: SDP, solution: Solution, bounds: Floats, tolerance: Tolerance, check: Callable[..., Finding]
) -> Finding:
    """Judge a finite solution, by way of the `check` of whole blocks."""
    if solution.claim == Claim.UNBOUNDED:
        return Finding(Status.FAILED, solution, reason="a ray of moments proves nothing of a partial block")
    count, rest = int(sdp.block_starts[1]), sdp.without_partial_block()
    gram = _semidefinite(sdp, solution.gram[:count])
    whole = SDP(
        np.append(1, rest.block_sizes),
        sparse.vstack([sparse.csr_array(_inequality(sdp, gram, bounds)[None]), rest.entries], "csr"),
        sdp.equalities,
        sdp.objective,
    )
    found = check(whole, replace(solution, gram=np.append(1, solution.gram[count:])), bounds, tolerance)
    share, others = found.solution.gram[0], found.solution.gram[1:]
    checked = replace(found.solution, gram=np.append(share * gram, others), completion=solution.completion)
    found = replace(found, solution=checked, distance=found.distance + _incompleteness(sdp, checked))
    if found.status == Status.SOLVED and not found.distance <= tolerance.at(found.bound or 0):
        reason = "the bound holds, but the solver's moments do not show that it is the relaxation's optimum"
        return replace(found, status=Status.INACCURATE, reason=reason)
    return found


def _semidefinite(sdp: SDP, gram: Floats) -> Floats:
    """The Gram block, with as much added to its diagonal as makes it semidefinite for certain.

    If Cholesky's method runs through on A, then A + E is semidefinite for an E with a norm of at most
    (rows + 1)·ε/2 times the trace of A (Demmel, 1989). Twice that is added.
    """
    assert sdp.pattern is not None
    is_diagonal, shift = np.equal(*sdp.pattern), 0.0
    while Cholesky.of(sdp.partial_block(shifted := gram + shift * is_diagonal)) is None:
        shift = max(_SHIFT_GROWTH * shift, _FIRST_SHIFT * np.abs(gram).max(), _EPSILON**2)
    certain: Floats = shifted + (sdp.block_sizes[0] + 1) * _EPSILON * shifted[is_diagonal].sum() * is_diagonal
    return certain


def _inequality(sdp: SDP, gram: Floats, bounds: Floats) -> Floats:
    """(1 + moments,) the coefficients of ⟨G, M(y)⟩, loosened by the most that rounding can have cost."""
    entries, weighted = sdp.entries[: len(gram)], sdp.weights[: len(gram)] * gram
    terms = np.bincount(entries.indices, minlength=len(bounds))
    errors = _EPSILON * terms * (abs(entries).T @ np.abs(weighted))
    coefficients: Floats = entries.T @ weighted
    coefficients[0] += errors[errors > 0] @ bounds[errors > 0]
    return coefficients


def _incompleteness(sdp: SDP, solution: Solution) -> float:
    """The most that the moments' value can have gained because they differ from their completion."""
    assert sdp.pattern is not None
    if solution.completion is None:
        return np.inf
    (rows, columns), count = sdp.pattern, sdp.pattern.shape[1]
    misses = sdp.entries[:count] @ np.nan_to_num(solution.moments)
    for column in solution.completion.T:
        misses -= column[rows] * column[columns]
    weights = sdp.weights[:count]
    return float(np.sqrt((weights @ misses**2) * (weights @ solution.gram[:count] ** 2)))
