"""A relaxation up to its blocks: all that is settled before its SDP is assembled."""

from dataclasses import dataclass, replace

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.relaxation import Step
from relaxgen.compiler.sparsity.cliques import Cliques
from relaxgen.compiler.sparsity.matrices import Matrices
from relaxgen.compiler.sparsity.term_sparsity import Pattern, find_pattern
from relaxgen.options import Options
from relaxgen.support.arrays import Bools, Ragged, max_by
from relaxgen.support.progress import stage


@dataclass(frozen=True, eq=False)
class Plan:
    """Both the SDP and the next sparse order follow from it."""

    model: Model
    """The problem as it was stated."""
    options: Options
    reduction: Reduction
    cliques: Cliques
    matrices: Matrices
    pattern: Pattern
    steps: tuple[Step, ...]
    with_equalities: Model
    """The reduced model before the algebra took over equalities, which hides its symmetries."""
    ts: str = "none"
    """The term sparsity behind the pattern. Unlike the option, it is never "auto"."""
    is_chordal: bool = False
    """Whether the cliques are known to be those of a chordal graph that holds every term."""
    is_partial: bool = False
    """Whether its one moment matrix gets only the entries that are needed: see `needed_entries`."""

    @property
    def algebra(self) -> Algebra:
        return self.matrices.products.algebra

    def split(self, ts: str) -> "Plan":
        """The plan with the blocks that this kind of term sparsity gives the same matrices."""
        with stage("finding blocks"):
            moment_only = self.options.support == "moment"
            pattern = find_pattern(self.matrices, ts, self.cliques.sparse_orders, moment_only)
        return replace(self, pattern=pattern, ts=ts)

    @property
    def has_moment_one(self) -> bool:
        """Whether each clique also gets a whole first-order moment matrix (section 3.4 of the paper)."""
        if self.options.moment_one is None:
            return self.options.cs != "none" and self.pattern.support is not None
        return self.ts != "none" and self.options.moment_one

    @property
    def blocks(self) -> Ragged:
        """The pattern's blocks, and any first-order moment matrices."""
        if not self.has_moment_one:
            return self.pattern.blocks
        return Ragged.concatenate([self.pattern.blocks, self.matrices.first_order_blocks()])

    @property
    def has_lossless_cliques(self) -> bool:
        """Whether one clique for each measure is known to give the same bound.

        Measures on disjoint cliques can be multiplied. At order 1, the moment matrices of a chordal
        graph's cliques have a positive semidefinite completion (Grone, Johnson, Sá and Wolkowicz).
        """
        if not self.matrices.all_localised:
            return False
        if len(self.cliques) > 1 and self.algebra.anticommuting.any():
            # Terms with an odd number of fermion operators anticommute, even in disjoint cliques.
            counts = self.algebra.anticommuting[self.reduction.model.polynomials.monomials].sum(axis=1)
            if (counts % 2).any():
                return False
        if np.bincount(self.cliques.letters.items).max(initial=0) <= 1:
            return True
        return (
            self.is_chordal and self.algebra.commutative and bool(self.matrices.degrees.max(initial=0) <= 1)
        )

    def is_lossy(self, rows: Bools) -> bool:
        """Whether, with these equality rows, the bound may be weaker than the dense one of its order."""
        if self.options.basis == "connected" or not self.has_lossless_cliques:
            return True
        if self.pattern.support is None:
            return False
        whole, blocks = self.matrices.whole, self.blocks
        largest = max_by(self.matrices.of_node[blocks.items[blocks.starts[:-1]]], blocks.lengths, len(whole))
        return not (rows.all() and np.array_equal(largest, whole.lengths))
