"""A suite of SDPs of all shapes, each of which some solver finishes within seconds."""

import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import problems

import relaxgen as rg
from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.target import Destination

DENSE: dict[str, Any] = {"cs": "none", "ts": "none"}


def _sdp(problem: Any, **options: Any) -> SDP:
    """What a solver that takes equalities is given."""
    return (
        rg.compile(problem, **options)
        ._compiled.target(Destination("the suite", is_solver=True, reshapes=True))
        .sdp
    )


def _read(text: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "problem.pop").write_text(text)
        return rg.read_problem(path)


def bell(level: int) -> SDP:
    a, b = (list(rg.variables(name, 3, "involution")) for name in "AB")
    return _sdp(rg.Problem(maximize=problems.i3322(a, b), commute=[a, b]), order=level, **DENSE)


def broyden_in_balls(count: int, width: int, **options: Any) -> SDP:
    """Each run of `width` variables lies in a ball, and neighbouring runs share half."""
    x = rg.variables("x", count)
    runs = [x[first : first + width] for first in range(0, count - width + 1, width // 2)]
    problem = rg.Problem(
        minimize=problems.broyden_tridiagonal(list(x)), subject_to=[run @ run <= 1 for run in runs]
    )
    return _sdp(problem, **options)


def random_graph(count: int, degree: float) -> list[tuple[int, int]]:
    random = np.random.default_rng(0)
    return [pair for pair in itertools.combinations(range(count), 2) if random.random() < degree / count]


def cut(count: int, degree: float, **options: Any) -> SDP:
    s = rg.variables("s", count, "spin")
    return _sdp(rg.Problem(maximize=sum(1 - s[i] * s[j] for i, j in random_graph(count, degree))), **options)


def stable_set(count: int, degree: float, **options: Any) -> SDP:
    x = rg.variables("x", count, "binary")
    edges = [x[i] * x[j] == 0 for i, j in random_graph(count, degree)]
    return _sdp(rg.Problem(maximize=sum(x), subject_to=edges), **options)


def box_with_products(count: int) -> SDP:
    """One small block beside many scalar ones."""
    x, random = rg.variables("x", count), np.random.default_rng(0)
    limits = [*x, *(1 - x)]
    products = [a * b >= 0 for a, b in itertools.combinations(limits, 2)]
    return _sdp(
        rg.Problem(minimize=x @ (random.normal(size=(count, count)) @ x), subject_to=products), **DENSE
    )


def complex_sphere(count: int) -> SDP:
    z = [f"z{i % count + 1}" for i in range(count + 2)]
    terms = (
        f"{a}*conj({b}) + conj({a})*{b} + (1+2j)*{a}^2*conj({c}) + (1-2j)*conj({a})^2*{c}"
        for a, b, c in zip(z, z[1:], z[2:], strict=False)
    )
    norm = " + ".join(f"{a}*conj({a})" for a in z[:count])
    return _sdp(_read(f"complex z1..z{count}\nminimize {' + '.join(terms)}\nsubject to\n{norm} = 1"), **DENSE)


def lattice(side: int) -> SDP:
    """A quartic on a square lattice, whose cliques overlap widely."""
    x = rg.variables("x", side * side)
    pairs = [(i, j) for i in range(side * side) for j in (i + side, i + 1 if (i + 1) % side else -1)]
    bonds = sum((x[i] * x[j] - 1) ** 2 + x[i] * x[j] ** 2 for i, j in pairs if 0 <= j < side * side)
    return _sdp(rg.Problem(minimize=bonds + sum(v**4 for v in x)), cs="mf", ts="none")


def suite(pglib: Path) -> dict[str, Callable[[], SDP]]:
    """How to build each SDP, by name. The grids are left out if their folder is not there."""

    def grid(case: str) -> SDP:
        return _sdp(rg.read_problem(pglib / f"pglib_opf_case{case}.m"))

    def operators(count: int) -> SDP:
        return _sdp(_read(problems.broyden_banded_text(count)), cs="none", ts="mf")

    cases: dict[str, Callable[[], SDP]] = {
        "the paper's example": lambda: _sdp(_read(problems.PAPER_EXAMPLE), cs="mf"),
        "I3322, level 2": lambda: bell(2),
        "I3322, level 3": lambda: bell(3),
        "ball of 5, order 3": lambda: broyden_in_balls(5, 5, order=3, **DENSE),
        "ball of 8": lambda: broyden_in_balls(8, 8, **DENSE),
        "ball of 12": lambda: broyden_in_balls(12, 12, **DENSE),
        "ball of 16, term sparsity": lambda: broyden_in_balls(16, 16, cs="none", ts="md"),
        "60 in balls of 4": lambda: broyden_in_balls(60, 4, cs="mf", ts="none"),
        "24 in balls of 6": lambda: broyden_in_balls(24, 6, cs="mf", ts="none"),
        "16 in balls of 8": lambda: broyden_in_balls(16, 8, cs="mf", ts="none"),
        "20 in balls of 10": lambda: broyden_in_balls(20, 10, cs="mf", ts="none"),
        "Rosenbrock, 1,000": lambda: _sdp(_read(problems.rosenbrock_text(1000)), cs="mf"),
        "20 operators": lambda: operators(20),
        "60 operators": lambda: operators(60),
        "cut of 50, dense": lambda: cut(50, 10, **DENSE),
        "cut of 250, dense": lambda: cut(250, 10, **DENSE),
        "cut of 150, cliques": lambda: cut(150, 3, cs="mf", ts="none"),
        "cut of 12, order 2": lambda: cut(12, 6, order=2, **DENSE),
        "stable set of 60": lambda: stable_set(60, 20, **DENSE),
        "stable set of 12, order 2": lambda: stable_set(12, 4, order=2, groebner=False, **DENSE),
        "box of 30, with products": lambda: box_with_products(30),
        "complex sphere of 5": lambda: complex_sphere(5),
        "complex sphere of 11": lambda: complex_sphere(11),
        "lattice of 5 × 5": lambda: lattice(5),
        "lattice of 7 × 7": lambda: lattice(7),
    }
    if pglib.is_dir():
        cases |= {"14 buses": lambda: grid("14_ieee__api"), "39 buses": lambda: grid("39_epri__sad")}
    return cases
