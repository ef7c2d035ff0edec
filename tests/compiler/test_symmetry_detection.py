"""Finding groups. Orders come from brute force, from SymPy, or from the known symmetries of a graph."""

import functools
import itertools
import math
import random
import subprocess
import sys
from fractions import Fraction

import needs
import networkx as nx
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.compiler.frontend.steps import reduce_model
from relaxgen.compiler.symmetry.detection import automorphisms, search
from relaxgen.compiler.symmetry.detection.find import find_group
from relaxgen.compiler.symmetry.detection.notation import cycles
from relaxgen.compiler.symmetry.detection.order import order_of, subgroup, with_order
from relaxgen.options import Options
from relaxgen.support.arrays import Ragged


@pytest.fixture(params=["nauty", "sparse"])
def engine(request, monkeypatch):
    """Run a test with each of the two searches."""
    monkeypatch.setattr(automorphisms, "_MOST_DENSE_VERTICES", 10**4 if request.param == "nauty" else 0)


def group_of(problem=None, **parts):
    """The group of a problem, whose order must also be what its generators give."""
    model = (problem or rg.Problem(**parts))._model
    group = find_group(reduce_model(model, Options(cs="none", ts="none")).model)
    assert with_order(group).order == group.order
    return group


def signed_permutations(count):
    return itertools.product(itertools.permutations(range(count)), itertools.product((1, -1), repeat=count))


def moved(polynomial, x, images, signs, binary=False):
    new = [x[k] if sign > 0 else binary - x[k] for k, sign in zip(images, signs, strict=True)]
    return polynomial.subs(dict(zip(x, new, strict=True)))


def terms_of(polynomial):
    return frozenset((str(word), value) for word, value in polynomial.terms())


def planted(x, rng, binary=False):
    """The orbit of a random polynomial under one or two random signed permutations."""
    count = len(x)
    generators = [
        (rng.sample(range(count), count), rng.choices((1, -1), k=count)) for _ in range(rng.choice((1, 1, 2)))
    ]
    words = [math.prod(rng.choices(list(x), k=rng.randint(1, 4))) for _ in range(rng.randint(2, 3))]
    seed = sum(rng.choice((1, -1, 2)) * word for word in words)
    orbit = {terms_of(seed): seed}
    queue = [seed]
    for polynomial in queue:
        for generator in generators:
            image = moved(polynomial, x, *generator, binary)
            if orbit.setdefault(terms_of(image), image) is image:
                queue.append(image)
        if len(queue) > 8:  # Brute force would be slow, and the group is most often the whole one.
            return planted(x, rng, binary)
    return queue


def values_at(polynomials, x, points):
    """A table of values by polynomial and point. They are small whole numbers, and so exact."""
    model = rg.Problem(minimize=sum(x), subject_to=[p == 0 for p in polynomials])._model
    return np.array([model.polynomials.evaluate(np.append(1.0, point))[1:] for point in points]).T


@pytest.mark.parametrize("kind", ["real", "spin", "binary"])
def test_planted_groups_against_brute_force(kind, engine):
    """Polynomials are compared by their values: everywhere if two-valued, or else at random points."""
    rng, x, binary = random.Random(kind), rg.variables("x", 4, kind), kind == "binary"
    points = np.array(list(itertools.product((0, 1) if binary else (-1, 1), repeat=4)))
    points = np.random.default_rng(0).integers(-30, 30, (8, 4)) if kind == "real" else points
    images = [
        np.where(np.array(signs) > 0, points[:, order], binary - points[:, order])
        for order, signs in signed_permutations(4)
    ]
    orders = set()
    for trial in range(9):
        orbit, is_equality = planted(x, rng, binary), trial % 3 == 2
        objective, constraints = (sum(orbit), []) if trial % 3 == 0 else (0 * x[0], orbit)
        tables = np.split(values_at([objective, *constraints], x, np.vstack(images)), len(images), axis=1)

        def outline(table, is_equality=is_equality):
            rows = [
                row / (row[row != 0][0] if is_equality else abs(row).max()) for row in table[1:] if row.any()
            ]
            return tuple(table[0]), {tuple(row) for row in rows}

        expected = sum(outline(table) == outline(tables[0]) for table in tables)
        factors = [Fraction(rng.choice((1, -3) if is_equality else (1, 3)), 7) for _ in constraints]
        stated = [
            f * g == 0 if is_equality else f * g >= 0 for f, g in zip(factors, constraints, strict=True)
        ]
        model = rg.Problem(minimize=objective, subject_to=stated)._model
        if len(model.alphabet) == 5:
            options = Options(cs="none", ts="none", scale=False)
            found = find_group(reduce_model(model, options).model)
            assert found.order == expected == with_order(found).order
            orders.add(expected)
    assert len(orders) > 2


