"""An objective or inequality need be Hermitian only where the equalities hold."""

import pytest

import relaxgen as rg
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.modelling.problem import problem_of


def problem(text):
    return problem_of(parse_model(Source("p.pop", text.replace(";", "\n")), "pop"))


def fermions(count):
    """Annihilators as X + iY, and their anticommutation relations."""
    modes = rg.variables("X", count, "operator") + 1j * rg.variables("Y", count, "operator")
    rules = []
    for i, a in enumerate(modes):
        for j, b in enumerate(modes[: i + 1]):
            rules += [a * b + b * a == 0, a * b.conj() + b.conj() * a == int(i == j)]
    return modes, rules


def test_a_product_of_occupations_is_hermitian():
    (a, b), rules = fermions(2)
    m, n = a.conj() * a, b.conj() * b
    # The four occupations have energies 0, -2, -2 and -1.
    result = rg.solve(rg.Problem(minimize=3 * m * n - 2 * m - 2 * n, subject_to=rules))
    assert result.bound == pytest.approx(-2, abs=1e-5)
    with pytest.raises(rg.InputError, match="not Hermitian"):
        rg.compile(rg.Problem(minimize=a.conj() * b, subject_to=rules))


def test_a_longer_chain_of_fermions_is_accepted():
    modes, rules = fermions(5)
    numbers = [mode.conj() * mode for mode in modes]
    energy = sum(numbers[k] * numbers[k + 1] for k in range(4))
    assert rg.compile(rg.Problem(minimize=energy, subject_to=rules)).size.blocks


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        # B = 1 − A commutes with A, and a(1 − a) is at most 1/4.
        ("operators A B; maximize A*B; subject to; A + B = 1", 0.25),
        # So a(1 − a) ≥ 3/16 holds just for a between 1/4 and 3/4.
        ("operators A B; maximize A; subject to; A + B = 1; A*B >= 3/16", 0.75),
        ("operators A B; maximize A; subject to; A + B = 1; psd [[1, A], [1 - B, 4]]", 2),
        # Projectors that sum to 1 are orthogonal, which takes products of degree 3 to see.
        ("projectors P Q R; maximize P*Q + R; subject to; P + Q + R = 1", 1),
        ("involutions A B; maximize A*B; subject to; expect(A*B - B*A) = 0", 1),
        ("complex z; maximize z; subject to; z = conj(z); z*conj(z) <= 4", 2),
        ("variables x y; maximize x; subject to; x = y; psd [[1, x], [y, 9]]", 3),
        ("variables x y; maximize x; subject to; x^3 = y; x^2 = 1; psd [[1, x], [y, 9]]", 1),
    ],
)
def test_equalities_make_it_hermitian(text, optimum):
    assert rg.solve(problem(text), order=2, cs="none", ts="none").bound == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("involutions A1 A2 B1 B2; maximize A1*B1 + A1*B2 + A2*B1 - A2*B2", "'commute A1 A2 | B1 B2'"),
        ("operators A B C; minimize A*B*C; subject to; A^2 + B^2 + C^2 = 1", "'commute A | B | C'"),
        ("operators A B; minimize A; subject to; expect(A*B - B*A) = 0; A*B >= 0", "'commute A | B'"),
        ("involutions X Z; minimize X*Z; subject to; X*Z = -Z*X", None),
        ("complex z; minimize z; subject to; z*conj(z) = 1", None),
        ("variables x y; minimize x; subject to; x = 2y; psd [[1, x], [y, 1]]", None),
    ],
)
def test_a_refusal_names_commute_only_where_that_mends_it(text, advice):
    with pytest.raises(rg.InputError, match="is not") as refusal:
        rg.compile(problem(text))
    assert advice in str(refusal.value) if advice else "commute" not in str(refusal.value)


def test_an_imaginary_term_is_not_mended_by_commuting():
    a, b = rg.variables("X", 2, "operator")
    with pytest.raises(rg.InputError, match="not Hermitian") as refusal:
        rg.compile(rg.Problem(minimize=1j * a * b))
    assert "commute" not in str(refusal.value)
