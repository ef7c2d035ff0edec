"""The SOS side of an SDP as MOSEK and CBF state it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Floats, Ints, Sparse, offsets, owners_of


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Terms of linear functions, sorted by function and then by variable. All are (terms,)."""

    functions: Ints
    """0 for the objective, and k for the equation of moment k."""
    variables: Ints
    values: Floats
    rows: Ints
    """The place in a matrix variable, with row ≥ column. An off-diagonal term counts twice."""
    columns: Ints

    def split(self) -> tuple["Coefficients", "Coefficients"]:
        """The objective's terms, and the equations' with their functions counted from 0."""
        cut = int(np.searchsorted(self.functions, 1))
        parts = (self.variables, self.values, self.rows, self.columns)
        return (
            Coefficients(self.functions[:cut], *(part[:cut] for part in parts)),
            Coefficients(self.functions[cut:] - 1, *(part[cut:] for part in parts)),
        )

    @cached_property
    def starts(self) -> Ints:
        """(matrices + 1,) where the terms of each pair of a function and a variable start, then end."""
        new = (np.diff(self.functions, prepend=-1) != 0) | (np.diff(self.variables, prepend=-1) != 0)
        return np.append(np.flatnonzero(new), len(new))


@dataclass(frozen=True, eq=False)
class SosForm:
    """Maximise the bound, subject to one equation per moment, whose dual value is that moment.

    The scalar variables are the 1 × 1 Gram blocks, which are nonnegative, and then the free
    multipliers. The other Gram blocks are semidefinite variables.
    """

    sdp: SDP

    @cached_property
    def sizes(self) -> Ints:
        """Of the semidefinite variables."""
        sizes: Ints = self.sdp.block_sizes[self.sdp.block_sizes > 1]
        return sizes

    @cached_property
    def scalar_entries(self) -> Ints:
        """The SDP's entry for each nonnegative variable."""
        entries: Ints = self.sdp.block_starts[:-1][self.sdp.block_sizes == 1]
        return entries

    @cached_property
    def matrix_entries(self) -> Ints:
        """The SDP's entries for the semidefinite variables, each as its lower triangle by columns."""
        blocks, rows, _ = self.sdp.positions
        order = np.lexsort((rows, blocks))
        return order[self.sdp.block_sizes[blocks] > 1]

    @property
    def matrix_starts(self) -> Ints:
        """(semidefinite variables + 1,) where each starts in `matrix_entries`, then the end."""
        return offsets(self.sizes * (self.sizes + 1) // 2)

    @property
    def counts(self) -> tuple[int, int]:
        """Of the nonnegative and the free variables."""
        return len(self.scalar_entries), self.sdp.equalities.shape[0]

    def entries(self, scalars: Floats, triangles: Floats) -> Floats:
        """(entries,) from values of the scalar variables and of the semidefinite ones."""
        entries = np.empty(self.sdp.entries.shape[0])
        entries[self.scalar_entries] = scalars[: self.counts[0]]
        entries[self.matrix_entries] = triangles
        return entries

    def scalar_terms(self) -> Coefficients:
        rows = scipy.sparse.vstack([self.sdp.entries[self.scalar_entries], self.sdp.equalities])
        functions, variables, values = by_function(rows)
        return Coefficients(functions, variables, values, np.zeros_like(variables), np.zeros_like(variables))

    def matrix_terms(self) -> Coefficients:
        functions, chosen, values = by_function(self.sdp.entries[self.matrix_entries])
        blocks, columns, rows = (part[self.matrix_entries[chosen]] for part in self.sdp.positions)
        return Coefficients(functions, np.cumsum(self.sdp.block_sizes > 1)[blocks] - 1, values, rows, columns)


def by_function(rows: Sparse) -> tuple[Ints, Ints, Floats]:
    """The column, row and value of each nonzero, by columns. Column 0, the constant one, is negated."""
    matrix = rows.astype(float).tocsc()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.data[: matrix.indptr[1]] *= -1
    return owners_of(np.diff(matrix.indptr)), matrix.indices, matrix.data
