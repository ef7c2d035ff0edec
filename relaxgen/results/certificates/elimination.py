"""Sparse linear equations in fractions. FLINT's matrices are dense, and these have thousands of rows."""

import math
from fractions import Fraction
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple, TypeAlias

from relaxgen.algebra.groebner import Budget
from relaxgen.proof.ring import bits
from relaxgen.support.deadline import check_time

Vector: TypeAlias = dict[Any, Any]
"""The elements that are not zero, by any keys."""

_AMPLE = 100
"""An unknown has ample room if it could cancel the largest term so many times over."""
_INDEPENDENT = Fraction(1, 1000)
"""An unknown with less than this share outside the span of the chosen ones would call for large amounts."""
_WORK, _WORK_PER_TERM = 2e6, 20
"""The exact elimination gives up after some seconds, and more for a large system."""


class Unknown(NamedTuple):
    """A column: the caller's key for it, what a unit of it adds to the equations, and how large it may be."""

    place: Any
    vector: Vector
    room: Any


def solve_exactly(unknowns: list[Unknown], target: Vector) -> list[tuple[Any, Fraction]]:
    """Amounts of some unknowns that add up to the target, or to as much of it as they can.

    Unknowns with few terms and ample room are tried first, as most terms stand alone in some Gram entry.
    """
    unknowns = [unknown for unknown in unknowns if unknown.vector]
    enough = _AMPLE * max(map(abs, target.values()), default=0)

    def preference(unknown: Unknown) -> tuple[Any, ...]:
        reach = (
            math.inf if unknown.room == math.inf else unknown.room * max(map(abs, unknown.vector.values()))
        )
        return (0, len(unknown.vector), -reach) if reach >= enough else (1, -reach)

    echelon = Echelon(Budget(_WORK + _WORK_PER_TERM * sum(len(unknown.vector) for unknown in unknowns)))
    count = len({key for unknown in unknowns for key in unknown.vector})
    chosen: list[Any] = []
    waiting = sorted(unknowns, key=preference)
    for least in (_INDEPENDENT, Fraction(0)):
        tried, waiting = waiting, []
        for unknown in tried:
            if len(chosen) == count:
                break
            rest, taken = echelon.reduce(unknown.vector)
            if rest and max(map(abs, rest.values())) > least * max(map(abs, unknown.vector.values())):
                echelon.append(rest, taken)
                chosen.append(unknown.place)
            elif rest:
                waiting.append(unknown)
    return [pair for pair in zip(chosen, echelon.amounts(target), strict=True) if pair[1]]


class Echelon:
    """Exact sparse elimination. Each row is a column less multiples of the rows before it."""

    def __init__(self, budget: Budget) -> None:
        self._spend = budget.spend
        self._rows: list[tuple[Any, Vector, dict[int, Fraction]]] = []
        self._row_of: dict[Any, int] = {}

    def append(self, vector: Vector, taken: dict[int, Fraction]) -> None:
        pivot = max(vector, key=lambda key: abs(vector[key]))
        self._row_of[pivot] = len(self._rows)
        self._rows.append((pivot, vector, taken))

    def reduce(self, given: Vector) -> tuple[Vector, dict[int, Fraction]]:
        """What is left without any pivot, and the multiple of each row that was taken away."""
        check_time()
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
