"""Writing a relaxation in any format with its map, and finding both again."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import InputError, OutputError, Place
from relaxgen.formats.containers import hdf5
from relaxgen.formats.containers.atomic_write import replacing
from relaxgen.formats.containers.map_file import read_map, write_map
from relaxgen.formats.containers.outputs import Output, require_writable
from relaxgen.formats.containers.record import flatten
from relaxgen.formats.sdp.registry import program_format
from relaxgen.sdp.program import Solution
from relaxgen.sdp.transforms.target import Destination, Target
from relaxgen.stored.relaxations import (
    MAP_FORMAT,
    RELAXATION_FORMAT,
    VERSION,
    read_relaxation,
    relaxation_arrays,
)
from relaxgen.stored.sdps import read_stored_solution
from relaxgen.support.progress import log, stage


def outputs_of_relaxation(path: Path) -> list[tuple[Path, Output]]:
    """The files that writing a relaxation to this path replaces."""
    if hdf5.names_hdf5(path):
        return [(path, Output.RELAXATION)]
    program_format(path)
    return [(path, Output.SDP), *((each, Output.MAP) for each in _map_paths(path))]


def write_relaxation(relaxation: Compiled, path: Path) -> list[Path]:
    """Write the SDP, and give the paths of its files: it, and any map and parameter files.

    A parameter file that the user has edited is kept, and is not listed.
    """
    require_writable(outputs_of_relaxation(path))
    presolve = relaxation.options.presolve
    if hdf5.names_hdf5(path):
        target = relaxation.target(Destination("HDF5", presolve=True)) if presolve else Target(relaxation.sdp)
        with stage(f"writing {path}"), replacing(path) as temporary:
            hdf5.write_hdf5(relaxation_arrays(relaxation, target, RELAXATION_FORMAT), temporary)
        return [path]
    format = program_format(path)
    target = relaxation.target(Destination(format.name, format.takes_equalities, presolve))
    written = [path, _map_paths(path)[0]]
    with (
        stage(f"writing {path}"),
        _replacing_with_map(path) as (temporary, temporary_map),
        ExitStack() as others,
    ):
        format.write(target.sdp, temporary, "Written by relaxgen. Read a solution back with: relaxgen read")
        digest = flatten({"file_sha256": _digest(temporary)})
        write_map(relaxation_arrays(relaxation, target, MAP_FORMAT) | digest, temporary_map)
        for companion, text in format.companions(path).items():
            if not companion.exists():
                others.enter_context(replacing(companion)).write_bytes(text.encode())
            elif not _holds(companion, text):
                log.info("%s has been edited, and is kept", companion, extra={"announce": True})
                continue
            written.append(companion)
    return written


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.stat().st_size == len(text) and path.read_bytes() == text.encode()


def load_relaxation(path: Path) -> tuple[Compiled, Target]:
    """The relaxation in an HDF5 file or behind any other, and the SDP that the file gives a solver."""
    if hdf5.reads_as_hdf5(path):
        return read_relaxation(hdf5.read_hdf5(path), RELAXATION_FORMAT)
    try:
        digest = _digest(path)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", Place(str(path))) from None
    maps = [candidate for candidate in _map_paths(path) if candidate.exists()]
    if not maps:
        cause = f"its map file {_map_paths(path)[0]} is missing; copy that here, or compile the problem again"
        raise InputError(cause, Place(str(path)))
    for candidate in maps:
        record = read_map(candidate)
        record.require_format(MAP_FORMAT, VERSION)
        if record.text("file_sha256") == digest:
            return read_relaxation(record, MAP_FORMAT)
    cause = f"this map file is stale: it was written for another version of {path}; compile the problem again"
    raise InputError(cause, Place(str(maps[0])))


def load_solution(path: Path, relaxation: Compiled, target: Target) -> Solution:
    """A solver's answer to the target, in any format, as one to the relaxation's own SDP."""
    if hdf5.reads_as_hdf5(path):
        return read_stored_solution(hdf5.read_hdf5(path), [Target(relaxation.sdp), target])
    from relaxgen.formats.solutions.registry import read_solution

    return target.restore(read_solution(path, target.sdp))


def _map_paths(path: Path) -> tuple[Path, Path]:
    """The map's path, and a spare one that keeps the old map while the SDP is being replaced."""
    return path.with_name(f"{path.name}.map"), path.with_name(f"{path.name}.map.new")


@contextmanager
def _replacing_with_map(path: Path) -> Iterator[tuple[Path, Path]]:
    """Temporary paths for an SDP and its map, which change together or not at all.

    Two renames are not one step. So the old map is first copied to the spare name, and the SDP goes
    last. If that fails, the old map is put back; if the process is killed, the reader finds it there.
    """
    final, spare = _map_paths(path)
    try:
        with suppress(InputError):  # A damaged one is of no use, and is overwritten.
            if spare.exists() and path.is_file() and read_map(spare).text("file_sha256") == _digest(path):
                shutil.move(spare, os.path.realpath(final))
        old_sdp, old_map = _inode(path), _inode(final)
        try:
            with replacing(path) as temporary, replacing(final, like=path) as temporary_map:
                yield temporary, temporary_map
                if old_map is not None:
                    with replacing(spare, like=final) as copy:
                        shutil.copyfile(final, copy)
        finally:
            if _inode(path) == old_sdp and _inode(final) != old_map:
                if old_map is None:
                    final.unlink()
                else:
                    shutil.move(spare, os.path.realpath(final))
            spare.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"{final}: cannot write: {error.strerror}") from error


def _inode(path: Path) -> int | None:
    return path.stat().st_ino if path.exists() else None


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
