"""The SOS side of an SDP in the standard form that Clarabel and SCS share."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from relaxgen.arrays import Floats, Ints, Sparse
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimise `cost @ x` where `matrix @ x + s = right`, and s lies in a product of cones.

    x holds the Gram entries, off-diagonals times √2, and then the multipliers. s is zero in one row
    per moment, and then repeats the Gram entries: first the scalar blocks, then the others.
    """

    sdp: SDP
    order: Ints
    """(entries,) the SDP's entry at each place of x."""
    cost: Floats
    matrix: Sparse
    right: Floats
    scalars: int
    sizes: list[int]
    """Of the blocks that are not scalars."""

    @staticmethod
    def of(sdp: SDP, by_rows: bool = False) -> "ConicForm":
        """Each upper triangle is laid out by columns, or else by rows."""
        blocks, rows, _ = sdp.positions
        scalar = sdp.block_sizes == 1
        order = np.lexsort((rows * by_rows, blocks, ~scalar[blocks]))
        scaled = scipy.sparse.diags_array(np.sqrt(sdp.weights[order])) @ sdp.entries[order]
        terms = scipy.sparse.vstack([scaled, sdp.equalities], format="csr").T
        copies = -scipy.sparse.eye_array(len(order), terms.shape[1], format="csc")
        matrix = scipy.sparse.vstack([terms[1:], copies], format="csc")
        matrix.sum_duplicates()
        right = np.concatenate([sdp.objective[1:], np.zeros(len(order))])
        cost = terms[:1].toarray().ravel()
        return ConicForm(
            sdp, order, cost, matrix, right, int(scalar.sum()), sdp.block_sizes[~scalar].tolist()
        )

    def solution(self, claim: Claim, x: Floats, s: Floats, z: Floats, solver: str, message: str) -> Solution:
        """Read a solver's answer, where z is dual to s.

        x and s are two estimates of the Gram blocks. The one with the smaller residual is kept: most
        often x, moved to the nearest semidefinite blocks.
        """
        count, entries = self.sdp.moment_count, len(self.order)
        grams = np.empty((2, entries))
        grams[:, self.order] = x[:entries], s[count:]
        grams /= np.sqrt(self.sdp.weights)
        found = [
            solution_of(self.sdp, z[:count], gram, x[entries:], solver, message, claim) for gram in grams
        ]
        for _, indices in self.sdp.stacks():
            values, vectors = np.linalg.eigh(found[0].gram[indices])
            found[0].gram[indices] -= (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.mT
        return min(found, key=self._error)

    def _error(self, solution: Solution) -> float:
        residual = self.sdp.residual(solution.gram, solution.multipliers, solution.claim == Claim.INFEASIBLE)
        return np.inf if solution.claim == Claim.FAILED else float(np.abs(residual[1:]).sum())

    def without_solver(self, solver: str) -> Solution:
        """The answer when the matrix has no row or no column, which solvers refuse to take."""
        claim = (
            Claim.INFEASIBLE if self.cost.any() else Claim.UNBOUNDED if self.right.any() else Claim.OPTIMAL
        )
        return self.solution(claim, -self.cost, self.right, -self.right, solver, "there was nothing to solve")
