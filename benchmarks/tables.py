"""Reproduce the two tables of Magron and Wang, "TSSOS: a Julia library to exploit sparsity for large-scale
polynomial optimization", as Markdown. Each row is one run of the relaxgen command, under a memory cap."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import problems
from measuring import megabytes
from speed import PGLIB

TABLE_1 = {20: 0.18, 40: 0.72, 60: 1.05, 80: 1.24, 100: 1.41, 200: 3.25, 400: 6.70, 600: 13.2}
"""The paper's seconds, by number of operators."""
TABLE_2 = {
    "14_ieee__api": (0.00, 0.54),
    "30_ieee": (0.00, 0.99),
    "39_epri__sad": (0.02, 1.45),
    "118_ieee": (0.00, 7.71),
    "179_goc__api": (0.48, 9.69),
    "300_ieee": (0.00, 25.2),
    "793_goc": (0.34, 66.1),
    "1354_pegase__sad": (0.05, 387),
    "1951_rte__api": (0.32, 596),
    "2000_goc__api": (0.51, 1094),
    "2312_goc": (0.62, 997),
    "3022_goc__sad": (0.47, 1340),
}
"""The paper's gap in percent, and its seconds."""


def run(*words: str, gigabytes: float = 16) -> tuple[dict[str, Any], float, float]:
    """The command's JSON, or its last words as the status; its seconds; and its peak memory in GB."""
    cap, start = int(gigabytes * 2**30), time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        with subprocess.Popen(
            [sys.executable, "-m", "relaxgen", *words, "--json"],
            stdout=output,
            stderr=errors,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
        ) as process:
            usage = os.wait4(process.pid, 0)[2]
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        printed, last_words = output.read(), errors.read().strip().rpartition("\n")[2]
    return json.loads(printed) if printed else {"status": last_words}, seconds, megabytes(usage) / 1e3


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def figure(value: float | None, format: str) -> str:
    return "" if value is None else f"{value:{format}}"


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
def operators() -> None:
    """Table 1: the least eigenvalue, 0, of the Broyden banded function. 5,000 operators are only compiled."""
    head("n", "Largest block", "Bound", "Status", "Compiling (s)", "In all (s)", "Paper (s)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "broyden.pop"
        for count in (*TABLE_1, 5000):
            path.write_text(problems.broyden_banded_text(count))
            answer, seconds, _ = run(
                "solve" if count in TABLE_1 else "inspect", str(path), "--cs", "none", "--ts", "mf"
            )
            found = answer["size"]["max_block"], figure(answer.get("bound"), ".0e"), answer.get("status", "")
            row(
                count, *found, f"{answer['seconds']['compile']:.2f}", f"{seconds:.1f}", TABLE_1.get(count, "")
            )


@main.command(context_settings={"ignore_unknown_options": True})
@click.option(
    "--pglib", type=click.Path(path_type=Path), default=PGLIB, help="The folder of PGLib-OPF v21.07."
)
@click.option(
    "--case", "cases", type=click.Choice(list(TABLE_2)), multiple=True, help="Only this one. May repeat."
)
@click.option("--gigabytes", default=16.0, show_default=True, help="The memory cap.")
@click.argument("flags", nargs=-1)
def grids(pglib: Path, cases: tuple[str, ...], gigabytes: float, flags: tuple[str, ...]) -> None:
    """Table 2: AC optimal power flow. FLAGS go to 'relaxgen solve', as in --target-gap 1%."""
    head(
        "Case",
        "AC",
        "Bound",
        "Error",
        "Status",
        "Gap",
        "Rounds",
        "Seconds",
        "GB",
        "Paper's gap",
        "Paper's seconds",
    )
    for case in cases or TABLE_2:
        path = pglib / f"pglib_opf_case{case}.m"
        answer, seconds, peak = run("solve", str(path), *flags, gigabytes=gigabytes)
        values = (figure(answer.get(key), ",.0f") for key in ("objective", "bound"))
        gap, paper_seconds = TABLE_2[case]
        row(
            case,
            *values,
            figure(answer.get("error"), ".2g"),
            answer["status"],
            figure(answer.get("gap"), ".2%"),
            len(answer.get("rounds", [])) or "",
            f"{seconds:.0f}",
            f"{peak:.1f}",
            f"{gap:.2f}%",
            paper_seconds,
        )


if __name__ == "__main__":
    main()
