"""Polynomials in expectations and traces: their relaxations against matrices, and known bounds."""

import math
import pickle
from functools import reduce

import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.sdp.program import triangle_indices

E, DENSE = rg.expect, {"cs": "none", "ts": "none"}
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def unitary(random, size):
    return np.linalg.qr(random.normal(size=(size, size, 2)) @ [1, 1j])[0]


def observable(random, size):
    basis = unitary(random, size)
    return basis * (-1) ** np.arange(size) @ basis.conj().T


def density(random, size):
    vectors = random.normal(size=(size, 2, 2)) @ [1, 1j]
    return vectors @ vectors.conj().T / np.sum(abs(vectors) ** 2)


def scene(kind, random):
    """Operators, the keywords of their problem, a matrix for each name, and a state."""
    one = np.eye(2)
    if kind == "network":
        A, C = rg.variables("A", 2, "involution"), rg.variables("C", 2, "involution")
        matrices = {f"A{k}": np.kron(observable(random, 2), one) for k in "12"}
        matrices |= {f"C{k}": np.kron(one, observable(random, 2)) for k in "12"}
        state = np.kron(density(random, 2), density(random, 2))
        return [*A, *C], {"commute": [A, C], "independent": [A, C]}, matrices, state
    if kind == "spin":
        matrices = dict(zip(["X1", "Y1", "Z1"], PAULI, strict=True))
        return [axis[0] for axis in rg.paulis(1)], {}, matrices, density(random, 2)
    if kind == "fermions":
        lower = np.array([[0, 1], [0, 0]])
        c, matrices = (
            rg.variables("c", 2, "fermion"),
            {"c1": np.kron(lower, one), "c2": np.kron(PAULI[2], lower)},
        )
        return [*c, *(mode.conj() for mode in c)], {}, matrices, density(random, 4)
    if kind == "rules":
        A, turn = rg.variables("A", 3, "involution"), unitary(random, 2)
        matrices = {"A1": turn @ PAULI[0] @ turn.conj().T, "A2": turn @ PAULI[1] @ turn.conj().T}
        rule = {"subject_to": [A[0] * A[1] == -A[1] * A[0]]}
        return list(A), rule, matrices | {"A3": observable(random, 2)}, density(random, 2)
    U, P = rg.variables("U", kind="unitary"), rg.variables("P", kind="projector")
    matrices = {"U": unitary(random, 3), "P": (np.eye(3) + observable(random, 3)) / 2}
    return [U, U.conj(), P], {}, matrices, np.eye(3) / 3 if kind == "trace" else density(random, 3)


def random_problem(kind, seed):
    """With the objective's value at the matrices, those, and the state."""
    random = np.random.default_rng(seed)
    letters, keywords, matrices, state = scene(kind, random)
    average, objective, value = rg.trace if kind == "trace" else E, 0, 0
    for lengths in (1, 1), (2, 2), (1, 1, 2), (3, 1), (2,):
        words = [
            reduce(lambda a, b: a * b, (letters[k] for k in random.integers(len(letters), size=n)))
            for n in lengths
        ]
        if seed % 2:  # Hermitian arguments and real coefficients need no imaginary parts.
            words = [word + word.conj() for word in words]
        weight = int(random.integers(1, 5)) * (1 if seed % 2 else 1 + 2j)
        term = weight * reduce(lambda a, b: a * b, map(average, words))
        objective += term + term.conj()
        value += (
            2
            * (
                weight
                * np.prod(
                    [
                        np.trace(state @ (w(matrices) * np.eye(len(state)) if not w.degree else w(matrices)))
                        for w in words
                    ]
                )
            ).real
        )
    return rg.Problem(minimize=objective, **keywords), value, matrices, state


