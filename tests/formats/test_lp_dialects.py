"""LP files as Gurobi and CPLEX write them. The layouts are those of Gurobi 13 and CPLEX 22."""

import pytest

import relaxgen as rg
from relaxgen.errors import InputError
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source

GUROBI = "\\ Model m\n\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
CPLEX = "\\ENCODING=ISO-8859-1\n\\Problem name: \n\n"

ANYWHERE = [
    *("x[2024-01]", "x(R&D)", "x[1.5e-03]", "flow[A->B]", "x[a[1+2]]", "x(t+1)", "x[10:30]", "x(1)(2)_z"),
    *("kg/2", "x[50%]", "é[ß]", "€", "(a)#2", "{b}", ",c", ";d", "x(1", "a!\"#$%&(),.;?@_'`{}~|", "e9"),
    *("inf", "free", "scenario", "pwl"),
]
NAMES = [
    *((header, name) for header in ("", GUROBI, CPLEX) for name in ANYWHERE),
    *((GUROBI, name) for name in ("a-b", "a+b", "a<b", "c=d", "p[a", "q]r", "/a", "x²", "a\\b", "a*b")),
    *((CPLEX, name) for name in ("y)", "(z", "}{")),
]


def read(text):
    return parse_model(Source("p.lp", text), "pip")


def two_variables(x):
    """The least of x² + 2y² + 1 on x + y ≥ 3 is 7, at (2, 1)."""
    return (
        f"Minimize\n  0 {x} + Constant + [\n   2 {x} ^2 + 4 y ^2 ] / 2 \n"
        f"Subject To\n {x}: {x} + y >= 3\n q: [ - {x} * y ] <= 1\nBounds\n Constant = 1\nEnd\n"
    )


@pytest.mark.parametrize(("header", "name"), NAMES)
def test_a_name_is_one_variable(header, name):
    model = read(header + two_variables(name))
    assert model.alphabet.names[1:] == [name, "Constant", "y"]
    assert model.names[0] == name
    assert model.polynomials.expansions()[:3] == [
        {(2,): 1, (1, 1): 1, (3, 3): 2},
        {(1,): 1, (3,): 1, (): -3},
        {(1, 3): 1, (): 1},
    ]


@pytest.mark.parametrize(("header", "name"), NAMES)
def test_a_name_has_bounds_and_a_type(header, name):
    model = read(f"{header}Maximize\n  {name}\nSubject To\nBounds\n {name} <= 4.5\nGenerals\n {name}\nEnd\n")
    assert model.polynomials.expansions() == [{(1,): 1}, {(1,): 1}, {(1,): -1, (): 4}]
    assert model.integers.tolist() == [1]


def test_names_survive_into_results_files_and_certificates(tmp_path):
    name = "x[2024-01,R&D]"
    (tmp_path / "p.lp").write_text(two_variables(name))
    problem = rg.read_problem(tmp_path / "p.lp")
    rg.write(rg.compile(problem), tmp_path / "p.h5")
    result = rg.solve(rg.read_relaxation(tmp_path / "p.h5"))
    assert result.bound == pytest.approx(7, abs=1e-5)
    assert result.point == pytest.approx({name: 2, "Constant": 1, "y": 1}, abs=1e-4)
    rg.certify(result, tmp_path / "proof.json")
    assert rg.verify(problem, tmp_path / "proof.json").bound == pytest.approx(7, abs=1e-3)


@pytest.mark.parametrize(
    ("section", "row"),
    [
        ("Lazy Constraints 2\n x <= 4", {(1,): -1, (): 4}),
        ("lazy constraints 3\n c: x <= 4", {(1,): -1, (): 4}),
        ("Lazy Constraints 1 c: x <= 4", {(1,): -1, (): 4}),
        ("Lazy Constraints 3\n - x >= -4", {(1,): -1, (): 4}),
        ("Lazy Constraints\n 2 x <= 4", {(1,): -2, (): 4}),
    ],
)
def test_a_level_of_laziness_is_no_coefficient(section, row):
    assert read(f"Maximize\n x\nSubject To\n{section}\nEnd").polynomials.expansions()[1] == row


