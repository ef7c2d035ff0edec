"""The formats that an SDP can be written in for other solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from relaxgen.errors import InputError, Place
from relaxgen.formats.sdp import cbf, jtask, ptf, sdpa, task
from relaxgen.formats.sdp.commands import Command, mosek_commands
from relaxgen.sdp.program import SDP


@dataclass(frozen=True)
class ProgramFormat:
    """A format that an SDP can be written in.

    Attributes
    ----------
    name : str
        As messages call it.
    suffixes : tuple of str
        In lower case. One that ends in ``.gz`` stands for a gzipped file.
    write : callable
        Takes the SDP, a path and a short line of ASCII as a comment, and writes straight to the path.
    commands : callable
        Gives the ways to solve the file at a path, the best first.
    companions : callable
        Gives the text of each file that belongs beside the one at a path.
    takes_equalities : bool
        If false, presolve eliminates the equalities before the SDP is written.
    """

    name: str
    suffixes: tuple[str, ...]
    write: Callable[[SDP, Path, str], None]
    commands: Callable[[Path], list[Command]]
    companions: Callable[[Path], dict[Path, str]] = lambda path: {}
    takes_equalities: bool = True


_FORMATS = [
    ProgramFormat("SDPA", (".dat-s", ".dat-s.gz"), sdpa.write_sdpa, sdpa.commands, sdpa.companions, False),
    ProgramFormat("MOSEK task", (".task", ".task.gz"), task.write_task, mosek_commands),
    ProgramFormat("MOSEK JSON task", (".jtask",), jtask.write_jtask, mosek_commands),
    ProgramFormat("MOSEK PTF", (".ptf",), ptf.write_ptf, mosek_commands),
    ProgramFormat("CBF", (".cbf",), cbf.write_cbf, mosek_commands),
]
FORMATS = {suffix: format for format in _FORMATS for suffix in format.suffixes}
"""By suffix."""


def program_format(path: Path) -> ProgramFormat:
    """The format that the path's suffix names, in any case."""
    for suffix, found in FORMATS.items():
        if path.name.lower().endswith(suffix):
            return found
    raise InputError(
        f"the suffix names no output format; use {', '.join(FORMATS)} or .h5, or .pop for the problem itself",
        Place(str(path)),
    )
