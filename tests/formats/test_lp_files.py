"""LP and PIP files: their keywords, and what HiGHS, SCIP and Pyomo write."""

import math

import needs
import pytest

import relaxgen as rg
from relaxgen.algebra.alphabet import Kind
from relaxgen.errors import InputError
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source


def read(text):
    return parse_model(Source("p.lp", text), "pip")


def bound(path):
    result = rg.solve(rg.read_problem(path), order=2, cs="none", ts="none", solver="clarabel")
    return result.bound if result.status in ("solved", "inaccurate") else result.status


def kinds(model):
    return dict(zip(model.alphabet.names[1:], model.alphabet.kinds[1:] == Kind.BINARY, strict=True))


@pytest.mark.parametrize("keyword", ["Int", "INTEGER", "integers", "Gen", "general", "Generals"])
def test_integers_after_binaries(keyword, tmp_path):
    text = f"Max\n b + n\nSt\n b + n <= 4\nBounds\n n <= 2.5\nBin\n b\n{keyword}\n n\nEnd"
    assert kinds(read(text)) == {"b": True, "n": False}
    (tmp_path / "p.pip").write_text(text)
    assert bound(tmp_path / "p.pip") == pytest.approx(3)


def test_lazy_constraints_hold_and_user_cuts_are_left_out():
    model = read("Max\n x\nSubject To\n a: x <= 3\nUser Cuts\n b: x <= 4\nLazy Constraints\n c: x <= 2\nEnd")
    assert model.names == ["a", "c", ""]


@pytest.mark.parametrize(
    ("tail", "line", "words"),
    [
        ("Binary\n x\nInts\n y", 7, "'Ints' is not supported"),
        ("Binary\n x\nPartial Integer\n y", 7, "'Partial Integer' is not supported"),
        ("General\n x\nSemi-Integer\n y", 7, "'Semi-Integer' is not supported"),
        ("Delayed Rows\n x + y >= 2", 5, "'Delayed Rows' is not supported"),
        ("semi\n x", 5, "'semi' is not supported"),
        (" <= 3", 5, "expected a constraint"),
        (" gen + x <= 3\nBinary\nx\ngen\ny", 8, "could be a keyword"),
    ],
)
def test_what_could_be_misread_is_refused(tail, line, words):
    with pytest.raises(InputError, match=f"^p.lp:{line}:.*{words}"):
        read(f"Min\n x + y\nSt\n c: x + y >= 1\n{tail}\nEnd")


def test_labels_and_empty_rows(tmp_path):
    rows = " (7): x >= 1\n 85_lhs: x >= 2\n my row: x >= 3\n cap[i=1]: x <= 9\n none: = +0\n"
    assert read(f"Min\n 1st: x\nSt\n{rows}End").names[:4] == ["(7)", "85_lhs", "my row", "cap[i=1]"]
    for extra, expected in [("", pytest.approx(3)), (" never: >= 1\n", "infeasible")]:
        (tmp_path / "p.lp").write_text(f"Min\n x\nSt\n{rows}{extra}End")
        assert bound(tmp_path / "p.lp") == expected


def test_a_mixed_integer_program_from_highs(tmp_path):
    highs = needs.package("highspy").Highs()
    highs.silent()
    x, y = highs.addVariable(-1, 2, name="x(1)"), highs.addVariable(-math.inf, 5, name="y")
    b, n = highs.addBinary(name="b"), highs.addIntegral(0, 2, name="n")
    highs.addConstr(1 <= x + y <= 4, name="range")
    highs.addConstr(x + b - n >= 0.5)
    highs.addRow(-1, 1, 0, [], [])
    highs.minimize(2 * x + b + y - 1.5 * n + 3)
    highs.writeModel(str(tmp_path / "p.lp"))
    assert bound(tmp_path / "p.lp") == pytest.approx(highs.getObjectiveValue(), abs=1e-5)


def test_a_quadratic_program_from_highs(tmp_path):
    """x² − xy + 2y² − 7y is least at (1, 2)."""
    highs = needs.package("highspy").Highs()
    highs.silent()
    highs.addVars(2, [-3, -3], [3, 3])
    highs.changeColCost(1, -7)
    highs.passHessian(2, 3, 1, [0, 2, 3], [0, 1, 1], [2.0, -1.0, 4.0])
    highs.writeModel(str(tmp_path / "p.lp"))
    assert bound(tmp_path / "p.lp") == pytest.approx(-7)


@pytest.fixture
def scip():
    model = needs.package("pyscipopt").Model()
    model.hideOutput()
    return model


@pytest.mark.parametrize("suffix", [".lp", ".pip"])
@pytest.mark.parametrize(
    "names", [("x", "y", "b", "n"), ("x[-1]", "x_(1, 'a')", "gen", "end"), ("e1", "kg/h", "int", "x[(1, 2)]")]
)
def test_a_quadratically_constrained_program_from_scip(names, suffix, scip, tmp_path):
    x, y = scip.addVar(names[0], lb=-1, ub=2), scip.addVar(names[1], lb=None)
    b, n = scip.addVar(names[2], vtype="B"), scip.addVar(names[3], vtype="I", ub=2)
    scip.addCons((x + y <= 4) >= -1, name="85")
    scip.addCons(x * x + x * y + y * y + n <= 3 + b, name="q[1]")
    scip.addCons(0 * x == 0, name="empty")
    scip.setObjective(x + y + n - 0.25 * b + 3, "maximize")
    scip.writeProblem(str(tmp_path / f"p{suffix}"))
    model = read((tmp_path / f"p{suffix}").read_text())
    assert kinds(model) == {name: name == names[2] for name in names}
    # At b = 1 and n = 2, x = y = sqrt(2/3).
    assert bound(tmp_path / f"p{suffix}") == pytest.approx(4.75 + 2 * math.sqrt(2 / 3), abs=1e-5)


@pytest.mark.parametrize("name", ["a-b", "2z", "a*b"])
def test_a_name_that_reads_as_an_expression_is_refused(name, scip, tmp_path):
    scip.setObjective(scip.addVar(name))
    scip.writeProblem(str(tmp_path / "p.lp"))
    with pytest.raises(InputError, match="cannot be a name"):
        read((tmp_path / "p.lp").read_text())


@pytest.mark.parametrize("labels", [True, False])
def test_a_quadratic_program_from_pyomo(labels, tmp_path):
    pyomo = needs.package("pyomo.environ")
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var([(-2, "b c")], bounds=(-1, 2))
    model.int = pyomo.Var(within=pyomo.Binary)
    model.gen = pyomo.Var(within=pyomo.Integers, bounds=(0, 2))
    model.end, model.fixed = pyomo.Var(), pyomo.Var()
    model.fixed.fix(1)
    x = model.x[-2, "b c"]
    model.cost = pyomo.Objective(expr=x**2 - 3 * x * model.int - model.gen + model.end + 7)
    model.range = pyomo.Constraint(expr=(1, x + model.gen, 4))
    model.disc = pyomo.Constraint(expr=model.end**2 <= 4)
    model.trivial = pyomo.Constraint(expr=model.fixed <= 2)
    model.write(str(tmp_path / "p.lp"), io_options={"symbolic_solver_labels": labels})
    assert bound(tmp_path / "p.lp") == pytest.approx(-2.25 - 2 - 2 + 7, abs=1e-5)


def test_a_binary_s_type_overrides_its_bounds_in_qplib():
    text = "name\nLGB\nminimize\n2\n1\n0\n0\n1e30\n2\n0\n5\n0\n0\n1\n2 2"
    assert kinds(parse_model(Source("p", text), "qplib")) == {"x1": False, "x2": True}
