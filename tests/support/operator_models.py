"""Explicit matrices for each kind of operator, built without the algebra that they test."""

from functools import reduce

import numpy as np

from relaxgen.algebra.alphabet import Kind

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
LOWER = np.array([[0, 1], [0, 0]])


def matrices_of(alphabet, rng, levels=8):
    """A matrix for each letter, with the identity for the padding.

    Fermions follow Jordan and Wigner. Bosons keep so many `levels`, and commuting variables are random.
    """
    factors, strings, local = [], [], {}
    kinds = alphabet.kinds.tolist()
    for letter in alphabet.variables.tolist():
        if kinds[letter] == Kind.PAULI:
            axis = kinds[:letter].count(Kind.PAULI) % 3
            factors += [2] if axis == 0 else []
            local[letter] = {len(factors) - 1: (X, Y, Z)[axis]}
        elif kinds[letter] == Kind.FERMION:
            local[letter] = dict.fromkeys(strings, Z) | {len(factors): LOWER}
            strings.append(len(factors))
            factors.append(2)
        elif kinds[letter] == Kind.BOSON:
            local[letter] = {len(factors): np.diag(np.sqrt(np.arange(1, levels)), 1)}
            factors.append(levels)
    size = int(np.prod(factors)) if factors else 3
    found = [np.eye(size, dtype=complex)]
    for letter, kind in enumerate(kinds[1:], 1):
        general = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        values = {Kind.REAL: general[0, 0].real, Kind.COMPLEX: general[0, 0], Kind.BINARY: 1, Kind.SPIN: -1}
        if letter in local:
            found.append(reduce(np.kron, [local[letter].get(k, np.eye(n)) for k, n in enumerate(factors)]))
        elif kind in values:
            found.append(values[kind] * found[0])
        elif kind == Kind.UNITARY:
            found.append(np.linalg.qr(general)[0])
        elif kind == Kind.NONHERMITIAN:
            found.append(general)
        elif kind == Kind.OPERATOR:
            found.append(general + general.conj().T)
        else:
            found.append(found[-1].conj().T)
    return np.array(found)


def product(matrices, word):
    return reduce(np.matmul, [matrices[letter] for letter in word if letter], matrices[0])


def value(matrices, polynomial):
    """Of an expansion over letters."""
    return sum((complex(c) * product(matrices, word) for word, c in polynomial.items()), 0 * matrices[0])


def lowest_energy(problem, levels=8):
    """By exact diagonalisation, among the states that every constraint takes to zero."""
    model = problem._model
    matrices = matrices_of(model.alphabet, np.random.default_rng(0), levels)
    energy, *zeros = (value(matrices, polynomial) for polynomial in model.polynomials.expansions())
    weights, vectors = np.linalg.eigh(sum((zero.conj().T @ zero for zero in zeros), 0 * energy))
    sector = vectors[:, weights < 1e-9]
    return np.linalg.eigvalsh(sector.conj().T @ energy @ sector)[0]
