"""A compiled problem: the SDP, and everything needed to read its solution in the problem's terms."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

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
class Relaxation:
    """A semidefinite program whose optimum bounds a problem's, as `compile` returns it.

    Pass it to `solve`, or to `write` for another solver. It also holds the problem, and all that is
    needed to state a solution in the problem's terms. Attributes not listed here are internal.

    Attributes
    ----------
    size : Size
        The counts `variables`, `constraints`, `cliques`, `max_clique`, `blocks`, `max_block`,
        `moments`, `equalities` and `nonzeros`, before symmetry and presolve.
    reduced : Reduced or None
        The `group_order`, and the `blocks`, `max_block` and `moments` after symmetry. None if no
        symmetry was looked for.
    steps : tuple of Step
        What each step of the compiler did: its `name`, and a count of some `unit` `before` and `after`.
    seconds : dict
        The time that compiling took, under the key "compile".

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x", 2)
    >>> problem = rg.Problem(minimize=x[0] * x[1], subject_to=[x @ x <= 1])
    >>> relaxation = rg.compile(problem, order=2, cs="none", ts="none")
    >>> relaxation.size.max_block, relaxation.size.moments
    (6, 14)
    """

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
    _higher: Callable[[], "Relaxation"]
    seconds: dict[str, float] = field(default_factory=dict)
    lossy: bool = False
    """Whether sparsity may have weakened the bound below that of the dense relaxation. Internal."""
    reduced: Reduced | None = None
    symmetry: "Symmetry | None" = None
    """If it is given, the SDP's blocks are pieces of those whose nodes the layout lists. Internal."""

    def higher(self) -> "Relaxation":
        """Compile the next sparse order, reusing the cliques, bases and support found so far.

        Returns
        -------
        Relaxation
            One whose bound is at least as tight (section 2.2 of the TSSOS paper).

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 3)
        >>> first = rg.compile(rg.Problem(minimize=sum(x**4) + x[0] * x[1] * x[2] + x[0]), ts="md")
        >>> first.higher().size.moments >= first.size.moments
        True
        """
        options = self.options.updated(sparse_order=self.options.sparse_order + 1)
        return replace(self._higher(), options=options)

    def clique_graph(self) -> Any:
        """Give the cliques as a graph.

        Returns
        -------
        networkx.Graph
            Each node is a clique, with its `variables` and `order`. An edge joins two cliques that
            overlap, and its `weight` is the number of variables that they share.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x", 3, "spin")
        >>> graph = rg.compile(rg.Problem(minimize=x[0] * x[1] + x[1] * x[2]), cs="mf").clique_graph()
        >>> sorted(names for _, names in graph.nodes(data="variables"))
        [('x1', 'x2'), ('x2', 'x3')]
        """
        import networkx
        from scipy import sparse

        letters, names = self.cliques.letters, self.model.alphabet.names
        members = sparse.csr_array(
            (np.ones(len(letters.items), int), letters.items, letters.starts), (len(letters), len(names))
        )
        graph = networkx.from_scipy_sparse_array(sparse.triu(members @ members.T, 1))
        for clique, (variables, order) in enumerate(zip(letters, self.cliques.orders.tolist(), strict=True)):
            graph.nodes[clique].update(variables=tuple(names[letter] for letter in variables), order=order)
        return graph

    def to_cvxpy(self) -> Any:
        """State the moment side for CVXPY, which opens it to every solver that CVXPY has.

        Returns
        -------
        cvxpy.Problem
            Its value is the bound in the problem's units, unchecked. It needs the extra `cvxpy`.

        Examples
        --------
        >>> import relaxgen as rg
        >>> x = rg.variables("x")
        >>> value = rg.compile(rg.Problem(minimize=x**2 - 2 * x)).to_cvxpy().solve(solver="CLARABEL")
        >>> print(f"{value:.4f}")
        -1.0000
        """
        from relaxgen.sdp.cvxpy_bridge import to_cvxpy

        return to_cvxpy(self.sdp, 1 / self.reduction.objective_factor)

    @cached_property
    def implied_cones(self) -> Cones | None:
        """The second-order cones that the SDP implies, which solvers meet more accurately. Internal."""
        return None if self.symmetry else find_cones(self.model, self.reduction, self.layout, self.sdp)

    def target(self, destination: Destination) -> Target:
        """The SDP as a solver or a file should get it, and the way back. Internal."""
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
        padded = mono.stack([np.zeros((1, 1), np.int32), monomials])
        reduced, factors = self.algebra.multiply(padded, one, one, index)
        distinct, numbers = mono.distinct(np.concatenate([padded[:1], reduced]))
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

    @cached_property
    def unreduced(self) -> "Relaxation":
        """The same relaxation with whole blocks, each with a basis of monomials. Internal."""
        if self.symmetry is None:
            return self
        return replace(self, sdp=self._expansion.sdp, layout=self._expansion.layout, symmetry=None)

    def expand(self, solution: Solution) -> Solution:
        """A solution of this SDP as one of `unreduced`'s. Internal."""
        return solution if self.symmetry is None else self._expansion.restore(solution)

    @cached_property
    def _expansion(self) -> "Expansion":
        from relaxgen.compiler.symmetry.expansion import Expansion

        assert self.symmetry is not None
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

    def __repr__(self) -> str:
        size = self.size
        blocks = f"{size.blocks:,} blocks of up to {size.max_block:,} rows"
        return f"<Relaxation: {size.cliques:,} cliques, {blocks}, {size.moments:,} moments>"
