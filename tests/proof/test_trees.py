"""Lemmas, splits, cutoffs and infeasibility: proofs written out here, forgeries, and changed files."""

import copy
import json
from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest
from needs import FIXTURES

import relaxgen as rg
from relaxgen.errors import InputError
from relaxgen.formats.containers.certificate import read_certificate, write_certificate
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.proof.certificate import (
    VERSION,
    Bounds,
    Certificate,
    Cut,
    Limit,
    Multiple,
    Narrowing,
    Proof,
    Split,
    Squares,
    Sum,
    Values,
)
from relaxgen.proof.verifier import verify

STORED, HALF = FIXTURES / "stored", Fraction(1, 2)


def model(text):
    return parse_model(Source("problem.pop", text.replace("; ", "\n")), "pop")


def times(*weighted):
    """The sum of facts, each with a weight."""
    return Sum([Squares(fact, weight, [()], [[1]], [0]) for fact, weight in weighted], [])


def claim(bound, *nodes):
    return Certificate(None if bound is None else Fraction(bound), False, nodes)


def at_most(value, letter=1):
    return Limit(letter, 1, value)


def at_least(value, letter=1):
    return Limit(letter, -1, -value)


def from_ends(*ends, stated=0, **rest):
    """A proof whose box has the assumed ends, so that intervals alone bound the objective."""
    bounds = [Bounds([(stated + number, 1)], [end]) for number, end in enumerate(ends, 1)]
    return Proof(ends=ends, bounds=bounds, **rest)


# 4(x − 1/2)² is 1 at x = 0 and at x = 1. It is (2x)² − 4x + 1 below 0, and (2x − 2)² + 4(x − 1) + 1 above 1.
WELL = "x; minimize 4x^2 - 4x + 1"
LEFT = Proof(ends=[at_most(0)], sum=Sum([Squares(0, 4, [(1,)], [[1]], [0]), *times((1, 4)).squares], []))
RIGHT = Proof(
    ends=[at_least(1)], sum=Sum([Squares(0, 4, [(), (1,)], [[-1, 1]], [0, 0]), *times((1, 4)).squares], [])
)
CUT = Proof(lemmas=[Cut(1, 0)], sum=times((1, 4)))
UNIT = [Bounds([(1, 1)], [at_least(0)]), Bounds([(2, 1)], [at_most(1)])]
LISTED = Proof(bounds=UNIT, lemmas=[Values(1, [0, 1])])
ROUNDED = Proof(bounds=[Bounds([(1, 1)], [at_least(HALF)])], lemmas=[at_least(1)], sum=times((2, 1)))

# What holds for an integer x, and is false for a real one.
FOR_INTEGERS = {
    "split": (WELL, claim(1, Split(1, 0), LEFT, RIGHT)),
    "split between whole numbers": (WELL, claim(1, Split(1, HALF), LEFT, RIGHT)),
    "cut": (WELL, claim(1, CUT)),
    "values": (WELL + "; subject to; 0 <= x <= 1", claim(1, LISTED)),
    "rounded bound": ("x; minimize x; subject to; 2x >= 1", claim(1, ROUNDED)),
    "rounded narrowing": (
        "x; minimize x; subject to; 2x >= 1",
        claim(1, Narrowing(at_least(1), Proof(sum=times((1, HALF)))), from_ends(at_least(1), stated=1)),
    ),
    "no whole number": (
        "x; minimize x; subject to; 1 <= 3x <= 2",
        claim(
            None,
            Proof(
                bounds=[
                    Bounds([(1, 1)], [at_least(Fraction(1, 3))]),
                    Bounds([(2, 1)], [at_most(Fraction(2, 3))]),
                ]
            ),
        ),
    ),
}


@pytest.mark.parametrize("name", FOR_INTEGERS)
def test_integrality_is_used_for_integers_alone(name):
    text, certificate = FOR_INTEGERS[name]
    assert verify(model("integer " + text), certificate).reason == ""
    assert not verify(model("variables " + text), certificate)
    if certificate.bound is not None:
        assert not verify(model("integer " + text), replace(certificate, bound=1 + Fraction(1, 10**40)))