def test_planted_groups_of_operators_against_brute_force(engine):
    rng, x, orders = random.Random(1), rg.variables("X", 3, "operator"), set()
    for _ in range(12):
        objective = sum(planted(x, rng)) + sum(x**6)
        expected = sum(
            terms_of(moved(objective, x, *g)) == terms_of(objective) for g in signed_permutations(3)
        )
        assert group_of(minimize=objective).order == expected
        orders.add(expected)
    assert len(orders) > 2


@pytest.mark.parametrize(
    ("graph", "order"),
    [
        (nx.petersen_graph(), 120),
        (nx.frucht_graph(), 1),
        (nx.heawood_graph(), 336),
        (nx.complete_graph(25), math.factorial(25)),
        (nx.paley_graph(13).to_undirected(), 78),
        (nx.disjoint_union_all([nx.cycle_graph(3)] * 2 + [nx.cycle_graph(6)]), 72 * 12),
        (nx.balanced_tree(2, 4), 2**15),
        (nx.cartesian_product(nx.complete_graph(4), nx.complete_graph(4)), 1152),
    ],
)
def test_graphs_with_known_groups(graph, order, engine):
    graph = nx.convert_node_labels_to_integers(graph)
    x = rg.variables("x", len(graph))
    assert group_of(minimize=sum(x) + sum(x[a] * x[b] for a, b in graph.edges)).order == order


def test_two_strongly_regular_graphs_that_refinement_cannot_tell_apart(engine):
    """The 4 × 4 rook's graph has 1,152 automorphisms, and Shrikhande's has 192."""
    x, y = rg.variables("x", (4, 4)), rg.variables("y", (4, 4))
    cells = list(itertools.product(range(4), repeat=2))
    rook = sum(x[a] * x[b] for a, b in itertools.combinations(cells, 2) if a[0] == b[0] or a[1] == b[1])
    steps = ((0, 1), (1, 0), (1, 1))
    shrikhande = sum(y[i, j] * y[(i + a) % 4, (j + b) % 4] for i, j in cells for a, b in steps)
    assert group_of(minimize=rook + shrikhande + x.sum() + y.sum()).order == 1152 * 192


def test_a_long_ring():
    x = rg.variables("x", 1000)
    assert group_of(minimize=sum(x**4) + x[1:] @ x[:-1] + x[0] * x[-1]).order == 4000


def test_a_search_that_runs_out_of_work_gives_a_subgroup_and_its_order(monkeypatch):
    monkeypatch.setattr(automorphisms, "_MOST_DENSE_VERTICES", 0)
    monkeypatch.setattr(search, "_LEAST_WORK", 22_000)
    monkeypatch.setattr(search, "_WORK_PER_EDGE", 0)
    x = rg.variables("x", 30)
    assert group_of(minimize=sum(x**4 + x)).order in {math.factorial(k) for k in range(2, 30)}


