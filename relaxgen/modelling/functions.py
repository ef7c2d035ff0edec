"""The functions that a `Problem` takes beside quotients, powers and `abs`."""

from typing import Any, overload

import numpy as np

from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.operands import Array, Scalar
from relaxgen.modelling.polynomial import Polynomial, as_polynomial


@overload
def sqrt(argument: Polynomial | Scalar) -> Polynomial: ...
@overload
def sqrt(argument: Array) -> PolynomialArray: ...
def sqrt(argument: Any) -> Any:
    """The square root, defined from 0 up. ``numpy.sqrt`` does the same.

    Parameters
    ----------
    argument : Polynomial, number or array_like
        In real variables. An array is taken element by element.

    Returns
    -------
    Polynomial or PolynomialArray

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> rg.sqrt(1 - x**2)
    sqrt(-x^2 + 1)
    """
    return _elementwise("sqrt", argument)


@overload
def exp(argument: Polynomial | Scalar) -> Polynomial: ...
@overload
def exp(argument: Array) -> PolynomialArray: ...
def exp(argument: Any) -> Any:
    """The exponential function. ``numpy.exp`` does the same.

    Parameters
    ----------
    argument : Polynomial, number or array_like
        In real variables. An array is taken element by element.

    Returns
    -------
    Polynomial or PolynomialArray

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> rg.exp(2 * x).diff(x)
    2*exp(2*x)
    """
    return _elementwise("exp", argument)


@overload
def log(argument: Polynomial | Scalar) -> Polynomial: ...
@overload
def log(argument: Array) -> PolynomialArray: ...
def log(argument: Any) -> Any:
    """The natural logarithm, defined above 0. ``numpy.log`` does the same.

    Parameters
    ----------
    argument : Polynomial, number or array_like
        In real variables. An array is taken element by element.

    Returns
    -------
    Polynomial or PolynomialArray

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> x * rg.log(x)
    x*log(x)
    """
    return _elementwise("log", argument)


@overload
def sin(argument: Polynomial | Scalar) -> Polynomial: ...
@overload
def sin(argument: Array) -> PolynomialArray: ...
def sin(argument: Any) -> Any:
    """The sine of an angle in radians. ``numpy.sin`` does the same.

    Parameters
    ----------
    argument : Polynomial, number or array_like
        In real variables. An array is taken element by element.

    Returns
    -------
    Polynomial or PolynomialArray

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> rg.sin(x).diff(x)
    cos(x)
    """
    return _elementwise("sin", argument)


@overload
def cos(argument: Polynomial | Scalar) -> Polynomial: ...
@overload
def cos(argument: Array) -> PolynomialArray: ...
def cos(argument: Any) -> Any:
    """The cosine of an angle in radians. ``numpy.cos`` does the same.

    Parameters
    ----------
    argument : Polynomial, number or array_like
        In real variables. An array is taken element by element.

    Returns
    -------
    Polynomial or PolynomialArray

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> rg.cos(x)({"x": 0})
    1.0
    """
    return _elementwise("cos", argument)


def _elementwise(name: str, argument: Any) -> Any:
    if not np.ndim(argument):
        return as_polynomial(argument)._applied(name)
    return np.frompyfunc(lambda each: as_polynomial(each)._applied(name), 1, 1)(PolynomialArray(argument))
