"""Cancel exactly those terms of a residual that no range bounds.

Each Gram block that lies strictly inside the cone sets aside a positive diagonal, its margin. The
terms are then cancelled by exact changes to the multipliers and to Gram entries. Where the changes
are small, margin plus changes is diagonally dominant, and so a sum of squares of two terms each.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.algebra.groebner import Budget
from relaxgen.certificate import Multiple, Squares, Sum, Word
from relaxgen.recovery.ideals import Ideal
from relaxgen.recovery.rounding import Block
from relaxgen.verifier import Facts
from relaxgen.verifier_ring import Polynomial, bits

Vector: TypeAlias = dict[tuple[Word, int], Any]
"""The real (0) and imaginary (1) parts of a polynomial's coefficients, where they are not zero."""

WIDE = 2**10
"""A word that can be larger than this is better cancelled than bounded."""
_AMPLE = 100
_WORK, _WORK_PER_TERM = 2e6, 20
_PHASES: tuple[Exact, ...] = (1, Gaussian(0, 1))


class _Column(NamedTuple):
    """What one unknown adds to the wide terms, and about how large the unknown may be."""

    vector: Vector
    room: Any
    place: tuple[Any, ...]


def project(
    facts: Facts, ideal: Ideal, blocks: Sequence[Block], rows: Sequence[Multiple], complex_moments: bool
) -> Sum | None:
    """An exact sum close to the blocks and rows whose residual has no wide term, if the margins allow."""
    ring, is_wide = facts.ring, cache(lambda word: facts.box.norm(word) > WIDE)

    def wide_part(symmetrised: Polynomial) -> Vector:
        terms = [term for term in ideal.normal(symmetrised).items() if is_wide(term[0])]
        return {(word, k): part for word, c in terms for k, part in enumerate((c.real, c.imag)) if part}

    def effect(factor: Exact, left: Word, middle: Polynomial, right: Word) -> Vector:
        product: Polynomial = {}
        ring.add(product, factor, left, middle, right)
        return wide_part(ring.symmetrised(product, facts.trace))

    margins = [block.margins() for block in blocks]
    squares = [block.rounded(margin) for block, margin in zip(blocks, margins, strict=True)]
    spared = [pair for pair in zip(blocks, margins, strict=True) if pair[1].any()]
    diagonals = [square for block, margin in spared for square in _dominant(block, margin, []) or ()]
    shortfall, unit = facts.shortfall(Sum(squares + diagonals, rows))
    target = {key: Fraction(-2 * value, unit) for key, value in wide_part(shortfall).items()}

    phases = _PHASES[: 1 + complex_moments]
    columns = [
        _Column(
            effect(phase, left, facts.known[fact].entries[0], right), math.inf, (fact, phase, left, right)
        )
        for fact, left, right in dict.fromkeys((row.fact, row.left, row.right) for row in rows)
        for phase in phases
    ]
    for index, (block, margin) in enumerate(spared):
        entries = facts.known[block.fact].entries
        size, roots = math.isqrt(len(entries)), np.sqrt(margin)
        for i, j in zip(*map(np.ndarray.tolist, np.tril_indices(len(margin))), strict=True):
            left, middle = ring.adjoint(block.basis[i]), entries[block.rows[i] * size + block.rows[j]]
            room = Fraction(roots[i] * roots[j]) * block.weight
            for phase in phases[: 1 + (i != j)]:
                columns.append(
                    _Column(effect(phase, left, middle, block.basis[j]), room, (index, i, j, phase))
                )

    multiples, changes = list(rows), [[] for _ in spared]  # type: ignore[var-annotated]
    for column, amount in _solve([column for column in columns if column.vector], target):
        if column.room == math.inf:
            fact, phase, left, right = column.place
            multiples.append(Multiple(fact, amount * phase, left, right))
        else:
            changes[column.place[0]].append((*column.place[1:], amount))
    for (block, margin), changed in zip(spared, changes, strict=True):
        if (dominant := _dominant(block, margin, changed)) is None:
            return None
        squares += dominant
    return Sum(squares, multiples)


