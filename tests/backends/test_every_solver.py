"""One set of problems through every solver and every format, by way of the public API."""

import math
import subprocess

import needs
import pytest
from mosek_tasks import put_solution, read_task, task_sdp

import relaxgen as rg
from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.registry import SOLVERS, solver_module
from relaxgen.formats.sdp.registry import FORMATS, program_format

PROBLEMS = {
    "dependent equalities": (
        "variables x y\nminimize x + 2y\nsubject to\nx^2 + y^2 = 2\nx - y = 0\n2x - 2y = 0",
        {"order": 2, "groebner": False},
        -3,
    ),
    "disc": (
        "variables x y\nmaximize x*y + x + 10\nsubject to\nx^2 + y^2 <= 1",
        {"order": 2},
        10 + 0.75 * 3**0.5,
    ),
    "no ranges": ("variables x y\nminimize (x - 1)^2 + (y^2 - 2)^2 + 3", {}, 3),
    "chsh": (
        "involutions A1 A2 B1 B2\ncommute A1 A2 | B1 B2\nmaximize A1*B1 + A1*B2 + A2*B1 - A2*B2",
        {},
        2 * math.sqrt(2),
    ),
    "infeasible": ("variables x y\nminimize x\nsubject to\nx^2 + y^2 <= 1\nx + y >= 2", {}, "infeasible"),
    "unbounded": ("variables x y\nminimize x^2 + y^2 - 3x*y", {}, "unbounded"),
}
ROUTES = [
    *((name, None) for name in SOLVERS),
    *((name, ".dat-s") for name in ("sdpa", "csdp", "dsdp5")),
    ("csdp", ".dat-s.gz"),
    *(("mosek's reader", suffix) for suffix, found in FORMATS.items() if found.takes_equalities),
    ("mosek", ".task"),
    ("clarabel", ".h5"),
]


def require(solver):
    """Continuous integration has no MOSEK licence, and has SDPA-GMP only in .ci/multiprecision."""
    if advice := solver_module(solver.removesuffix("5")).missing():
        (pytest.skip if "licence" in advice or solver == "sdpa-gmp" else needs.lacking)(advice)


def solve_file(solver, path):
    if path.suffix == ".h5":
        return rg.write(rg.solve(rg.read_relaxation(path)), path.with_name("s.h5"))[0]
    if solver.startswith("mosek"):
        task = read_task(path)
        if solver == "mosek":
            task.optimize()
        else:
            put_solution(task, pulled := task_sdp(task), clarabel.solve(pulled, Settings()))
        task.writejsonsol(str(path.with_name("r.jsol")))
        return path.with_name("r.jsol")
    arguments, answer = program_format(path).commands(path.relative_to(path.parent))[
        ["sdpa", "csdp", "dsdp5"].index(solver)
    ]
    subprocess.run(arguments, cwd=path.parent, capture_output=True, check=False)
    return path.parent / answer


@pytest.mark.parametrize(("solver", "suffix"), ROUTES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_route_gives_the_same_answer(solver, suffix, name, tmp_path):
    needs.package("mosek") if solver == "mosek's reader" else require(solver)
    text, options, expected = PROBLEMS[name]
    (tmp_path / "p.pop").write_text(text)
    relaxation = rg.compile(rg.read_problem(tmp_path / "p.pop"), local=False, **options)
    if suffix is None:
        result = rg.solve(relaxation, solver=solver)
    else:
        path = tmp_path / f"r{suffix}"
        rg.write(relaxation, path)
        result = rg.read_result(path, solve_file(solver, path), local=False)
    if isinstance(expected, str):
        assert result.status == expected, result.message
    else:
        assert result.status == "solved", result.message
        assert result.bound == pytest.approx(expected, rel=1e-5)
