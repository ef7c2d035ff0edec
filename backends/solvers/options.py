"""A solver's own options, which users give as values or as text."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from relaxgen.errors import InputError
from relaxgen.support.wording import did_you_mean

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True} | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_KINDS = {bool: "true or false", int: "a whole number from 0 to 2^31", float: "a number"}


def with_options(solver: str, defaults: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults, changed by the options. An option takes the type of the default that it replaces."""
    chosen = dict(defaults)
    for name, value in options.items():
        if name not in defaults:
            known = ", ".join(list(defaults)[:20])
            advice = did_you_mean(str(name), defaults) or f"; its options include {known}"
            raise InputError(f"{solver} has no option '{name}'{advice}")
        chosen[name] = _converted(solver, name, value, type(defaults[name]))
    return chosen


def _converted(solver: str, name: str, value: Any, kind: type) -> Any:
    """An option's value, given as such or as text, as a bool, int, float or str."""
    if kind is str:
        return str(value)
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        if kind is bool:
            return _TRUTHS[str(value).lower()]
        number = float(value)
        if not math.isnan(number) and (kind is float or (number.is_integer() and 0 <= number < 2**31)):
            return kind(number)
    raise InputError(f"the {solver} option '{name}' must be {_KINDS[kind]}, not '{value}'")


def literal(value: Any) -> Any:
    """An option's value as the number or bool that it spells, or else as text."""
    text = str(value)
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return _TRUTHS.get(text.lower(), text)
