"""A minimum-degree ordering of a matrix that is a sum of dense elements.

Eliminating a moment joins the elements that hold it into a new one, so the graph is never formed (George and
Liu's quotient graph). Moments that lie in the same elements are ordered as one group.
"""

import heapq

import numpy as np

from relaxgen.support.arrays import Bools, Ints, Ragged, offsets
from relaxgen.support.kernels import kernel, subroutine


def minimum_degree(elements: Ragged, count: int) -> tuple[Ints, Ragged]:
    """Order `count` moments, given the ascending moments of each element.

    Returns
    -------
    steps
        (count,) the step that eliminates each moment.
    borders
        For each step, the later moments that its own meet in the factor.
    """
    holders = Ragged.grouped(elements.items, elements.owners, count)
    outer = elements.take(
        np.flatnonzero(_is_outermost(elements.starts, elements.items, holders.starts, holders.items))
    )
    # Should two sums collide, their moments are grouped in vain, which costs only fill.
    sums = np.zeros(count, np.uint64)
    np.add.at(
        sums,
        outer.items,
        np.random.default_rng(0).integers(2**63, size=len(outer), dtype=np.uint64)[outer.owners],
    )
    sums[sums == 0] = np.flatnonzero(sums == 0)  # Moments that no element holds stay apart.
    _, groups, weights = np.unique(sums, return_inverse=True, return_counts=True)
    members = Ragged.grouped(groups, np.arange(count), len(weights))
    outer = Ragged.sets(outer.owners, groups[outer.items], len(outer))
    holders = Ragged.grouped(outer.items, outer.owners, len(weights))
    steps, starts, items = _eliminate(outer.starts, outer.items, holders.starts, holders.items, weights)
    met = members.take(items[starts[0] : starts[-1]])
    return steps[groups], Ragged(offsets(met.lengths)[starts - starts[0]], met.items)


@kernel()
def _is_outermost(starts: Ints, items: Ints, holder_starts: Ints, holders: Ints) -> Bools:
    """Which elements lie in no other. Of equal ones, the last does."""
    outermost = np.ones(len(starts) - 1, np.bool_)
    for element in range(len(outermost)):
        own = items[starts[element] : starts[element + 1]]
        if len(own) == 0:
            continue
        rarest = own[0]
        for moment in own:
            if (
                holder_starts[moment + 1] - holder_starts[moment]
                < holder_starts[rarest + 1] - holder_starts[rarest]
            ):
                rarest = moment
        for other in holders[holder_starts[rarest] : holder_starts[rarest + 1]]:
            theirs = items[starts[other] : starts[other + 1]]
            if (len(theirs), other) > (len(own), element) and _includes(theirs, own):
                outermost[element] = False
                break
    return outermost


@subroutine
def _includes(larger: Ints, smaller: Ints) -> bool:
    low = 0
    for item in smaller:
        high = len(larger) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if larger[middle] < item else (low, middle)
        if larger[low] != item:
            return False
    return True


@kernel()
def _eliminate(
    given_starts: Ints, given_items: Ints, holder_starts: Ints, holders: Ints, weights: Ints
) -> tuple[Ints, Ints, Ints]:
    """The step of each group, and the starts and items of the element that each step leaves.

    The queue holds estimates from below. A group's degree is worked out only when it comes first.
    """
    count, given = len(weights), len(given_starts) - 1
    starts, items = np.zeros(given + count + 1, np.int64), given_items.copy()
    for element in range(given + 1):
        starts[element] = given_starts[element]
    joined = np.arange(given + count)  # The element that each has become a part of, or itself.
    holding = holder_starts[1:] - holder_starts[:-1]  # How many elements hold each group now.
    steps, keys = np.full(count, -1), np.zeros(count, np.int64)
    hits, reach = np.zeros(count, np.int64), np.zeros(count, np.int64)
    visits, used = np.full(given + count, -1), np.zeros(given + count, np.int64)
    queue = [(0, group) for group in range(count)]
    made, visit = given, 0
    while queue:
        key, group = heapq.heappop(queue)
        if steps[group] >= 0 or key != keys[group]:
            continue
        visit += 1
        reach[0], hits[group] = group, 1
        reached, taken = 1, 0
        for k in range(holder_starts[group], holder_starts[group + 1]):
            element = holders[k]
            while joined[element] != element:
                joined[element] = joined[joined[element]]
                element = joined[element]
            if visits[element] != visit:
                visits[element], used[taken] = visit, element
                taken += 1
                for other in items[starts[element] : starts[element + 1]]:
                    if hits[other] == 0:
                        reach[reached] = other
                        reached += 1
                    hits[other] += 1
        hits[group] -= 1
        # A group that no other element holds goes with this one, at no cost in fill.
        degree = gone = 0
        for other in reach[:reached]:
            if hits[other] == holding[other]:
                gone += weights[other]
            else:
                degree += weights[other]

        if degree > key:
            keys[group] = degree
            heapq.heappush(queue, (degree, group))
        else:
            end = starts[made]
            if end + reached > len(items):
                items = np.concatenate((items, np.zeros(end + reached, np.int64)))
            for other in reach[:reached]:
                if hits[other] == holding[other]:
                    steps[other] = made - given
                    continue
                items[end] = other
                end += 1
                holding[other] += 1 - hits[other]
                keys[other] = max(keys[other] - gone, 0)
                heapq.heappush(queue, (keys[other], other))
            for element in used[:taken]:
                joined[element] = made
            made += 1
            starts[made] = end
        for other in reach[:reached]:
            hits[other] = 0
    return steps, starts[given : made + 1], items
