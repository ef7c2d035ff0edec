"""`--ground-state`: its entries against matrices, its bounds against exact diagonalisation, its refusals."""

from itertools import combinations

import internal
import numpy as np
import pytest
from operator_models import lowest_energy, matrices_of, product, value

import relaxgen as rg
from relaxgen.algebra import monomials as mono
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.sparsity.commutators import Commutators

DENSE = {"cs": "none", "ts": "none"}
CONNECTED = DENSE | {"order": 2, "basis": "connected"}


def chain(rng, n):
    X, Y, Z = rg.paulis(n)
    fields = rng.integers(-4, 5, n) / 4 @ X + X[0] * Y[1] / 2
    return fields + sum(rng.integers(1, 5) / 4 * S[i - 1] * S[i] for S in (Y, Z) for i in range(1, n)), Z


def ising(n):
    X, _, Z = rg.paulis(n)
    return -sum(X) - sum(Z[i - 1] * Z[i] for i in range(1, n)), X, Z


def modes(rng, n):
    c = rg.variables("c", n, "fermion")
    counts, H = [x.conj() * x for x in c], 0
    for i, j in combinations(range(n), 2):
        hop = complex(*rng.integers(-2, 3, 2)) * c[i].conj() * c[j]
        H += hop + hop.conj() + int(rng.integers(-3, 4)) * counts[i] * counts[j]
    return H, c, sum(counts)


def operators():
    X, Y, Z = rg.paulis(2)
    return {
        "spins": [*X, *Y, *Z],
        "modes": list(rg.variables("c", 3, "fermion")),
        "mixed": [X[0], Y[0], Z[0], *rg.variables("c", 2, "fermion"), rg.variables("x")],
        "words": [*rg.variables("U", 2, "unitary"), rg.variables("T", kind="nonhermitian")],
    }


@pytest.mark.parametrize("kind", ["spins", "modes", "mixed", "words"])
def test_entries_are_those_of_matrices(kind):
    rng, letters = np.random.default_rng(3), operators()[kind]
    letters += [x.conj() for x in letters]
    H = sum(letters)
    for _ in range(8):
        term = complex(*rng.integers(-3, 4, 2))
        for k in rng.integers(len(letters), size=rng.integers(1, 4)):
            term = term * letters[k]
        H += term + term.conj()
    model = rg.Problem(minimize=H)._model
    algebra, matrices = algebra_of(model), matrices_of(model.alphabet, rng)
    energy = value(matrices, model.polynomials.expansions()[0])
    drawn = [tuple(rng.integers(1, len(model.alphabet), rng.integers(1, 3)).tolist()) for _ in range(12)]
    words = [(), *{word: None for each in drawn for word in algebra.normal_form(each)}]
    left, right = (side.ravel() for side in np.indices((len(words),) * 2))
    commutators = Commutators(algebra, algebra.normalise(model.polynomials))
    pairs, found, values = commutators.entries(mono.with_width(mono.from_tuples(words), 7), left, right)
    for pair, (i, j) in enumerate(zip(left, right, strict=True)):
        a, b = product(matrices, words[i]).conj().T, product(matrices, words[j])
        own = np.flatnonzero(pairs == pair)
        entry = sum((values[k] * product(matrices, found[k]) for k in own), 0 * a)
        assert np.allclose(entry, 2 * a @ energy @ b - energy @ a @ b - a @ b @ energy)
        assert len(own) <= commutators.most_terms(7)
    assert commutators.commutes_with(model.polynomials) and not commutators.commutes_with(
        Terms.of([{(1,): 1}])
    )


@pytest.mark.parametrize(
    "options",
    [CONNECTED, CONNECTED | {"ts": "block"}, {"order": 2, "clique_reach": 2, "ts": "sign"}],
)
def test_the_conditions_tighten_a_bound_but_keep_it_valid(options):
    gains = []
    for seed in range(2):
        problem = rg.Problem(minimize=chain(np.random.default_rng(seed), 5)[0])
        plain, tight = (rg.solve(problem, ground_state=on, local=False, **options) for on in (False, True))
        assert tight.status == "solved" and plain.bound - 1e-6 <= tight.bound <= lowest_energy(problem) + 1e-6
        gains.append(tight.bound - plain.bound)
    assert max(gains) > 1e-5


def test_symmetry_and_the_sense_keep_the_bound():
    H = ising(6)[0]
    whole = rg.solve(rg.Problem(minimize=H), ground_state=True, symmetry=False, **CONNECTED)
    reduced = rg.solve(rg.Problem(maximize=3 - H), ground_state=True, symmetry=True, **CONNECTED)
    assert reduced.reduced.group_order >= 4 and reduced.size == whole.size
    assert 3 - reduced.bound == pytest.approx(whole.bound, abs=1e-6)
    assert (
        rg.solve(rg.Problem(minimize=H), **CONNECTED).bound + 1e-3 < whole.bound <= 1 - 1 / np.sin(np.pi / 26)
    )


@pytest.mark.parametrize("count", range(5))
@pytest.mark.parametrize("conserving", [True, False])
def test_a_sector_keeps_its_own_lowest_state(count, conserving):
    H, c, particles = modes(np.random.default_rng(count), 4)
    H += 0 if conserving else c[0] * c[1] + (c[0] * c[1]).conj() + c[2] + c[2].conj()
    problem = rg.Problem(minimize=H, subject_to=[rg.state(particles) == count])
    result = rg.solve(problem, order=2, ground_state=True, **DENSE)
    assert lowest_energy(problem) - 0.5 < result.bound <= lowest_energy(problem) + 1e-5


