"""What is timed. A case builds a fresh problem, and gives the work to time and a way to size its outcome."""

import compileall
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import problems

import relaxgen as rg
from relaxgen import backends, formats

Case = tuple[Callable[[], Any], Callable[[Any], dict[str, int]]]
DENSE: dict[str, Any] = {"cs": "none", "ts": "none", "symmetry": False}


def _compiling(problem: rg.Problem, **options: Any) -> Case:
    return lambda: rg.compile(problem, **options), lambda found: {
        "max_block": found.size.max_block,
        "moments": found.size.moments,
    }


def _unsized(work: Callable[[], Any]) -> Case:
    return work, lambda _: {}


def _saved(text: str) -> Path:
    path = Path("problem.pop")
    path.write_text(text)
    return path


def _ncpoleon_size(relaxation: Any) -> dict[str, int]:
    (matrix,) = relaxation.moment_matrices.values()
    return {"max_block": matrix.size, "moments": len(matrix.as_row_col_data_format()) - 1}


def broyden() -> Case:
    x = rg.variables("x", 40)
    return _compiling(
        rg.Problem(minimize=problems.broyden_tridiagonal(list(x)), subject_to=[x @ x <= 1]), order=2, **DENSE
    )


def broyden_ncpoleon() -> Case:
    import ncpoleon

    x = ncpoleon.generate_commutative_variables("x", 40, real=True)
    objective, ball = problems.broyden_tridiagonal(x), 1 - sum(v * v for v in x)
    return lambda: ncpoleon.get_relaxation(x, 2, objective, operator_constraints=[ball >= 0]), _ncpoleon_size


def i3322(level: int) -> Case:
    a, b = (list(rg.variables(name, 3, "involution")) for name in "AB")
    return _compiling(rg.Problem(maximize=problems.i3322(a, b), commute=[a, b]), order=level, **DENSE)


def i3322_ncpoleon(level: int) -> Case:
    import ncpoleon

    a, b = (ncpoleon.generate_noncommutative_variables(name, 3, hermitian=True) for name in "AB")
    rules = {v * v: 1 for v in a + b} | {y * x: x * y for x in a for y in b}
    objective = -problems.i3322(a, b)
    return lambda: ncpoleon.get_relaxation(a + b, level, objective, substitutions=rules), _ncpoleon_size


def rosenbrock_cliques() -> Case:
    """Without the Newton basis, which the peer lacks, so that both build the same SDP."""
    return _compiling(
        rg.Problem(minimize=problems.rosenbrock(list(rg.variables("x", 100)))),
        order=2,
        ts="none",
        newton=False,
        symmetry=False,
    )


def rosenbrock_cliques_ncpol2sdpa() -> Case:
    import ncpol2sdpa

    x = ncpol2sdpa.generate_variables("x", 100, commutative=True)
    objective = problems.rosenbrock(x).expand()

    def work() -> Any:
        relaxation = ncpol2sdpa.SdpRelaxation(x)
        relaxation.get_relaxation(2, objective=objective, chordal_extension=True)
        return relaxation

    return work, lambda found: {"max_block": int(max(found.block_struct)), "moments": found.n_vars}


def rosenbrock(count: int) -> Case:
    return _compiling(rg.read_problem(_saved(problems.rosenbrock_text(count))))


def rosenbrock_asymmetric(count: int, symmetry: bool) -> Case:
    """With the first variable added, whose sign would otherwise be free."""
    text = problems.rosenbrock_text(count).replace("minimize ", "minimize x1 + ")
    work, _ = _compiling(rg.read_problem(_saved(text)), symmetry=symmetry)
    return work, lambda found: {"group_order": found.reduced.group_order} if found.reduced else {}


def rosenbrock_reading(count: int) -> Case:
    path = _saved(problems.rosenbrock_text(count))
    return _unsized(lambda: rg.read_problem(path))


def cubic_ring(kind: str, count: int, cs: str, ts: str) -> Case:
    return _compiling(
        rg.read_problem(_saved(problems.cubic_ring_text(kind, count))), cs=cs, ts=ts, newton=False
    )


def grid(path: str, output: str) -> Case:
    return _unsized(lambda: rg.write(rg.compile(rg.read_problem(path)), output))


def _presolved(path: str) -> Any:
    from relaxgen.sdp.transforms.target import Destination

    return rg.compile(rg.read_problem(path))._compiled.target(Destination("SDPA", takes_equalities=False)).sdp


def writing(path: str) -> Case:
    from relaxgen.formats.sdp.sdpa import write_sdpa

    sdp = _presolved(path)
    return lambda: write_sdpa(sdp, Path("r.dat-s"), ""), lambda _: _read_back(sdp, skip=5)


def writing_savetxt(path: str) -> Case:
    sdp = _presolved(path)
    entries = sdp.entries.tocoo()
    table = np.column_stack([entries.col, *(place[entries.row] + 1 for place in sdp.positions), entries.data])
    return lambda: np.savetxt("r.dat-s", table, "%d %d %d %d %.17g"), lambda _: _read_back(sdp, skip=0)


def _read_back(sdp: Any, skip: int) -> dict[str, int]:
    values = np.loadtxt("r.dat-s", skiprows=skip, usecols=4)
    if not np.array_equal(np.sort(np.abs(values)), np.sort(np.abs(sdp.entries.data))):
        raise SystemExit("the written values do not read back exactly")
    return {"entries": len(values)}


def command() -> Case:
    """With bytecode, which pip writes for NumPy and SciPy but not for an editable install."""
    for package in (rg, formats, backends):
        compileall.compile_dir(package.__path__[0], quiet=1)
    words = [
        str(Path(sys.executable).with_name("relaxgen")),
        "compile",
        str(_saved(problems.PAPER_EXAMPLE)),
        "-o",
        "r.dat-s",
    ]
    return _unsized(lambda: subprocess.run(words, check=True, capture_output=True))


def imports() -> Case:
    return _unsized(lambda: subprocess.run([sys.executable, "-c", "import numpy, scipy.sparse"], check=True))
