"""The one decoding layer: a file as people save it, turned into clean text with places."""

import math
import os
import unicodedata
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from relaxgen.errors import InputError, Place, placing
from relaxgen.support.limits import check_limit, limit

_CHUNK = 1 << 24
_GZIP = b"\x1f\x8b"
_BEST_PACKING = 1032
_PREFERENCE = {"ascii": 0, "utf_8": 0, "cp1252": 1, "cp437": 2} | {
    f"utf_{bits}{order}": 3 for bits in (16, 32) for order in ("", "_le", "_be")
}
"""The encodings that are read, and which wins where several fit. The library's own ranking is made for prose,
and takes x² − y³ in UTF-8 for Windows-1252. Code page 437 has all bytes, so no comment is unreadable."""
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"\xfd7zXZ\x00": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"\x89HDF\r\n": "an HDF5 file",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_MAT_FILES = (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file", b"Octave-1-", b"# Created by Octave")
MAT_FILE = (
    "this is a MAT-file; to convert a MATPOWER case, run savecase('case.m', loadcase('case.mat')) "
    "in MATLAB or Octave, and give the .m file"
)
_SPACES = "\v\f\xa0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_INVISIBLE = "\xad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_REPLACEMENTS = (
    {"\r\r\n": "\n", "\r\n": "\n"}
    | dict.fromkeys("\r\x85\u2028\u2029", "\n")
    | dict.fromkeys(_SPACES, " ")
    | dict.fromkeys(_INVISIBLE, "")
)


@dataclass(frozen=True, repr=False)
class Source:
    """A file's text, in which lines end in `\\n` and every unusual space is a plain one."""

    name: str
    text: str

    def __post_init__(self) -> None:
        text = self.text.rstrip("\x1a")  # DOS programs end a file with Ctrl-Z.
        for old, new in _REPLACEMENTS.items():
            if old[0] in text:
                text = text.replace(old, new)
        object.__setattr__(self, "text", unicodedata.normalize("NFC", text))

    def __repr__(self) -> str:
        return f"<Source {self.name}: {len(self.text):,} characters>"

    def place(self, offset: int) -> Place:
        """The line and column of a character. It takes time in proportion to the offset."""
        text = self.text
        if offset >= len(text):
            offset = len(text.rstrip())
        start = text.rfind("\n", 0, offset) + 1
        end = text.find("\n", offset)
        line = text[start:] if end < 0 else text[start:end]
        return Place(self.name, text.count("\n", 0, start) + 1, offset - start + 1, line)

    def error(self, offset: int, cause: str) -> InputError:
        return InputError(cause, self.place(offset))


def read_source(path: Path) -> Source:
    """Read a text file in any usual encoding, gzipped or not."""
    return source_of(path, read_bytes(path))


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        return _unpacked(path)
    except InputError as error:
        raise error.at(Place(str(path))) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot read: {cause[:1].lower()}{cause[1:]}", Place(str(path))) from None


def source_of(path: Path, data: bytes) -> Source:
    """The text of bytes that came from this file."""
    with placing(lambda: Place(str(path))):
        return Source(str(path), decode(data))


def decode(data: bytes) -> str:
    """Text from bytes in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    import charset_normalizer

    for start, kind in _OTHER_FILES.items():
        if data.startswith(start):
            raise InputError(f"this is {kind}; give a plain text file, which may be gzipped")
    if data.startswith(_MAT_FILES):
        raise InputError(MAT_FILE)
    matches = charset_normalizer.from_bytes(
        data, cp_isolation=list(_PREFERENCE), threshold=math.inf, preemptive_behaviour=False
    )
    # Wide text holds zeros if it is read as narrow, and no line ends if it is read in the wrong byte order.
    for match in sorted(matches, key=lambda match: (_PREFERENCE[match.encoding], "\n" not in str(match))):
        if "\0" not in str(match):
            return str(match)
    raise InputError("this is a binary or damaged file, not text")


def _unpacked(path: Path) -> bytes:
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_limit("file_bytes", size, "the file has {} bytes")
        if not file.peek(2).startswith(_GZIP):
            return b"".join(_chunks(file, "the file has at least {} bytes"))

        import gzip
        import zlib

        unpacked, what = gzip.GzipFile(fileobj=file), "the file unpacks to at least {} bytes"
        try:
            if size * _BEST_PACKING > limit("file_bytes"):  # Measure it before keeping any of it.
                deque(_chunks(unpacked, what), maxlen=0)
                unpacked.seek(0)
            return b"".join(_chunks(unpacked, what))
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("this gzip file is damaged or cut short") from None


def _chunks(file: BufferedIOBase, what: str) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        check_limit("file_bytes", size, what)
        yield chunk
