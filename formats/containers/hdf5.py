"""Records as HDF5 files: one dataset per array, each with a checksum."""

from pathlib import Path
from typing import Any

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.containers.record import Arrays, Record, checksum
from relaxgen.formats.text.source import MAT_FILE
from relaxgen.support.limits import check_limit

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DEPTH = 8
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)
"""What h5py raises for a damaged file."""


def names_hdf5(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")


def reads_as_hdf5(path: Path) -> bool:
    """Whether an input is HDF5 by its name or its content, so that a damaged one is reported as such."""
    return names_hdf5(path) or is_hdf5(path)


def is_hdf5(path: Path) -> bool:
    """By content. MATLAB puts 512 bytes of its own first."""
    try:
        with path.open("rb") as file:
            head = file.read(520)
    except OSError:
        return False
    return _SIGNATURE in (head[:8], head[512:])


def format_of(path: Path) -> str | None:
    """The dataset "format" of an HDF5 file: "" if it has none, and None if the file is damaged."""
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            item = file["format"] if isinstance(file.get("format", getlink=True), h5py.HardLink) else None
            is_text = isinstance(item, h5py.Dataset) and item.shape == () and item.dtype.kind in "SO"
            return str(item.asstr(errors="replace")[()]) if item is not None and is_text else ""
    except _DAMAGE:
        return None


def write_hdf5(arrays: Arrays, path: Path) -> None:
    import h5py

    # Through a Python file, a full disk is an ordinary OSError.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        for name, array in arrays.items():
            kind = h5py.string_dtype(length=array.itemsize) if array.dtype.kind == "S" else None
            dataset = file.create_dataset(
                name, data=array.astype(kind or array.dtype, copy=False), track_times=False
            )
            dataset.attrs["sha256"] = np.bytes_(checksum(array))


def read_hdf5(path: Path) -> Record:
    """Every dataset, checked against its checksum where it has one. Nothing outside the file is read."""
    import h5py

    arrays: Arrays = {}
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if "mpc" in file or "baseMVA" in file:  # MATLAB's version 7.3 is HDF5.
                raise InputError(MAT_FILE)
            _read_group(h5py, file, "", arrays, set())
    except InputError as error:
        raise error.at(Place(str(path))) from None
    except _DAMAGE as error:
        damage = f"it is truncated, damaged or not HDF5 ({error})"
        cause = damage if path.is_file() else getattr(error, "strerror", None)
        raise InputError(f"cannot read the file: {cause}", Place(str(path))) from None
    return Record(arrays, str(path))


def _read_group(h5py: Any, group: Any, prefix: str, arrays: Arrays, seen: set[Any]) -> None:
    if group.id in seen or prefix.count("/") > _DEPTH:
        raise InputError(f"the group '{prefix}' is nested too deeply, or is linked twice")
    seen.add(group.id)
    for key in group:
        name = prefix + key
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            raise InputError(f"'{name}' is a soft or external link, and those are not followed")
        item = group[key]
        if isinstance(item, h5py.Group):
            _read_group(h5py, item, f"{name}/", arrays, seen)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.is_virtual or item.external:
                raise InputError(f"'{name}' has its data in external files, and those are not read")
            if item.nbytes > item.id.get_storage_size():
                unpacked = item.nbytes + sum(array.nbytes for array in arrays.values())
                check_limit("file_bytes", unpacked, "the file unpacks to {} bytes or more")
            arrays[name] = _checked(name, item)


def _checked(name: str, dataset: Any) -> Any:
    array = np.asarray(dataset[()], dataset.dtype if dataset.dtype.kind == "S" else None)
    if array.dtype.kind not in "Sbiufc":
        raise InputError(f"'{name}' holds neither numbers nor text")
    stored = dataset.attrs.get("sha256")
    if stored is not None and np.bytes_(stored).decode(errors="replace") != checksum(array):
        raise InputError(f"the file is damaged: '{name}' does not match its checksum")
    return array
