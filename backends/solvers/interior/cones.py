"""The Nesterov–Todd scaling of all blocks, and steps within their cones.

A Gram block X and a moment block S are held as a frame F and a centre V, with X = Fᵀ·V·F and F·S·Fᵀ = V.
Steps are taken between these scaled matrices, whose eigenvalues are all about √μ. So X and S stay definite
even where their own eigenvalues span more than the 16 digits of a float.

A block weighs w_p·w_q in the Schur complement, where w are the eigenvalues of F·Fᵀ, and these grow without
limit. A proximal term δ·‖ΔX‖²/2 caps the weights at 1/δ. Where it matters, the block is *stiff*: its frame is
turned to make F·Fᵀ diagonal, and the term then divides element (p, q) of X's scaled step by 1 + δ·w_p·w_q.
Any other block keeps a diagonal centre.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from relaxgen.backends.solvers.interior.native import (
    LOWER,
    PLAIN,
    TRANSPOSED,
    VECTORS,
    Pointer,
    at,
    compiled,
    dgemm,
    dpotrf,
    dsyevd,
    inner,
    zheevd,
)
from relaxgen.backends.solvers.interior.program import Blocks, Program
from relaxgen.backends.solvers.team import Team
from relaxgen.support.arrays import Bools, Floats, offsets, ranges

_STEP_ACCURACY = 5e-3
"""The share by which the longest step may be underestimated."""
_SHORTEST_STEP = 1e-9
"""The search for a step gives up below this."""
_SLIGHT = 1e-2
"""A block is stiff if some δ·w² is above this."""
_LOOPED_PRODUCT = 4
"""Up to so many rows, plain loops multiply faster than a call of BLAS."""
_LOOPED_FACTOR = 32
"""The same for a Cholesky factorisation."""


class State(NamedTuple):
    """Vectors, with a matrix for each block, and then arrays with a number for each row."""

    frames: Floats
    centres: Floats
    """Zero for an equality."""
    turns: Floats
    """Of a stiff block, the orthogonal U with V = Uᵀ·Λ·U."""
    damping: Floats
    """1 / (1 + δ·w_p·w_q)"""
    values: Floats
    """The eigenvalues Λ of the centres."""
    stiffness: Floats
    """√δ·w in ascending order, or zeros if the block is not stiff."""


_Share = tuple[int, int, Floats, Blocks, State]
"""What one thread works on: the first and the end of its blocks, its scratch array, and the iterate."""


class Scaling:
    """The blocks of an iterate, which change in place. They start at X = gram·I and S = I."""

    def __init__(self, program: Program, team: Team, gram: float) -> None:
        blocks, count = program.blocks, len(program.sdp.block_sizes)
        self._blocks, self._team, self._equalities = blocks, team, program.equalities
        sizes, length, rows = blocks.sizes[:count], len(program.constants), blocks.first_row[-1]
        identity, diagonal = np.zeros(length), ranges(0 * sizes, sizes) * np.repeat(sizes + 1, sizes)
        identity[np.repeat(blocks.first_element[:count], sizes) + diagonal] = 1
        values = gram**0.5 * (np.arange(rows) < sizes.sum())
        self.state = State(
            gram**0.25 * identity, gram**0.5 * identity, np.zeros(length), np.ones(length), values, 0 * values
        )

        work = offsets(4 * sizes**3 + 100 * sizes**2 + 500)  # Of a congruence, in operations of BLAS.
        ends = np.searchsorted(work, np.linspace(0, work[-1], team.threads_for(work[-1]) + 1)).tolist()
        largest = int(sizes.max(initial=0))
        self._shares = [
            (*span, np.empty(6 * (largest + 4) ** 2), blocks, self.state) for span in pairwise(ends)
        ]

    def scaled(self, vector: Floats) -> Floats:
        """F·S·Fᵀ for each block S."""
        return self._congruent(vector, PLAIN)

    def unscaled(self, vector: Floats) -> Floats:
        """Fᵀ·X·F for each block X."""
        return self._congruent(vector, TRANSPOSED)

    def corrector(self, target: float, gram_step: Floats, slack_step: Floats) -> Floats:
        """The sum of two scaled steps that aims at X·S = target·I, less the product of these two."""
        total = np.zeros(len(gram_step))
        self._each(_correct, float(target), gram_step, slack_step, total, False)
        return total

    def centraliser(self, least: float, gram: Floats, slack: Floats) -> Floats:
        """The sum of two scaled steps that raises the eigenvalues of these points' product to `least`."""
        total = np.zeros(len(gram))
        self._each(_correct, float(least), gram, slack, total, True)
        return total

    def longest_step(self, step: Floats, longest: float) -> float:
        """The largest length up to `longest`, from below, at which each V + length·step is definite."""
        return float(min(self._each(_longest_step, step, float(longest))))

    def move(self, length: float, gram_step: Floats, slack_step: Floats, deltas: Floats) -> bool:
        """Take scaled steps, and set each block's δ. False if rounding has put a block outside its cone."""
        return all(self._each(_move, length, gram_step, slack_step, deltas))

    def stiff(self) -> Bools:
        """(blocks,)"""
        stiff: Bools = self.state.stiffness[self._blocks.first_row[1:] - 1] > 0
        return stiff

    def relax_equalities(self, deltas: Floats, more: float) -> None:
        """Give each equality the weight 1/δ, where δ is so much more than that of its block of one row."""
        frames = self.state.frames[self._equalities]
        frames[:] = (deltas[len(deltas) - len(frames) :] + more) ** -0.25

    def _congruent(self, vector: Floats, how: Any) -> Floats:
        image, tail = np.empty(len(vector)), self._equalities
        self._each(_congruences, how, vector, image)
        image[tail] = self.state.frames[tail] ** 2 * vector[tail]
        return image

    def _each(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        return self._team.each(lambda share: kernel(share, *arguments), self._shares)


@compiled
def _congruences(share: _Share, how: Any, given: Floats, out: Floats) -> None:
    first, end, scratch, blocks, state = share
    for block in range(first, end):
        n, start = blocks.sizes[block], blocks.first_element[block]
        _congruence(n, at(state.frames, start), how, at(given, start), at(out, start), at(scratch, 0))


@compiled
def _correct(
    share: _Share, target: float, gram_step: Floats, slack_step: Floats, out: Floats, centralises: bool
) -> None:
    """Solve Λ·T + T·Λ = 2·(target·I − Λ²) − ΔX·ΔS − ΔS·ΔX for T, in the basis where the centre is Λ.

    If it `centralises`, the right side is twice the `_shortfall` of the product instead.
    """
    first, end, scratch, blocks, state = share
    for block in range(first, end):
        n, start, row = blocks.sizes[block], blocks.first_element[block], blocks.first_row[block]
        total, turn, values = at(out, start), at(state.turns, start), at(state.values, row)
        spare, is_stiff = at(scratch, 0), state.stiffness[row + n - 1] > 0
        _multiply(n, at(gram_step, start), PLAIN, at(slack_step, start), PLAIN, total)
        if centralises and not _shortfall(n, target, total, spare):
            continue
        if is_stiff:
            _congruence(n, turn, PLAIN, total, total, spare)
        for q in range(n):
            for p in range(q + 1):
                wanted = 2 * (target - values[p] * values[p]) if p == q and not centralises else 0.0
                element = (wanted - total[q * n + p] - total[p * n + q]) / (values[p] + values[q])
                total[q * n + p] = total[p * n + q] = element
        if is_stiff:
            _congruence(n, turn, TRANSPOSED, total, total, spare)


@compiled
def _longest_step(share: _Share, step: Floats, longest: float) -> float:
    """By bisection. One Cholesky factorisation clears most blocks, and is far cheaper than eigenvalues."""
    first, end, scratch, blocks, state = share
    for block in range(first, end):
        n, start = blocks.sizes[block], blocks.first_element[block]
        low, high = 0.0, longest
        while high - low > _STEP_ACCURACY * high and high > _SHORTEST_STEP:
            _add(n, at(state.centres, start), longest, at(step, start), at(scratch, 0))
            if _cholesky(n, at(scratch, 0)):
                low = longest
            else:
                high = longest
            longest = (low + high) / 2
        longest = low
    return longest


@compiled
def _move(share: _Share, length: float, gram_step: Floats, slack_step: Floats, deltas: Floats) -> bool:
    """With the new scaled X = L·Lᵀ and Lᵀ·S·L = Q·Λ²·Qᵀ, the new frame is (L·Q·Λ^−½)ᵀ·F."""
    first, end, scratch, blocks, state = share
    for block in range(first, end):
        n, start, row = blocks.sizes[block], blocks.first_element[block], blocks.first_row[block]
        frame, centre, turn = at(state.frames, start), at(state.centres, start), at(state.turns, start)
        values, stiffness, damping = at(state.values, row), at(state.stiffness, row), at(state.damping, start)
        lower, vectors, spare = at(scratch, 0), at(scratch, n * n), at(scratch, 2 * n * n)
        hermitian = blocks.hermitian[block]
        _add(n, centre, length, at(gram_step, start), lower)
        _add(n, centre, length, at(slack_step, start), vectors)
        if hermitian:
            _restore_parts(n, lower)
            _restore_parts(n, vectors)
        if not _cholesky(n, lower):
            return False
        _congruence(n, lower, TRANSPOSED, vectors, vectors, spare)
        if not (_eigen(n, hermitian, vectors, values, spare) and values[0] > 0):
            return False
        for q in range(n):
            values[q], stiffness[q] = np.sqrt(values[q]), 0.0
            scale = 1 / np.sqrt(values[q])
            for p in range(n):
                vectors[q * n + p] *= scale
                centre[q * n + p] = values[q] if p == q else 0.0
        _multiply(n, lower, PLAIN, vectors, PLAIN, spare)
        _multiply(n, spare, TRANSPOSED, frame, PLAIN, lower)

        _multiply(n, lower, PLAIN, lower, TRANSPOSED, turn)
        squares = 0.0  # The sum of the w².
        for k in range(n * n):
            frame[k] = lower[k]
            squares += turn[k] * turn[k]
        if deltas[block] * squares > _SLIGHT:
            if not _eigen(n, hermitian, turn, stiffness, spare):
                return False
            _multiply(n, turn, TRANSPOSED, lower, PLAIN, frame)
            _congruence(n, turn, TRANSPOSED, centre, centre, spare)
            for p in range(n):
                stiffness[p] = np.sqrt(deltas[block]) * abs(stiffness[p])
        if hermitian:
            _restore_parts(n, frame)
        for q in range(n):
            for p in range(n):
                damping[q * n + p] = 1 / (1 + stiffness[p] * stiffness[q])
    return True


@inner
def _shortfall(n: int, least: float, matrix: Pointer, spare: Pointer) -> bool:
    """Replace M by the negative part of (M + Mᵀ)/2 − least·I, or by 0 and say False."""
    vectors, values, parts = spare, at(spare, n * n), at(spare, n * n + n)
    for q in range(n):
        for p in range(n):
            element = (matrix[q * n + p] + matrix[p * n + q]) / 2 - (least if p == q else 0.0)
            vectors[q * n + p] = parts[q * n + p] = element
    is_short = not _cholesky(n, parts) and _eigen(n, np.bool_(False), vectors, values, parts)
    for q in range(n):
        for p in range(n):
            matrix[q * n + p], parts[q * n + p] = 0.0, vectors[q * n + p] * min(values[q], 0.0)
    if is_short:
        _multiply(n, parts, PLAIN, vectors, TRANSPOSED, matrix)
    return is_short


@inner
def _add(n: int, matrix: Pointer, length: float, step: Pointer, out: Pointer) -> None:
    for k in range(n * n):
        out[k] = matrix[k] + length * step[k]


@inner
def _multiply(n: int, left: Pointer, how_left: Any, right: Pointer, how_right: Any, out: Pointer) -> None:
    """Each factor is `PLAIN` or `TRANSPOSED`."""
    if n > _LOOPED_PRODUCT:
        dgemm((how_left, how_right, n, n, n, 1.0, left, n, right, n, 0.0, out, n))
        return
    left_row, left_column = (1, n) if how_left == PLAIN else (n, 1)
    right_row, right_column = (1, n) if how_right == PLAIN else (n, 1)
    for j in range(n):
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += left[i * left_row + k * left_column] * right[k * right_row + j * right_column]
            out[j * n + i] = total


@inner
def _congruence(n: int, frame: Pointer, how: Any, matrix: Pointer, out: Pointer, spare: Pointer) -> None:
    """The symmetric part of F·M·Fᵀ, or of Fᵀ·M·F if `TRANSPOSED`. `out` may be the matrix itself."""
    _multiply(n, frame, how, matrix, PLAIN, spare)
    _multiply(n, spare, PLAIN, frame, TRANSPOSED if how == PLAIN else PLAIN, out)
    for q in range(n):
        for p in range(q):
            out[q * n + p] = out[p * n + q] = (out[q * n + p] + out[p * n + q]) / 2


@inner
def _restore_parts(n: int, matrix: Pointer) -> None:
    """Give each 2 × 2 part the form [[a, −b], [b, a]] again, from which rounding error has moved it."""
    for q in range(n // 2):
        for p in range(n // 2):
            part = at(matrix, 2 * (q * n + p))
            real, imaginary = (part[0] + part[n + 1]) / 2, (part[1] - part[n]) / 2
            part[0], part[1], part[n], part[n + 1] = real, imaginary, -imaginary, real


@inner
def _cholesky(n: int, matrix: Pointer) -> bool:
    """Replace a matrix by its lower factor, if it is definite."""
    if n > _LOOPED_FACTOR and dpotrf((LOWER, n, matrix, n, 0)):
        return False
    for j in range(n):
        column = at(matrix, j * n)
        if n <= _LOOPED_FACTOR:  # Row j of the factor is made in column j, where it is contiguous.
            for i in range(j + 1):
                total, earlier = column[i], at(matrix, i * n)
                for k in range(i):
                    total -= column[k] * earlier[k]
                earlier[j] = column[i] = total / earlier[i] if i < j else np.sqrt(total)
        if not column[j] > 0:
            return False
    for j in range(n):
        for i in range(j):
            matrix[j * n + i] = 0.0
    return True


@inner
def _eigen(n: int, hermitian: Any, matrix: Pointer, values: Pointer, spare: Pointer) -> bool:
    """Replace a matrix by its eigenvectors, and set the ascending values. False if LAPACK fails."""
    half, room = n // 2, (n + 4) * (n + 4)
    integers, work = spare, at(spare, room)
    if not hermitian:
        return bool(dsyevd((VECTORS, LOWER, n, matrix, n, values, work, 2 * room, integers, room, 0)) == 0)
    # The even columns are the complex matrix. Each odd one is i times the column before it.
    reals = at(work, 2 * room)
    failed = zheevd(
        (VECTORS, LOWER, half, matrix, n, reals, work, room, at(reals, n), room - n, integers, room, 0)
    )
    for q in range(half):
        values[2 * q] = values[2 * q + 1] = reals[q]
        for p in range(half):
            part = at(matrix, 2 * (q * n + p))
            part[n], part[n + 1] = -part[1], part[0]
    return bool(failed == 0)
