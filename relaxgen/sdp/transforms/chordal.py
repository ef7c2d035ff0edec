"""Replacing a partial block by whole ones, for the solvers and files that take no other.

On a chordal graph, a partial matrix has a semidefinite completion exactly when each clique's block is
semidefinite (Grone, Johnson, Sá and Wolkowicz, 1984). So the pattern is extended to such a graph, and each
added entry becomes a new moment that stands nowhere else. The optimum stays.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relaxgen.sdp.program import SDP, Solution, triangle_index, triangle_indices, triangle_positions
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, Sparse, sum_by
from relaxgen.support.limits import check_limit


@dataclass(frozen=True, eq=False)
class Chordal:
    """The cliques are the first blocks of the new SDP. Each meets the later ones within a single one."""

    starts: Ints
    rows: Ints
    """The rows of the partial block in each clique, as the two arrays of a `Ragged`."""
    sources: Ints
    """(entries of the cliques,) which entry of the extended pattern each is."""
    forms: Sparse
    """(extended pattern, 1 + moments after) its entries: first the given ones, and then the new moments."""
    added: Ints
    """(2, new moments) the row and the column of each."""

    def restore(self, solution: Solution) -> Solution:
        count, new = len(self.sources), self.added.shape[1]
        summed = sum_by(self.sources, solution.gram[:count], self.forms.shape[0])
        return replace(
            solution,
            moments=solution.moments[: len(solution.moments) - new],
            gram=np.append(summed[: len(summed) - new], solution.gram[count:]),
            completion=self._completion(self.forms @ np.nan_to_num(solution.moments)),
        )

    def expand(self, solution: Solution) -> Solution:
        """A solution of the SDP before as one of the new SDP. Each clique takes the part of the Gram
        block that Cholesky's method would eliminate with its own rows."""
        given, factor = self.forms.shape[0] - self.added.shape[1], solution.completion
        left, parts = np.append(solution.gram[:given], np.zeros(self.added.shape[1])), []
        for _, sources, is_own in reversed(list(self._from_the_root())):
            columns = left[sources[:, is_own]]
            values, vectors = np.linalg.eigh(columns[is_own])
            columns = columns @ vectors[:, values > 0] / np.sqrt(values[values > 0])
            left[sources] -= (block := columns @ columns.T)
            parts.append(block[np.tril_indices(len(block))])
        moments = np.full(self.added.shape[1], np.nan if factor is None else 0.0)
        for column in () if factor is None else factor.T:
            moments += column[self.added[0]] * column[self.added[1]]
        gram = np.concatenate([*parts, solution.gram[given:]])
        return replace(solution, moments=np.append(solution.moments, moments), gram=gram, completion=None)

    def _completion(self, entries: Floats) -> Floats:
        """Each clique's factor is turned to fit the rows that are placed already."""
        whole = np.zeros((int(self.rows.max()) + 1, int(np.diff(self.starts).max())))
        for rows, sources, is_own in self._from_the_root():
            values, vectors = np.linalg.eigh(entries[sources])
            factor = vectors * np.sqrt(values.clip(min=0))
            left, _, right = np.linalg.svd(factor[~is_own].T @ whole[rows[~is_own]], full_matrices=False)
            whole[rows[is_own]] = factor[is_own] @ left @ right
        return whole

    def _from_the_root(self) -> Iterator[tuple[Ints, Ints, Bools]]:
        """For each clique from the last: its rows, its square of `sources`, and the rows of no later one."""
        is_new, end = np.ones(int(self.rows.max()) + 1, bool), len(self.sources)
        for rows in reversed(list(Ragged(self.starts, self.rows))):
            end -= len(rows) * (len(rows) + 1) // 2
            yield rows, self.sources[end + triangle_indices(len(rows))], is_new[rows]
            is_new[rows] = False


def with_cliques(sdp: SDP) -> tuple[SDP, Chordal]:
    """An SDP of whole blocks with the same optimum as one with a partial block."""
    assert sdp.pattern is not None
    cliques, count = _cliques(sdp.partial_block(np.ones(sdp.block_starts[1]))), sdp.pattern.shape[1]
    entry_count = (cliques.lengths**2.0).sum() / 2
    check_limit("entries", entry_count, "whole blocks would have {} entries", "use --solver lowrank")
    block, row, column = triangle_positions(cliques.lengths)
    pairs = np.hstack([sdp.pattern, cliques.items[cliques.starts[block] + np.stack([row, column])]])
    _, first, numbers = np.unique(triangle_index(*pairs), return_index=True, return_inverse=True)
    order = np.argsort(first)  # The given entries come first.
    sources, added = np.argsort(order)[numbers[count:]], pairs[:, first[order][count:]]

    def widened(rows: Sparse) -> Sparse:
        return sparse.hstack([rows, sparse.csr_array((rows.shape[0], added.shape[1]))], "csr")

    forms = sparse.block_diag([sdp.entries[:count], sparse.eye_array(added.shape[1])], "csr")
    whole = SDP(
        np.append(cliques.lengths, sdp.block_sizes[1:]),
        sparse.vstack([forms[sources], widened(sdp.entries[count:])], "csr"),
        widened(sdp.equalities),
        np.append(sdp.objective, np.zeros(added.shape[1])),
    )
    return whole, Chordal(cliques.starts, cliques.items, sources, forms, added)


def _cliques(graph: Sparse) -> Ragged:
    """Of a chordal extension by minimum degree, from the leaves. Two are joined if that saves entries."""
    from scipy.sparse.linalg import spilu

    # Only the ordering is wanted of this factorisation, so it may drop all that it can.
    dominant = (graph + sparse.diags_array(2.0 * np.diff(graph.indptr))).tocsc()
    ordering = spilu(dominant, 1, 1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    order = np.argsort(ordering.perm_c)
    later = sparse.triu(graph[order][:, order], format="csr")
    children: list[list[tuple[set[int], set[int]]]] = [[] for _ in order]
    finished = []
    for row, neighbours in enumerate(Ragged(later.indptr, later.indices)):
        front, own = set(neighbours.tolist()).union(*(rest for rest, _ in children[row])), {row}
        for rest, theirs in sorted(children[row], key=lambda child: -len(child[0])):
            size = len(front) + len(own) - 1
            if (size + len(theirs)) ** 2 <= size**2 + (len(rest) + len(theirs)) ** 2 - len(rest) ** 2 / 2:
                own |= theirs
            else:
                finished.append(rest | theirs)
        children[row].clear()
        front.remove(row)
        if front:
            children[min(front)].append((front, own))
        else:
            finished.append(own)
    return Ragged.of(np.sort(order[list(clique)]) for clique in finished)
