"""Declaring variables, and the constraints that no comparison can write."""

from collections.abc import Sequence
from numbers import Number
from typing import Any, overload

from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraint, average_latex
from relaxgen.modelling.names import indexed_names
from relaxgen.modelling.operands import Array, Scalar, Shape
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, variables_of
from relaxgen.modelling.symbols import KindName, kind_named, symbol_of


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
        It can be compared, added to numbers and other expectations, and scaled.

    Examples
    --------
    >>> import relaxgen as rg
    >>> A = rg.variables("A", 2, "involution")
    >>> rg.expect(A[0]) + rg.expect(A[1]) == 0.5
    expect(A1 + A2 - 0.5) == 0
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
        It can be compared, added to numbers and other traces, and scaled.

    Examples
    --------
    >>> import relaxgen as rg
    >>> P, Q = rg.variables("P", 2, "projector")
    >>> rg.Problem(maximize=rg.trace(P * Q * P), subject_to=rg.trace(P) <= 0.5).objective
    trace(P1*P2*P1)
    """
    return Average(as_polynomial(polynomial), trace=True)


class Average:
    """`expect(p)` or `trace(p)`. These add to each other and to numbers, and scale by numbers."""

    __array_ufunc__ = None

    def __init__(self, polynomial: Polynomial, trace: bool) -> None:
        self.polynomial = polynomial
        self.trace = trace

    def __add__(self, other: Any) -> "Average":
        if isinstance(other, Average) and other.trace == self.trace:
            return Average(self.polynomial + other.polynomial, self.trace)
        return Average(self.polynomial + self._constant(other), self.trace)

    def __mul__(self, other: Any) -> "Average":
        return Average(self.polynomial * self._constant(other), self.trace)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Average":
        return Average(self.polynomial / self._constant(other), self.trace)

    def __neg__(self) -> "Average":
        return self * -1

    def __sub__(self, other: Any) -> "Average":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Average":
        return (-self).__add__(other)

    def __ge__(self, other: Any) -> Constraint:
        return Constraint([(self - other).polynomial], Relation.EXPECT_NONNEGATIVE, self.trace)

    def __le__(self, other: Any) -> Constraint:
        return Constraint([(-self + other).polynomial], Relation.EXPECT_NONNEGATIVE, self.trace, at_most=True)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return Constraint([(self - other).polynomial], Relation.EXPECT_ZERO, self.trace)

    def _constant(self, other: Any) -> Any:
        if isinstance(other, Number) or (isinstance(other, Polynomial) and not other.degree):
            return other
        raise InputError(f"{self} combines only with numbers, or adds to its like; not with {other!r:.80}")

    def __repr__(self) -> str:
        return f"{'trace' if self.trace else 'expect'}({self.polynomial})"

    def _latex(self) -> str:
        return average_latex(self.polynomial._latex(), self.trace)

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"


Objective = Polynomial | Average | Scalar | Array
"""An array must hold just one polynomial. It is here because NumPy's types call `c @ x` an array."""
