"""Symmetry of polynomials in expectations. The reduced SDP must have the optimum of the unreduced one."""

import math
import runpy
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

import relaxgen as rg

E, DENSE = rg.expect, {"cs": "none", "ts": "none", "order": 2}


def letters_of(kind):
    """Two or three alike variables, their problem's keywords, and how they are averaged."""
    if kind == "spins":
        return [axis[0] for axis in rg.paulis(1)], {}, E
    if kind == "random variables":
        x = rg.variables("x", 3)
        return list(x), {"subject_to": [1 - each**2 >= 0 for each in x], "independent": list(x)}, E
    declared = {"fermions": "fermion", "unitaries": "unitary", "projectors": "projector"}
    A = list(
        rg.variables("A", 2 if kind in ("fermions", "unitaries") else 3, declared.get(kind, "involution"))
    )
    pairs = list(permutations(A, 2))
    keywords = {
        "anticommuting": {"subject_to": [a * b == -b * a for a, b in pairs]},
        "stated commutators": {"subject_to": [a * b == b * a for a, b in pairs]},
        "independent": {"commute": A, "independent": A},
        "known": {"subject_to": [E(a) == 0.25 for a in A]},
        "known sum": {"subject_to": [E(sum(A)) == 0.5]},
    }
    return A, keywords.get(kind, {}), rg.trace if kind == "trace" else E


def cyclic_problem(kind, seed):
    """A random objective, summed over the rotations of the variables."""
    random, (letters, keywords, average) = np.random.default_rng(seed), letters_of(kind)
    objective, count = 0, len(letters)
    for lengths in (1, 1), (2, 1), (2, 2), (1, 1, 2), (3, 1):
        words = [random.integers(count, size=length) for length in lengths]
        is_complex = seed % 2 and kind != "random variables"
        weight = int(random.integers(1, 5)) * (1 + 2j if is_complex else 1)
        for shift in range(count):
            products = [math.prod(letters[(k + shift) % count] for k in word) for word in words]
            products = products if is_complex else [word + word.conj() for word in products]
            term = weight * math.prod(map(average, products))
            objective += term + term.conj()
    return rg.Problem(minimize=objective, **keywords), dict(
        zip(letters, [*letters[1:], letters[0]], strict=True)
    )


KINDS = [
    "involutions",
    "projectors",
    "unitaries",
    "trace",
    "spins",
    "fermions",
    "random variables",
    "anticommuting",
    "stated commutators",
    "independent",
    "known",
    "known sum",
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_stays_and_is_certified(kind, seed, tmp_path):
    problem, shift = cyclic_problem(kind, seed)
    plain, reduced = (rg.solve(problem, symmetry=use, **DENSE) for use in (False, True))
    assert (
        reduced.reduced.group_order % len(shift) == 0 and reduced.reduced.moments < 0.6 * plain.size.moments
    )
    assert reduced.size == plain.size
    assert reduced.status == "solved" and reduced.bound == pytest.approx(plain.bound, rel=1e-5, abs=1e-5)
    given = rg.solve(problem, symmetry=[shift], **DENSE)
    assert given.reduced.group_order == len(shift) and given.bound == pytest.approx(
        plain.bound, rel=1e-5, abs=1e-5
    )
    rg.write(reduced.relaxation, tmp_path / "relaxation.h5")
    stored = rg.solve(rg.read_relaxation(tmp_path / "relaxation.h5"))
    rg.certify(stored, tmp_path / "proof.json")
    assert rg.verify(problem, tmp_path / "proof.json").bound == pytest.approx(plain.bound, rel=1e-3, abs=1e-3)


def test_the_bilocal_example_has_its_published_bound():
    networks = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "networks.py")
    result = rg.solve(networks["bilocal"](4), order=3, cs="none", ts="sign")
    assert result.status == "solved" and result.bound == pytest.approx(4.46613, abs=1e-5)
    assert result.reduced.moments < result.size.moments / 6  # The settings' permutations alone are 6.


def test_a_symmetry_keeps_the_independent_groups():
    # B may copy A, so ⟨AB⟩ = 1, while ⟨AC⟩ = ⟨A⟩⟨C⟩ = 0.
    A, B, C = (rg.variables(name, kind="involution") for name in "ABC")
    zeros, parties = [E(x) == 0 for x in (A, B, C)], {"commute": [A, B, C], "independent": [A, C]}
    problem = rg.Problem(maximize=A * B + A * C, subject_to=zeros, **parties)
    assert rg.solve(problem, symmetry=True, **DENSE).bound == pytest.approx(1, abs=1e-5)
    with pytest.raises(rg.InputError, match="generator 1 is no symmetry: it does not keep the independent"):
        rg.compile(problem, symmetry=[{B: C, C: B}])


def test_a_number_is_not_exchanged_with_a_random_variable():
    x, t = rg.variables("x"), rg.variables("t")
    problem = rg.Problem(minimize=E(x) ** 2 + x**2 + t**2, subject_to=[x + t + E(x) >= 3])
    assert rg.solve(problem, symmetry=True, **DENSE).bound == pytest.approx(3, abs=1e-4)
    with pytest.raises(
        rg.InputError, match="takes x, which stands in products of expectations, to something"
    ):
        rg.compile(problem, symmetry=[{x: t, t: x}])


def test_a_given_generator_is_refused_with_the_term_that_shows_it():
    A = rg.variables("A", 3, "involution")
    problem = rg.Problem(minimize=E(A[0]) ** 2 + 2 * E(A[1]) ** 2 + A[2])
    with pytest.raises(rg.InputError, match=r"the term real\(expect\(A1\)\)\^2 has the coefficient 1.*but 2"):
        rg.compile(problem, symmetry=[{A[0]: A[1], A[1]: A[0]}])
    with pytest.raises(
        rg.InputError, match=r"has real\(expect\(A1\)\), but not its image real\(expect\(A3\)\)"
    ):
        rg.compile(problem, symmetry=[{A[0]: A[2], A[2]: A[0]}])


def test_a_given_complement_of_a_scalar_is_refused_and_its_spin_serves():
    A, B = rg.variables("A", 2, "involution")
    b, s = rg.variables("b", kind="binary"), rg.variables("s", kind="spin")
    with pytest.raises(rg.InputError, match=r"takes b to a polynomial with a constant.*as a spin"):
        rg.compile(rg.Problem(minimize=(2 * b - 1) * E(A) * E(B)), symmetry=[{b: 1 - b, A: -A}])
    result = rg.solve(rg.Problem(minimize=s * E(A) * E(B)), symmetry=[{s: -s, A: -A}], **DENSE)
    assert result.reduced.group_order == 2 and result.bound == pytest.approx(-1, abs=1e-5)


def test_rules_with_phases_leave_the_relaxation_whole():
    U, V = rg.variables("U", kind="unitary"), rg.variables("V", kind="unitary")
    total = E(U) * E(U.conj()) + E(V) * E(V.conj())
    problem = rg.Problem(maximize=total, subject_to=U * V == 1j * V * U)
    with pytest.warns(UserWarning, match="symmetry is not used"):
        assert rg.compile(problem, symmetry=True, **DENSE).reduced is None