def test_every_beginning_of_a_file_is_refused():
    text = two_variables("x").rstrip()
    for length in range(len(text)):
        with pytest.raises(InputError):
            read(text[:length])
    with pytest.raises(InputError, match=r"p.lp:8:.*no 'End'.*cut short"):
        read(text.removesuffix("End"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Minimize multi-objectives\n  OBJ0: Priority=0 Weight=-2\n   x", "multi-objectives are not"),
        ("Min\n x\nGenerals\n x\nScenario cheap\nBounds\n x >= 2", "'Scenario' is not supported"),
        ("Min\n x\nGenerals\n x\nScenario\nBounds\n x >= 2", "'Scenario' is not supported"),
        ("Min\n x\nGenerals\n x\nPwl\n p1: x = y 0 (0, 0) (1, 1) 0", "'Pwl' is not supported"),
        ("Min\n x\nNonlinear Constraints\n n: ( SIN , -1 , -1 ) = 0", "'Nonlinear Constraints' is not"),
        ("Min\n x\nGeneral Constraints\n g: x = ABS ( y )", "'General Constraints' is not"),
        ("Min\n x\nSt\n i: b = 1 -> x <= 1", "indicator constraints"),
        ("Min\n x\nSt\n i: b = 1 <-> x <= 1", "indicator constraints"),
        ("Min\n x\nUser Cuts\n x <= 1\n Sec\n x", "no relation"),
        ("Min\n x[New York]", "closes nothing"),
        ("Min\n x + y\nGenerals\n x, y", "part names by blanks"),
        ("Min\n x/2\nSt\n x >= 1", "a name or an expression"),
        ("Min\n x/2\nSt\n x/3 >= 1", "a name or an expression"),
        ("Min\n x(y+1)\nSt\n x + y >= 1", "a name or an expression"),
        ("Min\n (2x)\nSt\n x >= 1", "a name or an expression"),
        (GUROBI + "Min\n x + y\nSt\n x+y >= 1", "a name or an expression"),
        (GUROBI + "Min\n x[New York]", "cannot hold a blank"),
        (GUROBI + "Min\n 1a + x", "'1a' cannot be a name"),
        (GUROBI + "Min\n x + -a", "'-a' cannot be a name"),
        (GUROBI + "Min\n a^2 + x", r"'a\^2' cannot be a name"),
        (GUROBI + "Min\n x\nSt\n c: 2024 + x >= 1", "a number cannot be a name"),
        ("Min\n 2e+3\nSt\n e >= 1", "'2e\\+3' is ambiguous beside the variable 'e'"),
        ("Min\n x\nSt\n 2E-3x + E >= 1", "ambiguous beside the variable 'E'"),
        ("Min\n 2e1 + e1", "ambiguous beside the variable 'e1'"),
        ("Min\n 2e1w + e1w", "ambiguous beside the variable 'e1w'"),
    ],
)
def test_what_is_not_modelled_or_is_ambiguous_is_refused(text, cause):
    with pytest.raises(InputError, match=rf"^p.lp:\d+:\d+: .*{cause}"):
        read(f"{text}\nEnd")


@pytest.mark.parametrize(
    "text", ["Min\n 2e+03 x + e", "Min\n 2e3 x + e", GUROBI + "Min\n 2e+3 x + e", "Min\n 2e+3 x + E"]
)
def test_an_exponent_that_is_not_ambiguous(text):
    model = read(f"{text}\nSt\n x <= 2e+3\nEnd")
    assert model.polynomials.expansions()[:2] == [{(1,): 2000, (2,): 1}, {(1,): -1, (): 2000}]


def test_operators_need_no_blanks_without_gurobi_s_comment():
    for header in ("", CPLEX):
        model = read(f"{header}Min\n 2x(1)-y+[x(1)^2+3x(1)*y]/2\nSt\n c:x(1)+y>=1\nEnd")
        assert model.polynomials.expansions()[0] == {(1,): 2, (2,): -1, (1, 1): 0.5, (1, 2): 1.5}
