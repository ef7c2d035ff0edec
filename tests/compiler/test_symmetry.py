"""The reduction by symmetry keeps the bound, and its solutions lead back to the problem's terms."""

import math
from functools import reduce
from itertools import combinations
from operator import mul

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.compiler.symmetry import splitting
from relaxgen.compiler.view import View
from relaxgen.results.result import attempt_of

DENSE = {"cs": "none", "ts": "none"}
# Signed permutations, each as the images of the variables 1, 2, ...
GROUPS = {
    "real": [(2, 3, 4, 1), (4, 3, 2, 1)],
    "complex": [(2, 3, 1, -4)],
    "quaternionic": [(2, -1, 4, -3), (3, -4, -1, 2)],  # Left multiplication by i and by j.
}


def elements(generators):
    found = [tuple(range(1, len(generators[0]) + 1))]
    for known in found:
        for generator in generators:
            product = tuple(generator[abs(k) - 1] * (1 if k > 0 else -1) for k in known)
            if product not in found:
                found.append(product)
    return found


def random_group(random, count=4):
    """One of at most 48 elements, so that a random invariant has no more symmetry than that."""
    while True:
        signed = [(1 + random.permutation(count)) * random.choice([-1, 1], count) for _ in range(2)]
        if 1 < len(group := elements([tuple(each.tolist()) for each in signed])) <= 48:
            return group


def planted(kind, group, random):
    """A bounded problem with this group. A binary variable's negative is its complement."""
    x = rg.variables("x", len(group[0]), {"trace": "involution", "sphere": "real"}.get(kind, kind))
    has_complements = kind in ("binary", "projector")
    images = [[x[k - 1] if k > 0 else int(has_complements) - x[-k - 1] for k in element] for element in group]

    def orbit(degree, terms):
        """The images of a random Hermitian polynomial."""
        words = [random.integers(len(x), size=random.integers(1, degree + 1)) for _ in range(terms)]
        weights = random.integers(1, 9, terms) * random.choice([-1, 1], terms)
        if kind in ("complex", "operator"):
            weights = weights + 1j * random.integers(-3, 4, terms)
        for y in images:
            factors = [[y[k].conj() if place % 2 else y[k] for place, k in enumerate(word)] for word in words]
            p = sum(
                weight * reduce(mul, each) for weight, each in zip(weights.tolist(), factors, strict=True)
            )
            yield p + p.conj()

    objective = sum(orbit(4, 40)) / len(group)
    norm, constraints = sum(v.conj() * v for v in x), [p <= 16 for p in orbit(2, 2) if len(group) <= 8]
    if kind in ("real", "complex", "operator", "sphere"):
        constraints.append(norm == 1 if kind == "sphere" else norm <= 2)
    constraints = [c for c in constraints if not isinstance(c, bool)]
    return rg.Problem(minimize=rg.trace(objective) if kind == "trace" else objective, subject_to=constraints)


def assert_same(problem, **options):
    """The same bound and size with the reduction, whose solution also solves the unreduced SDP."""
    plain, reduced = (rg.solve(problem, local=False, symmetry=wanted, **options) for wanted in (False, True))
    assert plain.reduced is None and reduced.size == plain.size
    # A relaxation with no interior point is solved less closely, with symmetry or without.
    assert reduced.status in ("solved", plain.status)
    accuracy = 2e-5 if plain.status == "solved" else 1e-4
    assert reduced.bound == pytest.approx(plain.bound, rel=accuracy, abs=accuracy)
    assert_expands(reduced)
    return reduced


def assert_expands(result):
    relaxation, solution = result._relaxation, attempt_of(result).finding.solution
    view = View(relaxation, solution)
    sdp, whole = view.relaxation.sdp, view.solution
    residual = sdp.residual(whole.gram, whole.multipliers)
    assert residual[0] == pytest.approx(
        relaxation.sdp.residual(solution.gram, solution.multipliers)[0], abs=1e-5
    )
    assert np.abs(residual[1:]).max(initial=0) < 1e-5
    for _, entries in sdp.stacks():
        assert np.linalg.eigvalsh(whole.gram[entries]).min() > -1e-6
        if not np.isnan(whole.moments).any():
            assert np.linalg.eigvalsh((sdp.entries @ whole.moments)[entries]).min() > -1e-5


