"""Spins, modes, non-Hermitian operators and sectors in .pop files and stored files."""

import io

import numpy as np
import pytest

import relaxgen as rg
from relaxgen.formats.problems.pop.writer import write_pop
from relaxgen.modelling.problem import problem_of

PARTICLES = """variables g
paulis X1..X2 | Y1..Y2 | Z1..Z2
fermions c d
bosons a
minimize g^2 + X1*Y2 + conj(a)*a + real(conj(c)*d*Z1)
subject to
  filling: state(conj(c)*c + conj(d)*d) = 1
  state(Z1) = state(Z2)
"""
GENERAL = """unitaries U
nonhermitian T
involutions A
commute A | U T
maximize real(U*T*A)
subject to
  conj(T)*T <= 1
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "problem.pop").write_text(text, "utf-8")
        return rg.read_problem(tmp_path / "problem.pop")

    return read


def written(problem):
    write_pop(problem._model, file := io.StringIO())
    return file.getvalue()


def test_a_file_and_python_state_the_same_problem(read):
    (X, Y, Z), g, a = rg.paulis(2), rg.variables("g"), rg.variables("a", kind="boson")
    c, d = (rg.variables(name, kind="fermion") for name in "cd")
    problem = read(PARTICLES)
    assert problem.objective == g**2 + X[0] * Y[1] + a.conj() * a + (c.conj() * d * Z[0]).real
    wanted = [rg.state(c.conj() * c + d.conj() * d) == 1, rg.state(Z[0]) == rg.state(Z[1])]
    assert repr(problem.constraints) == repr(wanted)
    assert repr(wanted[1]) == "state(Z1 - Z2) == 0"


@pytest.mark.parametrize("text", [PARTICLES, GENERAL])
def test_what_is_written_reads_back(read, text):
    first = read(text)._model
    second = read(written(problem_of(first)))._model
    assert second.polynomials.expansions() == first.polynomials.expansions()
    assert (second.alphabet.names, second.alphabet.commuting) == (
        first.alphabet.names,
        first.alphabet.commuting,
    )
    assert np.array_equal(second.alphabet.kinds, first.alphabet.kinds)
    assert np.array_equal(second.relations, first.relations)


def test_a_lattice_and_names_that_are_keywords_are_written_legally(read):
    X, Y, Z = rg.paulis((5, 5))
    lattice = rg.Problem(minimize=(X * Y.T * Z).sum())
    assert read(written(lattice)).objective == lattice.objective
    b = rg.variables("state", kind="boson")
    again = read(written(rg.Problem(minimize=b.conj() * b, subject_to=rg.state(b) == 2)))
    assert rg.solve(again).bound == pytest.approx(4, abs=1e-5)


def test_a_long_sum_is_expanded_with_its_adjoints(read):
    hops = " + ".join(f"{k}*conj(c{k})*c{k + 1}" for k in range(1, 400))
    c = rg.variables("c", 400, "fermion")
    assert read(f"fermions c1..c400\nminimize {hops}").objective == np.arange(1, 400) @ (
        c[:-1].conj() * c[1:]
    )


@pytest.mark.parametrize("text", [PARTICLES, GENERAL])
def test_a_stored_relaxation_gives_the_same_bound(read, text, tmp_path):
    relaxation = rg.compile(read(text), order=2, cs="mf", ts="sign")
    rg.write(relaxation, tmp_path / "stored.h5")
    direct, stored = rg.solve(relaxation), rg.solve(rg.read_relaxation(tmp_path / "stored.h5"))
    assert stored.status == "solved"
    assert stored.bound == pytest.approx(direct.bound, abs=1e-6)


@pytest.mark.parametrize("word", ["paulis", "fermions", "boson", "unitary", "nonhermitian", "state"])
def test_a_new_word_can_still_name_a_variable(read, word):
    problem = read(f"variables x\n{word} y\nminimize x + y +\n{word}\nsubject to\n{word} >= 1")
    assert [repr(x) for x in problem.variables] == ["x", word, "y"]
    assert not problem._model.alphabet.has_operators


def test_the_state_of_commuting_variables_is_a_point(read):
    x = rg.variables("x")
    assert repr(read("variables x\nminimize x\nsubject to\nstate(x^2) = 4").constraints) == "[x^2 - 4 == 0]"
    assert repr(rg.Problem(minimize=x, subject_to=rg.state(x**2) == 4).constraints) == "[x^2 - 4 == 0]"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("paulis X | Y\nminimize X", ":1:1: .*three lists"),
        ("paulis X1..X3 | Y1..Y2 | Z1..Z3\nminimize X1", ":1:17: .*first has 3 and this one 2"),
        ("paulis X | X | Z\nminimize X", ":1:12: .*declared twice"),
        ("fermions c d\nindependent c | d\nminimize 0", ":2:1: .*must be declared to commute"),
        ("fermions c d\ncommute c | d\nminimize 0", ":2:1: .*already say"),
        ("bosons a\nminimize trace(conj(a)*a)", ":2:1: bosons have no normalised trace"),
        ("operators A\nminimize trace(A)\nsubject to\nstate(A) = 1", "has no state"),
        ("bosons a\nminimize state(a)", ":2:10: .*only in a constraint"),
        ("bosons a\nminimize 0\nsubject to\nstate(a) <= 1", ":4:10: .*only '='"),
        ("bosons a\nminimize 0\nsubject to\nstate(a) = expect(a)", ":4:12: .*cannot mix"),
        ("bosons a\nminimize 0\nsubject to\nstate(a) = a", ":4:12: .*outside state"),
        ("bosons a\nminimize 0\nsubject to\nstate(a)^2 = 1", "product of states"),
    ],
)
def test_bad_input_is_refused_with_its_place(read, text, cause):
    with pytest.raises(rg.InputError, match=cause):
        read(text)


def test_products_are_reduced_as_they_are_read(read):
    head = "paulis X1 X2 | Y1 Y2 | Z1 Z2\nfermions c1 c2\nminimize "
    for text, expected in (
        ("(X1 + Y1 + Z1)^20", "59049"),
        ("(c1 + conj(c1) + c2 + conj(c2))^40", "2^20"),
        ("X1*Y1 + X1*Y2 + Y2*Z2 + Z2*Y2 + Y2*X2 + 3X1*X1 + 4X2*X2", "1j*Z1 + X1*Y2 - 1j*Z2 + 7"),
    ):
        found, reference = (read(head + side)._model.polynomials.expansions() for side in (text, expected))
        assert found == reference