LINE = "variables x; minimize x; subject to; x >= 0"
BEYOND = Proof(cutoff=-1, refutes=True, sum=times((1, 1), (2, 1)))  # x + (−1 − x) = −1
FORGERIES = {
    "no node": (LINE, claim(0)),
    "a half is missing": ("integer " + WELL, claim(1, Split(1, 0), LEFT)),
    "halves swapped": ("integer " + WELL, claim(1, Split(1, 0), RIGHT, LEFT)),
    "a node too many": ("integer " + WELL, claim(1, CUT, CUT)),
    "an end without a split": (LINE, claim(5, from_ends(at_least(5), stated=1))),
    "a skipped whole number": (
        "integer x; minimize x^2",
        claim(1, Split(1, -1), from_ends(at_most(-1)), from_ends(at_least(1))),
    ),
    "a split of another variable": (
        "integer x y; minimize 4x^2 - 4x + 1",
        claim(1, Split(2, 0), LEFT, RIGHT),
    ),
    "an end from the other half": (
        "variables x; minimize x^2",
        claim(1, Split(1, -1), from_ends(at_most(-1)), from_ends(at_most(-1))),
    ),
    "a narrowing from the other half": (
        "variables x; minimize x^2",
        claim(
            1,
            Split(1, -2),
            Narrowing(at_most(-1), from_ends(at_most(-2))),
            from_ends(at_most(-1)),
            from_ends(at_most(-1)),
        ),
    ),
    "a narrowing that assumes itself": (
        LINE,
        claim(5, Narrowing(at_least(5), from_ends(at_least(5), stated=1)), from_ends(at_least(5), stated=1)),
    ),
    "a narrowing too far": (
        LINE,
        claim(1, Narrowing(at_least(1), Proof(sum=times((1, 1)))), from_ends(at_least(1), stated=1)),
    ),
    "a bound past the cutoff": (LINE, claim(1, BEYOND)),
    "infeasibility under a cutoff": (LINE, claim(None, BEYOND)),
    "a bound past a narrowing's cutoff": (
        LINE,
        claim(5, Narrowing(at_least(5), BEYOND), from_ends(at_least(5), stated=1)),
    ),
    "a bound for infeasibility": (LINE, claim(None, Proof(sum=times((1, 1))))),
    "zero for a contradiction": (LINE, claim(None, Proof(refutes=True))),
    "a negative premise": (LINE, claim(None, Proof(bounds=[UNIT[0], Bounds([(1, -1)], [at_most(0)])]))),
    "a premise that is fact 0": (LINE, claim(0, Proof(bounds=[Bounds([(0, 1)], [at_least(0)])]))),
    "an expectation as a premise": (
        "variables x; minimize x^3; subject to; expect(x) >= 0",
        claim(0, Proof(bounds=UNIT[:1])),
    ),
    "a lemma without bounds": (LINE, claim(1, Proof(lemmas=[at_least(1)], sum=times((2, 1))))),
    "an unlisted value": (
        "integer x; minimize -x; subject to; 0 <= x <= 2",
        claim(-1, Proof(bounds=[UNIT[0], Bounds([(2, 1)], [at_most(2)])], lemmas=[Values(1, [0, 1])])),
    ),
    "no values": ("integer x; minimize x", claim(None, Proof(lemmas=[Values(1, [])]))),
    "a fixed variable's wrong value": (
        "variables x; minimize x; subject to; 0 <= x <= 0",
        claim(
            1,
            Proof(
                bounds=[UNIT[0], Bounds([(2, 1)], [at_most(0)])],
                lemmas=[Values(1, [1])],
                sum=Sum([], [Multiple(3, 1, (), ())]),
            ),
        ),
    ),
    "a cut around a whole number": ("integer x; minimize 4x^2 - 1", claim(0, Proof(lemmas=[Cut(1, -HALF)]))),
    "a split of an operator": ("operators A; minimize 0", claim(0, Split(1, 0), Proof(), Proof())),
    "a split of a complex number": ("complex z; minimize 0", claim(0, Split(1, 0), Proof(), Proof())),
    # Half of the mass at each of -1 and 1 is feasible, although neither half is.
    "a split of an average": (
        "spin s; minimize 0; subject to; expect(s) = 0",
        claim(
            None,
            Split(1, -1),
            from_ends(at_most(-1), stated=1, refutes=True, sum=Sum([], [Multiple(1, 1, (), ())])),
            from_ends(at_least(1), stated=1, refutes=True, sum=Sum([], [Multiple(1, -1, (), ())])),
        ),
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_forgeries_are_rejected(name):
    text, forged = FORGERIES[name]
    verdict = verify(model(text), forged)
    assert not verdict.verified and verdict.reason


def test_a_cutoff_caps_the_bound_in_either_sense():
    assert verify(model(LINE), claim(-1, BEYOND))
    mirrored = model("variables x; maximize -x; subject to; x >= 0")
    assert verify(mirrored, Certificate(Fraction(1), True, [replace(BEYOND, cutoff=1)]))
    assert not verify(mirrored, Certificate(HALF, True, [replace(BEYOND, cutoff=1)]))


def test_a_spin_has_no_value_between_its_two():
    halves = from_ends(at_most(-1)), from_ends(at_least(1))
    assert verify(model("spin s; minimize -1"), claim(-1, Split(1, -1), *halves))
    assert not verify(model("integer s; minimize -1"), claim(-1, Split(1, -1), *halves))


def test_a_bound_may_be_no_binary_fraction_and_survives_a_reflection():
    third = Fraction(1, 3)
    problem = model("variables x y; minimize x; subject to; 3y >= 1; x >= y")
    bounds = [Bounds([(1, 1)], [at_least(third, 2)]), Bounds([(2, 1)], [at_least(third)])]
    proof = Proof(bounds=bounds, substitution={1: (7, -2)})
    assert verify(problem, claim(third - Fraction(1, 10**30), proof))
    assert not verify(problem, claim(third + Fraction(1, 10**30), proof))


def test_a_tree_may_be_thousands_of_splits_deep(tmp_path):
    nodes = [Split(1, k) for k in range(3000, 0, -1)]
    nodes += [Proof(sum=times((1, 1))), *(from_ends(at_least(k), stated=1) for k in range(1, 3001))]
    write_certificate(claim(0, *nodes), tmp_path / "deep.json")
    assert verify(model(LINE), read_certificate(tmp_path / "deep.json"))
    assert "uncovered" in verify(model(LINE), claim(0, *nodes[:-1])).reason


def test_long_lists_and_sums_of_fractions_are_cut_short(monkeypatch):
    monkeypatch.setattr("relaxgen.proof.verifier._BASE_WORK", 10**5)
    problem = model("integer x; minimize x; subject to; x >= 0")
    values = Proof(lemmas=[Values(1, range(10**5))])
    fractions = Proof(bounds=[Bounds([(1, Fraction(1, 10**50 + k)) for k in range(10**4)], [])])
    for proof in (values, fractions):
        assert "work" in verify(problem, claim(0, proof)).reason


def test_an_integers_equality_that_readers_used_to_state(tmp_path):
    # The minimum is 0.34, at (2, 1). As real numbers they would give 0.
    problem = rg.read_problem(STORED / "integers.pip")
    verdict = rg.verify(problem, STORED / "integers-v1.json")
    assert verdict.verified and 0.3399 < verdict.bound <= 0.34
    text = (STORED / "integers.pip").read_text()
    (tmp_path / "real.pip").write_text(text[: text.index("General")] + "End\n")
    assert not rg.verify(rg.read_problem(tmp_path / "real.pip"), STORED / "integers-v1.json")


def program():
    """The least t with t·x² − 2x + 1 ≥ 0 on x ≥ 1/2 is 1, and then u is 2."""
    x, made = rg.variables("x"), rg.SOSProgram()
    t, u = made.unknown("t"), made.unknown("u")
    made.require(t * x**2 - 2 * x + 1 >= 0, where=2 * x >= 1)
    made.require([u == 2 * t, u <= 3])
    made.minimize(t)
    return made


def places(value, path=()):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


def changes(document, path):
    """Write each change of one field to the path in turn, and give that field's place."""
    values = [0, 1, -1, 2, "1/3", None, [], True, "delete"]
    for (*parents, key), value in product(places(document), values):
        changed = holder = copy.deepcopy(document)
        for parent in parents:
            holder = holder[parent]
        holder[key] = value
        if value == "delete":
            del holder[key]
        path.write_text(json.dumps(changed))
        yield *parents, key


TREE = (STORED / "tree.pop").read_text()
# Each file with its problem, the bound that it proves, and a nearby problem for which that is false.
VERSION_TWO = {
    "tree-v2.json": (lambda: model(TREE), 1, lambda: model(TREE.replace("+ 1\n", "+ 0.999\n"))),
    "infeasible-v2.json": (
        lambda: model("variables x y; minimize x; subject to; x^2 + y^2 <= 1; x*y >= 1"),
        None,
        lambda: model("variables x y; minimize x; subject to; x^2 + y^2 <= 2; x*y >= 1"),
    ),
}


@pytest.mark.parametrize("name", [*VERSION_TWO, "program-v2.json"])
def test_stored_certificates_verify_and_are_written_back_the_same(name, tmp_path):
    problem, bound = VERSION_TWO[name][:2] if name in VERSION_TWO else (lambda: program()._model, 1)
    verdict = verify(problem(), read_certificate(STORED / name))
    assert verdict.verified and verdict.exact_bound == bound
    write_certificate(read_certificate(STORED / name), tmp_path / name)
    stored = (STORED / name).read_bytes().replace(b'"version": 2', b'"version": %d' % VERSION)
    assert (tmp_path / name).read_bytes() == stored


@pytest.mark.parametrize("name", VERSION_TWO)
def test_no_change_to_any_field_makes_a_false_statement_pass(name, tmp_path):
    nearby, outcomes = VERSION_TWO[name][2](), set()
    assert not verify(nearby, read_certificate(STORED / name))
    for place in changes(json.loads((STORED / name).read_text()), tmp_path / name):
        try:
            verdict = verify(nearby, read_certificate(tmp_path / name))
        except InputError:
            outcomes.add("malformed")
        else:
            # The nearby minima are 0.999 and -1.
            assert not verdict or (place == ("bound",) and verdict.bound <= (0 if "tree" in name else -1))
            outcomes.add(verdict.verified)
    assert outcomes >= {"malformed", False}


def test_no_change_to_any_field_makes_wrong_unknowns_pass(tmp_path):
    dual, path, outcomes = program()._model, tmp_path / "changed.json", set()
    document = json.loads((STORED / "program-v2.json").read_text())
    for wrong in ({}, {"bound": "0.999"}, {"bound": "0.999", "unknowns": {"t": "0.999", "u": "1.998"}}):
        for _ in changes(document | wrong, path):
            try:
                verdict = verify(dual, read_certificate(path))
            except InputError:
                continue
            outcomes.add(verdict.verified)
            if verdict:
                t, u = verdict.unknowns["t"], verdict.unknowns["u"]
                assert 1 <= t <= verdict.exact_bound and u == 2 * t <= 3
    assert outcomes == {True, False}


def test_a_programs_certificate_is_not_one_for_a_problem_nor_the_reverse():
    assert "another kind" in verify(model(TREE), read_certificate(STORED / "program-v2.json")).reason
    assert "another kind" in verify(program()._model, read_certificate(STORED / "tree-v2.json")).reason


def test_the_set_of_one_constraint_serves_no_other():
    x, made = rg.variables("x"), rg.SOSProgram()
    made.require(x >= 0, where=x >= 0)
    made.require(x >= 0)
    proof = Proof(sum=times((1, 1)))
    assert not verify(made._model, Certificate(Fraction(0), True, [proof, proof], {}))
    assumed = replace(proof, ends=[at_least(0)])
    assert not verify(made._model, Certificate(Fraction(0), True, [proof, assumed], {}))
    assert not verify(made._model, Certificate(Fraction(0), True, [proof], {}))
