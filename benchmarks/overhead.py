"""The processor time of the check, the point search and the solver on small GAMS models, as Markdown.

A search for a target gap solves hundreds of such SDPs in one process. So each model is solved twice, and
the second time counts. The target is a median of at most twice the solve, or 50 ms.
"""

import statistics
import warnings
from pathlib import Path

import click
from tables import head, row

import relaxgen as rg
from relaxgen.options import Options
from relaxgen.solving.engine import evaluate
from relaxgen.solving.goal import Goal
from relaxgen.solving.session import Session

LIBRARY = Path(__file__).resolve().parents[2] / "shared/data/library"
RATIO, SECONDS = 2, 0.05


def measure(relaxation: rg.Relaxation) -> tuple[float, float, float]:
    """The seconds of the solve, the check and the point search."""
    session = Session(Options(solver="clarabel"))
    evaluate(relaxation._compiled, Goal(session, remedies=()))
    seconds = session.seconds
    return seconds["presolve"] + seconds["solve"], seconds["check"], seconds.get("point", 0.0)


@click.command(help=__doc__)
@click.option("--folder", type=click.Path(path_type=Path), default=LIBRARY, help="The folder of .gms files.")
@click.option("--variables", default=10, show_default=True, help="The most that a model may have.")
@click.option("--rows", default=30, show_default=True, help="The most that a block may have.")
def main(folder: Path, variables: int, rows: int) -> None:
    warnings.simplefilter("ignore", rg.RelaxgenWarning)
    head("Model", "Variables", "Solve (ms)", "Check (ms)", "Points (ms)")
    measured = []
    for path in sorted(folder.glob("*.gms")):
        problem = rg.read_problem(path)
        if len(problem.variables) > variables or (relaxation := rg.compile(problem)).size.max_block > rows:
            continue
        measure(relaxation)
        measured.append(measure(relaxation))
        row(path.stem, relaxation.size.variables, *(f"{1000 * seconds:.0f}" for seconds in measured[-1]))
    if not measured:
        raise click.ClickException(f"{folder} has no such model")
    row("Median", "", *(f"{1000 * statistics.median(column):.0f}" for column in zip(*measured, strict=True)))
    around = [checking + searching for _, checking, searching in measured]
    shares = [spent / max(RATIO * times[0], SECONDS) for spent, times in zip(around, measured, strict=True)]
    print(
        f"\nIn the median of {len(measured)} models, the check and the point search take "
        f"{1000 * statistics.median(around):.0f} ms, and {statistics.median(shares):.2f} of the target."
    )


if __name__ == "__main__":
    main()
