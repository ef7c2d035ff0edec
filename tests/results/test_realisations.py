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


def three_parties(name):
    """A problem whose order 2 is tight, though not flat, and its optimum."""
    a, b, c = (rg.variables(letter, 3 if name == "game" else 2, "involution") for letter in "ABC")
    with_b, with_c = (a[0] * (p[0] + p[1]) + a[1] * (p[0] - p[1]) for p in (b, c))
    if name == "monogamy":  # Toner and Verstraete: the squares of the two CHSH values add up to at most 8.
        return 2 * with_b + with_c, [], [a, b, c], 40**0.5
    if name == "guess":  # Pironio et al.: a CHSH value S leaves a bias of √(2 − S²/4).
        return a[0] * c[0], [rg.expect(with_b) >= 2.5], [a, b, c], (2 - 2.5**2 / 4) ** 0.5
    paulis = [a[i] * a[j] == -a[j] * a[i] for i in range(3) for j in range(i)]
    return (1 + a * b + a * c + b * c).sum() / 12, paulis, [a, b, c], (1 + 3**-0.5) / 2


@pytest.mark.parametrize("name", ["monogamy", "guess", "game"])
def test_three_parties_get_matrices_without_flat_moments(name):
    objective, constraints, parties, optimum = three_parties(name)
    found = rg.solve(
        rg.Problem(maximize=objective, subject_to=constraints, commute=parties), order=2
    ).realisation
    a, b = found.matrices["A1"], found.matrices["B2"]
    assert found.objective == pytest.approx(optimum, abs=1e-5) and found.objective <= optimum + 1e-9
    assert a @ b == pytest.approx(b @ a, abs=1e-12) and a @ a == pytest.approx(np.eye(len(a)), abs=1e-12)
