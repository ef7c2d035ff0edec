"""The central path of A(X) = b, X ⪰ 0, followed in as many digits as it takes.

From X₀ = ρ·I, the point X(η) minimises tr X / ρ − log det X subject to A(X) = b + η·(A(X₀) − b). If a
definite solution exists, η reaches 0. If all solutions are singular, η only tends to 0, and so do the
eigenvalues of their common kernel. If there is none, η stalls.

Each block is held as L·Lᵀ in FLINT's floats of any length. A step is L·(I + D)·Lᵀ, and D needs only doubles.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq_mat

from relaxgen.sdp.program import triangle_indices, triangle_positions
from relaxgen.support.arrays import Floats, Objects

_SPARE_BITS = 128
"""Precision beyond what the data and η call for."""
_BITS_PER_BIT = 4
"""The normal equations have a condition of about 1/η², and must be solved to about η."""
_LONGEST_STEP = 0.999
"""The share of the way to the boundary that a step takes from a perfectly central point."""
_CENTRAL = 0.8
"""Centring may take at most this share of an eigenvalue. A longer step is damped, and leaves η as it is."""
_STALLS = 25
"""The path ends after so many steps that together fail to halve η."""


class Point(NamedTuple):
    """A point near the path."""

    factors: list[arb_mat]
    """The factor L of each block."""
    bits: float
    """−log₂ η, which is infinite at a definite solution."""
    precision: int
    """The bits to compute with."""


def follow(maps: Sequence[fmpq_mat], target: fmpq_mat, radius: float, data_bits: int) -> Iterator[Point]:
    """The point after each step. The caller stops when it has seen enough.

    Parameters
    ----------
    maps
        For each block, the (equations, entries) part of A. The equations are independent.
    target
        (equations, 1) b.
    radius
        ρ, about the size of a solution's largest eigenvalue.
    data_bits
        The length of the longest number in the data.
    """
    sizes = [math.isqrt(2 * part.ncols()) for part in maps]
    factors = [as_matrix(math.sqrt(radius) * np.eye(size)) for size in sizes]
    eta, bits, miss = arb(1), 0.0, None
    history: list[float] = []
    while len(history) < _STALLS or bits > history[-_STALLS] + 1:
        history.append(bits)
        precision = _SPARE_BITS + _BITS_PER_BIT * (data_bits + int(bits))
        with ctx.workprec(precision):
            scaled = [arb_mat(a) * _congruence_by(f).mid() for a, f in zip(maps, factors, strict=True)]
            if miss is None:
                miss = (_image(scaled, [np.eye(size) for size in sizes]) - arb_mat(target)).mid()
            gradients = [np.eye(f.nrows()) - as_floats(f.transpose() * f) / radius for f in factors]
            moved = _image(scaled, [np.eye(len(gradient)) + gradient for gradient in gradients])
            steps = _shortest(scaled, [arb_mat(target) + miss * eta - moved, miss * -eta])
            centring = [gradient + step for gradient, step in zip(gradients, steps[0], strict=True)]
            if not all(np.isfinite(step).all() for step in (*centring, *steps[1])):
                return
            blocks, share = _stepped(centring, steps[1])
            factors = [
                (factor * as_matrix(np.linalg.cholesky(block))).mid()
                for factor, block in zip(factors, blocks, strict=True)
            ]
            eta = (eta * (1 - arb(share))).mid()
            if share == 1 and not _surrounds_a_solution(maps, factors, target):
                return
        bits = bits - math.log2(1 - share) if share < 1 else math.inf
        yield Point(factors, bits, precision)
        if share == 1:
            return


def _surrounds_a_solution(maps: Sequence[fmpq_mat], factors: list[arb_mat], target: fmpq_mat) -> bool:
    """Whether some L·(I + D)·Lᵀ with ‖D‖ < 1, which is definite, meets the equations exactly.

    This is proved in ball arithmetic. A long step in doubles can seem to arrive where no solution exists.
    """
    scaled = [arb_mat(part) * _congruence_by(factor) for part, factor in zip(maps, factors, strict=True)]
    miss = _image(scaled, [np.eye(factor.nrows()) for factor in factors]) - arb_mat(target)
    weights = _normal(scaled)[0].solve(miss, nonstop=True)
    return bool((miss.transpose() * weights)[0, 0] < 1)


def _stepped(centring: list[Floats], advance: list[Floats]) -> tuple[list[Floats], float]:
    """The blocks I + centring + share·advance, and the share by which that lowers η."""
    spectrum = np.concatenate([np.linalg.eigvalsh(step) for step in centring])
    if -spectrum.min() > _CENTRAL:
        return [np.eye(len(step)) + step * (_CENTRAL / -spectrum.min()) for step in centring], 0.0
    centred, fall = [np.eye(len(step)) + step for step in centring], 0.0
    for block, step in zip(centred, advance, strict=True):
        inverse = np.linalg.inv(np.linalg.cholesky(block))
        fall = max(fall, -np.linalg.eigvalsh(inverse @ step @ inverse.T)[0])
    length = np.clip(1 - np.abs(spectrum).max(), 0, _LONGEST_STEP)
    share = 1.0 if fall < _CENTRAL else float(min(length / fall, _LONGEST_STEP))
    return [block + share * step for block, step in zip(centred, advance, strict=True)], share


def _image(maps: list[arb_mat], blocks: list[Floats]) -> arb_mat:
    """(equations, 1) what these symmetric blocks add to the equations."""
    total = arb_mat(maps[0].nrows(), 1)
    for part, block in zip(maps, blocks, strict=True):
        total += part * as_matrix(block[_triangle(len(block))][:, None])
    return total


def _shortest(maps: list[arb_mat], targets: list[arb_mat]) -> list[list[Floats]]:
    """For each target, the symmetric blocks of least Frobenius norm whose image it is."""
    normal, adjoints = _normal([part.mid() for part in maps])
    columns = arb_mat([target.entries() for target in targets]).transpose()
    weights = normal.solve(columns, nonstop=True, algorithm="approx")
    entries = [as_floats(adjoint * weights) for adjoint in adjoints]
    return [[e[triangle_indices(math.isqrt(2 * len(e))), k] for e in entries] for k in range(len(targets))]


def _normal(maps: list[arb_mat]) -> tuple[arb_mat, list[arb_mat]]:
    """A·A* and the blocks of A*, which is the adjoint under the Frobenius norm."""
    normal, adjoints = arb_mat(maps[0].nrows(), maps[0].nrows()), []
    for part in maps:
        halves = np.where(np.equal(*_triangle(math.isqrt(2 * part.ncols()))), 1.0, 0.5)
        adjoints.append(as_matrix(np.diag(halves)) * part.transpose())
        normal += part * adjoints[-1]
    return normal, adjoints


def _congruence_by(factor: arb_mat) -> arb_mat:
    return as_matrix(congruence(np.array(factor.tolist(), object)))


def congruence(factor: Objects) -> Objects:
    """The matrix that takes the entries of a symmetric Z to those of factor·Z·factorᵀ."""
    (rows, columns), (first, second) = _triangle(factor.shape[0]), _triangle(factor.shape[1])
    matrix: Objects = factor[rows][:, first] * factor[columns][:, second]
    across = first != second
    matrix[:, across] += factor[rows][:, second[across]] * factor[columns][:, first[across]]
    return matrix


def _triangle(size: int) -> tuple[Any, Any]:
    return triangle_positions(np.array([size]))[1:]


def as_matrix(array: Floats | Objects) -> arb_mat:
    """The same numbers, exactly."""
    return arb_mat(len(array), array.shape[1], array.ravel().tolist())


def as_floats(matrix: arb_mat) -> Floats:
    """The nearest doubles."""
    return np.array([float(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())
