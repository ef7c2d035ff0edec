"""Models and exact polynomials as records."""

import json
from fractions import Fraction
from typing import Any

import numpy as np

from relaxgen.algebra.alphabet import PAIRED, Alphabet, Kind
from relaxgen.algebra.choice import why_unsupported
from relaxgen.algebra.exact import Exact, gaussian, to_exact
from relaxgen.algebra.lifting import Definitions, Lifting
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.formats.containers.record import Record
from relaxgen.stored.grids import grid_terms, grid_tree, with_grid
from relaxgen.support.arrays import Bools, Ints, Objects


def terms_tree(terms: Terms, exact: bool | Bools) -> dict[str, Any]:
    """Also each coefficient that `exact` marks and that is not its float's shortest decimal."""
    tree: dict[str, Any] = {
        "starts": terms.starts,
        "monomials": terms.monomials,
        "coefficients": terms.values,
    }
    if np.any(exact):
        at = np.flatnonzero(np.broadcast_to(exact, terms.values.shape))
        triples = zip(at.tolist(), terms.coefficients.exact(at), terms.values[at].tolist(), strict=True)
        others = {
            index: [_hexadecimal(part) for part in (number.real, number.imag)]
            for index, number, value in triples
            if not (type(number) is int and abs(number) < 1e15) and number != to_exact(value)
        }
        tree["exact"] = json.dumps(others)
    return tree


def read_terms(record: Record, count: int | None, letters: int) -> Terms:
    values = record.floats("coefficients", (None,), "fc")
    record.require(values.all(), "coefficients", "holds a zero")
    decimals, others = Numbers.decimal(values), _exact_values(record) if "exact" in record else {}

    def exact(at: Ints) -> Objects:
        found = (
            others.get(index, value) for index, value in zip(at.tolist(), decimals.exact(at), strict=True)
        )
        return np.fromiter(found, object, len(at))

    monomials = record.monomials("monomials", len(values), letters)
    return Terms(record.starts("starts", count, len(values)), monomials, Numbers(values, exact))


def _hexadecimal(number: int | Fraction) -> str:
    return f"{number.numerator:x}/{number.denominator:x}"


def _exact_values(record: Record) -> dict[int, Exact]:
    def number(text: str) -> Fraction:
        numerator, denominator = text.split("/")
        return Fraction(int(numerator, 16), int(denominator, 16))

    try:
        return {
            int(index): gaussian(number(real), number(imag))
            for index, (real, imag) in record.json("exact").items()
        }
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        raise record.fault("exact", "does not hold fractions") from None


def model_tree(model: Model, exact: bool) -> dict[str, Any]:
    return {
        "variable_names": json.dumps(list(model.alphabet.names[1:])),
        "variable_kinds": model.alphabet.kinds[1:],
        "commuting": json.dumps(model.alphabet.commuting),
        "polynomials": terms_tree(model.polynomials, exact & ~grid_terms(model)),
        "constraint_names": json.dumps(list(model.names)),
        "constraint_relations": model.relations,
        "constraint_sizes": model.sizes,
        "maximize": model.maximize,
        "trace": model.trace,
        "start": model.start,
        "integers": model.integers,
        "at_most": model.at_most,
        "units": model.units,
        "min_orders": model.min_orders,
        "lifting": model.lifting and _lifting_tree(model.lifting, exact),
        "grid": grid_tree(model),
    }


def read_model(record: Record) -> Model:
    alphabet = _read_alphabet(record)
    letters = len(alphabet)
    model = Model(
        alphabet,
        *_read_statements(record, letters),
        maximize=bool(record.bools("maximize", ())),
        trace=bool(record.bools("trace", ())),
        start=record.floats("start", (letters,), "fc", finite=False) if "start" in record else None,
        integers=record.ints("integers", (None,), 1, letters) if "integers" in record else None,
        at_most=record.ints("at_most", (None,)) if "at_most" in record else None,
        units=record.ints("units", (letters,), below=letters) if "units" in record else None,
        min_orders=record.ints("min_orders", (letters,), below=1000) if "min_orders" in record else None,
        lifting=_read_lifting(record / "lifting", letters) if "lifting" in record else None,
    )
    record.require(not why_unsupported(model), "variable_kinds", "is inconsistent with the problem")
    return with_grid(model, record) if "grid" in record else model


