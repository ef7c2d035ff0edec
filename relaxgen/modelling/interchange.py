"""Polynomials from and to other libraries: SymPy, OpenFermion and Qiskit."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Exact, to_exact
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.errors import InputError
from relaxgen.modelling import sympy_bridge
from relaxgen.modelling.calls import Calls
from relaxgen.modelling.names import indexed_names, spin_names
from relaxgen.modelling.symbols import KindName, adjoint, collected, spin_symbols, symbol_of

_MODES = {"FermionOperator": ("c", Kind.FERMION), "BosonOperator": ("b", Kind.BOSON)}
"""By OpenFermion's class, the default name and the kind."""


class Interchange:
    """The methods of `Polynomial` that convert from and to other libraries."""

    __slots__ = ()

    if TYPE_CHECKING:  # `Polynomial` defines these.

        @classmethod
        def _made_by(cls, make: Callable[[Calls], Expansion]) -> Self: ...
        def _expansion(self) -> Expansion: ...

    @classmethod
    def from_sympy(cls, expression: Any, kinds: Mapping[str, KindName] | None = None) -> Self:
        """Convert a SymPy expression. This needs the extra ``sympy``.

        Parameters
        ----------
        expression : sympy.Expr or sympy.Poly
            With no functions but those of the class. Irrational constants are rounded to floats.
        kinds : mapping from str to str, optional
            Kinds of variable by name, as in `variables`. Any other symbol is an integer if SymPy knows it
            as one, complex if it stands under ``conjugate``, ``re``, ``im`` or ``adjoint``, and otherwise
            real. If it does not commute, it is "nonhermitian" under those and otherwise an "operator".

        Returns
        -------
        Polynomial

        Examples
        --------
        >>> import relaxgen as rg
        >>> import sympy
        >>> rg.Polynomial.from_sympy(sympy.sympify("(a + b)**2"), kinds={"b": "binary"})
        a^2 + 2*a*b + b^2
        """
        return cls._made_by(lambda calls: sympy_bridge.from_sympy(expression, kinds or {}, calls))

    @classmethod
    def from_openfermion(cls, operator: Any, name: str | None = None) -> Self:
        """Convert a sum of operators from OpenFermion, which relaxgen itself never imports.

        Parameters
        ----------
        operator : QubitOperator, FermionOperator or BosonOperator
            With numbers as coefficients. An ``InteractionOperator`` must first go through
            ``openfermion.get_fermion_operator``.
        name : str, optional
            The name of the modes, by default "c" for fermions and "b" for bosons. For qubits, the
            three names that `paulis` takes.

        Returns
        -------
        Polynomial
            Mode k is ``variables(name, n, kind)[k]``, and qubit k is site k of ``paulis(n)``.

        Examples
        --------
        >>> import relaxgen as rg
        >>> from openfermion import FermionOperator  # doctest: +SKIP
        >>> rg.Polynomial.from_openfermion(FermionOperator("0^ 1", 0.5))  # doctest: +SKIP
        0.5*conj(c1)*c2
        """
        # Its terms map products of (index, action) to coefficients. An action is an axis, or 1 to create.
        found = _class_among(operator, ("QubitOperator", *_MODES))
        count = 1 + max((index for factors in operator.terms for index, _ in factors), default=0)
        symbols: list[dict[Any, str]]
        if found in _MODES:
            default, kind = _MODES[found]
            modes = [symbol_of(each, kind) for each in indexed_names(name or default, count)[0]]
            symbols = [{0: mode, 1: adjoint(mode)} for mode in modes]
        else:
            symbols = _spins(name or "X Y Z", count)
        return cls._from_words(
            (tuple(symbols[index][action] for index, action in factors), value)
            for factors, value in operator.terms.items()
        )

    @classmethod
    def from_qiskit(cls, operator: Any, names: str = "X Y Z") -> Self:
        """Convert a sum of Pauli strings from Qiskit, which relaxgen itself never imports.

        Parameters
        ----------
        operator : qiskit.quantum_info.SparsePauliOp
            With numbers as coefficients.
        names : str, default "X Y Z"
            As in `paulis`.

        Returns
        -------
        Polynomial
            Qubit k is site k of ``paulis(n)``. Qiskit writes qubit 0 last in a label.

        Examples
        --------
        >>> import relaxgen as rg
        >>> from qiskit.quantum_info import SparsePauliOp  # doctest: +SKIP
        >>> rg.Polynomial.from_qiskit(SparsePauliOp(["ZIX"], [2]))  # doctest: +SKIP
        2*X1*Z3
        """
        _class_among(operator, ("SparsePauliOp",))
        spins = _spins(names, operator.num_qubits)
        return cls._from_words(
            (tuple(spin[axis] for spin, axis in zip(spins, label[::-1], strict=True) if axis != "I"), value)
            for label, value in operator.to_list()
        )

    def to_sympy(self) -> Any:
        """Convert to a SymPy expression. This needs the extra ``sympy``.

        Returns
        -------
        sympy.Expr
            With rational coefficients. Symbols are plain, but have ``integer=True`` for integers and
            ``commutative=False`` for operators.

        Examples
        --------
        >>> import relaxgen as rg
        >>> (rg.variables("x") ** 2 - 0.25).to_sympy().factor()
        (2*x - 1)*(2*x + 1)/4
        """
        return sympy_bridge.to_sympy(self._expansion())

    @classmethod
    def _from_words(cls, terms: Iterable[tuple[Word, Any]]) -> Self:
        return cls._made_by(lambda _: collected((word, _coefficient(value)) for word, value in terms))


def _class_among(operator: Any, names: tuple[str, ...]) -> str:
    """The one of these names that the operator's class, or a base of it, has."""
    for base in type(operator).__mro__:
        if base.__name__ in names:
            return base.__name__
    raise InputError(f"expected a {' or '.join(names)}, not {type(operator).__name__}")


def _spins(names: str, count: int) -> list[dict[Any, str]]:
    """For each site, the symbol of each axis."""
    return [dict(zip("XYZ", spin_symbols(site), strict=True)) for site in spin_names(names, count)[0]]


def _coefficient(value: Any) -> Exact:
    try:
        return to_exact(complex(value))
    except (TypeError, RuntimeError):
        raise InputError(f"the coefficient {value} is not a number; give its parameters values") from None
