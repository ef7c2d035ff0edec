"""Time relaxgen beside its peers, and print the ratios as a Markdown table.

Each case runs in a process of its own. Its first call, which loads or compiles the kernels, is shown
apart; the figure is the median of the later calls, each on a fresh problem. The peers are not
dependencies: pip install ncpoleon==0.1.0a1 ncpol2sdpa==1.14.*
"""

import gc
import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import click

PGLIB = Path(__file__).resolve().parents[2] / "shared" / "data" / "pglib"
_SECONDS, _FEWEST, _MOST = 3, 3, 21


@dataclass(frozen=True)
class Measurement:
    first: float
    seconds: float
    own_seconds: float
    """Of the processor, outside the operating system."""
    megabytes: float
    size: dict[str, int]

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB (first call {self.first:.2g} s)"


def _run(name: str, arguments: tuple[Any, ...]) -> Measurement:
    import cases

    from relaxgen.kernels import use_numba

    use_numba()
    times: list[float] = []
    own_times: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        while len(times) <= _FEWEST or (sum(times[1:]) < _SECONDS and len(times) <= _MOST):
            work = size = outcome = None
            gc.collect()
            work, size = getattr(cases, name)(*arguments)
            own_start, start = resource.getrusage(resource.RUSAGE_SELF).ru_utime, time.perf_counter()
            outcome = work()
            times.append(time.perf_counter() - start)
            own_times.append(resource.getrusage(resource.RUSAGE_SELF).ru_utime - own_start)
        peak = max(
            resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        assert size is not None
        return Measurement(
            times[0],
            statistics.median(times[1:]),
            statistics.median(own_times[1:]),
            peak / (1e6 if sys.platform == "darwin" else 1e3),
            size(outcome),
        )


@cache
def measure(name: str, *arguments: Any) -> Measurement:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, name, arguments).result()


Row = tuple[str, Measurement, Measurement | None, str]


def _against(work: str, ours: Measurement, theirs: Measurement) -> Row:
    if ours.size != theirs.size:
        raise SystemExit(f"{work}: the sizes differ, {ours.size} against {theirs.size}")
    return work, ours, theirs, f"{theirs.seconds / ours.seconds:.0f} × as fast"


def _share(work: str, ours: Measurement, other: Measurement) -> Row:
    return work, ours, other, f"{ours.seconds / other.seconds:.2f} × the time"


def peers(_: str) -> Iterator[Row]:
    yield _against("Dense Broyden, 40 variables; ncpoleon", measure("broyden"), measure("broyden_ncpoleon"))
    for level in (5, 6):
        yield _against(
            f"I3322, level {level}; ncpoleon", measure("i3322", level), measure("i3322_ncpoleon", level)
        )
    yield _against(
        "Rosenbrock, 100 variables, cliques; ncpol2sdpa",
        measure("rosenbrock_cliques"),
        measure("rosenbrock_cliques_ncpol2sdpa"),
    )


def scaling(_: str) -> Iterator[Row]:
    for count in (10**5, 10**6):
        work, ours, tenth, ratio = _share(
            f"Rosenbrock, {count:,} variables; a tenth as many",
            measure("rosenbrock", count),
            measure("rosenbrock", count // 10),
        )
        assert tenth is not None
        own, memory = ours.own_seconds / tenth.own_seconds, ours.megabytes / tenth.megabytes
        yield work, ours, tenth, f"{ratio}, {own:.1f} × the user time, {memory:.1f} × the memory"


def reading(_: str) -> Iterator[Row]:
    for count in (10**4, 10**5, 10**6):
        yield _share(
            f"Reading Rosenbrock, {count:,} variables; compiling it",
            measure("rosenbrock_reading", count),
            measure("rosenbrock", count),
        )


def two_valued(_: str) -> Iterator[Row]:
    for count, cs, ts in (
        (5000, "mf", "block"),
        (5000, "mf", "md"),
        (5000, "mf", "none"),
        (40, "none", "none"),
    ):
        real = measure("cubic_ring", "variables", count, cs, ts)
        for kind in ("binary", "spin"):
            work = f"{count:,} {kind} variables, `--cs {cs} --ts {ts}`; real ones"
            yield _share(work, measure("cubic_ring", kind, count, cs, ts), real)


def grid(path: str) -> Iterator[Row]:
    yield "3,022 buses, `.m` to `.dat-s`, with presolve", measure("grid", path, "r.dat-s"), None, ""
    yield _share(
        "3,022 buses, `.m` to `.h5`; ncpoleon on dense Broyden",
        measure("grid", path, "r.h5"),
        measure("broyden_ncpoleon"),
    )


def writing(path: str) -> Iterator[Row]:
    yield _against(
        "Writing the 3,022-bus `.dat-s`; `numpy.savetxt`",
        measure("writing", path),
        measure("writing_savetxt", path),
    )


def start_up(_: str) -> Iterator[Row]:
    yield _share(
        "`relaxgen compile`, small; importing NumPy and `scipy.sparse`",
        measure("command"),
        measure("imports"),
    )


def solving(path: str) -> Iterator[Row]:
    for name, case in (
        ("39 buses", str(Path(path).with_name("pglib_opf_case39_epri__sad.m"))),
        ("20 operators", ""),
    ):
        for choice in (
            "equations kept",
            "qdldl",
            "all threads",
            "iterative refinement",
            "merging",
            "presolve",
            "contained blocks kept",
        ):
            yield _share(
                f"Solving {name}, {choice}; the default",
                measure("solving", case, choice),
                measure("solving", case, ""),
            )


GROUPS: dict[str, Callable[[str], Iterator[Row]]] = {
    group.__name__.replace("_", "-"): group
    for group in (peers, scaling, reading, two_valued, grid, writing, start_up, solving)
}


@click.command(help=__doc__)
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option(
    "--pglib", type=click.Path(path_type=Path), default=PGLIB, help="The folder of PGLib-OPF v21.07."
)
def main(groups: tuple[str, ...], pglib: Path) -> None:
    case = pglib.resolve() / "pglib_opf_case3022_goc__sad.m"
    print("| Work; what it is set beside | relaxgen | Beside it | Ratio |\n|---|---|---|---|")
    for group in groups or GROUPS:
        try:
            for work, ours, other, ratio in GROUPS[group](str(case)):
                print(f"| {work} | {ours} | {other or ''} | {ratio} |", flush=True)
        except (ImportError, ValueError) as error:
            print(f"the rest of '{group}' is skipped: {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
