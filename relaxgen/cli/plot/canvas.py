"""What all pictures share: the file, and the meaning of colours."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from relaxgen.errors import InputError, Place
from relaxgen.formats.containers.outputs import Output, writing
from relaxgen.support.extras import require

SUFFIXES = (".png", ".svg", ".pdf")
LABELLED = 40
"""Up to so many variables or rows are named. More names would overlap."""
HUES = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf")
"""In the picture of a relaxation, each of these stands for a clique. All else there is grey."""
DARK, LIGHT = "#4d4d4d", "#c4c4c4"


def require_drawable(path: Path) -> None:
    """Refuse a picture that could not be written, before the work that it would show."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a plot is written as {', '.join(SUFFIXES)}", Place(str(path)))
    require("matplotlib.figure", "plot", "Plotting")


@contextmanager
def drawing(path: Path, width: float, height: float) -> Iterator[Any]:
    """A Matplotlib figure of this size in inches, which is saved at the end of the block."""
    require_drawable(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    with writing(path, Output.PLOT) as temporary:
        figure.savefig(temporary, dpi=120)


def whole_ticks(axis: Any) -> None:
    """Mark only whole numbers on an axis that counts."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
