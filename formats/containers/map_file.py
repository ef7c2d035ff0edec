"""Records as the map files that lie beside an SDP: NumPy's zip of arrays, with nothing pickled."""

import math
import zipfile
import zlib
from pathlib import Path

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.containers.record import Arrays, Record

_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error)
"""What zipfile and NumPy raise for a damaged file."""


def write_map(arrays: Arrays, path: Path) -> None:
    with path.open("wb") as file:  # Given a path, NumPy would add a suffix.
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_map(path: Path) -> Record:
    arrays: Arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > path.stat().st_size:
                raise ValueError("its arrays are larger than the file")
            for entry in archive.infolist():
                with archive.open(entry) as member:
                    np.lib.format.read_magic(member)
                    shape, _, kind = np.lib.format.read_array_header_1_0(member)
                    if math.prod(shape) * kind.itemsize > entry.file_size:
                        raise ValueError(f"{entry.filename} has an inconsistent shape")
                    member.seek(0)
                    array = np.lib.format.read_array(member, allow_pickle=False)
                arrays[entry.filename.removesuffix(".npy")] = array
    except _DAMAGE as error:
        cause = f"the map file is damaged ({error}); compile the problem again"
        raise InputError(cause, Place(str(path))) from None
    return Record(arrays, str(path))
