"""Phrases that messages, reports and reprs share."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from difflib import get_close_matches

_DIGITS = 8
_FARTHEST = 100
"""A gap of more than so many times the objective says nothing as a percentage."""


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name, which is empty if no known one is close."""
    return "".join(f"; did you mean '{near}'?" for near in get_close_matches(name, known, 1))


def outwards(bound: float, is_upper: bool) -> str:
    """A bound to eight digits, rounded so that it still holds."""
    rounded = Context(_DIGITS, ROUND_CEILING if is_upper else ROUND_FLOOR).create_decimal(repr(float(bound)))
    return f"{float(rounded) + 0.0:.{_DIGITS}g}"


def gap_text(gap: float | None, difference: float) -> str:
    """A gap as a percentage. Where there is none or it is vast, the difference from the bound."""
    if gap is None or gap >= _FARTHEST:
        return f"{abs(difference):.1e} from the bound"
    return f"gap {100 * gap:.2g}%" if 0 < gap < 1e-3 else f"gap {gap:.2%}"
