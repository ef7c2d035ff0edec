"""A status holds for the numbers as stated, however far from the origin that matters."""

from fractions import Fraction

import internal
import numpy as np
import pytest
from engine_parts import checked, resolver

import relaxgen as rg
from relaxgen.results.attempt import Attempt
from relaxgen.results.certificates.prover import prove
from relaxgen.results.check import Tolerance, check
from relaxgen.results.confirmation.confirm import confirm
from relaxgen.support.deadline import OutOfTime, abandonable, deadline

x, y, z = (rg.variables(name) for name in "xyz")


def power_of_ten(random, most):
    return Fraction(10) ** int(random.choice([-most, 0, most, random.integers(-most, most + 1)]))


def disguise(random):
    """x, y and z with another origin or another scale each."""
    if random.random() < 0.5:
        return [v - int(random.integers(-9, 10) * 10 ** random.integers(0, 6)) for v in (x, y, z)]
    return [v * power_of_ten(random, 6) for v in (x, y, z)]


# The objective, the inequalities g ≥ 0, the equalities, and the minimum, which is ∞ without a feasible point.
KNOWN = [
    lambda u, v, w: (100 * (v - u**2) ** 2 + (1 - u) ** 2, [], [], 0),
    lambda u, v, w: ((u - v) ** 2 + (v - w + 1) ** 2 + 2, [], [], 2),
    lambda u, v, w: (u + v, [u * v - 1, u, v, 9 - u], [], 2),
    lambda u, v, w: (u**2 + v**2, [], [u - 2 * v - 5], 5),
    lambda u, v, w: (u - v, [w - (u - v) ** 2, 4 - w], [], -2),
    lambda u, v, w: (u, [v - (u - w) ** 2 - 1, u - w - v], [], np.inf),
    lambda u, v, w: (u, [1 - u**2 - v**2, u + v - 2], [], np.inf),
    lambda u, v, w: (w, [-((u - v) ** 2) - u / 10**9 - 1, w], [], 0),
    lambda u, v, w: ((u - v) ** 2 + u**2 / 10**10 - u / 10**4, [], [], -25),
]


@pytest.mark.parametrize("seed", range(27))
def test_no_origin_or_scale_gives_a_false_status(seed):
    random = np.random.default_rng(seed)
    objective, inequalities, equalities, minimum = KNOWN[seed % len(KNOWN)](*disguise(random))
    factor = power_of_ten(random, 6)
    rows = [g * power_of_ten(random, 6) >= 0 for g in inequalities]
    rows += [h * power_of_ten(random, 6) == 0 for h in equalities]
    result = rg.solve(rg.Problem(minimize=objective * factor, subject_to=rows), local=False)
    minimum *= float(factor)
    assert result.status != "infeasible" or minimum == np.inf
    assert result.status != "unbounded" or minimum == np.inf or seed % len(KNOWN) == 2  # Weak at order 1.
    if result.error is not None:
        assert result.bound - result.error <= minimum + 1e-9 * max(1, abs(minimum))


# Each is constant along some curve, on which u takes every value.
FLAT = [
    lambda u, v, w: (u - v) ** 2,
    lambda u, v, w: (u - 3 * v + 1) ** 2 + (v - w) ** 2,
    lambda u, v, w: (v - u**2) ** 2,
    lambda u, v, w: (u - v) ** 4 + (w - 1) ** 2,
    lambda u, v, w: (u - 1 / 3 * v) ** 2 + w**4,
]


@pytest.mark.parametrize("seed", range(14))
def test_a_tiny_slope_along_a_flat_direction_is_never_solved(seed):
    random = np.random.default_rng(seed)
    u, v, w = disguise(random) if seed >= len(FLAT) else (x, y, z)
    slope = Fraction(int(random.choice([-1, 1])), 10 ** int(random.integers(7, 30)))
    falling = (FLAT[seed % len(FLAT)](u, v, w) + slope * u + 1) * power_of_ten(random, 6)
    program = rg.SOSProgram()
    program.require(falling >= 0)
    result = rg.solve(program if seed % 2 else rg.Problem(minimize=falling))
    assert result.status != "solved" and result.error is None


@pytest.mark.parametrize("flat", FLAT)
def test_a_flat_direction_without_a_slope_is_solved(flat):
    result = rg.solve(rg.Problem(minimize=flat(x, y, z) + 1))
    assert (result.status, result.bound) == ("solved", pytest.approx(1, abs=1e-5))


def test_a_slope_counts_within_wide_ranges():
    """At x = y = −1e12 the objective is −1000."""
    box = [x >= -(10**12), x <= 10**12, y >= -(10**12), y <= 10**12]
    result = rg.solve(
        rg.Problem(minimize=10**9 * (x - y) ** 2 + x / 10**9, subject_to=box), local=False, scale=False
    )
    assert result.error is None or result.bound - result.error <= -1000


def test_a_long_chain_with_flat_directions_is_solved_without_the_prover(monkeypatch):
    monkeypatch.setattr("relaxgen.results.confirmation.confirm._MOST_MOMENTS", 0)
    w = rg.variables("w", 60)
    result = rg.solve(
        rg.Problem(minimize=((w[1:] - 2 * w[:-1] ** 2) ** 2 + (1 - w[:-1]) ** 2).sum()), local=False
    )
    assert result.status == "solved"


@pytest.mark.parametrize("digits", [4, 7, 12, 20])
def test_an_sos_program_with_a_large_solution_is_not_infeasible(digits):
    """a = 3·10^digits is a solution."""
    program = rg.SOSProgram()
    program.require(program.unknown("a") * ((x - y) ** 2 + x**2 / 10**digits) >= x**2 + y**2)
    assert rg.solve(program).status in ("solved", "inaccurate")


def test_an_sos_program_whose_rays_are_all_singular_is_infeasible():
    program = rg.SOSProgram()
    program.require(program.unknown("a") * (x - 3 * y) ** 2 >= x**2 + y**2)
    assert rg.solve(program).status == "infeasible"


def test_confirmation_ends_at_the_deadline_and_says_so():
    relaxation = internal.compile(rg.Problem(minimize=100 * (y - x**2) ** 2 + (1 - x) ** 2))
    finding = check(relaxation.sdp, resolver().run(relaxation.sdp), relaxation.moment_bounds, Tolerance(1e-5))
    attempt = Attempt(relaxation, finding)
    assert finding.rests_on_rounding and confirm(attempt, resolver()).error is not None
    with deadline(-1):
        late = confirm(attempt, resolver())
    assert (late.status, late.error) == ("inaccurate", None) and "no time was left to confirm" in late.reason


def test_the_prover_can_be_abandoned_but_a_certificate_is_never_cut_short():
    relaxation = internal.compile(rg.Problem(minimize=x * y, subject_to=[x**2 <= 1, y**2 <= 1]))
    solution = resolver().run(relaxation.sdp)
    with deadline(-1):
        assert prove(relaxation, solution, resolver()).least == pytest.approx(-1, abs=1e-5)
        with abandonable(), pytest.raises(OutOfTime):
            prove(relaxation, solution, resolver())


def test_an_outside_answer_is_confirmed_too():
    relaxation = internal.compile(rg.Problem(minimize=10**9 * (x - y) ** 2 + x / 10**9))
    result = checked(relaxation, resolver().run(relaxation.sdp))
    assert result.status != "solved" and result.error is None
