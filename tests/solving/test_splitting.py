"""The search on small integer and mixed problems, against brute force."""

import itertools

import numpy as np
import pytest

import relaxgen as rg
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.options import Options
from relaxgen.results.tree import Leaf
from relaxgen.search import search
from relaxgen.search.linear.propagation import Propagator
from relaxgen.search.moves.add_products import AddProducts
from relaxgen.search.moves.branch import Branch
from relaxgen.search.moves.cut import Cut
from relaxgen.search.moves.narrow import Narrow
from relaxgen.search.moves.split import SplitRanges
from relaxgen.search.structure import Structure

GAP = 1e-3
VALUES = {"integer": range(-3, 5), "binary": (0, 1), "spin": (-1, 1), "real": np.linspace(-3, 4, 1401)}
KINDS = [
    ("integer", "integer", "integer"),
    ("integer", "binary", "binary", "spin"),
    ("integer", "binary", "real"),
    ("real", "spin", "integer"),
]


def random_problem(seed):
    """A cubic under a linear and a quadratic constraint, its feasible points on a grid, and their values."""
    random, kinds = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    x = [rg.variables(f"x{k}", kind=kind) for k, kind in enumerate(kinds)]
    grid = np.array(list(itertools.product(*(VALUES[kind] for kind in kinds))), float)

    def polynomial(degree):
        words = [
            w for d in range(1, degree + 1) for w in itertools.combinations_with_replacement(range(len(x)), d)
        ]
        terms = [(int(c), list(word)) for word in words if (c := random.integers(-5, 6))]
        return sum(c * np.prod([x[k] for k in w]) for c, w in terms), sum(
            c * grid[:, w].prod(1) for c, w in terms
        )

    constraints = [
        c for v, kind in zip(x, kinds, strict=True) if kind in ("integer", "real") for c in (v >= -3, v <= 4)
    ]
    feasible = np.ones(len(grid), bool)
    for degree in (1, 2):
        g, values = polynomial(degree)
        level = np.ceil(np.quantile(values[feasible], 0.6)) + 0.5
        constraints.append(g <= level)
        feasible &= values <= level
    f, values = polynomial(3)
    sense = "maximize" if seed % 3 == 0 else "minimize"
    sign = -1 if sense == "maximize" else 1
    return rg.Problem(**{sense: f}, subject_to=constraints), sign, grid[feasible], sign * values[feasible]


