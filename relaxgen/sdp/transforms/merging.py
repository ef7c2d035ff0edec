"""Joining blocks that share most of their rows, where one larger block is cheaper to solve than the two.

Two blocks that agree on a principal submatrix are both semidefinite exactly when the matrix that holds
both can be completed to a semidefinite one (Grone, Johnson, Sá and Wolkowicz, 1984). The entries that neither
block has become new moments, which stand nowhere else. So the optimum stays, unlike with the compiler's
`--merge`, which fills those entries with the moments that belong there.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relaxgen.sdp.cost import clarabel_block_seconds, clarabel_overlap_seconds
from relaxgen.sdp.program import SDP, Claim, Solution, triangle_index, triangle_indices
from relaxgen.support.arrays import Floats, Ints, Sparse, components, offsets, owners_of

_LEAST_SECONDS, _LEAST_SHARE = 0.1, 0.15
"""Blocks are left as they are unless joining them should save this much, and this share of the solve."""
_HUB = 64
"""A row in more blocks than this, such as that of the constant, does not make them neighbours."""
_SHIFT = 1e-14
"""Of a Gram block's largest eigenvalue: enough to let it be factored in spite of rounding error."""


@dataclass(frozen=True, eq=False)
class _Union:
    """Blocks that became one. Each meets those before it only in rows of a single one of them."""

    blocks: list[int]
    rows: list[Ints]
    """For each block, where its rows stand in the union. Its new rows follow those of the earlier blocks."""

    @property
    def size(self) -> int:
        return 1 + max(int(rows.max()) for rows in self.rows)


