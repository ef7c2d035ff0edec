"""Cancel exactly those terms of a residual that no range bounds.

Each Gram block that lies strictly inside the cone sets aside a positive diagonal, its margin. The
terms are then cancelled by exact changes to the multipliers and to Gram entries. Where the changes
are small, margin plus changes is diagonally dominant, and so a sum of squares of two terms each.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.algebra.groebner import Budget
from relaxgen.proof.certificate import Multiple, Squares, Sum
from relaxgen.proof.facts import Facts
from relaxgen.proof.ring import Polynomial, bits
from relaxgen.results.certificates.rounding import Block
from relaxgen.support.arrays import Floats

Vector: TypeAlias = dict[Any, Any]
"""By word and part, the real (0) and imaginary (1) parts of a polynomial's coefficients that are not zero."""

WIDE = 2**10
"""A word that can be larger than this is better cancelled than bounded."""
_AMPLE = 100
"""An unknown has ample room if it could cancel the largest term so many times over."""
_INDEPENDENT = Fraction(1, 1000)
"""An unknown with less than this share outside the span of the chosen ones would call for large amounts."""
_WORK, _WORK_PER_TERM = 2e6, 20
"""The exact elimination gives up after some seconds, and more for a large system."""


class _Change(NamedTuple):
    """An entry of a block's Gram matrix moves in the direction of the phase."""

    block: int
    row: int
    column: int
    phase: Exact


class Unknown(NamedTuple):
    """A multiplier, say: what a unit of it adds to the wide terms, and how large it may be."""

    place: Any
    vector: Vector
    room: Any


class Cancellation:
    """The linear equations that take a numerical sum to an exact one whose residual has no wide terms.

    Parameters
    ----------
    facts, blocks, rows
        The sum, and the facts that it refers to.
    wide_part
        The terms to cancel in a polynomial, once it is in normal form.
    complex_moments
        Whether Gram entries and multipliers can move in an imaginary direction too.
    """

    def __init__(
        self,
        facts: Facts,
        blocks: Sequence[Block],
        rows: Sequence[Multiple],
        wide_part: Callable[[Polynomial], Polynomial] = dict,
        complex_moments: bool = False,
    ) -> None:
        self.facts, self._rows, self._wide_part = facts, rows, wide_part
        self.phases: list[Exact] = [1, Gaussian(0, 1)] if complex_moments else [1]
        margins = [block.margins() for block in blocks]
        self._squares = [block.rounded(margin) for block, margin in zip(blocks, margins, strict=True)]
        self._spared = spared = [pair for pair in zip(blocks, margins, strict=True) if pair[1].any()]
        diagonals = [square for block, margin in spared for square in _dominant(block, margin, []) or ()]
        shortfall, unit = facts.shortfall(Sum(self._squares + diagonals, rows))
        self.target = {key: Fraction(-2 * value, unit) for key, value in self._vector(shortfall).items()}
        self.unknowns = [*self._multipliers(rows), *self._entries(spared)]

    def solved(self) -> Sum | None:
        """None if the margins are too small. Wide terms that nothing can cancel are left."""
        return self.moved(solve_exactly(self.unknowns, self.target))

    def moved(self, amounts: Iterable[tuple[Any, Fraction]]) -> Sum | None:
        """The sum once the unknowns at these places have moved so far, if the margins cover that."""
        squares, multiples, changes = list(self._squares), list(self._rows), defaultdict(list)
        for place, amount in amounts:
            if isinstance(place, Multiple):
                multiples.append(place._replace(coefficient=place.coefficient * amount))
            else:
                changes[place.block].append((place, amount))
        for index, (block, margin) in enumerate(self._spared):
            if (dominant := _dominant(block, margin, changes[index])) is None:
                return None
            squares += dominant
        return Sum(squares, [multiple for multiple in multiples if multiple.coefficient])

    def _multipliers(self, rows: Sequence[Multiple]) -> Iterator[Unknown]:
        for fact, left, right in dict.fromkeys((row.fact, row.left, row.right) for row in rows):
            for phase in self.phases:
                product: Polynomial = {}
                self.facts.ring.add(product, phase, left, self.facts.known[fact].entries[0], right)
                yield Unknown(Multiple(fact, phase, left, right), self.effect(product), math.inf)

    def _entries(self, spared: Sequence[tuple[Block, Floats]]) -> Iterator[Unknown]:
        ring = self.facts.ring
        for index, (block, margin) in enumerate(spared):
            entries = self.facts.known[block.fact].entries
            size, roots = math.isqrt(len(entries)), np.sqrt(margin)
            for i, j in itertools.combinations_with_replacement(range(len(margin)), 2):
                for phase in self.phases[: 1 + (i != j)]:
                    product: Polynomial = {}
                    for (first, a), (second, b) in itertools.product(
                        block.frame[i].items(), block.frame[j].items()
                    ):
                        (left, row), (right, column) = block.nodes[first], block.nodes[second]
                        ring.add(
                            product, phase * a * b, ring.adjoint(left), entries[row * size + column], right
                        )
                    room = Fraction(roots[i] * roots[j]) * block.weight
                    yield Unknown(_Change(index, i, j, phase), self.effect(product), room)

    def effect(self, polynomial: Polynomial) -> Vector:
        """What adding a polynomial to the sum does to the equations."""
        return self._vector(self.facts.ring.symmetrised(polynomial, self.facts.trace))

    def _vector(self, symmetrised: Polynomial) -> Vector:
        terms = self._wide_part(symmetrised).items()
        return {(word, k): part for word, c in terms for k, part in enumerate((c.real, c.imag)) if part}


def _dominant(block: Block, margin: Floats, changes: list[tuple[_Change, Fraction]]) -> list[Squares] | None:
    """The margin, plus amount·phase·adjoint(p_i)·g·p_j for each change, as squares if it covers them."""
    left = [Fraction(value) * block.weight for value in margin.tolist()]
    powers = (np.frexp(margin)[1] // 2).tolist()
    squares = []
    for (_, i, j, phase), amount in changes:
        if i == j:
            left[i] += amount
            continue
        # The square of a·p_i ± b·phase·p_j draws on the two margins in proportion to their sizes.
        a, b = (1 << (powers[k] - min(powers[i], powers[j])) for k in (i, j))
        weight = abs(amount) / (2 * a * b)
        left[i], left[j] = left[i] - weight * a * a, left[j] - weight * b * b
        squares.append(block.squares(weight, [i, j], [[a, phase * (b if amount > 0 else -b)]]))
    if min(left) < 0:
        return None
    return squares + [block.squares(weight, [member], [[1]]) for member, weight in enumerate(left)]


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
