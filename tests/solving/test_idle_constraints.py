"""A very wide bound that does not bind does no harm."""

import pytest

import relaxgen as rg

x, y, z = (rg.variables(name) for name in "xyz")


@pytest.mark.parametrize("width", [1e6, 1e12])
@pytest.mark.parametrize(
    ("objective", "constraints", "minimum"),
    [
        (4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4, [], -1.0316284535),
        (100 * (y - x**2) ** 2 + (1 - x) ** 2, [], 0),
        (x * y + x + (z - x) ** 2 + (z - x) ** 4, [x**2 + y**2 <= 1], -(27**0.5) / 4),
    ],
)
def test_a_box_that_stands_for_no_bounds(objective, constraints, minimum, width, tmp_path):
    box = [side for v in (x, y, z) for side in (v >= -width, v <= width)]
    problem = rg.Problem(minimize=objective, subject_to=[constraints, box])
    result = rg.solve(problem)
    assert (result.status, result.bound) == ("solved", pytest.approx(minimum, abs=1e-5))
    assert rg.certify(result, tmp_path / "c.json")
    assert minimum - 1e-2 < rg.verify(problem, tmp_path / "c.json").bound <= minimum


def test_a_wide_bound_that_binds_is_kept():
    result = rg.solve(rg.Problem(minimize=x**2 - 2 * x - y**2, subject_to=[y**2 <= 1e12]))
    assert (result.status, result.bound) == ("solved", pytest.approx(-1e12))
