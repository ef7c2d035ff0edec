"""The weights that prove a problem infeasible."""

from itertools import product

import numpy as np
import pytest

import relaxgen as rg


@pytest.mark.parametrize("options", [{}, {"order": "1+AB"}, {"symmetry": True}])
def test_a_box_beyond_tsirelson_violates_chsh(options):
    bell, signs = rg.BellScenario(2, 2, 2), {(x, y): (-1) ** (x * y) for x, y in product((0, 1), repeat=2)}
    box = {
        f"E{x}{y}": rg.expect(bell.observable(0, x) * bell.observable(1, y)) == 0.8 * sign
        for (x, y), sign in signs.items()
    }
    result = rg.solve(bell.problem(minimize=0, subject_to=box), **options)
    # CHSH − 3.2 is negative in every quantum state.
    assert result.separator == pytest.approx({f"E{x}{y}": sign for (x, y), sign in signs.items()}, abs=1e-3)
    assert result.to_dict()["separator"] == result.separator and len(result.attempts) == 1


def test_pointwise_constraints_get_numbers_as_weights():
    x, y = rg.variables("x", 2)
    sides = {"disc": (x**2 + y**2, 1), "far": (1000 * (x + y), 3000), "level": (x - y, 0)}
    named = {"disc": x**2 + y**2 <= 1, "far": 1000 * (x + y) >= 3000, "level": x - y == 0}
    weights = rg.solve(rg.Problem(minimize=x**4, subject_to=named)).separator
    assert weights["disc"] < 0 < weights["far"]
    total = sum(weights[name] * (left - right) for name, (left, right) in sides.items())
    assert total([x, y], np.mgrid[-5:5:201j, -5:5:201j]).max() < 0


def test_unnamed_constraints_are_the_setting():
    x = rg.variables("x", 2)
    result = rg.solve(rg.Problem(minimize=x[0], subject_to=[x <= 1, x >= 0, {"demand": x.sum() >= 3}]))
    assert result.separator == {"demand": 1}


def test_there_is_none_without_infeasibility_names_or_weights():
    x = rg.variables("x")
    assert rg.solve(rg.Problem(minimize=x, subject_to={"low": x >= 1})).separator is None
    assert rg.solve(rg.Problem(minimize=x, subject_to=[x >= 1, x <= 0])).separator is None
    # Half of the mass at each of ±1 meets both on average, so no weighted sum is negative everywhere.
    result = rg.solve(rg.Problem(minimize=x, subject_to={"far": x**2 == 1, "near": x == 0}))
    assert result.status == "infeasible" and result.separator is None
