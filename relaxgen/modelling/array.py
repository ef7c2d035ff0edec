"""NumPy arrays of polynomials, whose comparisons give constraints."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from relaxgen.errors import InputError
from relaxgen.lifting.constants import NAMES
from relaxgen.modelling.constraints import NO_TRUTH
from relaxgen.modelling.operands import NeverMasked, refuse_masked

_COMPARISONS: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.less: operator.lt,
    np.greater: operator.gt,
}
_ARITHMETIC = {np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul}


class PolynomialArray(NeverMasked, np.ndarray[Any, Any]):
    """A NumPy array of polynomials, whose comparisons give arrays of constraints.

    `variables` returns these. Slices, broadcasting, ``@``, ``sum`` and functions such as
    ``numpy.outer`` work as for any array.

    Parameters
    ----------
    items : array_like
        Polynomials and numbers, in nested lists or an array.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x", 2)
    >>> rg.PolynomialArray([x @ x, x.sum()]) >= [1, 2]
    [x1^2 + x2^2 - 1 >= 0, x1 + x2 - 2 >= 0]
    """

    def __new__(cls, items: Any) -> "PolynomialArray":
        refuse_masked(items, *(items if isinstance(items, list | tuple) else ()))
        return np.array(items, object).view(cls)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        refuse_masked(*arguments)
        return _wrapped(super().__array_function__(function, types, arguments, options))

    def __matmul__(self, other: Any) -> Any:
        return _product(self, other)

    if TYPE_CHECKING:  # NumPy's own types say that comparisons give booleans

        def __le__(self, other: Any) -> Any: ...
        def __ge__(self, other: Any) -> Any: ...

    def __bool__(self) -> bool:
        if self.size != 1:
            raise InputError(NO_TRUTH)
        return bool(self.flat[0])

    @property  # type: ignore[misc]
    def real(self) -> Any:
        """The real or Hermitian part of each element.

        Examples
        --------
        >>> import relaxgen as rg
        >>> ((1 + 2j) * rg.variables("x", 2)).real
        [x1, x2]
        """
        return np.frompyfunc(operator.attrgetter("real"), 1, 1)(self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        """The imaginary part of each element.

        Examples
        --------
        >>> import relaxgen as rg
        >>> ((1 + 2j) * rg.variables("x", 2)).imag
        [2*x1, 2*x2]
        """
        return np.frompyfunc(operator.attrgetter("imag"), 1, 1)(self)

    def __repr__(self) -> str:
        return np.array2string(np.asarray(self), separator=", ", threshold=30)

    __str__ = __repr__


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A NumPy operation on polynomials or arrays of them."""
    refuse_masked(*inputs)
    if method == "__call__" and not options:
        if ufunc is np.matmul:
            return _product(*inputs)
        if ufunc in _ARITHMETIC and isinstance(inputs[0], np.generic) and not hasattr(inputs[1], "shape"):
            return _ARITHMETIC[ufunc](inputs[0].item(), inputs[1])
    if "out" in options:
        options = options | {"out": tuple(np.asarray(array) for array in options["out"])}
    operation = np.frompyfunc(_COMPARISONS[ufunc], 2, 1) if ufunc in _COMPARISONS else ufunc
    if ufunc.__name__ in NAMES:
        operation = np.frompyfunc(
            lambda x: x._applied(ufunc.__name__) if hasattr(x, "_applied") else ufunc(x), 1, 1
        )
    return _wrapped(getattr(operation, method)(*map(_plain, inputs), **options))


def _plain(value: Any) -> Any:
    return value if isinstance(value, int | slice) else np.asarray(value)


def _wrapped(value: Any) -> Any:
    return value.view(PolynomialArray) if isinstance(value, np.ndarray) and value.dtype == object else value


def _product(left: Any, right: Any) -> Any:
    """`left @ right`, skipping the zeros of a matrix of numbers."""
    refuse_masked(left, right)
    left, right = (side if scipy.sparse.issparse(side) else np.asarray(side) for side in (left, right))
    if left.dtype == right.dtype or not {left.ndim, right.ndim} <= {1, 2}:
        return _wrapped(np.matmul(left, right))
    if left.shape[-1] != right.shape[0]:
        raise InputError(f"@ cannot multiply arrays of shapes {left.shape} and {right.shape}")
    if right.dtype != object:
        product = _product(right.T, left.T)
        return product.T if isinstance(product, np.ndarray) else product
    matrix = scipy.sparse.csr_array(left.reshape(1, -1) if left.ndim == 1 else left)
    terms = (matrix.data * right[matrix.indices].T).T
    zero = 0 * right.flat[0] if right.size else 0
    rows = np.empty((matrix.shape[0], *right.shape[1:]), object)
    for row in range(len(rows)):
        rows[row] = terms[matrix.indptr[row] : matrix.indptr[row + 1]].sum(axis=0, initial=zero)
    return _wrapped(rows[0] if left.ndim == 1 else rows)
