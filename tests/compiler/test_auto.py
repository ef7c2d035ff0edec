"""The relaxation that relaxgen chooses when neither --cs nor --ts is given."""

from itertools import combinations, product

import internal
import numpy as np
import pytest
from random_problems import as_problem, bound_of, random_hierarchy, value_at

import relaxgen as rg
from relaxgen.compiler import auto

AUTO = {"cs": "auto", "ts": "auto", "strengthen": False}
TEXTBOOK = {"cs": "mf", "ts": "block"}
CLOSE = 2e-5


def choice(relaxation):
    return next(step.name for step in relaxation.steps if step.name.startswith("chose"))


def cliques_of(relaxation):
    return [set(data["variables"]) for _, data in internal.clique_graph(relaxation).nodes(data=True)]


def ising(count):
    """The open chain at its critical field."""
    X, Z = (rg.variables(name, count, "involution") for name in "XZ")
    return rg.Problem(
        minimize=-sum(X) - sum(Z[i] * Z[i + 1] for i in range(count - 1)),
        subject_to=[x * z == -z * x for x, z in zip(X, Z, strict=True)],
        commute=[[x, z] for x, z in zip(X, Z, strict=True)],
    )


@pytest.fixture
def nothing_is_cheap(monkeypatch):
    monkeypatch.setattr(auto, "_CHEAP_SECONDS", 0)
    monkeypatch.setattr(auto, "_LITTLE_MORE", 0)


def test_tilted_chsh_gets_its_quantum_value():
    A, B = rg.variables("A", 2, "involution"), rg.variables("B", 2, "involution")
    problem = rg.Problem(maximize=A[0] + A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1]), commute=[A, B])
    chosen, textbook = (internal.compile(problem, order=2, **options) for options in (AUTO, TEXTBOOK))
    assert bound_of(chosen) == pytest.approx(10**0.5, abs=CLOSE) and bound_of(textbook) > 3.8
    assert choice(chosen) == "chose one clique with no lossy term sparsity"
    assert textbook.lossy and not chosen.lossy


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("seconds", [0, 0.02, 3])
def test_every_grade_is_valid_and_as_tight_as_the_textbook(seed, seconds, monkeypatch):
    monkeypatch.setattr(auto, "_CHEAP_SECONDS", seconds)
    monkeypatch.setattr(auto, "_LITTLE_MORE", seed % 2)
    hierarchy, point = random_hierarchy(seed + 40, 5, two_valued=seed > 3)
    bound, textbook = (bound_of(as_problem(hierarchy), order=2, **options) for options in (AUTO, TEXTBOOK))
    assert textbook - CLOSE * max(1, abs(bound)) <= bound <= value_at(hierarchy.objective, point) + CLOSE


def test_sign_symmetry_is_kept():
    x = rg.variables("x", 4)
    problem = rg.Problem(minimize=sum(x[i] * x[i - 1] for i in range(4)), subject_to=[v**2 <= 1 for v in x])
    size = internal.compile(problem, order=2, **AUTO).size
    assert (size.cliques, size.max_block) == (1, 1 + 10)  # The monomials of even degree.


def test_the_cliques_of_order_one_are_kept_unless_a_linear_equality_spans_them():
    x = rg.variables("x", 8)
    chain, box = sum(x[i] * x[i + 1] for i in range(7)) + x[0], [v**2 <= 1 for v in x]
    assert internal.compile(rg.Problem(minimize=chain, subject_to=box), **AUTO).size.cliques == 7
    assert (
        internal.compile(rg.Problem(minimize=chain, subject_to=[*box, x.sum() == 1]), **AUTO).size.cliques
        == 1
    )


def test_independent_parts_are_dense_but_apart():
    x = rg.variables("x", (5, 6))
    chains = sum(row[i] * row[i + 1] + row[i] for row in x for i in range(5))
    size = internal.compile(
        rg.Problem(minimize=chains, subject_to=[v**2 <= 1 for v in x.flat]), order=2, **AUTO
    ).size
    assert (size.cliques, size.max_block) == (5, 28)


def test_a_long_chain_has_cliques_of_whole_sites():
    relaxation = internal.compile(ising(12), order=2, **AUTO)
    assert sorted(map(sorted, cliques_of(relaxation))) == sorted(
        sorted(f"{name}{site}" for name in "XZ" for site in (i, i + 1)) for i in range(1, 12)
    )
    assert choice(relaxation) == "chose cliques by minimum fill with no lossy term sparsity"
    # Each bond with half of its two fields is at least -√2, and half a field is left at each end.
    assert -11 * 2**0.5 - 1 <= bound_of(relaxation) <= 1 - 1 / np.sin(np.pi / (4 * 12 + 2))


def test_a_huge_site_is_parted():
    A, B = rg.variables("A", 60, "involution"), rg.variables("B", 60, "involution")
    chained = sum(A[i] * B[i] + A[i] * B[i - 1] * (1 if i else -1) for i in range(60))
    assert (
        internal.compile(rg.Problem(maximize=chained, commute=[A, B]), order=2, **AUTO).size.max_clique == 3
    )


