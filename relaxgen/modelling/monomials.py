"""All monomials of some degrees."""

import math
from collections.abc import Iterable
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any

from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.polynomial import flattened, symbol_in, wrap
from relaxgen.modelling.symbols import arrange, is_operator, name_of
from relaxgen.support.limits import check_limit


def monomials(variables: Any, degree: int | Iterable[int]) -> PolynomialArray:
    """List the monomials in some variables, by rising degree.

    Parameters
    ----------
    variables : Polynomial or array_like of Polynomial
        Commuting variables. Within a degree, powers of the earlier ones come first.
    degree : int or list of int
        The highest degree, or all the degrees that are wanted.

    Returns
    -------
    PolynomialArray

    Examples
    --------
    >>> import relaxgen as rg
    >>> rg.monomials(rg.variables("x", 2), 2)
    [1, x1, x2, x1^2, x1*x2, x2^2]
    >>> rg.monomials(rg.variables("t"), [1, 3])
    [t, t^3]
    """
    symbols = symbols_listed(variables)
    for symbol in filter(is_operator, symbols):
        raise InputError(f"monomials takes commuting variables, and {name_of(symbol)} is an operator")
    given: list[Any] = list(degree) if isinstance(degree, Iterable) else [degree]
    if not all(isinstance(each, Integral) and int(each) >= 0 for each in given):
        raise InputError(f"a degree must be a whole number from 0 up, or a list of them, not {degree!r}")
    check_limit("exponent", max(given, default=0), "the monomials have degree {}")
    wanted = sorted(set(given)) if isinstance(degree, Iterable) else range(degree + 1)
    count = sum(math.comb(max(0, len(symbols) + each - 1), each) for each in wanted)
    check_limit("variables", count, "there are {} monomials, and so coefficients")
    words = (word for each in wanted for word in combinations_with_replacement(symbols, each))
    return PolynomialArray([wrap({arrange(word): 1}) for word in words])


def symbols_listed(variables: Any) -> list[str]:
    """The distinct symbols of one variable, or of any nesting of lists and arrays of them."""
    return list(dict.fromkeys(map(symbol_in, flattened(variables))))
