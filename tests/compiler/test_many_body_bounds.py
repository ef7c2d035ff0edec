"""Bounds for spins, fermions, bosons and non-Hermitian operators, against exact diagonalisation."""

import internal
import numpy as np
import pytest
from operator_models import lowest_energy

import relaxgen as rg

DENSE = {"cs": "none", "ts": "none"}
SPARSE = [
    {},
    {"cs": "mf", "ts": "block"},
    {"cs": "md", "ts": "mf", "sparse_order": 2},
    {"cs": "none", "ts": "sign", "basis": "connected"},
]


def weights(rng, count):
    return rng.integers(-4, 5, count) / 4 + 1 / 8


def spins(rng, count=3):
    X, Y, Z = rg.paulis(count)
    bonds = [A[k] * B[k + 1] for k in range(count - 1) for A, B in ((X, X), (Y, Y), (Z, Z), (X, Y))]
    return rg.Problem(minimize=weights(rng, len(bonds)) @ np.array(bonds) + weights(rng, count) @ Z)


def interacting(rng, c):
    hops = (weights(rng, len(c) - 1) + 0.25j) @ (c[:-1].conj() * c[1:])
    numbers = c.conj() * c
    return (
        hops.real + weights(rng, len(c) - 1) @ (numbers[:-1] * numbers[1:]) + weights(rng, len(c)) @ numbers
    )


def paired_fermions(rng, count=3):
    c = rg.variables("c", count, "fermion")
    return rg.Problem(minimize=interacting(rng, c) + (c[0] * c[1]).real)


def odd_fermions(rng, count=3):
    c = rg.variables("c", count, "fermion")
    return rg.Problem(minimize=interacting(rng, c) + weights(rng, count) @ (c + c.conj()))


def filled_fermions(rng, count=3):
    c = rg.variables("c", count, "fermion")
    return rg.Problem(minimize=interacting(rng, c), subject_to=rg.state(c.conj() @ c) == 2)


def filled_bosons(rng, count=2):
    b = rg.variables("b", count, "boson")
    repulsion = (b.conj() ** 2 * b**2).sum()
    return rg.Problem(minimize=interacting(rng, b) + repulsion, subject_to=rg.state(b.conj() @ b) == 2)


def impurity(rng, count=2):
    (X, Y, Z), c = rg.paulis(), rg.variables("c", count, "fermion")
    exchange = ((X + 1j * Y) * c[0].conj() * c[1]).real + Z * (c[0].conj() * c[0] - c[1].conj() * c[1])
    return rg.Problem(minimize=exchange + interacting(rng, c) + Z / 4)


def solved(problem, **options):
    result = rg.solve(problem, **options)
    assert result.status == "solved", result.message
    return result.bound


@pytest.mark.parametrize(
    "make", [spins, paired_fermions, odd_fermions, filled_fermions, filled_bosons, impurity]
)
def test_every_sparsity_gives_a_valid_bound_and_the_dense_one_is_the_best(make):
    problem = make(np.random.default_rng(5))
    energy, dense = lowest_energy(problem), solved(problem, order=2, **DENSE)
    assert energy - 0.05 < dense < energy + 1e-5
    for options in SPARSE:
        result = rg.solve(problem, order=2, **options)
        assert result.status in ("solved", "unbounded" if make is filled_bosons and options else "solved")
        assert result.bound is None or result.bound < dense + 1e-5


@pytest.mark.parametrize("make", [spins, paired_fermions, odd_fermions, filled_fermions])
@pytest.mark.parametrize("seed", range(2))
def test_a_basis_that_spans_the_states_gives_the_lowest_energy(make, seed):
    problem = make(np.random.default_rng(seed), 2)
    assert solved(problem, order=2, cs="none", ts="sign") == pytest.approx(lowest_energy(problem), abs=1e-5)


def test_free_fermions_fill_their_negative_levels_at_order_one():
    hopping = np.random.default_rng(0).integers(-3, 4, (6, 6))
    hopping, c = hopping + hopping.T, rg.variables("c", 6, "fermion")
    levels = np.linalg.eigvalsh(hopping)
    assert solved(rg.Problem(minimize=c.conj() @ hopping @ c)) == pytest.approx(
        levels[levels < 0].sum(), abs=1e-4
    )


def test_a_squeezed_and_displaced_oscillator():
    a = rg.variables("a", kind="boson")
    assert solved(rg.Problem(minimize=a.conj() * a + 0.3 * (a * a + a.conj() ** 2))) == pytest.approx(
        -0.1, abs=1e-5
    )
    assert solved(rg.Problem(minimize=a * a.conj() + 3 * (a + a.conj()))) == pytest.approx(1 - 9, abs=1e-4)


def test_bosons_have_no_range():
    a = rg.variables("a", kind="boson")
    assert rg.solve(rg.Problem(maximize=a.conj() * a)).status == "unbounded"
    limited = internal.compile(rg.Problem(minimize=a + a.conj(), subject_to=a.conj() * a <= 4))
    assert np.isinf(limited.moment_bounds[1:]).all()


