"""Declaring variables, and the constraints that no comparison can write."""

from collections.abc import Sequence
from numbers import Number
from typing import Any, overload

import numpy as np

from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraint, average_latex
from relaxgen.modelling.names import indexed_names
from relaxgen.modelling.operands import Array, Scalar, Shape
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, variables_of, wrap
from relaxgen.modelling.symbols import KindName, averaged, kind_named, symbol_of


@overload
def variables(name: str, count: None = None, kind: KindName = "real") -> Polynomial: ...
@overload
def variables(name: str, count: Shape, kind: KindName = "real") -> PolynomialArray: ...
def variables(name: str, count: Shape | None = None, kind: KindName = "real") -> Any:
    """Declare one variable, or an array of them.

    Two variables of the same name and kind are the same variable.

    Parameters
    ----------
    name : str
        One word, without spaces or commas.
    count : int or tuple of int, optional
        The length of a vector x1, x2, …, or the shape of an array x1_1, x1_2, ….
    kind : str, default "real"
        For numbers: "real", "complex", "binary" (0 or 1), "spin" (−1 or 1), or "integer", whose
        range comes from the constraints. For operators, which do not commute: "operator" (Hermitian),
        "involution" (X² = 1), "projector" (X² = X), "unitary" or "nonhermitian". For the annihilation
        operators of modes: "fermion" or "boson". An adjoint is ``c.conj()``. See also `paulis`.

    Returns
    -------
    Polynomial or PolynomialArray
        One variable without `count`, and otherwise an array of that shape.

    Examples
    --------
    >>> import relaxgen as rg
    >>> rg.variables("t")
    t
    >>> rg.variables("x", 3)
    [x1, x2, x3]
    >>> A, B = rg.variables("A", kind="operator"), rg.variables("B", kind="operator")
    >>> A * B - B * A
    A*B - B*A
    >>> c = rg.variables("c", 2, "fermion")
    >>> c.conj() @ c
    conj(c1)*c1 + conj(c2)*c2
    """
    return declare(name, count, kind_named(kind))


def declare(name: str, count: Any, kind: int) -> Any:
    names, shape = indexed_names(name, count)
    return variables_of([symbol_of(each, kind) for each in names]).reshape(shape)[()]


def psd(matrix: Array | Sequence[Array | Sequence[Polynomial | Scalar]]) -> Constraint:
    """Constrain a matrix of polynomials to be positive semidefinite.

    Parameters
    ----------
    matrix : array_like
        A symmetric or Hermitian matrix of polynomials and numbers.

    Returns
    -------
    Constraint
        For a `Problem` or an `SOSProgram`.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> problem = rg.Problem(maximize=x, subject_to=rg.psd([[1, x], [x, 4]]))
    >>> round(rg.solve(problem).bound, 4)
    2.0
    """
    entries = PolynomialArray(matrix)
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
        raise InputError(f"psd needs a square matrix with rows of one length, not the shape {entries.shape}")
    return Constraint([as_polynomial(entry) for entry in entries.flat], Relation.NONNEGATIVE)


def expect(polynomial: Polynomial | Scalar | Array) -> "Average":
    """The expectation of a polynomial, for constraints that hold only on average.

    For operators, ``A == 0.5`` makes A a multiple of the identity, while ``expect(A) == 0.5`` fixes
    only ⟨ψ|A|ψ⟩. For commuting variables, the average is over a probability measure on the feasible set.

    Parameters
    ----------
    polynomial : Polynomial or number
        What is averaged.

    Returns
    -------
    Average
        It can be compared, and combined with numbers, expectations and polynomials by ``+ - * **``.

    Examples
    --------
    >>> import relaxgen as rg
    >>> A = rg.variables("A", 2, "involution")
    >>> rg.expect(A[0]) + rg.expect(A[1]) == 0.5
    expect(A1 + A2 - 0.5) == 0
    >>> rg.expect(A[0] * A[1]) - rg.expect(A[0]) * rg.expect(A[1])
    -expect(A1)*expect(A2) + expect(A1*A2)
    """
    return Average(as_polynomial(polynomial), trace=False)


