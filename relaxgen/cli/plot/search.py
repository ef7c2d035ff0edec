"""The picture behind `solve --plot`: how a search for a target gap closed in on the optimum."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relaxgen.cli.plot.canvas import DARK, HUES, drawing
from relaxgen.results.rounds import Round
from relaxgen.support.arrays import Floats

_BELOW_TARGET = 1e-3
"""A gap under this share of the target is drawn there, since zero has no place on a logarithmic axis."""
_LABEL_SPACING = 0.025
"""The names of two moves need this share of the time axis between them."""


def draw_search(rounds: Sequence[Round], target: float, path: Path) -> None:
    """Draw the best bound and the best feasible value against time, and below them the gap."""
    times = np.array([each.elapsed for each in rounds])
    bounds = np.array([each.best_bound for each in rounds], float)
    values = np.array([each.objective for each in rounds], float)
    gaps = np.abs(values - bounds) / np.where(values == 0, np.nan, np.abs(values))
    with drawing(path, 8, 5.5) as figure:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        upper.fill_between(times, bounds, values, step="post", color="0.93")
        _steps(upper, times, values, HUES[1], "best point")
        _steps(upper, times, bounds, HUES[0], "bound")
        upper.set(ylabel="objective")
        upper.ticklabel_format(axis="y", useOffset=False)
        upper.legend(frameon=False)
        _name_moves(upper, rounds)

        lower.axhline(100 * target, color=DARK, linestyle=":", label=f"target, {100 * target:g}%")
        lower.set(yscale="log", xlabel="seconds", ylabel="gap in %")
        lower.yaxis.set_major_formatter("{x:g}")
        lower.yaxis.set_minor_formatter("")
        _steps(lower, times, 100 * np.maximum(gaps, _BELOW_TARGET * target), DARK, "gap")
        lower.set_xlim(0, 1.03 * times.max(initial=0) or 1)
        lower.legend(frameon=False, loc="center left")


def _steps(axes: Any, times: Floats, values: Floats, colour: str, name: str) -> None:
    """A value that holds from the end of one round to the end of the next. It is NaN while unknown."""
    label = name if np.isfinite(values).any() else f"{name}: none is known"
    axes.step(times, values, where="post", marker="o", markersize=4, color=colour, label=label)


def _name_moves(axes: Any, rounds: Sequence[Round]) -> None:
    """Name each round's move above its end, from the last one back, where there is room."""
    named: list[Round] = []
    for each in reversed(rounds):
        if not named or named[-1].elapsed - each.elapsed > _LABEL_SPACING * rounds[-1].elapsed:
            named.append(each)
    top = axes.secondary_xaxis("top")
    top.set_xticks([each.elapsed for each in named], [each.move for each in named], rotation=90, fontsize=9)