def test_a_spin_in_a_cavity():
    (X, _, Z), a = rg.paulis(), rg.variables("a", kind="boson")
    rabi = rg.Problem(minimize=a.conj() * a + Z / 2 + 0.4 * X * (a + a.conj()))
    energy = lowest_energy(rabi, levels=30)
    assert energy - 1e-2 < solved(rabi, order=2) < energy + 1e-5


def test_a_spin_in_a_field_that_is_chosen_too():
    (X, _, Z), h = rg.paulis(), rg.variables("h")
    # The least of h² − √(1 + 16h²) is at 1 + 16h² = 64.
    assert solved(rg.Problem(minimize=h**2 + 4 * h * X + Z), order=2) == pytest.approx(63 / 16 - 8, abs=1e-4)


def test_a_state_constraint_is_more_than_an_average_and_less_than_an_identity():
    c = rg.variables("c", 2, "fermion")
    pairing, number = c[0] * c[1] + (c[0] * c[1]).conj(), c.conj() @ c
    assert solved(rg.Problem(minimize=pairing, subject_to=rg.expect(number) == 1), order=2) == pytest.approx(
        -1, abs=1e-5
    )
    assert solved(rg.Problem(minimize=pairing, subject_to=rg.state(number) == 1), order=2) == pytest.approx(
        0, abs=1e-5
    )
    assert rg.solve(rg.Problem(minimize=pairing, subject_to=number == 1), order=2).status == "infeasible"


def test_an_impossible_identity_is_infeasible_at_any_order_and_suggests_a_sector():
    c = rg.variables("c", 3, "fermion")
    result = rg.solve(rg.Problem(minimize=(c[0].conj() * c[1]).real, subject_to=c.conj() @ c == 2))
    assert result.status == "infeasible"
    assert "state(p) = c" in result.message
    x, Z = rg.variables("x"), rg.paulis()[2]
    assert solved(rg.Problem(minimize=(x - 1) ** 2 + Z, subject_to=x * Z == 0), order=2) == pytest.approx(
        0, abs=1e-4
    )


def test_a_state_constraint_says_nothing_of_the_adjoint():
    a = rg.variables("a", kind="boson")
    coherent = rg.Problem(maximize=a.conj() * a, subject_to=rg.state(a) == 1 + 1j)
    assert solved(coherent) == pytest.approx(2, abs=1e-5)


def test_cliques_hold_whole_spins():
    problem = spins(np.random.default_rng(0), 6)
    for options in ({"cs": "mf"}, {"cs": "md"}):
        size = internal.compile(problem, order=2, **options).size
        assert (size.cliques, size.max_clique) == (5, 6)


def test_unitaries_and_contractions():
    U, V = rg.variables("U", 2, "unitary")
    harper = U + U.conj() + V + V.conj()
    assert solved(rg.Problem(maximize=harper)) == pytest.approx(4, abs=1e-5)
    assert solved(rg.Problem(maximize=harper, subject_to=U * V == -V * U), order=2) == pytest.approx(
        8**0.5, abs=1e-5
    )
    commutator = (U * V * U.conj() * V.conj()).real
    assert solved(rg.Problem(minimize=commutator)) == pytest.approx(-1, abs=1e-5)
    assert solved(rg.Problem(minimize=commutator, commute=[U, V])) == pytest.approx(1, abs=1e-5)
    assert solved(rg.Problem(minimize=rg.trace((U * V * U.conj() - V).real))) == pytest.approx(0, abs=1e-5)
    # A contraction with T² = 0 has numerical radius 1/2.
    T = rg.variables("T", kind="nonhermitian")
    nilpotent = rg.Problem(maximize=T.real, subject_to=[T.conj() * T <= 1, T * T == 0])
    assert solved(nilpotent, order=2) == pytest.approx(0.5, abs=1e-5)


def test_only_a_bound_on_the_norm_gives_a_general_operator_a_range():
    T = rg.variables("T", kind="nonhermitian")

    def first_bound(*constraints):
        return internal.compile(
            rg.Problem(minimize=T.real, subject_to=constraints), scale=False
        ).moment_bounds[1]

    assert np.isinf(first_bound(T**2 + T.conj() ** 2 <= 1))  # T = [[0, t], [0, 0]] meets this for any t.
    assert np.isinf(first_bound(T.real <= 1, T.real >= -1))
    assert first_bound(T * T.conj() <= 9) == pytest.approx(3, rel=1e-2)


def test_a_realisation_obeys_the_rules_of_its_kinds():
    X, _, Z = rg.paulis()
    found = rg.solve(rg.Problem(minimize=Z + 0 * X), order=2).realisation
    x, y, z = (found.matrices[name] for name in "XYZ")
    assert np.allclose(x @ y, 1j * z) and np.allclose(x @ x, np.eye(len(x)))
    a = rg.variables("a", kind="boson")
    assert rg.solve(rg.Problem(minimize=a.conj() * a)).realisation is None  # No matrices have aa* − a*a = 1.