def test_term_sparsity_keeps_the_rows_that_the_blocks_hold(nothing_is_cheap):
    # x and y share a block, so it holds x·y, x² and y², though no term of (x − y)·z is in the support.
    x, y, z = (rg.variables(name) for name in "xyz")
    problem = rg.Problem(minimize=x * y + z, subject_to=[x**2 + y**2 + z**2 <= 1, x == y])
    chosen, textbook, dense = (
        internal.compile(problem, order=2, groebner=False, **options)
        for options in (AUTO, TEXTBOOK, {"cs": "none", "ts": "none"})
    )
    assert choice(chosen).endswith("with term sparsity")
    assert textbook.size.equalities < chosen.size.equalities <= dense.size.equalities
    assert chosen.size.moments == textbook.size.moments


def planted_with_a_high_term(count):
    """A convex quadratic that couples all variables, and a term of degree 8. The minimum is 0."""
    x = rg.variables("x", count)
    coupled = sum((a - b) ** 2 for a, b in combinations(x, 2)) + 2 * (x.sum() - count / 2) ** 2
    return rg.Problem(minimize=coupled + (x[0] * x[1] - 0.25) ** 4, subject_to=[v**2 <= 1 for v in x])


def test_one_high_term_does_not_raise_the_order_of_a_large_problem():
    relaxation = internal.compile(planted_with_a_high_term(25), **AUTO)
    orders = {
        len(data["variables"]): data["order"]
        for _, data in internal.clique_graph(relaxation).nodes(data=True)
    }
    assert orders == {25: 1, 2: 4} and "high degree" in choice(relaxation)
    assert bound_of(relaxation) == pytest.approx(0, abs=1e-4)


def test_the_order_stays_where_the_textbook_fits():
    assert internal.compile(planted_with_a_high_term(5), **AUTO).cliques.orders.tolist() == [4]


def test_only_the_chosen_relaxation_warns():
    # In the textbook's cliques, the normal form of y² would leave one.
    x, y, z = (rg.variables(name) for name in "xyz")
    problem = rg.Problem(minimize=y * z + y, subject_to=[x == y**2, y**2 <= 1, z**2 <= 1])
    with pytest.warns(match="leave a clique"):
        internal.compile(problem, order=2, groebner=True, **TEXTBOOK)
    assert internal.compile(problem, order=2, groebner=True, **AUTO).size.equalities == 0
    with pytest.warns(match="Newton") as caught:
        internal.compile(problem, order=2, newton=True, **AUTO)
    assert len(caught) == 1


def small_integers(count):
    n = rg.variables("n", count, "integer")
    objective = sum((v - 1.5) ** 2 for v in n) - sum(
        a * b * (-1) ** k for k, (a, b) in enumerate(combinations(n, 2))
    )
    return n, objective, rg.Problem(minimize=objective, subject_to=[n >= 0, n <= 5])


@pytest.mark.parametrize("order", [None, "min"])
def test_integers_keep_the_order_of_their_values_where_that_fits(order):
    n, objective, problem = small_integers(3)
    relaxation = internal.compile(problem, order=order)
    best = min(objective.evaluate(n, point) for point in product(range(6), repeat=3))
    assert relaxation.cliques.orders.tolist() == [3]
    assert bound_of(problem, order=order, **TEXTBOOK) - 1e-3 <= bound_of(relaxation) <= best + 1e-3


def test_integers_do_not_raise_the_order_of_a_large_problem():
    assert internal.compile(small_integers(20)[2]).cliques.orders.tolist() == [1]


@pytest.mark.parametrize("strengthen", [None, True])
def test_a_huge_bound_does_not_spread(strengthen):
    x, y = rg.variables("x"), rg.variables("y")
    problem = rg.Problem(minimize=y**4 - 2 * y**2, subject_to=[y >= 0, y**3 + y <= x, x <= 1e300])
    assert internal.compile(problem, strengthen=strengthen).size.variables == 2


def test_a_long_ring_gets_a_connected_basis():
    # The critical Ising ring of n spins has the energy -2 / sin(π / 2n).
    X, _, Z = rg.paulis(40)
    result = rg.solve(rg.Problem(minimize=-sum(X) - Z @ np.roll(Z, 1)), local=False)
    assert result._relaxation.options.basis == "connected"
    assert 1 <= result.bound / (-2 / np.sin(np.pi / 80)) < 1.01


def test_commuting_variables_are_priced_after_symmetry():
    # The largest stable set of the Paley graph on 29 vertices has 4. Order 1 gives √29.
    x, squares = rg.variables("x", 29, "binary"), {k * k % 29 for k in range(1, 29)}
    edges = [x[i] * x[j] == 0 for j in range(29) for i in range(j) if j - i in squares]
    result = rg.solve(rg.Problem(maximize=x.sum(), subject_to=edges), order=2, local=False)
    assert result.size.cliques == 1 and result.reduced.group_order == 29 * 14
    assert 4 - 1e-5 < result.bound < 4.2


def test_a_trivial_bound_comes_with_a_word():
    R, A, B = (rg.variables(name, 2, "involution") for name in "RAB")
    win = (1 + R * A + R * B + A * B) @ [0.6, 0.4] / 4
    game = rg.Problem(maximize=win, subject_to=[R[0] * R[1] == -R[1] * R[0]], commute=[R, A, B])
    result = rg.solve(game, order=1, local=False)
    assert result.bound == pytest.approx(1, abs=1e-5) and "one by one" in result.message
    chsh = rg.Problem(maximize=A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1]), commute=[A, B])
    assert not rg.solve(chsh, local=False).message
