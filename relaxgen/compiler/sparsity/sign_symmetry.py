"""Sign symmetry: the classes of monomials that the problem's sign flips cannot tell apart."""

from functools import reduce
from operator import xor

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.monomials import Monomials, degrees, distinct, to_tuples
from relaxgen.support.arrays import Ints


def sign_classes(alphabet: Alphabet, support: Monomials, monomials: Monomials) -> Ints:
    """(monomials,) labels, equal where two monomials change sign alike under every flip of variables
    that leaves each monomial of the support unchanged. Those that never change have label 0.

    Monomials are compared under 64 pseudo-random such flips, one per bit. Two classes are taken for
    one with probability 2⁻⁶⁴, which would only leave a block larger than it need be.
    """
    variables = alphabet.variable_of.copy()
    variables[alphabet.are(Kind.BINARY, Kind.PROJECTOR)[alphabet.originals]] = 0
    solved = _solve(_odd_letters(variables[support]), len(alphabet))
    free = np.random.PCG64(0).random_raw(len(alphabet)).tolist()
    flips = np.array([reduce(xor, map(free.__getitem__, letters), 0) for letters in solved], np.uint64)
    changes = np.bitwise_xor.reduce(flips[variables][monomials], axis=1)
    labels: Ints = np.unique(np.append(changes, np.uint64(0)), return_inverse=True)[1][:-1]
    return labels


def _odd_letters(rows: Monomials) -> Monomials:
    """The different sets of letters that stand an odd number of times in a row, smallest first."""
    rows = np.sort(rows, axis=1)
    for column in range(1, rows.shape[1]):
        rows[rows[:, column - 1] == rows[:, column], column - 1 : column + 1] = 0
    rows = distinct(np.sort(rows, axis=1))[0]
    return rows[np.argsort(degrees(rows), kind="stable")]


def _solve(equations: Monomials, count: int) -> list[set[int]]:
    """Each letter as a sum of free letters over GF(2), given that the letters of each row sum to 0."""
    solved = [{letter} if letter else set() for letter in range(count)]
    users = [{letter} for letter in range(count)]
    uses = np.bincount(equations.ravel(), minlength=count).tolist()
    for equation in to_tuples(equations):
        row: set[int] = set()
        for letter in equation:
            row ^= solved[letter]
        if row:
            pivot = min(row, key=lambda letter: (len(users[letter]), uses[letter], letter))
            changed = users[pivot].copy()
            for letter in changed:
                solved[letter] ^= row
            for letter in row:
                users[letter] ^= changed
    return solved
