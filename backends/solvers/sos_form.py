"""The SOS side of an SDP as an SDP of its own, for solvers whose cost is set by their number of unknowns.

Its unknowns are the multipliers, and the Gram entries that remain when each moment's equation is solved for
one entry. They are few at order 1, where a cut of n nodes has n unknowns in place of n²/2 moments.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relaxgen.backends.solvers.elimination import Elimination
from relaxgen.sdp.cost import Shape
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.hermitian import coordinates
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Sparse

_OPPOSITE = {Claim.INFEASIBLE: Claim.UNBOUNDED, Claim.UNBOUNDED: Claim.INFEASIBLE}


@dataclass(frozen=True, eq=False)
class SosForm:
    """`sdp` has the Gram blocks of `stated` for its blocks, and minus its optimum."""

    stated: SDP
    sdp: SDP
    basis: Sparse
    """Of the blocks' `coordinates`."""
    solved: Elimination

    @staticmethod
    def of(stated: SDP) -> "SosForm":
        leading, basis = coordinates(stated, Shape.of(stated).hermitian)
        terms = sparse.vstack([basis @ stated.entries, stated.equalities], format="csr")
        solved = Elimination.of(terms, stated.objective, stated.block_sizes[stated.positions[0][leading]])
        unknowns = sparse.hstack([sparse.csr_array(solved.origin[:, None]), solved.expansion], format="csr")
        entries = sparse.diags_array(1 / stated.weights) @ basis.T @ unknowns[: len(leading)]
        equalities = sparse.hstack([-stated.objective[1:][solved.kept, None], solved.equations], format="csr")
        objective = unknowns.T @ solved.constants
        objective[0] -= stated.objective[0]
        return SosForm(stated, SDP(stated.block_sizes, entries.tocsr(), equalities, objective), basis, solved)

    def restore(self, solution: Solution) -> Solution:
        """A solution of `sdp`, or a ray, as one of the stated SDP."""
        claim, solved = _OPPOSITE.get(solution.claim, solution.claim), self.solved
        moments = solved.moments(self.basis @ solution.gram, -solution.multipliers, claim == Claim.UNBOUNDED)
        unknowns = solved.expansion @ solution.moments[1:] + solution.moments[0] * solved.origin
        gram, multipliers = np.split(unknowns, [self.basis.shape[0]])
        gram = self.basis.T @ gram / self.stated.weights
        return solution_of(self.stated, moments, gram, multipliers, solution.solver, solution.message, claim)
