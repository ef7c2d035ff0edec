"""From problem files and lists of options to the rows of a run folder."""

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaxgen.backends.solvers.command import anchored
from relaxgen.backends.solvers.registry import solver_module
from relaxgen.errors import InputError, Place
from relaxgen.formats.containers import hdf5
from relaxgen.formats.containers.atomic_write import replacing
from relaxgen.formats.problems.registry import companions, format_of, problem_format
from relaxgen.options import OPTIONS, Options, choices_of
from relaxgen.sweeps.folder import FIRST_DEFAULTS, MANIFEST, Manifest, Row, RunFolder


@dataclass(frozen=True)
class ProblemFile:
    path: Path
    format: str | None
    """None for a compiled file, or if the suffix does not tell."""
    suffix: str
    """The suffix that its copy in the run folder gets."""


def find_problems(paths: Iterable[Path], format: str | None) -> list[ProblemFile]:
    """The files, with each folder replaced by the problem files directly in it."""
    found = []
    for path in paths:
        try:
            if (path / MANIFEST).exists():
                raise InputError("this is a run folder; name it alone, or after -o", Place(str(path)))
            if path.is_dir():
                files = [each for each in sorted(path.iterdir()) if each.is_file() and each.name[0] != "."]
                inside = [problem for file in files if (problem := _problem(file, format)).suffix]
                if not inside:
                    raise InputError("this folder holds no file with a problem's suffix", Place(str(path)))
            elif path.exists() and not path.is_file():
                raise InputError("a sweep needs regular files, which it can copy", Place(str(path)))
            else:
                inside = [_problem(path, format)]
            for problem in inside:
                problem.path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}", Place(str(error.filename or path))) from None
        found += inside
    return found


def _problem(path: Path, format: str | None) -> ProblemFile:
    if format is None and hdf5.reads_as_hdf5(path):
        return ProblemFile(path, None, ".h5")
    format = format or format_of(path)
    return ProblemFile(path, format, problem_format(format).suffixes[0] if format else "")


def combinations(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every choice of one value per option, checked, and in the form that JSON gives back."""
    choices = []
    for name, value in options.items():
        several = _is_list_of_values(name, value)
        if several and not len(value):
            raise InputError(f"the list of values for {name} is empty")
        choices.append([_standard(name, each) for each in (value if several else [value])])
    return [dict(zip(options, values, strict=True)) for values in itertools.product(*choices)]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range | np.ndarray)


def _is_list_of_values(name: str, value: Any) -> bool:
    """One value of `extra_words` or `cliques` is a list itself, and one clique may be a list too."""
    if not _is_list(value):
        return False
    if name == "extra_words":
        return not all(isinstance(word, str) for word in value)
    if name == "cliques":
        inner = [part for each in value if _is_list(each) for part in each]
        return any(_is_list(part) or len(str(part).split()) > 1 for part in inner)
    return True


def _standard(name: str, value: Any) -> Any:
    checked = getattr(Options(**{name: value}), name)
    if choices_of(name):  # What "auto" stands for depends on the other options.
        return str(value)
    if name == "solver" and checked != "auto":
        solver_module(checked)
    if name == "solver_command" and checked is not None:
        anchored(checked)
    if name == "solver_option":
        return {str(key): str(each) for key, each in checked.items()}
    return json.loads(json.dumps(checked))


def solver_options(options: Mapping[str, Any]) -> Options:
    """Those of a job's options that set up its solver. A fault in the others fails that job alone."""
    return Options(**{name: value for name, value in options.items() if name.startswith("solver")})


def defaults(job_version: int) -> dict[str, Any]:
    """What the jobs of a folder take for the options that they do not name."""
    found: dict[str, Any] = json.loads(json.dumps({name: each.default for name, each in OPTIONS.items()}))
    return found | FIRST_DEFAULTS if job_version == 1 else found


def _job_options(options: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
    """Without the defaults, so that naming one makes no other job."""
    if "auto" in (options.get("cs"), options.get("ts")):  # It holds for both, in an older folder too.
        options = {"cs": "auto", "ts": "auto"} | options
    if options.get("solver_command"):
        options = {"solver": "auto"} | options | {"solver_command": anchored(options["solver_command"])}
    return {name: value for name, value in options.items() if value != usual[name]}


def register(
    folder: RunFolder, manifest: Manifest, problems: Sequence[ProblemFile], settings: Sequence[dict[str, Any]]
) -> list[Row]:
    """Copy the problems, make their jobs and add their rows, which replace those of a file's old content."""
    home, usual = os.path.realpath(folder.path), defaults(manifest.job_version)
    origins = [os.path.relpath(os.path.realpath(problem.path), home) for problem in problems]
    copies = [_copy(folder, problem) for problem in problems]
    # A relative name means another file in another working folder, so it is no sign of an edit.
    contents = dict(zip(origins, copies, strict=True))
    in_full = {os.path.abspath(problem.path): copy for problem, copy in zip(problems, copies, strict=True)}
    current = [
        row
        for row in manifest.rows
        if contents.get(row.origin or "", row.copy) == row.copy == in_full.get(row.problem, row.copy)
    ]
    taken = {row.problem: row.copy for row in current}
    rows: dict[tuple[str, str], Row] = {}
    for problem, origin, copy in zip(problems, origins, copies, strict=True):
        name = os.fspath(problem.path)
        name = name if taken.get(name, copy) == copy else os.path.abspath(name)
        for options in settings:
            # A compiled file brings its own defaults.
            chosen = options if problem.suffix == ".h5" else _job_options(options, usual)
            job = folder.add_job(copy, problem.format, chosen, manifest.job_version)
            rows[name, job] = Row(name, options, job, copy, origin)
    names = {row.problem for row in rows.values()}
    jobs = {(Path(row.problem).name, row.job) for row in rows.values()}
    kept = {
        (row.problem, row.job): row
        for row in current
        # The same file may have been reached by another path, as from another working folder.
        if row.problem in names or (Path(row.problem).name, row.job) not in jobs
    }
    manifest.rows = list((kept | rows).values())
    return list(rows.values())


def _copy(folder: RunFolder, problem: ProblemFile) -> str:
    """Copy a problem and the files that belong to it, under the digest of them all."""
    beside = companions(problem.path, problem.format) if problem.format else {}
    files = {problem.suffix: problem.path} | {end: path for end, path in beside.items() if path.is_file()}
    with ExitStack() as stack:
        sources = {end: stack.enter_context(path.open("rb")) for end, path in files.items()}
        digest = hashlib.sha256()
        for source in sources.values():
            hashlib.file_digest(source, lambda: digest)
        stem = f"problems/{digest.hexdigest()[:24]}"
        for end, source in sources.items():
            if not (target := folder.path / f"{stem}{end}").exists():
                target.parent.mkdir(exist_ok=True)
                source.seek(0)
                with replacing(target, like=files[end]) as temporary, temporary.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    return stem + problem.suffix
