"""Connected components and chordal extensions of graphs given as edge lists."""

import heapq

import numpy as np

from relaxgen.support.arrays import Ints, Ragged, offsets, owners_of, ranges
from relaxgen.support.kernels import kernel, subroutine


def components(count: int, first: Ints, second: Ints) -> Ragged:
    """The sorted nodes of each connected component, in the order of their lowest nodes."""
    labels = np.arange(count, dtype=np.int32)
    found = _label(labels, first.astype(np.int32, copy=False), second.astype(np.int32, copy=False))
    return Ragged.grouped(labels, np.arange(count), found)


@kernel(microseconds=0.5)
def _label(parent: Ints, first: Ints, second: Ints) -> int:
    for edge in range(len(first)):
        a, b = first[edge], second[edge]
        while parent[a] != parent[b]:  # Rem's union-find: a parent is never above its child.
            if parent[a] < parent[b]:
                a, b = b, a
            above = parent[a]
            parent[a] = parent[b]
            a = above
    found = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node] = found
            found += 1
        else:
            parent[node] = parent[parent[node]]
    return found


def chordal_cliques(groups: Ints, first: Ints, second: Ints, heuristic: str) -> Ragged:
    """The maximal cliques, each sorted, of a chordal extension by greedy elimination.

    The heuristic is minimum degree ("md") or minimum fill ("mf"), with ties to the lowest node.
    `groups` (n + 1,) cuts the nodes into n runs that no edge joins. Edges may repeat or be loops.
    """
    count = int(groups[-1])
    order, starts, lengths, pool = _eliminated(groups, first, second, heuristic == "mf", count)

    # A node's clique is itself and its later neighbours. It is not maximal if a node that has it
    # as its first later neighbour has one later neighbour more.
    later = Ragged(offsets(lengths[order]), pool[ranges(starts[order], lengths[order])])
    position = np.empty(count, np.int64)
    position[order] = np.arange(count)
    children = np.flatnonzero(later.lengths)
    maximal = np.ones(count, bool)
    if len(children):
        parents = np.minimum.reduceat(position[later.items], later.starts[children])
        maximal[parents[later.lengths[children] > later.lengths[parents]]] = False
    kept = later.take(np.flatnonzero(maximal))
    owners = np.concatenate([np.arange(len(kept)), owners_of(kept.lengths)])
    return Ragged.sets(owners, np.concatenate([order[maximal], kept.items]), len(kept))


def has_wide_clique(count: int, first: Ints, second: Ints, most: int) -> bool:
    """Whether the chordal extension by minimum degree has a clique of over `most` nodes. It stops at one."""
    return len(_eliminated(np.array([0, count]), first, second, False, most)[0]) < count


def _eliminated(groups: Ints, first: Ints, second: Ints, by_fill: bool, most: int) -> tuple[Ints, ...]:
    proper = first != second
    ends = np.concatenate([first[proper], second[proper]]), np.concatenate([second[proper], first[proper]])
    graph = Ragged.sets(*ends, int(groups[-1]))
    neighbours = graph.items.astype(np.int32)
    return _eliminate(
        groups, graph.starts, neighbours, _initial_fill(graph.starts, neighbours), by_fill, most
    )


