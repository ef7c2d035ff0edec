"""Array types, and lists of lists held as two flat arrays."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[Any]
"""Float64, or complex128 where a docstring allows it."""
Bools: TypeAlias = NDArray[Any]
Objects: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array`."""
Solve: TypeAlias = Callable[[Floats], Floats]
"""The product with the inverse of a factored matrix."""

_CHUNK = 1 << 16


def offsets(lengths: Ints) -> Ints:
    """(n + 1,) where each of n consecutive runs starts, then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def ranges(first: Ints, lengths: Ints) -> Ints:
    """The ranges `first[k] : first[k] + lengths[k]`, one after another."""
    starts = offsets(lengths)
    joined = np.repeat(np.subtract(first, starts[:-1], out=starts[:-1]), lengths)
    for part in chunks(len(joined)):
        joined[part] += np.arange(part.start, part.stop)
    return joined


def owners_of(lengths: Ints) -> Ints:
    """For consecutive runs of these lengths, the run that each element belongs to."""
    return np.repeat(np.arange(len(lengths)), lengths)


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """(count,) the sum of the real or complex values in each group."""
    if np.iscomplexobj(values):
        return sum_by(groups, values.real, count) + 1j * sum_by(groups, values.imag, count)
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def max_by(groups: Ints, values: Floats, count: int, initial: float = 0) -> Floats:
    """(count,) the largest of `initial` and the values in each group."""
    largest = np.full(count, initial, values.dtype)
    np.maximum.at(largest, groups, values)
    return largest


def components(first: Ints, second: Ints, count: int) -> Ints:
    """(count,) each node's component in the graph with these edges, numbered by their lowest nodes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first)), (first, second)), (count, count))
    labels: Ints = connected_components(links, directed=False)[1]
    return labels


def sorted_distinct(values: Ints) -> Ints:
    """As `numpy.unique`, whose hashing is several times slower than a sort on large input."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])


def chunks(count: int) -> Iterator[slice]:
    """Slices so short that their temporaries stay in the cache, and need no fresh pages from the system."""
    return (slice(first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK))


def batches(work: Ints, size: int) -> Iterator[slice]:
    """Consecutive slices of the items, each with about `size` work in all."""
    done = offsets(work)
    first = 0
    while first < len(work):
        last = max(first + 1, int(np.searchsorted(done, done[first] + size, "right")) - 1)
        yield slice(first, last)
        first = last


@dataclass(frozen=True, eq=False)
class Ragged:
    """Lists of integers: list k is `items[starts[k] : starts[k + 1]]`."""

    starts: Ints
    items: Ints

    @staticmethod
    def of(lists: Iterable[Sequence[int] | Ints]) -> "Ragged":
        lists = list(lists)
        lengths = np.fromiter(map(len, lists), np.int64, len(lists))
        return Ragged(offsets(lengths), np.fromiter(chain.from_iterable(lists), np.int64))

    @staticmethod
    def grouped(owners: Ints, items: Ints, count: int) -> "Ragged":
        """`count` lists, with each item in its owner's list, in their given order."""
        if (owners[1:] < owners[:-1]).any():
            items = items[np.argsort(owners, kind="stable")]
        return Ragged(offsets(np.bincount(owners, minlength=count)), items)

    @staticmethod
    def sets(owners: Ints, items: Ints, count: int) -> "Ragged":
        """As `grouped`, with each list sorted and free of repeats."""
        base = int(items.max(initial=0)) + 1
        owners, items = np.divmod(sorted_distinct(owners.astype(np.int64) * base + items), base)
        return Ragged(offsets(np.bincount(owners, minlength=count)), items)

    @staticmethod
    def concatenate(parts: Sequence["Ragged"]) -> "Ragged":
        lengths = np.concatenate([part.lengths for part in parts])
        return Ragged(offsets(lengths), np.concatenate([part.items for part in parts]))

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @property
    def owners(self) -> Ints:
        """The list that each item is in."""
        return owners_of(self.lengths)

    def take(self, chosen: Ints) -> "Ragged":
        """The lists with these indices."""
        lengths = self.lengths[chosen]
        return Ragged(offsets(lengths), self.items[ranges(self.starts[chosen], lengths)])

    def part(self, lists: slice) -> "Ragged":
        """Consecutive lists, without a copy of their items."""
        starts = self.starts[lists.start : lists.stop + 1]
        return Ragged(starts - starts[0], self.items[starts[0] : starts[-1]])

    def find(self, lists: Ints, items: Ints) -> Ints:
        """Where each item stands within its list, which must hold it."""
        base = int(self.items.max(initial=0)) + 1
        keys = self.owners * base + self.items
        order = np.argsort(keys, kind="stable")
        places: Ints = order[np.searchsorted(keys, lists * base + items, sorter=order)] - self.starts[lists]
        return places

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> Ints:
        return self.items[self.starts[index] : self.starts[index + 1]]

    def __iter__(self) -> Iterator[Ints]:
        return (self[index] for index in range(len(self)))


def distinct_rows(matrix: Sparse, labels: Ints | None = None) -> Bools:
    """Which rows of a sparse matrix repeat no earlier row with the same label.

    Rows are compared by a 64-bit hash. A collision would drop a constraint, and so only weaken a bound.
    """
    codes = matrix.indices.astype(np.uint64)
    for part in (matrix.data.real, matrix.data.imag) if np.iscomplexobj(matrix.data) else (matrix.data,):
        for bits in (np.uint64(1), (part + 0.0).view(np.uint64)):
            codes = (codes + bits) * np.uint64(0x9E3779B97F4A7C15)
            codes ^= codes >> np.uint64(29)
    codes *= np.uint64(0xBF58476D1CE4E5B9)
    codes ^= codes >> np.uint64(32)
    sums = np.diff(np.concatenate([np.zeros(1, np.uint64), np.cumsum(codes)])[matrix.indptr])
    first = np.zeros(len(sums), bool)
    first[np.unique(sums if labels is None else sums + labels.astype(np.uint64), return_index=True)[1]] = True
    return first
