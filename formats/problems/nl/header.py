"""The ten lines that an .nl file starts with, and the names in the files beside it."""

from dataclasses import dataclass
from pathlib import Path

from relaxgen.errors import InputError, warn
from relaxgen.formats.problems.nl.records import TextRecords, cut_short
from relaxgen.formats.text.source import read_source
from relaxgen.support.limits import check_limit

LINES = 10
_BIG_ENDIAN = 2


@dataclass(frozen=True)
class Header:
    """The counts of an .nl file. Its variables are sorted by kind, so counts also say which are whole."""

    options: list[int]
    """AMPL's own, which the answer must repeat."""
    bound_tolerance: str | None
    """Likewise, if there is one."""
    variables: int
    constraints: int
    objectives: int
    defined_variables: int
    linear_terms: int
    """In all constraints and objectives. A file that has fewer is cut short."""
    binaries: slice
    integers: list[slice]
    is_big_endian: bool


def read_header(records: TextRecords) -> Header:
    """Read the header, and refuse what it announces that relaxgen does not model."""
    if not records.advance():
        raise InputError("the file is empty")
    if records.letter() not in "gb":
        raise InputError("an .nl file starts with g for text, or b for binary")
    options = [records.integer() for _ in range(records.count() if records.remaining() else 0)]
    rest = [records.word() for _ in range(records.remaining())]
    bound_tolerance = rest[0] if rest and options[1:2] == [3] else None

    variables, constraints, objectives, _, _, logical = _counts(records, 3, 6)
    check_limit("variables", variables, "the file counts {} variables")
    _refuse(logical, "logical constraints")
    if objectives > 1:
        raise InputError(
            f"a problem has one objective, and this has {objectives}; deactivate or drop the others"
        )
    _refuse(_counts(records, 2, 3)[2], "complementarity constraints")
    _counts(records, 2, 2)  # Network constraints are written like any others.
    in_constraints, in_objectives, in_both = _counts(records, 2, 3)
    _, functions, byte_order = _counts(records, 2, 3)
    _refuse(functions, "imported functions")

    binaries, integers, *nonlinear = _counts(records, 2, 5)
    # The groups of variables end here. Each one's last variables are the whole ones.
    ends = [in_both, in_constraints, max(in_constraints, in_objectives), variables - integers, variables]
    counts = [*nonlinear, binaries, integers]
    whole = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
    if any(part.start < before for part, before in zip(whole, [0, *ends], strict=False)):
        raise InputError("these counts of integers do not fit those of the variables")
    linear_terms = sum(_counts(records, 2, 2))
    _counts(records, 2, 2)  # The lengths of the longest names.
    defined = sum(_counts(records, 5, 5))
    return Header(
        options,
        bound_tolerance,
        variables,
        constraints,
        objectives,
        defined,
        linear_terms,
        whole[3],
        whole,
        byte_order == _BIG_ENDIAN,
    )


def _counts(records: TextRecords, least: int, wanted: int) -> list[int]:
    """The first numbers of the next line. Those after the `least` may be absent, and are then 0."""
    if not records.advance():
        raise cut_short("it ends inside the header")
    found = [records.count() for _ in range(max(least, records.remaining()))]
    return (found + [0] * wanted)[:wanted]


def _refuse(count: int, what: str) -> None:
    if count:
        raise InputError(f"{what} are not supported, and the problem has {count:,}")


def read_names(path: Path, count: int) -> list[str] | None:
    """The names in a .col or .row file, if that is there and fits a problem with so many."""
    if not path.is_file():
        return None
    names = [name for line in read_source(path).text.split("\n") if (name := line.strip())]
    if len(set(names)) == len(names) == count:
        return names
    warn(f"{path} has {len(set(names)):,} different names and should have {count:,}, so it is not used")
    return None
