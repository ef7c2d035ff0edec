"""The path in many digits reaches its end only where a definite solution exists."""

import math

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from relaxgen.results.certificates.central_path import follow


def reaches_the_end(entries):
    """For the one 3 × 3 matrix that has this upper triangle, by columns."""
    target = fmpq_mat(6, 1, entries)
    bits = max(fmpq(entry).height_bits() for entry in entries)
    for point in follow([fmpq_mat(np.eye(6, dtype=int).tolist())], target, 16, bits):
        if point.bits > 200 + 16 * bits:
            return point.bits == math.inf
    return False


@pytest.mark.parametrize("seed", range(12))
def test_a_matrix_that_is_all_but_semidefinite_is_told_from_a_definite_one(seed):
    # Its lower block is singular, so it is indefinite for any slope. Adding 4·slope² there makes it definite.
    random = np.random.default_rng(seed)
    a, slope = fmpq(int(random.integers(10**6, 10**7)), 10**7), fmpq(1, 10 ** int(random.integers(8, 14)))
    assert not reaches_the_end([fmpq(1, 2), slope, a, 0, fmpq(-1, 2), 1 / (4 * a)])
    assert reaches_the_end([fmpq(1, 2), slope, a + 4 * slope**2, 0, fmpq(-1, 2), 1 / (4 * a)])
