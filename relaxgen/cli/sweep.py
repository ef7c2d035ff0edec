"""The `relaxgen sweep` command."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from relaxgen.cli import report
from relaxgen.cli.console import Outcome, reporting
from relaxgen.cli.flags import format_flag, given, option_flags
from relaxgen.formats.sdp.commands import argument
from relaxgen.support.wording import gap_text, outwards

if TYPE_CHECKING:
    from relaxgen.sweeps.table import Sweep

_PATH = click.Path(path_type=Path, readable=False)
_COUNT = click.IntRange(1)
_FIGURES = {"bound": ".8g", "error": ".0e", "gap": ".2%", "wall_seconds": ".1f"}
_MESSAGES = 10


@click.command("sweep")
@click.argument("problems", type=_PATH, nargs=-1, required=True, metavar="PROBLEM...|RUN")
@click.option("-o", "--output", type=_PATH, metavar="RUN", help="The run folder, which is made if need be.")
@click.option("--on", type=click.Choice(["local", "slurm"]), help="Where jobs run.  [default: local]")
@click.option("--export", is_flag=True, help="Write the SDPs and a script that needs only the solver.")
@click.option("--wait/--no-wait", default=None, help="Wait for Slurm.  [default: unless only gathering]")
@click.option("--retry", is_flag=True, help="Redo the jobs that failed.")
@click.option("--time", metavar="TIME", help="Each job's limit, as in 90s, 30m, 2h or 1-12:00:00; 0 is none.")
@click.option("--memory", metavar="SIZE", help="Each job's limit, as in 500M or 4G.")
@click.option("--cpus", type=_COUNT, metavar="N", help="Cores for each job.  [default: 1]")
@click.option("--parallel", type=_COUNT, metavar="N", help="The most jobs at once.  [default: all that fit]")
@click.option("--partition", metavar="NAME", help="Slurm's partition.")
@click.option("--account", metavar="NAME", help="Slurm's account.")
@click.option(
    "--array-size",
    type=_COUNT,
    metavar="N",
    help="The most jobs in one Slurm array.  [default: the cluster's limit; 1000 for --export]",
)
@format_flag
@option_flags("compile", "write", "solve", "check", several=True)
@reporting
def sweep_command(problems: tuple[Path, ...], output: Path | None, **flags: Any) -> Outcome:
    """Solve every PROBLEM with every combination of settings, here or on Slurm.

    A PROBLEM may be a folder of them. Settings take lists, as in --order 2,3 --ts block,md. The same
    command again does only what is missing. Given RUN alone, it shows progress and gathers the results.
    """
    from relaxgen.sweeps.export import scripts
    from relaxgen.sweeps.folder import RunFolder
    from relaxgen.sweeps.run import sweep
    from relaxgen.sweeps.table import TABLES, summary

    found = sweep(problems, output, **given(flags))
    folder, counts = found.folder, found.counts
    to_run = scripts(RunFolder(folder)) if "exported" in counts else []
    tables = [str(folder / name) for name in TABLES]
    lines = [("jobs", summary(counts)), ("tables", ", ".join(tables))]
    lines += report.labelled("solve with", [f"sbatch {_word(script)}" for script in to_run])
    if "held" in counts:
        lines.append(("release with", "scontrol release JOBID  (squeue shows which are held, and why)"))
    if counts.keys() & {"running", "queued", "held", "exported"}:
        lines.append(("then", f"relaxgen sweep {_word(folder)}"))
    if "missing" in counts:
        lines.append(("go on with", f"relaxgen sweep {_word(folder)} --on local|slurm"))
    if "failed" in counts:
        lines.append(("redo with", f"relaxgen sweep {_word(folder)} --retry"))
    text = [*_table(found), "", *_messages(found), report.render([(k, _shown(v)) for k, v in lines])]
    handing_over = flags["export"] or (
        flags["wait"] is False and bool(output or flags["on"] or flags["retry"])
    )
    fine = {"solved", "running", "queued", "held", "exported"} if handing_over else {"solved"}
    success = counts.keys() <= fine and all(job.get("target_met") is not False for job in found.jobs)
    return Outcome(found.to_dict() | {"files": [*tables, *map(str, to_run)]}, "\n".join(text), success)


def _table(sweep: "Sweep") -> list[str]:
    """Aligned columns, without the options that all jobs share and the figures that none has."""
    from relaxgen.sweeps.table import option_columns

    jobs = sweep.jobs
    columns = {"problem": [job["problem"] for job in jobs]}
    columns |= {name: values for name, values in option_columns(sweep).items() if len(set(values)) > 1}
    columns["status"] = [job["status"] + (f" ({job['cause']})" if job["cause"] else "") for job in jobs]
    aligned = [_padded([name.replace("_", "-"), *map(_shown, cells)], "<") for name, cells in columns.items()]
    for name, style in _FIGURES.items():
        cells = [_figure(job, name, style) for job in jobs]
        if any(cells):
            aligned.append(_padded([name.removeprefix("wall_"), *cells], ">"))
    return ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]


def _figure(job: dict[str, Any], name: str, style: str) -> str:
    if job[name] is None:
        return ""
    if name == "gap" and None not in (job["objective"], job["bound"]):
        return gap_text(job["gap"], job["objective"] - job["bound"]).removeprefix("gap ")
    if name == "bound":
        return outwards(job["bound"], job["sense"] == "maximize")
    return format(job[name], style)


def _padded(cells: list[str], side: str) -> list[str]:
    width = max(map(len, cells))
    return [f"{cell:{side}{width}}" for cell in cells]


def _messages(sweep: "Sweep") -> list[str]:
    """Each different message and warning once, under its problem's name."""
    notes: dict[str, None] = {}
    for job in sweep.jobs:
        for text in filter(None, [job["message"], *job["warnings"]]):
            named = text if text.startswith(job["problem"]) else f"{job['problem']}: {text}"
            first_line = named.removeprefix(job["problem"]).partition("\n")[0]
            notes[_shown(job["problem"] + first_line)] = None
    more = [f"and {len(notes) - _MESSAGES:,} more; see results.json"] if len(notes) > _MESSAGES else []
    return [*list(notes)[:_MESSAGES], *more, ""] if notes else []


def _shown(text: str) -> str:
    """Text with its line breaks and terminal controls spelt out."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _word(path: Path) -> str:
    return shlex.quote(argument(path))
