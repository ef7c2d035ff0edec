"""Fuzz the readers of stored relaxations and certificates: `python fuzz_stored.py SECONDS [SEED]`.

Checksums stop damage to bytes early, so this changes one array or JSON value of a good file instead.
Reading and using the result must work or raise a RelaxgenError, and no false bound may be verified.
"""

import copy
import json
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from engine_parts import checked, resolver

import relaxgen as rg
from relaxgen.formats.containers.record import Record
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source
from relaxgen.modelling.problem import problem_of
from relaxgen.sdp.transforms.target import Destination
from relaxgen.stored.relaxations import MAP_FORMAT, read_relaxation, relaxation_arrays

PROBLEMS = {
    "variables x y\nminimize x + y\nsubject to\nx^2 + y^2 = 2\n-3 <= x <= 3\npsd [[2, x], [x, 2]]": -2,
    "complex z\nbinary b\nminimize real(1j*z) - b\nsubject to\nz*conj(z) = 1": -2,
    "involutions A B C\ncommute A B | C\nminimize 3A*C + 4B*C\nsubject to\nA*B = -B*A": -5,
}
"""Each with its minimum."""
VALUES = [None, True, 0, -1, 1, 2, 7, 10**30, 0.5, "", "x", "1/0", "-3/2", "1e999999999", [], [[]], [0], {}]


@cache
def solved(text):
    """The problem, its result, the arrays of its map, and a solver's answer to its presolved SDP."""
    problem = problem_of(parse_model(Source("fuzz", text + "\n"), "pop"))
    result = rg.solve(problem)
    target = result._relaxation.target(Destination("SDPA", takes_equalities=False))
    arrays = relaxation_arrays(result._relaxation, target, MAP_FORMAT)
    return problem, result, arrays, resolver().run(target.sdp)


def pick(choices, random):
    return list(choices)[random.integers(len(choices))]


def changed_json(value, random):
    """A copy with one part replaced, dropped or repeated."""
    if not (isinstance(value, list | dict) and value) or random.random() < 0.1:
        return pick(VALUES, random)
    value, key = copy.copy(value), pick(value if isinstance(value, dict) else range(len(value)), random)
    if (chance := random.random()) < 0.05:
        del value[key]
    elif chance < 0.1 and isinstance(value, list):
        value.append(value[key])
    else:
        value[key] = changed_json(value[key], random)
    return value


def changed_array(array, random):
    if array.dtype.kind == "S":
        with suppress(ValueError):
            return np.asarray(json.dumps(changed_json(json.loads(array.item()), random)).encode())
        return np.asarray(b"\xff")
    if array.size and random.random() < 0.7:
        array, whole = array.copy(), array.dtype.kind in "iu"
        values = [-1, 0, 1, 2, 3, 4, 5, 6, 7, 99] if whole else [0, -1, 1e300, 1e-300, np.nan, np.inf]
        array.flat[random.integers(array.size)] = np.array(pick(values, random)).astype(array.dtype)
        return array
    flat = array.ravel()
    return pick([flat[:0], flat[1:], array[None], np.append(flat, flat), array + 0.5, array.T], random)


def check_record(random):
    _, _, arrays, answer = solved(pick(PROBLEMS, random))
    name = pick(arrays, random)
    arrays = arrays | {name: changed_array(arrays[name], random)}
    if random.random() < 0.05:
        del arrays[name]
    try:
        relaxation, target = read_relaxation(Record(arrays, "fuzz"), MAP_FORMAT)
        json.dumps(
            checked(relaxation, target.restore(answer), local=False).to_dict(),
            allow_nan=False,
        )
        if name.startswith(("problem", "options")):
            relaxation.higher()
    except rg.RelaxgenError:
        pass
    except Exception as error:
        error.add_note(name)
        raise


def check_certificate(random, folder):
    text = pick(PROBLEMS, random)
    problem, result, _, _ = solved(text)
    good, bad = folder / f"{list(PROBLEMS).index(text)}.json", folder / "changed.json"
    assert good.exists() or rg.certify(result, good)
    bad.write_text(json.dumps(changed_json(json.loads(good.read_text()), random)))
    with suppress(rg.RelaxgenError):
        verdict = rg.verify(problem, bad)
        assert not verdict.verified or verdict.exact_bound <= PROBLEMS[text]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    random = np.random.default_rng([*map(int, sys.argv[2:])])
    with tempfile.TemporaryDirectory() as folder:
        while time.process_time() < float(sys.argv[1]):
            check_record(random)
            check_certificate(random, Path(folder))
