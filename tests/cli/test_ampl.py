"""relaxgen as a solver of the real Pyomo, and as AMPL calls it."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import needs
import pytest
from binary_nl import binary_nl

import relaxgen as rg

RELAXGEN = str(Path(sys.executable).with_name("relaxgen"))


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pyo():
    return needs.package("pyomo.environ")


@pytest.fixture
def model(pyo):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.dual, model.bestbound = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def solve(pyo, model, **options):
    """The termination condition, after loading what there is to load."""
    outcome = pyo.SolverFactory("relaxgen", executable=RELAXGEN).solve(model, options=options)
    return str(outcome.solver.termination_condition)


@pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])
def test_the_point_the_duals_and_the_bound_are_loaded(pyo, model, sign):
    """The minimum of 3x + 4y + z with x² + y² ≤ r, z = c and x ≥ -9 is c − 5√r."""
    model.z = pyo.Var()
    model.level = pyo.Constraint(expr=model.z == 7)
    model.slack = pyo.Constraint(expr=model.x >= -9)
    model.disc = pyo.Constraint(expr=(-1, model.x**2 + model.y**2, 4))
    model.cost = pyo.Objective(expr=sign * (3 * model.x + 4 * model.y + model.z), sense=sign)
    assert solve(pyo, model) == "optimal"
    assert (model.x(), model.y(), model.z()) == pytest.approx((-1.2, -1.6, 7), abs=1e-4)
    duals = [sign * model.dual[each] for each in (model.level, model.slack, model.disc)]
    assert duals == pytest.approx([1, 0, -5 / 4], abs=1e-4)
    assert -3 - 1e-3 <= sign * model.bestbound[model.cost] <= -3 + 1e-9


def test_integers_and_options_as_python_has_them(pyo, model):
    model.count = pyo.Var(domain=pyo.Integers, bounds=(1, 5))
    model.x.bounds = model.y.bounds = (0.5, 9)
    model.enough = pyo.Constraint(expr=model.count * model.x * model.y >= 36)
    model.cost = pyo.Objective(expr=model.x + model.y + 1.5 * model.count)
    options = {
        "target_gap": "0.001%",
        "symmetry": False,
        "subsolver": "clarabel",
        "solver_option": {"max_iter": 150, "direct_solve_method": "qdldl"},
    }
    assert solve(pyo, model, **options) == "optimal"
    assert (model.count(), model.cost()) == (3, pytest.approx(2 * math.sqrt(12) + 4.5, rel=1e-5))


def test_an_open_gap_is_not_optimal_and_no_dual_is_made_up(pyo, model):
    """Of three spins, two always agree. The first relaxation does not see that, and gives -3/2."""
    model.z, model.fee = pyo.Var(), pyo.Var()
    model.spins = pyo.Constraint("xyz", rule=lambda m, name: m.component(name) ** 2 == 1)
    model.least = pyo.Constraint(expr=model.fee >= 5)
    model.cost = pyo.Objective(expr=model.x * model.y + model.y * model.z + model.z * model.x + 2 * model.fee)
    assert solve(pyo, model, target_gap=None, order=1, cs="none", ts="none") == "maxIterations"
    assert (model.cost(), model.bestbound[model.cost]) == pytest.approx((9, 8.5), abs=1e-4)
    assert math.isnan(model.dual[model.spins["x"]]) and model.dual[model.least] == pytest.approx(2, abs=1e-4)
    model.write("m.nl")
    assert run("m", "-AMPL", "target_gap=None", "order=1", "cs=none", "ts=none").returncode == 0
    assert Path("m.sol").read_text().splitlines()[7:11] == ["4", "0", "4", "4"]


def test_functions(pyo, model):
    """The slope of exp(x) − 2x is zero at log 2, and that of y − 3·log(y) at 3."""
    model.x.bounds, model.y.bounds = (-2, 2), (1, 5)
    model.cost = pyo.Objective(expr=pyo.exp(model.x) - 2 * model.x + model.y - 3 * pyo.log(model.y))
    assert solve(pyo, model) == "optimal"
    assert (model.x(), model.y()) == pytest.approx((math.log(2), 3), abs=1e-3)


def test_infeasible_unbounded_and_without_an_objective(pyo, model):
    model.outside = pyo.Constraint(expr=model.x * model.y >= 1)
    assert solve(pyo, model) == "optimal" and model.x() * model.y() >= 1 - 1e-6
    model.cost = pyo.Objective(expr=model.x)
    assert solve(pyo, model) == "unbounded"
    model.inside = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    assert solve(pyo, model) == "infeasible"


def test_a_refusal_reaches_pyomos_user(pyo, model, caplog):
    model.cost = pyo.Objective(expr=pyo.atan(model.x))
    with pytest.raises(needs.package("pyomo.common.errors").ApplicationError):
        solve(pyo, model)
    assert "in the objective: atan is not supported" in caplog.text


def run(*words, options=""):
    environment = os.environ | {"relaxgen_options": options}
    return subprocess.run([RELAXGEN, *words], env=environment, capture_output=True, text=True, check=False)


def test_as_ampl_calls_it():
    """A binary file with no suffix in its name, and options in the environment, which arguments overrule."""
    text = (needs.FIXTURES / "problems" / "tank.nl").read_text().replace("g3 1 1 0", "g3 1 3 0 1e-9")
    Path("at1.2.nl").write_bytes(binary_nl(text))
    done = run("at1.2", "-AMPL", "solver=qics", options="solver absent time_limit = 100 scale=1 order='min'")
    assert done.returncode == 0, done.stderr
    message, *lines = Path("at1.2.sol").read_text().splitlines()
    assert message.startswith(f"relaxgen {rg.__version__}: optimal; objective 2.012")
    assert lines[:11] == ["", "Options", "5", "1", "3", "0", "2", "2", "2", "2", "1e-9"]
    assert [float(x) for x in lines[13:15]] == pytest.approx([1 - 6.9 / 8, 6.9 / 16], abs=1e-4)
    assert lines[15] == "objno 0 0"

    assert run("at1.2", "-AMPL", "time_limit=1e-9").returncode == 0
    assert "objno 0 4" in Path("at1.2.sol").read_text()


def test_the_version_and_bad_settings():
    shutil.copy(needs.FIXTURES / "problems" / "tank.nl", "m.nl")
    assert run("-v").stdout == f"relaxgen {rg.__version__}\n"
    for setting, words in ("timelimit=5", "time_limit"), ("order=high", "'high'"):
        done = run("m.nl", "-AMPL", setting)
        assert done.returncode == 2 and words in done.stderr and not Path("m.sol").exists()
