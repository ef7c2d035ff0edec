"""Time large relaxations beside an older release, as Markdown. BEFORE is that release's relaxgen command.

Each run is a whole command, has all cores to itself, and is followed by the other side's. A row is met if
its ratio is, and if every bound of this release is solved. The targets are for two cores, beside f83c685.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click
import problems
from measuring import megabytes
from speed import PGLIB
from tables import TABLE_1, TABLE_2, Run, figure, head, row

NOW = (sys.executable, "-P", "-m", "relaxgen")
LEAST_RATIOS = {"pendulum-30": 6, "table-1": 3, "table-2": 2, "heisenberg-100": 3}
"""How many times as fast as the older release each row should be."""
GROWTH, MOST_GROWTH = "pendulum-300", 13
"""This row should take at most so many times the time and the memory of a tenth of its steps."""


class Case(NamedTuple):
    """The arguments of one `relaxgen solve`."""

    path: Path
    flags: str


def cases(folder: Path, pglib: Path) -> dict[str, list[Case]]:
    """Those of each row, with their problems written to the folder."""

    def saved(name: str, text: str, flags: str) -> Case:
        (path := folder / f"{name}.pop").write_text(text)
        return Case(path, flags)

    ring = "--order 4 --cs none --ts none --basis connected --symmetry"
    return {
        **{
            f"pendulum-{n}": [saved(f"pendulum{n}", problems.pendulum_text(n), "--order 2")]
            for n in (30, 300)
        },
        "table-1": [
            saved(f"broyden{n}", problems.broyden_banded_text(n), "--cs none --ts mf") for n in TABLE_1
        ],
        "table-2": [Case(pglib / f"pglib_opf_case{name}.m", "--target-gap 1%") for name in TABLE_2],
        "heisenberg-100": [saved("heisenberg100", problems.heisenberg_text(100), ring)],
    }


def solve(command: Sequence[str], case: Case) -> Run:
    """The memory is that of the largest process."""
    words, start = [*command, "solve", str(case.path), *case.flags.split(), "--json"], time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        printed, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
    answer = json.loads(printed) if printed else {"status": "no answer"}
    return Run(answer, time.perf_counter() - start, megabytes(usage) / 1e3)


def cells(done: Run) -> list[str]:
    return [
        done.answer["status"],
        figure(done, "bound", ".8g"),
        f"{done.seconds:.1f}",
        f"{done.gigabytes:.2f}",
    ]


@click.command(help=__doc__)
@click.argument("before", type=click.Path(exists=True, dir_okay=False, resolve_path=True))
@click.option(
    "--row", "rows", type=click.Choice([*LEAST_RATIOS, GROWTH]), multiple=True, help="Only this. May repeat."
)
@click.option("-k", "text", default="", help="Only the cases with this text in their file's name.")
@click.option(
    "--pglib", type=click.Path(path_type=Path), default=PGLIB, help="The folder of PGLib-OPF v21.07."
)
def main(before: str, rows: tuple[str, ...], text: str, pglib: Path) -> None:
    summary = []
    with tempfile.TemporaryDirectory() as folder:
        listed = cases(Path(folder), pglib)
        for command in (NOW, [before]):  # The kernels are compiled first.
            solve(command, listed["table-1"][4])
        head("Case", "Status", "Bound", "Seconds", "GB", "Status beside", "Bound", "Seconds", "GB")
        for name in rows or [*LEAST_RATIOS, GROWTH]:
            ours, theirs = [], []
            for case in (each for each in listed[name] if text in each.path.stem):
                ours.append(solve(NOW, case))
                theirs.append(
                    solve(NOW, listed["pendulum-30"][0]) if name == GROWTH else solve([before], case)
                )
                row(case.path.stem, *cells(ours[-1]), *cells(theirs[-1]))
            if ours:
                summary.append(verdict(name, ours, theirs))
    print()
    head("Row", "Seconds", "Seconds beside", "Ratio", "Target", "Met")
    for each in summary:
        row(*each)


def verdict(name: str, ours: list[Run], theirs: list[Run]) -> list[str]:
    """The cells of a row of the summary."""
    seconds, beside = (sum(done.seconds for done in runs) for runs in (ours, theirs))
    if name == GROWTH:
        slower, larger = seconds / beside, ours[0].gigabytes / theirs[0].gigabytes
        ratio, target = f"{slower:.1f} times the time, {larger:.1f} the memory", f"at most {MOST_GROWTH}"
        is_met = max(slower, larger) <= MOST_GROWTH
    else:
        ratio, target = f"{beside / seconds:.1f} times as fast", f"at least {LEAST_RATIOS[name]}"
        is_met = beside / seconds >= LEAST_RATIOS[name]
    is_met &= all(done.answer["status"] == "solved" for done in ours)
    return [name, f"{seconds:.1f}", f"{beside:.1f}", ratio, target, "yes" if is_met else "no"]


if __name__ == "__main__":
    main()
