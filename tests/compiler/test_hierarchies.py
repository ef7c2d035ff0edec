from itertools import pairwise, product

import internal
import numpy as np
import pytest
from plain_hierarchy import Hierarchy
from random_problems import as_problem, bound_of, random_hierarchy, value_at

import relaxgen as rg
from relaxgen.algebra import monomials as mono
from relaxgen.algebra.commutative import Commutative
from relaxgen.sdp.program import triangle_indices

MODES = [(cs, ts) for cs in ("none", "md", "mf") for ts in ("none", "block", "md", "mf")]
DENSE = {"cs": "none", "ts": "none"}
CLOSE = 2e-5


def plain(monomials):
    return [tuple(letter - 1 for letter in word) for word in mono.to_tuples(monomials)]


def forms(matrix, relaxation):
    moments = plain(relaxation.layout.moment_monomials)
    return [{moments[k]: row[k] for k in np.flatnonzero(row)} for row in matrix.toarray()]


def assert_same_as_plain(hierarchy, order, cs, ts, sparse_order, support, moment_one):
    relaxation = internal.compile(
        as_problem(hierarchy), order=order, cs=cs, ts=ts, sparse_order=sparse_order, support=support,
        moment_one=moment_one, scale=False, groebner=False,
    )  # fmt: skip
    blocks, rows = hierarchy.relax(order, cs, ts, sparse_order, support, moment_one)
    layout, sdp = relaxation.layout, relaxation.sdp
    assert sorted((clique - 1).tolist() for clique in relaxation.cliques.letters) == hierarchy.cliques(
        order, cs
    )

    found = [
        (k, plain(layout.basis[nodes]))
        for k, nodes in zip(layout.block_constraints, layout.block_monomials, strict=True)
    ]
    assert len(found) == len(blocks) and {(k, frozenset(basis)) for k, basis in found} == blocks
    entries = forms(sdp.entries, relaxation)
    for (k, basis), start in zip(found, sdp.block_starts, strict=False):
        g = [*hierarchy.inequalities, {(): 1}][k]
        for (i, j), entry in np.ndenumerate(start + triangle_indices(len(basis))):
            assert entries[entry] == hierarchy.form(g, basis[i], basis[j])

    def up_to_sign(form):
        return frozenset(frozenset((m, sign * value) for m, value in form.items()) for sign in (1, -1))

    wanted = {up_to_sign(form) for k, m in rows if (form := hierarchy.form(hierarchy.equalities[k], m))}
    assert set(map(up_to_sign, forms(sdp.equalities, relaxation))) == wanted
    assert sdp.equalities.shape[0] == len(wanted)
    assert {
        m: c for m, c in zip(plain(layout.moment_monomials), sdp.objective, strict=True) if c
    } == hierarchy.objective


@pytest.mark.parametrize(("cs", "ts"), MODES)
@pytest.mark.parametrize("two_valued", [False, True])
def test_the_sdp_is_that_of_the_plain_implementation(cs, ts, two_valued):
    for seed, (sparse_order, support) in enumerate(
        [(1, "all"), (1, "all"), (2, "all"), (2, "moment"), (3, "all")]
    ):
        hierarchy, _ = random_hierarchy(100 * len(cs + ts) + seed, 6, two_valued)
        assert_same_as_plain(hierarchy, 2, cs, ts, sparse_order, support, moment_one=seed % 2 == 1)


