"""The reader of .nl files, beside the real Pyomo, which writes them and evaluates its own models."""

import gzip
import math
import random
from pathlib import Path

import needs
import numpy as np
import pytest
from binary_nl import binary_nl

import relaxgen as rg
from relaxgen.algebra.alphabet import Kind
from relaxgen.formats.problems.registry import read_model

TANK = (needs.FIXTURES / "problems" / "tank.nl").read_text()


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pyo():
    return needs.package("pyomo.environ")


def written(model, name="m.nl"):
    model.write(name, io_options={"symbolic_solver_labels": True})
    return Path(name)


def with_objective(expression, variables=1, defined=""):
    """A file by hand, with variables between 1 and 2."""
    count = defined.count("V")
    head = f"g3 1 1 0\n{variables} 0 1 0 0\n0 1\n0 0\n0 {variables} 0\n0 0 0 1\n"
    head += f"0 0 0 0 0\n0 0\n0 0\n0 0 {count} 0 0\n"
    Path("m.nl").write_text(f"{head}{defined}O0 0\n{expression}b\n" + "0 1 2\n" * variables)
    return Path("m.nl")


def values_at(model, point):
    """The objective and each constraint's polynomial as they are written, with their functions evaluated."""
    names = [model.alphabet.names[x] for x in model.stated_variables]
    letters = np.array([1, *(point[name] for name in names)], float)
    if model.lifting is not None:
        letters = model.lifting.written_point(letters)
    return model.as_written.polynomials.evaluate(letters)


def random_model(pyo, seed):
    """Every kind of variable, in constraints, the objective or both, linearly or not."""
    draw, model = random.Random(seed), pyo.ConcreteModel()
    domains = [draw.choice([pyo.Reals, pyo.Reals, pyo.Integers, pyo.Binary]) for _ in range(12)]
    model.x = pyo.Var(
        range(12),
        domain=lambda _, k: domains[k],
        bounds=lambda _, k: (0, 1) if domains[k] is pyo.Binary else (-2 - k, 3 + k),
        initialize=lambda _, k: draw.uniform(-2, 3) if domains[k] is pyo.Reals else draw.randint(0, 1),
    )
    model.shared = pyo.Expression(pyo.Any)

    def expression(depth, variables):
        if not depth:
            return draw.choice([*variables, *model.shared.values()]) * draw.choice(
                [1, -1, 0.3]
            ) + draw.randint(0, 1)
        a, b = expression(depth - 1, variables), expression(draw.randrange(depth), variables)
        positive = 1.5 + a**2
        forms = [
            a + b,
            a - b,
            a * b,
            -a,
            a**2,
            a + b + 2.5 * variables[0],
            b / positive,
            abs(a),
            positive**0.67,
        ]
        forms += [f(positive) for f in (pyo.sqrt, pyo.log, pyo.log10)] + [f(a) for f in (pyo.sin, pyo.cos)]
        forms += [f(pyo.sin(a) / 2) for f in (pyo.exp, pyo.tan, pyo.sinh, pyo.cosh, pyo.tanh, lambda t: 2**t)]
        return draw.choice(forms if seed % 2 else forms[:6])

    def body(variables):
        return expression(2, variables) + sum(draw.uniform(-9, 9) * x for x in draw.sample(everything, 4))

    everything = list(model.x.values())
    for k in range(draw.randrange(3)):
        model.shared[k] = expression(1, everything[:3]) + 3 * everything[k + 3]
    model.c = pyo.Constraint(pyo.Any)
    for k, sides in enumerate([(None, 2.5), (-1, None), (0.1, 0.1), (-3, 4)]):
        model.c[k] = (sides[0], body(everything[:6]), sides[1])
    model.cost = pyo.Objective(expr=body(everything[3:9]), sense=draw.choice([pyo.minimize, pyo.maximize]))
    return model


@pytest.mark.parametrize("seed", range(24))
def test_a_random_pyomo_model_has_the_same_values(pyo, seed):
    stated = random_model(pyo, seed)
    path = written(stated)
    if seed % 3:
        path.write_bytes(binary_nl(path.read_text(), "<>"[seed % 3 - 1]))
    model, point = read_model(path), {x.name: x.value for x in stated.x.values()}
    objective, *rows = values_at(model, point)
    assert objective == pytest.approx(stated.cost()) and model.maximize == (stated.cost.sense == pyo.maximize)
    for constraint in stated.c.values():
        slacks = [constraint.lslack(), constraint.uslack()][: 2 - constraint.equality]
        found = [
            row for row, name in zip(rows, model.as_written.names, strict=True) if name == constraint.name
        ]
        assert found == pytest.approx(list(filter(math.isfinite, slacks)))

    bounds = [row for row, name in zip(rows, model.as_written.names, strict=True) if not name]
    for letter in model.stated_variables:
        x = stated.find_component(model.alphabet.names[letter])
        assert model.start[letter] == x.value
        assert (model.alphabet.kinds[letter] == Kind.BINARY) == x.is_binary()
        assert (model.integers is not None and letter in model.integers) == (x.domain is pyo.Integers)
        if not x.is_binary():
            assert [bounds.pop(0), bounds.pop(0)] == pytest.approx([x.value - x.lb, x.ub - x.value])
    assert not bounds