def test_near_symmetries_are_refused(engine):
    x, y = rg.variables("x", 2)
    assert group_of(minimize=x**4 + y**4 + x + y).order == 2
    assert group_of(minimize=x**4 + y**4 + x + (1 + Fraction(1, 10**30)) * y).order == 1
    assert group_of(minimize=x + y, subject_to=[x**3 >= 1, 0.1 * y**3 >= 0.1]).order == 2
    assert group_of(minimize=x + y, subject_to=[x**3 >= 1, y**3 >= 1 + Fraction(1, 10**30)]).order == 1
    assert group_of(minimize=x + y, subject_to=[x**3 >= 1, y**3 <= 1]).order == 1
    assert group_of(minimize=x + y, subject_to=[x**3 >= 1, y**3 == 1]).order == 1
    assert group_of(minimize=x + y, subject_to=[x**3 == 1, 3 - 3 * y**3 == 0]).order == 2


def test_constraints_are_a_set(engine):
    x, y = rg.variables("x", 2)
    assert group_of(minimize=x + y, subject_to=[x**3 >= 1, y**3 >= 1, 3 * y**3 >= 3]).order == 2
    near = 1 + Fraction(1, 10**30)
    assert group_of(minimize=x + y, subject_to=[x**3 >= 1, y**3 >= 1, y**3 >= near]).order == 1


def test_an_integer_is_not_a_real_variable():
    m, n = rg.variables("m", 2, "integer")
    x = rg.variables("x")
    assert find_group(rg.Problem(minimize=m**4 + n**4 + x**4 + m + n + x)._model).order == 2


def test_matrix_constraints(engine):
    """The elliptope has the 24 symmetries of a tetrahedron."""
    x, y, z = rg.variables("x", 3)
    elliptope = rg.psd([[1, x, y], [x, 1, z], [y, z, 1]])
    assert group_of(minimize=x * y * z, subject_to=elliptope).order == 24
    assert group_of(minimize=x * y * z, subject_to=rg.psd([[2, x, y], [x, 1, z], [y, z, 1]])).order == 8


def test_cliques_must_go_to_cliques(engine):
    x = rg.variables("x", 4)
    model = rg.Problem(minimize=sum(x**4 + x))._model
    assert find_group(model, Ragged.of([[1, 2], [3, 4]])).order == 8
    assert find_group(model, Ragged.of([[1, 2], [2, 3, 4]])).order == 2


def test_commutation_is_kept(engine):
    a, b, c, d = x = rg.variables("X", 4, "involution")
    assert group_of(minimize=sum(x)).order == 24
    assert group_of(minimize=sum(x), commute=[[a, b], [c, d]]).order == 8
    assert group_of(minimize=sum(x), commute=[[a], [b, c, d]]).order == 6
    assert group_of(minimize=sum(x) + a * b, subject_to=a * b == b * a).order == 4
    assert group_of(minimize=sum(x), subject_to=[a * b == b * a, b * c == c * b]).order == 2


def test_a_trace_allows_rotations(engine):
    x, y = rg.variables("X", 2, "operator")
    objective = x * y * y * x + x + y
    assert group_of(minimize=objective).order == 1
    assert group_of(minimize=rg.trace(objective)).order == 2


def cglmp(d):
    bell = rg.BellScenario(parties=2, settings=2, outcomes=d)
    weights = {(0, 0): (1, 0), (1, 0): (-1, 0), (1, 1): (1, 0), (0, 1): (-1, -1)}
    terms = (
        (sign * (a - b) + shift) % d * bell.probability((a, b), settings)
        for settings, (sign, shift) in weights.items()
        for a, b in itertools.product(range(d), repeat=2)
    )
    return bell.problem(minimize=sum(terms))


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_relabellings_of_a_bell_scenario(d, engine):
    """CGLMP's inequality has 8d symmetries, which for d = 2 are CHSH's 16."""
    group = group_of(cglmp(d))
    assert group.order == 8 * d
    assert len(group.complements) == (0 if d == 2 else 4)


