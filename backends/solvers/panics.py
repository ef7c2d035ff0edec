"""Keeping a Rust library's panic off the terminal. Python gets it as an exception too, with the same text."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_PANIC = re.compile(
    rb"\n?thread '[^\n]* panicked at [^\n]*\n[^\n]*\n(note: run with `RUST_BACKTRACE[^\n]*\n)?"
)

_lock, _held, _holders = threading.Lock(), ExitStack(), 0
has_own_stderr = True
"""False in a worker, whose owner reads all that it prints."""


@contextmanager
def without_panics() -> Iterator[None]:
    """Hold back the process's standard error inside a `with` block, and then pass on all but panics.

    Rust writes to the file descriptor, and offers Python no hook. Threads that solve at once share one hold.
    """
    global _holders
    with _lock:
        _holders += 1
        if _holders == 1 and has_own_stderr:
            with suppress(OSError):  # There is no standard error, or no room for a temporary file.
                _held.enter_context(_filtering())
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _held.close()


@contextmanager
def _filtering() -> Iterator[None]:
    with open(os.dup(2), "wb") as stderr, tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), 2)
            held.seek(0)
            stderr.write(_PANIC.sub(b"", held.read()))
