"""Race the installed solvers on a suite of SDPs, and fit the estimates by which --solver auto chooses.

Times are processor seconds. Each solve has a forked process to itself, and pays there for importing the
solver, though not for SciPy and Numba, which building the suite has loaded."""

import json
import os
import resource
import time
from pathlib import Path
from typing import Any

import click
import numpy as np
import scipy.optimize
import sdps
from measuring import megabytes
from speed import PGLIB
from tables import head, row

from relaxgen.backends.solvers.protocol import Settings
from relaxgen.backends.solvers.registry import SOLVERS, get_solver
from relaxgen.errors import RelaxgenError
from relaxgen.sdp import cost
from relaxgen.sdp.diagnose import optimality_error
from relaxgen.sdp.program import SDP, Claim
from relaxgen.sdp.transforms.steps import transform
from relaxgen.sdp.transforms.target import Destination

ACCURATE = 1e-6
"""A solve counts if its relative gap and residual are below this."""
RATIO, SLACK = 1.5, 0.5
"""The target: auto takes at most so many times the best solver's seconds, or so many seconds more."""
MODELS = {**cost.BUILT_IN, "sdpa": cost.sdpa_cost}
Run = dict[str, Any]
"""The seconds of the import and of the solve, its bytes, and whether it was accurate. Empty if cut off."""


def measure(sdp: SDP, solver: str, most_seconds: float) -> Run:
    """One solve in a child, whose processes each get so many processor seconds."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_CPU, (int(most_seconds) + 1,) * 2)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.write(writing, json.dumps(_solve(sdp, solver)).encode())
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        text = pipe.read()
    os.waitpid(child, 0)
    run: Run = json.loads(text or "{}")
    return run


def _solve(sdp: SDP, name: str) -> Run:
    def spent() -> tuple[float, float]:
        usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
        return sum(usage.ru_utime + usage.ru_stime for usage in usages), 1e6 * max(map(megabytes, usages))

    start = spent()
    try:
        solver = get_solver(name)
        ready = spent()
        target = transform(sdp, Destination(name, solver.TAKES_EQUALITIES))
        found = target.restore(solver.solve(target.sdp, Settings()))
    except RelaxgenError:
        return {}
    end = spent()
    if found.claim == Claim.FAILED:
        return {}
    error = optimality_error(sdp, np.nan_to_num(found.moments), found.gram, found.multipliers)
    figures = {"import": ready[0] - start[0], "solve": end[0] - ready[0], "bytes": end[1] - ready[1]}
    return figures | {"accurate": error < ACCURATE}


def seconds(run: Run) -> float:
    """Infinite for a solve that does not count."""
    return float(run["import"] + run["solve"]) if run.get("accurate") else np.inf


def fitted(terms: list[dict[str, float]], values: list[float], floor: float) -> dict[str, float]:
    """The nonnegative weights with the least relative error, where values below the floor weigh less."""
    matrix, scales = np.array([list(each.values()) for each in terms]), np.maximum(values, floor)
    units = matrix.max(axis=0).clip(1)
    weights = scipy.optimize.nnls(matrix / units / scales[:, None], values / scales)[0] / units
    ratios = (matrix @ weights / values)[np.greater(values, floor)]
    print(f"  estimate / measured: {ratios.min():.2f} to {ratios.max():.2f}, median {np.median(ratios):.2f}")
    return {name: float(f"{weight:.2g}") for name, weight in zip(terms[0], weights, strict=True) if weight}


@click.group(help=__doc__)
@click.option(
    "--pglib", type=click.Path(path_type=Path), default=PGLIB, help="The folder of PGLib-OPF v21.07."
)
@click.option("-k", "text", default="", help="Only the SDPs with this text in their name.")
@click.pass_context
def main(context: click.Context, pglib: Path, text: str) -> None:
    context.obj = {name: build() for name, build in sdps.suite(pglib).items() if text in name}


@main.command()
@click.pass_obj
def race(suite: dict[str, SDP]) -> None:
    """Compare auto's choice with the best installed solver. Those that are slower are cut off."""
    from relaxgen.solving.choice import rank_solvers

    head(
        "SDP",
        "Largest block",
        "Moments",
        "auto",
        "Estimate (s)",
        "Seconds",
        "Best",
        "Seconds",
        "Ratio",
        "Met",
    )
    for name, sdp in suite.items():
        start = time.process_time()
        first = rank_solvers(cost.Shape.of(sdp))[0]
        auto = time.process_time() - start + seconds(measure(sdp, first.solver, 60))
        times = {first.solver: auto}
        for solver in SOLVERS:
            if solver not in times:
                times[solver] = seconds(measure(sdp, solver, min(60, *times.values())))
        best = min(times, key=times.__getitem__)
        met = "yes" if auto <= max(RATIO * times[best], times[best] + SLACK) else "no"
        figures = (
            f"{first.seconds:.2f}",
            f"{auto:.2f}",
            best,
            f"{times[best]:.2f}",
            f"{auto / times[best]:.1f}",
        )
        row(name, sdp.block_sizes.max(), f"{sdp.moment_count:,}", first.solver, *figures, met)


@main.command()
@click.option("--most-seconds", default=12.0, show_default=True, help="Where a solve is cut off.")
@click.pass_obj
def fit(suite: dict[str, SDP], most_seconds: float) -> None:
    """Print the weights for relaxgen/sdp/cost.py."""
    for solver, cost_of in MODELS.items():
        runs = {sdp: run for sdp in suite.values() if (run := measure(sdp, solver, most_seconds))}
        terms = [dict(cost_of(cost.Shape.of(sdp)).counts) for sdp in runs]
        for figure, floor in (("solve", 0.05), ("bytes", 5e7)):
            print(f"{solver}, {figure}, from {len(runs)} SDPs:")
            print(" ", fitted(terms, [run[figure] for run in runs.values()], floor))


if __name__ == "__main__":
    main()
