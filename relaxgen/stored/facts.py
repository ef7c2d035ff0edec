"""The front end's derived facts as JSON: for each a list of its kind and its fields, in their order."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from fractions import Fraction
from typing import Any

from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend import facts
from relaxgen.compiler.frontend.integers import MOST_VALUES
from relaxgen.formats.containers.record import Record

_KINDS: dict[str, Any] = {
    "bound": facts.Bound,
    "rounded bound": facts.RoundedBound,
    "integer cut": facts.IntegerCut,
    "integer values": facts.IntegerValues,
    "equality multiple": facts.EqualityMultiple,
    "fixed multiple": facts.FixedMultiple,
    "equality sum": facts.EqualitySum,
    "contradiction": facts.Contradiction,
    "triangle": facts.Triangle,
    "curve bound": facts.CurveBound,
    "estimator": facts.Estimator,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def facts_text(derived: Sequence[facts.Fact]) -> str:
    """A fraction is written as its numerator and denominator."""
    rows = [[_NAMES[type(fact)], *(getattr(fact, field.name) for field in fields(fact))] for fact in derived]
    return json.dumps(rows, default=Fraction.as_integer_ratio, separators=(",", ":"))


def read_facts(record: Record, name: str, stated: Model) -> tuple[facts.Fact, ...]:
    """The facts under this name, if any. Their form is checked here, and their truth only by a verifier."""
    if name not in record:
        return ()
    letter, constraint = _among(range(1, len(stated.alphabet))), _among(range(len(stated.relations)))
    readers: dict[str, Callable[[Any], Any]] = {
        "letter": letter,
        "side": _among((1, -1)),
        "fact": constraint,
        "k": _whole,
        "low": _whole,
        "high": _whole,
        "value": _rational,
        "shift": _rational,
        "word": lambda word: tuple(map(letter, word)),
        "curve": letter,
        "nodes": lambda values: tuple(map(_rational, values)),
        "coefficients": lambda values: tuple(map(_rational, values)),
        "sides": _three(_among((1, -1))),
        "values": _three(_rational),
        "opposites": _three(_rational),
        "premises": lambda premises: tuple((constraint(k), _rational(weight)) for k, weight in premises),
    }
    derived: list[facts.Fact] = []
    try:
        for kind, *values in record.json(name):
            pairs = zip(fields(_KINDS[kind]), values, strict=True)
            derived.append(_KINDS[kind](*(readers[field.name](value) for field, value in pairs)))
    except (ArithmeticError, KeyError, TypeError, ValueError):
        raise record.fault(name, "is not a list of facts about this problem") from None
    spans = (fact.high - fact.low for fact in derived if isinstance(fact, facts.IntegerValues))
    record.require(all(0 <= span < MOST_VALUES for span in spans), name, "gives an integer too many values")
    words = (fact.word for fact in derived if isinstance(fact, facts.Triangle))
    record.require(all(len(word) == 3 for word in words), name, "has a triangle without three variables")
    fitting = (
        fact.letter in stated.curves.known.by_letter and 0 <= len(fact.coefficients) - len(fact.nodes) <= 1
        for fact in derived
        if isinstance(fact, facts.Estimator)
    )
    record.require(all(fitting), name, "has an estimator that fits no function")
    return tuple(derived)


def _three(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda values: tuple(read(value) for value, _ in zip(values, range(3), strict=True))


def _whole(value: Any) -> int:
    if type(value) is not int:
        raise TypeError
    return value


def _rational(value: Any) -> facts.Rational:
    return Fraction(*map(_whole, value)) if isinstance(value, list) else _whole(value)


def _among(allowed: Sequence[int]) -> Callable[[Any], int]:
    return lambda value: allowed[allowed.index(_whole(value))]