KINDS = ["free", "trace", "network", "spin", "fermions", "rules"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_moments_of_matrices_are_feasible_and_have_their_value(kind, seed):
    problem, value, matrices, state = random_problem(kind, seed)
    relaxation, alphabet = internal.compile(problem, order=2, **DENSE), problem._model.alphabet
    matrices |= {f"conj({name})": matrix.conj().T for name, matrix in matrices.items()}

    def moment(word):
        factors, free = alphabet.split(word)
        assert not free
        means = [
            np.trace(reduce(np.matmul, [matrices[alphabet.names[x]] for x in w], state)) for _, w in factors
        ]
        return np.prod(
            [mean.imag if part else mean.real for mean, (part, _) in zip(means, factors, strict=True)]
        )

    sdp, moments = relaxation.sdp, np.array(list(map(moment, relaxation.layout.moment_monomials.tolist())))
    assert relaxation.reduction.restore_value(sdp.objective @ moments) == pytest.approx(value)
    for start, size in zip(sdp.block_starts, sdp.block_sizes, strict=False):
        assert np.linalg.eigvalsh((sdp.entries @ moments)[start + triangle_indices(size)])[0] > -1e-9


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_no_matrices_beat_a_certified_bound(kind, seed, tmp_path):
    problem, value, _, _ = random_problem(kind, seed)
    result = rg.solve(problem)
    rg.certify(result, tmp_path / "proof.json")
    rg.write(problem, tmp_path / "problem.pop")
    verdict = rg.verify(rg.read_problem(tmp_path / "problem.pop"), tmp_path / "proof.json")
    assert verdict.verified and result.bound - 1e-3 < verdict.bound <= value


def test_the_quadratic_bell_inequality():
    # Uffink's bound of 4 holds in quantum mechanics too.
    A, B = rg.variables("A", 2, "involution"), rg.variables("B", 2, "involution")
    total = E(A[0] * B[1] + A[1] * B[0]) ** 2 + E(A[0] * B[0] - A[1] * B[1]) ** 2
    result = rg.solve(rg.Problem(maximize=total, commute=[A, B]), order=3, cs="none", ts="block")
    assert result.status == "solved" and result.bound == pytest.approx(4, abs=1e-4)


def test_a_commutator_has_an_imaginary_expectation():
    # Robertson and Schrödinger: for involutions, ⟨A⟩² + ⟨i[A, B]/2⟩² ≤ 1, with equality for Pauli matrices.
    A, B = rg.variables("A", 2, "involution")
    problem = rg.Problem(maximize=E(A) ** 2 + E(A * B).imag ** 2)
    assert rg.solve(problem, order=3).bound == pytest.approx(1, abs=1e-4)
    with pytest.raises(rg.InputError, match=r"the objective is not real: .*imag\(expect\(A1\*A2\)\)"):
        rg.compile(rg.Problem(maximize=E(A * B) ** 2))


def test_independence_factorises_and_needs_commuting_groups():
    A, C = rg.variables("A", kind="involution"), rg.variables("C", kind="involution")
    problem = {"maximize": A * C, "subject_to": E(A) == 0.5, "commute": [A, C]}
    assert rg.solve(rg.Problem(**problem)).bound == pytest.approx(1, abs=1e-5)
    for independent in [A, C], {"source": [A, C]}:
        assert rg.solve(rg.Problem(**problem, independent=independent)).bound == pytest.approx(0.5, abs=1e-5)
    with pytest.raises(rg.InputError, match="A and C are in independent groups, so they must be declared"):
        rg.Problem(maximize=A + C, independent=[A, C])


def test_the_variance_of_a_random_variable(tmp_path):
    # On [1, 4] it is at most (3/2)², by Popoviciu; with the mean 2 at most 1·2, by Bhatia and Davis.
    x = rg.variables("x")
    for mean, most in ([], 2.25), ([E(x) == 2], 2):
        problem = rg.Problem(maximize=E((x - E(x)) ** 2), subject_to=[x >= 1, x <= 4, *mean])
        result = rg.solve(problem)
        assert result.bound == pytest.approx(most, abs=1e-4)
        rg.certify(result, tmp_path / "proof.json")
        assert rg.verify(problem, tmp_path / "proof.json").bound == pytest.approx(most, abs=1e-3)


def test_scalar_variables_and_matrix_inequalities(tmp_path):
    (X,), _, (Z,) = rg.paulis(1)
    t = rg.variables("t")
    # The largest eigenvalue of [[⟨Z⟩, ⟨X⟩], [⟨X⟩, −⟨Z⟩]] is the length of (⟨X⟩, ⟨Z⟩).
    below = rg.psd([[t / 100 - E(Z), -E(X)], [-E(X), t / 100 + E(Z)]])
    problem = rg.Problem(minimize=t * 2, subject_to=[below, E(X) >= 0.3, E(Z) == 0.4, t <= 90, t >= 40])
    result = rg.solve(problem, order=2)
    assert result.bound == pytest.approx(100, abs=1e-3) and result.squares
    rg.certify(result, tmp_path / "proof.json")
    assert rg.verify(problem, tmp_path / "proof.json").bound == pytest.approx(100, abs=1e-2)
    product = rg.Problem(maximize=t * E(X), subject_to=[t == E(Z)])
    assert rg.solve(product, order=2).bound == pytest.approx(0.5, abs=1e-4)


def test_a_linear_problem_stays_an_ordinary_one():
    A, B, v = rg.variables("A", kind="involution"), rg.variables("B", kind="involution"), rg.variables("v")
    linear = rg.Problem(maximize=v, subject_to=[E(A + B) == 4 * v], commute=[A, B])
    assert not linear._model.alphabet.averaged and rg.solve(linear).bound == pytest.approx(0.5, abs=1e-5)
    assert rg.Problem(maximize=v, subject_to=[E(A) == v, v**2 >= 1])._model.alphabet.averaged


def test_problems_and_relaxations_survive_files(tmp_path):
    A, C = rg.variables("A", 2, "projector"), rg.variables("C", kind="unitary")
    objective = rg.trace(A[0] * C).real * rg.trace(A[1]) - rg.trace(A[0] * rg.trace(A[1] * A[0]))
    keywords = {"commute": [A, C], "independent": [A, C]}
    problem = rg.Problem(minimize=objective, subject_to={"half": rg.trace(A[0]) == 0.5}, **keywords)
    assert problem.objective.equals(objective) and pickle.loads(pickle.dumps(objective)).equals(objective)
    rg.write(problem, tmp_path / "problem.pop")
    again = rg.read_problem(tmp_path / "problem.pop")
    assert again.objective.equals(objective) and again._model.alphabet.independent
    rg.write(rg.compile(again), tmp_path / "relaxation.h5")
    stored = rg.solve(rg.read_relaxation(tmp_path / "relaxation.h5"))
    assert stored.bound == pytest.approx(rg.solve(problem).bound, abs=1e-5)


def test_substitution_reaches_inside_an_expectation():
    A, x = rg.variables("A", 2, "operator"), rg.variables("x")
    assert (E(A[0]) ** 2 * x).subs({A[0]: 2 * A[1] + 1, x: 3}).equals(3 * (2 * E(A[1]) + 1) ** 2)
    with pytest.raises(rg.InputError, match="stands inside an expectation"):
        (E(x) ** 2).diff(x)


@pytest.mark.parametrize("kind", ["spin", "fermion"])
def test_particles_stand_beside_other_operators(kind, tmp_path):
    # With M = N = 1, two anticommuting involutions give the eigenvalue 5. With M = −N = ±1 they give no more.
    (X,), _, (Z,) = rg.paulis(1)
    c, (M, N) = rg.variables("c", kind="fermion"), rg.variables("M", 2, "involution")
    first, second = (X, Z) if kind == "spin" else (c + c.conj(), 1 - 2 * c.conj() * c)
    groups = [[first, second], M, N]
    problem = rg.Problem(maximize=3 * first * M + 4 * second * N, commute=groups)
    result = rg.solve(problem, order=3 if kind == "fermion" else 2, local=False)
    assert result.status == "solved" and result.bound == pytest.approx(5, abs=1e-4)
    rg.certify(result, tmp_path / "proof.json")
    assert rg.verify(problem, tmp_path / "proof.json").bound == pytest.approx(5, abs=1e-3)


def test_a_boson_stands_beside_another_operator():
    # b*b + M(b + b*) is (b + M)*(b + M) − 1.
    b, M = rg.variables("b", kind="boson"), rg.variables("M", kind="involution")
    problem = rg.Problem(minimize=b.conj() * b + M * (b + b.conj()), commute=[b, M])
    assert rg.solve(problem, local=False).bound == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_known_expectations_leave_the_bases(kind, tmp_path):
    # The values are those of the matrices, and the last equality repeats the others but for rounding.
    problem, value, matrices, state = random_problem(kind, 1)
    letters, keywords, _, _ = scene(kind, np.random.default_rng(1))
    average, (a, b) = rg.trace if kind == "trace" else E, (letters[0].real, letters[-1].real)
    observed = [a, (a * b).real + b / 3, 7 * a - 3 * (a * b).real - b]
    known = [average(p) == np.trace(state @ p(matrices)).real for p in observed]
    keywords["subject_to"] = [*keywords.get("subject_to", []), *known]
    narrower = rg.Problem(minimize=problem.objective, **keywords)
    result, rows = rg.solve(narrower, **DENSE), rg.compile(narrower, groebner=False, **DENSE)
    assert result.size.max_block < rows.size.max_block and not result.size.equalities
    assert result.status == "solved" and rg.solve(problem, **DENSE).bound - 1e-5 < result.bound < value + 1e-5
    rg.certify(result, tmp_path / "proof.json")
    assert rg.verify(narrower, tmp_path / "proof.json").bound == pytest.approx(result.bound, abs=1e-3)
    rg.write(result.relaxation, tmp_path / "relaxation.h5")
    assert rg.solve(rg.read_relaxation(tmp_path / "relaxation.h5")).bound == pytest.approx(
        result.bound, abs=1e-5
    )


def test_known_expectations_are_exact(tmp_path):
    A = rg.variables("A", 2, "involution")
    for square, status in (1, "solved"), (2, "infeasible"):
        problem = rg.Problem(
            minimize=E(A[1]) * E(A[0]), subject_to=[3 * E(A[0]) == 1, 9 * E(A[0]) ** 2 == square]
        )
        result = rg.solve(problem)
        assert result.status == status and result.bound == (
            pytest.approx(-1 / 3, abs=1e-5) if square == 1 else None
        )
        rg.certify(result, tmp_path / "proof.json")
        assert rg.verify(problem, tmp_path / "proof.json").verified


def test_independent_commutators_are_correlated_unless_expectations_are_real():
    # With Pauli matrices, i[A1, A2]/2 and i[C1, C2]/2 both have the expectation 1 in a product state.
    A, C = rg.variables("A", 2, "involution"), rg.variables("C", 2, "involution")
    network = {"maximize": (A[0] * A[1]).imag * (C[0] * C[1]).imag, "commute": [A, C], "independent": [A, C]}
    assert rg.solve(rg.Problem(**network), order=2).bound == pytest.approx(1, abs=1e-4)
    real = rg.Problem(**network, subject_to=E(A[0] * A[1]).imag == 0)
    assert rg.solve(real, order=2).bound == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("low", "high"), [(0, 1000), (1000, 1004), (-3e6, -1e6), (0, 1e-3)])
