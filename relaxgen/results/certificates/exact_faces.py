"""Facial reduction on a small SDP's exact data, for faces that doubles cannot show.

An exact proof needs a face of the cone that has a basis of rational polynomials. Where the zeros of a
polynomial are irrational, as for (u² − 2v + 1)² + (uv − 3)², that face is smaller than the one that a solver
finds. Along the central path, a polynomial p of the face keeps pᵀX⁻¹p bounded, and any other does not.
So the face is spanned by short integer vectors in the metric X⁻¹, which lattice reduction (LLL) finds.
Whether a guessed face can meet the equations is settled in fractions.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb_mat, ctx, fmpq, fmpq_mat, fmpz_mat

from relaxgen.results.certificates.central_path import Point, as_floats, congruence, follow
from relaxgen.results.certificates.frames import Frame
from relaxgen.results.certificates.rounding import FacePoint
from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.pruning import prune
from relaxgen.support.arrays import Floats, Objects, Sparse
from relaxgen.support.deadline import time_left

WORK = 1e8
"""The multiply-adds that a search may take. Blocks of up to about 17 rows fit, in up to 4 s."""
_FEWEST_STEPS = 25
"""An SDP is tried only if the work pays for so many steps, which is about what the easiest face takes."""
_BLOCK_WORK = 2e4
"""What a step spends on each block beside its arithmetic, in multiply-adds."""
_GUESS_BITS = 12
"""A face is guessed whenever η has fallen by so many more bits."""
_GROWTH = 2
"""A vector is off the face if its length in the metric X⁻¹ has grown by this factor since the last guess."""
_BASE_BITS, _BITS_PER_DATA_BIT = 200, 16
"""A path is left once −log₂ η passes the first number plus the second for each bit of the longest datum."""
_RADIUS = 16
"""The path's first Gram blocks are this many times the size of a solution's, or of the data."""


class _System(NamedTuple):
    """Independent equations on the Gram blocks over some frames, with the multipliers eliminated."""

    maps: list[fmpq_mat]
    target: fmpq_mat
    pivots: list[int]
    """The multipliers that are not set to zero."""
    formulas: Objects
    """(pivots, entries + 1) each is its last column, less the others times the Gram entries."""


@dataclass
class FaceSearch:
    """Looks for solutions of an SDP's SOS side that are definite on a rational face.

    Attributes
    ----------
    exact
        The exact value of each float in the SDP.
    size
        About the largest Gram entry of a solution.
    work
        The multiply-adds that are left, for all calls together. Each takes about 30 ns.
    """

    sdp: SDP
    exact: Callable[[float], Fraction]
    size: float
    work: float = WORK

    def __post_init__(self) -> None:
        self._pruned, self._pruning = prune(self.sdp)
        self._sizes = [*self._pruned.block_sizes.tolist(), 1]  # The last block is the bound's slack.

    @property
    def is_affordable(self) -> bool:
        """Whether the SDP is small enough for the work that is left."""
        rows = self._pruned.equalities.shape[0]
        return _FEWEST_STEPS * _step_work(self._sizes, len(self._pruned.objective) + rows) <= self.work

    def above(self, floor: float) -> Iterator[FacePoint]:
        """Solutions whose bound is above `floor`, each on another face."""
        if not self.is_affordable:
            return
        sdp, weights = self._pruned, self._pruned.weights.astype(int)
        squares = self._exact(sdp.entries).T * weights.astype(object)
        slack = np.eye(len(sdp.objective), 1, dtype=int).astype(object)
        self._squares = [*np.hsplit(squares, sdp.block_starts[1:])[:-1], slack]
        self._multiples = self._exact(sdp.equalities).T
        self._target = np.array([[_fmpq(self.exact(value))] for value in sdp.objective.tolist()], object)
        numbers = np.hstack([squares, self._multiples, self._target]).ravel()
        self._data_bits = max(fmpq(number).height_bits() for number in set(numbers))
        self._target[0] -= _fmpq(Fraction(floor))
        frames = {block: _identity(size) for block, size in enumerate(self._sizes)}
        if system := self._system(frames):
            yield from self._within(frames, system)

    def _exact(self, matrix: Sparse) -> Objects:
        values, places = np.unique(matrix.toarray(), return_inverse=True)
        exact = np.array([_fmpq(self.exact(value)) for value in values.tolist()], object)
        return exact[places].reshape(matrix.shape)

    def _within(self, frames: dict[int, fmpz_mat], system: _System) -> Iterator[FacePoint]:
        """Follow the path on a face, and search each smaller face that it suggests."""
        if not frames or not system.target.nrows():
            yield self._point(frames, system, None)
            return
        work = _step_work([frame.nrows() for frame in frames.values()], system.target.nrows())
        bases, tried, last = None, [list(frames.values())], 0.0
        most_bits = _BASE_BITS + _BITS_PER_DATA_BIT * self._data_bits
        for point in follow(system.maps, system.target, _RADIUS * max(1, self.size), self._data_bits):
            self.work -= work * point.precision / 512
            if point.bits == math.inf:
                yield self._point(frames, system, point)
            elif self.work < 0 or time_left() <= 0 or point.bits > most_bits:
                return
            elif point.bits > last + _GUESS_BITS:
                with ctx.workprec(point.precision):
                    metrics = [_metric(factor) for factor in point.factors]
                    smaller = bases and _steady(frames, bases, metrics)
                    bases, last = [_reduced(metric) for metric in metrics], point.bits
                if smaller is not None and (key := _canonical(smaller)) not in tried:
                    tried.append(key)
                    if _rank(smaller) < _rank(frames) and (inner := self._system(smaller)):
                        yield from self._within(smaller, inner)

    def _system(self, frames: dict[int, fmpz_mat]) -> _System | None:
        """None if no Gram blocks over these frames, semidefinite or not, meet the equations."""
        parts = [
            _objects(_rational(self._squares[block]) * _rational(congruence(_objects(frame).T)))
            for block, frame in frames.items()
        ]
        echelon, rank = _rational(np.hstack([self._multiples, *parts, self._target])).rref()
        rows = _objects(echelon)[:rank]
        pivots, count = [int(np.flatnonzero(row != 0)[0]) for row in rows], self._multiples.shape[1]
        if pivots and pivots[-1] == echelon.ncols() - 1:
            return None
        free = sum(pivot < count for pivot in pivots)
        ends = np.cumsum([part.shape[1] for part in parts], dtype=int)
        *maps, target = map(_rational, np.hsplit(rows[free:, count:], ends))
        return _System(maps, target, pivots[:free], rows[:free, count:])

    def _point(self, frames: dict[int, fmpz_mat], system: _System, point: Point | None) -> FacePoint:
        """A definite solution in doubles, over frames in which it is well conditioned."""
        sdp, blocks, entries = self.sdp, [], []
        owners, rows, columns = (index[self._pruning.entries] for index in sdp.positions)
        owners, nodes = owners[rows == columns], rows[rows == columns]
        numbers = np.unique(owners).tolist()
        factors = point.factors if point else [arb_mat(_identity(f.nrows())) for f in frames.values()]
        with ctx.workprec(point.precision if point else 2 * self._data_bits + 64):
            for (block, frame), factor in zip(frames.items(), factors, strict=True):
                gram = _objects(factor * factor.transpose())
                entries += gram.T[np.tril_indices(len(gram))].tolist()
                if block < len(numbers):
                    basis = _reduced(_metric(factor)).basis
                    own = arb_mat(fmpq_mat(basis).inv()).transpose() * factor
                    members = _frame(basis * frame, nodes[owners == numbers[block]].tolist())
                    blocks.append((numbers[block], members, as_floats(own * own.transpose())))
            column = arb_mat(len(entries) + 1, 1, [-entry for entry in entries] + [1])
            values = as_floats(arb_mat(_rational(system.formulas)) * column)[:, 0]
        multipliers = np.zeros(sdp.equalities.shape[0])
        multipliers[np.flatnonzero(self._pruning.rows)[system.pivots]] = values
        return FacePoint(blocks, multipliers)


class _Reduced(NamedTuple):
    """A basis of the integer vectors, by rows, and the length of each in some metric."""

    basis: fmpz_mat
    lengths: Floats


def _metric(factor: arb_mat) -> arb_mat:
    """L⁻ᵀ, which takes a row p to one whose squared length is pᵀX⁻¹p."""
    identity = arb_mat(_identity(factor.nrows()))
    return factor.solve(identity, algorithm="approx").transpose()


def _lengths(basis: fmpz_mat, metric: arb_mat) -> Floats:
    """As logarithms to the base 2, since they can pass the range of doubles."""
    images = _objects(arb_mat(basis) * metric)
    return np.array([float((row @ row).mid().log()) / math.log(4) for row in images])


def _reduced(metric: arb_mat) -> _Reduced:
    scaled = metric * 2 ** (ctx.prec // 2)
    whole = [entry.mid().floor().unique_fmpz() for entry in scaled.entries()]
    basis = fmpz_mat(metric.nrows(), metric.nrows(), [entry or 0 for entry in whole]).lll(True)[1]
    return _Reduced(basis, _lengths(basis, metric))


def _steady(
    frames: dict[int, fmpz_mat], bases: list[_Reduced], metrics: list[arb_mat]
) -> dict[int, fmpz_mat]:
    """The frames of those earlier basis vectors that have not grown in the later metrics."""
    smaller = {}
    for (block, frame), (basis, lengths), metric in zip(frames.items(), bases, metrics, strict=True):
        is_steady = _lengths(basis, metric) < lengths + math.log2(_GROWTH)
        if is_steady.any():
            smaller[block] = fmpz_mat(list(itertools.compress(basis.tolist(), is_steady))) * frame
    return smaller


def _canonical(frames: dict[int, fmpz_mat]) -> list[object]:
    return [(block, fmpq_mat(frame).rref()[0]) for block, frame in frames.items()]


def _rank(frames: dict[int, fmpz_mat]) -> int:
    return sum(frame.nrows() for frame in frames.values())


def _step_work(sizes: list[int], equations: int) -> float:
    """The multiply-adds of one step along the path."""
    entries = [size * (size + 1) / 2 for size in sizes]
    return sum(_BLOCK_WORK + equations * count * (count + equations) for count in entries) + equations**3 / 3


def _frame(members: fmpz_mat, nodes: list[int]) -> Frame:
    return [
        {node: Fraction(int(value)) for node, value in zip(nodes, member, strict=True) if value}
        for member in members.tolist()
    ]


def _identity(size: int) -> fmpz_mat:
    return fmpz_mat(np.eye(size, dtype=int).tolist())


def _fmpq(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def _rational(array: Objects) -> fmpq_mat:
    return fmpq_mat(len(array), array.shape[1], array.ravel().tolist())


def _objects(matrix: fmpz_mat | fmpq_mat | arb_mat) -> Objects:
    return np.array(matrix.entries(), object).reshape(matrix.nrows(), matrix.ncols())
