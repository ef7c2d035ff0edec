"""Polynomials from lists of supports and coefficients."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from relaxgen.algebra.exact import to_exact
from relaxgen.algebra.numbers import Numbers
from relaxgen.errors import InputError
from relaxgen.modelling.convert import Packed
from relaxgen.modelling.operands import refuse_masked
from relaxgen.support.arrays import sorted_distinct
from relaxgen.support.limits import check_limit

_EXACT_INTEGERS = 1e15  # below 2⁵³, so converting a smaller integer to a float has not rounded it


def pack_terms(symbol_at: Callable[[int], str], count: int, supports: Any, coefficients: Any) -> Packed:
    """Terms whose supports list indices into `count` variables, once for each factor."""
    refuse_masked(supports, coefficients)
    if isinstance(supports, np.ndarray) and supports.ndim == 2:
        lengths, indices = np.full(len(supports), supports.shape[1]), supports.ravel()
    else:
        try:
            supports = list(supports)
            lengths = np.fromiter(map(len, supports), np.int64, len(supports))
            indices = np.array(list(chain.from_iterable(supports)))
        except (TypeError, ValueError):
            raise InputError(
                "each support must be a list of indices, such as [0, 0, 2] for x1^2*x3"
            ) from None
    if len(indices) and (indices.dtype.kind not in "iu" or indices.ndim != 1):
        raise InputError("supports must hold integers: the index of each factor's variable")
    used = sorted_distinct(indices.astype(np.int64))
    if len(used) and not 0 <= used[0] <= used[-1] < count:
        outside = used[0] if used[0] < 0 else used[-1]
        raise InputError(f"a support has the index {outside}, but the {count} variables count from 0")
    numbers = _numbers(coefficients if isinstance(coefficients, np.ndarray) else list(coefficients))
    if len(numbers) != len(lengths):
        raise InputError(f"there are {len(lengths)} supports but {len(numbers)} coefficients")
    width = int(lengths.max(initial=1))
    check_limit("exponent", width, "a term has degree {}")
    rows = np.zeros((len(lengths), width), np.int32)
    rows[np.arange(width) >= width - lengths[:, None]] = 1 + np.searchsorted(used, indices)
    return Packed(["", *map(symbol_at, used.tolist())], rows, numbers)


def _numbers(coefficients: Sequence[Any] | np.ndarray[Any, Any]) -> Numbers:
    values = np.array(coefficients)
    if values.ndim != 1:
        raise InputError("the coefficients must be a flat list of numbers")
    if values.dtype.kind in "biufc":
        values = values.astype(complex if values.dtype.kind == "c" else float)
        if (np.abs(values) < _EXACT_INTEGERS).all():
            return Numbers.decimal(values)
    try:
        return Numbers.of([to_exact(value) for value in coefficients])
    except TypeError as error:
        raise InputError(f"the coefficients must be numbers, and {error}") from None
