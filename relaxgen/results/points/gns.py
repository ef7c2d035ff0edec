"""The GNS construction: matrices and a state whose expectations are the moments of a solution."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.compiler.frontend.ground_state import energy_constraint
from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.view import View
from relaxgen.results.points.classical import classical_values
from relaxgen.results.points.operator_matrices import Requirements, evaluate
from relaxgen.results.points.operator_representation import best_state, is_ground_state, standard_matrices
from relaxgen.results.points.tensor_products import tensor_products
from relaxgen.support.arrays import Floats, Ints, Ragged
from relaxgen.support.deadline import time_left

_MOST_LETTERS, _MOST_WORDS, _MOST_BLOCKS, _LARGEST_DIMENSION = 100, 1500, 500, 128
"""The construction is dense, and within these sizes it takes about a second."""
_MOST_MOMENTS = 20_000
"""Undoing a reduction by symmetry takes about a second too, if it leads to so many moments."""
_RANK_CUTS = (1e-3, 1e-6)
"""Eigenvalues below each of these shares of the largest are dropped in turn: the first suits a solver
that blurred the rank, and the second one that did not."""
_NEARLY_FEASIBLE = 0.05
"""Matrices that miss the constraints by more come from a wrong rank, and are not worth polishing."""


@dataclass(frozen=True, eq=False, repr=False)
class Realisation:
    """Matrices that satisfy a problem's identities and constraints, and a state that attains its bound."""

    matrices: dict[str, Floats]
    """(dimension, dimension) for each variable's name, real or complex."""
    state: Floats
    """(dimension,) a unit vector."""
    objective: float
    """The expectation of the objective in that state."""

    def __repr__(self) -> str:
        return f"<Realisation: dimension {len(self.state)}, objective {self.objective:.8g}>"


def realise(relaxation: Compiled, moments: Floats, local: bool = True) -> Realisation | None:
    """The smallest realisation that the moments yield, if any passes the check before the deadline."""
    model, substitution = relaxation.model, relaxation.reduction.substitution
    costs = relaxation.sdp.objective
    bound = relaxation.reduction.restore_value(float(costs[costs != 0] @ moments[costs != 0]))
    if not model.is_eigenvalue_problem or not np.isfinite(bound):
        return None
    name, allowance = relaxation.options.hamiltonian, relaxation.options.tol * max(1, abs(bound))
    energy = None if name is None else energy_constraint(model, name)

    def attains(value: float, allowance: float = allowance) -> bool:
        # A solver that stopped short leaves moments whose value a realisation can beat.
        return bool((bound - value if model.maximize else value - bound) <= allowance)

    standard = standard_matrices(model) if time_left() > 0 else None
    if standard and (best := best_state(model, standard, energy)):
        # No state is better, so nothing else attains the bound if this does not.
        named = {model.alphabet.names[x]: standard[x].toarray() for x in model.alphabet.variables}
        return Realisation(named, *best) if attains(best[1]) else None
    requirements = cache(lambda commutations: Requirements(model, substitution, commutations))

    def evaluated(matrices: Floats, state: Floats) -> tuple[Floats, float]:
        """The matrices in the problem's units, and the objective."""
        stated = (
            substitution.scale[:, None, None] * matrices + substitution.shift[:, None, None] * matrices[0]
        )
        objective = evaluate(model.polynomials.take(np.zeros(1, int)), stated)[0]
        return stated, float((state.conj() @ objective @ state).real)

    def is_close(matrices: Floats, state: Floats, share: float) -> bool:
        return attains(evaluated(matrices, state)[1], share * max(1, abs(bound)))

    def optimised() -> Iterator[tuple[Floats, Callable[[], Floats]]]:
        if local and len(model.alphabet) <= _MOST_LETTERS:
            for state, matrices in tensor_products(algebra_of(model), requirements(False), is_close):
                yield state, matrices.copy

    for state, build in chain(_candidates(relaxation, moments, local), optimised()):
        required = requirements(len(state) > 1)
        if not required.affordable(len(state)):
            continue
        matrices = build()
        if not required.violation(matrices, state) <= _NEARLY_FEASIBLE:
            continue
        matrices = required.polish(matrices, state)
        stated, value = evaluated(matrices, state)
        feasible = attains(value) and required.hold(matrices, state)
        if feasible and (energy is None or is_ground_state(model, stated, state, energy)):
            return Realisation(
                {model.alphabet.names[x]: stated[x] for x in model.alphabet.variables}, state, value
            )
    return None


