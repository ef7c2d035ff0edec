"""Spins and modes in Python, and conversion from OpenFermion and Qiskit.

Those two are too heavy for the test extra, so their tests run only where they are installed.
"""

import math
import pickle
from functools import reduce

import numpy as np
import pytest
from needs import package
from operator_models import matrices_of, value

import relaxgen as rg


def as_matrix(polynomial, levels=8):
    """The first site or mode is the leftmost factor."""
    model = rg.Problem(minimize=polynomial)._model
    return value(
        matrices_of(model.alphabet, np.random.default_rng(0), levels), model.polynomials.expansions()[0]
    )


def test_a_pauli_operator_brings_its_site():
    X, _, Z = rg.paulis((2, 5), "sx, sy, sz")
    problem = rg.Problem(minimize=X[1, 4] * Z[0, 0])
    assert repr(problem.variables) == "[sx1_1, sy1_1, sz1_1, sx2_5, sy2_5, sz2_5]"
    assert pickle.loads(pickle.dumps(problem.objective)) == X[1, 4] * Z[0, 0]


def test_adjoints_are_evaluated_substituted_and_shown():
    T, U = rg.variables("T", kind="nonhermitian"), rg.variables("U", kind="unitaries")
    matrix = np.array([[0, 2j], [1, 0]])
    assert np.allclose((T.conj() * T)({"T": matrix}), np.diag([1, 4]))
    assert (T.conj() * T).subs({T: 2j * U}) == 4 * U.conj() * U
    assert (T.conj() * U)._repr_latex_() == r"${T^\dagger} U$"


def test_adjoints_survive_sympy():
    package("sympy")
    c = rg.variables("c", 2, "fermion")
    hop = c[0].conj() * c[1]
    assert rg.Polynomial.from_sympy(hop.to_sympy(), {"c1": "fermion", "c2": "fermion"}) == hop


def test_a_term_without_its_adjoint_is_named():
    c = rg.variables("c", 2, "fermion")
    with pytest.raises(
        rg.InputError, match=r"not Hermitian: the term conj\(c1\)\*c2 lacks its adjoint"
    ) as caught:
        rg.compile(rg.Problem(minimize=c[0].conj() * c[1]))
    assert "commute" not in str(caught.value)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rg.paulis(2, "X Y"), "three different names"),
        (lambda: rg.variables("X", 2, "pauli"), r"paulis\(count\)"),
        (lambda: rg.Problem(minimize=rg.paulis()[0] + rg.paulis(None, "X V W")[1]), "different sites"),
        (lambda: rg.Problem(minimize=rg.paulis()[0] + rg.variables("Y")), "two variables are named Y"),
        (lambda: rg.Problem(minimize=rg.trace(rg.variables("b", kind="boson"))), "no normalised trace"),
        (lambda: rg.state(rg.paulis()[0]) <= 1, "only =="),
        (lambda: rg.state(rg.paulis()[0]) == rg.paulis()[1], "only a number"),
        (lambda: rg.Polynomial.from_qiskit("XX"), "expected a SparsePauliOp, not str"),
        (lambda: rg.Polynomial.from_openfermion({}), "expected a QubitOperator"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(rg.InputError, match=cause):
        make()


def test_qiskit_counts_its_qubits_from_the_right():
    qiskit = pytest.importorskip("qiskit.quantum_info")
    X, Y, Z = rg.paulis(3)
    operator = qiskit.SparsePauliOp(["ZIX", "IYI", "III", "ZIX", "-iXYZ"], [1, 0.5, -2, 1, 1j])
    converted = rg.Polynomial.from_qiskit(operator)
    assert converted == 2 * X[0] * Z[2] + Y[1] / 2 - 2 + Z[0] * Y[1] * X[2]
    backwards = [int(f"{k:03b}"[::-1], 2) for k in range(8)]
    assert np.allclose(as_matrix(converted), operator.to_matrix()[np.ix_(backwards, backwards)])


def test_a_parameter_of_qiskit_is_no_coefficient():
    qiskit, circuit = (pytest.importorskip(f"qiskit.{name}") for name in ("quantum_info", "circuit"))
    with pytest.raises(rg.InputError, match="not a number"):
        rg.Polynomial.from_qiskit(qiskit.SparsePauliOp(["X"], np.array([circuit.Parameter("t")], object)))


def test_the_operators_of_openfermion_keep_their_matrices():
    of = pytest.importorskip("openfermion")
    hubbard = of.fermi_hubbard(2, 1, 1.0, 4.0, 0.5, periodic=False) + of.FermionOperator("3 0^ 2", 1j)
    for operator in (hubbard, of.jordan_wigner(hubbard)):
        assert np.allclose(
            as_matrix(rg.Polynomial.from_openfermion(operator)), of.get_sparse_operator(operator).toarray()
        )
    bosons = of.bose_hubbard(2, 1, 1.0, 2.0, periodic=False) + of.BosonOperator("0 0^ 1", 2j)
    # Truncated matrices have b·b* = b*·b + 1 only below their last level, so both sides are normal ordered.
    wanted = of.get_sparse_operator(of.normal_ordered(bosons), trunc=4).toarray()
    assert np.allclose(as_matrix(rg.Polynomial.from_openfermion(bosons), 4), wanted)
    a = rg.variables("a", 3, "fermion")
    assert rg.Polynomial.from_openfermion(of.FermionOperator("2^ 0", 0.5), "a") == a[2].conj() * a[0] / 2


def test_a_power_costs_what_its_normal_form_holds():
    (X, Y, Z), c = rg.paulis(8), rg.variables("c", 2, "fermion")
    assert (X[0] + Y[0] + Z[0]) ** 20 == 3**10
    assert len(list((X.sum() ** 30).terms())) == 2**7
    assert (c + c.conj()).sum() ** 40 == 2**20
    with pytest.raises(rg.LimitError, match="terms"):
        sum(axis.sum() for axis in rg.paulis(400)) ** 40


def test_normal_forms_equal_the_products_of_matrices():
    (X, Y, Z), c, a = rg.paulis(2), rg.variables("c", 2, "fermion"), rg.variables("a", kind="boson")
    one, x, z, lower = np.eye(2), np.eye(2)[::-1], np.diag([1, -1]), np.eye(2, k=1)

    def on(*factors, boson=None):
        return reduce(np.kron, [*factors, np.eye(8) if boson is None else boson])

    matrices = {
        c[0]: on(one, one, lower, one),
        c[1]: on(one, one, z, lower),
        a: on(one, one, one, one, boson=np.diag(np.sqrt(range(1, 8)), 1)),
    }
    for axis, matrix in ((X, x), (Y, 1j * x @ z), (Z, z)):
        matrices |= {axis[0]: on(matrix, one, one, one), axis[1]: on(one, matrix, one, one)}
    letters = [*matrices.items(), *((p.conj(), matrices[p].T) for p in (*c, a))]
    rng = np.random.default_rng(0)
    for _ in range(40):
        factors, expected = zip(*(letters[k] for k in rng.integers(len(letters), size=6)), strict=True)
        found = math.prod(factors)(matrices) * (1 if math.prod(factors).degree else np.eye(128))
        # The boson's matrix is cut off, which its two lowest states do not see in six steps.
        low = np.arange(128) % 8 < 2
        assert np.allclose(found[:, low], reduce(np.matmul, expected)[:, low])
