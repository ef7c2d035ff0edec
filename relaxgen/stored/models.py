"""Models and exact polynomials as records."""

import json
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from relaxgen.algebra.alphabet import COPIES, PAIRED, Alphabet, Commuting, Kind
from relaxgen.algebra.choice import why_unsupported
from relaxgen.algebra.elementary import Operation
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
        "averaged": np.array(model.alphabet.averaged) if model.alphabet.averaged else None,
        "independent": json.dumps(model.alphabet.independent) if model.alphabet.independent else None,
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
            "powers": json.dumps([exponent.as_integer_ratio() for exponent in definitions.exponents]),
            "operations": definitions.operations,
        }

    return {
        "functions": definitions_tree(lifting.functions),
        "polynomials": terms_tree(lifting.polynomials, exact),
        "constraint_names": json.dumps(list(lifting.names)),
        "constraint_relations": lifting.relations,
        "constraint_sizes": lifting.sizes,
        "new_letters": definitions_tree(lifting.new_letters),
        "poles": lifting.poles,
        "angles": lifting.angles.ravel(),
        "arcs": lifting.arcs.ravel(),
    }


def _read_lifting(record: Record, letters: int) -> Lifting:
    first = letters - len(_read_operations(record / "new_letters"))
    record.require(first > 1, "new_letters", "leaves no stated variable")
    functions, new = (_read_definitions(record / name, first) for name in ("functions", "new_letters"))
    in_one_letter = (sum(map(len, each.argument)) == 1 for each in new.exact() if each.is_curve)
    record.require(all(in_one_letter), "new_letters", "has a curve that is not in one letter")
    statements = _read_statements(record, first + len(functions))
    lifting = Lifting(first - 1, functions, *statements, new, record.bools("poles", (len(functions),)))
    if "angles" not in record:
        return lifting
    angles = record.ints("angles", (None,), 1, letters)
    is_pair = np.arange(len(angles)) % 3 > 0
    in_threes = len(angles) % 3 == 0 and np.array_equal(angles >= first, is_pair)
    is_wave = in_threes and np.isin(new.operations[angles[is_pair] - first], (Operation.SIN, Operation.COS))
    record.require(bool(np.all(is_wave)), "angles", "does not list variables with their cosines and sines")
    arcs = record.floats("arcs", (len(angles) // 3 * 2,), finite=False)
    return replace(lifting, angles=angles.reshape(-1, 3), arcs=arcs.reshape(-1, 2))


def _read_operations(record: Record) -> Ints:
    """Format 2 has only powers and absolute values."""
    if "absolute" in record:
        return np.where(record.bools("absolute", (None,)), Operation.ABS, Operation.POWER)
    return record.ints("operations", (None,), below=len(Operation))


def _read_definitions(record: Record, first: int) -> Definitions:
    """The definitions of the letters from `first` on."""
    operations = _read_operations(record)
    count = len(operations)
    name = "exponents" if "absolute" in record else "powers"
    pairs = (
        record.json(name)
        if name == "powers"
        else record.ints(name, (2 * count,), low=-(1 << 30)).reshape(-1, 2).tolist()
    )
    try:
        exponents = [Fraction(top, bottom) for top, bottom in pairs]
    except (TypeError, ValueError, ZeroDivisionError):
        raise record.fault(name, "does not hold fractions") from None
    is_sound = len(exponents) == count and all(abs(exponent) < 1 << 30 for exponent in exponents)
    record.require(is_sound, name, "does not hold one exponent for each function")
    parts = {name: read_terms(record / name, count, first + count) for name in ("arguments", "divisors")}
    for name, terms in parts.items():
        earlier = (terms.monomials < first + terms.owners[:, None]).all()
        record.require(earlier and not np.iscomplexobj(terms.values), name, "is not real in earlier letters")
    return Definitions(parts["arguments"], parts["divisors"], exponents, operations)


def _read_alphabet(record: Record) -> Alphabet:
    kinds = record.ints("variable_kinds", (None,), below=len(Kind))
    paired = all(
        np.array_equal(np.append(False, kinds == k), np.append(kinds == k + 1, False)) for k in PAIRED
    )
    record.require(paired, "variable_kinds", "has a variable without its conjugate or adjoint")
    paulis = np.flatnonzero(kinds == Kind.PAULI)
    in_threes = len(paulis) % 3 == 0 and (paulis[2::3] == paulis[::3] + 2).all()
    record.require(in_threes, "variable_kinds", "has a spin without its three Pauli operators")
    count = int(np.isin(kinds, COPIES, invert=True).sum())
    names, commuting = record.strings("variable_names", len(kinds)), _read_groups(record, "commuting", count)
    alphabet = Alphabet.of(names[:count], kinds[:count], commuting)
    if "averaged" in record:
        averaged = record.ints("averaged", (None,), 1, count + 1).tolist()
        independent = _read_groups(record, "independent", count) if "independent" in record else []
        needed = {x for groups in independent for group in groups for x in group}
        needed.update(np.flatnonzero(alphabet.kinds >= Kind.OPERATOR).tolist())
        record.require(averaged == sorted(needed.union(averaged)), "averaged", "leaves out a letter")
        alphabet = alphabet.with_copies(averaged, independent)
    record.require(np.array_equal(alphabet.kinds[1:], kinds), "variable_kinds", "has misplaced copies")
    return alphabet


def _read_groups(record: Record, name: str, count: int) -> list[Commuting]:
    try:
        statements = [tuple(tuple(map(int, group)) for group in groups) for groups in record.json(name)]
    except (ValueError, TypeError, OverflowError):
        raise record.fault(name, "does not hold groups of letters") from None
    in_range = all(0 < letter <= count for groups in statements for group in groups for letter in group)
    record.require(in_range, name, "is out of range")
    return statements