def trace(polynomial: Polynomial | Scalar | Array) -> "Average":
    """The normalised trace of a polynomial in operators, so that the identity has trace 1.

    As an objective it makes a trace problem, and only there can it stand in a constraint.

    Parameters
    ----------
    polynomial : Polynomial or number
        What the trace is taken of.

    Returns
    -------
    Average
        It can be compared, and combined with numbers, traces and polynomials by ``+ - * **``.

    Examples
    --------
    >>> import relaxgen as rg
    >>> P, Q = rg.variables("P", 2, "projector")
    >>> rg.Problem(maximize=rg.trace(P * Q * P), subject_to=rg.trace(P) <= 0.5).objective
    trace(P1*P2*P1)
    """
    return Average(as_polynomial(polynomial), trace=True)


class Average:
    """`expect(p)` or `trace(p)`. A linear combination of these is one too.

    Any other polynomial in them is a `Polynomial`, in which each average is a commuting factor.
    """

    __array_ufunc__ = None

    def __init__(self, polynomial: Polynomial, trace: bool) -> None:
        self.polynomial = polynomial
        self.trace = trace

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Average) and other.trace == self.trace:
            return Average(self.polynomial + other.polynomial, self.trace)
        if _is_constant(other):
            return Average(self.polynomial + other, self.trace)
        return self._as_polynomial() + _operand(other)

    def __mul__(self, other: Any) -> Any:
        if _is_constant(other):
            return Average(self.polynomial * other, self.trace)
        return self._as_polynomial() * _operand(other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Average":
        if not _is_constant(other):
            raise InputError(f"{self} can be divided only by a number; multiply the constraint through")
        return Average(self.polynomial / other, self.trace)

    def __pow__(self, exponent: int) -> Polynomial:
        return self._as_polynomial() ** exponent

    def __neg__(self) -> "Average":
        return Average(-self.polynomial, self.trace)

    def __sub__(self, other: Any) -> Any:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __ge__(self, other: Any) -> Constraint:
        return _compared(self - other, Relation.NONNEGATIVE, Relation.EXPECT_NONNEGATIVE)

    def __le__(self, other: Any) -> Constraint:
        return _compared(-self + other, Relation.NONNEGATIVE, Relation.EXPECT_NONNEGATIVE, at_most=True)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return _compared(self - other, Relation.ZERO, Relation.EXPECT_ZERO)

    def conj(self) -> "Average":
        """The complex conjugate, which is the average of the adjoint. Also spelled `conjugate`."""
        return Average(self.polynomial.conj(), self.trace)

    conjugate = conj

    @property
    def real(self) -> "Average":
        """The real part."""
        return Average(self.polynomial.real, self.trace)

    @property
    def imag(self) -> "Average":
        """The imaginary part."""
        return Average(self.polynomial.imag, self.trace)

    def _as_polynomial(self) -> Polynomial:
        return wrap(averaged(self.polynomial._expansion(), self.trace))

    def __repr__(self) -> str:
        return f"{'trace' if self.trace else 'expect'}({self.polynomial})"

    def _latex(self) -> str:
        return average_latex(self.polynomial._latex(), self.trace)

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"


def _is_constant(value: Any) -> bool:
    return isinstance(value, Number) or (isinstance(value, Polynomial) and not value.degree)


def _operand(value: Any) -> Any:
    return PolynomialArray(value) if isinstance(value, np.ndarray) else as_polynomial(value)


def _compared(side: Any, pointwise: Relation, on_average: Relation, at_most: bool = False) -> Constraint:
    if isinstance(side, Average):
        return Constraint([side.polynomial], on_average, side.trace, at_most)
    return Constraint([as_polynomial(side)], pointwise, at_most=at_most)


Objective = Polynomial | Average | Scalar | Array
"""An array must hold just one polynomial. It is here because NumPy's types call `c @ x` an array."""
