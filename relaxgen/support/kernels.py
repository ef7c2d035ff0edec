"""Sequential loops, written once and run either as plain Python or through Numba.

Loading Numba takes longer than compiling a small problem, so kernels are interpreted until the
time spent and about to be spent on them would have paid for the load. A kernel takes arrays and
scalars, and must give the same result both ways: wrap an array element in `int()` before any
arithmetic that could overflow its type. Each new combination of argument types compiles again.
"""

import functools
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

import numpy as np

from relaxgen.support.deadline import check_time

_P = ParamSpec("_P")
_R = TypeVar("_R")
_F = TypeVar("_F", bound=Callable[..., Any])

_LOAD_SECONDS = 0.3
_unregistered: list[Callable[..., Any]] = []
_interpreted_seconds = 0.0


def subroutine(function: _F) -> _F:
    """Mark a function that kernels of the same file call."""
    _unregistered.append(function)
    return function


def kernel(microseconds: float = 1) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Mark a loop whose interpreted cost is about this much per element of its array arguments."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @functools.wraps(function)
        def run(*args: _P.args, **keywords: _P.kwargs) -> _R:
            global _interpreted_seconds
            check_time()
            elements = sum(arg.size for arg in args if isinstance(arg, np.ndarray))
            if _interpreted_seconds + 1e-6 * microseconds * elements >= _LOAD_SECONDS:
                use_numba()
                result: _R = _compiled(function)(*args, **keywords)
                return result
            start = time.perf_counter()
            result = function(*args, **keywords)
            _interpreted_seconds += time.perf_counter() - start
            return result

        return run

    return decorate


def use_numba() -> None:
    """Run every kernel compiled from now on."""
    global _interpreted_seconds
    _interpreted_seconds = _LOAD_SECONDS


@functools.cache
def load_numba() -> Any:
    """Import Numba, so that a damaged, full or read-only cache costs only the time to compile again.

    Numba raises an error for each of those, also in QICS's functions, and has no setting against it. So
    whoever uses Numba gets it from here, or calls this before importing a package that uses it.
    """
    import numba
    import numba.extending
    from numba.core.caching import Cache
    from numba.core.dispatcher import Dispatcher

    def forgive(owner: type, name: str, recover: Callable[[Any], object] = id) -> None:
        method = getattr(owner, name)

        def forgiving(self: Any, *arguments: Any) -> Any:
            try:
                return method(self, *arguments)
            except Exception:
                with suppress(OSError):
                    recover(self)
                return None

        setattr(owner, name, forgiving)

    forgive(Dispatcher, "enable_caching")
    forgive(Cache, "load_overload", Cache.flush)
    forgive(Cache, "save_overload")
    return numba


@functools.cache
def _compiled(function: Callable[..., Any]) -> Any:
    numba = load_numba()
    while _unregistered:
        numba.extending.register_jitable(_unregistered.pop())
    return numba.njit(function, cache=True, nogil=True)