def test_generators_with_complements_keep_the_stated_objective():
    def commuted(polynomial):  # No term has two operators of one party.
        return {(frozenset(word.split("*")), value) for word, value in terms_of(polynomial)}

    b, x = rg.variables("b", 3, "binary"), rg.variables("x")
    mixed = rg.Problem(minimize=b[0] * (1 - b[1]) + x * (2 * b[2] - 1))
    for problem, order in ((cglmp(3), 24), (mixed, 4)):
        group, letters = group_of(problem), [None, *problem.variables]
        letters += [1 - sum(letters[x] for x in members) for members in group.complements]
        assert group.order == order
        for images, turns in zip(group.images, group.turns, strict=True):
            new = {
                old: letters[images[k]] * (-1) ** int(turns[k]) for k, old in enumerate(problem.variables, 1)
            }
            assert commuted(problem.objective.subs(new)) == commuted(problem.objective)


def test_without_affine_maps_a_cut_keeps_only_its_graphs_group():
    b = rg.variables("b", 5, "binary")
    model = rg.Problem(maximize=sum(b[k] + b[k - 1] - 2 * b[k] * b[k - 1] for k in range(5)))._model
    assert (find_group(model).order, find_group(model, affine=False).order) == (20, 10)


def test_sos_programs_may_permute_their_unknowns(engine):
    x, y = rg.variables("x", 2)
    for weight, order in ((1, 8), (2, 4)):
        program = rg.SOSProgram()
        a, b = program.unknown("a"), program.unknown("b")
        program.require(x**4 + y**4 + 1 - a * x**2 - b * y**2 >= 0)
        program.maximize(a + weight * b)
        assert group_of(program).order == order


def test_phases_and_conjugation(engine):
    u, v = rg.variables("z", 2, "complex")

    def real(p):
        return p + p.conj()

    norms = u * u.conj() + 2 * v * v.conj()
    assert abs(group_of(minimize=norms + real(u * v.conj())).charges).tolist() == [[0, 1, 1, 1, 1]]
    assert abs(group_of(minimize=norms + real(u * u * v.conj())).charges).tolist() == [[0, 1, 1, 2, 2]]
    assert len(group_of(minimize=norms).charges) == 2
    assert len(group_of(minimize=norms, subject_to=u == 3 * v).charges) == 1
    thirds = group_of(minimize=norms + real(u**3 + v))
    assert (thirds.order, thirds.roots, len(thirds.charges)) == (3, 6, 0)
    assert group_of(minimize=real(u**4 + v**4)).order == 32
    # Swapping u and v changes the sign of the imaginary part, and so does conjugation.
    twisted = group_of(minimize=real(u + v + 1j * u * v.conj()))
    assert (twisted.order, twisted.antilinear.tolist()) == (2, [True])


def test_random_phases_against_brute_force():
    """The phases that are twelfth roots of unity, counted in the group that was found and one by one."""
    rng, z = np.random.default_rng(3), rg.variables("z", 3, "complex")
    grid = np.array(list(itertools.product(range(12), repeat=3)))
    for _ in range(20):
        weights = rng.integers(-2, 3, (rng.integers(1, 4), 3))
        words = [
            math.prod((x if w > 0 else x.conj()) ** abs(w) for x, w in zip(z, row, strict=True))
            for row in weights
        ]
        objective = sum((k + 1) * (word + word.conj()) for k, word in enumerate(words))
        group = group_of(minimize=objective + sum((k + 7) * x * x.conj() for k, x in enumerate(z)))
        assert not (weights @ group.charges[:, 1::2].T).any()
        assert not (weights @ group.turns[:, 1::2].T % group.roots).any()
        if 12 % group.roots == 0:
            assert group.order * 12 ** len(group.charges) == (~(grid @ weights.T % 12).any(axis=1)).sum()


