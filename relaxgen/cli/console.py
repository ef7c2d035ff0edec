"""What every command shares: progress, warnings, errors, the report or JSON, and the exit status."""

import functools
import json
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import click

from relaxgen.cli.flags import Parsed, assignment
from relaxgen.errors import InputError, MissingDependencyError, RelaxgenError, RelaxgenWarning
from relaxgen.support.advice import SMALLER_SDP, options_in_force, with_advice
from relaxgen.support.limits import DEFAULTS, override_limits
from relaxgen.support.progress import log

_PATIENCE_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """What a command has to say, for programs and for people."""

    answer: dict[str, Any]
    report: str
    success: bool = True


class _Console(logging.Handler):
    """Writes to standard error. On a terminal, the current stage shows once the user has been waiting."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose, self._stage = verbose, "starting"
        self._standing = ""
        """A search's bound, best point and gap, which stay on the line from stage to stage."""
        self._progress: Any = None
        self._timer = threading.Timer(_PATIENCE_SECONDS, self._show)
        self._timer.daemon = True
        if sys.stderr.isatty():
            # A descriptor of its own, since standard error is held back while a solver may panic.
            self._terminal = os.fdopen(os.dup(sys.stderr.fileno()), "w", encoding=sys.stderr.encoding)
            self._timer.start()

    def _show(self) -> None:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        progress = Progress(
            *columns, console=Console(file=self._terminal), transient=True, redirect_stdout=False
        )
        progress.add_task(self._stage)
        progress.start()
        self._progress = progress

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "stage"):
            self._standing = getattr(record, "standing", self._standing)
            self._stage = f"{self._standing}; {record.stage}" if self._standing else record.stage
            if self._progress:
                self._progress.update(self._progress.task_ids[0], description=self._stage)
        elif hasattr(record, "announce") or record.levelno >= (
            logging.INFO if self._verbose else logging.WARNING
        ):
            print(record.getMessage(), file=sys.stderr, flush=True)

    def stop(self) -> None:
        self._timer.cancel()
        if self._timer.is_alive():
            self._timer.join()
        if self._progress:
            self._progress.stop()


@contextmanager
def _watching(verbose: bool) -> Iterator[None]:
    console, level = _Console(verbose), log.level
    log.addHandler(console)
    log.setLevel(logging.DEBUG)
    logging.getLogger("relaxgen.solver").setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RelaxgenWarning)
            warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
            yield
    finally:
        console.stop()
        log.removeHandler(console)
        log.setLevel(level)


@contextmanager
def _interruptible() -> Iterator[None]:
    """A scheduler's SIGTERM cleans up as Ctrl-C does: solvers end, and temporary files go.

    Inside NumPy or zipfile, an interrupt can come out as another error. It is then still an interrupt.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception as error:
        if received and not isinstance(error, RelaxgenError):
            raise KeyboardInterrupt from None
        raise


def _limit(text: str) -> tuple[str, float]:
    name, value = assignment(text)
    return name.replace("-", "_"), float(value)


def reporting(command: Callable[..., Outcome]) -> Callable[..., None]:
    """Give a command the common flags, print its outcome, and exit with its status."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
    @click.option("-v", "--verbose", is_flag=True, help="Show each decision, and the solver's log.")
    @click.option(
        "--limit",
        "limits",
        type=Parsed("NAME=N", _limit),
        metavar="NAME=N",
        multiple=True,
        help=f"Raise a limit on size: {', '.join(DEFAULTS)}.",
    )
    @functools.wraps(command)
    def run(as_json: bool, verbose: bool, limits: tuple[tuple[str, float], ...], **arguments: Any) -> None:
        try:
            with _interruptible(), _watching(verbose), override_limits(**dict(limits)):
                outcome = command(**arguments)
        except RelaxgenError as error:
            _fail(str(error), 2 if isinstance(error, InputError | MissingDependencyError) else 1)
        except MemoryError:
            with options_in_force(arguments):
                _fail(with_advice("out of memory, at this machine's limit", SMALLER_SDP), 1)
        except KeyboardInterrupt:
            _fail("interrupted", 1)
        else:
            click.echo(json.dumps(outcome.answer, allow_nan=False) if as_json else _printable(outcome.report))
            sys.exit(0 if outcome.success else 1)

    return run


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _fail(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
