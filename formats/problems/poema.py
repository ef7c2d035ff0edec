"""The reader of POEMA's JSON format for polynomial problems.

The format is what https://github.com/PolynomialMomentOptimization/PMO.jl reads and writes, in
`src/readers.jl` and `src/writers.jl`.
"""

import json
import math
import re
from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np

from relaxgen.algebra.expansion import Expansion, Word, add_into
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError, placing, warn
from relaxgen.formats.problems.rows_and_bounds import Columns, Constraints, Side
from relaxgen.formats.text.json_document import Document, Numeral, Route, place_of
from relaxgen.formats.text.numerals import coefficient, quoted
from relaxgen.formats.text.source import Source
from relaxgen.support.limits import check_limit

_SETS: dict[str, tuple[Side, Side]] = {
    "=0": (0, 0),
    "==0": (0, 0),
    ">=0": (0, math.inf),
    "<=0": (-math.inf, 0),
}
_INTERVAL = re.compile(r"\[([^,]*),([^,]*)\]")
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)
_REAL_TYPE = re.compile(r"(?i:(?:Big|U)?(?:Int|Float)\d*|Integer|Rational.*|Real|Double|Number|Any)")
"""Julia's names. With another type, such as `Mod{7}`, the same terms would mean another polynomial."""
_FILE_KEYS = {"type", "variables", "nvar", "objective", "constraints"}
_REMARKS = {
    *("name", "author", "authors", "uuid", "version", "date", "license", "url", "source", "title"),
    *("doc", "description", "comment", "comments", "note", "notes", "ref", "reference", "references"),
    *("keywords", "tags", "$schema"),
}
"""The keys that describe a problem without changing it. Any object may have them."""
_NOT_MODELLED = 'and relaxgen does not model it; if it is only a remark, move it into "doc"'
_TERM = "a term is [coefficient], [coefficient, exponents] or [coefficient, exponents, variable numbers]"


def parse(source: Source) -> Model:
    document = Document(source)
    root = document.get((), dict)
    kind = root.get("type")
    if str(kind[0] if isinstance(kind, list) and len(kind) == 1 else kind).strip().lower() != "polynomial":
        found = f"is of type {quoted(str(kind))}" if "type" in root else 'has no "type"'
        raise document.error(("type",), f"this file {found}; only POEMA's type 'polynomial' can be read")
    for key in root:
        if key not in _FILE_KEYS and key.lower() not in _REMARKS:
            raise document.error(
                (key,), f'{quoted(key)} is neither "objective" nor "constraints", {_NOT_MODELLED}'
            )
    names = _names(document)

    objective: Expansion = {}
    sense = "inf"
    if root.get("objective") is None:
        warn(f"{source.name}: there is no objective, so the constant 0 is minimised")
    else:
        sense = document.get(("objective", "set"), str).strip().lower()
        if sense not in ("inf", "sup"):
            raise document.error(("objective", "set"), f"expected 'inf' or 'sup', not {quoted(sense)}")
        objective = _polynomial(document, ("objective",), len(names))
    count = 0 if root.get("constraints") is None else len(document.get(("constraints",), list))
    routes: list[Route] = [("constraints", k) for k in range(count)]
    sides = np.array([_sides(document, (*route, "set")) for route in routes], object).reshape(-1, 2)
    bodies = Terms.of([_polynomial(document, route, len(names)) for route in routes])
    labels = [document.get(route, dict).get("name") for route in routes]
    labels = [label if type(label) is str else "" for label in labels]
    rows = Constraints.between(bodies, sides[:, 0], sides[:, 1], labels, np.arange(count))
    columns = Columns(names, np.full(len(names), -1))
    return columns.model(
        Terms.of([objective]),
        [rows],
        sense == "sup",
        lambda k: place_of(source, ("constraints", int(k)) if k >= 0 else ("objective",)),
        -1,
    )