def test_orders_against_sympy():
    needs.package("sympy")
    from sympy.combinatorics import Permutation, PermutationGroup

    rng = np.random.default_rng(0)
    for _ in range(20):
        generators = [np.arange(12) for _ in range(rng.integers(1, 4))]
        for images in generators:
            chosen = rng.choice(12, rng.integers(2, 8), replace=False)
            images[chosen] = rng.permutation(chosen)
        assert order_of(generators) == PermutationGroup([Permutation(g.tolist()) for g in generators]).order()


def test_a_subgroup_has_its_own_order():
    x, y = rg.variables("x", 2)
    group = group_of(minimize=x**4 + y**4)
    assert subgroup(group, (group.images == np.arange(3)).all(axis=1)).order in (2, 4)
    assert subgroup(group, np.zeros(len(group.images), bool)).order == 1


def test_cycle_notation():
    def shown(objective):
        problem = rg.Problem(minimize=objective)
        return cycles(group_of(problem), problem._model.alphabet)

    x, y, b, z = (
        rg.variables("x"),
        rg.variables("y"),
        *rg.variables("b", 1, "binary"),
        *rg.variables("z", 1, "complex"),
    )
    assert shown(x + y) == ["(x y)"]
    assert shown(x - y) == ["(x -y)"]
    assert shown(x**2 + y) == ["(x -x)"]
    assert shown((2 * b - 1) * x) == ["(b1 1-b1)(x -x)"]
    assert shown(z * z.conj()) == ["phase z1:1"]


