"""Merge overlapping blocks where one larger block costs less than the two (section 3.6 of the paper)."""

import heapq
from collections import defaultdict

import numpy as np
from sortedcontainers import SortedList

from relaxgen.support.arrays import Ragged, components
from relaxgen.support.deadline import check_time

_HUB = 32  # A node in more blocks than this is a hub.


def merge_blocks(blocks: Ragged, exponent: float) -> Ragged:
    """While two overlapping blocks have |A|^e + |B|^e − |A∪B|^e > 0, merge the pair that gains most.

    Blocks are sorted lists of nodes. Ties go to the lowest indices, and a union takes the place of
    the first of its two blocks.
    """
    counts = np.bincount(blocks.items)
    if counts.max(initial=0) < 2:
        return blocks
    if exponent <= 1:
        return _components(blocks)
    merger = _Merger(counts.tolist(), exponent)
    items, starts = blocks.items.tolist(), blocks.starts.tolist()
    for index in range(len(blocks)):
        merger.add(index, frozenset(items[starts[index] : starts[index + 1]]))
    merger.run()
    return Ragged.of(sorted(merger.blocks[index]) for index in sorted(merger.blocks))


def _components(blocks: Ragged) -> Ragged:
    """With an exponent up to 1 every overlap gains, so the order of the merges does not matter."""
    size = len(blocks) + int(blocks.items.max()) + 1
    labels = components(blocks.owners, len(blocks) + blocks.items, size)[: len(blocks)]
    _, first, groups = np.unique(labels, return_index=True, return_inverse=True)
    return Ragged.sets(groups[blocks.owners], blocks.items, len(first)).take(np.argsort(first))


class _Merger:
    """A queue of the pairs that gain, found without testing every pair that shares a node.

    A pair gains only if under 2^(1/e) − 1 of the smaller block lies outside the larger, so one of the
    smaller block's rarest nodes is shared. And blocks of one size with the same hubs form a family,
    whose members are alike to any block that they meet only in hubs. Ties go to the lowest indices,
    so only a family's first two members are listed under its hubs.
    """

    def __init__(self, counts: list[int], exponent: float) -> None:
        self.blocks: dict[int, frozenset[int]] = {}
        self._counts = counts
        self._exponent = exponent
        self._hubs = frozenset(node for node, count in enumerate(counts) if count > _HUB)
        self._families: dict[tuple[int, frozenset[int]], SortedList] = defaultdict(SortedList)
        self._leaders: set[int] = set()
        self._holding: dict[int, set[int]] = defaultdict(set)
        self._holding_as_rare: dict[int, set[int]] = defaultdict(set)
        self._queue: list[tuple[float, int, int]] = []

    def run(self) -> None:
        while self._queue:
            check_time()
            loss, first, second = heapq.heappop(self._queue)
            if first in self.blocks and second in self.blocks and loss == self._loss(first, second):
                self.add(first, self._remove(first) | self._remove(second))

    def add(self, index: int, block: frozenset[int]) -> None:
        self.blocks[index] = block
        self._list(index, block - self._hubs)
        if hubs := block & self._hubs:
            family = self._families[len(block), hubs]
            family.add(index)
            self._promote(family, hubs)

    def _remove(self, index: int) -> frozenset[int]:
        block = self.blocks.pop(index)
        self._leaders.discard(index)
        for node in block:
            self._holding[node].discard(index)
            self._holding_as_rare[node].discard(index)
        if hubs := block & self._hubs:
            family = self._families[len(block), hubs]
            family.remove(index)
            self._promote(family, hubs)
        return block

    def _promote(self, family: SortedList, hubs: frozenset[int]) -> None:
        for index in family.islice(0, 2):
            if index not in self._leaders:
                self._leaders.add(index)
                self._list(index, hubs)

    def _list(self, index: int, nodes: frozenset[int]) -> None:
        """List a block under some of its nodes, and queue the pairs that it forms there."""
        block = self.blocks[index]
        outside = int((2 ** (1 / self._exponent) - 1) * len(block))
        rare = nodes.intersection(sorted(block, key=self._counts.__getitem__)[: outside + 1])
        partners: set[int] = set()
        for node in nodes:
            partners |= self._holding[node] if node in rare else self._holding_as_rare[node]
            self._holding[node].add(index)
        for node in rare:
            self._holding_as_rare[node].add(index)
        for other in partners:
            if (loss := self._loss(index, other)) < 0:
                heapq.heappush(self._queue, (loss, min(index, other), max(index, other)))

    def _loss(self, first: int, second: int) -> float:
        """Minus the gain."""
        one, other, exponent = self.blocks[first], self.blocks[second], float(self._exponent)
        shared = len(one & other)
        small, large = sorted((len(one), len(other)))
        try:
            loss: float = (small + large - shared) ** exponent - large**exponent - small**exponent
        except OverflowError:  # At such an exponent, only a block inside the other gains.
            return -np.inf if shared == small else np.inf
        return loss
