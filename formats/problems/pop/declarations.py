"""The sections of a .pop file, and the variables that they declare."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from relaxgen.algebra.alphabet import PAIRED, Alphabet, Commuting, Kind
from relaxgen.errors import InputError
from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.formats.text.numerals import quoted
from relaxgen.support.arrays import Ints
from relaxgen.support.limits import check_limit

DECLARATIONS = {
    "variables": Kind.REAL,
    "integer": Kind.REAL,
    "binary": Kind.BINARY,
    "spin": Kind.SPIN,
    "complex": Kind.COMPLEX,
    "operators": Kind.OPERATOR,
    "projectors": Kind.PROJECTOR,
    "involutions": Kind.INVOLUTION,
    "paulis": Kind.PAULI,
    "fermions": Kind.FERMION,
    "bosons": Kind.BOSON,
    "unitaries": Kind.UNITARY,
    "nonhermitian": Kind.NONHERMITIAN,
}
_LATER_SPELLINGS = (
    *("integer integers", "paulis pauli", "fermions fermion", "bosons boson"),
    *("unitaries unitary", "nonhermitian", "independent"),
)
KEYWORDS = {
    spelling: spellings.split()[0]
    for spellings in (
        *("variables variable", "binary binaries", "spin spins", "complex", "operators operator"),
        *_LATER_SPELLINGS,
        *("projectors projector", "involutions involution", "commute"),
        *("minimize minimise min", "maximize maximise max"),
    )
    for spelling in spellings.split()
}
"""The standard spelling of each word that starts a section when it starts a line."""
LATER_KEYWORDS = tuple(word for spellings in _LATER_SPELLINGS for word in spellings.split())
"""Keywords that the first release did not have. Files that use one as a name must keep their meaning."""

_SECTION_WORDS = [*KEYWORDS, "subject to", "s.t.", "s.t"]
_FIRST_KEYWORDS = [word for word in KEYWORDS if word not in LATER_KEYWORDS]
_DIGITS = "0123456789"


@dataclass(frozen=True)
class Section:
    """A keyword, and the tokens `first:last` that follow it."""

    keyword: str
    token: int
    first: int
    last: int


def find_sections(tokens: Tokens) -> list[Section]:
    """A keyword's word is an ordinary name once declared, and as the label of a constraint."""
    found: list[tuple[str, int]] = []
    declared = _later_keywords_used_as_names(tokens)
    for token in tokens.keywords(_SECTION_WORDS).tolist():
        word, current = tokens[token], found[-1][0] if found else ""
        if word.lower() not in KEYWORDS:
            found.append(("subject to", token))
        elif not tokens.starts_line[token]:
            if current in DECLARATIONS:
                declared.add(word)
        elif word not in declared and not (current == "subject to" and tokens[token + 1] == ":"):
            found.append((KEYWORDS[word.lower()], token))
    if not found or found[0][1]:
        raise _misspelt(tokens, 0, KEYWORDS) or tokens.unexpected(0, "a declaration, such as 'variables x y'")
    ends = [token for _, token in found[1:]] + [len(tokens)]
    return [
        Section(keyword, token, token + 1 + (tokens[token + 1] == ":"), last)
        for (keyword, token), last in zip(found, ends, strict=True)
    ]


def unquoted(name: str) -> str:
    """Any text between backticks is a name, with each backtick in it doubled."""
    return name[1:-1].replace("``", "`") if name[:1] == "`" else name


