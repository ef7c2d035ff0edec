"""POEMA files: every key is either modelled, a remark, or refused."""

import json

import pytest

from relaxgen.errors import InputError
from relaxgen.formats.problems.registry import parse_model
from relaxgen.formats.text.source import Source


def read(route, key, value):
    """Minimise x² where x ≥ 1, with one more key in the object at the route."""
    place = document = {
        "type": "polynomial",
        "nvar": 1,
        "objective": {"set": "inf", "polynomial": {"terms": [[1, [2]]]}},
        "constraints": [{"set": ">=0", "polynomial": {"terms": [[1, [1]], [-1]]}}],
    }
    for step in route:
        place = place[step]
    place[key] = value
    return parse_model(Source("p.json", json.dumps(document, indent=1)), "poema")


@pytest.mark.parametrize(
    ("route", "key", "value", "cause"),
    [
        ((), "bounds", [[0, 1]], "'bounds'.*does not model"),
        ((), "integer", [1], "'integer'.*does not model"),
        ((), "type", ["polynomial", "noncommutative"], "noncommutative"),
        (("objective",), "denominator", {"terms": [[2]]}, "'denominator'.*does not model"),
        (("constraints", 0), "rhs", 3, "'rhs'.*does not model"),
        (("constraints", 0, "polynomial"), "basis", "chebyshev", "'basis'.*does not model"),
        (("objective", "polynomial"), "coeftype", "Mod{7}", "must be real numbers"),
        (("objective", "polynomial"), "nvar", 2, "differs"),
    ],
)
def test_what_would_change_the_problem_is_refused(route, key, value, cause):
    with pytest.raises(InputError, match=rf"^p.json:\d+:\d+: .*{cause}"):
        read(route, key, value)


@pytest.mark.parametrize(
    ("route", "key", "value"),
    [
        *(((), key, "text") for key in ("name", "author", "doc", "uuid", "version", "ref")),
        (("constraints", 0), "doc", "text"),
        (("objective", "polynomial"), "nvar", 1),
        (("objective", "polynomial"), "coeftype", "Rational{Int64}"),
    ],
)
def test_remarks_change_nothing(route, key, value):
    assert read(route, key, value).polynomials.expansions() == [{(1, 1): 1}, {(1,): 1, (): -1}]
