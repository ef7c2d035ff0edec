"""The threads of one solve."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
_R = TypeVar("_R")

_THREAD_OPERATIONS = 1e7
"""The least work that is worth waking a thread for, about a quarter of a millisecond."""


@dataclass(frozen=True, eq=False)
class Team:
    """Threads that run compiled kernels side by side. The caller's own is one of them."""

    size: int
    _pool: ThreadPoolExecutor
    _blas: Any

    def threads_for(self, operations: float) -> int:
        """How many should share work that takes as long as so many operations of BLAS."""
        return max(1, min(self.size, int(operations / _THREAD_OPERATIONS)))

    def each(self, work: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
        """Do the work for all items at once."""
        others = [self._pool.submit(work, item) for item in items[1:]]
        return [*map(work, items[:1]), *(other.result() for other in others)]

    def in_blas(self) -> AbstractContextManager[Any]:
        """Let BLAS use the cores, for work that is one large call after another."""
        limits: AbstractContextManager[Any] = self._blas.limit(limits=self.size)
        return limits


@contextmanager
def team(threads: int) -> Iterator[Team]:
    """So many threads, or for 0 as many as BLAS has. Meanwhile BLAS is held to one for each."""
    # A library that another solve holds to one thread is left for that solve to restore.
    pools = [pool for pool in _libraries().info() if pool["num_threads"] > 1]
    blas = _libraries().select(filepath=[pool["filepath"] for pool in pools])
    size = threads or min((pool["num_threads"] for pool in pools), default=1)
    with blas.limit(limits=1), ThreadPoolExecutor(size) as pool:
        yield Team(size, pool, blas)


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
