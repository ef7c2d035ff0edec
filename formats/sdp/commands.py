"""The command lines that solve a written file."""

from pathlib import Path

Command = tuple[list[str], Path]
"""The arguments that solve a file, and the solution file that they leave."""

_SCRIPT = "import mosek, sys; t = mosek.Task(); t.{read}; t.optimize(); t.writejsonsol(sys.argv[2])"
_DATA_FORMATS = {".task": "task", ".jtask": "json_task", ".ptf": "ptf", ".cbf": "cb"}
"""The members of `mosek.dataformat`."""


def unpacked(path: Path) -> Path:
    """The path without its suffix `.gz`, if it has one."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def argument(path: Path) -> str:
    """The path, written so that no program takes it for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def mosek_commands(path: Path) -> list[Command]:
    """Through MOSEK's Python package. MOSEK knows only suffixes in lower case, and takes others for MPS."""
    plain = unpacked(path)
    suffix = plain.name[plain.name.rindex(".") :].lower()
    read, answer = "readdata(sys.argv[1])", plain.with_suffix(".jsol")
    if not path.name.endswith((suffix, f"{suffix}.gz")):
        format, packing = _DATA_FORMATS[suffix], "none" if plain == path else "gzip"
        read = f"readdataformat(sys.argv[1], mosek.dataformat.{format}, mosek.compresstype.{packing})"
    return [(["python", "-c", _SCRIPT.format(read=read), argument(path), argument(answer)], answer)]
