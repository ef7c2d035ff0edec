"""A relaxation as users have it, without the compiler's working records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxgen.compiler.relaxation import Compiled, Reduced, Size, Step


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """A semidefinite program whose optimum bounds a problem's, as `compile` returns it.

    Pass it to `solve`, or to `write` for another solver. It also holds the problem, and all that is
    needed to state a solution in the problem's terms.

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

    _compiled: Compiled

    @property
    def size(self) -> Size:
        """The counts before symmetry and presolve."""
        return self._compiled.size

    @property
    def reduced(self) -> Reduced | None:
        """The counts after symmetry, if one was looked for."""
        return self._compiled.reduced

    @property
    def steps(self) -> tuple[Step, ...]:
        """What each step of the compiler did."""
        return self._compiled.steps

    @property
    def seconds(self) -> dict[str, float]:
        """The time that compiling took."""
        return self._compiled.seconds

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
        return Relaxation(self._compiled.higher())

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

        letters, names = self._compiled.cliques.letters, self._compiled.model.alphabet.names
        members = sparse.csr_array(
            (np.ones(len(letters.items), int), letters.items, letters.starts), (len(letters), len(names))
        )
        graph = networkx.from_scipy_sparse_array(sparse.triu(members @ members.T, 1))
        for clique, (variables, order) in enumerate(
            zip(letters, self._compiled.cliques.orders.tolist(), strict=True)
        ):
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

        return to_cvxpy(self._compiled.sdp, 1 / self._compiled.reduction.objective_factor)

    def __repr__(self) -> str:
        size = self.size
        blocks = f"{size.blocks:,} blocks of up to {size.max_block:,} rows"
        return f"<Relaxation: {size.cliques:,} cliques, {blocks}, {size.moments:,} moments>"
