"""The order in which to eliminate an SDP's moments, and how far the Schur complement's factor fills in.

The moments of a block are a clique of the Schur complement. A moment that only one block holds can be
eliminated with that block. The others tie blocks together, and what they cost depends on the whole pattern:
little on a chain, and a dense matrix where everything meets everything. Blocks are joined greedily into ever
larger groups, which is nested dissection from the bottom up. On a large grid its factor takes a quarter of
the operations of a minimum-degree ordering.
"""

import heapq
from collections import Counter
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, max_by

_SAMPLED = 64
"""A group's partner is chosen from so many of its moments, and so many holders of each."""


@dataclass(frozen=True)
class Fill:
    """The size of a Cholesky factor, or of a part of one."""

    entries: float
    operations: float

    @staticmethod
    def dense(rows: Floats | float, eliminated: Floats | float) -> "Fill":
        """Of eliminating so many of the rows of a dense matrix, or of each of several."""
        size, rest = np.asarray(rows, float), np.asarray(rows - eliminated, float)
        return Fill(float((size**2 - rest**2).sum() / 2), float((size**3 - rest**3).sum() / 3))


class Ordering(NamedTuple):
    """Each step eliminates some moments from a dense matrix over them and its border."""

    steps: Ints
    """(moments,) the step of each."""
    borders: Ragged

    @property
    def fill(self) -> Fill:
        pivots = np.bincount(self.steps, minlength=len(self.borders))
        return Fill.dense(pivots + self.borders.lengths, pivots)


def order_moments(held: Ragged, count: int) -> Ordering:
    """Order `count` moments, given the ascending ones of each block.

    The group of blocks with the fewest moments joins the neighbour that it overlaps most. The moments that no
    other group holds are then eliminated.
    """
    held = held.take(np.flatnonzero(~_is_nested(held, count)))
    owners, holder_counts = held.owners, np.bincount(held.items, minlength=count)
    is_shared = holder_counts[held.items] > 1
    shared = Ragged.grouped(owners[is_shared], held.items[is_shared], len(held))
    # The first steps take the moments that no block holds, and then those that only one does.
    steps, unheld = np.zeros(count, np.int64), np.flatnonzero(holder_counts == 0)
    steps[unheld] = np.arange(len(unheld))
    own, steps[held.items[~is_shared]] = np.unique(owners[~is_shared], return_inverse=True)
    steps[holder_counts == 1] += len(unheld)
    first = [Ragged(np.zeros(len(unheld) + 1, np.int64), unheld[:0]), shared.take(own)]

    groups = [set(moments.tolist()) for moments in shared]
    borders: list[Ints] = []
    holders: dict[int, set[int]] = {}
    for moment, group in zip(shared.items.tolist(), shared.owners.tolist(), strict=True):
        holders.setdefault(moment, set()).add(group)
    queue = sorted((len(moments), group) for group, moments in enumerate(groups) if moments)
    while queue:
        size, group = heapq.heappop(queue)
        moments = groups[group]
        if size != len(moments):
            continue  # The group has changed since.
        sample = islice(moments, 0, None, 1 + size // _SAMPLED)
        overlaps = Counter(chain.from_iterable(islice(holders[moment], _SAMPLED) for moment in sample))
        del overlaps[group]
        partner = max(overlaps, key=lambda other: (overlaps[other], -len(groups[other])))
        joined, done = groups[partner], []
        joined |= moments
        for moment in moments:
            others = holders[moment]
            others.remove(group)
            others.add(partner)
            if len(others) == 1:
                done.append(moment)
        moments.clear()
        if done:
            joined.difference_update(done)
            steps[done] = len(unheld) + len(own) + len(borders)
            borders.append(np.fromiter(joined, np.int64, len(joined)))
        if joined:
            heapq.heappush(queue, (len(joined), partner))
    return Ordering(steps, Ragged.concatenate([*first, Ragged.of(borders)]))


def _is_nested(held: Ragged, count: int) -> Bools:
    """Blocks that lie within the largest holder of one of their moments, as most localising blocks do."""
    owners, by_size = held.owners, np.argsort(held.lengths, kind="stable")
    ranks, keys = np.argsort(by_size), owners * count + held.items
    # Of the largest holders of a block's moments, only the smallest can hold them all.
    largest = max_by(held.items, ranks[owners], count)[held.items]
    outer = by_size[-max_by(owners, -largest, len(held), 1 - len(held))]
    wanted = outer[owners] * count + held.items
    is_missing = keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] != wanted
    nested: Bools = (outer != np.arange(len(held))) & (np.bincount(owners, is_missing, len(held)) == 0)
    return nested
