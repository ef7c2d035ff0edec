"""Close the gap of public GAMS models, beside SCIP, as Markdown.

Each model is one run of `relaxgen solve --target-gap`, and one of SCIP to the same gap and time limit.
TABLE is a CSV file with the columns name, kind, sense and best, and FOLDER has each NAME.gms.
SCIP reads no GAMS, so it gets the model as relaxgen has read it. Its seconds are those of its solve alone.
"""

import csv
import importlib.util
import math
import statistics
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import click
from tables import head, row, run

import relaxgen as rg
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model

_SLACK = 1e-4
"""The best known values are feasible only to 1e-6, so they may beat the optimum by about this share."""


class Outcome(NamedTuple):
    """'closed', 'open', 'wrong' or 'silent', with the bound and the seconds."""

    word: str
    bound: float | None
    seconds: float


def judged(entry: dict[str, str], infeasible: bool, bound: float | None, gap: float) -> str:
    """A bound within the gap of the best known value closes a model, and one beyond it is wrong."""
    if not entry["best"] or infeasible:
        return "open" if not infeasible else "wrong" if entry["best"] else "closed"
    if bound is None:
        return "open"
    best = float(entry["best"])
    short = (best - bound) * (1 if entry["sense"] == "minimize" else -1) / max(1, abs(best))
    return "wrong" if short < -_SLACK else "closed" if short <= gap + _SLACK else "open"


def by_relaxgen(path: Path, entry: dict[str, str], gap: float, limit: float) -> Outcome:
    answer, seconds, _ = run(
        "solve", str(path), "--target-gap", f"{gap:%}", "--time-limit", str(limit), gigabytes=5
    )
    if "bound" not in answer:
        return Outcome("silent", None, seconds)
    bound = answer["bound"] if answer["status"] == "solved" else None
    word = judged(entry, answer["status"] == "infeasible", bound, gap)
    return Outcome(
        "open" if word == "closed" and bound is not None and not answer["target_met"] else word,
        bound,
        seconds,
    )


def solved_by_scip(model: Model, gap: float, limit: float) -> Any:
    """SCIP's model of a polynomial problem, after its solve."""
    import pyscipopt

    scip, binary = pyscipopt.Model(), model.alphabet.are(Kind.BINARY)
    scip.hideOutput()
    scip.setParams({"limits/time": limit, "limits/gap": gap, "limits/absgap": gap})
    integers = set() if model.integers is None else set(model.integers.tolist())
    x = {
        k: scip.addVar(vtype="B") if binary[k] else scip.addVar(vtype="I" if k in integers else "C", lb=None)
        for k in model.alphabet.variables.tolist()
    }
    objective, *constraints = (
        pyscipopt.quicksum(float(c.real) * math.prod(x[k] for k in word) for word, c in terms.items())
        for terms in model.polynomials.expansions()
    )
    for polynomial, is_equality in zip(constraints, model.equalities, strict=True):
        scip.addCons(polynomial == 0 if is_equality else polynomial >= 0)
    value = scip.addVar(lb=None)  # SCIP takes only a linear objective.
    scip.addCons(value <= objective if model.maximize else value >= objective)
    scip.setObjective(value, "maximize" if model.maximize else "minimize")
    scip.optimize()
    return scip


def by_scip(model: Model, entry: dict[str, str], gap: float, limit: float) -> Outcome:
    scip = solved_by_scip(model, gap, limit)
    bound = None if scip.isInfinity(abs(scip.getDualbound())) else scip.getDualbound()
    word = judged(entry, scip.getStatus() == "infeasible", bound, gap)
    return Outcome(
        "open" if word == "closed" and scip.getStatus() == "timelimit" else word, bound, scip.getSolvingTime()
    )


@click.command(help=__doc__)
@click.argument("table", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--kind", default="polynomial", help="Only the rows of this kind.")
@click.option("-k", "text", default="", help="Only the models whose name holds this text.")
@click.option("--gap", default=0.01, help="The target gap, as a share.")
@click.option("--seconds", default=10.0, help="The time limit of each run.")
def main(table: Path, folder: Path, kind: str, text: str, gap: float, seconds: float) -> None:
    if importlib.util.find_spec("pyscipopt") is None:
        raise click.ClickException("SCIP is needed for the comparison: pip install pyscipopt")
    entries = [
        each
        for each in csv.DictReader(table.read_text().splitlines())
        if each["kind"] == kind and text in each["name"]
    ]
    if not entries:
        raise click.ClickException(f"{table} has no such model")
    head("Model", "Best known", "relaxgen", "Bound", "Seconds", "SCIP", "Bound", "Seconds")
    results = []
    for entry in entries:
        path = folder / f"{entry['name']}.gms"
        with warnings.catch_warnings(action="ignore"):
            model = rg.read_problem(path)._model
        results.append((by_relaxgen(path, entry, gap, seconds), by_scip(model, entry, gap, seconds)))
        cells = [
            (word, "" if bound is None else f"{bound:.6g}", f"{took:.1f}")
            for word, bound, took in results[-1]
        ]
        row(entry["name"], entry["best"] or "infeasible", *cells[0], *cells[1])
    print()
    head("Solver", "Closed", "Open", "Silent", "Wrong", "Median seconds")
    for name, outcomes in zip(("relaxgen", "SCIP"), zip(*results, strict=True), strict=True):
        counts = [
            sum(each.word == word for each in outcomes) for word in ("closed", "open", "silent", "wrong")
        ]
        row(name, *counts, f"{statistics.median(each.seconds for each in outcomes):.2f}")


if __name__ == "__main__":
    main()