def test_scip_reads_the_binary_form_as_relaxgen_does():
    """On its line, the objective is 8y² − 6.9y + 3.5."""
    Path("tank.nl").write_bytes(binary_nl(TANK))
    scip = needs.package("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem("tank.nl")
    scip.optimize()
    Path("tank.nl.gz").write_bytes(gzip.compress(binary_nl(TANK)))
    bound = rg.solve(rg.read_problem("tank.nl.gz")).bound
    assert scip.getObjVal() == pytest.approx(3.5 - 6.9**2 / 32, rel=1e-5) == bound


@pytest.mark.parametrize("data", [TANK.encode(), binary_nl(TANK)], ids=["text", "binary"])
def test_a_file_that_is_cut_anywhere_is_refused(data):
    for length in range(len(data)):
        Path("m.nl").write_bytes(data[:length])
        with pytest.raises(rg.InputError, match=r"^m\.nl.*(cut short|empty|starts with|lacks a field)"):
            read_model(Path("m.nl"))


@pytest.mark.parametrize("data", [TANK.encode(), binary_nl(TANK)], ids=["text", "binary"])
def test_damage_gives_a_model_or_an_input_error(data):
    draw, refused = random.Random(0), 0
    for _ in range(300):
        at, patch = (
            draw.randrange(len(data)),
            bytes(draw.choices(b"0159-e.\n vonVJ\xff\x7f", k=draw.randrange(4))),
        )
        Path("m.nl").write_bytes(data[:at] + patch + data[at + draw.randrange(3) :])
        try:
            read_model(Path("m.nl"))
        except rg.InputError:
            refused += 1
    assert 50 < refused < 300


@pytest.mark.parametrize("opening", ["o16\n", "o41\n", "o2\nn1\n", "o1\nv0\n"])
def test_deep_nesting_is_refused_where_it_passes_the_limit(opening):
    with pytest.raises(rg.LimitError, match=r"m\.nl:[12]\d\d: in the objective: .*nested"):
        read_model(with_objective(opening * 50_000 + "v0\n"))


@pytest.mark.parametrize("leans_left", [True, False])
def test_a_long_sum_may_be_a_chain(leans_left):
    terms = [f"v{k}\n" for k in range(3000)]
    chain = "o0\n" * 2999 + "".join(terms) if leans_left else "o0\n" + "o0\n".join(terms[:-1]) + terms[-1]
    assert read_model(with_objective(chain, 3000)).polynomials.expansions()[0] == {
        (k + 1,): 1 for k in range(3000)
    }


def test_a_defined_variable_is_expanded_once():
    """Each is the last one twice, so that as a tree the objective has 2⁶⁰ leaves."""
    doubling = "".join(f"V{k + 1} 0 0\no0\nv{k}\nv{k}\n" for k in range(60))
    assert read_model(with_objective("v60\n", 1, doubling)).polynomials.expansions()[0] == {(1,): 2**60}
    with pytest.raises(rg.LimitError, match="degree"):
        read_model(with_objective("v60\n", 1, doubling.replace("o0", "o2")))


def test_short_and_long_constants():
    path = with_objective("o0\no2\ns-3\nv0\nl70000\n")
    for data in path.read_bytes(), binary_nl(path.read_text()):
        path.write_bytes(data)
        assert read_model(path).polynomials.expansions()[0] == {(1,): -3, (): 70000}


def _sos(pyo, m):
    m.sets = pyo.SOSConstraint(var=m.x, sos=1)


def _complementarity(pyo, m):
    from pyomo.mpec import Complementarity, complements

    m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)


def _row(body):
    return lambda pyo, m: m.add_component("odd", pyo.Constraint(expr=body(pyo, m.x) <= 1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (_row(lambda pyo, x: pyo.atan(x[0])), "in constraint 'odd': atan is not supported"),
        (_row(lambda pyo, x: pyo.floor(x[0])), "floor is not"),
        (_row(lambda pyo, x: pyo.Expr_if(x[0] >= 1, x[0], x[1])), "if-then-else is not"),
        (_row(lambda pyo, x: x[0] ** x[1]), "in constraint 'odd': .*exponent"),
        (lambda pyo, m: m.add_component("other", pyo.Objective(expr=m.x[1])), "one objective"),
        (_sos, "SOS constraints"),
        (_complementarity, "complementarity"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(pyo, change, words):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 2))
    model.cost = pyo.Objective(expr=model.x[0] * model.x[1])
    change(pyo, model)
    with pytest.raises(rg.InputError, match=words):
        read_model(written(model))


def test_names_go_along_into_a_sweep_and_stale_ones_are_not_used():
    Path("tank.nl").write_text(TANK)
    assert read_model(Path("tank.nl")).alphabet.names[1:] == ["v0", "v1"]
    Path("tank.col").write_text("level['a b']\r\nflow\r\n")
    (job,) = rg.sweep("tank.nl", "run").jobs
    assert "level['a b']" in Path("run/jobs", job["job"], "result.json").read_text()
    Path("tank.col").write_text("a\nb\nc\n")
    with pytest.warns(rg.RelaxgenWarning, match=r"tank\.col has 3 different names and should have 2"):
        assert read_model(Path("tank.nl")).alphabet.names[1:] == ["v0", "v1"]
