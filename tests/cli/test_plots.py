"""The pictures say what the relaxation and the search hold. Matplotlib keeps an SVG's text in comments."""

import json

import internal
import pytest
from click.testing import CliRunner
from needs import ROOT, package

import relaxgen as rg
from relaxgen.cli.main import main
from relaxgen.cli.plot.canvas import HUES
from relaxgen.cli.plot.cliques import clique_colours
from relaxgen.cli.plot.relaxation import draw_relaxation
from relaxgen.cli.plot.search import draw_search
from relaxgen.results.rounds import Round

CYCLE = str(ROOT / "examples/cycle.pop")


@pytest.fixture(autouse=True)
def matplotlib():
    package("matplotlib")


def test_the_search_is_drawn_with_its_last_move_and_its_target(tmp_path):
    plot = tmp_path / "search.svg"
    done = CliRunner().invoke(main, ["solve", CYCLE, "--target-gap", "0.1%", "--plot", str(plot), "--json"])
    assert done.exit_code == 0
    last = json.loads(done.stdout)["rounds"][-1]["move"]
    for text in ("best point", "bound", "target, 0.1%", last):
        assert f"<!-- {text} -->" in plot.read_text()


@pytest.mark.parametrize("rounds", [[], [Round("unbounded", None, None, 0, 3, 5, 0.1, elapsed=0.1)]])
def test_a_search_without_a_bound_or_a_point_says_so(rounds, tmp_path):
    draw_search(rounds, 0.01, tmp_path / "search.svg")
    assert "bound: none is known" in (tmp_path / "search.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--plot", "p.png"], "--target-gap"), (["--plot", "p.jpg", "--target-gap", "1%"], ".png, .svg, .pdf")],
)
def test_a_plot_that_cannot_be_drawn_is_refused_before_the_problem_is_read(flags, cause):
    done = CliRunner().invoke(main, ["solve", "absent.pop", *flags])
    assert done.exit_code == 2 and cause in done.stderr


def test_coloured_cliques_of_a_long_chain_do_not_overlap():
    x = rg.variables("x", 60, "spin")
    relaxation = internal.compile(rg.Problem(minimize=x[1:] @ x[:-1]), cs="mf")
    colours = clique_colours(relaxation, 30)
    letters = [letter for clique in colours for letter in relaxation.cliques.letters[clique]]
    assert colours[30] == HUES[0] and sorted(colours.values()) == sorted(HUES)
    assert len(set(letters)) == len(letters)


def test_a_block_that_symmetry_splits_counts_once(tmp_path):
    """Four spins have 1 + 4 + 6 words up to degree 2."""
    relaxation = internal.compile(rg.read_problem(CYCLE), order=2, cs="none", ts="none", symmetry=True)
    draw_relaxation(relaxation, tmp_path / "blocks.svg")
    assert "11 rows in 1 block " in (tmp_path / "blocks.svg").read_text()
