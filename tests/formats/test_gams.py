"""GAMS's directives, and files as Pyomo and SCIP write them."""

import math

import numpy as np
import pytest
from needs import package

import relaxgen as rg
from relaxgen.errors import InputError, RelaxgenWarning
from relaxgen.formats.problems.registry import parse_model, read_model
from relaxgen.formats.text.source import Source
from relaxgen.results.points.feasibility import Judge

HEAD = "Variables w, cost; Equations define;\ndefine.. cost =E= sqr(w - 5);\nw.up = 8;\n"
TAIL = "Model m /all/;\nSolve m using nlp minimizing cost;\n"
POLYNOMIALS = [{(1, 1): 1, (1,): -10, (): 25}, {(1,): -1, (): 8}]


def read(text):
    return parse_model(Source("p", text), "gams")


def objective_at(model, **point):
    """The objective at a point, or None if that is infeasible."""
    values = np.array([1.0, *(point.get(name, 0) for name in model.alphabet.names[1:])])
    found = Judge(model, np.ones(len(values))).accept(values)
    return found and found.objective


@pytest.mark.parametrize(
    "line",
    [
        "$ifThen set NARROW",
        "$if set NARROW w.up = 2;",
        "$ifI not '%a%' == 'b' w.up = 2;",
        "$if not set LIMIT $set LIMIT 2",
        "$if set nostart $include other.gms",
        "$if NOT '%gams.u1%' == '' w.up = 2;",
        "$set nostart 1",
        "$goto end",
        "$offListing include other.gms",
        "$offListing $onMulti",
        "  $$eval N 2",
        "$comment !",
        "$dollar #",
        "$minCol 3",
        "$onEcho > other.gms",
        "$anythingNew",
        "option clear = w;",
        "option intVarUp = 1;",
        "option limrow = 0 w.up = 2;",
        "display w.l w.up = 2;",
    ],
)
def test_what_may_change_the_model_is_refused_by_line(line):
    with pytest.raises(InputError, match=r"^p:4:"):
        read(f"{HEAD}{line}\n{TAIL}")


@pytest.mark.parametrize(
    "lines",
    [
        "$title A $if in a title\n$onSymXRef offSymList\n$OFFDIGIT\n$maxCol 255",
        "$if set nostart $goto modeldef\n$label modeldef\n$if NOT '%gams.u1%' == '' $include '%gams.u1%'",
        "$onText\n$ifThen set A\nw.up = 2;\n$offText",
        "$eolCom #\nw.l = 1; # w.up = 2;\ndisplay 'a # b'; # it's w.up = 2;",
        "$onEolCom\n!! w.up = 2;",
        "$onInline\nw.l = /* 1;\nw.up = */ 2;",
        "$inlineCom { }\n{w.up = 2;}\n$offInline",
    ],
)
def test_what_changes_nothing_is_skipped(lines):
    assert read(f"{HEAD}{lines}\n{TAIL}").polynomials.expansions() == POLYNOMIALS


def test_text_beyond_the_last_column_is_refused():
    with pytest.raises(InputError, match=r"^p:5:21: \$maxcol"):
        read(f"{HEAD}$maxCol 20\n{'w.l = 1;':20}w.up = 2;\n{TAIL}")


def test_a_model_type_may_come_from_its_default():
    text = f"{HEAD}Integer Variable w;\n$if not set MINLP $set MINLP TYPE\n" + TAIL.replace("nlp", "%MINLP%")
    assert read(text.replace("TYPE", "MINLP")).integers.tolist() == [1]
    assert read(text.replace("TYPE", "RMINLP")).integers is None
    with pytest.raises(InputError, match="model type 'mpec'"):
        read(text.replace("TYPE", "MPEC"))


def test_all_means_the_equations_declared_so_far():
    text = HEAD + TAIL.replace("Solve", "Equation later; later.. w =L= 2;\nSolve")
    assert read(text).polynomials.expansions() == POLYNOMIALS


def test_spaces_part_names_only_where_gams_would_refuse_the_file():
    rest = f"Positive Variables u v; Equation e; e.. cost =E= u + v;\n{TAIL}"
    assert len(read(f"Variables cost, u, v; {rest}").relations) == 1  # Here v describes u.
    with pytest.warns(RelaxgenWarning, match="p:1:16: .*comma"):
        assert len(read(f"Variables cost u v; {rest}").relations) == 2
    with pytest.raises(InputError, match="'v' is not declared"):
        read(f"Variables cost of u and v; {rest}")
    with pytest.raises(InputError, match="no GAMS name"):
        read(f"Variables cost, u, v, u-v; {rest}")


