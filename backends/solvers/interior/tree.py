"""The elimination tree: joining small fronts, sharing subtrees among threads, and laying out their memory."""

import heapq
from dataclasses import dataclass

import numpy as np

from relaxgen.backends.solvers.interior.fronts import Fronts
from relaxgen.sdp.fill import order_moments
from relaxgen.support.arrays import Floats, Ints, Ragged, offsets

_FRONT_OPERATIONS = 2e4
"""What a front costs beside its arithmetic, in operations of BLAS."""
_ENTRY_OPERATIONS = 30
"""What it costs to clear an entry of a front and add it to another, or to solve with it a few times."""
_BALANCE = 1.15
"""Subtrees are split until none has more than so many times one thread's share of their work."""


@dataclass(frozen=True, eq=False)
class Tree:
    """The fronts of a sum of dense elements."""

    ranks: Ints
    """(moments,) when each is eliminated."""
    parents: Ints
    """(fronts,) or −1 for a root. The fronts of a subtree are consecutive, and its root is the last."""
    pivots: Ints
    """(fronts,) how many moments each eliminates."""
    borders: Ragged
    """The ranks of the later moments in each front, ascending."""

    @staticmethod
    def of(elements: Ragged, count: int) -> "Tree":
        """For `count` moments, given the ascending moments of each element."""
        steps, borders = order_moments(elements, count)
        parents = np.full(len(borders), -1)
        has_parent = borders.lengths > 0
        parents[has_parent] = np.minimum.reduceat(steps[borders.items], borders.starts[:-1][has_parent])
        homes = _joined(parents, np.bincount(steps, minlength=len(borders)), borders.lengths)
        parents[has_parent] = homes[parents[has_parent]]
        kept = np.flatnonzero(homes == np.arange(len(homes)))
        numbers = np.full(len(homes) + 1, -1)  # The last stands for the parent of a root.
        numbers[kept] = np.arange(len(kept))
        fronts, parents, borders = _centred(numbers[homes[steps]], numbers[parents[kept]], borders.take(kept))

        order = _postorder(parents)
        numbers[order] = np.arange(len(order))
        fronts, ranks, borders = numbers[fronts], np.empty(count, np.int64), borders.take(order)
        ranks[np.argsort(fronts, kind="stable")] = np.arange(count)
        borders = Ragged.sets(borders.owners, ranks[borders.items], len(order))
        return Tree(ranks, numbers[parents[order]], np.bincount(fronts, minlength=len(order)), borders)

    @property
    def operations(self) -> Floats:
        """(fronts,) of factoring each."""
        return _operations(self.pivots, self.borders.lengths)

    def front_of(self, ranks: Ints) -> Ints:
        """The front that eliminates each of these moments."""
        return np.searchsorted(np.cumsum(self.pivots), ranks, "right")

    def places(self, fronts: Ints, ranks: Ints) -> Ints:
        """The row of each moment in a front that holds it."""
        places, count = ranks - offsets(self.pivots)[fronts], len(self.ranks)
        later = places >= self.pivots[fronts]
        fronts, keys = fronts[later], self.borders.owners * count + self.borders.items
        found = np.searchsorted(keys, fronts * count + ranks[later])
        places[later] = self.pivots[fronts] + found - self.borders.starts[fronts]
        return places.astype(np.int32)

    def shares(self, work: Floats, threads: int) -> list[Ints]:
        """Given each front's work: for each thread the fronts of its subtrees, and last those above."""
        totals, sizes, children = work.tolist(), [1] * len(work), self._children()
        for front, parent in enumerate(self.parents.tolist()):
            if parent >= 0:
                totals[parent] += totals[front]
                sizes[parent] += sizes[front]
        roots = sorted((-totals[root], root) for root in np.flatnonzero(self.parents < 0).tolist())
        below = float(work.sum())
        while roots and (threads == 1 or -roots[0][0] > _BALANCE * below / threads):
            root = heapq.heappop(roots)[1]
            below -= work[root]
            for child in children[root].tolist() if threads > 1 else ():
                heapq.heappush(roots, (-totals[child], child))
        owners, loads = np.full(len(work), threads), [0.0] * threads
        for _, root in sorted(roots):
            thread = loads.index(min(loads))
            owners[root + 1 - sizes[root] : root + 1] = thread
            loads[thread] += totals[root]
        return list(Ragged.grouped(owners, np.arange(len(work)), threads + 1))

    def laid_out(self, shares: list[Ints], element_fronts: Ints) -> tuple[Fronts, int]:
        """The fronts as the kernels take them, and the length of the store.

        The updates of a share lie on two stacks, for even and odd depths. Then a front's children are on top
        of one stack while it is formed on the other, and nothing is moved.
        """
        border, parents = self.borders.lengths, self.parents.tolist()
        factor_at = offsets(self.pivots * (self.pivots + border))
        sides, areas = [0] * len(parents), (border**2).tolist()
        for front in reversed(range(len(parents))):
            sides[front] = 1 - sides[parents[front]]
        update_at, length = np.zeros(len(parents), np.int64), int(factor_at[-1])
        for share in shares:
            tops, peaks, freed = [0, 0], [0, 0], dict.fromkeys(share.tolist(), 0)
            for front in share.tolist():
                side = sides[front]
                update_at[front] = tops[side]
                tops[side] += areas[front]
                tops[1 - side] -= freed[front]
                peaks[side] = max(peaks[side], tops[side])
                if parents[front] in freed:
                    freed[parents[front]] += areas[front]
            update_at[share] += length + peaks[0] * np.array([sides[front] for front in freed], np.int64)
            length += sum(peaks)
        children = self._children()
        return Fronts(
            offsets(self.pivots),
            self.borders.starts,
            self.borders.items,
            self.places(self.parents[self.borders.owners], self.borders.items),
            children.starts,
            children.items,
            offsets(np.bincount(element_fronts, minlength=len(parents))),
            factor_at[:-1],
            update_at,
        ), length

    def _children(self) -> Ragged:
        below = np.flatnonzero(self.parents >= 0)
        return Ragged.grouped(self.parents[below], below, len(self.parents))


