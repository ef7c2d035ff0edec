"""JSON whose numbers stay exact, and whose values can be traced to their lines."""

import json
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import numpy as np

from relaxgen.errors import InputError, Place, placing
from relaxgen.formats.text.numerals import quoted
from relaxgen.formats.text.source import Source
from relaxgen.support.limits import check_limit, limit

Route: TypeAlias = tuple[str | int, ...]
"""The keys and indices that lead from the root to a value."""

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_GAP = re.compile(r"[\s,:]*+")
_SURROGATE = re.compile("[\ud800-\udfff]")
_NOUNS = {dict: "an object", list: "a list", str: "a string", int: "a whole number"}
_SKIPPER = json.JSONDecoder(parse_int=str, strict=False)


class Numeral(str):
    """A JSON number with a point or an exponent, as written."""


def _decimal(numeral: str) -> int | Numeral:
    return int(numeral[:-2]) if numeral.endswith(".0") and len(numeral) < 20 else Numeral(numeral)


class Document:
    def __init__(self, source: Source) -> None:
        self.source = source
        _check_nesting(source)
        try:
            self.root = json.loads(
                source.text,
                parse_float=_decimal,
                parse_constant=Numeral,
                object_pairs_hook=self._object,
                strict=False,
            )
        except json.JSONDecodeError as error:
            cause = error.msg.removesuffix(" at").removesuffix(" starting")
            raise source.error(error.pos, f"this is not valid JSON: {cause[0].lower()}{cause[1:]}") from None
        except InputError:
            raise
        except ValueError:  # Python reads no integer of over 4,300 digits.
            longest = max(re.finditer("[0-9]+", source.text), key=lambda match: len(match[0]))
            raise source.error(longest.start(), "this number is past the limit of floating point") from None
        except RecursionError:
            raise source.error(0, "brackets nest past the limit of Python's JSON reader") from None

    def get(self, route: Route, kind: type) -> Any:
        """The value at the end of a route, which must be of this type."""
        value = self.root
        for step in route:
            if isinstance(step, str) and (not isinstance(value, dict) or step not in value):
                raise self.error(route, f'expected an object with the key "{step}"')
            value = value[step]
        if kind is not object and type(value) is not kind:
            raise self.error(route, f"expected {_NOUNS[kind]}")
        if kind is str and _SURROGATE.search(value):
            raise self.error(route, "this string is not valid Unicode")
        return value

    def place(self, route: Route) -> Place:
        return place_of(self.source, route)

    def error(self, route: Route, cause: str) -> InputError:
        return InputError(cause, self.place(route))

    def at(self, route: Route) -> AbstractContextManager[None]:
        """Give a place to errors that have none."""
        return placing(lambda: self.place(route))

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            twice = next(key for key, _ in pairs if found.pop(key, found) is found)
            offset = max(0, self.source.text.rfind(json.dumps(twice, ensure_ascii=False)))
            raise self.source.error(offset, f"an object has the key {quoted(twice)} twice")
        return found


def place_of(source: Source, route: Route) -> Place:
    """Where a value stands in valid JSON, or else the last value that its route reaches."""
    text = source.text

    def past_gap(offset: int) -> int:
        gap = _GAP.match(text, offset)
        return gap.end() if gap else offset

    def members(start: int) -> Iterator[tuple[str | int, int]]:
        offset, index = past_gap(start + 1), 0
        while text[start] in "[{" and text[offset] not in "]}":
            key: str | int = index
            if text[start] == "{":
                key, offset = _SKIPPER.raw_decode(text, offset)
            yield key, past_gap(offset)
            offset, index = past_gap(_SKIPPER.raw_decode(text, past_gap(offset))[1]), index + 1

    reached = past_gap(0)
    for step in route:
        found = next((offset for key, offset in members(reached) if key == step), None)
        if found is None:
            break
        reached = found
    return source.place(reached)


def _check_nesting(source: Source) -> None:
    blanked = _STRING.sub(lambda string: " " * len(string[0]), source.text)
    characters = np.frombuffer(blanked.encode("ascii", "replace"), np.uint8) | 0x20  # Now [ is { and ] is }.
    brackets = np.flatnonzero((characters == ord("{")) | (characters == ord("}")))
    depths = np.cumsum(np.where(characters[brackets] == ord("{"), 1, -1))
    with placing(lambda: source.place(int(brackets[np.argmax(depths > limit("nesting"))]))):
        check_limit("nesting", depths.max(initial=0), "brackets nest {} deep")