def test_what_follows_the_solve_leaves_the_problem_alone():
    after = "Scalar took 'a solve time';\ntook = m.etsolve\n\nScalar n;\nw.up = 2;\n"
    assert read(HEAD + TAIL + after).polynomials.expansions() == POLYNOMIALS
    with pytest.raises(InputError, match="second solve"):
        read(f"{HEAD}{TAIL}{after}if(m.modelstat > 2, solve m using nlp minimizing cost);")


@pytest.mark.parametrize("options", [{}, {"put_results": "out", "put_results_format": "dat"}])
def test_as_pyomo_writes_it(tmp_path, options):
    pyo = package("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0.5, 4), initialize=1), pyo.Var(domain=pyo.NonNegativeReals)
    m.b, m.n = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Integers, bounds=(-2, None))
    m.goal = pyo.Objective(
        expr=m.x**2 - m.y**1.5 + 1 / m.x + abs(m.n) + pyo.sqrt(m.y) + m.x**-2 - 3 * m.b, sense=pyo.maximize
    )
    m.band = pyo.Constraint(expr=(1, m.x * m.y + m.n, 7))
    m.write(str(tmp_path / "p.gms"), io_options={"symbolic_solver_labels": True} | options)
    model = read_model(tmp_path / "p.gms")
    assert model.maximize
    assert objective_at(model, x=2, y=4, b=1, n=-2) == 4 - 8 + 0.5 + 2 + 2 + 0.25 - 3
    assert objective_at(model, x=2, y=4, b=1, n=0) is None
    assert objective_at(model, x=2, y=4, b=1, n=-1.5) is None
    assert objective_at(model, x=2, y=4, b=1, n=-3) is None
    assert abs(model.polynomials.values).max() < 1e50  # Pyomo's 1e100 is no bound.


def test_as_scip_writes_it(tmp_path):
    scip = package("pyscipopt")
    m = scip.Model("two words")
    m.hideOutput()
    x, y, z = m.addVar("x", lb=-3, ub=3), m.addVar("y", lb=1), m.addVar("z", lb=None)
    b, n = m.addVar("b", vtype="B"), m.addVar("n", vtype="I", lb=-3)
    m.addCons(x * x * y + scip.sqrt(y) + abs(x) + x / (y + 1) + y**1.5 <= z)
    m.addCons((x + n + b <= 400) >= 1)
    m.setObjective(z + 2 * n + 3)
    m.writeProblem(str(tmp_path / "p.gms"), verbose=False)
    model = read_model(tmp_path / "p.gms")
    least = 4 * 4 + math.sqrt(4) + 2 - 2 / 5 + 8
    assert objective_at(model, x=-2, y=4, z=least, b=1, n=200) == pytest.approx(least + 403)
    assert objective_at(model, x=-2, y=4, z=least - 1e-4, b=1, n=200) is None
    assert objective_at(model, x=-2, y=4, z=least, b=1, n=1) is None


def solved(tmp_path, declarations, equation, statements="", sense="maximizing"):
    text = f"Variables z; {declarations}; Equations e, f; e.. z =e= x; f.. {equation}; {statements}\n"
    (tmp_path / "p.gms").write_text(f"{text}Model m /all/; Solve m using minlp {sense} z;")
    return rg.solve(rg.read_problem(tmp_path / "p.gms"), target_gap=1e-6)


@pytest.mark.parametrize(
    ("declarations", "equation", "statements", "maximum"),
    [
        ("Integer Variable x", "x =l= 99", "x.up = 1000**(1/3);", 10),
        ("Integer Variable x", "x =l= 99", "x.up = log(1000)/log(10);", 3),
        ("Integer Variable x", "x =l= 343**(2/3)", "", 49),
        ("Binary Variable x", "x =l= 99", "x.up = 5;", 1),
        ("Binary Variable x", "x =l= 99", "x.up = 5; x.prior = inf;", 1),
        ("Integer Variable x", "x =l= 2.5", "x.prior = inf; x.prior = 1;", 2),
        ("Integer Variable x", "x =l= 2.5", "x.prior = 1; x.prior = inf;", 2.5),
    ],
)
def test_bounds_and_integrality_are_as_gams_takes_them(tmp_path, declarations, equation, statements, maximum):
    assert solved(tmp_path, declarations, equation, statements).bound == pytest.approx(maximum, abs=1e-5)


@pytest.mark.parametrize("equation", ["4 =l= sqr(x)", "sqr(x) =g= 4", "4 =e= sqr(x)", "sqr(x) =e= 4"])
def test_a_dual_is_by_the_constant_on_either_side(tmp_path, equation):
    result = solved(tmp_path, "Positive Variable x", equation, "x.up = 10;", "minimizing")
    assert result.duals["f"] == pytest.approx(1 / 4, abs=1e-4)  # The slope of √c at 4.
