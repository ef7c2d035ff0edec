"""What a solver's output file holds, before it is judged."""

import re
from dataclasses import dataclass

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.text.source import Source
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.support.arrays import Floats

_CHUNK = re.compile(r"(?s:.{1,4000000}).*")
_SEPARATORS = str.maketrans(",{}", "   ")


@dataclass(frozen=True, eq=False)
class Answer:
    """The numbers in a solver's output file, in the order of the SDP's moments, entries and rows."""

    solver: str
    message: str
    moments: Floats
    """(moments,) without the constant."""
    blocks: Floats | None
    """(entries,) the solver's own moment blocks, if the file has them."""
    gram: Floats
    """(entries,)"""
    multipliers: Floats
    """(rows,)"""
    claim: Claim | None = None
    """If the file says how the run ended, and can be believed."""

    def solution(self, sdp: SDP) -> Solution:
        return solution_of(
            sdp, self.moments, self.gram, self.multipliers, self.solver, self.message, self.claim
        )


def truncated(source: Source, what: str) -> InputError:
    return source.error(len(source.text), f"the solution is truncated: {what}")


def foreign(source: Source, what: str) -> InputError:
    return InputError(f"this is the solution of another problem: {what}", Place(source.name))


def check_count(source: Source, what: str, found: int, expected: int) -> None:
    if found != expected:
        raise foreign(source, f"it has {found:,} {what}, and the SDP has {expected:,}")


def parse_numbers(source: Source, start: int, end: int) -> Floats:
    """The numbers in a stretch of the text, between spaces, commas and braces."""
    parts = [np.zeros(0)]
    for chunk in _CHUNK.finditer(source.text, start, end):
        text = chunk[0].translate(_SEPARATORS)
        try:
            parts.append(np.array(text.split(), float))
        except ValueError:
            bad = next(word for word in re.finditer(r"\S+", text) if not _is_number(word[0]))
            raise source.error(chunk.start() + bad.start(), "expected a number") from None
    return np.concatenate(parts)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
