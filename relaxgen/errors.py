"""Everything that the library raises or warns with."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

_EXCERPT_WIDTH = 100  # characters of a long line that an error shows
_AFTER_CARET = 20  # of those, how many are left for the text after the fault


class RelaxgenError(Exception):
    """The base of every error that relaxgen raises.

    A solver that fails raises none: the result's status says so.

    Examples
    --------
    >>> import relaxgen as rg
    >>> try:
    ...     rg.variables("x") / 0
    ... except rg.RelaxgenError as error:
    ...     print(error)
    division by zero
    """


class RelaxgenWarning(UserWarning):
    """Something was done differently from what was asked.

    Examples
    --------
    To make these warnings errors within a block:

    >>> import warnings
    >>> import relaxgen as rg
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rg.RelaxgenWarning)
    ...     relaxation = rg.compile(rg.Problem(minimize=rg.variables("x") ** 2))
    """


@dataclass(frozen=True)
class Place:
    """A position in a file. Lines and columns count from 1, and 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part)

    def excerpt(self) -> str:
        """The line itself, cut to a readable length, with a caret under the column."""
        skip = max(0, self.column - _EXCERPT_WIDTH + _AFTER_CARET)
        line = "".join(c if c.isprintable() else " " for c in self.text[skip : skip + _EXCERPT_WIDTH])
        return f"  {line.rstrip()}" + (f"\n  {'^':>{self.column - skip}}" if self.column else "")


class InputError(RelaxgenError, ValueError):
    """A problem, file or option is at fault. This is also a `ValueError`.

    For a file, the message reads ``file:line:column: cause``, and then shows the line.

    Parameters
    ----------
    cause : str
        What is wrong. It is kept as an attribute.
    place : Place, optional
        The ``file``, ``line`` and ``column``, if the input is a file. It is kept as an attribute.

    Examples
    --------
    >>> from pathlib import Path
    >>> import relaxgen as rg
    >>> _ = Path("typo.pop").write_text("variables x\\nminimize x^2 + y\\n")
    >>> try:
    ...     rg.read_problem("typo.pop")
    ... except rg.InputError as error:
    ...     print(error.place)
    typo.pop:2:16
    """

    def __init__(self, cause: str, place: Place | None = None) -> None:
        super().__init__(cause, place)
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        if self.place is None:
            return self.cause
        head = f"{self.place}: {self.cause}"
        return f"{head}\n{self.place.excerpt()}" if self.place.text.strip() else head

    def at(self, place: Place) -> "InputError":
        """The same error with a place, unless it has one."""
        if self.place:
            return self
        placed = copy(self)
        placed.args, placed.place = (self.cause, place), place
        return placed


class LimitError(InputError):
    """The input is past a limit on its size. This is an `InputError`; `override_limits` raises the limit.

    Parameters
    ----------
    cause, place
        As for `InputError`.
    limit : str, optional
        The limit's name in `override_limits`. There is none for memory, or for the range of floats.

    Examples
    --------
    >>> import relaxgen as rg
    >>> try:
    ...     rg.variables("x", 10**8)
    ... except rg.LimitError as error:
    ...     print(error)
    this declares 100,000,000 variables, past the limit of 10,000,000; ...
    """

    def __init__(self, cause: str, place: Place | None = None, limit: str | None = None) -> None:
        super().__init__(cause, place)
        self.limit = limit


class MissingDependencyError(RelaxgenError):
    """A package, program or licence is not here. The message says how to get it.

    Examples
    --------
    >>> import relaxgen as rg
    >>> p = rg.variables("x") + 1
    >>> try:
    ...     shown = p.to_sympy()
    ... except rg.MissingDependencyError:
    ...     shown = p
    >>> shown
    x + 1
    """


class OutputError(RelaxgenError):
    """A file could not be written. Any earlier file of that name is unchanged.

    Examples
    --------
    >>> from pathlib import Path
    >>> import relaxgen as rg
    >>> Path("taken.pop").mkdir()
    >>> try:
    ...     rg.write(rg.Problem(minimize=rg.variables("x") ** 2), "taken.pop")
    ... except rg.OutputError:
    ...     print("not written")
    not written
    """


@contextmanager
def placing(place: Callable[[], Place]) -> Iterator[None]:
    """Give a place to each `InputError` that has none. The place is worked out only then."""
    try:
        yield
    except InputError as error:
        raise error.at(place()) from None


def warn(message: str) -> None:
    """Issue a `RelaxgenWarning`."""
    warnings.warn(message, RelaxgenWarning, stacklevel=3)
