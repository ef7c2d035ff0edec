"""Matrices that attain a bound, and matrices that only seem to."""

import numpy as np
import pytest

import relaxgen as rg


def test_no_matrices_beat_the_guess_at_tsirelsons_point():
    """These correlations fix the state as a singlet, so a third party guesses right half the time."""
    bell = rg.BellScenario(3, [2, 2, 1], 2)
    guess = sum(bell.probability((a, None, a), (0, None, 0)) for a in (0, 1))
    seen = [
        rg.expect(bell.probability((a, b, None), (x, y, None))) == (1 + (-1) ** (a + b + x * y) / 2**0.5) / 4
        for a, b, x, y in np.ndindex(2, 2, 2, 2)
    ]
    problem = bell.problem(maximize=guess, subject_to=seen)
    result = rg.solve(problem, order=2, cs="none", ts="none", extra_words=["A*B*C"])
    assert result.bound >= 0.49999 and (result.realisation is None or result.objective <= 0.500001)


@pytest.mark.parametrize("power", [2, 4])
def test_no_matrices_use_the_slack_of_a_degenerate_constraint(power):
    x, y = rg.variables("X", 2, "operator")
    result = rg.solve(rg.Problem(minimize=x + y, subject_to=[(x - 1) ** power <= 0, y**2 <= 1]))
    assert result.realisation is None or result.objective >= -1e-6