def declare(
    tokens: Tokens, sections: list[Section], functions: Container[str]
) -> tuple[Alphabet, dict[str, int]]:
    """The alphabet, and the letter of each name as the file spells it. `functions` are the format's."""
    names: list[str] = []
    kinds: list[int] = []
    letters: dict[str, int] = {}
    in_backticks: set[str] = set()
    for section in sections:
        if (kind := DECLARATIONS.get(section.keyword)) is None:
            continue
        step, before = 2 if kind in PAIRED else 1, len(letters)
        for token, spelled in (
            _spins(tokens, section, before)
            if kind == Kind.PAULI
            else _names(tokens, section.first, section.last, before)
        ):
            run = [unquoted(spelled[0])] if len(spelled) == 1 else spelled
            in_backticks.update(run if spelled[0][0] == "`" else ())
            if not letters.keys().isdisjoint(run):
                twice = next(name for name in run if name in letters)
                raise tokens.error(token, f"{quoted(twice)} is declared twice")
            letters.update(
                zip(run, range(len(names) + 1, len(names) + 1 + step * len(run), step), strict=True)
            )
            names += run if step == 1 else [form for name in run for form in (name, f"conj({name})")]
            kinds += [int(kind), kind + 1][:step] * len(run)
    spellings = {word: letters.get(unquoted(word), 0) for word in tokens.words if word[:1] == "`"}
    # A name in backticks may be used without them, where the bare word is a name and has no other meaning.
    bare = (
        {word for word, role in zip(tokens.words, tokens.word_roles, strict=True) if role == Role.NAME}
        if in_backticks
        else set()
    )
    for name in in_backticks:
        if (
            name not in bare
            or name[0] == "`"
            or name.lower() in functions
            or name.lower() in ("psd", *_SECTION_WORDS)
        ):
            del letters[name]
    letters.update((word, letter) for word, letter in spellings.items() if letter)
    commuting = [_groups(tokens, part, letters, kinds) for part in sections if part.keyword == "commute"]
    return Alphabet.of(names, np.array(kinds, np.int8), commuting), letters


def independent_groups(
    tokens: Tokens, sections: list[Section], alphabet: Alphabet, letters: dict[str, int]
) -> list[Commuting]:
    """The letters of each statement `independent A1 A2 | C1 C2`."""
    kinds = alphabet.kinds[1:].tolist()
    return [_groups(tokens, part, letters, kinds) for part in sections if part.keyword == "independent"]


def integer_letters(tokens: Tokens, sections: list[Section], letters: dict[str, int]) -> Ints | None:
    """The letters declared as `integer`, if there are any."""
    lists = (_names(tokens, part.first, part.last, 0) for part in sections if part.keyword == "integer")
    found = [letters[name] for runs in lists for _, run in runs for name in run]
    if found and any(DECLARATIONS.get(part.keyword, Kind.REAL) >= Kind.OPERATOR for part in sections):
        first = next(part for part in sections if part.keyword == "integer")
        raise tokens.error(first.token, "a problem with operators cannot have integer variables")
    return np.array(found, np.int64) if found else None


def _later_keywords_used_as_names(tokens: Tokens) -> set[str]:
    """Those that stand somewhere other than at the start of a line and before a list of names."""
    found = tokens.keywords(LATER_KEYWORDS)
    found = found[~tokens.are(found + 1, ":")]
    after_operator = np.isin(tokens.roles[found - 1], (Role.SIGN, Role.PRODUCT, Role.POWER, Role.RELATION))
    before_section = tokens.starts_line[found + 1] & np.isin(found + 1, tokens.keywords(_SECTION_WORDS))
    before_names = (tokens.roles[found + 1] == Role.NAME) & ~before_section
    return {tokens[token] for token in found[~tokens.starts_line[found] | after_operator | ~before_names]}


def _misspelt(tokens: Tokens, token: int, keywords: Iterable[str]) -> InputError | None:
    """The error for a word at the start of a line that is nearly a keyword."""
    word = tokens[token]
    if not (tokens.starts_line[token] and 5 < len(word) < 15 and word.isalpha()):
        return None
    import difflib

    close = difflib.get_close_matches(word.lower(), keywords, 1, 0.8)
    return tokens.error(token, f"'{word}' is not a keyword; did you mean '{close[0]}'?") if close else None


