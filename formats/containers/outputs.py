"""The rule for every file that a user names as an output: it replaces only a file of its own kind."""

import os
import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from enum import Enum
from pathlib import Path

from relaxgen.errors import InputError, OutputError, Place
from relaxgen.formats.containers import hdf5
from relaxgen.formats.containers.atomic_write import replacing


class Output(Enum):
    """A kind of file, by what messages call it."""

    PROBLEM = "a problem"
    CASE = "a case that relaxgen saved"
    RELAXATION = "a relaxation"
    SDP = "an SDP"
    MAP = "an SDP's map"
    SOLUTION = "a solution"
    ANSWER = "an answer for AMPL"
    CERTIFICATE = "a certificate"
    PLOT = "a plot"
    TABLE = "a sweep's table"
    SCRIPT = "a sweep's script"
    FOREIGN = "another program's file"


class RefusedOutputError(InputError, OutputError):
    """The name of an output is at fault, so nothing was written."""


_HEAD_BYTES = 1 << 16
"""Enough to get past the comments at the top of a model."""
_MARKS = {
    Output.CERTIFICATE: rb'"format"\s*:\s*"relaxgen certificate"',
    Output.TABLE: rb'"format"\s*:\s*"relaxgen sweep results"|\A\W{0,4}problem\b.*\bpeak_megabytes\b',
    Output.SCRIPT: rb"\A#!(?s:.*)^# Written by relaxgen\.",
    Output.MAP: rb"\APK\x03\x04(?s:.{26})format\.npy",
    Output.SDP: rb"Written by relaxgen\. Read a solution|\A(?:\s*+#.*+)*+\s*+Task\b",
    Output.PLOT: rb"\A\x89PNG(?s:.*)Matplotlib|\A<\?xml(?s:.*)Matplotlib|\A%PDF-.*\n%\xac\xdc \xab\xba",
    Output.FOREIGN: rb"\A(?:\x89PNG|%PDF-|<\?xml|<svg|PK\x03\x04)",
    Output.ANSWER: rb"^Options\r?\n\d|\A.{4}binary",
    Output.CASE: rb"\Afunction mpc = .*\n% Written by relaxgen\.",
    Output.PROBLEM: rb"(?i)^[ \t]*+(?:(?:min|max)imi[sz]e\b|variables?\s|solve\s.*\busing\b|mpc\.bus\b)",
}
"""What the start of each kind of file holds. The first match counts."""
_HDF5_KINDS = {"relaxgen relaxation": Output.RELAXATION, "relaxgen solution": Output.SOLUTION}
_NEEDS_ITS_MARK = (Output.ANSWER, Output.CASE, Output.CERTIFICATE, Output.TABLE, Output.SCRIPT)
"""Their suffixes are shared with other files. For the rest, the suffix tells where the content does not."""


def writing(path: Path, kind: Output) -> AbstractContextManager[Path]:
    """As `replacing`, for an output that may take the place only of its own kind."""
    require_writable([(path, kind)])
    return replacing(path)


def require_writable(outputs: Iterable[tuple[Path | None, Output]], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before the work, outputs that cannot be written or that would destroy another file.

    A path of None stands for an output that was not asked for.
    """
    inputs, named = list(inputs), dict[str, Output]()
    for path, kind in outputs:
        if path is None:
            continue
        try:
            cause = _obstacle(path, kind, inputs)
        except OSError as error:
            cause = f"cannot write: {error.strerror}"
        if (other := named.setdefault(os.path.realpath(path), kind)) != kind:
            cause = f"{other.value} and {kind.value} need a file each"
        if cause:
            raise RefusedOutputError(cause, Place(str(path)))


def _obstacle(path: Path, kind: Output, inputs: list[Path]) -> str | None:
    if path.exists() and not path.is_file():
        return f"cannot write: it is {'a folder' if path.is_dir() else 'not a regular file'}"
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        return f"cannot write: there is no folder {target.parent if path.is_symlink() else path.parent}"
    if not os.access(target.parent, os.W_OK):
        return "cannot write: its folder is read-only"
    if not target.exists():
        return None
    if any(each.exists() and target.samefile(each) for each in inputs):
        return "this is an input too, and would be overwritten"
    if not os.access(target, os.W_OK):
        return "cannot write: it is read-only"
    found = kind_of(target)
    by_suffix = kind not in _NEEDS_ITS_MARK and target.suffix.lower() == path.suffix.lower()
    if found == kind or (found is None and (by_suffix or not target.stat().st_size)):
        return None
    holds = found.value if found else "something else"
    return f"this file holds {holds}, and {kind.value} would overwrite it; name another file, or delete it"


def kind_of(path: Path) -> Output | None:
    """What a file holds, by its content. None if that does not tell, as for a damaged file."""
    if hdf5.is_hdf5(path):
        format = hdf5.format_of(path)
        return None if format is None else _HDF5_KINDS.get(format, Output.FOREIGN)
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, head, re.MULTILINE)), None)
