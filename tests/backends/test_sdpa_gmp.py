"""SDPA-GMP as the last remedy. .ci/multiprecision runs these with it, and the usual suite without."""

import math

import pytest

import relaxgen as rg
from relaxgen.backends.solvers import sdpa_gmp

VIOLATION = 2.82842712
"""Within 5e-9 of Tsirelson's bound, where the moment side has almost no interior."""


@pytest.fixture
def guessing():
    """How well an eavesdropper can agree with Alice. The answer is √(2 − S²/4), by Pironio and others."""
    a, b, e = (rg.variables(name, count, "involution") for name, count in zip("ABE", (2, 2, 1), strict=True))
    chsh = a[0] * b[0] + a[0] * b[1] + a[1] * b[0] - a[1] * b[1]
    return rg.Problem(maximize=a[0] * e[0], subject_to=[rg.expect(chsh) >= VIOLATION], commute=[a, b, e])


@pytest.mark.skipif(bool(sdpa_gmp.missing()), reason="sdpa-gmp is not here")
@pytest.mark.parametrize("solver", ["auto", "sdpa-gmp"])
def test_it_solves_what_doubles_cannot(guessing, solver):
    result = rg.solve(guessing, order=2, solver=solver)
    assert (result.status, result.solver) == ("solved", "sdpa-gmp")
    assert result.bound == pytest.approx(math.sqrt(2 - VIOLATION**2 / 4), rel=1e-4)
    assert result.attempts[-1].reason == ("multiple precision" if solver == "auto" else "first")


@pytest.mark.skipif(not sdpa_gmp.missing(), reason="sdpa-gmp is here")
def test_without_it_the_message_names_it(guessing):
    result = rg.solve(guessing, order=2, tol=1e-8)
    assert result.status == "inaccurate" and "sdpa-gmp" in result.message
    with pytest.raises(rg.MissingDependencyError, match=r"\[multiprecision\]"):
        rg.solve(guessing, solver="sdpa-gmp")
