"""Named, timed stages of work. The command line shows the current one on a terminal."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from relaxgen.support.deadline import check_time

log = logging.getLogger("relaxgen")


@contextmanager
def stage(doing: str, seconds: dict[str, float] | None = None, key: str = "") -> Iterator[None]:
    """Announce a stage, such as "finding cliques", and add its duration to `seconds[key]`."""
    check_time()
    log.debug("%s", doing, extra={"stage": doing})
    start = time.perf_counter()
    try:
        yield
    finally:
        if seconds is not None:
            seconds[key] = seconds.get(key, 0.0) + time.perf_counter() - start