def _read_statements(record: Record, letters: int) -> tuple[Terms, Ints, Ints, list[str]]:
    """The polynomials, and the constraints' relations, sizes and names."""
    relations = record.ints("constraint_relations", (None,), below=len(Relation)).astype(np.int8)
    sizes = record.ints("constraint_sizes", (len(relations),), low=1, below=1 << 20)
    polynomials = read_terms(record / "polynomials", 1 + int(sizes @ sizes), letters)
    return polynomials, relations, sizes, record.strings("constraint_names", len(relations))


def _lifting_tree(lifting: Lifting, exact: bool) -> dict[str, Any]:
    def definitions_tree(definitions: Definitions) -> dict[str, Any]:
        return {
            "arguments": terms_tree(definitions.arguments, exact),
            "divisors": terms_tree(definitions.divisors, exact),
            "exponents": definitions.exponents.ravel(),
            "absolute": definitions.absolute,
        }

    return {
        "functions": definitions_tree(lifting.functions),
        "polynomials": terms_tree(lifting.polynomials, exact),
        "constraint_names": json.dumps(list(lifting.names)),
        "constraint_relations": lifting.relations,
        "constraint_sizes": lifting.sizes,
        "new_letters": definitions_tree(lifting.new_letters),
        "poles": lifting.poles,
    }


def _read_lifting(record: Record, letters: int) -> Lifting:
    first = letters - len((record / "new_letters").bools("absolute", (None,)))
    record.require(first > 1, "new_letters", "leaves no stated variable")
    functions = _read_definitions(record / "functions", first)
    return Lifting(
        first - 1,
        functions,
        *_read_statements(record, first + len(functions)),
        _read_definitions(record / "new_letters", first),
        record.bools("poles", (len(functions),)),
    )


def _read_definitions(record: Record, first: int) -> Definitions:
    """The definitions of the letters from `first` on."""
    absolute = record.bools("absolute", (None,))
    count = len(absolute)
    exponents = record.ints("exponents", (2 * count,), low=-(1 << 30), below=1 << 30).reshape(count, 2)
    record.require((exponents[:, 1] > 0).all(), "exponents", "has a denominator that is not positive")
    parts = {name: read_terms(record / name, count, first + count) for name in ("arguments", "divisors")}
    for name, terms in parts.items():
        earlier = (terms.monomials < first + terms.owners[:, None]).all()
        record.require(earlier and not np.iscomplexobj(terms.values), name, "is not real in earlier letters")
    return Definitions(parts["arguments"], parts["divisors"], exponents, absolute)


def _read_alphabet(record: Record) -> Alphabet:
    kinds = record.ints("variable_kinds", (None,), below=len(Kind))
    paired = all(
        np.array_equal(np.append(False, kinds == k), np.append(kinds == k + 1, False)) for k in PAIRED
    )
    record.require(paired, "variable_kinds", "has a variable without its conjugate or adjoint")
    paulis = np.flatnonzero(kinds == Kind.PAULI)
    in_threes = len(paulis) % 3 == 0 and (paulis[2::3] == paulis[::3] + 2).all()
    record.require(in_threes, "variable_kinds", "has a spin without its three Pauli operators")
    try:
        commuting = [tuple(tuple(map(int, group)) for group in groups) for groups in record.json("commuting")]
    except (ValueError, TypeError, OverflowError):
        raise record.fault("commuting", "does not hold groups of letters") from None
    in_range = all(0 < letter <= len(kinds) for groups in commuting for group in groups for letter in group)
    record.require(in_range, "commuting", "is out of range")
    return Alphabet.of(record.strings("variable_names", len(kinds)), kinds, commuting)