@kernel(microseconds=5)
def _initial_fill(starts: Ints, neighbours: Ints) -> Ints:
    """For each node, the pairs of its neighbours that are not joined."""
    count = len(starts) - 1
    degree = starts[1:] - starts[:-1]
    fill: Ints = degree * (degree - 1) // 2
    # Each triangle is met once, along edges that point to the node of higher degree.
    upward, ends = np.empty(len(neighbours) // 2, np.int32), np.zeros(count + 1, np.int64)
    for node in range(count):
        end = ends[node]
        for at in range(starts[node], starts[node + 1]):
            other = neighbours[at]
            if degree[other] > degree[node] or (degree[other] == degree[node] and other > node):
                upward[end] = other
                end += 1
        ends[node + 1] = end
    mark = np.full(count, -1, np.int64)
    for node in range(count):
        for at in range(ends[node], ends[node + 1]):
            mark[upward[at]] = node
        for at in range(ends[node], ends[node + 1]):
            other = upward[at]
            for beyond in range(ends[other], ends[other + 1]):
                if mark[upward[beyond]] == node:
                    fill[node] -= 1
                    fill[other] -= 1
                    fill[upward[beyond]] -= 1
    return fill


@subroutine
def _forget_eliminated(pool: Ints, start: int, length: int, eliminated: Ints) -> int:
    kept = 0
    for at in range(start, start + length):
        if not eliminated[pool[at]]:
            pool[start + kept] = pool[at]
            kept += 1
    return kept


@kernel(microseconds=30)
def _eliminate(
    groups: Ints, bounds: Ints, pool: Ints, fill: Ints, by_fill: bool, most: int
) -> tuple[Ints, Ints, Ints, Ints]:
    """The elimination order, and each node's later neighbours as a start and a length in a pool.

    Fill is kept up to date under either heuristic, so that a node without any costs only its degree.
    The order ends early at a clique of over `most` nodes.
    """
    count = len(fill)
    start, length = bounds[:-1].copy(), bounds[1:] - bounds[:-1]
    room, degree, used = length.copy(), length.copy(), len(pool)
    score = fill if by_fill else degree
    top = (1 << 62) // (count + 1)
    eliminated, is_changed = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    order, changed = np.empty(count, np.int64), np.empty(count, np.int64)
    mark, done = np.full(count, -1, np.int64), 0
    for group in range(len(groups) - 1):
        heap = [min(int(score[node]), top) * count + node for node in range(groups[group], groups[group + 1])]
        heapq.heapify(heap)
        while done < groups[group + 1]:
            key, node = divmod(heapq.heappop(heap), count)
            if eliminated[node] or key != min(int(score[node]), top):
                continue
            length[node] = _forget_eliminated(pool, start[node], length[node], eliminated)
            if length[node] >= most:
                return order[:done], start, length, pool
            changes, hub = length[node], 0
            for k in range(changes):
                changed[k] = pool[start[node] + k]
                is_changed[changed[k]] = True
                hub = k if degree[changed[k]] > degree[changed[hub]] else hub
            if changes:  # The neighbour of highest degree goes last, where its list need not be read.
                changed[hub], changed[changes - 1] = changed[changes - 1], changed[hub]
            for k in range(length[node] - 1):
                if fill[node] == 0:
                    break
                a = changed[k]
                length[a] = _forget_eliminated(pool, start[a], length[a], eliminated)
                for at in range(start[a], start[a] + length[a]):
                    mark[pool[at]] = a
                for later in range(k + 1, length[node]):
                    b = changed[later]
                    if mark[b] == a:
                        continue
                    common = 0
                    for at in range(start[b], start[b] + length[b]):
                        c = pool[at]
                        if mark[c] == a and not eliminated[c]:
                            common += 1
                            fill[c] -= 1
                            if by_fill and not is_changed[c]:
                                is_changed[c], changed[changes] = True, c
                                changes += 1
                    mark[b] = a
                    for end, other in ((a, b), (b, a)):
                        if length[end] == room[end]:
                            room[end] = 2 * room[end] + 2
                            while used + room[end] > len(pool):
                                pool = np.concatenate((pool, pool))
                            for at in range(length[end]):
                                pool[used + at] = pool[start[end] + at]
                            start[end], used = used, used + room[end]
                        pool[start[end] + length[end]] = other
                        length[end] += 1
                        fill[end] += degree[end] - common
                        degree[end] += 1
            eliminated[node], order[done] = True, node
            done += 1
            for k in range(changes):
                other = changed[k]
                is_changed[other] = False
                if k < length[node]:
                    fill[other] -= degree[other] - degree[node]
                    degree[other] -= 1
                heapq.heappush(heap, min(int(score[other]), top) * count + int(other))
    return order, start, length, pool
