"""The tokens of a PIP or LP file, which depend on what its writer allows in a name.

Gurobi puts blanks around every operator, so any other word is a name:
https://docs.gurobi.com/projects/optimizer/en/current/reference/fileformats/modelformats.html.
CPLEX needs no blanks, and takes round and curly brackets as letters:
https://ibm.com/docs/en/icos/22.1.0?topic=representation-variable-names-in-lp-file-format.
Each says so in a comment at the top. In any other file an operator ends a name, unless it stands in
brackets that are attached to the name, as in `x[2024-01]`. What can be read in two ways is refused.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Literal, TypeAlias

import numpy as np

from relaxgen.formats.problems.expressions.tokens import SUPERSCRIPTS, Lexicon, Role, Tokens
from relaxgen.formats.problems.pip_sections import PHRASES
from relaxgen.formats.text.numerals import NUMERAL, quoted
from relaxgen.formats.text.source import Source
from relaxgen.support.arrays import Ints

Writer: TypeAlias = Literal["gurobi", "cplex", "scip or highs", "pyomo", "unknown"]

_TOP_COMMENTS = re.compile(r"(?:\s*+\\.*+)*+")
_SIGNATURES: dict[Writer, tuple[str, ...]] = {
    "gurobi": ("\\ LP format - for model browsing",),
    "cplex": ("\\ENCODING=", "\\Problem name:"),
    "scip or highs": ("\\ SCIP STATISTICS", "\\ File written by HiGHS"),
    "pyomo": ("\\* Source Pyomo",),
}

_OPERATORS = rf"-+*^<>=:\\−–‐‑·⋅×∗∙≤≥{SUPERSCRIPTS}"
_LETTER = rf"[^{_OPERATORS}\s/()\[\]{{}}]"
_NO_NUMBER = r"(?!\d|\.(?![^\W\d])|(?<=\d),)"
_INITIAL = _NO_NUMBER + _LETTER


def _bracketed(opener: str, closer: str) -> str:
    """The pattern of an index, which may hold one more pair of brackets, and blanks only after commas."""
    inside = rf"(?:, |[^\s\{opener}\{closer}])*+"
    return rf"\{opener}{inside}(?:\{opener}{inside}\{closer}{inside})*+\{closer}"


_INDEX = "|".join(_bracketed(*pair) for pair in ("()", "[]", "{}"))
# An opening bracket without its partner is a letter, so `x[New York]` is an error and not a product.
_REST = rf"{_LETTER}++|{_INDEX}|[(\[{{]|/(?={_LETTER})"
_LEADING_BRACKETS = rf"(?!\([\d.]++\)(?!{_LETTER}))\({_LETTER}++\)|\{{{_LETTER}++\}}"
_NAME = rf"(?:{_INITIAL}|{_LEADING_BRACKETS})(?:{_REST})*+"
_NAMES: dict[Writer, str] = {
    "gurobi": (
        rf"{_NO_NUMBER}(?:[^-+*^<>=:\\/\[\]\s]|/(?=[^\s\d]))"
        r"(?:[^\s:^\\]++|[\\^](?!2?\s)|:(?=[^\s\[\]]{0,255}+\]))*+"
    ),
    "cplex": rf"(?:{_INITIAL}|[(){{}}])(?:{_REST}|[)}}])*+",
}
_SPELLINGS = {"==": "="} | dict.fromkeys(("<", "=<", "≤"), "<=") | dict.fromkeys((">", "=>", "≥"), ">=")
_ASCII_INITIALS = "_!\"#$%&?@'`|~,;(){}/"

# Solvers write the names that they are given, also those that no reader could take for one.
_BROKEN_NAMES: dict[Writer, str] = {
    "gurobi": rf"(?<!\S)(?!(?:[-+^]?{NUMERAL}|[-+]inf(?:inity)?|[-+*^])(?!\S))([-+*^\d][^\s:]*+)(?!:)",
    "scip or highs": rf" (?:[-+]{NUMERAL}|\*) (?![-+*<>=\[\]\s\\]|{_NAME}(?:\^\S*+)?(?!\S))(\S++)",
}
_LOOKS_COMPOUND = re.compile(r"[-+*]|^\(")
_NUMERIC_INDEX = re.compile(r"(?<=.)\([-\d.,]++\)")
_ARITHMETIC = re.compile(rf"(?:^|[-+*()]++)(?:{NUMERAL})?")
_DIVIDED = re.compile(rf"(.+)/{NUMERAL}")
_EXPONENT = re.compile(r"([\d.]++)([eE])([-+]?)(?!0)(\d++)")
"""An exponent with a leading zero, as in `1e+06`, is from printf and not from a person."""


def writer_of(source: Source) -> Writer:
    """The program that the comments at the top of the file name."""
    comments = _TOP_COMMENTS.match(source.text)
    assert comments is not None
    marked = (writer for writer, marks in _SIGNATURES.items() if any(mark in comments[0] for mark in marks))
    return next(marked, "unknown")


def tokens_of(source: Source, writer: Writer) -> Tokens:
    pattern = (
        rf"[ \t]*+(?:\\.*+)?(<?->|[-+^\n]|{NUMERAL}|(?i:{PHRASES})\b|{_NAMES.get(writer, _NAME)}"
        rf"|[<>=]=|=[<>]|\*\*|[{SUPERSCRIPTS}]++|.)"
    )
    symbols = "" if source.text.isascii() else "".join(set(re.findall(r"[^\x00-\x7f\w]", source.text)))
    return Tokens(source, Lexicon(re.compile(pattern), _SPELLINGS, _ASCII_INITIALS + symbols))


def refuse_broken_names(source: Source, writer: Writer) -> None:
    """Refuse names such as `2x` in a solver's file, which would be read as expressions."""
    if writer in _BROKEN_NAMES:
        for found in re.finditer(rf"\\.*+|{_BROKEN_NAMES[writer]}", source.text):
            if found[1]:
                raise source.error(found.start(1), _not_a_name(found[1]))