def test_a_problem_without_symmetry_loads_no_search():
    code = """
import sys
import relaxgen as rg
from relaxgen.compiler.symmetry.detection.find import find_group
x = rg.variables("x", 50)
assert find_group(rg.Problem(minimize=sum(x**4) + x[1:] @ x[:-1] + x[0])._model).is_trivial
assert not {"canonaut", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def read(text, tmp_path):
    (tmp_path / "p.pop").write_text(text)
    return rg.read_problem(tmp_path / "p.pop")


@pytest.mark.parametrize(
    ("bond", "order"),
    [
        ("X{0}*X{1} + Y{0}*Y{1} + Z{0}*Z{1}", 12 * 24 * 2),  # the hexagon, the axes' rotations, time reversal
        ("X{0}*X{1} + Y{0}*Y{1} + 2*Z{0}*Z{1}", 12 * 8 * 2),
        ("X{0}*X{1} + 3*Y{0}*Y{1} + 2*Z{0}*Z{1}", 12 * 4 * 2),
        ("Z{0}*Z{1} + X{0}", 12 * 2 * 2),
        ("Z{0}*Z{1} + X{0} + 2*Y{0} + 3*Z{0}", 12),
    ],
)
def test_rings_of_spins(bond, order, engine, tmp_path):
    bonds = " + ".join(bond.format(k, k % 6 + 1) for k in range(1, 7))
    problem = read(f"paulis X1..X6 | Y1..Y6 | Z1..Z6\nminimize {bonds}", tmp_path)
    group = group_of(problem)
    assert group.order == order
    # A signed permutation of the axes keeps XY = iZ if it is a rotation, and turns i into −i if not.
    for images, turns, antilinear in zip(group.images, group.turns, group.antilinear, strict=True):
        for site in problem._model.alphabet.pauli_sites:
            axes = np.eye(3)[(images[site] - 1) % 3] * (1 - 2 * turns[site, None])
            assert np.linalg.det(axes) == pytest.approx(-1 if antilinear else 1)


def test_the_hubbard_ring(engine, tmp_path):
    hops = [
        f"conj({c}{k})*{c}{j}" for c in "ud" for i in range(1, 6) for k, j in ((i, i % 5 + 1), (i % 5 + 1, i))
    ]
    pairs = [f"conj(u{k})*u{k}*conj(d{k})*d{k}" for k in range(1, 6)]
    text = f"fermions u1..u5 d1..d5\nminimize {' + '.join(pairs)} - {' - '.join(hops)}\n"
    group = group_of(read(text, tmp_path))
    assert (group.order, len(group.charges)) == (10 * 2, 2)
    ups = " + ".join(f"conj(u{k})*u{k}" for k in range(1, 6))
    group = group_of(read(f"{text}subject to\n state({ups}) = 2", tmp_path))
    assert (group.order, len(group.charges)) == (10, 2)


def test_fermions_against_their_matrices(engine, tmp_path):
    """Count the signed permutations of four modes that keep the matrix, by Jordan and Wigner's map."""
    lowering, parity = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    modes = [functools.reduce(np.kron, [parity] * k + [lowering] + [np.eye(2)] * (3 - k)) for k in range(4)]
    rng = random.Random(0)

    def matrix(words, order, signs):
        c = [sign * modes[k] for k, sign in zip(order, signs, strict=True)]
        half = sum(functools.reduce(np.matmul, [c[k].T if up else c[k] for k, up in word]) for word in words)
        return half + half.T

    def spelled(word, mirrored):
        return "*".join(f"conj(c{k + 1})" if up != mirrored else f"c{k + 1}" for k, up in word)

    for _ in range(8):
        seed = [(rng.randrange(4), rng.random() < 0.5) for _ in range(rng.choice((2, 4, 4)))]
        words = [[((k + shift) % 4, up) for k, up in seed] for shift in range(0, 4, rng.choice((1, 2)))]
        text = " + ".join(f"{spelled(word, False)} + {spelled(word[::-1], True)}" for word in words)
        group = group_of(read(f"fermions c1..c4\nminimize {text}", tmp_path))
        original = matrix(words, range(4), [1] * 4)
        kept = [g for g in signed_permutations(4) if np.array_equal(matrix(words, *g), original)]
        permutations = [np.array(images[1::2]) // 2 for images in group.images]
        assert order_of(permutations) == len({order for order, _ in kept})


def test_bosons_unitaries_and_fermion_parity(tmp_path):
    def found(text):
        group = group_of(read(text, tmp_path))
        return group.order, len(group.charges)

    assert found("bosons a b\nminimize conj(a)^2*a^2 + conj(b)^2*b^2 - conj(a)*b - conj(b)*a") == (2, 1)
    assert found("fermions a b\nminimize conj(a)*b + conj(b)*a + conj(a)*a + a*b + conj(b)*conj(a)") == (2, 0)
    assert found("unitaries U V\nminimize U^3 + conj(U)^3 + V^3 + conj(V)^3") == (18, 0)
    assert found("nonhermitian S T\nminimize S*conj(S) + conj(T)*T") == (1, 2)
    assert found("nonhermitian S T\nminimize S*conj(S) + T*conj(T)") == (2, 2)


def test_an_open_ising_chain(tmp_path):
    """Its reflection, the flip of all spins, and time reversal."""
    bonds = " + ".join(f"Z{k}*Z{k + 1} + X{k}" for k in range(1, 30))
    assert group_of(read(f"paulis X1..X30 | Y1..Y30 | Z1..Z30\nminimize {bonds} + X30", tmp_path)).order == 8


@pytest.mark.parametrize(("spins", "terms"), [(3, 100), (4, 100), (3, 55)])
def test_a_spin_glass_has_the_flips_that_solve_its_parities(spins, terms):
    needs.package("sympy")
    from sympy import GF
    from sympy.polys.matrices import DomainMatrix

    rng, s = random.Random(0), rg.variables("s", 100)
    words = [rng.sample(range(100), spins) for _ in range(terms)]
    words += [[k % 100 for k in range(first, first + spins)] for first in range(0, 100, spins)]
    couplings = sum(k * math.prod(s[word]) for k, word in enumerate(words, 1))
    problem = rg.Problem(minimize=couplings + np.arange(1, 101) @ s**2)
    rank = DomainMatrix.from_list([[int(k in word) for k in range(100)] for word in words], GF(2)).rank()
    assert group_of(problem).order == 2 ** (100 - rank)
