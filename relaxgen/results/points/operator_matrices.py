"""Evaluating an operator problem on matrices, and moving matrices onto its feasible set.

Matrices come as one (letters, dimension, dimension) array, with the identity for letter 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.scaling import Substitution, normalise_constraints
from relaxgen.support.arrays import Floats, Ints, sum_by
from relaxgen.support.deadline import time_left

_MOST_ELEMENTS, _POLISH_ELEMENTS = 1e7, 2e8
"""The matrix elements that one evaluation, and all those of a polish, may compute: about a second."""
_EXACT = 2e-14
"""A violation, per row of the matrices, that is only the rounding error of their products. Nothing larger is
allowed: on the boundary of the quantum correlations, a violation v buys √v of objective."""
_NEAR = 1e-8
"""The distance allowed from matrices that meet a degenerate constraint, such as X⁴ ⪯ 0."""
_POLISHES = 3
"""Each starts afresh in units of the violation that is left, and gains about as many digits as the last."""


def evaluate(polynomials: Terms, matrices: Floats) -> Floats:
    """(polynomials, dimension, dimension)"""
    products = polynomials.values[:, None, None] * matrices[0]
    for column in polynomials.monomials.T:
        products = products @ matrices[column]
    total = np.zeros((len(polynomials), *matrices.shape[1:]), products.dtype)
    np.add.at(total, polynomials.owners, products)
    return total


def _negative_part(matrices: Floats) -> Floats:
    """Each matrix less the nearest semidefinite one."""
    eigenvalues, vectors = np.linalg.eigh((matrices + matrices.conj().mT) / 2)
    rest: Floats = matrices - (vectors * eigenvalues.clip(0)[:, None]) @ vectors.conj().mT
    return rest


class Requirements:
    """The stated constraints and the declared identities and commutations, in the scaled variables."""

    def __init__(self, model: Model, substitution: Substitution, commutations: bool = True) -> None:
        """Numbers commute in any case, so for them the `commutations` may be left out."""
        self._model = normalise_constraints(
            replace(model, polynomials=substitution.apply(model.polynomials))
        )[0]
        declared = algebra_of(model).defining_relations(between_sites=commutations)
        constraints = self._model.polynomials.take(np.arange(1, len(model.polynomials)))
        self._polynomials = Terms.concatenate([constraints, Terms.of(declared)])

    def affordable(self, dimension: int) -> bool:
        """Whether matrices of this size can be checked quickly."""
        return self.elements(dimension) <= _MOST_ELEMENTS

    def elements(self, dimension: int) -> int:
        """About how many matrix elements one evaluation computes."""
        return int(self._polynomials.monomials.size + self._model.polynomials.monomials.size) * dimension**2

    def lagrangian(
        self, matrices: Floats, state: Floats, weight: float, multipliers: Floats | float
    ) -> tuple[float, Floats, Floats, Floats]:
        """The augmented Lagrangian, its gradients by the matrices and by the state, and the next multipliers.

        It is half the mean squared excess of each value plus its multiplier, and a multiple of the objective,
        which is scaled to size 1 and is to be minimised.
        """
        model, terms = self._model, self._with_objective
        weight *= (-1 if model.maximize else 1) / np.abs(terms.values[terms.owners == 0]).sum()
        values = evaluate(terms, matrices)
        values[1:] += multipliers
        excess = self._less_allowed(values[1:].copy(), state)
        relations = np.full(len(excess), Relation.ZERO)
        relations[: model.first[-1] - 1] = model.relations.repeat(model.sizes**2)
        pulls = excess / np.where(relations <= Relation.ZERO, len(state), 1)[:, None, None]
        loss = np.vdot(pulls, excess).real / 2 + weight * np.vdot(state, values[0] @ state).real
        pulls = np.concatenate([weight * np.outer(state, state.conj())[None], pulls])
        in_state = np.append(True, relations > Relation.ZERO)
        averaged = in_state & np.append(True, relations != Relation.STATE_ZERO)
        by_state = (values.conj().mT @ pulls @ state[:, None])[in_state].sum(axis=0)[:, 0]
        by_state += (pulls @ state @ state.conj()).conj()[averaged] @ (values @ state)[averaged]
        return float(loss), self._gradient(terms, matrices, pulls), by_state, excess

    @cached_property
    def _with_objective(self) -> Terms:
        return Terms.concatenate([self._model.polynomials.take(np.zeros(1, int)), self._polynomials])

    def violation(self, matrices: Floats, state: Floats) -> float:
        """The largest Frobenius norm of an excess."""
        return float(np.linalg.norm(self._excess(matrices, state), axis=(1, 2)).max(initial=0))

    def hold(self, matrices: Floats, state: Floats) -> bool:
        """Whether only rounding error is left, and a short Newton step would cure each stated constraint."""
        excess = self._excess(matrices, state)
        norms = np.linalg.norm(excess, axis=(1, 2))
        if not norms.max(initial=0) <= _EXACT * len(state):
            return False
        # Each excess gets norm 1, so that rounding error in the others cannot hide a degenerate one.
        directions = excess / np.where(norms > 0, norms, 1)[:, None, None]
        is_near = norms <= _NEAR * self._slopes(matrices, directions)
        return bool(is_near[: len(self._model.polynomials) - 1].all())

    def polish(self, matrices: Floats, state: Floats) -> Floats:
        """Nearby matrices with less violation, by least squares."""
        for _ in range(_POLISHES):
            start = self.violation(matrices, state)
            if start <= _EXACT or time_left() <= 0:
                break
            matrices = self._polished(matrices, state, start)
        return matrices

    def _polished(self, matrices: Floats, state: Floats, start: float) -> Floats:
        from scipy.optimize import minimize

        def unpacked(step: Floats) -> Floats:
            moved: Floats = matrices + start * step.view(matrices.dtype).reshape(matrices.shape)
            return moved

        def loss(step: Floats) -> tuple[float, Floats]:
            moved = unpacked(step)
            excess = self._excess(moved, state) / start
            gradient = self._gradient(self._polynomials, moved, excess)
            return float(np.linalg.norm(excess) ** 2 / 2), gradient.ravel().view(float)

        def watch_the_clock(_: Floats) -> None:
            if time_left() <= 0:
                raise StopIteration

        steps = int(
            min(200, _POLISH_ELEMENTS / _POLISHES / (self._polynomials.monomials.size * len(state) ** 2))
        )
        options = {"maxfun": steps, "ftol": 0, "gtol": _EXACT / start / 10}
        step = np.zeros(matrices.size * matrices.itemsize // 8)
        found = minimize(loss, step, jac=True, method="L-BFGS-B", callback=watch_the_clock, options=options)
        return unpacked(found.x)

    def _excess(self, matrices: Floats, state: Floats) -> Floats:
        """(polynomials, dimension, dimension) each value less the nearest one that is allowed."""
        return self._less_allowed(evaluate(self._polynomials, matrices), state)

    def _less_allowed(self, values: Floats, state: Floats) -> Floats:
        dimension, projector = len(state), np.outer(state, state.conj())
        for relation, size, places in self._groups:
            entries, width = values[places], size * dimension
            if relation == Relation.STATE_ZERO:
                values[places] = entries @ projector
            elif relation == Relation.NONNEGATIVE:
                whole = _negative_part(entries.swapaxes(2, 3).reshape(-1, width, width))
                values[places] = whole.reshape(-1, size, dimension, size, dimension).swapaxes(2, 3)
            else:
                means = entries @ state @ state.conj()
                means = means if relation == Relation.EXPECT_ZERO else _negative_part(means)
                values[places] = means[..., None, None] * projector
        return values

    @cached_property
    def _groups(self) -> list[tuple[int, int, Ints]]:
        """The constraints but for plain equalities: a relation, a size, and (constraints, size, size) the
        places of the entries."""
        model, groups = self._model, []
        for relation, size in set(zip(model.relations.tolist(), model.sizes.tolist(), strict=True)):
            first = model.first[:-1][(model.relations == relation) & (model.sizes == size)] - 1
            groups.append((relation, size, first[:, None, None] + np.arange(size**2).reshape(size, size)))
        return [group for group in groups if group[0] != Relation.ZERO]

    def _gradient(self, terms: Terms, matrices: Floats, excess: Floats) -> Floats:
        """Of half the squared excess, among matrices that are their letters' adjoints."""
        gradient: Floats = np.zeros(matrices.shape, np.result_type(excess, terms.values))
        for column, parts in zip(terms.monomials.T, self._parts(terms, matrices, excess), strict=True):
            np.add.at(gradient, column, parts)
        gradient = (gradient + gradient[self._model.alphabet.adjoints].conj().mT) / 2
        gradient[0] = 0
        return np.ascontiguousarray(gradient if np.iscomplexobj(matrices) else gradient.real)

    def _slopes(self, matrices: Floats, directions: Floats) -> Floats:
        """(polynomials,) how fast the matrices can change each one's component along its direction."""
        terms, letters = self._polynomials, len(matrices)
        keys, places = np.unique(terms.owners[:, None] * letters + terms.monomials, return_inverse=True)
        gradients = np.zeros((len(keys), *matrices.shape[1:]), complex)
        columns = places.reshape(terms.monomials.shape).T
        for column, parts in zip(columns, self._parts(terms, matrices, directions), strict=True):
            np.add.at(gradients, column, parts)
        squares = np.linalg.norm(gradients, axis=(1, 2)) ** 2 * (keys % letters > 0)
        slopes: Floats = np.sqrt(sum_by(keys // letters, squares, len(terms)))
        return slopes

    def _parts(self, terms: Terms, matrices: Floats, excess: Floats) -> Iterator[Floats]:
        """For each place in the words, (terms, dimension, dimension) what its letter adds to a gradient.

        A letter between the factors u and v of a term c·u·x·v gains conj(c)·adjoint(u)·excess·adjoint(v).
        """
        flipped = matrices.conj().mT
        tails = [np.broadcast_to(matrices[0], (len(terms.values), *matrices.shape[1:]))]
        for column in terms.monomials.T[:0:-1]:
            tails.append(tails[-1] @ flipped[column])
        head = terms.values.conj()[:, None, None] * excess[terms.owners]
        for column in terms.monomials.T:
            yield head @ tails.pop()
            head = flipped[column] @ head
