"""A file as an array of tokens, so that its structure can be found without a loop over them."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import compress, count, islice

import numpy as np

from relaxgen.errors import InputError, Place, placing
from relaxgen.formats.text.numerals import DECIMAL_COMMA, quoted
from relaxgen.formats.text.source import Source
from relaxgen.support.arrays import Bools, Ints
from relaxgen.support.limits import check_limit, limit

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"

_CHUNK = 1 << 18
"""Characters scanned at a time. Finding a token's place scans at most one such chunk again."""


class Role(IntEnum):
    """What a token does. Those up to SUPERSCRIPT can end an expression."""

    NAME = 0
    NUMBER = 1
    CLOSE = 2
    SUPERSCRIPT = 3
    SIGN = 4
    PRODUCT = 5
    POWER = 6
    RELATION = 7
    OPEN = 8
    OTHER = 9


_SYMBOLS = {
    symbol: role
    for role, symbols in {
        Role.SIGN: "+ -",
        Role.PRODUCT: "* /",
        Role.POWER: "^",
        Role.RELATION: "<= >= =",
        Role.OPEN: "( [ {",
        Role.CLOSE: ") ] }",
        Role.OTHER: ". ..",
    }.items()
    for symbol in symbols.split()
}
_INITIALS = dict.fromkeys("0123456789", Role.NUMBER) | dict.fromkeys(SUPERSCRIPTS, Role.SUPERSCRIPT)
_TYPOGRAPHY = dict.fromkeys("−–‐‑", "-") | dict.fromkeys("·⋅×∗∙", "*") | {"**": "^"}


@dataclass(frozen=True)
class Lexicon:
    """How a format splits into tokens."""

    pattern: re.Pattern[str]
    """Skips spaces and comments, then captures a token or a newline. It never spans lines or fails."""
    spellings: Mapping[str, str]
    """Other ways to write a symbol."""
    name_initials: str = "_"
    """What a name may start with, besides a letter."""


@dataclass(frozen=True, eq=False)
class Places:
    """Finds a token in its file by scanning one chunk again, so that no position is stored."""

    source: Source
    pattern: re.Pattern[str]
    chunks: list[tuple[int, int]]
    """The tokens, counting newlines, and the characters before each chunk."""
    breaks: Ints
    """(lines,) the token that follows each newline."""

    def __call__(self, token: int) -> Place:
        wanted = int(token) + int(np.searchsorted(self.breaks, token, "right"))
        before, offset = self.chunks[bisect_right(self.chunks, wanted, key=lambda chunk: chunk[0]) - 1]
        matches = self.pattern.finditer(self.source.text + "\n", offset)
        match = next(islice(matches, wanted - before, None), None)
        return self.source.place(match.start(1) if match else len(self.source.text))


