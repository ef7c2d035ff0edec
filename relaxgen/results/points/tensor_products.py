"""Matrices for three or more parties, by local optimisation on a tensor product of small spaces.

The GNS construction needs flat moments, which for so many parties often come only orders after the bound
is tight. Here the parties commute by construction, and all other requirements enter an augmented Lagrangian.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.base import Algebra
from relaxgen.results.points.operator_matrices import Requirements
from relaxgen.support.arrays import Floats, Ints, components
from relaxgen.support.deadline import time_left

_LEAST_PARTIES = 3
"""With two, the search would mostly be spent on bounds that are not tight."""
_DIMENSIONS = (2, 2, 2, 2, 2, 2, 3, 3, 4)
"""Of each party's space, for one random start after another. Qubits suffice for two binary measurements."""
_WEIGHT = 0.02
"""Of the objective beside the penalty. At 0.5 the multipliers often fail to settle."""
_SLACKS = (1e-2, 1e-2, *[1e-3] * 12)
"""After each round of the multipliers, a start that falls short of the bound by this share is given up."""
_MET = 1e-5
"""A violation that a polish cures at no visible cost to the objective."""
_STEPS = 100
"""The most evaluations in one round."""
_WORK = 2e7
"""The matrix elements that all evaluations together may compute: about a second."""
_CALL = 1e4
"""The fixed cost of an evaluation, as the number of elements that take as long."""


def tensor_products(
    algebra: Algebra, required: Requirements, is_close: Callable[[Floats, Floats, float], bool]
) -> Iterator[tuple[Floats, Floats]]:
    """States, each with its (letters, dimension, dimension) matrices, which nearly meet the requirements.

    `is_close` says whether matrices and a state come within a share of the bound.
    """
    if algebra.alphabet.are(Kind.PAULI, Kind.FERMION, Kind.BOSON).any():
        return
    classes, commute = algebra.commutation()
    is_operator = algebra.alphabet.kinds >= Kind.OPERATOR
    operators = np.flatnonzero(is_operator)
    # The letters of a class are of one party. Counting classes spares a small solve the imports below.
    if len(np.unique(classes[operators])) < _LEAST_PARTIES:
        return
    joined = ~commute[np.ix_(classes[operators], classes[operators])]
    joined |= algebra.alphabet.adjoints[operators, None] == operators
    first, second = np.nonzero(joined)
    parties = components(first, second, len(operators))
    groups = [operators[parties == party] for party in np.unique(parties)]
    if (count := len(groups)) < _LEAST_PARTIES:
        return
    from scipy.optimize import minimize

    random, work = np.random.default_rng(0), 0.0
    for local in _DIMENSIONS:
        cost = required.elements(local**count)
        if work + _STEPS * cost > _WORK or time_left() <= 0:
            return
        space = _Space(algebra.alphabet.adjoints, groups, np.flatnonzero(~is_operator)[1:], local)
        x, violations = space.start(random), [np.inf] * 2
        for slack in _SLACKS:
            options = {"maxfun": _STEPS, "ftol": 1e-12, "gtol": 1e-7}
            found = minimize(space.loss, x, (required,), "L-BFGS-B", jac=True, options=options)
            x, work = found.x, work + found.nfev * (cost + _CALL)
            matrices, state = space.unpacked(x)
            space.multipliers = required.lagrangian(matrices, state, _WEIGHT, space.multipliers)[3]
            violations.append(required.violation(matrices, state))
            # Where no multipliers exist, as on the boundary of the quantum set, the violation hardly falls.
            if time_left() <= 0 or not (
                is_close(matrices, state, slack) and violations[-1] < violations[-3] / 2
            ):
                break
            if violations[-1] <= _MET:
                yield state, matrices
                break


class _Space:
    """A real vector that holds each letter's complex matrix on its party's space, and then the state.

    A number is the first element of its matrix.
    """

    def __init__(self, adjoints: Ints, groups: list[Ints], numbers: Ints, local: int) -> None:
        self._adjoints, self._groups, self._numbers, self._local = adjoints, groups, numbers, local
        self._dimension = local ** len(groups)
        self.multipliers: Floats | float = 0.0

    def start(self, random: np.random.Generator) -> Floats:
        """Random matrices with eigenvalues of both signs, since a multiple of 1 tends to stay one."""
        local = self._local
        own = random.normal(size=(len(self._adjoints), local, 2 * local)).view(complex) / math.sqrt(local)
        own -= own.trace(axis1=1, axis2=2)[:, None, None] * np.eye(local) / local
        state = random.normal(size=2 * self._dimension) / math.sqrt(2 * self._dimension)
        return np.append(own.view(float), state)

    def unpacked(self, x: Floats) -> tuple[Floats, Floats]:
        """The matrices on the whole space, and the unit state."""
        local, dimension = self._local, self._dimension
        own, state = np.split(x.view(complex), [-dimension])
        own = own.reshape(-1, local, local)
        own = (own + own[self._adjoints].conj().mT) / 2
        matrices = np.zeros((len(own), dimension, dimension), complex)
        matrices[0] = np.eye(dimension)
        matrices[self._numbers] = own[self._numbers, :1, :1] * matrices[0]
        for party, letters in enumerate(self._groups):
            before, after = np.eye(local**party), np.eye(dimension // local ** (party + 1))
            whole = np.einsum("ab,xij,cd->xaicbjd", before, own[letters], after)
            matrices[letters] = whole.reshape(-1, dimension, dimension)
        return matrices, state / np.linalg.norm(state)

    def loss(self, x: Floats, required: Requirements) -> tuple[float, Floats]:
        """The augmented Lagrangian, and its gradient."""
        local, dimension = self._local, self._dimension
        matrices, state = self.unpacked(x)
        value, by_matrices, by_state, _ = required.lagrangian(matrices, state, _WEIGHT, self.multipliers)
        own = np.zeros((len(matrices), local, local), complex)
        own[self._numbers, 0, 0] = by_matrices[self._numbers].trace(axis1=1, axis2=2)
        for party, letters in enumerate(self._groups):
            shape = local**party, local, dimension // local ** (party + 1)
            own[letters] = np.einsum("xaicajc->xij", by_matrices[letters].reshape(-1, *shape, *shape))
        by_state = (by_state - state * np.vdot(state, by_state).real) / np.linalg.norm(x[-2 * dimension :])
        return value, np.append(own, by_state).view(float)
