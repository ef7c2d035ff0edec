"""The plain values that combine with polynomials."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from relaxgen.errors import InputError

Scalar = int | float | complex | Fraction | Decimal | np.number[Any]
Array = np.ndarray[Any, Any]
Shape = int | np.integer[Any] | Sequence[int]

_MASKED = (
    "a masked array cannot enter a problem, since it does not say what its masked entries mean; "
    "give them a value with .filled(0), or leave them out"
)


def refuse_masked(*values: Any) -> None:
    """NumPy would drop the mask in some operations, and the masked entries in others."""
    if any(isinstance(value, np.ma.MaskedArray) for value in values):
        raise InputError(_MASKED)


class NeverMasked:
    """Refuses a masked array on its left, whose operators do not defer, but ask each operand for its mask."""

    __slots__ = ()

    @property
    def _mask(self) -> NoReturn:
        raise InputError(_MASKED)
