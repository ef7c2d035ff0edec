"""Limits on the size of input, checked before the memory is allocated."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from relaxgen.errors import InputError, LimitError
from relaxgen.support.advice import Advice
from relaxgen.support.deadline import check_time

DEFAULTS = {
    "file_bytes": 1e9,  # of one problem file, unpacked
    "nesting": 100,  # brackets inside brackets
    "exponent": 200,  # also the degree of a term
    "digits": 4000,  # of one exact number
    "variables": 1e7,
    "terms": 3e7,  # after expansion
    "basis": 5e7,  # rows of all moment and localizing matrices
    "entries": 2e8,  # terms in all blocks and equality rows of the SDP
    "pairs": 2e10,  # products of monomials tested for term sparsity
}

_in_force: ContextVar[dict[str, float]] = ContextVar("limits")


def limits_in_force() -> dict[str, float]:
    """The value of each limit, by name."""
    return _in_force.get(DEFAULTS)


def limit(name: str) -> float:
    """The value in force."""
    return limits_in_force()[name]


@contextmanager
def override_limits(**values: float) -> Iterator[None]:
    """Change limits on the size of input inside a ``with`` block.

    The limits turn a problem that would exhaust the memory into a `LimitError`.

    Parameters
    ----------
    **values : float
        Positive values for any of these limits:

        - ``file_bytes``: the size of one problem file, unpacked
        - ``nesting``: the depth of brackets
        - ``exponent``: an exponent, or the degree of a term
        - ``digits``: the length of one exact number
        - ``variables``: the number of variables
        - ``terms``: the number of terms after expansion
        - ``basis``: the rows of all moment and localizing matrices
        - ``entries``: the terms in all blocks and equality rows of the SDP
        - ``pairs``: the products of monomials tested for term sparsity

    Returns
    -------
    context manager
        It restores the earlier limits on exit.

    Examples
    --------
    >>> import relaxgen as rg
    >>> with rg.override_limits(exponent=500):
    ...     p = rg.variables("x") ** 300
    >>> p.degree
    300
    """
    for name, value in values.items():
        if name not in DEFAULTS:
            raise InputError(f"there is no limit '{name}'; the limits are {', '.join(DEFAULTS)}")
        if not value > 0:
            raise InputError(f"the limit '{name}' must be positive, not {value}")
    token = _in_force.set(limits_in_force() | values)
    try:
        yield
    finally:
        _in_force.reset(token)


def check_limit(name: str, size: float, what: str, advice: str | Advice = "") -> None:
    """Refuse a size past a limit. `what` holds `{}` for the size, as in "the power has {} terms"."""
    check_time()
    if size > limit(name):
        advice = f"{advice}, or raise" if str(advice) else "raise"
        raise LimitError(
            f"{what.replace('{}', _count(size))}, past the limit of {_count(limit(name))}; "
            f"{advice} it with --limit {name}=N",
            limit=name,
        )


def _count(size: float) -> str:
    if size < 1e12:
        return f"{int(size):,}"
    return "over 1e300" if size > 1e300 else f"about 1e{round(math.log10(size))}"