def _names(document: Document) -> list[str]:
    root = document.root
    listed = "variables" in root
    count = (
        document.get(("nvar",), int)
        if "nvar" in root or not listed
        else len(document.get(("variables",), list))
    )
    with document.at(("nvar",)):
        check_limit("variables", count, "the file counts {} variables")
    if not listed:
        return [f"x{k}" for k in range(1, count + 1)]
    names = [document.get(("variables", k), str) for k in range(len(document.get(("variables",), list)))]
    if len(names) != count:
        raise document.error(("nvar",), f'"nvar" is {count}, but {len(names)} variables are listed')
    for name, times in Counter(names).items():
        if times > 1 or not name:
            cause = f"{times} variables are named {quoted(name)}" if name else "a variable's name is empty"
            raise document.error(("variables", names.index(name)), cause)
    return names


def _sides(document: Document, route: Route) -> tuple[Side, Side]:
    """A set is a relation to 0, or an interval as a list or as text."""
    given = document.get(route, object)
    if type(given) is str:
        text = given.replace(" ", "")
        if text in _SETS:
            return _SETS[text]
        interval = _INTERVAL.fullmatch(text)
        given = list(interval.groups()) if interval else None
    with document.at(route):
        if not isinstance(given, list) or len(given) != 2:
            raise InputError("expected the set '=0', '<=0', '>=0' or an interval [a, b]")
        lower, upper = (
            float(x) if isinstance(x, str) and _INFINITY.fullmatch(x) else _number(x) for x in given
        )
        if lower == math.inf or upper == -math.inf:
            raise InputError("this interval is infinite on the wrong side")
    return lower, upper


def _polynomial(document: Document, route: Route, variables: int) -> Expansion:
    _refuse_other_keys(document, route, "set", "polynomial")
    route = (*route, "polynomial")
    body = _refuse_other_keys(document, route, "terms", "coeftype", "nvar")
    if not _REAL_TYPE.fullmatch(kind := str(body.get("coeftype", "Real")).strip()):
        raise document.error((*route, "coeftype"), f"coefficients must be real numbers, not {quoted(kind)}")
    if body.get("nvar", variables) != variables:
        raise document.error((*route, "nvar"), f'this "nvar" differs from the problem\'s, {variables}')
    route = (*route, "terms")
    total: Expansion = {}
    terms, index = document.get(route, list), 0
    with placing(lambda: document.place((*route, index))):
        for index, term in enumerate(terms):  # noqa: B007
            if type(term) is not list or not 1 <= len(term) <= 3:
                raise InputError(_TERM)
            word = _word(variables, *term[1:])
            if value := _number(term[0]):
                add_into(total, {word: value})
    return total


def _refuse_other_keys(document: Document, route: Route, *known: str) -> dict[str, Any]:
    """The object at a route, which may have only these keys and remarks."""
    found: dict[str, Any] = document.get(route, dict)
    for key in found:
        if key not in known and key.lower() not in _REMARKS:
            cause = f"{quoted(key)} is none of {', '.join(map(json.dumps, known))}, {_NOT_MODELLED}"
            raise document.error((*route, key), cause)
    return found


def _word(variables: int, exponents: Any = (), numbers: Any = None) -> Word:
    if exponents == () or (exponents == [] and not numbers):
        return ()
    if type(exponents) is not list or not (numbers is None or type(numbers) is list):
        raise InputError(_TERM)
    if not all(type(exponent) is int and exponent >= 0 for exponent in exponents):
        raise InputError("an exponent of a polynomial must be a whole number, 0 or more")
    if numbers is None:
        numbers = range(1, variables + 1)
    elif not all(type(number) is int and 1 <= number <= variables for number in numbers):
        raise InputError(f"variables are numbered from 1 to {variables}")
    if len(exponents) != len(numbers):
        raise InputError(f"this term has {len(exponents)} exponents for {len(numbers)} variables")
    check_limit("exponent", sum(exponents), "this term has degree {}")
    return tuple(
        sorted(x for x, times in zip(numbers, exponents, strict=True) if times for _ in range(times))
    )


def _number(given: Any) -> int | Fraction:
    """A JSON number, or a fraction as Julia writes one."""
    if type(given) is int and given.bit_length() < 1000:
        return given
    if type(given) in (int, Numeral, str):
        return coefficient(str(given).strip())
    if (
        isinstance(given, dict)
        and given.keys() == {"num", "den"}
        and all(type(x) is int for x in given.values())
    ):
        if not given["den"]:
            raise InputError("this divides by zero")
        return Fraction(_number(given["num"]), _number(given["den"]))
    raise InputError(f"expected a real number, not {quoted(str(given))}")