def refuse_ambiguities(
    tokens: Tokens, writer: Writer, uses: Mapping[str, int], terms: Ints, declared: Collection[str]
) -> None:
    """Refuse what could be a name, a number or an expression.

    `uses` has each variable's first token, `terms` the tokens of the objective and the rows' left sides,
    and `declared` the variables that stand in the bounds or in a list, where only a name can.
    """
    for name in declared:
        if name[-1] in ",;" and name[:-1] in uses and uses[name] > terms.max(initial=0):
            raise tokens.error(uses[name], f"'{name[-1]}' would be part of this name; part names by blanks")
    for name in filter(_LOOKS_COMPOUND.search, uses):
        parts = set(filter(None, _ARITHMETIC.split(_NUMERIC_INDEX.sub("_", name))))
        if name not in declared and parts and name not in parts and parts <= uses.keys():
            raise tokens.error(uses[name], _name_or_expression(name))
    if writer in ("gurobi", "cplex"):  # They write `*` in a product.
        names = terms[tokens.roles[terms] == Role.NAME]
        tokens.refuse(names[1:][np.diff(names) == 1], "expected an operator here; a name cannot hold a blank")
    if writer == "gurobi":  # It writes powers only in square brackets.
        for token in terms[(tokens.roles[terms] == Role.POWER) & (tokens.depths[terms] == 0)][:1]:
            raise tokens.error(token - 1, _not_a_name("".join(tokens.between(token - 1, token + 2))))
    if writer == "unknown":
        _refuse_quotients(tokens, uses, declared)
        _refuse_exponents(tokens, uses, terms)


def _refuse_quotients(tokens: Tokens, uses: Mapping[str, int], declared: Collection[str]) -> None:
    """`x/2` is a name to every solver, but a person who also writes `x` or `x/3` means a quotient."""
    stems = {name: found[1] for name in uses if "/" in name and (found := _DIVIDED.fullmatch(name))}
    counts = Counter(stems.values())
    for name, stem in stems.items():
        if name not in declared and (stem in uses or counts[stem] > 1):
            raise tokens.error(uses[name], _name_or_expression(name))


def _refuse_exponents(tokens: Tokens, uses: Mapping[str, int], terms: Ints) -> None:
    """`2e+3` may mean 2·e + 3 beside a variable `e`, and `2e1` may mean 2·e1 beside one named `e1`."""
    if not any(name[0] in "eE" for name in uses):
        return
    for token in np.intersect1d(tokens.where(Role.NUMBER, _EXPONENT.fullmatch), terms).tolist():
        found = _EXPONENT.fullmatch(tokens[token])
        assert found is not None
        digits, letter, sign, power = found.groups()
        for name in [letter] if sign else [letter + power, letter + power + tokens[token + 1]]:
            if name in uses:
                cause = (
                    f"{quoted(found[0])} is ambiguous beside the variable {quoted(name)}; put a blank after "
                    f"{digits}, or write the number as {digits}{letter}{sign or '+'}0{power}"
                )
                raise tokens.error(token, cause)


def _not_a_name(word: str) -> str:
    return (
        f"{quoted(word)} cannot be a name in this format; rename the variable, "
        "or put blanks around the operators if it is not one"
    )


def _name_or_expression(name: str) -> str:
    return (
        f"{quoted(name)} could be a name or an expression; if it is a name, list it under Bounds, "
        "and if not, put blanks around its operators"
    )