def test_the_conditions_never_weaken_the_chosen_sparsity():
    # With their cost counted, the choice among cliques and blocks would fall to a weaker grade.
    spins = [axis.reshape(2, 4) for axis in rg.paulis(8)]
    ladder = rg.Problem(minimize=sum((S * np.roll(S, 1, side)).sum() for S in spins for side in (0, 1)))
    plain, conditioned = internal.compile(ladder), internal.compile(ladder, ground_state=True)
    assert np.array_equal(plain.cliques.letters.items, conditioned.cliques.letters.items)
    assert np.array_equal(plain.cliques.orders, conditioned.cliques.orders)
    assert conditioned.size.blocks > plain.size.blocks and conditioned.size.max_block >= plain.size.max_block


def test_an_observable_is_bracketed_in_the_ground_state():
    H, _, Z = ising(4)
    energy, observable = {"energy": rg.expect(H) <= -4}, Z[0] * Z[3]
    model = rg.Problem(minimize=observable, subject_to=energy)._model
    matrices = matrices_of(model.alphabet, np.random.default_rng(0))
    measured, room = (value(matrices, polynomial) for polynomial in model.polynomials.expansions())
    state = np.linalg.eigh(-room)[1][:, 0]
    exact = (state.conj() @ measured @ state).real
    for sense, sign in (("minimize", 1), ("maximize", -1)):
        problem = rg.Problem(**{sense: observable}, subject_to=energy)
        plain = rg.solve(problem, order=3, **DENSE)
        result = rg.solve(problem, order=3, ground_state=True, hamiltonian="energy", **DENSE)
        assert sign * (exact - plain.bound) > 0.3 and -1e-5 < sign * (exact - result.bound) < 1e-3
        assert result.objective == pytest.approx(exact)


def test_matrices_for_a_named_hamiltonian_come_with_its_ground_state():
    # The state with A = B = 1 is feasible at order 1, where the conditions say little, but no ground state.
    A, B = rg.variables("A", 2, "involution")
    problem = rg.Problem(maximize=A, subject_to={"energy": rg.expect(A + B) <= 2})
    found = rg.solve(problem, order=1, ground_state=True, hamiltonian="energy").realisation
    energy = found.matrices["A1"] + found.matrices["A2"]
    assert found.state.conj() @ energy @ found.state == pytest.approx(np.linalg.eigvalsh(energy)[0])


def test_a_stored_relaxation_keeps_the_conditions(tmp_path):
    problem = rg.Problem(minimize=ising(6)[0])
    relaxation = internal.compile(problem, ground_state=True, symmetry=True, **CONNECTED)
    rg.write(rg.Relaxation(relaxation), tmp_path / "chain.h5")
    stored = internal.read_relaxation(tmp_path / "chain.h5")
    result = rg.solve(rg.Relaxation(stored))
    assert stored.options.ground_state and result.bound == pytest.approx(
        rg.solve(rg.Relaxation(relaxation)).bound
    )
    assert rg.certify(result, tmp_path / "c.json") and rg.verify(problem, tmp_path / "c.json").bound > -7.297
    with pytest.raises(rg.InputError, match="no sum of squares"):
        _ = result.squares


def test_what_would_be_invalid_is_refused():
    H, X, _ = ising(2)
    a, b = rg.variables("b", 2, "boson")
    U, x = rg.variables("U", kind="unitary"), rg.variables("x")
    hop = a.conj() * b + b.conj() * a
    for problem, name, message in [
        (rg.Problem(minimize=H, subject_to=[rg.expect(X[0]) <= 0]), None, "need not be an eigenvector"),
        (rg.Problem(minimize=rg.trace(U + U.conj())), None, "a trace has no state"),
        (rg.Problem(minimize=x**2), None, "no operators"),
        (rg.Problem(minimize=hop), None, "fix the number of bosons"),
        (rg.Problem(minimize=hop, subject_to=[rg.state(a.conj() * a - b.conj() * b) == 0]), None, "fix the"),
        (rg.Problem(minimize=X[0], subject_to={"e": rg.expect(H) <= 0}), "energy", "no constraint named"),
        (rg.Problem(minimize=X[0], subject_to={"e": rg.expect(H) == 0}), "e", "one inequality"),
        (rg.Problem(minimize=X[0], subject_to={"e": H <= 9}), "e", "one inequality"),
    ]:
        with pytest.raises(rg.InputError, match=message):
            internal.compile(problem, ground_state=True, hamiltonian=name)
    with pytest.raises(rg.InputError, match="needs --ground-state"):
        internal.compile(rg.Problem(minimize=H), hamiltonian="energy")
    fixed = rg.Problem(minimize=hop, subject_to=[rg.state(a.conj() * a + b.conj() * b) == 2])
    assert rg.solve(fixed, order=2, ground_state=True).bound == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_system_is_realised_in_its_own_representation(seed):
    H, _, particles = modes(np.random.default_rng(seed), 3)
    sector = [rg.state(particles) == 2]
    found = rg.solve(rg.Problem(maximize=-H, subject_to=sector), order=3, **DENSE).realisation
    c, state = list(found.matrices.values()), found.state
    assert found.objective == pytest.approx(-lowest_energy(rg.Problem(minimize=H, subject_to=sector)))
    assert np.allclose(sum(x.T @ x for x in c) @ state, 2 * state)
    for i, j in np.ndindex(3, 3):
        assert not (c[i] @ c[j] + c[j] @ c[i]).any()
        assert np.array_equal(c[i] @ c[j].T + c[j].T @ c[i], np.eye(8) * (i == j))
