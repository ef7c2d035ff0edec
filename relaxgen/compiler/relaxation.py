"""A compiled problem: the SDP, and everything needed to read its solution in the problem's terms."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.implied_cones import find_cones
from relaxgen.compiler.layout import Layout
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.cliques import Cliques
from relaxgen.options import Options
from relaxgen.sdp.program import SDP, Solution
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.steps import transform
from relaxgen.sdp.transforms.target import Destination, Target
from relaxgen.support.arrays import Floats

if TYPE_CHECKING:
    from relaxgen.compiler.partial_block import WholeBlocks
    from relaxgen.compiler.symmetry.expansion import Expansion
    from relaxgen.compiler.symmetry.reduced import Symmetry


@dataclass(frozen=True)
class Size:
    """The size of a relaxation before presolve."""

    variables: int
    constraints: int
    """A two-sided bound on a variable counts as one."""
    cliques: int
    max_clique: int
    blocks: int
    max_block: int
    moments: int
    """Without the constant."""
    equalities: int
    nonzeros: int


@dataclass(frozen=True)
class Reduced:
    """The size of a relaxation after symmetry, and before presolve."""

    group_order: int
    """Of the group that was used, without any continuous symmetries of phase."""
    blocks: int
    max_block: int
    """A Hermitian block counts with twice its rows."""
    moments: int
    """Without the constant."""

    @staticmethod
    def of(group_order: int, sdp: SDP) -> "Reduced":
        return Reduced(
            group_order, len(sdp.block_sizes), int(sdp.block_sizes.max(initial=0)), sdp.moment_count
        )


@dataclass(frozen=True)
class Step:
    """What one step of compiling did to a count."""

    name: str
    unit: str
    before: int
    after: int


@dataclass(frozen=True, eq=False, repr=False)
class Compiled:
    """What the compiler makes of a model. Users get it wrapped, as in `public.py`."""

    model: Model
    """The problem as it was stated."""
    options: Options
    reduction: Reduction
    algebra: Algebra
    cliques: Cliques
    layout: Layout
    sdp: SDP
    size: Size
    steps: tuple[Step, ...]
    _higher: Callable[[], "Compiled"]
    seconds: dict[str, float] = field(default_factory=dict)
    lossy: bool = False
    """Whether sparsity may have weakened the bound below that of the dense relaxation."""
    reduced: Reduced | None = None
    symmetry: "Symmetry | None" = None
    """If it is given, the SDP's blocks are pieces of those whose nodes the layout lists."""

    def higher(self) -> "Compiled":
        """The relaxation of the next sparse order."""
        options = self.options.updated(sparse_order=self.options.sparse_order + 1)
        return replace(self._higher(), options=options)

    @cached_property
    def implied_cones(self) -> Cones | None:
        """The second-order cones that the SDP implies, which solvers meet more accurately."""
        if self.symmetry or self.sdp.pattern is not None:
            return None
        return find_cones(self.model, self.reduction, self.layout, self.sdp)

    def target(self, destination: Destination) -> Target:
        """The SDP as a solver or a file should get it, and the way back."""
        return transform(self.sdp, replace(destination, cones=self.implied_cones))

    @cached_property
    def moment_bounds(self) -> Floats:
        """(1 + moments,) the largest absolute value of each moment at a feasible point; may be infinite."""
        if Measures(self.model).have_unknown_mass:
            return np.append(1.0, np.full(self.sdp.moment_count, np.inf))
        magnitudes = self.reduction.ranges.magnitudes
        if self.symmetry:
            magnitudes = self.symmetry.magnitudes(magnitudes)
        with np.errstate(invalid="ignore", over="ignore"):
            bounds = magnitudes[self.layout.moment_monomials].prod(axis=1)
        return np.where(np.isnan(bounds), np.inf, bounds)

    def expectations(self, moments: Floats, monomials: Monomials) -> Floats:
        """L(m) for any monomials m in the scaled variables, given the SDP's (1 + moments,) values.

        The result is complex if moments are. It is NaN where it depends on a moment that the SDP
        does not hold, or that is NaN itself.
        """
        one, index = np.zeros(len(monomials), np.int32), np.arange(1, len(monomials) + 1, dtype=np.int32)
        reduced, factors = self.algebra.multiply(mono.after_one(monomials), one, one, index)
        distinct, numbers = mono.distinct(mono.after_one(reduced))
        needed = self.algebra.moments(distinct)
        if self.symmetry:
            values = self.symmetry.moments.expectations(moments, needed.monomials)
            values = np.where(needed.imaginary, values.imag, values.real)
        else:
            table, places = self._moment_table
            found = table.find(needed.monomials)
            values = np.append(moments, np.nan)[
                np.where(found < 0, -1, places[found, needed.imaginary.astype(int)])
            ]
        values = (values if needed.matrix is None else needed.matrix @ values)[numbers[1:]]
        return values if factors is None else np.where(factors == 0, 0, factors * values)

    def letter_factor(self, solution: Solution) -> Floats | None:
        """(letters, rank) an R such that R·Rᵀ is the first-order moment matrix, if the solution has one."""
        if solution.completion is None:
            return None
        factor = np.zeros((len(self.reduction.model.alphabet), solution.completion.shape[1]))
        factor[self.layout.basis[self.layout.block_monomials[0], -1]] = solution.completion
        return factor

    @cached_property
    def unreduced(self) -> "Compiled":
        """The same relaxation with whole blocks, each with a basis of monomials."""
        if self._expansion is None:
            return self
        return replace(self, sdp=self._expansion.sdp, layout=self._expansion.layout, symmetry=None)

    def expand(self, solution: Solution) -> Solution:
        """A solution of this SDP as one of `unreduced`'s."""
        return solution if self._expansion is None else self._expansion.restore(solution)

    @cached_property
    def _expansion(self) -> "Expansion | WholeBlocks | None":
        if self.sdp.pattern is not None:
            from relaxgen.compiler.partial_block import WholeBlocks

            return WholeBlocks(self.sdp, self.layout)
        if self.symmetry is None:
            return None
        from relaxgen.compiler.symmetry.expansion import Expansion

        return Expansion(self.symmetry, self.sdp, self.layout)

    @cached_property
    def _moment_table(self) -> tuple[Table, Floats]:
        """The moments' monomials, and (monomials, 2) the place of each one's two parts, or -1."""
        monomials = self.layout.moment_monomials
        table = Table(monomials.shape[1], len(self.model.alphabet))
        numbers = table.add(monomials)
        places = np.full((len(table), 2), -1)
        places[numbers, self.layout.moment_imaginary.astype(int)] = np.arange(len(numbers))
        return table, places