def _names(tokens: Tokens, first: int, last: int, before: int) -> Iterator[tuple[int, list[str]]]:
    """Each name or range of a list, with its token. All ranges are sized before any is spelled out."""
    runs: list[tuple[int, str, range | None, int]] = []
    token = first
    while token < last or not runs:
        if token >= last:
            raise tokens.error(first - 1, f"expected names after {quoted(tokens[first - 1])}")
        if tokens.roles[token] != Role.NAME:
            raise tokens.unexpected(token, "a name")
        if error := _misspelt(tokens, token, _FIRST_KEYWORDS):
            raise error
        ranged = tokens[token + 1] == ".."
        try:
            stem, numbers, width = (
                _range(tokens[token], tokens[token + 2]) if ranged else (tokens[token], None, 0)
            )
            before += numbers.stop - numbers.start if numbers else 1
            check_limit("variables", before, "this makes {} variables")
        except InputError as error:
            raise error.at(tokens.place(token)) from None
        runs.append((token, stem, numbers, width))
        token += 3 if ranged else 1
        token += tokens[token] == ","
    for token, stem, numbers, width in runs:
        yield token, list(map(f"{stem}%0{width}d".__mod__, numbers)) if numbers else [stem]


def _range(low: str, high: str) -> tuple[str, range, int]:
    """The stem, numbers and padded width of `x1..x5`, `x1..5` or `x01..x12`."""
    stem = low.rstrip(_DIGITS)
    start, end = low[len(stem) :], high.removeprefix(stem)
    if not start or not end or end.strip(_DIGITS) or max(len(start), len(end), len(stem)) > 200:
        raise InputError("a range needs two names that differ only in a final number, as in x1..x5")
    if int(end) < int(start):
        raise InputError(f"the range from {quoted(low)} to {quoted(high)} runs backwards")
    return stem, range(int(start), int(end) + 1), len(start) if start[0] == "0" else 0


def _between_bars(tokens: Tokens, section: Section) -> list[tuple[int, int]]:
    """The tokens `first:last` of each list in `a b | c d`."""
    bars = [token for token in range(section.first, section.last) if tokens[token] == "|"]
    return list(zip([section.first, *(bar + 1 for bar in bars)], [*bars, section.last], strict=True))


def _spins(tokens: Tokens, section: Section, before: int) -> Iterator[tuple[int, list[str]]]:
    """The names of `paulis`, each with its token: X, Y and Z of one site after another."""
    lists = _between_bars(tokens, section)
    if len(lists) != 3:
        raise tokens.error(section.token, "'paulis' needs three lists, as in 'paulis X1 X2 | Y1 Y2 | Z1 Z2'")
    axes: list[list[tuple[int, list[str]]]] = []
    for first, last in lists:
        runs = _names(tokens, first, last, before + sum(map(len, axes)))
        axes.append([(token, [name]) for token, run in runs for name in run])
        if len(axes[-1]) != len(axes[0]):
            counts = f"the first has {len(axes[0])} and this one {len(axes[-1])}"
            raise tokens.error(first, f"each list of 'paulis' needs one name for each site, but {counts}")
    return chain.from_iterable(zip(*axes, strict=True))


def _groups(tokens: Tokens, section: Section, letters: dict[str, int], kinds: list[int]) -> Commuting:
    lists, keyword = _between_bars(tokens, section), section.keyword
    if len(lists) < 2:
        raise tokens.error(
            section.token, f"'{keyword}' needs two or more groups, as in '{keyword} A1 A2 | B1 B2'"
        )
    groups: list[list[int]] = []
    seen: set[str] = set()
    for first, last in lists:
        groups.append([])
        for token, run in _names(tokens, first, last, 0):
            for name in run:
                if name not in letters or (keyword == "commute" and kinds[letters[name] - 1] < Kind.OPERATOR):
                    raise tokens.error(token, f"{quoted(name)} is not declared as an operator")
                if name in seen:
                    raise tokens.error(token, f"{quoted(name)} appears twice in these groups")
                seen.add(name)
                letter = letters[name]
                groups[-1] += [letter, letter + 1] if kinds[letter - 1] in PAIRED else [letter]
    return tuple(map(tuple, groups))
