"""Factoring a sparse positive definite matrix, which rounding may have made slightly indefinite.

Importing this module imports SciPy's linear algebra, which small problems do without.
"""

from contextlib import nullcontext, suppress

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from relaxgen.backends.solvers.team import team
from relaxgen.support.arrays import Solve, Sparse, owners_of

_DENSE_SHARE = 0.1
"""With more than this share of nonzeros, a matrix fills in entirely, and is factored as a dense one."""
_BAND_FILL, _MOST_BAND_ENTRIES = 12, 1e8
"""A band of up to so many entries for each nonzero is factored faster than SuperLU finds and fills its own
pattern. Chains of cliques have such bands. The second number keeps one under a gigabyte."""
_THREADED_ROWS = 1500
"""A smaller matrix is factored by one thread. NumPy and SciPy each bring a BLAS whose idle threads spin for
some 25 ms, and a threaded call to one that follows a call to the other waits that long for a core."""


def factorise(matrix: Sparse) -> Solve:
    """The product with the inverse of a symmetric matrix, by the method that suits its pattern."""
    with team(1) if matrix.shape[0] < _THREADED_ROWS else nullcontext():
        return _factorised(matrix)


def _factorised(matrix: Sparse) -> Solve:
    if matrix.nnz > _DENSE_SHARE * matrix.shape[0] ** 2:
        return _dense(matrix)
    with suppress(np.linalg.LinAlgError):
        if banded := _banded(matrix):
            return banded
    solve: Solve = splu(matrix.T, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    return solve


def _dense(matrix: Sparse) -> Solve:
    try:
        root = linalg.cho_factor(matrix.toarray().T, overwrite_a=True, check_finite=False)
        return lambda vector: linalg.cho_solve(root, vector, check_finite=False)
    except np.linalg.LinAlgError:
        pivoted = linalg.lu_factor(matrix.toarray().T, overwrite_a=True, check_finite=False)
        return lambda vector: linalg.lu_solve(pivoted, vector, check_finite=False)


def _banded(matrix: Sparse) -> Solve | None:
    """None if no order with a narrow band is found."""
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    places = np.argsort(order)
    columns = places[matrix.indices]
    depths = places[owners_of(np.diff(matrix.indptr))] - columns
    width = 1 + int(depths.max(initial=0))
    if width * len(order) > min(_BAND_FILL * matrix.nnz, _MOST_BAND_ENTRIES):
        return None
    band, lower = np.zeros((width, len(order)), order="F"), depths >= 0
    band[depths[lower], columns[lower]] = matrix.data[lower]
    root = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    return lambda vector: linalg.cho_solve_banded((root, True), vector[order], check_finite=False)[places]
