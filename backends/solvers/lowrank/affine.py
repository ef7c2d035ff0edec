"""The SDP as the method sees it: minimise c·y where b + B·y is semidefinite, and zero on the equalities.

The moments y are eliminated. With N = BᵀB, the projection Q = I − B·N⁻¹·Bᵀ takes away what moments can
account for, so S is a moment matrix exactly when Q(S − b) = 0. On the SOS side the identity is Bᵀ·X = c,
and adding anything from the range of Q to X keeps it.
"""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import splu

from relaxgen.backends.solvers.lowrank.blocks import Space
from relaxgen.backends.solvers.lowrank.kernels import add_by_form, subtract_forms
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Floats, Ints, Solve, Sparse, sum_by

_EQUALITY_WEIGHT = 3.0
"""The norm of an equality's row. It stands once, where a moment stands in several entries."""
_SCALAR_WEIGHT = 1.3
"""The norm of a scalar inequality's row. On box QPs, 0.6 and 3 both take half as many steps again."""
_RIDGE = 1e-14
"""The share by which the diagonal of N is raised, so that it can be factored where moments are dependent."""


class Affine:
    """The data b, B and c, scaled so that |c| = 1 and each block's entries have a norm of about 1.

    Most rows of B repeat, so B is kept as its distinct rows, the *forms*, and the form of each element. Form
    j is a multiple of moment j alone, which is all that a plain moment matrix needs. The other forms follow,
    and the last is zero.
    """

    def __init__(self, sdp: SDP) -> None:
        self.sdp, self.space = sdp, Space(sdp)
        self.row_scales = _row_scales(sdp)
        rows = sparse.vstack([sdp.entries, sdp.equalities], "csr", float)
        rows.data *= np.repeat(self.row_scales, np.diff(rows.indptr))
        self.b: Floats = (rows @ np.eye(1, rows.shape[1])[0])[self.space.sources]
        self.objective_scale = float(np.linalg.norm(sdp.objective[1:])) or 1.0
        self.c: Floats = sdp.objective[1:] / self.objective_scale

        self._multiples, self._others, forms = _distinct_forms(rows[:, 1:])
        self._others_transposed = self._others.T
        self.forms: Ints = forms.astype(np.uint32)[self.space.sources]
        self.form_count = len(self.c) + self._others.shape[0]
        own, other = np.split(np.bincount(self.forms, minlength=self.form_count), [len(self.c)])
        weighted = sparse.diags_array(np.sqrt(other)) @ self._others
        self.solve_normal = _normal_solver(own * self._multiples**2, weighted)
        """Gives N⁻¹ times a vector of moments."""

    def coefficients_of(self, vector: Floats) -> Floats:
        """Bᵀ·vector."""
        sums = np.zeros(self.form_count, vector.dtype)
        add_by_form(vector, self.forms, sums)
        return self._coefficients(sums)

    def nearest_values(self, sums: Floats) -> Floats:
        """The values of the forms in B·N⁻¹·Bᵀ·vector, from the vector's sums by form."""
        return self._values(self.solve_normal(self._coefficients(sums)), sums.dtype)

    def _values(self, moments: Floats, dtype: DTypeLike) -> Floats:
        values = np.empty(self.form_count, dtype)
        np.multiply(self._multiples, moments, out=values[: len(moments)])
        values[len(moments) :] = self._others @ moments
        return values

    def _coefficients(self, sums: Floats) -> Floats:
        coefficients: Floats = self._multiples * sums[: len(self.c)]
        if self._others.nnz:
            coefficients += self._others_transposed @ sums[len(self.c) :]
        return coefficients

    def subtract(self, vector: Floats, moments: Floats, offset: Floats | None = None) -> Floats:
        """vector − B·moments + offset, in place."""
        values = self._values(moments, vector.dtype)
        subtract_forms(vector, self.forms, values, vector[:0] if offset is None else offset)
        return vector

    def nearest_moments(self, vector: Floats) -> Floats:
        """The y for which B·y is nearest to the vector."""
        return self.solve_normal(self.coefficients_of(vector))

    def project(self, vector: Floats, offset: Floats | None = None) -> Floats:
        """Q·vector + offset, in place."""
        return self.subtract(vector, self.nearest_moments(vector), offset)

    def onto_identity(self, gram: Floats) -> Floats:
        """The nearest X with Bᵀ·X = c, in place."""
        return self.subtract(gram, self.solve_normal(self.coefficients_of(gram) - self.c))

    def absorbed(self, gram: Floats) -> Floats:
        """A copy of X whose residual has gone into the matrices' entries that hold one moment each."""
        elements, moments, weights = self._absorbers
        gram = gram.copy()
        gram[elements] += (weights * (self.c - self.coefficients_of(gram)))[moments]
        return gram

    @cached_property
    def _absorbers(self) -> tuple[Ints, Ints, Floats]:
        is_free = self.forms < len(self.c)
        is_free[self.space.rows] = False
        for group, part in self.space.split(is_free):
            part &= group.diagonal.shape[1] > 1
        moments = self.forms[is_free]
        effects = self._multiples * np.bincount(moments, minlength=len(self.c))
        return np.flatnonzero(is_free), moments, 1 / np.where(effects == 0, np.inf, effects)

    def unscaled(self, gram: Floats) -> tuple[Floats, Floats]:
        """An X as the SDP's Gram entries and multipliers."""
        values = np.empty(len(self.row_scales))
        values[self.space.sources] = gram
        values *= self.objective_scale * self.row_scales
        return values[: self.sdp.entries.shape[0]], values[self.sdp.entries.shape[0] :]


