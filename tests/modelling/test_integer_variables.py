"""Integer variables in Python."""

import pickle

import pytest
import sympy

import relaxgen as rg

n, x = rg.variables("n", 2, "integer"), rg.variables("a")

PIP = """Minimize
 obj: k^2 - 3 k + y
Bounds
 0 <= k <= 40
 0 <= y <= 1
General
 k
End
"""


def integer_names(problem):
    return [problem._model.alphabet.names[letter] for letter in problem._model.integers]


def test_integers_are_listed_in_the_model_and_come_back():
    problem = rg.Problem(minimize=x * n[1] + n[0], subject_to=[n >= 0, x**2 <= 1])
    assert integer_names(problem) == ["n1", "n2"]
    assert list(problem.variables) == [x, *n]
    assert problem.objective == x * n[1] + n[0] != x * rg.variables("n2") + n[0]
    assert rg.Problem(minimize=x**2)._model.integers is None


def test_the_point_is_whole_and_the_bound_valid():
    """Over whole numbers, (n − 1.4)² is least at 1. Over the reals it would be 0."""
    objective = (n[0] - 1.4) ** 2
    result = rg.solve(rg.Problem(minimize=objective, subject_to=[n[0] >= 0, n[0] <= 3]))
    assert result.point == {"n1": 1}
    assert -1e-6 <= result.bound <= 0.16 + 1e-6
    assert result.moment(objective) == pytest.approx(result.bound, abs=1e-5)
    assert {v for squares in result.squares for p in squares.basis for v in p.variables} == {n[0]}


@pytest.mark.filterwarnings("ignore:.*relaxed")
def test_a_file_s_integers_carry_into_a_new_problem(tmp_path):
    (tmp_path / "mixed.pip").write_text(PIP)
    read = rg.read_problem(tmp_path / "mixed.pip")
    k, y = read.variables
    assert k == rg.variables("k", kind="integer") and y == rg.variables("y")
    assert integer_names(rg.Problem(minimize=read.objective, subject_to=[read.constraints, k >= y])) == ["k"]


def test_a_real_variable_of_the_same_name_is_the_integer():
    real = rg.variables("n1")
    with pytest.warns(rg.RelaxgenWarning, match="n1 is declared both real and integer"):
        problem = rg.Problem(minimize=n[0] * real, subject_to=real >= 1)
    assert integer_names(problem) == ["n1"]
    assert problem.objective == n[0] ** 2
    assert (n[0] ** 2).diff(real) == 2 * n[0]
    assert (n[0] ** 2 + real).subs({real: 3}) == 12


def test_another_kind_of_the_same_name_is_refused():
    with pytest.raises(rg.InputError, match="two variables are named n1, of kinds integer and binary"):
        rg.Problem(minimize=n[0] + rg.variables("n1", kind="binary"))


def test_display_calculus_pickle_and_sympy():
    p = n[0] ** 2 * x - 3 * n[1]
    assert repr(p) == "a*n1^2 - 3*n2"
    assert p._repr_latex_() == "$a n_{1}^{2} - 3 n_{2}$"
    assert list(p.diff(n)) == [2 * n[0] * x, -3]
    assert p.subs({"n1": 2, n[1]: 1}) == 4 * x - 3
    assert pickle.loads(pickle.dumps(p)) == p
    first, second = sympy.symbols("n1 n2", integer=True)
    assert p.to_sympy() == first**2 * sympy.Symbol("a") - 3 * second
    assert rg.Polynomial.from_sympy(p.to_sympy()) == p


def test_an_sos_program_takes_integers_as_real_and_says_so():
    program = rg.SOSProgram()
    level = program.unknown("level")
    with pytest.warns(rg.RelaxgenWarning, match="takes the integer n1 as real"):
        program.require(n[0] ** 2 - n[0] >= level)
    program.maximize(level)
    assert rg.solve(program).objective == pytest.approx(-1 / 4, abs=1e-6)
    with pytest.warns(rg.RelaxgenWarning, match="takes the integer n1 as real"):
        ratio = rg.sum_of_ratios(maximize=[(1, 1 + n[0] ** 2)])
    assert rg.solve(ratio).objective == pytest.approx(1, abs=1e-6)


def test_an_integer_is_not_integrated_over_under_a_real_name():
    with pytest.raises(rg.InputError, match="only a real variable"):
        (n[0] ** 2).integrate(rg.variables("n1"), 0, 1)
