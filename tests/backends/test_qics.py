import pytest
from small_sdps import ALL, AWKWARD, assert_answers, correlations

from relaxgen.backends.solvers import qics
from relaxgen.backends.solvers.protocol import Settings


@pytest.mark.parametrize("in_sos_form", [False, True])
def test_known_answers_in_each_form(in_sos_form, monkeypatch):
    monkeypatch.setattr(qics, "prefers_sos_form", lambda _: in_sos_form)
    for program, expected in (ALL | AWKWARD).values():
        assert_answers(program, qics.solve(program, Settings()), expected)


def test_a_cut_with_too_many_moments_for_a_dense_matrix():
    program, optimum = correlations(250)
    assert_answers(program, qics.solve(program, Settings()), optimum)
