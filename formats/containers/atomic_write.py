"""Writing files so that a failure or an interrupt leaves any earlier ones whole."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from relaxgen.errors import OutputError


@contextmanager
def replacing(path: Path, like: Path | None = None) -> Iterator[Path]:
    """A temporary path with the same suffixes, which takes the place of `path` if all goes well.

    The file keeps its permissions, and nobody else can read it meanwhile. A new file takes those of
    `like`, if that exists. Where the user names the path, use `outputs.writing`.
    """
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{os.urandom(4).hex()}.{target.name[-200:]}")
    try:
        if target.exists() and not target.is_file():
            raise OutputError(f"{path}: cannot write: it is not a regular file")
        earlier = next((each for each in (target, like) if each and each.is_file()), None)
        temporary.touch(0o600 if earlier else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if earlier:
            _copy_permissions(earlier, temporary)
        temporary.replace(target)
    except OSError as error:
        raise OutputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _copy_permissions(source: Path, copy: Path) -> None:
    """The owner, group, mode and access lists, as far as the user and the file system allow."""
    with suppress(FileNotFoundError, PermissionError):  # Then the copy stays private.
        wanted = source.stat()
        for owner in (-1, wanted.st_uid) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(copy, owner, wanted.st_gid)
        shutil.copystat(source, copy)
        os.utime(copy)
        if copy.stat().st_gid != wanted.st_gid:  # Another group must not gain the old one's rights.
            copy.chmod(stat.S_IMODE(wanted.st_mode) & ~stat.S_IRWXG)
