"""A true contradiction is found, and the last digit of a rounded constant makes none."""

import math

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


@pytest.mark.parametrize("target_gap", [None, 1e-3])
def test_a_range_that_ends_at_a_rounded_pi_holds_the_zero_of_a_wave(target_gap):
    x = rg.variables("x")
    for zero, wave in (math.pi, rg.sin(x)), (math.pi / 2, rg.cos(x)), (1, rg.sin(math.pi * x)):
        problem = rg.Problem(minimize=x, subject_to=[wave <= 0, x >= 0.5, x <= zero])
        result = rg.solve(problem, target_gap=target_gap)
        assert result.status == "solved"
        assert result.objective == pytest.approx(zero) and result.bound <= zero + 1e-9


def test_a_range_that_ends_short_of_pi_holds_no_zero_of_the_sine():
    x = rg.variables("x")
    problem = rg.Problem(minimize=x, subject_to=[rg.sin(x) <= 0, x >= 1, x <= 3.14159])
    assert rg.solve(problem).status == "infeasible"