KINDS = ["real", "sphere", "spin", "binary", "complex", "operator", "involution", "projector", "trace"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", [*GROUPS, "random"])
def test_a_planted_group_keeps_the_bound(kind, name):
    random = np.random.default_rng([KINDS.index(kind), len(name)])
    group = random_group(random) if name == "random" else elements(GROUPS[name])
    result = assert_same(planted(kind, group, random), order=2, **DENSE)
    if not len(result._relaxation.symmetry.action.group.charges):
        assert result.reduced.group_order % len(group) == 0
    assert result.reduced.moments < result.size.moments


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        # The multiplicities of the representations in the polynomials of degree at most 2, from the
        # characters. A complex one gives a Hermitian block, and a quaternionic one such a block of twice
        # the size. A Hermitian block has twice as many real rows, unless it is real.
        ("real", [1, 3, 3, 5]),
        ("complex", [1, 2, 5, 6]),
        ("quaternionic", [2, 2, 3, 3, 3]),
    ],
)
def test_blocks_have_the_multiplicities_of_the_representations(name, sizes):
    problem = planted("real", elements(GROUPS[name]), np.random.default_rng(1))
    relaxation = internal.compile(problem, order=2, symmetry=True, **DENSE)
    found = relaxation.sdp.block_sizes[relaxation.layout.block_constraints < 0]
    assert sorted(found.tolist()) == sizes


def ring(count, kind="real"):
    x = rg.variables("x", count, kind)
    y = np.roll(x, 1)
    return x, rg.Problem(minimize=sum(x**4 + x**2 * y**2 / 2 - x * y + x / 3))


@pytest.mark.parametrize("options", [{"cs": "mf", "ts": "none"}, {"cs": "mf", "ts": "md"}, {"ts": "block"}])
def test_the_whole_group_only_tightens_a_sparse_bound(options):
    _, problem = ring(7)
    sparse, dense = (rg.solve(problem, symmetry=False, **each).bound for each in (options, DENSE))
    result = rg.solve(problem, symmetry=True, **options)
    assert result.reduced.group_order == 14
    assert sparse - 1e-5 <= result.bound <= dense + 1e-5
    assert_expands(result)


@pytest.mark.parametrize("ts", ["none", "block", "md"])
def test_by_default_a_sparse_optimum_stays(ts, monkeypatch):
    monkeypatch.setattr("relaxgen.compiler.symmetry.choice._SMALLEST_BLOCK", 0)
    monkeypatch.setattr("relaxgen.compiler.symmetry.choice._LEAST_SECONDS", 0)
    x = rg.variables("x", 7, "spin")
    problem = rg.Problem(minimize=sum(x * np.roll(x, 1) + x * np.roll(x, 2) / 2 + x / 3))
    plain, default = (rg.solve(problem, order=2, cs="mf", ts=ts, symmetry=wanted) for wanted in (False, None))
    assert default.reduced is not None
    assert default.bound == pytest.approx(plain.bound, abs=1e-5)


def test_a_small_problem_is_left_alone():
    assert internal.compile(ring(4)[1]).reduced is None


def test_by_default_a_group_that_saves_little_is_not_used():
    x = rg.variables("x", 24)
    # Only x1 and x2 may be swapped, and most moments hold neither.
    weights = np.array([1, *range(1, 24)])
    problem = rg.Problem(minimize=sum(x**4) + weights @ x)
    assert internal.compile(problem, **DENSE).reduced.group_order == 1
    assert internal.compile(problem, symmetry=True, **DENSE).reduced.group_order == 2


def test_a_long_odd_ring_of_spins():
    x = rg.variables("x", 31, "spin")
    result = assert_same(rg.Problem(minimize=sum(x * np.roll(x, 1))), order=1, **DENSE)
    assert result._relaxation.symmetry.moments.is_anchored
    # The optimal vectors turn by 15/31 of a circle from each site to the next.
    assert result.bound == pytest.approx(-31 * math.cos(math.pi / 31), abs=1e-5)
    assert result.moment(x[4] * x[7]) == pytest.approx(math.cos(3 * 2 * math.pi * 15 / 31), abs=1e-4)
    assert result.moment(x[9]) == 0


