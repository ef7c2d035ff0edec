"""A contradiction that the front end has proved needs no solver, and no last digit makes one."""

import pytest

import relaxgen as rg


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_even_is_not_odd_although_the_objective_has_no_bound(sense):
    n, m = rg.variables("n", 2, "integer")
    problem = rg.Problem(**{sense: n}, subject_to=[2 * n - 2 * m == 1, m >= 0])
    result = rg.solve(problem)
    assert result.status == "infeasible"


@pytest.mark.parametrize(("power", "end"), [(2, 1.414213562373095), (3, 1.259921049894873)])
def test_a_range_that_ends_at_a_rounded_root_holds_the_root(power, end):
    x = rg.variables("x")
    result = rg.solve(rg.Problem(minimize=x, subject_to=[x**power >= 2, x >= 0, x <= end]))
    assert result.status == "solved"
    assert result.bound == pytest.approx(2 ** (1 / power), abs=1e-5)


def test_a_range_that_ends_at_a_short_number_does_not():
    x = rg.variables("x")
    problem = rg.Problem(minimize=x, subject_to=[x**2 >= 2, x >= 0, x <= 1.41421356237])
    assert rg.solve(problem).status == "infeasible"