@pytest.mark.parametrize("seed", range(8))
def test_splitting_the_support_finds_the_edges_that_testing_all_pairs_does(seed, monkeypatch):
    splits = Commutative.splits
    monkeypatch.setattr(
        Commutative, "splits", lambda self, support, order, _: splits(self, support, order, np.inf)
    )
    hierarchy, _ = random_hierarchy(seed, 5, two_valued=seed > 1)
    assert_same_as_plain(hierarchy, 2 + seed % 2, ["none", "mf"][seed // 4], "md", 1, "all", False)


@pytest.mark.parametrize(("cs", "ts"), [*MODES, ("mf", "sign")])
@pytest.mark.parametrize("order", [2, 3, "min"])
def test_the_moments_of_a_feasible_point_satisfy_every_block_and_row(cs, ts, order):
    for seed in range(4):
        hierarchy, point = random_hierarchy(seed, 4, two_valued=seed % 2, equalities=seed // 2 + 1)
        relaxation = internal.compile(
            as_problem(hierarchy), order=order, cs=cs, ts=ts, merge=seed == 3, groebner=None
        )
        scaled = relaxation.reduction.substitution.apply_to_point(np.array([1, *point]))
        moments, sdp = scaled[relaxation.layout.moment_monomials].prod(axis=1), relaxation.sdp
        assert np.abs(sdp.equalities @ moments).max(initial=0) < 1e-9
        assert min(np.linalg.eigvalsh((sdp.entries @ moments)[at]).min() for _, at in sdp.stacks()) > -1e-9
        assert (np.abs(moments) <= relaxation.moment_bounds).all()
        value = relaxation.reduction.restore_value(sdp.objective @ moments)
        assert value == pytest.approx(value_at(hierarchy.objective, point))


@pytest.mark.parametrize("seed", range(4))
def test_bounds_rise_with_the_order_and_stay_below_a_feasible_value(seed):
    hierarchy, point = random_hierarchy(seed, 3)
    bounds = [bound_of(as_problem(hierarchy), order=order, **DENSE) for order in (2, 3, 4)]
    assert all(low <= high + CLOSE for low, high in pairwise([*bounds, value_at(hierarchy.objective, point)]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("cs", "ts", "groebner"),
    [("none", "block", True), ("none", "block", False), ("mf", "block", False), ("mf", "md", False)],
)
def test_bounds_rise_with_the_sparse_order_and_blocks_reach_the_dense_bound(seed, cs, ts, groebner):
    problem = as_problem(random_hierarchy(seed + 10, 5)[0])
    relaxations = [internal.compile(problem, cs=cs, ts=ts, groebner=groebner)]
    for _ in range(3):
        relaxations.append(relaxations[-1].higher())
    bounds = [bound_of(relaxation) for relaxation in relaxations]
    dense = bound_of(problem, cs=cs, ts="none", groebner=groebner)
    assert all(low <= high + CLOSE for low, high in pairwise([*bounds, dense]))
    if ts == "block":
        assert bounds[-1] == pytest.approx(dense, abs=CLOSE)
    assert (
        relaxations[2].size == internal.compile(problem, cs=cs, ts=ts, groebner=groebner, sparse_order=3).size
    )


@pytest.mark.parametrize("seed", range(6))
def test_scaling_and_sign_symmetry_keep_the_dense_bound_and_reductions_never_weaken_it(seed):
    hierarchy, _ = random_hierarchy(seed + 20, 4)
    if seed % 2:  # Give it a symmetry, by keeping the terms that are even in the first two variables.

        def even(p):
            return {m: c for m, c in p.items() if (m.count(0) + m.count(1)) % 2 == 0}

        hierarchy = Hierarchy(
            4, even(hierarchy.objective), hierarchy.inequalities[:4], [{(0, 1): 4, (2,): 1}]
        )
    hierarchy.inequalities[0] = {(): 9, (0, 0): -1}
    problem = as_problem(hierarchy)
    dense = bound_of(problem, order=2, groebner=False, scale=False, **DENSE)
    assert bound_of(problem, order=2, groebner=False, **DENSE) == pytest.approx(dense, rel=CLOSE, abs=CLOSE)
    signed = internal.compile(problem, order=2, groebner=False, cs="none", ts="sign")
    assert bound_of(signed) == pytest.approx(dense, rel=CLOSE, abs=CLOSE)
    assert seed % 2 == 0 or signed.size.max_block < 15
    assert bound_of(problem, order=2, groebner=True, **DENSE) >= dense - CLOSE * max(1, abs(dense))
    sparse = bound_of(problem, order=2, ts="md")
    assert bound_of(problem, order=2, ts="md", merge=True) >= sparse - CLOSE * max(1, abs(sparse))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("written_out", [False, True])
def test_two_valued_problems_at_full_order_match_brute_force(seed, written_out):
    random = np.random.default_rng(seed)
    kinds = random.choice(["binary", "spin"], 4)
    x = [rg.variables(f"x{v}", kind="real" if written_out else kind) for v, kind in enumerate(kinds)]
    f = sum(
        int(random.integers(-5, 6)) * np.prod(random.choice(x, random.integers(1, 5))) for _ in range(9)
    ) + sum(x)
    identities = [v * v == (v if kind == "binary" else 1) for v, kind in zip(x, kinds, strict=True)]
    problem = rg.Problem(minimize=f, subject_to=[sum(x) <= 2, *identities * written_out])
    corners = product(*[(0, 1) if kind == "binary" else (-1, 1) for kind in kinds])
    result = rg.solve(problem, order=5, **DENSE)
    assert result.status == "solved" and (result.size.max_block, result.size.moments) == (16, 15)
    assert result.bound == pytest.approx(min(f.evaluate(x, c) for c in corners if sum(c) <= 2), abs=CLOSE)


def test_order_min_gives_each_clique_its_own_order():
    x, y, u, v = (rg.variables(name) for name in "xyuv")
    problem = rg.Problem(minimize=x + y + u * v, subject_to=[x**4 + y**4 <= 1, u**2 + v**2 <= 2])
    relaxation = internal.compile(problem, order="min")
    orders = {
        data["variables"]: data["order"] for _, data in internal.clique_graph(relaxation).nodes(data=True)
    }
    assert orders == {("u", "v"): 1, ("x",): 2, ("y",): 2}
    assert bound_of(relaxation) == pytest.approx(-(2**0.75) - 1, abs=CLOSE)


def test_a_repeated_constraint_adds_no_block_or_row():
    x = rg.variables("x", 2)
    constraints = [x @ x <= 1, x[0] == x[1] ** 2]
    once, twice = (
        internal.compile(
            rg.Problem(minimize=x.sum(), subject_to=constraints * k), order=2, groebner=False
        ).size
        for k in (1, 2)
    )
    assert (once.blocks, once.equalities) == (twice.blocks, twice.equalities)


def test_rounding_error_in_a_row_does_not_pass_for_a_constraint():
    # Times a·b·c, the equality reads (0.1 + 0.2 - 0.3)·a·b·c = 0, which says nothing.
    a, b, c = rg.variables("b", 3, "binary")
    relaxation = internal.compile(
        rg.Problem(minimize=-a * b * c, subject_to=[0.1 * a + 0.2 * b == 0.3 * c]),
        order=3,
        groebner=False,
        **DENSE,
    )
    assert np.abs(relaxation.sdp.equalities.data).min() > 1e-3
    assert bound_of(relaxation) == pytest.approx(-1, abs=CLOSE)


def test_the_sdp_does_not_depend_on_how_products_are_batched(monkeypatch):
    problem = as_problem(random_hierarchy(3, 6)[0])
    whole = internal.compile(problem, order=3).sdp
    monkeypatch.setattr("relaxgen.compiler.sparsity.products._BATCH", 50)
    monkeypatch.setattr("relaxgen.support.arrays._CHUNK", 3)
    monkeypatch.setattr("relaxgen.compiler.sparsity.term_sparsity._NODES", 20)
    batched = internal.compile(problem, order=3).sdp
    assert (batched.entries != whole.entries).nnz == (batched.equalities != whole.equalities).nnz == 0