@pytest.mark.parametrize("sites", [4, 9])
def test_a_ring_of_pauli_operators(sites):
    hamiltonian = sum(sum(axis * np.roll(axis, 1)) for axis in rg.paulis(sites)) / 4
    problem, options = rg.Problem(minimize=hamiltonian), {"order": 2, "basis": "connected", **DENSE}
    result = rg.solve(problem, symmetry=True, **options)
    # Shifts and reflections, the rotations of the axes, and time reversal.
    assert result.reduced.group_order == 2 * sites * 24 * 2
    assert result._relaxation.symmetry.moments.is_anchored == (sites == 9)
    assert result.size == internal.compile(problem, symmetry=False, **options).size
    assert_expands(result)  # Both sides of the unreduced SDP are met, so this is its optimum.


def test_fermions_split_by_their_number():
    c = rg.variables("c", 3, "fermion")
    pairs = list(zip(c, np.roll(c, 1), strict=True))
    hamiltonian = sum(2 * a.conj() * a * b.conj() * b - a.conj() * b - b.conj() * a for a, b in pairs)
    result = assert_same(rg.Problem(minimize=hamiltonian), order=2, **DENSE)
    assert result.bound == pytest.approx(-2, abs=1e-5)  # One particle with no momentum.
    assert result.moment(c[0] * c[1]) == 0


def test_phases_that_are_roots_of_unity():
    z = rg.variables("z", 2, "complex")
    twisted = (2 + 1j) * z[0] ** 3 + z[1] ** 3 + (1 - 3j) * z[0] * z[1].conj()
    problem = rg.Problem(minimize=twisted.real, subject_to=[z @ z.conj() <= 1])
    assert assert_same(problem, order=3, **DENSE).reduced.group_order == 3


def test_only_the_given_generators_are_used():
    x, problem = ring(4)
    result = rg.solve(problem, symmetry=[dict(zip(x, np.roll(x, 2), strict=True))], **DENSE)
    assert result.reduced.group_order == 2
    assert result.bound == pytest.approx(rg.solve(problem, symmetry=False, **DENSE).bound, abs=1e-5)


def test_a_search_narrows_ranges_without_the_group(tmp_path):
    x = rg.variables("x", 5)
    problem = rg.Problem(minimize=sum(x * np.roll(x, 1)), subject_to=[x >= -1, x <= 1])
    result = rg.solve(problem, symmetry=True, target_gap=1e-3)
    # The minimum is at a corner, where the signs alternate on four of the five edges.
    assert result.target_met and -3.01 < result.bound < -3 + 1e-5
    assert rg.certify(result, tmp_path / "certificate.json").verified


def test_all_permutations_are_never_listed():
    x = rg.variables("x", 24, "spin")
    result = rg.solve(rg.Problem(minimize=sum(a * b for a, b in combinations(x, 2))), order=2, **DENSE)
    assert result.reduced.group_order == 2 * math.factorial(24)
    assert (result.bound, result.objective) == pytest.approx((-12, -12), abs=1e-4)


def test_wrong_eigenvectors_give_no_wrong_bound(monkeypatch):
    x, problem = ring(5)
    right = rg.solve(problem, symmetry=False, **DENSE).bound
    columns, random = splitting._columns, np.random.default_rng(0)
    monkeypatch.setattr(
        splitting,
        "_columns",
        lambda at, vectors, count: columns(at, vectors + random.normal(size=vectors.shape) / 20, count),
    )
    result = rg.solve(rg.Problem(minimize=problem.objective, subject_to=[x @ x <= 9]), symmetry=True, **DENSE)
    assert result.bound <= right + 1e-6


def test_a_matrix_inequality():
    x = rg.variables("x", 3)
    inequalities = [
        rg.psd([[1 - a * a, a * b], [a * b, 2 - b]]) for a, b in zip(x, np.roll(x, 1), strict=True)
    ]
    problem = rg.Problem(
        minimize=sum(x * np.roll(x, 1)), subject_to=[*inequalities, rg.psd([[3, sum(x)], [sum(x), 1]])]
    )
    assert assert_same(problem, order=2, **DENSE).reduced.group_order == 3


