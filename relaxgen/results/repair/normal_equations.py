"""The linear algebra of one Gauss–Newton step on the factors L and the multipliers.

Let Aₖ be the block-diagonal matrix of moment k, and E the equality rows. The shortest step that
changes the coefficients by r is 2·A(w)·L for the factors and E·w for the multipliers, where

    N·w = r,    Nₖₗ = 4·tr(Aₖ·X·Aₗ) + (EᵀE)ₖₗ,    X = L·Lᵀ.

N has the pattern of an interior-point method's Schur complement, or a sparser one. A product with it
takes only two matrix products for each block, so large equations go to conjugate gradients, with the
last factorisation or the diagonal as the preconditioner.

A row of L that is zero stays so. Steps would otherwise fill it with traces that take dozens more to fade.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from relaxgen.backends.solvers.first_use import compiling_seconds
from relaxgen.results.repair.factors import Factors
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Bools, Floats, Ints, Solve, Sparse, offsets, ranges
from relaxgen.support.deadline import time_left

if TYPE_CHECKING:
    from relaxgen.backends.solvers.interior.one_sided import OneSided

_RIDGE = 1e-15
"""Added to N in proportion to its diagonal, so that dependent rows can be factored."""
_QR_RIDGE = 1e-20
"""The same where a QR factorisation serves, which needs none. A little still keeps steps from following
rounding error."""
_TINY_WORK = 2e7
"""Up to this many operations, dense arrays are faster than setting up sparse ones."""
_MOST_NONZEROS = 5e7
"""N is not formed where it, or a product on the way to it, would pass about a gigabyte."""
_ACCURACY = 1e-3
"""Conjugate gradients stop at this share of the residual. The next step mends what is left."""
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 10, 500
"""Conjugate gradients get as many iterations as cost half a factorisation, up to the second number. Below
the first, they would seldom finish."""
_MOST_FAILURES = 2
"""After so many runs that did not finish, the equations are too singular for them, and are factored."""
_SPARSE_SECONDS, _DENSE_SECONDS, _CALL_SECONDS = 1e-8, 2e-10, 2e-5
"""Rough prices of a multiply-add in a sparse product, one in a factorisation or a dense product, and a
call to NumPy. They are constants so that the choice of method is the same on every machine."""
_FRONTS_SECONDS = 0.1
"""A dearer N goes to the kernels of the interior-point method, which then repay the loading of Numba."""
_FRONTS_GAIN = 10
"""About how many times as fast as SciPy they form and factor it."""
_SAFETY = 3
"""A factorisation cannot be interrupted, so it is begun only if this many times its price is left."""


def repair_work(sdp: SDP) -> float:
    """About the operations of one step, by the squares of the numbers of moments in the blocks."""
    return 4 * float((_block_moments(sdp) ** 2).sum())


def _block_moments(sdp: SDP) -> Floats:
    """(blocks,) an upper bound on the number of moments in each."""
    counts: Floats = np.diff(sdp.entries.indptr[sdp.block_starts]).astype(float).clip(max=sdp.moment_count)
    return counts


class NormalEquations:
    """The equations for the chosen moments, at any factors of one SDP."""

    def __init__(self, factors: Factors, moments: Bools) -> None:
        self._sdp, self._indices, self._moments = factors.sdp, factors.indices, moments
        self._count = int(moments.sum())
        self._last: Solve | None = None
        self._failures = 0
        sdp, sizes = self._sdp, self._sdp.block_sizes.astype(float)
        self._tiny = ((sizes**2).sum() + sdp.equalities.shape[0]) * self._count**2 <= _TINY_WORK
        terms = 2.0 * np.diff(sdp.entries.indptr[sdp.block_starts])
        products = float((terms**2 / sizes).sum() + (np.diff(sdp.equalities.indptr) ** 2.0).sum())
        nonzeros = max(float(terms @ sizes), min(repair_work(sdp) / 4, self._count**2))
        elimination = min(float((_block_moments(sdp) ** 3).sum()), self._count**3) / 3
        self._factor_seconds = _SPARSE_SECONDS * (products + nonzeros) + _DENSE_SECONDS * elimination
        self._substitution_seconds = _SPARSE_SECONDS * nonzeros / 3
        is_large = self._factor_seconds > _FRONTS_SECONDS
        self._by_fronts = is_large and _SAFETY * compiling_seconds("interior") < time_left()
        if self._by_fronts:
            self._factor_seconds /= _FRONTS_GAIN
            self._substitution_seconds /= _FRONTS_GAIN
        if nonzeros > _MOST_NONZEROS:
            self._factor_seconds = np.inf
        self._product_seconds = (
            _SPARSE_SECONDS * terms.sum() + _DENSE_SECONDS * (sizes**3).sum()
        ) + _CALL_SECONDS * (10 + len(self._indices))

    def step(self, factors: Factors, weights: Floats) -> tuple[list[Floats], Floats]:
        """The change of the factors and of the multipliers for (1 + moments,) weights w."""
        entries = 2 * (self._sdp.entries @ weights)
        stacks = zip(self._indices, factors.stacks, factors.live_rows, strict=True)
        steps = [entries[indices] @ factor * live for indices, factor, live in stacks]
        return steps, self._sdp.equalities @ weights

    def effect(self, factors: Factors, weights: Floats) -> Floats:
        """(1 + moments,) N·w: what that step adds to every coefficient, to first order."""
        steps, multipliers = self.step(factors, weights)
        halves = [step @ factor.mT for step, factor in zip(steps, factors.stacks, strict=True)]
        return factors.identity(factors.entries_of([half + half.mT for half in halves]), multipliers)

    def solve(self, factors: Factors, target: Floats, damping: float) -> Floats | None:
        """(1 + moments,) w with (N + damping)·w = target on the chosen moments, and 0 on the others.

        It is None if N is singular or the time is up.
        """
        each = self._product_seconds + (self._substitution_seconds if self._last else 0)
        iterations = int(min(self._factor_seconds / each / 2, _MOST_ITERATIONS))
        weights, settled = None, False
        if not self._affordable:
            weights, settled = self._iterate(factors, target, damping, _MOST_ITERATIONS)
        elif not self._tiny and iterations >= _FEWEST_ITERATIONS and self._failures < _MOST_FAILURES:
            weights, settled = self._iterate(factors, target, damping, iterations)
            self._failures += not settled
        if not settled and (solve := self.factorised(factors, damping)):
            weights = solve(target)
        return weights if weights is not None and np.isfinite(weights).all() else None

    def factorised(self, factors: Factors, damping: float) -> Solve | None:
        """What `solve` does, for any target. None if N is singular, or time or memory is lacking."""
        if not self._affordable:
            return None
        try:
            self._last = None  # Its memory is needed.
            solve = self._last = self._factorised(factors, damping)
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        except MemoryError:
            self._factor_seconds = np.inf
            return None
        return lambda target: self._spread(solve(target[self._moments]))

    @property
    def _affordable(self) -> bool:
        return _SAFETY * self._factor_seconds < time_left()

    def _spread(self, weights: Floats) -> Floats:
        whole = np.zeros(len(self._moments))
        whole[self._moments] = weights
        return whole

    def _iterate(
        self, factors: Factors, target: Floats, damping: float, limit: int
    ) -> tuple[Floats | None, bool]:
        """The best iterate of conjugate gradients, and whether it is accurate.

        SciPy's returns its last iterate, which on singular equations can be far worse than its best.
        """
        diagonal = self._diagonal(factors) + damping
        precondition = self._last or (lambda vector: vector / diagonal)
        weights, rest, direction = np.zeros(self._count), target[self._moments], np.zeros(self._count)
        start = float(rest @ (rest / diagonal))
        best, least, last_product = None, start, np.inf
        for _ in range(limit):
            if least <= _ACCURACY**2 * start or time_left() < self._product_seconds:
                break
            guess = precondition(rest)
            product = float(rest @ guess)
            direction, last_product = guess + product / last_product * direction, product
            image = self.effect(factors, self._spread(direction))[self._moments] + damping * direction
            if not (curvature := float(direction @ image)) > 0 or not product > 0:
                break
            weights, rest = weights + product / curvature * direction, rest - product / curvature * image
            if (size := float(rest @ (rest / diagonal))) < least:
                best, least = self._spread(weights), size
        return best, least <= _ACCURACY**2 * start

    def _diagonal(self, factors: Factors) -> Floats:
        """N's diagonal, but for the products of two entries of one moment in one row."""
        gram, (first, second) = factors.gram(), factors.identity.diagonals
        sizes = 2 * self._sdp.weights * (gram[first] + gram[second])
        diagonal: Floats = sizes @ self._sdp.entries.power(2) + self._sdp.equalities.power(2).sum(axis=0)
        return diagonal[self._moments]

    def _factorised(self, factors: Factors, damping: float) -> Solve:
        if self._tiny:
            blocks, rows = self._dense_terms
            stacks = zip(blocks, factors.stacks, factors.live_rows, strict=True)
            parts = [2 * factor.mT[:, None] @ block * live[..., None] for block, factor, live in stacks]
            jacobian = np.vstack([*(part.reshape(-1, self._count) for part in parts), rows])
            # QR does not square the condition number, so it can follow a singular solution further.
            ridge = np.diag(np.sqrt(_QR_RIDGE * (jacobian**2).sum(axis=0) + damping))
            inverse: Floats = np.linalg.inv(np.linalg.qr(np.vstack([jacobian, ridge]), mode="r"))
            return lambda vector: inverse @ (vector @ inverse)
        if self._by_fronts:
            ones = np.ones(self._sdp.equalities.shape[0])
            roots = np.concatenate([*(2 * factor.ravel() for factor in factors.stacks), ones])
            live = np.concatenate([*(rows.ravel() for rows in factors.live_rows), ones])
            return self._fronts.factorised(roots, live, damping)
        from relaxgen.results.repair.factorisation import factorise

        terms, transposed, rest, (columns, starts) = self._sparse_terms
        # Rows (i, j) and (i, k) of the terms meet through X[j, k].
        grams = (4 * factor @ factor.mT for factor in factors.stacks)
        pairs = zip(grams, factors.live_rows, strict=True)
        values = [(gram[:, None] * live[..., None]).ravel() for gram, live in pairs]
        middle = sparse.csr_array((np.concatenate([[], *values]), columns, starts), (terms.shape[0],) * 2)
        matrix = transposed @ (middle @ terms) + rest
        matrix += sparse.diags_array(_RIDGE * matrix.diagonal() + damping, format="csr")
        return factorise(matrix)

    @cached_property
    def _fronts(self) -> "OneSided":
        """Over the blocks in the order of their stacks, and then the equalities as blocks of one row."""
        from relaxgen.backends.solvers.interior.one_sided import OneSided

        sdp = self._sdp
        sizes = np.append(np.sort(sdp.block_sizes), np.ones(sdp.equalities.shape[0], np.int64))
        rows = [*(sdp.entries[indices.ravel()] for indices in self._indices), sdp.equalities]
        return OneSided(sizes, sparse.vstack(rows, format="csr", dtype=float)[:, self._moments])

    @cached_property
    def _dense_terms(self) -> tuple[list[Floats], Floats]:
        """For each stack, (blocks, size, size, chosen) the matrices Aₖ; and the equality rows."""
        entries, rows = (m[:, self._moments].toarray() for m in (self._sdp.entries, self._sdp.equalities))
        return [entries[indices] for indices in self._indices], rows

    @cached_property
    def _sparse_terms(self) -> tuple[Sparse, Sparse, Sparse, tuple[Ints, Ints]]:
        """The Aₖ with a row for each element of each block; its transpose; EᵀE; and the pattern that
        joins the elements of one row of a block, as column indices and row starts."""
        none = np.zeros(0, np.int64)
        elements = np.concatenate([none, *(indices.ravel() for indices in self._indices)])
        sizes = np.concatenate([none, *(np.full(len(i) * i.shape[1], i.shape[1]) for i in self._indices)])
        firsts, lengths = np.repeat(offsets(sizes)[:-1], sizes), np.repeat(sizes, sizes)
        terms, rows = self._sdp.entries[:, self._moments][elements], self._sdp.equalities[:, self._moments]
        return terms, terms.T.tocsr(), (rows.T @ rows).tocsr(), (ranges(firsts, lengths), offsets(lengths))
