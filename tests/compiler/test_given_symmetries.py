"""The generators that a user gives."""

import json

import pytest

import relaxgen as rg
from relaxgen.compiler.frontend.steps import reduce_model
from relaxgen.compiler.symmetry.detection.notation import cycles
from relaxgen.compiler.symmetry.detection.stated import given_group
from relaxgen.options import Options

x, y, w = (rg.variables(name) for name in "xyw")
A, B, C = (rg.variables(name, None, "involution") for name in "ABC")
u, v = (rg.variables(name, None, "complex") for name in "uv")
b, c = (rg.variables(name, None, "binary") for name in "bc")


def given(problem, *generators):
    options = Options(symmetry=generators, cs="none", ts="none")
    assert Options(symmetry=json.loads(json.dumps(options.symmetry)), cs="none", ts="none") == options
    return given_group(problem._model, reduce_model(problem._model, options), options.symmetry)


def test_the_order_is_that_of_the_generators():
    square = rg.Problem(minimize=x**4 + y**4, subject_to=[x <= 1, y <= 1, -3 * x <= 3, -y <= 1])
    turn = given(square, {x: y, y: -x})
    assert (turn.order, cycles(turn, square._model.alphabet)) == (4, ["(x y -x -y)"])
    assert given(square, {x: y, y: -x}, {x: -x}).order == 8


def test_all_permutations_of_twenty():
    z = rg.variables("z", 20)
    shift = {z[k - 1]: z[k] for k in range(20)}
    assert given(rg.Problem(minimize=sum(z**4)), shift, {z[0]: z[1], z[1]: z[0]}).order == 2432902008176640000


def test_complements():
    cut = given(rg.Problem(maximize=b + c - 2 * b * c), {b: 1 - b, c: 1 - c})
    assert (cut.order, len(cut.complements)) == (2, 2)
    bell = rg.BellScenario(settings=1, outcomes=3)
    agree = bell.problem(maximize=sum(bell.probability((k, k), (0, 0)) for k in range(3)))
    shift = {bell.projector(p, 0, k): bell.projector(p, 0, k + 1) for p in (0, 1) for k in (0, 1)}
    assert given(agree, shift).order == 3


def test_phases_and_conjugation():
    assert given(rg.Problem(minimize=u * u.conj()), {u: 1j * u}).order == 4
    twisted = rg.Problem(minimize=1j * u * v.conj() - 1j * v * u.conj())
    assert given(twisted, {u: v.conj(), v: u.conj()}).antilinear.tolist() == [True]


def test_matrices_traces_and_sos_programs():
    elliptope = rg.Problem(minimize=x * y * w, subject_to=rg.psd([[1, x, y], [x, 1, w], [y, w, 1]]))
    assert given(elliptope, {x: y, y: w, w: x}, {x: -x, y: -y}).order == 12
    P, Q = rg.variables("P", 2, "operator")
    assert given(rg.Problem(minimize=rg.trace(P * Q * Q * P)), {P: Q, Q: P}).order == 2
    program = rg.SOSProgram()
    first, second = program.unknown("a", 2)
    program.require(x**4 + y**4 + 1 - first * x**2 - second * y**2 >= 0)
    program.maximize(first + second)
    assert given(program, {x: y, y: x}).order == 2


@pytest.mark.parametrize(
    ("problem", "generator", "message"),
    [
        (
            rg.Problem(minimize=x**4 + y**4 + x + 1.0000000001 * y),
            {x: y, y: x},
            "1 is no symmetry: in the objective, the term x has the coefficient 1, but 1.0000000001",
        ),
        (
            rg.Problem(minimize=x * y, subject_to={"half": x**3 >= 0}),
            {x: -x, y: -y},
            r"in constraint 'half', the term x\^3 has the coefficient 1, but -1",
        ),
        (
            rg.Problem(minimize=0, subject_to=rg.psd([[1, x, y], [x, 1, w], [y, w, 1]])),
            {x: -x},
            "in constraint 1, the term x ",
        ),
        (rg.Problem(minimize=A * B * A + C), {A: B, B: A}, r"the term A\*B\*A"),
        (
            rg.Problem(minimize=A + B + C, commute=[[A], [B, C]]),
            {A: B, B: A},
            "commute, and their images do not",
        ),
        (rg.Problem(minimize=x + b), {x: b, b: x}, "b is of the kind 'binary'"),
        (rg.Problem(minimize=x**4), {x: 1j * x}, "x is of the kind 'real'"),
        (rg.Problem(minimize=x + y), {x: y}, "not a permutation: x and y"),
        (rg.Problem(minimize=x + y), {x: 2 * y, y: x / 2}, "takes x to neither"),
        (rg.Problem(minimize=x + y), {x: w}, "'w', which is not a variable"),
        (rg.Problem(minimize=x + y), [x, y], "symmetry must be True, False or a list"),
    ],
)
def test_a_generator_that_is_no_symmetry_is_refused(problem, generator, message):
    with pytest.raises(rg.InputError, match=message):
        given(problem, generator)


def test_the_axes_of_a_spin_may_turn_but_not_be_mirrored(tmp_path):
    (tmp_path / "p.pop").write_text("paulis X1 X2 | Y1 Y2 | Z1 Z2\nminimize X1*X2 + Y1*Y2")
    problem = rg.read_problem(tmp_path / "p.pop")
    X1, Y1, _, X2, Y2, _ = problem.variables
    assert given(problem, {X1: Y1, Y1: -X1, X2: Y2, Y2: -X2}).order == 4
    with pytest.raises(rg.InputError, match=r"does not keep the rule for the product X1\*Y1"):
        given(problem, {X1: Y1, Y1: X1, X2: Y2, Y2: X2})