def test_a_group_that_permutes_and_negates_the_rows_of_a_matrix():
    x, y, z = rg.variables("x", 3)
    correlations = rg.psd([[1, x, y], [x, 1, z], [y, z, 1]])
    result = assert_same(rg.Problem(minimize=x * y * z, subject_to=[correlations]), order=3, **DENSE)
    assert result.reduced.group_order == 24
    assert result.bound == pytest.approx(-1 / 8, abs=1e-5)  # Three unit vectors at 120 degrees.


def test_an_infeasible_problem_stays_so():
    x = rg.variables("x", 3)
    problem = rg.Problem(minimize=sum(x), subject_to=[x @ x <= 1, x >= 1])
    assert rg.solve(problem, symmetry=True, **DENSE).status == "infeasible"


def test_squares_sum_to_the_objective():
    x, problem = ring(4)
    result = rg.solve(problem, symmetry=True, **DENSE)
    total = sum(np.array(s.basis) @ s.gram @ np.array(s.basis) for s in result.squares)
    point = dict(zip(map(str, x), [0.3, -1.1, 0.7, 0.2], strict=True))
    assert total.evaluate(point) == pytest.approx(problem.objective.evaluate(point) - result.bound, abs=1e-5)


def test_an_sos_program_gives_every_unknown_of_an_orbit():
    x, program = rg.variables("x", 3), rg.SOSProgram()
    weights = [program.unknown(f"w{k}") for k in range(3)]
    program.require(sum(w * v**2 for w, v in zip(weights, x, strict=True)) >= sum(x) ** 2)
    program.minimize(sum(weights))
    result = rg.solve(program, symmetry=True)
    assert result.reduced.group_order % 6 == 0
    # By Cauchy and Schwarz, the inequality says that the weights' reciprocals sum to at most 1.
    assert [result.value(w) for w in weights] == pytest.approx([3, 3, 3], abs=1e-3)


def cglmp(outcomes):
    bell, d = rg.BellScenario(parties=2, settings=2, outcomes=outcomes), outcomes
    weights = {(0, 0): (1, 0), (1, 0): (-1, 0), (1, 1): (1, 0), (0, 1): (-1, -1)}
    total = sum(
        (sign * (a - b) + shift) % d * bell.probability((a, b), settings)
        for settings, (sign, shift) in weights.items()
        for a in range(d)
        for b in range(d)
    )
    return bell, bell.problem(maximize=4 - 2 * total / (d - 1))


@pytest.mark.parametrize("name", ["relaxation.h5", "relaxation.dat-s"])
def test_relabelled_outcomes_survive_a_file(name, tmp_path):
    bell, problem = cglmp(3)
    files = [tmp_path / folder / name for folder in "ab"]
    for file in files:
        file.parent.mkdir()
        rg.write(rg.compile(problem, order=2, symmetry=True, **DENSE), file)
    assert files[0].read_bytes() == files[1].read_bytes()
    result = rg.solve(rg.read_relaxation(files[0]))
    assert result.reduced.group_order == 24
    assert result.bound == pytest.approx(1 + math.sqrt(11 / 3), abs=1e-5)  # Acín, Durt, Gisin and Latorre.
    assert result.moment(bell.probability((2, None), (0, None))) == pytest.approx(1 / 3)
    assert_expands(result)


@pytest.mark.parametrize("kind", ["real", "sphere", "binary", "complex", "involution"])
def test_a_reduced_bound_is_certified(kind, tmp_path):
    problem = planted(kind, elements(GROUPS["complex"]), np.random.default_rng(2))
    result = rg.solve(problem, order=2, symmetry=True, **DENSE)
    verdict = rg.certify(result, tmp_path / "certificate.json")
    assert verdict.verified and verdict.bound == pytest.approx(result.bound, rel=1e-3, abs=1e-3)


def test_products_past_their_budget_keep_a_group_that_is_asked_for():
    # The Paley graph on 61 vertices has 61·30 automorphisms, the stability number 5, and θ = √61.
    x, squares = rg.variables("x", 61, "binary"), {k * k % 61 for k in range(1, 61)}
    edges = [x[i] * x[j] == 0 for j in range(61) for i in range(j) if j - i in squares]
    result = rg.solve(rg.Problem(maximize=sum(x), subject_to=edges), symmetry=True, local=False)
    assert any(step.name == "products" for step in result._relaxation.steps)
    assert result.status == "solved" and result.reduced.group_order == 61 * 30
    assert 5 <= result.bound <= 61**0.5 + 1e-4
