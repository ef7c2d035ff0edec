"""Pauli operators, and the constraint that fixes a sector of the state."""

from typing import Any, NoReturn, overload

from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraint
from relaxgen.modelling.names import spin_names
from relaxgen.modelling.operands import Array, Scalar, Shape
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, variables_of
from relaxgen.modelling.symbols import spin_symbols


@overload
def paulis(count: None = None, names: str = "X Y Z") -> tuple[Polynomial, Polynomial, Polynomial]: ...
@overload
def paulis(
    count: Shape, names: str = "X Y Z"
) -> tuple[PolynomialArray, PolynomialArray, PolynomialArray]: ...
def paulis(count: Shape | None = None, names: str = "X Y Z") -> Any:
    """Declare the Pauli operators of one spin, or of an array of spins.

    On each site X² = Y² = Z² = 1 and XY = iZ, and operators on different sites commute. These
    identities are applied as products are formed.

    Parameters
    ----------
    count : int or tuple of int, optional
        The number of sites, or the shape of a lattice.
    names : str, default "X Y Z"
        The names of the three axes, to which `variables` would add the same indices.

    Returns
    -------
    X, Y, Z : Polynomial or PolynomialArray
        One operator each without `count`, and otherwise arrays of that shape.

    Examples
    --------
    >>> import relaxgen as rg
    >>> X, Y, Z = rg.paulis(2)
    >>> bond = X[0] * X[1] + Y[0] * Y[1] + Z[0] * Z[1]
    >>> round(rg.solve(rg.Problem(maximize=bond), order=2).bound, 4)
    1.0
    """
    sites, shape = spin_names(names, count)
    symbols = [spin_symbols(site) for site in sites]
    return tuple(variables_of([site[axis] for site in symbols]).reshape(shape)[()] for axis in range(3))


def state(polynomial: Polynomial | Scalar | Array) -> "Action":
    """An operator as it acts on the state ψ, so that ``state(p) == c`` says pψ = cψ.

    This fixes a sector, such as a number of particles. ``p == c`` would say that the operator is that
    constant, which few operators can be, and ``expect(p) == c`` would allow a mixture of sectors.

    Parameters
    ----------
    polynomial : Polynomial or number
        The operator, which need not be Hermitian.

    Returns
    -------
    Action
        It can be compared by ``==`` with a number, or with another of its kind.

    Examples
    --------
    >>> import relaxgen as rg
    >>> c = rg.variables("c", 3, "fermion")
    >>> energy = c.conj() @ ([1, 2, 4] * c)
    >>> problem = rg.Problem(minimize=energy, subject_to=rg.state(c.conj() @ c) == 2)
    >>> round(rg.solve(problem).bound, 4)
    3.0
    """
    return Action(as_polynomial(polynomial))


class Action:
    """`state(p)`, the vector pψ."""

    __array_ufunc__ = None

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        side = other.polynomial if isinstance(other, Action) else as_polynomial(other)
        if side.degree and not isinstance(other, Action):
            raise InputError(f"{self} equals only a number or another state(...), not {other!r:.80}")
        return Constraint([self.polynomial - side], Relation.STATE_ZERO)

    def __le__(self, other: object) -> NoReturn:
        raise InputError("state(...) takes only ==; bound an average with expect(...)")

    __ge__ = __lt__ = __gt__ = __le__

    def __repr__(self) -> str:
        return f"state({self.polynomial})"
