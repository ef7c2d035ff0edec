"""Draw the manual's pictures into docs/pictures: all of them, or those named as arguments.

A page's picture is drawn from that page's own commands and code, which run in a temporary folder.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patches, rcParams
from matplotlib.figure import Figure
from PIL import Image
from scipy import sparse
from scipy.sparse.linalg import eigsh

import relaxgen as rg
from relaxgen.cli.plot.canvas import DARK, HUES, LIGHT
from relaxgen.cli.plot.places import hull

ROOT = Path(__file__).resolve().parents[2]
BLUE, ORANGE = HUES[:2]
SUBSCRIPTS = str.maketrans("12345", "₁₂₃₄₅", "*")


def run_page(name: str) -> dict[str, Any]:
    """Run a gallery page in the current folder, and give the variables of its Python code."""
    text = (ROOT / "docs" / "gallery" / f"{name}.md").read_text("utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in re.findall(r"(?m)^\$ (.*)", text):
        subprocess.run(command, shell=True, check=True, capture_output=True, env=os.environ | {"PATH": path})
    variables: dict[str, Any] = {}
    with contextlib.redirect_stdout(io.StringIO()):
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", text)), variables)
    return variables


def panels(width: float, height: float, count: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(1, count)


def overview() -> Figure:
    problem = rg.read_problem("examples/camel.pop")
    result: Any = rg.solve(problem)
    objective: Any = problem.objective
    x, y = np.meshgrid(np.linspace(-2.1, 2.1, 400), np.linspace(-1.2, 1.2, 400))
    values = objective({"x": x, "y": y})
    xs, ys = ([point[name] for point in result.points] for name in "xy")
    figure, (above, side) = panels(9, 2.7, 2)
    above.contourf(x, y, values, np.linspace(-1.1, 4, 18), cmap="Blues_r", extend="max")
    above.plot(xs, ys, "o", color=ORANGE, markeredgecolor="white", markersize=8)
    above.set(title="Six local minima, and the two that are global", xlabel="x", ylabel="y")
    side.plot(x[0], values[::12].T, color=LIGHT, linewidth=0.5)
    side.plot(x[0], values.min(axis=0), color=DARK)
    side.axhline(result.bound, color=BLUE)
    side.plot(xs, [result.objective] * len(xs), "o", color=ORANGE, markeredgecolor="white", markersize=8)
    side.text(
        0, result.bound - 0.55, f"proved: no value is below {result.bound:.4f}", color=BLUE, ha="center"
    )
    side.set(title="The same from the side", xlabel="x", ylabel="value", xlim=(-2.1, 2.1), ylim=(-1.8, 3))
    return figure


def method_cliques() -> Figure:
    relaxation = rg.compile(rg.read_problem("examples/two_cliques.pop"), cs="mf", ts="none")
    cliques = [names for _, names in relaxation.clique_graph().nodes(data="variables")]
    places = {"x1": (-2, 0), "x2": (0, 0.9), "x3": (0.45, 0.25), "x4": (0, -0.9), "x5": (2.3, -0.2)}
    figure, axes = panels(5, 2.6)
    for names, colour, margin in zip(cliques, (BLUE, ORANGE), (0.3, 0.38), strict=True):
        corners = np.array([places[name] for name in names])
        axes.fill(*hull(corners, margin).T, facecolor=(colour, 0.16), edgecolor=colour)
        for edge in combinations(corners, 2):
            axes.plot(*np.transpose(edge), color=DARK, linewidth=1)
    box = {"boxstyle": "circle", "facecolor": "white", "edgecolor": DARK}
    for name, place in places.items():
        axes.text(*place, name.translate(SUBSCRIPTS), ha="center", va="center", bbox=box)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def method_blocks() -> Figure:
    problem = rg.read_problem("examples/two_cliques.pop")
    settings: list[Any] = [("none", "none"), ("mf", "none"), ("none", "md"), ("mf", "md")]
    figure, row = panels(11, 3.2, len(settings))
    names: list[str] = []
    for axes, (cs, ts) in zip(row, settings, strict=True):
        result = rg.solve(problem, order=2, cs=cs, ts=ts, groebner=False)
        blocks = [list(map(str, block.basis)) for block in result.squares if not block.constraints]
        names = names or blocks[0]
        kept = np.zeros((len(names), len(names)))
        for block in blocks:
            rows = [names.index(name) for name in block]
            kept[np.ix_(rows, rows)] = 1
        axes.pcolormesh(kept, cmap="Blues", vmin=-0.1, vmax=1.4, edgecolors="white", linewidth=0.5)
        axes.set(title=f"--cs {cs} --ts {ts}", aspect="equal", xticks=[], yticks=[], ylim=(len(names), 0))
        axes.spines[:].set_visible(False)
    labels = ["1", *(name.replace("^2", "²").translate(SUBSCRIPTS) for name in names[1:])]
    row[0].set_yticks(np.arange(len(names)) + 0.5, labels, fontsize=8)
    return figure


def library_model() -> Path:
    run_page("library-model")
    return Path("search.png")


def power_grid() -> Path:
    run_page("power-grid")
    return Path("grid.png")


def bell_inequality() -> Figure:
    page = run_page("bell-inequality")
    tilts, every = page["tilts"], np.linspace(0, 2)
    problems = [page["bell"].problem(maximize=tilt * page["A"][0] + page["chsh"]) for tilt in tilts]
    figure, axes = panels(6, 3.5)
    axes.plot(tilts, [rg.solve(each, order=1).bound for each in problems], "s", color=ORANGE, label="level 1")
    axes.plot(tilts, [result.bound for result in page["results"]], "o", color=BLUE, label="level 2")
    axes.plot(every, np.sqrt(8 + 2 * every**2), color=DARK, zorder=0, label="quantum value")
    axes.plot(every, 2 + every, "--", color=DARK, label="local value")
    axes.set(xlabel="tilt α", ylabel="largest value")
    axes.legend()
    return figure


def ring_energy(sites: int) -> float:
    """The lowest energy of the Heisenberg ring. Each bond is half the swap of its two spins, less 1/4."""
    states, bonds = np.arange(2**sites), []
    for site in range(sites):
        other = (site + 1) % sites
        differ = (states >> site ^ states >> other) & 1
        swapped = states ^ differ * (1 << site | 1 << other)
        bonds.append(sparse.csr_array((np.full(len(states), 0.5), (states, swapped))))
    return float(eigsh(sum(bonds), 1, which="SA")[0][0]) - sites / 4


def spin_chain() -> Figure:
    lower_bound = run_page("spin-chain")["lower_bound"]
    small, sizes = [8, 10, 12, 14], [8, 10, 12, 16, 24, 32]
    figure, axes = panels(6, 3.5)
    axes.axhline(0.25 - np.log(2), linestyle="--", color=DARK, label="infinite chain")
    axes.plot(small, [ring_energy(n) / n for n in small], "x", color=DARK, zorder=3, label="exact")
    for order, colour in ((3, BLUE), (2, ORANGE)):
        bounds = [lower_bound(n, order).bound / n for n in sizes]
        axes.plot(sizes, bounds, "o-", color=colour, label=f"bound at order {order}")
    axes.set(xlabel="sites", ylabel="energy per site")
    axes.legend()
    return figure


def lyapunov_function() -> Figure:
    page = run_page("lyapunov-function")
    x, y = np.meshgrid(np.linspace(-4, 3, 200), np.linspace(-7, 5, 200))
    at = {"x": x, "y": y}
    values = page["proved"](at)
    figure, axes = panels(6, 4)
    axes.streamplot(x, y, *(rate(at) for rate in page["flow"]), color=LIGHT, linewidth=0.8, density=0.9)
    axes.contour(x, y, values, np.quantile(values, np.linspace(0.1, 0.8, 7) ** 2), colors=BLUE)
    axes.plot(0, 0, "o", color=ORANGE)
    axes.set(title="Level sets of V, and the flow", xlabel="x", ylabel="y")
    return figure


def region_of_attraction() -> Figure:
    page = run_page("region-of-attraction")
    states, bounds = page["states"], {8: page["outer_bound"](8), 12: (page["length"], page["w"])}
    figure, axes = panels(6, 3.2)
    axes.fill_between(states, abs(states) < 0.5, color="0.88")
    axes.text(0, 0.7, "the region", ha="center")
    for (degree, (length, w)), colour in zip(bounds.items(), (ORANGE, BLUE), strict=True):
        axes.plot(states, w(page["x"], states), color=colour, label=f"degree {degree}: {length:.3f}")
    axes.axhline(1, linestyle="--", color=DARK, linewidth=0.8)
    axes.set(xlabel="initial state", ylabel="w")
    axes.legend(loc="lower center")
    return figure


def trajectory() -> Figure:
    page = run_page("trajectory")
    start, end = page["path"][0], page["path"][-1]
    figure, axes = panels(6.5, 3.4)
    for centre in page["centres"]:
        axes.add_patch(patches.Circle(centre, page["radius"], color="0.88"))
    mean = page["first"].moment(page["stops"])
    axes.plot(*np.vstack([start, mean, end]).T, "s--", color=ORANGE, label="mean at order 1")
    axes.plot(*np.vstack([start, page["best"], end]).T, "o-", color=BLUE, label="best path")
    axes.set_aspect("equal")
    axes.legend(loc="upper right")
    return figure


def rotation_among_outliers() -> Figure:
    page = run_page("rotation-among-outliers")
    before, after = page["before"], page["after"]
    figure, axes = panels(6, 3.2)
    plain = page["Rotation"].align_vectors(after, before)[0]
    for rotation, style, colour, label in (
        (plain, "s", ORANGE, "least squares"),
        (page["found"], "o", BLUE, "truncated"),
    ):
        residuals = np.linalg.norm(after - rotation.apply(before), axis=1)
        axes.semilogy(range(1, len(before) + 1), residuals, style, color=colour, label=label)
    axes.axhline(page["noise"], linestyle="--", color=DARK, label="noise limit")
    axes.set(xlabel="pair", ylabel="|b − R·a|")
    axes.legend(loc="lower left")
    return figure


def robot_arm() -> Figure:
    page = run_page("robot-arm")
    pose, ceiling = page["result"].point, page["ceiling"]
    joints = np.array([[0, 0], *([each(pose) for each in page[name]] for name in ("elbow", "wrist", "hand"))])
    figure, axes = panels(5, 3.8)
    axes.axhspan(ceiling, ceiling + 0.2, color="0.88")
    reach = patches.Circle(page["target"], page["result"].bound ** 0.5, fill=False, ls="--", color=ORANGE)
    axes.add_patch(reach)
    axes.plot(*joints.T, "o-", color=BLUE, linewidth=3, label="best pose")
    axes.plot(*page["target"], "x", color=ORANGE, label="target, and what the hand cannot enter")
    axes.set(aspect="equal", xlim=(-2.4, 0.8), ylim=(-1.7, ceiling + 0.2))
    axes.legend(loc="lower left")
    return figure


def cluster_run() -> Figure:
    jobs = run_page("cluster-run")["jobs"]
    figure, axes = panels(6, 3.2)
    axes.axhline(min(job["objective"] for job in jobs), linestyle="--", color=DARK, label="best point")
    for cs, colour in (("mf", BLUE), ("none", ORANGE)):
        own = [job for job in jobs if job["options"]["cs"] == cs]
        places = [(job["size"]["moments"], job["bound"]) for job in own]
        axes.plot(*zip(*places, strict=True), "o-", color=colour, label=f"--cs {cs}")
    axes.set(title="From sparse order 1 to 2", xlabel="moments", ylabel="bound")
    axes.legend(loc="lower right")
    return figure


PICTURES: list[Callable[[], Figure | Path]] = [
    overview,
    method_cliques,
    method_blocks,
    library_model,
    power_grid,
    bell_inequality,
    spin_chain,
    lyapunov_function,
    region_of_attraction,
    trajectory,
    robot_arm,
    rotation_among_outliers,
    cluster_run,
]


def main(names: list[str]) -> None:
    rcParams.update({"legend.frameon": False, "axes.titlesize": 11})
    pictures = {draw.__name__.replace("_", "-"): draw for draw in PICTURES}
    if unknown := set(names) - pictures.keys():
        sys.exit(f"there is no picture {', '.join(unknown)}; there are {', '.join(pictures)}")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for inputs in ("examples", "fixtures"):
            shutil.copytree(ROOT / inputs, inputs)
        for name in names or pictures:
            drawn = pictures[name]()
            if isinstance(drawn, Figure):
                drawn.savefig("drawn.png", dpi=120)
                drawn = Path("drawn.png")
            # A palette makes the file a third as large.
            small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)
            print(name, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
