"""Running a solver as a program of its own."""

import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.protocol import Ending, LogLines, Settings, Solver
from relaxgen.errors import InputError, MissingDependencyError, OutputError
from relaxgen.formats.sdp.sdpa import write_sdpa
from relaxgen.formats.solutions.registry import parse_answer
from relaxgen.formats.text.source import Source
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.workers import running


@dataclass(frozen=True)
class Job:
    """How to solve a `.dat-s` file, on a machine that need not have relaxgen."""

    arguments: list[str]
    files: Mapping[str, str] = field(default_factory=dict)
    """Text files, by name, that must be in the working folder."""


class Program(Solver, Protocol):
    """A solver that is a program which reads the SDPA format."""

    def job(self, problem: str, answer: str, settings: Settings) -> Job:
        """For these file names, which are relative to the working folder. The caller keeps the time."""


def missing_program(name: str, package: str) -> str | None:
    if shutil.which(name):
        return None
    return f"the program {name} is not on the PATH: install it (on Debian or Ubuntu, apt install {package})"


def run(arguments: Sequence[str], folder: Path, seconds: float, verbose: bool) -> Ending:
    """Run to the end or for so many seconds, with no shell. An interrupt ends the program too."""
    lines, end = LogLines(verbose), time.monotonic() + seconds
    program = Path(shutil.which(arguments[0]) or arguments[0]).absolute()
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with ExitStack() as stack:
        try:
            child = stack.enter_context(
                running([program, *arguments[1:]], cwd=folder, errors="replace", **streams)
            )
        except OSError as error:
            raise MissingDependencyError(f"cannot run {arguments[0]}: {error.strerror}") from error

        def read() -> None:
            assert child.stdout is not None
            with child.stdout:
                lines.writelines(child.stdout)

        reader = threading.Thread(target=read, daemon=True)
        reader.start()
        reader.join(min(seconds, threading.TIMEOUT_MAX))
        with suppress(subprocess.TimeoutExpired):
            child.wait(min(max(0, end - time.monotonic()), threading.TIMEOUT_MAX))
        is_late = child.poll() is None
    return Ending(child.returncode, is_late, list(lines.last))


def without_solver(name: str, sdp: SDP) -> Solution | None:
    """The answer to an SDP with no moment or no block, which SDPA-format solvers refuse or crash on."""
    if sdp.equalities.count_nonzero():
        raise InputError(f"{name} takes no equalities: leave presolve on, or use another solver")
    if sdp.moment_count and len(sdp.block_sizes):
        return None
    return replace(clarabel.solve(sdp, Settings()), solver=name, message="there was nothing to solve")


def solve_with_program(
    name: str,
    plan: Callable[[str, str, Settings], Job],
    sdp: SDP,
    settings: Settings,
    verdicts: tuple[str, ...] = (),
    within: Path | None = None,
) -> Solution:
    """Write the SDP, run the job and read its answer, in a temporary folder that may lie `within` another.

    Log lines that start with a verdict are the message.
    """
    job = plan("problem.dat-s", "answer", settings)
    if settled := without_solver(name, sdp):
        return settled
    with _scratch(name, within) as folder:
        write_sdpa(sdp, folder / "problem.dat-s", "relaxgen")
        for file, text in job.files.items():
            (folder / file).write_text(text)
        ending = run(job.arguments, folder, settings.seconds_left(), settings.verbose)
        try:
            answer = parse_answer(Source("answer", (folder / "answer").read_text("latin-1")), sdp)
        except (OSError, InputError) as error:
            cause = error.cause if isinstance(error, InputError) else "it wrote no answer"
            return Solution.blank(sdp, Claim.FAILED, name, str(ending) + f"; {cause}" * (ending.status == 0))
    said = [line.strip() for line in ending.log if line.lstrip().startswith(verdicts)]
    return replace(answer, solver=name, message=answer.message or "; ".join(said)).solution(sdp)


@contextmanager
def _scratch(name: str, within: Path | None) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="relaxgen-", dir=within and within.absolute()) as folder:
            yield Path(folder)
    except OSError as error:
        raise OutputError(f"cannot write the temporary files of {name}: {error.strerror or error}") from error
