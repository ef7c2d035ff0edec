"""Close the gap of box-constrained quadratic programs, beside SCIP, as Markdown.

Each FILE is in the format of Burer's instances: n, then c, then Q by rows. The problem is to maximise
x'Qx/2 + c'x over [0, 1]^n. relaxgen's seconds are for the whole command, and SCIP's for its solve alone.
"""

import tempfile
from pathlib import Path

import click
import numpy as np
from library import solved_by_scip
from tables import head, row, run

import relaxgen as rg


def read(path: Path) -> rg.Problem:
    count, *numbers = map(int, path.read_text().split())
    linear, quadratic = np.array(numbers[:count]), np.reshape(numbers[count:], (count, count))
    x = rg.variables("x", count)
    return rg.Problem(maximize=x @ (quadratic / 2) @ x + linear @ x, subject_to=[x >= 0, x <= 1])


def cells(bound: float, value: float, seconds: float) -> tuple[str, str, str]:
    return f"{value:.6g}", f"{(bound - value) / abs(value):.2%}", f"{seconds:.1f}"


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--gap", default=0.01, help="The target gap, as a share.")
@click.option("--seconds", default=60.0, help="The time limit of each run.")
def main(files: tuple[Path, ...], gap: float, seconds: float) -> None:
    head("Instance", "relaxgen's point", "Gap", "Seconds", "SCIP's point", "Gap", "Seconds")
    for path in files:
        problem = read(path)
        with tempfile.TemporaryDirectory() as folder:
            (written,) = rg.write(problem, Path(folder) / "box.pop")
            flags = "--target-gap", f"{gap:%}", "--time-limit", str(seconds)
            answer, took, _ = run("solve", str(written), *flags, gigabytes=8)
        scip = solved_by_scip(problem._model, gap, seconds)
        theirs = cells(scip.getDualbound(), scip.getPrimalbound(), scip.getSolvingTime())
        row(path.stem, *cells(answer["bound"], answer["objective"], took), *theirs)


if __name__ == "__main__":
    main()
