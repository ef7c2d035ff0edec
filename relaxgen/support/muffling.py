"""Keeping off the terminal what a native library writes straight to a file descriptor."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


class Muffler:
    """Removes the text that matches a pattern from one descriptor. Threads share one hold on it."""

    def __init__(self, descriptor: int, pattern: bytes) -> None:
        self._descriptor, self._pattern = descriptor, pattern
        self._lock, self._hold, self._holders = threading.Lock(), ExitStack(), 0
        self.is_on = True
        """False in a worker, whose owner reads all that it prints."""

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold back what the process writes inside a `with` block, and then pass on the rest of it."""
        with self._lock:
            self._holders += 1
            if self._holders == 1 and self.is_on:
                with suppress(OSError):  # The descriptor is closed, or there is no room for a temporary file.
                    self._hold.enter_context(self._filtering())
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._hold.close()

    @contextmanager
    def _filtering(self) -> Iterator[None]:
        with open(os.dup(self._descriptor), "wb") as stream, tempfile.TemporaryFile() as held:
            os.dup2(held.fileno(), self._descriptor)
            try:
                yield
            finally:
                os.dup2(stream.fileno(), self._descriptor)
                held.seek(0)
                stream.write(re.sub(self._pattern, b"", held.read()))


PANICS = Muffler(
    2,
    rb"\n?thread '[^\n]* panicked at [^\n]*\n[^\n]*\n"
    rb"(stack backtrace:\n( [^\n]*\n)*)?(note: [^\n]*`RUST_BACKTRACE[^\n]*\n)?",
)
"""Those of a Rust library, with any backtrace. Python gets each as an exception too, with the same text."""
HIGHS_LINES = Muffler(1, rb"HighsMipSolverData::[^\n]*\n")
"""HiGHS 1.12 prints a debugging line whatever its options say."""
