"""Certificates as JSON, in which every number is exact."""

import json
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from relaxgen.algebra.exact import Exact, Gaussian, gaussian
from relaxgen.errors import InputError, Place
from relaxgen.formats.containers.outputs import Output, writing
from relaxgen.formats.text.source import read_source
from relaxgen.proof.certificate import (
    VERSION,
    Bounds,
    Certificate,
    CurveBound,
    Node,
    Proof,
    Rational,
    Substitution,
    Sum,
    Word,
)
from relaxgen.support.limits import check_limit
from relaxgen.version import refuse_later_format

FORMAT = "relaxgen certificate"

_T = TypeVar("_T")
_RATIO = re.compile(r"(-?[0-9]+)(?:/(2\^)?([0-9]+))?")
_DECIMAL = re.compile(r"-?([0-9]+\.[0-9]+)")
_VERSION_ONE_KEYS = "matrix_form", "substitution", "steps", "ranges"
"""The keys of a proof that stood at the top of the file, beside its sum under the key "proof"."""


def write_certificate(certificate: Certificate, path: Path) -> None:
    """One key or node on each line, so that the head of the file can be read by eye."""
    unknowns = certificate.unknowns
    head: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        # A problem's bound limits its optimum, but an SOS program's is attained.
        "sense": "maximize" if certificate.upper == (unknowns is None) else "minimize",
        "bound": None if certificate.bound is None else _decimal_text(certificate.bound),
    }
    if unknowns is not None:
        head["unknowns"] = {name: _decimal_text(Fraction(value)) for name, value in unknowns.items()}
    lines = [f'"{key}": {json.dumps(value)}' for key, value in head.items()]
    nodes = [json.dumps(_tagged(node), separators=(",", ":")) for node in certificate.nodes]
    lines.append('"nodes": [\n' + ",\n".join(nodes) + "\n]")
    with writing(Path(path), Output.CERTIFICATE) as temporary:
        temporary.write_bytes(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _tagged(record: Any) -> dict[str, Any]:
    """A node, lemma or step, under the name of its kind."""
    return {type(record).__name__.lower(): _plain(record)}


def _plain(value: Any) -> Any:
    """Records become lists, except for proofs and sums. A proof leaves out what it does not use."""
    if type(value) in (int, Fraction, Gaussian):
        return _text(value)
    if isinstance(value, Sum):
        return {"squares": _plain(value.squares), "multiples": _plain(value.multiples)}
    if not isinstance(value, Proof):
        return list(map(_plain, value))
    document = {
        "ends": _plain(value.ends),
        "cutoff": None if value.cutoff is None else _text(value.cutoff),
        "refutes": value.refutes or None,
        "matrix_form": _plain(value.matrix_form),
        "bounds": _plain(value.bounds),
        "lemmas": list(map(_tagged, value.lemmas)),
        "substitution": [_plain((letter, *pair)) for letter, pair in value.substitution.items()],
        "steps": list(map(_tagged, value.steps)),
        "ranges": _plain(value.ranges),
        "sum": _plain(value.sum) if any(value.sum) else None,
    }
    return {key: part for key, part in document.items() if part is not None and part != []}


def _text(number: Exact) -> Any:
    """An integer that a float holds exactly stays a JSON number, so that any JSON tool keeps it."""
    if isinstance(number, Gaussian):
        return [_text(number.real), _text(number.imag)]
    top, bottom = number.numerator, number.denominator
    if bottom == 1:
        return top if abs(top) <= 2**53 else _digits(top)
    return _digits(top) + (
        f"/2^{bottom.bit_length() - 1}" if bottom.bit_count() == 1 else f"/{_digits(bottom)}"
    )


def _digits(number: int) -> str:
    return str(Decimal(number))  # `str` refuses long integers.


def _decimal_text(number: Fraction) -> Any:
    places = number.denominator.bit_length()
    shifted = number * 10**places
    if number.denominator == 1 or shifted.denominator != 1:
        return _text(number)
    digits = _digits(abs(shifted.numerator)).zfill(places + 1)
    sign = "-" if number < 0 else ""
    return f"{sign}{digits[:-places]}.{digits[-places:].rstrip('0')}"


def read_certificate(path: Path) -> Certificate:
    """A well-formed certificate, which may still prove nothing."""
    source = read_source(Path(path))
    try:
        return _certificate(json.loads(source.text, parse_float=Decimal))
    except json.JSONDecodeError as error:
        raise source.error(error.pos, f"this is not a certificate: {error.msg.lower()}") from None
    except InputError as error:
        raise error.at(Place(source.name)) from None
    except RecursionError:
        raise InputError("this is not a certificate: it is nested too deeply", Place(source.name)) from None
    except (ValueError, ArithmeticError):
        raise InputError("a number in the certificate is too long", Place(source.name)) from None


def _certificate(document: Any) -> Certificate:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("this is not a certificate; `relaxgen solve PROBLEM --certify FILE` writes one")
    refuse_later_format("certificate", _field(document, "version", _integer), VERSION)
    version = _field(document, "version", _one_of(*range(1, VERSION + 1)))
    maximize = _field(document, "sense", _one_of("minimize", "maximize")) == "maximize"
    if version == 1:
        parts = {key: _field(document, key, _fields(Proof)[key]) for key in _VERSION_ONE_KEYS}
        proof = Proof(**parts, sum=_field(document, "proof", _reader(Sum)))
        return Certificate(Fraction(_field(document, "bound", _rational)), maximize, [proof], version=1)
    bound = _field(document, "bound", lambda value: None if value is None else Fraction(_rational(value)))
    unknowns = _field(document, "unknowns", _unknowns) if "unknowns" in document else None
    nodes = _field(document, "nodes", _reader(Sequence[Node]))
    return Certificate(bound, maximize == (unknowns is None), nodes, unknowns, version)


def _unknowns(value: Any) -> dict[str, Rational]:
    return {name: _field(value, name, _rational) for name in _expect(type(value) is dict, "an object", value)}


@cache
def _reader(kind: Any) -> Callable[[Any], Any]:
    """The inverse of `_plain` for a type, by its annotations in `proof/certificate.py`."""
    special: dict[Any, Callable[[Any], Any]] = {
        int: _integer,
        bool: _one_of(True, False),
        Rational: _rational,
        Rational | None: _rational,
        Exact: _number,
        Word: lambda value: tuple(_list(_integer)(value)),
        Substitution: _substitution,
        Bounds | CurveBound: _bounds,
        Sum: lambda value: Sum(*(_field(value, *field) for field in _fields(Sum).items())),
        Proof: _proof,
    }
    if kind in special:
        return special[kind]
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Sequence:
        return _list(_reader(*parts))
    if origin is UnionType:
        return _tag(**{part.__name__.lower(): _reader(part) for part in parts})
    return _record(*map(_reader, parts)) if origin is tuple else _record(*_fields(kind).values(), make=kind)


@cache
def _fields(kind: Any) -> dict[str, Callable[[Any], Any]]:
    """The reader for each field of a record."""
    return {name: _reader(hint) for name, hint in get_type_hints(kind).items()}


def _proof(value: Any) -> Proof:
    fields = _fields(Proof)
    keys = map(_one_of(*fields), _expect(type(value) is dict, "an object", value))
    return Proof(**{key: _field(value, key, fields[key]) for key in keys})


def _substitution(value: Any) -> Substitution:
    return {x: (shift, scale) for x, shift, scale in _list(_record(_integer, _rational, _rational))(value)}


def _tag(**kinds: Callable[[Any], Any]) -> Callable[[Any], Any]:
    name = _one_of(*kinds)

    def read(value: Any) -> Any:
        _expect(isinstance(value, dict) and len(value) == 1, "an object with one key", value)
        kind = name(next(iter(value)))
        return _field(value, kind, kinds[kind])

    return read


def _bounds(value: Any) -> Any:
    """A `CurveBound` starts with its letter, and a `Bounds` with a list of premises."""
    is_curve = isinstance(value, list) and value and type(value[0]) is int
    return _reader(CurveBound if is_curve else Bounds)(value)


def _field(value: Any, key: str, read: Callable[[Any], _T]) -> _T:
    _expect(isinstance(value, dict) and key in value, f"an object with the key '{key}'", value)
    try:
        return read(value[key])
    except InputError as error:
        raise type(error)(f"in '{key}': {error.cause}") from None


def _list(read: Callable[[Any], _T]) -> Callable[[Any], list[_T]]:
    return lambda value: list(map(read, _expect(isinstance(value, list), "a list", value)))


def _record(*fields: Callable[[Any], Any], make: Any = lambda *parts: parts) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        _expect(isinstance(value, list) and len(value) == len(fields), f"a list of {len(fields)}", value)
        return make(*(field(part) for field, part in zip(fields, value, strict=True)))

    return read


def _one_of(*allowed: Any) -> Callable[[Any], Any]:
    wanted = " or ".join(map(json.dumps, allowed))
    return lambda value: _expect(type(value) is type(allowed[0]) and value in allowed, wanted, value)


def _integer(value: Any) -> int:
    return int(_expect(type(value) is int, "an integer", value))


def _number(value: Any) -> Exact:
    if isinstance(value, list):
        return gaussian(*_record(_rational, _rational)(value))
    return _rational(value)


def _rational(value: Any) -> Rational:
    if type(value) is int:
        return value
    if isinstance(value, str) and _DECIMAL.fullmatch(value):
        value = Decimal(value)
    if isinstance(value, Decimal):
        _check_digits(len(value.as_tuple().digits) + abs(value.adjusted()))
        return Fraction(value)
    ratio = _RATIO.fullmatch(value) if isinstance(value, str) else None
    _expect(ratio, 'a number such as 3, "0.25", "-1/3" or "5/2^60"', value)
    assert ratio is not None
    _check_digits(max(len(ratio[1]), len(ratio[3] or "")))
    top, bottom = int(Decimal(ratio[1])), int(Decimal(ratio[3] or 1))
    if ratio[2]:
        _check_digits(bottom * 3 // 10)
        bottom = 1 << bottom
    _expect(bottom, "a denominator other than zero", value)
    return top if bottom == 1 else Fraction(top, bottom)


def _check_digits(count: int) -> None:
    check_limit("digits", count, "a number has {} digits")


def _expect(condition: object, wanted: str, value: Any) -> Any:
    if not condition:
        kinds: dict[type, str] = {dict: "this object", list: "this list"}
        shown = kinds.get(type(value)) or json.dumps(value, default=str)[:40]
        raise InputError(f"expected {wanted}, not {shown}")
    return value