def _candidates(
    relaxation: Compiled, moments: Floats, local: bool
) -> Iterator[tuple[Floats, Callable[[], Floats]]]:
    """States, each with a function for its matrices: first numbers, which serve for a problem of any
    size, and then what each truncation of the moment matrix gives."""
    for numbers in classical_values(relaxation, moments, local):
        yield np.ones(1), partial(np.reshape, numbers, (-1, 1, 1))
    view = View(relaxation)
    if len(relaxation.model.alphabet) > _MOST_LETTERS or view.moments_to_build > _MOST_MOMENTS:
        return
    layout = view.relaxation.layout
    blocks = layout.block_monomials.take(np.flatnonzero(layout.block_constraints < 0))
    used, nodes = np.unique(blocks.items, return_inverse=True)
    too_large = len(used) > _MOST_WORDS or len(blocks) > _MOST_BLOCKS
    if too_large or 0 not in used or time_left() <= 0:
        return
    words = layout.basis[used]
    gram = _moment_matrix(relaxation, moments, words, Ragged(blocks.starts, nodes))
    for kept, vectors in _factorisations(gram, mono.degrees(words)):
        yield (
            vectors[:, 0] / np.linalg.norm(vectors[:, 0]),
            partial(_operators, relaxation, words[kept], vectors),
        )
        if time_left() <= 0:
            return


def _moment_matrix(relaxation: Compiled, moments: Floats, words: Monomials, blocks: Ragged) -> Floats:
    """(words, words) the blocks of the moment matrices, completed. NaN on the diagonal marks a word to drop.

    Each block joins those before it through the words that they share, as in the completion of
    largest determinant. Words that only a symmetry keeps apart so come out orthogonal.
    """
    left = np.concatenate([np.repeat(block, len(block)) for block in blocks]).astype(np.int32)
    right = np.concatenate([np.tile(block, len(block)) for block in blocks]).astype(np.int32)
    wide = mono.with_width(words, 2 * int(mono.degrees(words).max(initial=1)))
    products, factors = relaxation.algebra.multiply(wide, left, np.zeros_like(left), right)
    values = relaxation.expectations(moments, products) * (1 if factors is None else factors)
    known = np.zeros((len(words),) * 2, values.dtype)
    known[left, right] = values
    usable = np.isfinite(known.diagonal())
    usable &= np.isfinite(known[:, usable]).all(axis=1)
    waiting = [block[usable[block]] for block in blocks]
    gram, placed = np.zeros_like(known), np.zeros(len(words), bool)
    while waiting:
        block = waiting.pop(int(np.argmax([placed[block].sum() for block in waiting])))
        shared, new = block[placed[block]], block[~placed[block]]
        inverse = np.linalg.pinv(known[np.ix_(shared, shared)], _RANK_CUTS[-1], hermitian=True)
        gram[:, new] = gram[:, shared] @ inverse @ known[np.ix_(shared, new)]
        gram[new] = gram[:, new].conj().T
        gram[np.ix_(block, block)] = known[np.ix_(block, block)]
        placed[new] = True
    gram[~usable, ~usable] = np.nan
    return gram


def _factorisations(gram: Floats, degrees: Ints) -> Iterator[tuple[Ints, Floats]]:
    """For each degree and likely rank: the words up to that degree, and (rank, words) their vectors."""
    for degree in range(1, int(degrees.max(initial=1)) + 1):
        kept = np.flatnonzero((degrees <= degree) & np.isfinite(gram.diagonal()))
        if 0 not in kept:
            return
        values, vectors = np.linalg.eigh(gram[np.ix_(kept, kept)])
        for rank in sorted({int((values > cut * values[-1]).sum()) for cut in _RANK_CUTS}):
            factor = (vectors[:, -rank:] * np.sqrt(values[-rank:])).conj().T
            if rank <= _LARGEST_DIMENSION and factor[:, 0].any():
                yield kept, factor


def _operators(relaxation: Compiled, words: Monomials, vectors: Floats) -> Floats:
    """(letters, rank, rank) the matrix of each letter x, which takes the vector of w to that of x·w.

    That fixes it on the words whose product is among the given ones, and the same for its adjoint
    fixes those rows. The corner that is left, empty if the moments are flat, is 1 for an involution
    and otherwise 0.
    """
    algebra, identity = relaxation.algebra, np.eye(len(vectors))
    letters, count = len(algebra.alphabet), len(words)
    table = Table(words.shape[1], letters)
    table.add(words)
    factors_of = mono.with_width(
        mono.stack([words, np.arange(letters, dtype=np.int32)[:, None]]), table.width + 1
    )
    word, letter = (
        part.ravel().astype(np.int32) for part in np.meshgrid(np.arange(count), np.arange(letters))
    )
    products, factors = algebra.multiply(factors_of, np.zeros_like(word), count + letter, word)
    images = table.find(products).reshape(letters, count)
    weights: Any = np.ones(images.shape) if factors is None else factors.reshape(images.shape)
    actions, corners = [], []
    for image, weight in zip(images, weights, strict=True):
        domain = image >= 0
        inverse = np.linalg.pinv(vectors[:, domain], _RANK_CUTS[0])
        actions.append((vectors[:, image[domain]] * weight[domain]) @ inverse)
        corners.append(identity - vectors[:, domain] @ inverse)
    action, corner, adjoints = np.array(actions), np.array(corners), algebra.alphabet.adjoints
    filled = action + action[adjoints].conj().mT @ corner
    filled += corner * algebra.alphabet.are(Kind.INVOLUTION, Kind.SPIN, Kind.PAULI)[:, None, None]
    matrices: Floats = (filled + filled[adjoints].conj().mT) / 2
    matrices[0] = identity
    return matrices
