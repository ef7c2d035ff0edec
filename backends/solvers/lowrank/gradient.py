"""The gradient (Q·RRᵀ + offset)·R, which takes nearly all the time.

It has two passes. The first sums the elements of R·Rᵀ by form, and the second multiplies R by the matrix that
the forms' values give. A large block goes through both in panels of rows that stay in the cache, so R·Rᵀ is
never stored, and only its lower triangle is computed. The panels and the other groups are shared by threads.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relaxgen.backends.solvers.lowrank.affine import Affine
from relaxgen.backends.solvers.lowrank.blocks import LARGE, Dense, Group
from relaxgen.backends.solvers.lowrank.kernels import add_by_form, add_lower, fill_forms, subtract_forms
from relaxgen.backends.solvers.team import Team
from relaxgen.support.arrays import Floats, Ints, offsets

_PANEL_ELEMENTS = 120_000
"""About half a megabyte in single precision. Smaller panels make BLAS pack the factor more often."""
_OPERATIONS_PER_ELEMENT = 150
"""What the two passes take for an element, beside the products, in operations of BLAS."""


@dataclass(frozen=True, eq=False)
class _Whole:
    """A group of small blocks, or a partial one."""

    number: int
    group: Group
    forms: Ints
    offset: Floats
    matrix: Floats

    def collect(self, factor: Floats, sums: Floats, _: Floats) -> None:
        self.group.square(factor, self.matrix)
        add_by_form(self.matrix, self.forms, sums)

    def multiply(self, factor: Floats, values: Floats, _: Floats, product: Floats) -> None:
        subtract_forms(self.matrix, self.forms, values, self.offset)
        product[:] = self.group.times(self.matrix, factor)


@dataclass(frozen=True, eq=False)
class _Panel:
    """Some rows of a large block. The product leaves out R·RᵀR."""

    number: int
    rows: slice
    forms: Ints
    offset: Floats

    def collect(self, factor: Floats, sums: Floats, room: Floats) -> None:
        own, earlier = factor[0, self.rows], factor[0, : self.rows.stop]
        panel = room[: len(own) * len(earlier)].reshape(len(own), -1)
        (np.multiply if own.shape[1] == 1 else np.matmul)(own, earlier.T, out=panel)
        add_lower(panel, self.forms, sums)

    def multiply(self, factor: Floats, values: Floats, room: Floats, product: Floats) -> None:
        panel = room[: len(self.forms)]
        fill_forms(panel, self.forms, values, self.offset)
        np.matmul(panel.reshape(-1, factor.shape[1]), factor[0], out=product[0, self.rows])


class Gradient:
    """A function of all the factors as one vector, in the precision of the offset."""

    def __init__(self, affine: Affine, factors: list[Floats], offset: Floats, team: Team) -> None:
        self._affine, self._team, self._shapes = affine, team, [factor.shape for factor in factors]
        self._ends = offsets(np.array([factor.size for factor in factors])).tolist()
        rank = max(shape[2] for shape in self._shapes)
        threads = team.threads_for(len(offset) * (_OPERATIONS_PER_ELEMENT + rank))
        pieces = _pieces(affine, offset, threads)
        self._large = {piece.number for piece in pieces if isinstance(piece, _Panel)}
        # Later panels reach further into the triangle, so they are dealt out back and forth.
        turns = np.arange(len(pieces)) % (2 * threads)
        owners = np.minimum(turns, 2 * threads - 1 - turns)
        self._shares = [[pieces[k] for k in np.flatnonzero(owners == one)] for one in np.unique(owners)]
        self._sums = np.empty((len(self._shares), affine.form_count), offset.dtype)
        self._rooms = np.empty((len(self._shares), max(len(piece.forms) for piece in pieces)), offset.dtype)

    def split(self, point: Floats) -> list[Floats]:
        """The factors in a vector, without a copy."""
        return [
            point[self._ends[k] : self._ends[k + 1]].reshape(shape) for k, shape in enumerate(self._shapes)
        ]

    def __call__(self, point: Floats) -> Floats:
        gradient, affine, threads = np.empty_like(point), self._affine, range(len(self._shares))
        factors, products = self.split(point), self.split(gradient)

        def collect(thread: int) -> None:
            self._sums[thread] = 0
            for piece in self._shares[thread]:
                piece.collect(factors[piece.number], self._sums[thread], self._rooms[thread])

        def multiply(thread: int) -> None:
            for piece in self._shares[thread]:
                piece.multiply(factors[piece.number], values, self._rooms[thread], products[piece.number])

        self._team.each(collect, threads)
        values = affine.nearest_values(sum(self._sums[1:], self._sums[0]))
        self._team.each(multiply, threads)
        for number in self._large:
            factor = factors[number][0]
            products[number][0] += factor @ (factor.T @ factor)
        return gradient


def _pieces(affine: Affine, offset: Floats, threads: int) -> list[_Whole | _Panel]:
    pieces: list[_Whole | _Panel] = []
    for number, (group, part) in enumerate(zip(affine.space.groups, affine.space.parts, strict=True)):
        forms, fixed = affine.forms[part], offset[part]
        if not (isinstance(group, Dense) and group.size > LARGE):
            pieces.append(_Whole(number, group, forms, fixed, np.empty_like(fixed)))
            continue
        # Each thread gets as many panels as the others, two at a time.
        count = 2 * threads * -(-len(forms) // (2 * threads * _PANEL_ELEMENTS))
        count = count if len(forms) > _PANEL_ELEMENTS / 4 else 1
        count = min(count, group.size)
        edges = (np.arange(count + 1) * group.size // count).tolist()
        for first, end in pairwise(edges):
            elements = slice(first * group.size, end * group.size)
            pieces.append(_Panel(number, slice(first, end), forms[elements], fixed[elements]))
    return pieces