def test_a_covariance_in_any_units(low, high, order, tmp_path):
    # By Cauchy and Schwarz it is at most the product of the half widths, where x is at either end with A.
    x, A = rg.variables("x"), rg.variables("A", kind="operator")
    problem = rg.Problem(maximize=E(x * A) - E(x) * E(A), subject_to=[x >= low, x <= high, A * A <= 1e6])
    result, most = rg.solve(problem, order=order), 1000 * (high - low) / 2
    assert result.status == "solved" and result.bound == pytest.approx(most, rel=1e-5)
    assert result.moment([1, problem.objective]) == pytest.approx([1, most], rel=1e-4)
    rg.certify(result, tmp_path / "proof.json")
    assert most <= rg.verify(problem, tmp_path / "proof.json").bound < most * (1 + 1e-4)


def test_a_shifted_variable_beside_operators_that_do_not_commute(tmp_path):
    # Im⟨x·X·Y⟩ is ⟨x·Z⟩, so this is the covariance of x and Z.
    x, ((X,), (Y,), (Z,)) = rg.variables("x"), rg.paulis(1)
    A, B = rg.variables("A", 2, "involution")
    for first, second, mean in (X, Y, E(Z)), (A, B, E(A * B).imag):
        objective = E(x * first * second).imag - E(x) * mean
        problem = rg.Problem(maximize=objective, subject_to=[x >= 100, x <= 106])
        result = rg.solve(problem, order=3 if first is A else 2)
        assert result.status == "solved" and result.bound == pytest.approx(3, rel=1e-5)
        rg.certify(result, tmp_path / "proof.json")
        assert 3 <= rg.verify(problem, tmp_path / "proof.json").bound < 3.001