def _row_scales(sdp: SDP) -> Floats:
    """For entries and then equalities. The entries of a block share one scale, which keeps its cone."""
    entries, equalities = (rows.power(2).sum(axis=1) for rows in (sdp.entries, sdp.equalities))
    owners, count = sdp.positions[0], len(sdp.block_sizes)
    means = sum_by(owners, entries, count) / sum_by(owners, 1.0 * (entries > 0), count).clip(min=1)
    means[sdp.block_sizes == 1] /= _SCALAR_WEIGHT**2
    squares = np.concatenate([means[owners], equalities / _EQUALITY_WEIGHT**2])
    scales: Floats = 1 / np.sqrt(np.where(squares > 0, squares, 1))
    return scales


def _distinct_forms(rows: Sparse) -> tuple[Floats, Sparse, Ints]:
    """The multiple of each moment that is its own form, the other forms, and the form of each row."""
    lengths, count = np.diff(rows.indptr), rows.shape[1]
    single = np.flatnonzero(lengths == 1)
    moments, values = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    multiples, forms = np.zeros(count), np.full(len(lengths), -1)
    multiples[moments] = values
    forms[single] = np.where(values == multiples[moments], moments, -1)
    # The other rows are compared by their values at a random point.
    rest = np.flatnonzero(forms < 0)
    probes = rows[rest] @ np.random.default_rng(0).uniform(1, 2, count)
    _, first, numbers = np.unique(probes, return_index=True, return_inverse=True)
    forms[rest] = count + numbers
    return multiples, rows[rest[first]], forms


def _normal_solver(diagonal: Floats, rows: Sparse) -> Solve:
    """Solves with N = diag(diagonal) + UᵀU, for U = `rows`, by a sparse factorisation of the smaller side."""
    lengths = np.diff(rows.indptr)
    diagonal, rows = diagonal + rows[lengths == 1].power(2).sum(axis=0), rows[lengths > 1]
    if not diagonal.all() or rows.shape[0] > rows.shape[1]:
        normal = rows.T @ rows + sparse.diags_array(diagonal)
        ridge = _RIDGE * np.where(normal.diagonal() > 0, normal.diagonal(), 1)
        return _factored(normal + sparse.diags_array(ridge))
    inverse = 1 / diagonal
    if not rows.shape[0]:
        return lambda right: inverse * right
    # Woodbury's identity.
    scaled = rows @ sparse.diags_array(inverse)
    solve, columns = _factored(sparse.eye_array(rows.shape[0]) + scaled @ rows.T), scaled.T
    return lambda right: inverse * right - columns @ solve(scaled @ right)


def _factored(matrix: Sparse) -> Solve:
    """Solves with a positive definite matrix."""
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    solve: Solve = factors.solve
    return solve
