"""Any program that reads SDPA's format, by the user's own command line."""

import os
import re
import shlex
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from relaxgen.backends.solvers import sdpa
from relaxgen.backends.solvers.process import Job, solve_with_program
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import InputError, MissingDependencyError
from relaxgen.formats.sdp.sdpa import parameter_file
from relaxgen.sdp.program import SDP, Solution

TAKES_EQUALITIES = False

_NAME = "command"
_PARAMETER_FILE = "param.sdpa"
_PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)\}")
_SHELL_WORD = re.compile(r"\d?[<>|&;]+|\d?>.*")


def missing() -> str | None:
    """Nothing is known to be missing until there is a command; see `require_program`."""
    return None


def require_program(command: str) -> None:
    """Refuse a command that is malformed, or whose program is not here."""
    program = _words(anchored(command))[0]
    if not shutil.which(program):
        cause = "is no executable file" if os.sep in program else "is not on the PATH"
        advice = "; to set a variable, put env before it" if "=" in program else ""
        raise MissingDependencyError(f"--solver-command runs {program}, which {cause}{advice}")


def anchored(command: str) -> str:
    """The command with the full path of each file that it names, since it runs in another folder."""
    program, *arguments = map(os.path.expanduser, _words(command))
    program = os.path.abspath(program) if os.sep in program else program
    return shlex.join([program, *(os.path.abspath(x) if os.path.isfile(x) else x for x in arguments)])


def job(problem: str, answer: str, settings: Settings) -> Job:
    words, names = _words(settings.command), {"sdp": problem, "answer": answer, "parameters": _PARAMETER_FILE}
    arguments = [_PLACEHOLDER.sub(lambda found: names[found[1]], word) for word in words]
    if not _has_parameters(settings):
        if settings.options:
            raise InputError("--solver-option sets SDPA's parameters, so the command needs {parameters}")
        return Job(arguments)
    chosen = sdpa.parameters(_NAME, settings)
    if chosen.pop("numThreads"):
        raise InputError("numThreads is not in SDPA's parameter file; put -numThreads N in the command")
    return Job(arguments, {_PARAMETER_FILE: parameter_file(chosen)})


def solve(sdp: SDP, settings: Settings) -> Solution:
    def plan(problem: str, answer: str, settings: Settings) -> Job:
        return job(problem, answer, replace(settings, command=anchored(settings.command)))

    # The nodes of a cluster share the working folder, but seldom the temporary one.
    run = partial(solve_with_program, _NAME, plan, within=Path() if os.access(".", os.W_OK) else None)
    return (
        sdpa.solve_magnified(_NAME, run, sdp, settings) if _has_parameters(settings) else run(sdp, settings)
    )


def _has_parameters(settings: Settings) -> bool:
    """Whether the program takes SDPA's parameters, and so is SDPA or one of its kin."""
    return "parameters" in _PLACEHOLDER.findall(settings.command)


def _words(command: str) -> list[str]:
    """The command split as a POSIX shell would, but with nothing expanded."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"--solver-command cannot be split into words: {str(error).lower()}") from None
    names = set(_PLACEHOLDER.findall(command))
    if unknown := names - {"sdp", "answer", "parameters"}:
        raise InputError(
            f"--solver-command takes {{sdp}}, {{answer}} and {{parameters}}, not {{{min(unknown)}}}"
        )
    if not names >= {"sdp", "answer"}:
        raise InputError("--solver-command must name {sdp} and {answer}, as in 'csdp {sdp} {answer}'")
    if operator := next(filter(_SHELL_WORD.fullmatch, words), None):
        raise InputError(
            f"no shell sees --solver-command, so {operator} would do nothing; put it in a script"
        )
    return words
