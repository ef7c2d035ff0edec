"""Cholesky's factorisation of a sparse matrix whose factor fills in, as that of a large graph does.

Rows of low degree that are not neighbours are eliminated together, by products of sparse matrices. What is
left after some rounds goes to LAPACK as a dense matrix. SuperLU takes twenty times as long over that part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from relaxgen.support.arrays import Bools, Floats, Sparse

_DENSE_OPERATIONS = 3e4
"""The rest is made dense once its rows³ are at most this multiple of its nonzeros. LAPACK then needs about
as long as a few more rounds would."""
_LOW_SHARE = 0.5
"""This share of the rows, those of lowest degree, are candidates in a round."""


@dataclass(frozen=True, eq=False)
class _Round:
    """With the chosen rows first, the factor's columns are [diag(roots); below]."""

    chosen: Bools
    roots: Floats
    below: Sparse


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor of a positive definite matrix."""

    _rounds: list[_Round]
    _dense: Floats

    @staticmethod
    def of(matrix: Sparse) -> "Cholesky | None":
        """For a symmetric matrix with both triangles. None if it is not positive definite."""
        rounds: list[_Round] = []
        while (diagonal := matrix.diagonal()).min(initial=1) > 0:
            if matrix.shape[0] ** 3 <= _DENSE_OPERATIONS * matrix.nnz:
                dense, fault = dpotrf(matrix.toarray().T, lower=True, clean=False, overwrite_a=True)
                return None if fault or not np.isfinite(dense.trace()) else Cholesky(rounds, dense)
            chosen = independent_rows(matrix, np.quantile(np.diff(matrix.indptr), _LOW_SHARE))
            chosen[-1] &= not chosen.all()  # LAPACK takes no empty matrix.
            rest, roots = matrix[~chosen], np.sqrt(diagonal[chosen])
            below = rest[:, chosen]
            below.data /= roots[below.indices]
            matrix = rest[:, ~chosen] - below @ below.T
            rounds.append(_Round(chosen, roots[:, None], below))
        return None

    def solve(self, right: Floats) -> Floats:
        """The inverse times (rows, columns)."""
        halves = []
        for step in self._rounds:
            halves.append(right[step.chosen] / step.roots)
            right = right[~step.chosen] - step.below @ halves[-1]
        known: Floats = dpotrs(self._dense, right, lower=True)[0]
        for step in reversed(self._rounds):
            whole = np.empty((len(step.chosen), right.shape[1]))
            whole[~step.chosen], whole[step.chosen] = (
                known,
                (halves.pop() - step.below.T @ known) / step.roots,
            )
            known = whole
        return known


def independent_rows(matrix: Sparse, most: float) -> Bools:
    """Rows with at most so many entries, of which no two are neighbours. The diagonal must be stored.

    A row is taken if it comes first among its neighbours, by degree and then at random.
    """
    lengths = np.diff(matrix.indptr)
    keys = lengths + np.random.default_rng(0).permutation(len(lengths)) / len(lengths)
    chosen: Bools = (keys == np.minimum.reduceat(keys[matrix.indices], matrix.indptr[:-1])) & (
        lengths <= most
    )
    return chosen
