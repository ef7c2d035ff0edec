"""An exact functional that shows an SOS program to be infeasible. `proof/functionals.py` has the claim."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from relaxgen.algebra.expansion import combination
from relaxgen.compiler.relaxation import Compiled
from relaxgen.proof.certificate import Functional, Word
from relaxgen.proof.functionals import Decompositions, Matrix, least_orders
from relaxgen.proof.ring import Budget, Polynomial, RejectedError, require
from relaxgen.results.certificates.elimination import Unknown, solve_exactly
from relaxgen.results.certificates.frames import NoGuessError, frame_without
from relaxgen.results.certificates.inside import Solver
from relaxgen.sdp.program import SDP, Claim
from relaxgen.support.arrays import Floats, Sparse

_WORK = 1e7
"""What the verifier allows, in operations on short numbers."""
_KERNELS = (-np.inf, 1e-8, 1e-6, 1e-4)
"""With traces that add up to 1, eigenvalues below each of these in turn are taken for zero."""
_DOUBT = 1e-2
"""How far such a kernel may be from its fractions."""
_BITS = 36
"""Of the rounded values, which a solver gives to about 30."""


def separate(relaxation: Compiled, solver: Solver) -> Functional:
    """A functional that separates, or else `RejectedError` with the reason."""
    dual, asked = relaxation.model, relaxation.options.order
    orders = [
        max(order, asked) if order and isinstance(asked, int) else order for order in least_orders(dual)
    ]
    cone = Decompositions(dual, orders, Budget(_WORK))
    blocks = list(filter(None, cone.blocks))
    entries = [block[i][j] for block in blocks for j in range(len(block)) for i in range(j + 1)]
    words = sorted({word for each in (cone.constant, *cone.zeros, *entries) for word in each})
    # The solver sees the variables in the relaxation's scales, and each row with a diagonal near 1.
    units = np.array([relaxation.reduction.substitution.scale[list(word)].prod() for word in words])
    objective, rows, matrix = (_matrix(each, words, units) for each in ([cone.constant], cone.zeros, entries))
    sdp = SDP(
        np.array(list(map(len, blocks)), np.int64),
        matrix,
        _normalised(rows),
        _normalised(objective).toarray()[0],
    )
    row_scales = _row_scales(sdp)
    factors = np.concatenate([[], *(np.outer(s, s).T[np.tril_indices(len(s))] for s in row_scales)])
    sdp = replace(sdp, entries=sparse.diags_array(factors, format="csr") @ matrix)
    moments = _central_ray(sdp, solver)

    start = {
        w: Fraction(round(y * 2**_BITS), 2**_BITS) * Fraction(u)
        for w, y, u in zip(words, moments[1:], units, strict=True)
    }
    for cut in _KERNELS:
        zeros = list(cone.zeros)
        for k, block in enumerate(blocks):
            with suppress(NoGuessError):
                zeros += _kernel_equations(block, sdp.block(sdp.entries @ moments, k), row_scales[k], cut)
        values = _projected(start, zeros, dict(zip(words, units, strict=True)))
        with suppress(RejectedError):
            Decompositions(dual, orders, Budget(_WORK)).require_separation(values)
            return Functional(orders, [(word, value) for word, value in values.items() if value])
    raise RejectedError("no functional with a margin was found, nor a kernel in small fractions")


def _matrix(polynomials: Sequence[Polynomial], words: list[Word], units: Floats) -> Sparse:
    """(polynomials, 1 + words) their coefficients in the scaled variables."""
    columns = {word: column for column, word in enumerate(words)}
    matrix = sparse.dok_array((len(polynomials), 1 + len(words)))
    for row, polynomial in enumerate(polynomials):
        for word, value in polynomial.items():
            matrix[row, 1 + columns[word]] = float(value) * units[columns[word]]
    return sparse.csr_array(matrix)


def _normalised(rows: Sparse) -> Sparse:
    sizes = abs(rows).sum(axis=1)
    return sparse.diags_array(1 / np.where(sizes > 0, sizes, 1), format="csr") @ rows


def _row_scales(sdp: SDP) -> list[Floats]:
    """For each block, the powers of two that bring the terms of its diagonal to about 1."""
    sizes = abs(sdp.entries).sum(axis=1)[np.equal(*sdp.positions[1:])]
    return np.split(np.ldexp(1.0, -(np.frexp(sizes)[1] // 2)), np.cumsum(sdp.block_sizes))[:-1]


def _central_ray(sdp: SDP, solver: Solver) -> Floats:
    """(1 + moments,) a ray well inside the cones, along which the objective falls half as fast as it can."""
    one = np.eye(1, len(sdp.objective))[0]
    limits = [one - sdp.entries.T @ np.equal(*sdp.positions[1:]), one + sdp.objective]

    def solved(objective: Floats) -> Floats:
        entries = sparse.vstack([sdp.entries, sparse.csr_array(np.array(limits))], format="csr")
        sizes = np.append(sdp.block_sizes, [1] * len(limits))
        answer = solver.run(SDP(sizes, entries, sdp.equalities, objective), precise=True)
        moments = np.nan_to_num(answer.moments)
        is_ray = answer.claim == Claim.OPTIMAL and sdp.objective @ moments < 0
        require(is_ray, "without sparsity, the program may have a solution")
        return moments

    limits.append(sdp.objective @ solved(sdp.objective) / 2 * one - sdp.objective)
    return solved(0 * one)


def _kernel_equations(block: Matrix, numbers: Floats, scales: Floats, cut: float) -> Iterator[Polynomial]:
    """The elements of the block times each vector of the kernel that its scaled `numbers` seem to have."""
    values, vectors = np.linalg.eigh(numbers)
    if not (values < cut).any():
        return
    frame, free = frame_without(vectors[:, values < cut], _DOUBT)
    for node in np.setdiff1d(np.arange(len(block)), free).tolist():
        vector = {node: Fraction(1)} | {
            k: -m.get(node, Fraction(0)) for k, m in zip(free.tolist(), frame, strict=True)
        }
        for row in block:
            yield combination(*((weight * Fraction(scales[k]), row[k]) for k, weight in vector.items()))


def _projected(
    start: dict[Word, Fraction], zeros: list[Polynomial], units: dict[Word, float]
) -> dict[Word, Fraction]:
    """Values near these for which the functional vanishes on the polynomials, if there are any."""
    effects: dict[Word, dict[int, Fraction]] = {word: {} for word in start}
    for number, zero in enumerate(zeros):
        for word in filter(zero.get, zero):
            effects[word][number] = Fraction(zero[word])
    misses = (-sum(value * start[word] for word, value in zero.items()) for zero in zeros)
    unknowns = [Unknown(word, effect, Fraction(units[word])) for word, effect in effects.items()]
    moves = solve_exactly(unknowns, {number: miss for number, miss in enumerate(misses) if miss})
    return start | {word: start[word] + amount for word, amount in moves}
