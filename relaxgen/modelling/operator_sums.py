"""Expansions from the operator sums of OpenFermion and Qiskit, read without importing either."""

from collections.abc import Iterable
from typing import Any

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import to_exact
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.errors import InputError
from relaxgen.modelling.names import indexed_names, spin_names
from relaxgen.modelling.symbols import adjoint, collected, spin_symbols, symbol_of

_MODES = {"FermionOperator": ("c", Kind.FERMION), "BosonOperator": ("b", Kind.BOSON)}
"""By OpenFermion's class, the default name and the kind."""


def from_openfermion(operator: Any, name: str | None) -> Expansion:
    """Its `terms` map products of (index, action) to coefficients. An action is an axis, or 1 to create."""
    found = _class_among(operator, ("QubitOperator", *_MODES))
    count = 1 + max((index for factors in operator.terms for index, _ in factors), default=0)
    symbols: list[dict[Any, str]]
    if found in _MODES:
        default, kind = _MODES[found]
        modes = [symbol_of(each, kind) for each in indexed_names(name or default, count)[0]]
        symbols = [{0: mode, 1: adjoint(mode)} for mode in modes]
    else:
        symbols = _spins(name or "X Y Z", count)
    return _sum(
        (tuple(symbols[index][action] for index, action in factors), value)
        for factors, value in operator.terms.items()
    )


def from_qiskit(operator: Any, names: str) -> Expansion:
    """A label has a character for each qubit, with qubit 0 last."""
    _class_among(operator, ("SparsePauliOp",))
    spins = _spins(names, operator.num_qubits)
    return _sum(
        (tuple(spin[axis] for spin, axis in zip(spins, label[::-1], strict=True) if axis != "I"), value)
        for label, value in operator.to_list()
    )


def _class_among(operator: Any, names: tuple[str, ...]) -> str:
    """The one of these names that the operator's class, or a base of it, has."""
    for base in type(operator).__mro__:
        if base.__name__ in names:
            return base.__name__
    raise InputError(f"expected a {' or '.join(names)}, not {type(operator).__name__}")


def _spins(names: str, count: int) -> list[dict[Any, str]]:
    """For each site, the symbol of each axis."""
    return [dict(zip("XYZ", spin_symbols(site), strict=True)) for site in spin_names(names, count)[0]]


def _sum(terms: Iterable[tuple[Word, Any]]) -> Expansion:
    exact = []
    for word, value in terms:
        try:
            exact.append((word, to_exact(complex(value))))
        except (TypeError, RuntimeError):
            raise InputError(f"the coefficient {value} is not a number; give its parameters values") from None
    return collected(exact)
