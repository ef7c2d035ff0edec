"""Monomials as rows of letters, and a table that numbers them.

A monomial is a row of int32 letters, padded with zeros on the left: x1·x3² is [0, 1, 3, 3] at
width 4. Its cost follows its degree and not the number of variables.
"""

from collections.abc import Collection, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np

from relaxgen.support.arrays import Ints, chunks, offsets
from relaxgen.support.kernels import kernel

Monomials: TypeAlias = Ints
"""(count, width) int32, C-contiguous, of width at least 1."""

_SMALL = 1 << 18
"""A table with fewer rows grows fourfold."""
_WINDOW = 1 << 12
"""The slots within which the rows that end in one letter are first tried. They fit in the cache."""
_MOST_EXPECTED = (1 << 24) - 1
"""No more rows are reserved on a guess, which may be far too high."""


def from_tuples(words: Collection[Sequence[int]]) -> Monomials:
    lengths = np.fromiter(map(len, words), np.int64, len(words))
    width = int(lengths.max(initial=1))
    rows = np.zeros((len(words), width), np.int32)
    rows[np.arange(width) >= width - lengths[:, None]] = np.fromiter(chain.from_iterable(words), np.int32)
    return rows


def to_tuples(rows: Monomials) -> list[tuple[int, ...]]:
    return [tuple(filter(None, row)) for row in rows.tolist()]


def degrees(rows: Monomials) -> Ints:
    total = np.zeros(len(rows), np.int64)
    for part in chunks(len(rows)):
        for column in (rows[part] != 0).T:
            total[part] += column
    return total


def with_width(rows: Monomials, width: int) -> Monomials:
    """The same monomials with padding added or removed. No degree may exceed the width."""
    if width <= rows.shape[1]:
        return np.ascontiguousarray(rows[:, rows.shape[1] - width :], np.int32)
    wider = np.zeros((len(rows), width), np.int32)
    wider[:, width - rows.shape[1] :] = rows
    return wider


def stack(parts: Sequence[Monomials]) -> Monomials:
    width, starts = max(part.shape[1] for part in parts), offsets(np.array([len(part) for part in parts]))
    rows = np.zeros((starts[-1], width), np.int32)
    for part, start in zip(parts, starts, strict=False):
        rows[start : start + len(part), width - part.shape[1] :] = part
    return rows


def after_one(rows: Monomials) -> Monomials:
    """The monomial 1, and then these."""
    return stack([np.zeros((1, 1), np.int32), rows])


def compact(rows: Monomials) -> Monomials:
    """Move any zeros between the letters to the left, keeping the letters' order."""
    return np.take_along_axis(rows, np.argsort(rows != 0, axis=1, kind="stable"), axis=1)


def sorting(owners: Ints, rows: Monomials) -> Ints:
    """The order of monomials by owner, then degree, then letters."""
    base = int(rows.max(initial=0)) + 1
    if (int(owners.max(initial=0)) + 1) * base ** rows.shape[1] >= 1 << 63:
        return np.lexsort((*rows.T[::-1], owners))
    keys = owners.astype(np.int64)
    for column in rows.T:
        keys *= base
        keys += column
    return np.argsort(keys, kind="stable")


def distinct(rows: Ints) -> tuple[Ints, Ints]:
    """The different rows of nonnegative integers in order of appearance, and each row's index among them."""
    table = Table(rows.shape[1], int(rows[:, -1].max(initial=0)) + 1)
    numbers = table.add(rows)
    return table.rows, numbers


class Table:
    """Numbers rows of nonnegative int32 in order of first appearance, by exact comparison.

    It is a hash table whose first probes follow the row's last entry, which is below `spread`.
    Monomials that are formed together so stay close in memory, and the time per row does not grow
    with the problem. A good guess of how many rows are `expected` saves rebuilding it as it grows.
    """

    def __init__(self, width: int, spread: int, expected: float = 0) -> None:
        self.width = width
        self._spread = max(spread, 1)
        self._rows = np.zeros((0, width), np.int32)
        self._slots = np.full(2, -1, np.int32)
        self._count = 0
        self._reserve(int(min(expected, _MOST_EXPECTED)))

    def __len__(self) -> int:
        return self._count

    @property
    def rows(self) -> Monomials:
        """(count, width) the row with each number."""
        return self._rows[: self._count]

    def add(self, rows: Monomials) -> Ints:
        """The int32 number of each row; new rows get new numbers."""
        numbers = np.empty(len(rows), np.int32)
        self._reserve(len(rows) // 2)
        for part in chunks(len(rows)):
            self._reserve(self._count + len(rows[part]))
            self._count = self._probe(with_width(rows[part], self.width), numbers[part], insert=True)
        return numbers

    def find(self, rows: Monomials) -> Ints:
        """The number of each row, or -1."""
        numbers = np.empty(len(rows), np.int32)
        self._probe(with_width(rows, self.width), numbers, insert=False)
        if rows.shape[1] > self.width:
            numbers[rows[:, -self.width - 1] != 0] = -1
        return numbers

    def _probe(self, rows: Monomials, numbers: Ints, insert: bool) -> int:
        # With many letters, each has a window of the slots. With few, they only shift the hash.
        slots = len(self._slots)
        stride, window = (max(1, slots // self._spread), _WINDOW) if self._spread > _WINDOW else (1, slots)
        return _probe(rows, numbers, self._rows, self._slots, self._count, stride, window, insert)

    def _reserve(self, count: int) -> None:
        if count <= len(self._rows):
            return
        # The slots are a power of two, and at most two thirds full. Any more would miss the cache more.
        known, slots = self.rows, 1 << (3 * count // 2).bit_length()
        if len(self._rows):
            slots = max(slots, len(self._slots) * (4 if count < _SMALL else 2))
        self._rows = np.empty((2 * slots // 3, self.width), np.int32)
        self._slots = np.full(slots, -1, np.int32)
        self._count = 0
        self._count = self._probe(known, np.empty(len(known), np.int32), insert=True)


@kernel(microseconds=0.5)
def _probe(
    rows: Monomials,
    numbers: Ints,
    known: Monomials,
    slots: Ints,
    count: int,
    stride: int,
    window: int,
    insert: bool,
) -> int:
    last, mask = rows.shape[1] - 1, len(slots) - 1
    for row in range(len(rows)):
        code = 0
        for column in range(last):
            code = ((code + int(rows[row, column])) & 0xFFFFFFFF) * 0x5BD1E995
            code ^= code >> 29
        letter = int(rows[row, last])
        slot, tries = (letter * stride + (code & (window - 1))) & mask, 0
        while True:
            number = slots[np.uint64(slot)]
            if number < 0:
                if insert:
                    for column in range(last + 1):
                        known[count, column] = rows[row, column]
                    number = slots[slot] = count
                    count += 1
                break
            column = last
            while column >= 0 and known[np.uint64(number), column] == rows[row, column]:
                column -= 1
            if column < 0:
                break
            tries += 1
            step = (code >> 24) & 63 if tries < 4 else (code >> 20) + letter * 0x9E3779B1
            slot = (slot + (step | 1)) & mask
        numbers[row] = number
    return count