def _dominant(block: Block, margin: Any, changes: list[Any]) -> list[Squares] | None:
    """The margin, plus amount·phase·adjoint(b_i)·g·b_j for each change, as squares if it covers them."""
    left = [Fraction(value) * block.weight for value in margin.tolist()]
    powers = (np.frexp(margin)[1] // 2).tolist()
    squares = []
    for i, j, phase, amount in changes:
        if i == j:
            left[i] += amount
            continue
        # The square of p·b_i ± q·phase·b_j draws on the two margins in proportion to their sizes.
        p, q = (1 << (powers[k] - min(powers[i], powers[j])) for k in (i, j))
        weight = abs(amount) / (2 * p * q)
        left[i], left[j] = left[i] - weight * p * p, left[j] - weight * q * q
        basis, rows = [block.basis[i], block.basis[j]], [block.rows[i], block.rows[j]]
        squares.append(Squares(block.fact, weight, basis, [[p, phase * (q if amount > 0 else -q)]], rows))
    if min(left) < 0:
        return None
    nodes = zip(left, block.basis, block.rows, strict=True)
    return squares + [Squares(block.fact, weight, [word], [[1]], [row]) for weight, word, row in nodes]


def _solve(columns: list[_Column], target: Vector) -> list[tuple[_Column, Fraction]]:
    """Amounts of some columns that add up to the target, or to as much of it as they can.

    Short columns with ample room are tried first, as most terms stand alone in some Gram entry.
    """
    enough = _AMPLE * max(map(abs, target.values()), default=0)

    def preference(column: _Column) -> tuple[Any, ...]:
        reach = math.inf if column.room == math.inf else column.room * max(map(abs, column.vector.values()))
        return (0, len(column.vector), -reach) if reach >= enough else (1, -reach)

    echelon = _Echelon(Budget(_WORK + _WORK_PER_TERM * sum(len(column.vector) for column in columns)))
    count = len({key for column in columns for key in column.vector})
    chosen, waiting = [], sorted(columns, key=preference)
    for least in (Fraction(1, 1000), Fraction(0)):
        tried, waiting = waiting, []
        for column in tried:
            if len(chosen) == count:
                break
            rest, taken = echelon.reduce(column.vector)
            # A column that nearly depends on the chosen ones would call for large amounts.
            if rest and max(map(abs, rest.values())) > least * max(map(abs, column.vector.values())):
                echelon.append(rest, taken)
                chosen.append(column)
            elif rest:
                waiting.append(column)
    return [pair for pair in zip(chosen, echelon.amounts(target), strict=True) if pair[1]]


class _Echelon:
    """Exact sparse elimination. Each row is a column less multiples of the rows before it."""

    def __init__(self, budget: Budget) -> None:
        self._spend: Callable[[float], None] = budget.spend
        self._rows: list[tuple[Any, Vector, dict[int, Fraction]]] = []
        self._row_of: dict[Any, int] = {}

    def append(self, vector: Vector, taken: dict[int, Fraction]) -> None:
        pivot = max(vector, key=lambda key: abs(vector[key]))
        self._row_of[pivot] = len(self._rows)
        self._rows.append((pivot, vector, taken))

    def reduce(self, given: Vector) -> tuple[Vector, dict[int, Fraction]]:
        """What is left without any pivot, and the multiple of each row that was taken away."""
        vector, taken = dict(given), {}
        pending = [self._row_of[key] for key in vector if key in self._row_of]
        heapify(pending)
        while pending:
            number = heappop(pending)
            pivot, row, _ = self._rows[number]
            if not vector[pivot]:
                continue
            factor = taken[number] = Fraction(vector[pivot], row[pivot])
            self._spend(len(row) * (1 + bits([factor]) / 512) ** 2)
            for key, value in row.items():
                if key not in vector and key in self._row_of:
                    heappush(pending, self._row_of[key])
                vector[key] = vector.get(key, 0) - factor * value
        return {key: value for key, value in vector.items() if value}, taken

    def amounts(self, target: Vector) -> list[Fraction]:
        """For each row, how much of its column the target takes."""
        taken = self.reduce(target)[1]
        amounts = [taken.get(number, Fraction(0)) for number in range(len(self._rows))]
        for number in reversed(range(len(amounts))):
            for earlier, factor in self._rows[number][2].items():
                self._spend((1 + bits([amounts[number]]) / 512) ** 2)
                amounts[earlier] -= factor * amounts[number]
        return amounts
