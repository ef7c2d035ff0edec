"""The table of problem formats. Each is a module with `parse(source: Source) -> Model`."""

import gc
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relaxgen.errors import InputError, Place, placing
from relaxgen.formats.text.source import Source, read_source

if TYPE_CHECKING:
    from relaxgen.algebra.model import Model


class ProblemFormat(NamedTuple):
    """A format's reader, as a module of this package, and its suffixes."""

    module: str
    suffixes: tuple[str, ...]
    companions: tuple[str, ...] = ()
    """The suffixes of files beside a problem that belong to it."""
    may_be_binary: bool = False
    """If so, the module also has `read(path: Path) -> Model`."""


PROBLEM_FORMATS = {
    "pop": ProblemFormat("pop.reader", (".pop",)),
    "matpower": ProblemFormat("matpower.reader", (".m",)),
    "gams": ProblemFormat("gams.reader", (".gms",)),
    "nl": ProblemFormat("nl.reader", (".nl",), (".col", ".row"), may_be_binary=True),
    "pip": ProblemFormat("pip", (".pip", ".lp")),
    "poema": ProblemFormat("poema", (".json",)),
    "qplib": ProblemFormat("qplib", (".qplib",)),
    "maxcut": ProblemFormat("maxcut", (".mc", ".maxcut")),
}


def problem_format(name: str) -> ProblemFormat:
    if name not in PROBLEM_FORMATS:
        raise InputError(f"there is no format '{name}'; the formats are {', '.join(PROBLEM_FORMATS)}")
    return PROBLEM_FORMATS[name]


def read_model(path: Path, format: str | None = None) -> "Model":
    """Read a problem in the named format, or the one that its suffix stands for."""
    format = format or format_of(path)
    if format and problem_format(format).may_be_binary:
        return _checked(lambda reader: reader.read(path), format, str(path))
    source = read_source(path)  # First, since it can tell what else the file is.
    if format is None:
        cause = f"the suffix does not tell the format; name it with --from {'|'.join(PROBLEM_FORMATS)}"
        raise InputError(cause, Place(str(path)))
    return parse_model(source, format)


def parse_model(source: Source, format: str) -> "Model":
    """A problem from its text. Every error names at least the file."""
    if not source.text or source.text.isspace():
        raise InputError("the file is empty", Place(source.name))
    return _checked(lambda reader: reader.parse(source), format, source.name)


def _checked(read: Callable[[Any], "Model"], format: str, name: str) -> "Model":
    """Call `read` on the format's module, and refuse a model whose coefficients do not fit floats."""
    with placing(lambda: Place(name)):
        with np.errstate(all="ignore"), _without_collection():
            model = read(import_module(f"{__package__}.{PROBLEM_FORMATS[format].module}"))
        terms = model.polynomials
        for term in np.flatnonzero(~np.isfinite(terms.values) | (terms.values == 0))[:1]:
            cause = "has a coefficient that is too large or too small for floating point"
            raise model.fault(int(model.term_constraints[term]), cause)
    return model


@contextmanager
def _without_collection() -> Iterator[None]:
    """A reader makes millions of small objects and no cycles. Looking for those took a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def format_of(path: Path) -> str | None:
    """The format that a file's suffix stands for."""
    name = Path(path).name.lower().removesuffix(".gz")
    return next((format for format, known in PROBLEM_FORMATS.items() if name.endswith(known.suffixes)), None)


def companions(path: Path, format: str) -> dict[str, Path]:
    """By suffix, where the files that belong to a problem would be."""
    stub = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.fspath(path)))[0]
    return {suffix: Path(stub + suffix) for suffix in PROBLEM_FORMATS[format].companions}
