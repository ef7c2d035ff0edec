"""Ranges, products and integer cuts: that they are valid, on record, within budget, and of use."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import relaxgen as rg
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.expansion import add_into
from relaxgen.algebra.model import Condition, Model, Relation
from relaxgen.compiler.frontend.facts import (
    EqualityMultiple,
    EqualitySum,
    FixedMultiple,
    IntegerCut,
    IntegerValues,
)
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.compiler.frontend.steps import reduce_model
from relaxgen.compiler.frontend.tightening import proved_ranges
from relaxgen.compiler.pipeline import compile_model
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.modelling.problem import problem_of
from relaxgen.options import Options

INF = math.inf
STRONG = {"cs": "none", "ts": "none", "strengthen": True}
SIMPLEX = (
    "variables x y z; minimize -x^2 - 2y^2 - 3z^2 + x*y; subject to; x + y + z <= 1; x >= 0; y >= 0; z >= 0"
)


def model_of(text, integers=()):
    model = parse_model(Source("p.pop", text.replace(";", "\n")), "pop")
    letters = [model.alphabet.names.index(name) for name in integers]
    return replace(model, integers=np.array(letters)) if letters else model


def solved(model, **options):
    return rg.solve(problem_of(model), **options)


def value_at(polynomial, point):
    return sum(value * math.prod(point[letter] for letter in word) for word, value in polynomial.items())


def planted(seed, size=4, whole=False):
    """A random mixed problem and an exact feasible point, at which many constraints are active."""
    random = np.random.default_rng(seed)
    kinds = random.choice(
        ["integer", "binary"] if whole else ["real", "real", "integer", "binary", "spin"], size
    )
    offset = 0 if whole else int(random.choice([0, 0, 1000]))
    draws = {
        "real": lambda: offset + Fraction(int(random.integers(-30, 30)), int(random.choice([1, 3, 10]))),
        "integer": lambda: int(random.integers(-2, 3)),
        "binary": lambda: int(random.integers(2)),
        "spin": lambda: int(random.choice([-1, 1])),
    }
    point = [1, *(draws[kind]() for kind in kinds)]

    def polynomial(degree):
        total = {}
        for _ in range(random.integers(2, 5)):
            word = tuple(sorted(random.integers(1, size + 1, random.integers(1, degree + 1)).tolist()))
            add_into(
                total, {word: Fraction(int(random.choice([-7, -3, -1, 1, 2, 9])), int(random.choice([1, 7])))}
            )
        return total or {(1,): 1}

    def through_the_point(body, relation, slack):
        add_into(body, {(): slack - value_at(body, point)} if slack != value_at(body, point) else {})
        return Condition([body], relation)

    conditions = []
    for _ in range(random.integers(2, 8)):
        body, equality = (
            polynomial(int(random.choice([1, 1, 1, 2, 2 if whole else 4]))),
            random.random() < 0.15,
        )
        slack = 0 if equality else int(random.choice([0, 1, 5]))
        conditions.append(through_the_point(body, Relation.ZERO if equality else Relation.NONNEGATIVE, slack))
    for letter, side in itertools.product(range(1, size + 1), (1, -1)):
        if kinds[letter - 1] in ("real", "integer") and (whole or random.random() < 0.7):
            slack = Fraction(int(random.integers(0, 7)), 2)
            conditions.append(through_the_point({(letter,): side}, Relation.NONNEGATIVE, slack))
    codes = [{"binary": Kind.BINARY, "spin": Kind.SPIN}.get(kind, Kind.REAL) for kind in kinds]
    integers = np.flatnonzero(kinds == "integer") + 1
    objective = polynomial(2)
    add_into(objective, polynomial(2))
    alphabet = Alphabet.of([f"x{k}" for k in range(size)], codes)
    return Model.of(alphabet, objective, conditions, integers=integers if len(integers) else None), point


def random_requests(model, seed):
    random, letters = np.random.default_rng(seed), len(model.alphabet)
    products = random.integers(2, 3 * letters + len(model.relations), (150, 3))
    products[:75, 2] = -1
    cuts = np.column_stack([random.integers(1, letters, 9), random.integers(-3, 3, 9)])
    return Requests(products, cuts, triangles=random.integers(2, 2 * letters, (20, 3)))


def facts_of(model, reduction):
    return model.polynomials.expansions()[1:] + [fact.polynomial(model) for fact in reduction.derived]


def scaled_point(reduction, point):
    shifts, scales = reduction.substitution.shift, reduction.substitution.scale
    return [(x - Fraction(a)) / Fraction(b) for x, a, b in zip(point, shifts, scales, strict=True)]


@pytest.mark.parametrize("seed", range(90))
def test_no_added_constraint_cuts_off_a_planted_point(seed):
    model, point = planted(seed, size=14 if seed % 9 == 0 else 4)
    requests = random_requests(model, seed) if seed % 3 == 1 else None
    options = Options(strengthen=True, cs="mf" if seed % 3 == 0 else "none")
    reduction = reduce_model(model, options, None, requests)
    for fact in reduction.derived:
        value = value_at(fact.polynomial(model), point)
        is_equality = isinstance(fact, IntegerValues | EqualityMultiple | FixedMultiple | EqualitySum)
        assert value == 0 if is_equality else value >= 0, fact
    scaled, facts = scaled_point(reduction, point), facts_of(model, reduction)
    assert (reduction.ranges.lower - 1e-9 <= np.array(scaled, float)).all()
    assert (np.array(scaled, float) <= reduction.ranges.upper + 1e-9).all()

    # The record holds at an infeasible point too, if only its two-valued variables are left alone.
    real = reduction.model.alphabet.are(Kind.REAL)
    other = [x + Fraction(k, 7) * bool(real[k]) for k, x in enumerate(point)]
    for k, polynomial in enumerate(reduction.model.polynomials.expansions()[1:]):
        equality, value = reduction.model.equalities[k], value_at(polynomial, scaled)
        assert value == 0 if equality else value >= 0
        sources = [source for source in reduction.sources[k] if source >= 0][: 1 if equality else None]
        product = math.prod(value_at(facts[source], other) for source in sources)
        assert (
            value_at(polynomial, scaled_point(reduction, other)) == Fraction(reduction.factors[k]) * product
        )


@pytest.mark.parametrize("seed", range(10))
def test_bounds_on_integer_problems_hold_against_brute_force(seed):
    model, _ = planted(seed, size=3, whole=True)
    objective, *constraints = model.polynomials.expansions()
    values = [(0, 1) if kind == Kind.BINARY else range(-5, 6) for kind in model.alphabet.kinds[1:]]
    least = min(
        value_at(objective, point)
        for point in itertools.product([1], *values)
        if all(
            value_at(body, point) == 0 if equality else value_at(body, point) >= 0
            for body, equality in zip(constraints[::-1], model.equalities[::-1], strict=True)
        )
    )
    result = solved(model, local=False, **STRONG)
    assert result.bound <= least + 1e-4 * max(1, abs(least))


@pytest.mark.parametrize(
    ("constraints", "integers", "lower", "upper"),
    [
        ("x >= 0; y >= 0.1; 3x + y <= 1", "", 0, Fraction(3, 10)),
        # A diamond, on which propagation finds nothing.
        ("x + y <= 3; x - y <= 1; -x + y <= 5; -x - y <= 4", "", -4.5, 2),
        ("x + y = 2z; x - y <= 1; 0 <= z <= 1; y <= 3x", "", 0, 1.5),
        ("x + y <= 3; x - y <= 1", "", -INF, 2),
        ("(x - 1)^2 + y^2 <= 4", "", -1, 3),
        ("x^4 + y^2 <= 16", "", -2, 2),
        ("x = y*z; -1 <= y <= 2; 0 <= z <= 3", "", -3, 6),
        ("0.5 <= x <= 3.7", "x", 1, 3),
        ("x^2 + y^2 <= 8", "x", -2, 2),
        ("x >= 0; y >= 0.5; x + y <= 3.7", "xy", 0, 2),
        ("0.333333333*x + y <= 0.9999999; x >= 0; y >= 0", "x", 0, 2),
        ("0.333333333333333*x + y <= 0.9999999999999; x >= 0; y >= 0", "x", 0, 3),
        ("x*y <= 1; y^2 <= 1", "", -INF, INF),
        ("x >= 0; x^2 >= 49", "", 7, INF),
        ("x >= -6; x^2 + y^2 >= 50; y^2 <= 1", "", 7, INF),
        ("x >= -7; x^2 >= 49", "", -7, INF),
        ("x <= 0; x^4 - x^2 >= 12", "", -INF, -2),
        ("x >= 0; x^3 - x >= 6", "", 2, INF),
        ("x*y >= 1; 0 <= y <= 2", "", 0.5, INF),
        ("x*y >= 0; 0 <= y <= 2", "", -INF, INF),
        ("x*y = z; 1 <= y <= 2; -3 <= z <= 8", "", -3, 8),
        ("x*(1 + y^2 + z^4) = 2 + 5y^2 + 7z^4", "", 2, 7),
        ("x*(1 + y^2) = y", "", -INF, INF),
    ],
)
def test_ranges_are_sharp(constraints, integers, lower, upper):
    ranges = proved_ranges(model_of(f"variables x y z; minimize x*y*z; subject to; {constraints}", integers))
    assert (ranges.lower[1], ranges.upper[1]) == (float(lower), float(upper))


def test_free_variables_cancel_exactly_under_long_decimals():
    from scipy.optimize import linprog

    rows = np.random.default_rng(1).normal(size=(16, 4)).round(9)
    x = rg.variables("x", 4)
    ranges = proved_ranges(rg.Problem(minimize=-x @ x, subject_to=[row @ x <= 1 for row in rows])._model)
    for k, unit in enumerate(np.eye(4), 1):
        least, most = (s * linprog(s * unit, rows, np.ones(16), bounds=(None, None)).fun for s in (1, -1))
        assert (ranges.lower[k], ranges.upper[k]) == pytest.approx((least, most), rel=1e-6)


def test_products_bound_a_concave_problem_at_order_one():
    assert solved(model_of(SIMPLEX), order=1, **STRONG).bound == pytest.approx(-3, abs=1e-5)
    assert solved(model_of(SIMPLEX), order=1, cs="none", ts="none").status == "unbounded"


def test_an_equality_gets_the_multiples_that_no_clique_holds():
    # The objective is (x + y + z)·x − 2, which is x − 2 on the plane.
    text = "variables x y z; minimize x^2 + x*y + x*z - 2; subject to; x + y + z = 1; x >= 0"
    assert solved(model_of(text), cs="mf", strengthen=True).bound == pytest.approx(-2, abs=1e-4)


def test_integer_cuts_close_a_separable_problem():
    text = "variables m n; minimize (m - 3.4)^2 + 2(n - 7.7)^2; subject to; 0 <= m <= 20; 0 <= n <= 20"
    assert solved(model_of(text, "mn"), **STRONG).bound == pytest.approx(0.16 + 0.18, abs=1e-4)


def test_a_small_range_raises_the_order_only_in_the_textbook_hierarchy():
    model = model_of(
        "variables m n y; minimize m*y - n*y; subject to; 0 <= m <= 5; 3 <= n <= 4; y^2 <= 1", "mn"
    )
    textbook, strong = (compile_model(model, Options(cs="none", strengthen=on)) for on in (None, True))
    assert textbook.reduction.derived == (IntegerValues(1, 0, 5), IntegerValues(2, 3, 4))
    assert (textbook.cliques.orders.max(), strong.cliques.orders.max()) == (3, 1)
    assert {IntegerValues(2, 3, 4), *(IntegerCut(1, k) for k in range(5))} <= set(strong.reduction.derived)
    assert IntegerValues(1, 0, 5) in reduce_model(model, Options(order=3, strengthen=True)).derived


def test_an_integer_without_a_whole_value_is_infeasible():
    model = model_of("variables m; minimize m^2; subject to; 0.2 <= m <= 0.8", "m")
    assert solved(model, **STRONG).status == "infeasible"


def test_a_narrowed_integer_keeps_the_given_scale():
    """Its equality m² = m must not make it binary, since the scaled variable is not."""
    text = "variables m; minimize -m^2; subject to; 0 <= m <= 8"
    substitution = reduce_model(model_of(text, "m"), Options(strengthen=True)).substitution
    node = reduce_model(model_of(f"{text}; m <= 1", "m"), Options(), substitution, Requests())
    assert node.model.alphabet.kinds[1] == Kind.REAL
    assert (
        value_at(node.model.polynomials.expansions()[0], scaled_point(node, [1, 1])) == -node.objective_factor
    )


def test_requests_replace_the_choice():
    model = model_of("variables x y z; minimize x*y*z; subject to; 0 <= x <= 1; y + z = 2; z = 1; x + y <= 9")
    constraints, bare = 2 * 4, 2 * 4 + 5
    products = [
        [2, 3, constraints + 4],
        [constraints + 2, bare + 1, -1],
        [4, bare + 1, bare + 3],
        [2, bare + 1, -1],
    ]
    reduction = reduce_model(model, Options(), None, Requests(np.array(products)))
    assert [sorted(row) for row in reduction.sources.tolist() if min(row) >= 0] == [[0, 1, 4]]
    assert {EqualityMultiple(2, (1,)), FixedMultiple(2, 1, (1, 3))} <= set(reduction.derived)
    assert ("products", 3) in [(name, after - before) for name, _, before, after in reduction.changes]


def chain(count):
    x = rg.variables("x", count)
    rows = [x[k] + x[k + 1] <= 1.5 for k in range(count - 1)] + [x.sum() <= count / 3]
    return rg.Problem(minimize=-x[:-1] @ x[1:] - x.sum(), subject_to=[*rows, x >= 0, x <= 1])._model


def test_a_large_sparse_problem_keeps_its_cliques_and_grows_linearly():
    sizes = [compile_model(chain(count), Options(strengthen=True)).size for count in (600, 1800)]
    assert [size.max_clique for size in sizes] == [2, 2]
    assert compile_model(chain(600), Options(strengthen=False)).size.blocks < sizes[0].blocks
    assert sizes[1].nonzeros <= 3.1 * sizes[0].nonzeros


@pytest.mark.parametrize(
    "text",
    [
        "variables x y; minimize x^4 - x*y; subject to; x^2 + y^2 <= 1",
        "spins a b c; minimize a*b + b*c + a*c",
        "variables x y; minimize x + y; subject to; x + 2y >= 1; x >= 0; y >= 0",
        "operators A B; minimize A*B + B*A + A; subject to; 0 <= A <= 1; 0 <= B <= 1",
        "complex z; minimize z + conj(z); subject to; z*conj(z) <= 1; z + conj(z) >= -1",
    ],
)
def test_nothing_is_added_where_it_would_not_help_or_not_hold(text):
    plain, strong = (compile_model(model_of(text), Options(strengthen=on)) for on in (False, True))
    assert plain.size == strong.size


def test_inspect_reports_each_step():
    steps = compile_model(model_of(SIMPLEX, "x"), Options(**STRONG)).steps
    assert [step.name for step in steps[:3]] == ["ranges", "integer values", "products"]


@pytest.mark.parametrize("seed", [*range(12), None])
def test_the_decomposition_adds_up(seed):
    model, feasible = (
        (model_of(SIMPLEX), [1, 0, 0, 0]) if seed is None else planted(seed, 3, whole=seed % 2 == 0)
    )
    problem = problem_of(model)
    result = rg.solve(problem, local=False, groebner=False, **STRONG)
    assert result.status == "solved"
    real = result._relaxation.reduction.model.alphabet.are(Kind.REAL)
    point = [float(x) + 0.1 * k * bool(real[k]) for k, x in enumerate(feasible)]
    named = dict(zip(model.alphabet.names[1:], point[1:], strict=True))
    objective, *values = model.polynomials.evaluate(np.array(point))
    terms = []
    for term in result.squares:
        assert np.linalg.eigvalsh(term.gram).min() >= -1e-7 * (1 + np.abs(term.gram).max())
        assert seed is not None or term.derived is None  # Linear constraints leave nothing derived.
        basis = np.array([member.evaluate(named) for member in term.basis])
        weight = math.prod(values[k] for k in term.constraints)
        terms.append(
            basis @ term.gram @ basis * weight * (1 if term.derived is None else term.derived.evaluate(named))
        )
    for term in result.multiples:
        equality = term.derived.evaluate(named) if term.constraint is None else values[term.constraint]
        terms.append(term.factor * (term.left * term.right).evaluate(named) * equality)
    assert sum(terms) == pytest.approx(objective - result.bound, abs=1e-4 * max(1, abs(objective)))
