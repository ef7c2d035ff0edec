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
from typing import Any, NamedTuple

import numpy as np

from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.proof.certificate import Multiple, Squares, Sum
from relaxgen.proof.facts import Facts
from relaxgen.proof.ring import Polynomial
from relaxgen.results.certificates.elimination import Unknown, Vector, solve_exactly
from relaxgen.results.certificates.rounding import Block
from relaxgen.support.arrays import Floats

WIDE = 2**10
"""A word that can be larger than this is better cancelled than bounded."""


class _Change(NamedTuple):
    """An entry of a block's Gram matrix moves in the direction of the phase."""

    block: int
    row: int
    column: int
    phase: Exact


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
        """The wide terms, by word and by real (0) or imaginary (1) part."""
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