@pytest.mark.parametrize("name", ["A", "x"])
@pytest.mark.parametrize("centre", [0, 1002])
def test_a_rule_from_an_operator_to_a_variable_is_proved_under_any_names(name, centre, tmp_path):
    # The covariance is 2 − 2⟨B⟩².
    x, B = rg.variables(name), rg.variables("B", kind="involution")
    ties = [x >= centre - 2, x <= centre + 2, x == centre + 2 * B]
    problem = rg.Problem(maximize=E(x * B) - E(x) * E(B), subject_to=ties)
    rg.certify(rg.solve(problem, order=2), tmp_path / "proof.json")
    assert 2 <= rg.verify(problem, tmp_path / "proof.json").bound < 2.001


def test_the_squares_are_in_the_stated_units():
    # Their expectation is the bound less the variance, for any distribution.
    x = rg.variables("x")
    sides, variance = [x - 50, 54 - x], E(x**2) - E(x) ** 2
    result = rg.solve(rg.Problem(maximize=variance, subject_to=[side >= 0 for side in sides]), order=1)
    total = 0
    for squares in result.squares:
        basis = np.array(squares.basis)
        total += basis @ squares.gram @ basis * math.prod(sides[k] for k in squares.constraints)
    assert max(abs(value) for _, value in (E(total) + variance - 4).terms()) < 1e-3


def test_only_a_problem_with_products_of_expectations_has_their_moments():
    A = rg.variables("A", kind="involution")
    with pytest.raises(rg.InputError, match=r"no products of such expectations as expect\(A\)"):
        rg.solve(rg.Problem(minimize=A)).moment(E(A) ** 2)