class Tokens:
    """The tokens of a file. Every array by token has two more entries, for an empty token at the end."""

    def __init__(self, source: Source, lexicon: Lexicon) -> None:
        known: dict[str, int] = defaultdict(count(2).__next__, {"": 0, "\n": 1})
        text, parts, chunks, before, offset = source.text + "\n", [], [], 0, 0
        while offset < len(text):
            end = text.find("\n", offset + _CHUNK) + 1 or len(text)
            found = lexicon.pattern.findall(text, offset, end)
            parts.append(np.fromiter(map(known.__getitem__, found), np.int32, len(found)))
            chunks.append((before, offset))
            before, offset = before + len(found), end
        codes = np.concatenate([*parts, np.zeros(2, np.int32)])
        breaks = np.flatnonzero(codes == 1)
        breaks -= np.arange(len(breaks))

        self.words: list[str] = list(map({**_TYPOGRAPHY, **lexicon.spellings}.get, known, known))
        """The text of each code, with symbols in their standard spelling."""
        self.codes: Ints = codes[codes != 1]
        self.place = Places(source, lexicon.pattern, chunks, breaks)
        self.word_roles = _roles(self.words, lexicon.name_initials)
        self._role_of_word = np.frombuffer(bytes(self.word_roles), np.int8)
        self.roles: Ints = self._role_of_word[self.codes]
        self.starts_line: Bools = np.zeros(len(self.codes), bool)
        self.starts_line[0] = self.starts_line[breaks] = True
        opens = self.roles == Role.OPEN
        self.depths: Ints = (
            np.cumsum(opens.view(np.int8) - (self.roles == Role.CLOSE), dtype=np.int32) - opens
        )
        """The brackets around each token. A bracket is not inside its own pair."""

    def __len__(self) -> int:
        return len(self.codes) - 2

    def __getitem__(self, token: int) -> str:
        return self.words[int(self.codes.item(token))]

    def between(self, first: int, last: int) -> list[str]:
        return [self.words[code] for code in self.codes[first:last].tolist()]

    def are(self, tokens: Ints, *texts: str) -> Bools:
        """Whether each of these tokens has one of the texts."""
        return self.by_word(map(set(texts).__contains__, self.words), bool)[self.codes[tokens]]

    def by_word(self, values: Iterable[object], dtype: type) -> Ints:
        return np.fromiter(values, dtype, len(self.words))

    def where(self, role: Role, test: Callable[[str], object] | None = None) -> Ints:
        """The tokens in a role, or those of them whose text passes a test."""
        found = np.flatnonzero(self.roles == role)
        if test is None:
            return found
        passing = self._role_of_word == role
        passing[passing] = [bool(test(word)) for word in compress(self.words, passing.tolist())]
        return np.compress(passing[self.codes[found]], found)

    def keywords(self, texts: Iterable[str]) -> Ints:
        """The tokens that have one of these texts, in any case and with any spacing."""
        return np.flatnonzero(self.by_word(map(set(texts).__contains__, self._folded), bool)[self.codes])

    def keyword(self, token: int) -> str:
        """A token's text in lower case, with single spaces."""
        return self._folded[int(self.codes.item(token))]

    @cached_property
    def _folded(self) -> list[str]:
        return ["", "\n", *re.sub("[ \t]+", " ", "\n".join(self.words[2:]).lower()).split("\n")][
            : len(self.words)
        ]

    def error(self, token: int, cause: str) -> InputError:
        return InputError(cause, self.place(token))

    def refuse(self, tokens: Ints, cause: str) -> None:
        """Raise an error at the first of these tokens, if there is any."""
        if len(tokens):
            raise self.error(tokens[0], cause)

    def unexpected(self, token: int, expected: str) -> InputError:
        """The error for a token that stands where something else should."""
        if self[token] == "," and token and self.roles[token - 1] == self.roles[token + 1] == Role.NUMBER:
            return self.error(token, DECIMAL_COMMA)
        if self[token] in ("<", ">"):
            return self.error(token, f"a strict inequality is not supported; write '{self[token]}='")
        found = quoted(self[token]) if token < len(self) else "the end of the file"
        return self.error(token, f"expected {expected}, not {found}")

    def check_brackets(self) -> None:
        """Refuse brackets that do not pair up, or that nest too deep."""
        self.refuse(np.flatnonzero(self.depths < 0), "this bracket closes nothing")
        if self.depths[-1]:
            raise self.error(np.flatnonzero(self.depths == 0)[-1], "this bracket is never closed")
        self.check_nesting()

    def check_nesting(self) -> None:
        with placing(lambda: self.place(int(np.argmax(self.depths > limit("nesting"))) - 1)):
            check_limit("nesting", int(self.depths.max()), "brackets nest {} deep", "multiply some out")


def _roles(words: list[str], name_initials: str) -> list[int]:
    def by_initial(initial: str) -> int:
        named = initial.isalpha() or (initial and initial in name_initials)
        return int(_INITIALS.get(initial, Role.NAME if named else Role.OTHER))

    initials = [word.lstrip(".")[:1] for word in words]  # `.5` is a number, and `.a` a name in an LP file.
    roles = {initial: by_initial(initial) for initial in set(initials)}
    return list(map(_SYMBOLS.get, words, map(roles.__getitem__, initials)))
