"""The symmetries x → exp(i·θ[x])·x of complex variables and of operators that are not Hermitian.

Each term asks that a sum of the θ, with integer weights, be a multiple of 2π. The solutions are a product
of circles, whose integer charges are the conserved quantities, and of cyclic groups. Both are read from
a diagonal form of the integer matrix, in exact arithmetic.
"""

from dataclasses import replace
from math import lcm, prod

import numpy as np
from scipy import sparse

from relaxgen.algebra.model import Model
from relaxgen.compiler.symmetry.detection.order import with_order
from relaxgen.compiler.symmetry.group import Group
from relaxgen.support.arrays import Ints, Objects, Sparse, components

_ROUNDS = 16
"""Joining letters makes other terms simple, but a few rounds settle all but contrived problems."""
_MOST_STEPS = 10**7
"""No diagonal form is sought that would take more operations on Python's integers."""
_MOST_CHARGES = 1 << 24
"""The circles may have so many entries in all."""
_MOST_ROOTS = 1 << 10
"""Phases are kept as multiples of one root of unity, of at most this order."""


def with_phases(group: Group, model: Model, is_whole: bool) -> Group:
    """Add the phases to a group of signed permutations. `is_whole` says that it holds all of those."""
    conditions = _conditions(model)
    solutions = _solutions(conditions, model.alphabet.adjoints)
    if solutions is None or not len(solutions[1]):
        return group
    rows, periods = solutions
    roots, letters = lcm(2, *periods[periods > 0].tolist()), len(model.alphabet)
    if roots > _MOST_ROOTS:
        return group
    rows = np.pad(rows, ((0, 0), (0, len(group.complements))))
    charges, cyclic, periods = rows[periods == 0], rows[periods > 0], periods[periods > 0]

    # A change of signs that is among the phases needs no generator of its own.
    hermitian = np.flatnonzero(model.alphabet.adjoints == np.arange(letters))
    identity = np.arange(group.images.shape[1], dtype=np.int32)
    kept = (group.images != identity).any(axis=1) | group.antilinear | group.turns[:, hermitian].any(axis=1)
    kept |= ((conditions @ group.turns[:, :letters].T) % 2).any(axis=0)
    turns = np.vstack([group.turns[kept] * (roots // 2), cyclic * (roots // periods)[:, None] % roots])
    signs = 2 ** (len(charges) + int((periods % 2 == 0).sum()))
    joined = replace(
        group,
        images=np.vstack([group.images[kept], np.tile(identity, (len(cyclic), 1))]),
        turns=turns.astype(np.int32),
        roots=roots,
        antilinear=np.append(group.antilinear[kept], np.zeros(len(cyclic), bool)),
        order=group.order * prod(periods.tolist()) // signs,
        charges=charges,
    )
    if not kept.any():
        return replace(joined, order=prod(periods.tolist()))
    return joined if is_whole else with_order(joined)


def _conditions(model: Model) -> Sparse:
    """(terms, letters) the weights of each term, on the variables. An adjoint counts against its own.

    A scalar equality may change by a factor, so its terms need only keep pace with its first.
    """
    terms, adjoints = model.polynomials, model.alphabet.adjoints
    letters = np.arange(len(adjoints))
    rows = terms.monomials
    weights = sparse.csr_array(
        (
            np.sign(adjoints - letters)[rows].ravel(),
            np.minimum(adjoints, letters)[rows].ravel(),
            np.arange(0, rows.size + 1, rows.shape[1]),
        ),
        shape=(len(rows), len(letters)),
    )
    weights.sum_duplicates()
    weights.eliminate_zeros()
    relative = np.append(model.equalities & (model.sizes == 1), False)[model.term_constraints]
    if not relative.any():
        return weights
    paces = weights[terms.starts[terms.owners[relative]]]
    return sparse.vstack([weights[~relative], weights[relative] - paces], format="csr")


def _solutions(conditions: Sparse, adjoints: Ints) -> tuple[Ints, Ints] | None:
    """Rows q by letter, and their periods d: θ = 2π·q/d, or any multiple of q for d = 0."""
    letters = np.arange(len(adjoints))
    classes, rest = _joined(conditions, np.where(adjoints > letters, letters, 0))
    tied = np.unique(rest.indices)
    loose = np.setdiff1d(classes[classes > 0], tied)
    if (len(tied) + len(loose)) * len(letters) > _MOST_CHARGES or rest.shape[0] * len(tied) > _MOST_CHARGES:
        return None
    matrix = np.unique(rest[:, tied].toarray(), axis=0) if len(tied) else np.zeros((0, 0), np.int64)
    if (len(matrix) + len(tied)) * len(tied) ** 2 > _MOST_STEPS:
        return None
    diagonal, columns = _diagonalised(matrix.astype(object))
    diagonal, columns = diagonal[diagonal != 1], columns.T[diagonal != 1]
    columns[diagonal > 0] %= diagonal[diagonal > 0, None]
    if max(np.abs(columns).max(initial=0), diagonal.max(initial=0)) > _MOST_CHARGES:
        return None
    by_class = np.zeros((len(diagonal) + len(loose), len(letters)), np.int64)
    by_class[: len(diagonal), tied] = columns
    by_class[len(diagonal) + np.arange(len(loose)), loose] = 1
    rows = by_class[:, classes]
    return rows - rows[:, adjoints], np.append(diagonal.astype(np.int64), np.zeros(len(loose), np.int64))


def _joined(conditions: Sparse, classes: Ints) -> tuple[Ints, Sparse]:
    """Use the conditions θ[x] = θ[y] and θ[x] = 0, which most are, to put letters in classes of equal θ.

    Class 0 has θ = 0. Also gives the other conditions, on the classes.
    """
    count = len(classes)
    for _ in range(_ROUNDS):
        conditions = conditions[np.diff(conditions.indptr) > 0]
        lengths, first, last = np.diff(conditions.indptr), conditions.indptr[:-1], conditions.indptr[1:] - 1
        weights, letters = conditions.data, conditions.indices
        opposed = (lengths == 2) & (weights[first] == -weights[last])
        simple = (np.abs(weights[first]) == 1) & ((lengths == 1) | opposed)
        if not simple.any():
            break
        labels = components(letters[first[simple]], (letters[last] * opposed)[simple], count)
        classes, conditions = labels[classes], conditions[~simple]
        joined = labels[conditions.indices]
        conditions = sparse.csr_array(
            (conditions.data * (joined > 0), joined, conditions.indptr), conditions.shape
        )
        conditions.sum_duplicates()
        conditions.eliminate_zeros()
    return classes, conditions


def _diagonalised(matrix: Objects) -> tuple[Objects, Objects]:
    """The diagonal d ≥ 0 of U·matrix·V, and V, for integer U and V with integer inverses."""
    count, size = matrix.shape
    both, diagonal = np.vstack([matrix, np.eye(size, dtype=object)]), np.zeros(size, object)
    for step in range(min(count, size)):
        # Euclid's algorithm on the least entry's row and column, until it stands alone in both.
        while len(at := np.argwhere(both[step:count, step:]) + step):
            row, column = at[np.abs(both[at[:, 0], at[:, 1]]).argmin()]
            both[[step, row]], pivot = both[[row, step]], both[row, column]
            both[:, [step, column]] = both[:, [column, step]]
            below = step + 1 + np.flatnonzero(both[step + 1 : count, step])
            both[below] -= np.outer(both[below, step] // pivot, both[step])
            beside = step + 1 + np.flatnonzero(both[step, step + 1 :])
            both[:, beside] -= np.outer(both[:, step], both[step, beside] // pivot)
            if not (both[below, step].any() or both[step, beside].any()):
                diagonal[step] = abs(pivot)
                break
    return diagonal, both[count:]