def _joined(parents: Ints, own: Ints, borders: Ints) -> Ints:
    """The step whose front each step joins. A child joins its parent if its update costs more than zeros."""
    homes, pivots, border = list(range(len(parents))), own.tolist(), borders.tolist()
    for step, parent in enumerate(parents.tolist()):
        if parent < 0:
            continue
        count, apart = pivots[step], border[step]
        together = pivots[parent] + border[parent]
        zeros = count * (together - apart)
        added = zeros * (count + together + apart + 4 * _ENTRY_OPERATIONS)
        if added < _FRONT_OPERATIONS + _ENTRY_OPERATIONS * apart**2:
            homes[step] = parent
            pivots[parent] += count
    for step in reversed(range(len(homes))):
        homes[step] = homes[homes[step]]
    return np.array(homes, np.int64)


def _centred(fronts: Ints, parents: Ints, borders: Ragged) -> tuple[Ints, Ints, Ragged]:
    """The front of each moment, the parents and the borders, with the root in the middle of the work.

    Any front can be the root at no cost in fill. This one lets two threads take a chain from both ends.
    """
    own = Ragged.grouped(fronts, np.arange(len(fronts)), len(parents))
    totals = _operations(own.lengths, borders.lengths).tolist()
    half = sum(totals) / 2
    for front, parent in enumerate(parents.tolist()):
        if parent >= 0:
            totals[parent] += totals[front]
    path, chosen = np.flatnonzero(np.array(totals) > half), np.arange(len(parents))  # Up to the old root.
    for front in path[::-1]:
        fronts[own[front]] = fronts[borders[front]] = front
    parents[path], chosen[path] = np.append(-1, path)[:-1], np.roll(path, 1)
    return fronts, parents, borders.take(chosen)


def _operations(pivots: Ints, borders: Ints) -> Floats:
    size = pivots + borders.astype(float)
    operations: Floats = (size**3 - borders**3.0) / 3 + _ENTRY_OPERATIONS * size**2 + _FRONT_OPERATIONS
    return operations


def _postorder(parents: Ints) -> Ints:
    """The nodes of a forest, each right after its descendants."""
    children = Ragged.grouped(parents + 1, np.arange(len(parents)), len(parents) + 1)
    order, waiting = [], children[0].tolist()
    while waiting:
        order.append(node := waiting.pop())
        waiting += children[node + 1].tolist()
    return np.array(order[::-1], np.int64)
