"""What a result says of itself: advice that can still help, loose bounds, and gaps as people read them."""

from dataclasses import replace

import pytest

import relaxgen as rg
from relaxgen.cli import sweep
from relaxgen.cli.report import render, result_lines
from relaxgen.results.attempt import gap_between
from relaxgen.results.check import Status
from relaxgen.results.result import Result, attempt_of
from relaxgen.results.tree import Leaf, Split, Tree, VariableBound
from relaxgen.support.advice import SMALLER_SDP, options_in_force
from relaxgen.support.wording import gap_text, outwards


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ({"order": 3, "cs": "mf", "ts": "block"}, "lower --order or use more sparsity (--cs mf --ts md)"),
        ({"order": 3, "cs": "mf", "ts": "md"}, "lower --order"),
        ({"order": None, "cs": "none", "ts": "md"}, "use more sparsity (--cs mf --ts md)"),
        ({"order": 1, "cs": "mf", "ts": "md"}, ""),
    ],
)
def test_advice_leaves_out_what_is_in_force(options, left):
    with options_in_force(options):
        assert str(SMALLER_SDP) == left


def test_a_refusal_does_not_repeat_the_options_given():
    x = rg.variables("x", 30)
    with rg.override_limits(basis=100), pytest.raises(rg.LimitError) as refusal:
        rg.compile(rg.Problem(minimize=sum(x) ** 2, subject_to=[x @ x <= 1]), order=3, cs="mf", ts="md")
    assert "lower --order" in str(refusal.value) and "--ts md" not in str(refusal.value)


@pytest.mark.parametrize(
    ("objective", "bound", "text"),
    [
        (200, 199, "gap 0.50%"),
        (1e-5, -1e-5, "gap 200.00%"),
        (0, -2e-3, "2.0e-03 from the bound"),
        (3, -2e16, "2.0e+16 from the bound"),
        (0, -2e-9, "gap 0.00%"),
    ],
)
def test_a_gap_is_a_share_of_the_objective(objective, bound, text):
    assert gap_text(gap_between(objective, bound, 1e-5), objective - bound) == text


@pytest.mark.parametrize(
    ("bound", "is_upper", "text"),
    [
        (2 / 3, False, "0.66666666"),
        (1 / 3, True, "0.33333334"),
        (-1 / 3, False, "-0.33333334"),
        (3, True, "3"),
    ],
)
def test_a_printed_bound_is_rounded_outwards(bound, is_upper, text):
    assert outwards(bound, is_upper) == text


def frustrated_square(scale):
    """The minimum is -2, and order 1 gives -2√2."""
    a, b, c, d = rg.variables("s", 4, "spin")
    return rg.Problem(minimize=scale * (a * b + b * c + c * d - d * a))


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_a_wide_gap_is_pointed_out_and_closed_at_any_scale(scale):
    result = rg.solve(frustrated_square(scale), order=1, cs="none", ts="none")
    assert result.status == "solved" and result.message.endswith("--target-gap 1%")
    assert "gap 41.42%" in render(result_lines(result))
    assert result.gap == pytest.approx(2**0.5 - 1, rel=1e-4)
    closed = rg.solve(frustrated_square(scale), target_gap=0.01)
    assert closed.target_met and closed.gap <= 0.01 and closed.bound == pytest.approx(-2 * scale, rel=0.01)


def test_a_tight_bound_has_no_message_once_all_eight_minimisers_are_listed():
    some, every = (rg.solve(frustrated_square(1), order=order, cs="none", ts="none") for order in (2, 4))
    assert some.gap == 0 and len(some.points) < 8 and "may be incomplete" in some.message
    assert len(every.points) == 8 and every.message is None


def test_the_report_of_an_inaccurate_answer_states_only_what_is_proved():
    x, y = rg.variables("x", 2)
    problem = rg.Problem(minimize=x * y + x, subject_to=[x**2 + y**2 <= 1])
    result = rg.solve(problem, order=2, solver_option={"max_iter": 2})
    stated = dict(result_lines(result))["bound"].removeprefix("the minimum is at least ").split()[0]
    assert result.status == "inaccurate" and float(stated) <= -(27**0.5) / 4


def test_no_gap_is_shown_where_nothing_is_proved():
    result = rg.solve(frustrated_square(1), order=2, cs="none", ts="none")
    attempt = attempt_of(result)
    unproved = replace(attempt.finding, status=Status.INACCURATE, error=None)
    lines = dict(result_lines(Result(replace(attempt, finding=unproved))))
    assert lines["bound"].startswith("nothing is proved") and lines["objective"] == "-2"


def test_a_solution_file_warns_that_it_lacks_the_splits(tmp_path):
    result = rg.solve(frustrated_square(1), order=1, cs="none", ts="none")
    halves = (
        Leaf((VariableBound(1, side, -side),), None, -2.0, lambda: attempt_of(result)) for side in (1, -1)
    )
    with pytest.warns(rg.RelaxgenWarning, match="weaker bound"):
        rg.write(replace(result, _tree=Tree(None, (), Split(1, -1, 2, *halves))), tmp_path / "answer.h5")


def test_terms_that_cancel_by_an_identity_need_no_moment():
    a, b, c, d = rg.variables("s", 4, "spin")
    result = rg.solve(frustrated_square(1), order=1, cs="none", ts="none")
    assert result.moment(a * b * c * d) is None
    assert result.moment(1 + a**3 * b * c * d - a * b * c * d) == pytest.approx(1)


def test_a_sweeps_table_has_the_same_gap_and_rounds_outwards():
    job = {"bound": 2 / 3, "objective": 0.8, "gap": 1 / 6, "sense": "minimize"}
    assert (sweep._figure(job, "bound", ""), sweep._figure(job, "gap", "")) == ("0.66666666", "16.67%")