@dataclass(frozen=True, eq=False)
class Merging:
    """Splits each joined Gram block into semidefinite blocks that sum to it."""

    block_starts: Ints
    """Of the SDP before."""
    moment_count: int
    """Before."""
    sources: Ints
    """(entries after,) the entry that each was, or −1 for a new moment. The unions are the last blocks."""
    unions: list[_Union]

    def restore(self, solution: Solution) -> Solution:
        known = np.where(self.sources >= 0, solution.gram, 0)
        start = len(known) - sum(union.size * (union.size + 1) // 2 for union in self.unions)
        gram = np.zeros(self.block_starts[-1])
        gram[self.sources[:start]] = known[:start]
        if solution.claim in (Claim.OPTIMAL, Claim.INFEASIBLE):
            for union in self.unions:
                indices = triangle_indices(union.size)
                for block, part in zip(union.blocks, _split(known[start + indices], union), strict=True):
                    gram[self.block_starts[block] + indices[: len(part), : len(part)]] = part
                start += indices[-1, -1] + 1
        return replace(solution, moments=solution.moments[: 1 + self.moment_count], gram=gram)


def _split(matrix: Floats, union: _Union) -> list[Floats]:
    """A Cholesky factor from the last row backwards has no fill, so each of its columns lies in one block."""
    values = np.linalg.eigvalsh(matrix)
    shift = 2 * max(-values[0], 0) + _SHIFT * len(matrix) * max(values[-1], 0) + np.finfo(float).tiny
    factor = np.linalg.cholesky((matrix + shift * np.eye(len(matrix)))[::-1, ::-1])[::-1, ::-1]
    parts, first = [], 0
    for rows in union.rows:
        is_new = rows >= first
        columns = factor[np.ix_(rows, rows[is_new])]
        parts.append(columns @ columns.T - np.diag(shift * is_new))
        first += int(is_new.sum())
    return parts


def merge_overlapping(sdp: SDP) -> tuple[SDP, Merging] | None:
    """An SDP with the same optimum and fewer blocks, or None if that would save little."""
    seconds = float(clarabel_block_seconds(sdp.block_sizes).sum())
    if seconds < _LEAST_SECONDS or len(sdp.block_sizes) < 2:
        return None
    # Entries are compared by their values at a random point.
    values = sdp.entries @ np.random.default_rng(0).uniform(1, 2, len(sdp.objective))
    links, saved = _Links(sdp, values, _row_names(sdp, values)).chosen()
    if saved < max(_LEAST_SECONDS, _LEAST_SHARE * seconds):
        return None
    return _joined(sdp, _unions(sdp.block_sizes, links))


def _row_names(sdp: SDP, values: Floats) -> Ints:
    """(rows of all blocks,) equal for rows that may be the same.

    A row is known by its diagonal entry. Where that is 1 throughout, as for spins, two rows are taken for the
    same if they hold the same entry on the same side of the diagonal.
    """
    block, row, column = sdp.positions
    is_diagonal = row == column
    varies = np.zeros(len(sdp.block_sizes), bool)
    varies[block[is_diagonal & (values != values[sdp.block_starts[block]])]] = True
    telling = np.flatnonzero(is_diagonal == varies[block])
    distinct, kinds = np.unique(values[telling], return_inverse=True)
    starts = offsets(sdp.block_sizes)
    first, count = starts[block[telling]], int(starts[-1])
    rows = np.append(first + row[telling], first + column[telling])
    sides = count + np.append(2 * kinds, 2 * kinds + ~is_diagonal[telling])
    return components(rows, sides, count + 2 * len(distinct))[:count]


_Link = tuple[int, int, Ints, Ints]
"""Two blocks, and the rows of each on which they agree."""


@dataclass(frozen=True, eq=False)
class _Links:
    """Finds the pairs of blocks to join."""

    sdp: SDP
    values: Floats
    """(entries,)"""
    names: Ints
    """(rows of all blocks,) equal for rows that may be the same."""

    def chosen(self) -> tuple[list[_Link], float]:
        """The edges of a clique tree that are worth joining, best first, and the seconds that this saves."""
        first, second, shared = self._tree()
        sizes, leaders = self.sdp.block_sizes.copy(), list(range(len(self.sdp.block_sizes)))
        gains = _gain(sizes[first], sizes[second], shared)
        queue = [(-float(gains[edge]), int(edge)) for edge in np.flatnonzero(gains > 0)]
        heapq.heapify(queue)

        def leader(block: int) -> int:
            while leaders[block] != block:
                block = leaders[block]
            return block

        links, saved, starts = [], 0.0, offsets(sizes)
        while queue:
            edge = heapq.heappop(queue)[1]
            one, other = leader(first[edge]), leader(second[edge])
            gain = float(_gain(sizes[one], sizes[other], shared[edge]))  # It falls as the blocks grow.
            if gain > 0 and queue and gain < -queue[0][0]:
                heapq.heappush(queue, (-gain, edge))
            elif gain > 0 and (link := self._link(int(first[edge]), int(second[edge]), starts)):
                links.append(link)
                leaders[other], saved = one, saved + gain
                sizes[one] += sizes[other] - shared[edge]
        return links, saved

    def _tree(self) -> tuple[Ints, Ints, Ints]:
        """The pairs of blocks in a spanning forest with the largest overlaps, and those overlaps."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        sizes = self.sdp.block_sizes
        holds = sparse.csr_array((np.ones(len(self.names)), (owners_of(sizes), self.names)))
        # A block stays as it is if its rows cannot be told apart.
        usable = (np.diff(holds.indptr) == sizes) & (sizes > 1)
        holds = sparse.diags_array(usable.astype(float)) @ holds
        rare: Sparse = holds[:, holds.sum(axis=0) <= _HUB]
        graph = -sparse.triu(rare @ rare.T, 1, format="csr")
        graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
        tree = minimum_spanning_tree(graph).tocoo()
        return tree.row, tree.col, holds[tree.row].multiply(holds[tree.col]).sum(axis=1).astype(np.int64)

    def _link(self, one: int, other: int, starts: Ints) -> _Link | None:
        """None if the blocks differ somewhere among the rows that they seem to share."""
        names = [self.names[starts[block] : starts[block + 1]] for block in (one, other)]
        _, mine, theirs = np.intersect1d(names[0], names[1], assume_unique=True, return_indices=True)
        left, right = (
            self.values[self.sdp.block_starts[block] + triangle_index(rows[:, None], rows)]
            for block, rows in ((one, mine), (other, theirs))
        )
        return (one, other, mine, theirs) if np.array_equal(left, right) else None


def _gain(one: Ints, other: Ints, shared: Ints) -> Floats:
    """The seconds saved by joining blocks of these sizes."""
    apart = clarabel_block_seconds(one) + clarabel_block_seconds(other) + clarabel_overlap_seconds(shared)
    gain: Floats = apart - clarabel_block_seconds(one + other - shared)
    return gain


def _unions(sizes: Ints, links: list[_Link]) -> list[_Union]:
    """The trees that the links form, each walked from one of its blocks."""
    neighbours: dict[int, list[tuple[int, Ints, Ints]]] = {}
    for one, other, mine, theirs in links:
        neighbours.setdefault(one, []).append((other, mine, theirs))
        neighbours.setdefault(other, []).append((one, theirs, mine))
    unions = []
    for root in sorted(neighbours):
        if root not in neighbours:
            continue
        union, size = _Union([root], [np.arange(sizes[root])]), sizes[root]
        for block, rows in zip(union.blocks, union.rows, strict=True):  # Both grow on the way.
            for other, mine, theirs in neighbours.pop(block):
                if other in neighbours:
                    placed = np.full(sizes[other], -1)
                    placed[theirs] = rows[mine]
                    new = len(placed) - len(theirs)
                    placed[placed < 0], size = size + np.arange(new), size + new
                    union.blocks.append(other)
                    union.rows.append(placed)
        unions.append(union)
    return unions


def _joined(sdp: SDP, unions: list[_Union]) -> tuple[SDP, Merging]:
    alone = np.ones(len(sdp.block_sizes), bool)
    parts = []
    for union in unions:
        alone[union.blocks] = False
        part = np.full(union.size * (union.size + 1) // 2, -1)
        for block, rows in zip(union.blocks, union.rows, strict=True):
            part[triangle_index(rows[:, None], rows)] = sdp.block_starts[block] + triangle_indices(len(rows))
        parts.append(part)
    sources = np.concatenate([np.flatnonzero(alone[sdp.positions[0]]), *parts])
    new = int((sources < 0).sum())
    picked = sources.copy()
    picked[sources < 0] = sdp.entries.shape[0] + np.arange(new)
    merged = SDP(
        np.append(sdp.block_sizes[alone], [union.size for union in unions]),
        sparse.block_diag([sdp.entries, sparse.eye_array(new)], format="csr")[picked],
        sparse.hstack([sdp.equalities, sparse.csr_array((sdp.equalities.shape[0], new))], format="csr"),
        np.append(sdp.objective, np.zeros(new)),
    )
    return merged, Merging(sdp.block_starts, sdp.moment_count, sources, unions)
