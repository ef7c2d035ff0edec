"""Named arrays, which HDF5 and map files both hold, and a reader that checks each as it is taken."""

import hashlib
import json
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from relaxgen.errors import InputError, Place
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, Sparse
from relaxgen.version import refuse_later_format

Arrays: TypeAlias = dict[str, NDArray[Any]]
"""By path, such as "sdp/objective". Text is a scalar of UTF-8 bytes."""
Shape: TypeAlias = tuple[int | None, ...]


def flatten(tree: dict[str, Any], prefix: str = "") -> Arrays:
    """Nested dictionaries and dataclasses of arrays, sparse matrices, numbers and text. None is left out."""
    arrays: Arrays = {}
    for name, value in tree.items():
        if sparse.issparse(value):
            value = {part: getattr(value, part) for part in ("shape", "indptr", "indices", "data")}
        elif is_dataclass(value):
            value = by_field(value)
        if isinstance(value, dict):
            arrays |= flatten(value, f"{prefix}{name}/")
        elif value is not None:
            array = np.asarray(value.encode() if isinstance(value, str) else value, order="C")
            arrays[prefix + name] = array.view(np.uint8) if array.dtype == bool else array
    return arrays


def by_field(instance: Any) -> dict[str, Any]:
    """A dataclass's fields. Unlike `dataclasses.asdict`, it copies no array."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def checksum(*arrays: NDArray[Any]) -> str:
    """The SHA-256 of the arrays' little-endian bytes."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(
            np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data
        )
    return digest.hexdigest()


@dataclass(frozen=True)
class Record:
    """The arrays of a file, under a path. Each method refuses what is missing or of the wrong kind."""

    arrays: Arrays
    file: str
    prefix: str = ""

    def __truediv__(self, group: str) -> "Record":
        return Record(self.arrays, self.file, f"{self.prefix}{group}/")

    def __contains__(self, name: str) -> bool:
        path = self.prefix + name
        return path in self.arrays or any(key.startswith(f"{path}/") for key in self.arrays)

    def fault(self, name: str, cause: str) -> InputError:
        return InputError(f"the file is damaged: '{self.prefix}{name}' {cause}", Place(self.file))

    def require(self, holds: object, name: str, cause: str) -> None:
        if not holds:
            raise self.fault(name, cause)

    def require_format(self, wanted: str, newest: int) -> None:
        """Refuse a file of another kind, or of a later version."""
        found = self.text("format") if "format" in self else "something else"
        if found != wanted:
            raise InputError(
                f"this should be a {wanted}, but it is {'a ' * ('format' in self)}{found}", Place(self.file)
            )
        refuse_later_format(wanted, int(self.ints("version", ())), newest, Place(self.file))

    def array(self, name: str, kinds: str, shape: Shape | None = None) -> NDArray[Any]:
        """An array whose type is one of NumPy's `kinds`. None in the shape stands for any length."""
        self.require(self.prefix + name in self.arrays, name, "is missing")
        array = self.arrays[self.prefix + name]
        self.require(array.dtype.kind in kinds, name, f"has the wrong type {array.dtype}")
        if shape is not None:
            fits = array.ndim == len(shape) and all(
                n in (None, m) for n, m in zip(shape, array.shape, strict=True)
            )
            self.require(fits, name, f"has the shape {array.shape}, which is inconsistent with the rest")
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    def ints(self, name: str, shape: Shape, low: int = 0, below: float = 2**62) -> Ints:
        array = self.array(name, "iu", shape)
        self.require(not array.size or (array.min() >= low and array.max() < below), name, "is out of range")
        return array.astype(np.int64)

    def bools(self, name: str, shape: Shape) -> Bools:
        return self.array(name, "iub", shape).astype(bool)

    def floats(self, name: str, shape: Shape, kinds: str = "f", finite: bool = True) -> Floats:
        array = self.array(name, kinds, shape)
        self.require(not finite or np.isfinite(array).all(), name, "is not finite")
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)

    def monomials(self, name: str, count: int | None, letters: int) -> Ints:
        rows = self.ints(name, (count, None), below=letters).astype(np.int32)
        self.require(
            rows.shape[1] and not ((rows[:, :-1] > 0) & (rows[:, 1:] == 0)).any(),
            name,
            "is not padded on the left",
        )
        return rows

    def starts(self, name: str, count: int | None, total: int) -> Ints:
        """Where each of `count` runs starts in `total` items, and then the total."""
        starts = self.ints(name, (None if count is None else count + 1,))
        valid = len(starts) and starts[0] == 0 and starts[-1] == total and (np.diff(starts) >= 0).all()
        self.require(valid, name, "is inconsistent with the array that it divides")
        return starts

    def ragged(self, name: str, count: int | None, below: int) -> Ragged:
        items = (self / name).ints("items", (None,), below=below)
        return Ragged((self / name).starts("starts", count, len(items)), items)

    def sparse(self, name: str, shape: Shape = (None, None)) -> Sparse:
        part = self / name
        rows, columns = part.ints("shape", (2,), below=2**31).tolist()
        self.require(
            shape[0] in (None, rows) and shape[1] in (None, columns), name, "has an inconsistent shape"
        )
        data = part.floats("data", (None,))
        indices = part.ints("indices", (len(data),), below=columns).astype(np.int32)
        indptr = part.starts("indptr", rows, len(data))
        return sparse.csr_array(
            (data, indices, indptr.astype(np.int32) if len(data) < 2**31 else indptr), (rows, columns)
        )

    def text(self, name: str) -> str:
        return bytes(self.array(name, "S", ()).item()).decode(errors="replace")

    def json(self, name: str) -> Any:
        try:
            return json.loads(self.text(name))
        except (ValueError, RecursionError):
            raise self.fault(name, "is not JSON") from None

    def strings(self, name: str, count: int) -> list[str]:
        found = self.json(name)
        valid = (
            isinstance(found, list) and len(found) == count and all(isinstance(item, str) for item in found)
        )
        self.require(valid, name, f"is not a list of {count} strings")
        return list(found)
