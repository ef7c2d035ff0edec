"""The reduced form is the same SDP as the plain one, which is what large problems rest on."""

import logging

import internal
import numpy as np
import pytest
from needs import shared
from small_sdps import ALL, MOMENTS, assert_answers, sdp

import relaxgen as rg
from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.conic import ConicForm
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.sdp.program import Claim

x = rg.variables("x", 3)

AWKWARD = {
    "pivots with constants": (sdp([2], [[2, 1, 0], [1, 0, -3], [2, -1, 0]], [1, 0, 3]), 0),
    "a moment in no entry of its own": (sdp([1, 1], [[1, 1, 1], [1, 1, -1]], [0, 1, 0]), -1),
    "a tiny lone coefficient": (sdp([1, 1, 1], [[1, 1e-12, 0], [1, 1, 1], [1, 1, -1]], [0, 1, 0]), -1),
    "a narrow interval": (sdp([2, 1], [*MOMENTS, [1e-6, 0, -1]], [0, 1, 0]), -1e-3),
    "narrow and infeasible": (sdp([2, 1], [*MOMENTS, [-1e-4, 0, -1]], [0, 1, 0]), Claim.INFEASIBLE),
    "unbounded, with constants": (sdp([1, 1], [[1e-4, 1, 0], [3, 0, 2]], [0, 1, -1]), Claim.UNBOUNDED),
}


@pytest.fixture
def always_reduced(monkeypatch):
    monkeypatch.setattr(clarabel, "_REDUCED_ENTRIES", -1)


@pytest.mark.parametrize("case", ALL | AWKWARD)
def test_known_answers(case, always_reduced):
    program, expected = (ALL | AWKWARD)[case]
    assert_answers(program, clarabel.solve(program, Settings()), expected)


def test_the_log_shows_the_objective_of_the_sdp(always_reduced, caplog):
    program = sdp([2, 1], [[1, 0, 0], [5, 1, 0], [0, 0, 1], [1e-4, 0, -1]], [2, 1, 0])
    with caplog.at_level(logging.INFO, "relaxgen.solver"):
        clarabel.solve(program, Settings(verbose=True))
    words = caplog.messages[-1].split()
    assert [float(words[words.index(side) + 1]) for side in ("sos", "moment")] == pytest.approx([-3.01] * 2)


@pytest.mark.parametrize("by_rows", [False, True])
def test_any_x_meets_the_equations_that_were_solved(by_rows):
    problem = rg.Problem(minimize=x[0] * x[1] * x[2] + x[0], subject_to=[x @ x <= 4, x[0] * x[1] == x[2]])
    program = internal.compile(problem, order=2, cs="none", ts="none", groebner=False).sdp
    form = ConicForm.of(program, by_rows, reduced=True)
    assert not len(form.solved.kept)  # Each moment stands alone somewhere in the moment matrix.
    assert len(form.cost) == program.entries.shape[0] + program.equalities.shape[0] - program.moment_count

    point = np.random.default_rng(0).normal(size=len(form.cost))
    slack = form.right - form.matrix @ point
    found = form.solution(Claim.OPTIMAL, point, slack, np.zeros_like(slack), "", "")
    residual = program.residual(found.gram, found.multipliers)
    assert residual == pytest.approx([form.value(form.cost @ point), *np.zeros(program.moment_count)])


def test_a_pivot_lies_in_the_largest_block():
    program = sdp([1, 2], [[1, 0, 1], *MOMENTS], [0, 1, 1])
    form = ConicForm.of(program, reduced=True)
    assert form.order[form.solved.pivots.tocoo().row].tolist() == [2, 3]


@pytest.mark.parametrize(("constant", "unit"), [(0, 1), (1, 1), (1e3, 1), (2.0**-16, 16), (1e-300, 128)])
def test_the_unit_lies_halfway_to_the_multiplier_of_a_narrow_constraint(constant, unit):
    """The least y1 with y2 ≤ c is −√c, so the multiplier of that limit is about 1/√c."""
    limit = [constant, 0, -1]
    matrix = sdp([2, 2], [*MOMENTS, limit, [0, 0, 0], [1, 0, 0]], [0, 1, 0])
    assert ConicForm.of(matrix, reduced=True).unit == unit
    assert ConicForm.of(sdp([2, 1], [*MOMENTS, limit], [0, 1, 0]), reduced=True).unit == 1


def test_a_grid_gets_the_gap_of_the_paper(always_reduced):
    result = rg.solve(rg.read_problem(shared("data/pglib/pglib_opf_case39_epri__sad.m")))
    assert (result.status, round(100 * result.gap, 2)) == ("solved", 0.02)
