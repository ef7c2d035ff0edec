"""The sections of a PIP or LP file.

The keywords are those that CPLEX and Gurobi write (see `pip_names`), and those of SCIP's readers,
`reader_pip.c` and `reader_lp.c` in https://github.com/scipopt/scip/tree/master/src/scip.
A word that is wrongly taken for a variable, or for a keyword, changes the problem without any other sign.
So a word that could be either goes by the file's indentation, or is refused.
"""

import re
from typing import NamedTuple

import numpy as np

from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.formats.text.numerals import quoted
from relaxgen.formats.text.source import Source

_SPELLINGS = {
    "minimize": ("minimize", "minimise", "minimum", "min"),
    "maximize": ("maximize", "maximise", "maximum", "max"),
    "rows": ("subject to", "such that", "s.t.", "s.t", "st", "st.", "lazy constraints"),
    "cuts": ("user cuts",),  # They follow from the rows, so they are left out.
    "bounds": ("bounds", "bound"),
    "general": ("general", "generals", "gen", "integer", "integers", "int"),
    "binary": ("binary", "binaries", "bin"),
    "end": ("end",),
    "unsupported": (
        "semi-continuous",
        "semi-integer",
        "semis",
        "semi",
        "sos",
        "pwlobj",
        "general constraints",
        "general constraint",
        "nonlinear constraints",
    ),
    "unsupported at the margin": ("scenario", "pwl", "gencons"),  # Indented, these are names.
}
_KINDS = {spelling: kind for kind, spellings in _SPELLINGS.items() for spelling in spellings}
_SEVERAL_OBJECTIVES = ("multi-objectives", "multi-objective")
PHRASES = "|".join(
    word.replace(" ", r"[ \t]++") for word in (*_KINDS, *_SEVERAL_OBJECTIVES) if " " in word or "-" in word
)
"""The pattern of the keywords that would otherwise be several tokens."""

_HEADING = re.compile(r"\n(([A-Za-z][\w.]*+)(?:[ -][A-Za-z]++)?)[ \t]*+\n(?=\s*?[ \t]\w)")
"""One or two words at the margin, alone on their line, above an indented one."""


class Section(NamedTuple):
    """A key of `_SPELLINGS`, and the tokens `first:last` that follow the keyword."""

    kind: str
    first: int
    last: int


def sections_of(source: Source, tokens: Tokens) -> list[Section]:
    """The sections in the file's order. The first is the objective's."""
    starts = _keywords(tokens)
    kinds = [_KINDS[tokens.keyword(token)] for token in starts]
    if starts[:1] != [0] or kinds[0] not in ("minimize", "maximize"):
        raise tokens.unexpected(0, "'Minimize' or 'Maximize'")
    sections = []
    for token, kind, last in zip(starts, kinds, [*starts[1:], len(tokens)], strict=True):
        first = token + 1 + (tokens[token + 1] == ":")
        if tokens.keyword(token) == "lazy constraints" and _is_level(tokens, first):
            first += 1
        if kind == "unsupported at the margin" or (kind == "unsupported" and first < last):
            raise tokens.error(token, f"the section {quoted(tokens[token])} is not supported")
        if not token and tokens.keyword(first) in _SEVERAL_OBJECTIVES:
            raise tokens.error(first, "a problem has one objective, and multi-objectives are not supported")
        if token and kind in ("minimize", "maximize"):
            raise tokens.error(token, "a problem has one objective, and this is a second")
        if kind == "end" and token + 1 < len(tokens):
            raise tokens.error(token + 1, "this stands after 'End'")
        sections.append(Section(kind, first, last))
    if _margin(tokens, 0) == 0:
        _refuse_unknown_headings(source, tokens)
    if kinds[-1] != "end":
        raise tokens.error(len(tokens), "the file has no 'End', so it was cut short; if it is whole, add one")
    return sections


def _is_level(tokens: Tokens, token: int) -> bool:
    """Whether this is the 2 of `Lazy Constraints 2`, which only tells Gurobi when to enforce the rows."""
    is_number = tokens.roles[token] == Role.NUMBER and not tokens.starts_line[token]
    return bool(is_number and (tokens.starts_line[token + 1] or tokens[token + 2] == ":"))


def _keywords(tokens: Tokens) -> list[int]:
    """The tokens that start sections."""
    starts: list[int] = []
    variables: set[str] = set()
    for token in tokens.keywords(_KINDS).tolist():
        word = tokens.keyword(token)
        follows = "" if tokens.starts_line[token + 1] else tokens[token + 1].lower()
        in_use = follows in (":", "^", "*", "<=", ">=", "=", "free") or tokens[token - 1] in ("+", "-", "*")
        # The first row may share its line with the keyword, and start with a sign.
        in_use |= len(starts) > 1 if _KINDS[word] == "rows" else follows in ("+", "-")
        if _KINDS[word] == "unsupported at the margin":
            in_use = in_use or not tokens.starts_line[token] or _margin(tokens, token) > _margin(tokens, 0)
        if not token or " " in word or (tokens.starts_line[token] and not in_use):
            starts.append(token)
        elif follows != ":":
            variables.add(tokens[token])
    return [token for token in starts if tokens[token] not in variables or _stands_out(tokens, token, starts)]


def _stands_out(tokens: Tokens, token: int, starts: list[int]) -> bool:
    """Whether a word that also names a variable is a keyword here. Keywords are not indented."""
    margin = _margin(tokens, 0)
    if not token:
        return True
    if _margin(tokens, token) > margin:
        return False
    # The margin tells nothing in a file whose other lines start there too.
    nearby = [each for each in (token - 1, token + 1) if each < len(tokens) and each not in starts]
    if nearby and all(_margin(tokens, each) <= margin for each in nearby):
        raise tokens.error(token, f"{quoted(tokens[token])} could be a keyword or the variable")
    return True


def _margin(tokens: Tokens, token: int) -> int:
    """The indentation of a token's line."""
    line = tokens.place(token).text
    return len(line) - len(line.lstrip())


def _refuse_unknown_headings(source: Source, tokens: Tokens) -> None:
    """Another dialect's keyword would pass for a variable that is named nowhere else."""
    headings = [found for found in _HEADING.finditer(source.text) if found[2].lower() not in _KINDS]
    if headings:
        uses = dict(zip(tokens.words, np.bincount(tokens.codes).tolist(), strict=False))
        for heading in headings:
            if uses.get(heading[2]) == 1 and heading[1].lower() not in _KINDS:
                raise source.error(heading.start(1), f"the section {quoted(heading[1])} is not supported")
