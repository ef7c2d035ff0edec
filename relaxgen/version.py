"""The release number, and the files that are too new for it."""

from relaxgen.errors import InputError, Place

VERSION = "0.3.0"


def refuse_later_format(kind: str, version: int, newest: int, place: Place | None = None) -> None:
    if version > newest:
        cause = f"this {kind} has format version {version}, and relaxgen {VERSION} reads up to {newest}"
        raise InputError(f"{cause}; upgrade relaxgen", place)
