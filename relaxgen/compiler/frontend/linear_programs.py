"""Ranges from linear programs over the linear constraints.

HiGHS only proposes multipliers. The bound is what their weighted sum of the constraints proves exactly.
"""

from fractions import Fraction

import numpy as np
from scipy import sparse

from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Relation
from relaxgen.compiler.frontend.box import Box
from relaxgen.compiler.frontend.elimination import Echelon, Vector
from relaxgen.compiler.frontend.facts import weighted_sum
from relaxgen.support.arrays import Floats

_MOST_ENTRIES = 60_000
"""Of all the programs together, which HiGHS then solves in about a tenth of a second."""
_CAP = 1e8
"""Each objective is capped at this or more, so that one unbounded program does not spoil the others."""
_CAP_PER_CONSTANT = 100
"""The cap is at least this multiple of the rows' constants, for ranges that lie far from the origin."""
_NO_BOUND = 1e13
"""A bound or a row with so large a constant is left out: HiGHS could not meet it to its tolerance."""
_NOISE = 1e-9
"""A multiplier or a sum below this share of its peers is taken to be zero but for rounding."""
_SHORT_DENOMINATOR, _SAME = 10**4, 1e-12
"""A multiplier this close to a fraction with such a denominator is that fraction, which makes ends sharp."""
_MOST_ELIMINATED = 40
"""Exact elimination is cubic, with growing numbers, so it is tried on no more multipliers than this."""


def narrow_by_linear_programs(box: Box, rows: dict[int, Expansion], letters: list[int]) -> None:
    """Minimise and maximise each of these letters over the linear rows, as far as the budget goes.

    Infinite ends go first. The programs are solved as one, since a call costs more than a small program.
    """
    columns = sorted({word[0] for row in rows.values() for word in row if word})
    place = {letter: column for column, letter in enumerate(columns)}
    ends = [(x, side) for x in letters if x in place and box.lower[x] < box.upper[x] for side in (1, -1)]
    ends.sort(key=lambda end: box.end(*end) < np.inf)
    ends = ends[: _MOST_ENTRIES // max(1, sum(map(len, rows.values())))]
    if len(rows) < 2 or not ends:  # Propagation has found all that one row gives.
        return
    solved = _solve(box, rows, place, ends)
    for (letter, side), value, multipliers in zip(ends, *solved, strict=False):
        if box.is_worthwhile(letter, side, value):
            least = _NOISE * np.abs(multipliers).max()
            weights = {
                k: _fraction(y) for k, y in zip(rows, multipliers.tolist(), strict=True) if abs(y) > least
            }
            total = _cancel_unbounded(box, rows, weights, letter)
            if (letter,) in total and all(
                y >= 0 or box.model.relations[k] == Relation.ZERO for k, y in weights.items()
            ):
                box.narrow(tuple((k, y) for k, y in weights.items() if y), total, [(letter, side)])


def _solve(
    box: Box, rows: dict[int, Expansion], place: dict[int, int], ends: list[tuple[int, int]]
) -> tuple[Floats, Floats]:
    """(ends,) the largest side·x, and (ends, rows) the multipliers that prove it. Empty on failure.

    Each program maximises t subject to t ≤ side·x and t ≤ cap. A cap on x itself could be infeasible.
    """
    from scipy.optimize import linprog

    entries = [
        (-float(v.real), i, place[w[0]]) for i, row in enumerate(rows.values()) for w, v in row.items() if w
    ]
    values, *indices = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, tuple(indices)), (len(rows), len(place)))
    # HiGHS drops tiny entries and refuses huge ones, so each row is brought to about 1.
    norms = abs(matrix).max(axis=1).toarray().ravel()
    matrix = sparse.csr_array(sparse.diags(1 / norms) @ matrix)
    constants = np.array([float(row.get((), 0).real) for row in rows.values()]) / norms
    usable = np.abs(constants) < _NO_BOUND
    equal = box.model.relations[list(rows)] == Relation.ZERO
    inequalities, equalities = np.flatnonzero(usable & ~equal), np.flatnonzero(usable & equal)
    cap = max(_CAP, _CAP_PER_CONSTANT * np.abs(constants[usable]).max(initial=0))

    count, each = len(ends), sparse.identity(len(ends))
    targets = np.arange(count) * len(place) + np.array([place[letter] for letter, _ in ends], np.int64)
    sides = np.array([side for _, side in ends])
    below = sparse.csr_array((-sides, (np.arange(count), targets)), (count, count * len(place)))
    bounds = np.array(box.floats).T[list(place)]
    bounds = np.where(np.abs(bounds) < _NO_BOUND, bounds, [-np.inf, np.inf])
    answer = linprog(
        np.append(np.zeros(count * len(place)), -np.ones(count)),
        sparse.block_array([[sparse.kron(each, matrix[inequalities]), None], [below, each]]),
        np.append(np.tile(constants[inequalities], count), np.zeros(count)),
        sparse.hstack(
            [sparse.kron(each, matrix[equalities]), sparse.csr_array((count * len(equalities), count))]
        ),
        np.tile(constants[equalities], count),
        np.vstack([np.tile(bounds, (count, 1)), np.tile([-np.inf, cap], (count, 1))]),
        "highs-ds",
    )
    if answer.status:
        return np.zeros(0), np.zeros((0, len(rows)))
    multipliers = np.zeros((count, len(rows)))
    multipliers[:, inequalities] = -answer.ineqlin.marginals[:-count].reshape(count, -1)
    multipliers[:, equalities] = -answer.eqlin.marginals.reshape(count, -1)
    values = answer.x[-count:]
    return np.where(values < cap / 2, values, np.inf), multipliers / norms


def _fraction(value: float) -> Fraction:
    short = Fraction(value).limit_denominator(_SHORT_DENOMINATOR)
    return short if abs(short - value) <= _SAME * abs(value) else Fraction(value)


def _cancel_unbounded(
    box: Box, rows: dict[int, Expansion], weights: dict[int, Fraction], target: int
) -> Expansion:
    """The rows' weighted sum, after mending the weights in place if it holds a variable that spoils it.

    A variable without a range must cancel exactly, where floats leave a rounding error.
    """
    total = weighted_sum(rows, tuple(weights.items()))
    others = [(word[0], value.real) for word, value in total.items() if word not in ((), (target,))]
    if len(weights) > _MOST_ELIMINATED or all(box.end(x, 1 if v > 0 else -1) < np.inf for x, v in others):
        return total
    # One equation in the changes of the weights for each such variable. Its key -1 holds the constant.
    equations = Echelon(lambda key, value: (key >= 0, abs(value)), is_exact=True)
    for letter in sorted({word[0] for k in weights for word in rows[k] if word} - {target}):
        column = {k: Fraction(rows[k][(letter,)].real) for k in weights if (letter,) in rows[k]}
        residual = Fraction(total.get((letter,), 0).real)
        cancels = abs(residual) <= _NOISE * sum(abs(weights[k] * value) for k, value in column.items())
        if cancels and np.inf in (box.end(letter, 1), box.end(letter, -1)):
            equations.add(column | {-1: residual})
    changes: Vector = {-1: 1}  # By back substitution. Only the pivots' weights change.
    for row in reversed(equations.rows):
        changes[row.pivot] = -sum(value * changes.get(key, 0) for key, value in row.vector.items())
        weights[row.pivot] += changes[row.pivot]
    return weighted_sum(rows, tuple(weights.items()))
