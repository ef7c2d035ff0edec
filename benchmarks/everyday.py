"""Time small solves and the library's models beside an older release, as Markdown.

BEFORE is that release's relaxgen command. TABLE and FOLDER are as for library.py. Each run is a whole
command, and is followed by the other side's. No median should be more than 10% above the older release's.
"""

import csv
import statistics
import tempfile
from pathlib import Path

import click
from large import NOW, Case, solve
from tables import head, row

SMALL = {
    "A cubic on a ball": "variables x y z\nminimize x*y*z\nsubject to\nx^2 + y^2 + z^2 <= 3\n",
    "A quartic without ranges": "variables x y\nminimize x^4 + y^4 - 3*x*y + x\n",
    "CHSH": "involutions A B C D\ncommute A B | C D\nmaximize A*C + A*D + B*C - B*D\n",
}
REPEATS = 25


def compare(name: str, before: str, cases: list[Case]) -> None:
    for command in (NOW, [before]):  # The files are cached first.
        solve(command, cases[0])
    seconds = [[solve(command, case).seconds for command in (NOW, [before])] for case in cases]
    ours, theirs = map(statistics.median, zip(*seconds, strict=True))
    row(name, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}")


@click.command(help=__doc__)
@click.argument("before", type=click.Path(exists=True, dir_okay=False, resolve_path=True))
@click.argument("table", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.argument("folder", default=".", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(before: str, table: Path | None, folder: Path) -> None:
    head("Work", "Median seconds", "Beside", "Ratio")
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in SMALL.items():
            (path := Path(scratch) / "small.pop").write_text(text)
            compare(name, before, [Case(path, "")] * REPEATS)
    if table:
        entries = csv.DictReader(table.read_text().splitlines())
        paths = [folder / f"{each['name']}.gms" for each in entries if each["kind"] == "polynomial"]
        cases = [Case(path, "--target-gap 1% --time-limit 10") for path in paths]
        compare(f"{len(cases)} library models", before, cases)


if __name__ == "__main__":
    main()