def assert_closed(result, sign, values):
    least = values.min()
    assert result.target_met and result.status == "solved"
    assert sign * result.bound <= least + 1e-5 * max(1, abs(least))
    # The grid of a real variable misses the minimum by at most its step times the slope.
    assert (
        least - 0.01 * max(10, abs(least)) <= sign * result.objective <= least + 2 * GAP * max(1, abs(least))
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_search_agrees_with_brute_force(seed):
    problem, sign, _, values = random_problem(seed)
    assert_closed(rg.solve(problem, target_gap=GAP), sign, values)


@pytest.mark.parametrize("moves", [(SplitRanges,), (Cut, AddProducts, Narrow, SplitRanges), (Branch,)])
@pytest.mark.parametrize("seed", range(8, 14))
def test_each_part_of_the_tree_holds_at_every_feasible_point(seed, moves, monkeypatch):
    monkeypatch.setattr(search, "MOVES", moves)
    problem, sign, points, values = random_problem(seed)
    result = rg.solve(problem, target_gap=GAP)
    assert_closed(result, sign, values)
    if (tree := result._tree) is None:
        assert result.rounds[-1].move in ("start", "products", "split", "branch")
        return

    def meeting(ends, cutoff):
        inside = values <= (np.inf if cutoff is None else sign * cutoff)
        for letter, side, value in ends:
            inside = inside & (side * points[:, letter - 1] <= side * value)
        return inside

    for narrowing in tree.narrowings:
        assumed = meeting(narrowing.proof.ends, narrowing.proof.cutoff)
        assert meeting([narrowing.end], None)[assumed].all()
    stack = [(tree.root, meeting([], tree.cutoff))]
    for node, here in stack:
        if isinstance(node, Leaf):
            inside = meeting(node.ends, node.cutoff)
            assert inside[here].all()
            assert (
                not inside.any() if node.bound is None else (values[inside] >= sign * node.bound - 1e-9).all()
            )
            assert node.bound is None or sign * node.bound >= sign * result.bound
        else:
            below = here & (points[:, node.letter - 1] <= node.point)
            above = here & (points[:, node.letter - 1] >= node.point + node.step)
            assert (below | above)[here].all()
            stack += (node.below, below), (node.above, above)


def test_a_problem_that_only_its_integers_make_infeasible_is_refuted():
    m, n = rg.variables("k", 2, "integer")  # No multiple of 4 plus 3 is a sum of two squares.
    result = rg.solve(rg.Problem(minimize=m, subject_to=[m**2 + n**2 == 43]), target_gap=0.01)
    assert (result.status, result.bound, result.point) == ("infeasible", None, None)


def test_without_splitting_no_round_splits():
    problem, sign, _, values = random_problem(1)
    result = rg.solve(problem, target_gap=GAP, split=False)
    assert not {"split", "branch"} & {each.move for each in result.rounds}
    assert sign * result.bound <= values.min() + 1e-4


def test_a_constraint_on_an_expectation_is_not_split():
    # Half of the mass at each of ±1 has mean 0 and the value -1. The only point with x = 0 has the value 0.
    x = rg.variables("x")
    problem = rg.Problem(minimize=-(x**2), subject_to=[x**2 <= 1, rg.expect(x) == 0])
    assert rg.solve(problem, target_gap=0.01).bound == pytest.approx(-1, abs=1e-4)


def test_the_history_never_loses_ground(monkeypatch):
    monkeypatch.setattr(search, "MOVES", (SplitRanges,))
    problem, _, _, _ = random_problem(4)
    result = rg.solve(problem, target_gap=GAP)
    times, bounds, values = np.array(
        [(each.elapsed, each.best_bound, each.objective) for each in result.rounds]
    ).T
    assert len(times) > 1 and (np.diff([times, bounds, -values]) >= 0).all()
    assert (bounds[-1], values[-1]) == pytest.approx((result.bound, result.objective))


@pytest.mark.parametrize("seed", range(20))
def test_propagation_in_floats_keeps_every_feasible_point(seed):
    problem, _, points, values = random_problem(seed)
    structure, cutoff = Structure(problem._model, Options()), np.quantile(values, 0.1, method="lower")
    low, high = np.sort(points[np.random.default_rng(seed).integers(len(points), size=2)], axis=0)
    found = Propagator(structure, []).narrowed(Ranges(np.append(1, low), np.append(1, high)), cutoff)
    kept = points[(values <= cutoff) & ((low <= points) & (points <= high)).all(axis=1)]
    assert ((found.lower[1:] <= kept) & (kept <= found.upper[1:])).all()


def test_propagation_in_floats_divides_by_a_factor_and_rounds():
    m, n = rg.variables("k", 2, "integer")
    structure = Structure(rg.Problem(minimize=m + n, subject_to=[m * n >= 10])._model, Options())
    found = Propagator(structure, []).narrowed(Ranges(np.array([1.0, 0, 0]), np.array([1.0, 3, 9])), 7)
    assert (found.lower.tolist(), found.upper.tolist()) == ([1, 2, 4], [1, 3, 5])


@pytest.mark.parametrize("moves", [(Cut, Narrow, SplitRanges), (Branch,)])
@pytest.mark.parametrize("seed", [8, 9, 10, 12])
def test_a_tree_is_certified(seed, moves, monkeypatch, tmp_path):
    monkeypatch.setattr(search, "MOVES", moves)
    problem, sign, _, values = random_problem(seed)
    result, least = rg.solve(problem, target_gap=GAP), values.min()
    assert rg.certify(result, tmp_path / "c.json")
    verdict = rg.verify(problem, tmp_path / "c.json")
    assert (
        verdict.verified and sign * result.bound - GAP * max(1, abs(least)) <= sign * verdict.bound <= least
    )
