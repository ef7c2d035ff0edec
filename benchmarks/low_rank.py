"""The low-rank method beside the trial in ../shared/trials, as Markdown.

The target is 3 times the trial's speed on `spin_glass 40` and `sphere 40`, for the solve alone, with the
threads that BLAS has. Each of the two gets the same SDP, in turns, and each answer goes through the check.
"""

import importlib.util
import statistics
import tempfile
import time
from pathlib import Path
from types import ModuleType

import click
from tables import head, row

import relaxgen as rg
from relaxgen.backends.solvers import lowrank
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.check import Tolerance, check
from relaxgen.support.kernels import use_numba

SHARED = Path(__file__).resolve().parents[2] / "shared"


def load(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def relaxation_of(family: str, shared: Path) -> Compiled:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.pop"
        path.write_text(load(shared / "families.py").family(*family.split()))
        return rg.compile(rg.read_problem(path), order=2)._compiled


def timed(solver: ModuleType, relaxation: Compiled) -> tuple[float, str]:
    """The seconds of one solve, and the check's verdict with the bound."""
    start = time.perf_counter()
    solution = solver.solve(relaxation.sdp, Settings())
    seconds, reduction = time.perf_counter() - start, relaxation.reduction
    tolerance = Tolerance(relaxation.options.tol, abs(reduction.objective_factor))
    finding = check(relaxation.sdp, solution, relaxation.moment_bounds, tolerance)
    return seconds, f"{finding.status.value}, {reduction.restore_value(finding.bound or 0):.8g}"


@click.command(help=__doc__)
@click.argument("families", nargs=-1)
@click.option("--turns", default=1, help="Solves by each, of which the median counts.")
@click.option("--shared", default=SHARED, type=click.Path(exists=True, path_type=Path))
def main(families: tuple[str, ...], turns: int, shared: Path) -> None:
    solvers = lowrank, load(shared / "trials/lowrank.py")
    use_numba()
    timed(lowrank, relaxation_of("spin_glass 16", shared))  # Loads the kernels.
    head("Problem", "Rows", "lowrank (s)", "Trial (s)", "Ratio", "lowrank", "Trial")
    for family in families or ("spin_glass 40", "sphere 40"):
        relaxation = relaxation_of(family, shared)
        runs = [[timed(solver, relaxation) for solver in solvers] for _ in range(turns)]
        own, trial = (statistics.median(run[k][0] for run in runs) for k in range(2))
        verdicts = (verdict for _, verdict in runs[-1])
        row(family, relaxation.size.max_block, f"{own:.2f}", f"{trial:.2f}", f"{trial / own:.1f}", *verdicts)


if __name__ == "__main__":
    main()
