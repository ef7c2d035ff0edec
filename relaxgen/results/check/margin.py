"""Whether a decomposition that holds to rounding error has an exact one beside it.

On moments without a range, a residual r of any size matters: (x − y)² + 1 − 1e-7·x is within 3e-15·x² of a
sum of squares. By the Newton–Kantorovich theorem, steps on the factors L and the multipliers remove r
exactly if the least eigenvalue of their normal equations N is well above r. Each Gram block is first scaled
to a unit diagonal, and the terms of each coefficient to a sum of 1, so that the test depends on no units.

N is singular where the moments have a direction w that the decomposition does not see, with A(w)·L = 0 and
E·w = 0. Only exact arithmetic can tell whether the objective has a slope along it: see `confirmation/`.
"""

from functools import partial

import numpy as np
from scipy import sparse

from relaxgen.results.check import allowances
from relaxgen.results.repair import ROUNDING, Factors, Identity, NormalEquations
from relaxgen.sdp.program import SDP, Solution
from relaxgen.support.arrays import Floats, max_by, owners_of


@np.errstate(all="ignore")
def exact_cost(sdp: SDP, solution: Solution, bounds: Floats, allowed: float) -> float:
    """About how much of the bound an exact decomposition gives up. It is infinite without a margin.

    `bounds` (1 + moments,) are the ranges of the moments, which may be infinite. They pay for the residual
    where that takes only a small share of what is `allowed`.
    """
    identity = Identity(sdp)
    found = identity.decomposition(solution.gram, solution.multipliers)
    misses = np.abs(found.residual) + allowances.ROUNDING_SHARE * found.noise
    doubtful = (bounds > allowances.WIDE_RANGE) & (misses > 0) & (np.abs(found.residual) <= found.noise)
    prices = np.where(doubtful, misses * bounds, 0)
    doubtful &= prices * doubtful.sum() > allowances.RANGE_SHARE * allowed
    paid = float(prices[~doubtful].sum())
    if not doubtful.any():
        return paid

    sizes, terms = identity.entry_sizes(solution.gram), np.where(doubtful, found.noise / ROUNDING, 1)
    columns = sparse.diags_array(1 / terms, format="csr")
    rows = sdp.equalities[solution.multipliers != 0] @ columns
    largest = max_by(
        owners_of(np.diff(rows.indptr)), np.abs(rows.data) * doubtful[rows.indices], rows.shape[0]
    )
    scaled = SDP(
        sdp.block_sizes,
        sparse.diags_array(sizes, format="csr") @ sdp.entries @ columns,
        sparse.diags_array(np.where(largest > 0, 1 / largest, 0), format="csr") @ rows,
        sdp.objective / terms,
    )
    factors = Factors(scaled, np.where(sizes > 0, solution.gram / sizes, 0))
    equations = NormalEquations(factors, doubtful)
    probe = np.random.default_rng(0).normal(size=len(bounds)) * doubtful
    weights, rest = np.zeros(len(bounds)), probe
    solve = equations.factorised(factors, 0) or partial(equations.solve, factors, damping=0)
    for _ in range(allowances.PROBE_STEPS):
        if (step := solve(rest)) is None:
            return np.inf
        weights += step
        effect = equations.effect(factors, weights)
        rest = (probe - effect) * doubtful
        if np.linalg.norm(rest) < allowances.PROBE_REST:
            break
    else:
        return np.inf
    # The weights are mostly along the least eigenvector, so their Rayleigh quotient is about its eigenvalue.
    miss = (misses / terms)[doubtful].max()
    if not weights @ probe > allowances.MARGIN * miss * (weights @ weights):
        return np.inf
    side_effects = miss * np.abs(effect) * terms * bounds
    return paid + float(side_effects[~doubtful & (effect != 0)].sum())
