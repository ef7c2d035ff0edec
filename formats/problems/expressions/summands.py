"""Runs of tokens that add up to polynomials, and their summands."""

from dataclasses import dataclass

import numpy as np

from relaxgen.formats.problems.expressions.parser import IDENTITY, Parser
from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.support.arrays import Bools, Ints, offsets, owners_of, ranges

_LONG = 40
"""Brackets around more tokens than this are split into summands too."""


@dataclass(frozen=True, eq=False)
class Spans:
    """Runs of tokens `first:last`, each of which is added with its sign to the polynomial that owns it."""

    first: Ints
    last: Ints
    owners: Ints
    signs: Ints

    @staticmethod
    def of(
        first: Ints | list[int], last: Ints | list[int], owners: Ints | int, signs: Ints | int = 1
    ) -> "Spans":
        parts = np.broadcast_arrays(first, last, owners, signs)
        return Spans(*(np.array(part, np.int64) for part in parts))

    @staticmethod
    def join(*parts: "Spans") -> "Spans":
        """All of the spans, in the order of the file."""
        joined = Spans(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        return joined.take(np.argsort(joined.first, kind="stable"))

    def take(self, chosen: Ints | Bools | slice) -> "Spans":
        return Spans(self.first[chosen], self.last[chosen], self.owners[chosen], self.signs[chosen])


def differences(first: Ints, relations: Ints, last: Ints, owners: Ints, tokens: Tokens) -> Spans:
    """For relations between `first:relation` and `relation + 1:last`, the larger side less the smaller."""
    signs = np.where(tokens.are(relations, "<="), -1, 1)
    return Spans.join(
        Spans.of(first, relations, owners, signs), Spans.of(relations + 1, last, owners, -signs)
    )


def upper_limits(first: Ints, relations: Ints, parser: Parser) -> Bools:
    """`Model.at_most` for `differences`. 1 ≤ p is read as p ≥ 1, so that a dual is by the constant."""
    variables = offsets(parser.word_letters[parser.tokens.codes] > 0)
    flipped: Bools = parser.tokens.are(relations, "<=") ^ (variables[first] == variables[relations])
    return flipped


def summands_of(parser: Parser, spans: Spans) -> Spans:
    """The spans cut at every plus and minus outside brackets, with their leading signs taken off."""
    tokens = parser.tokens
    signs = tokens.where(Role.SIGN)
    signs = signs[tokens.roles[signs - 1] <= Role.SUPERSCRIPT]
    brackets = tokens.where(Role.CLOSE)
    # Sorted by depth and then position, the tokens at one depth within a span are consecutive.
    stride = len(tokens.codes)
    cuts, closers = (np.sort(tokens.depths[at] * np.int64(stride) + at) for at in (signs, brackets))
    minus = tokens.by_word(map("-".__eq__, tokens.words), bool)
    functions = parser.grammar.functions
    parts = []
    while True:
        base = tokens.depths[spans.first] * np.int64(stride)
        low = np.searchsorted(cuts, base + spans.first, "right")
        counts = np.maximum(np.searchsorted(cuts, base + spans.last) - low, 0)
        pieces, starts = spans.take(owners_of(counts + 1)), offsets(counts + 1)
        later = ranges(starts[:-1] + 1, counts)
        pieces.first[later] = pieces.last[later - 1] = cuts[ranges(low, counts)] % stride
        for _ in range(2):
            signed = (tokens.roles[pieces.first] == Role.SIGN) & (pieces.first < pieces.last)
            pieces.signs[signed & minus[tokens.codes[pieces.first]]] *= -1
            pieces.first[signed] += 1

        wrapped = np.zeros(len(pieces.first), bool)
        for piece in np.flatnonzero(pieces.last - pieces.first > _LONG).tolist():
            opener, closer = pieces.first[piece], pieces.last[piece] - 1
            name = tokens[opener]
            opener += (
                functions.get(name.lower()) is IDENTITY and not parser.word_letters[tokens.codes[opener]]
            )
            if tokens[opener] == "(" and tokens[closer] == ")":
                after = np.searchsorted(closers, int(tokens.depths[opener]) * stride + opener)
                if after < len(closers) and closers[after] % stride == closer:
                    wrapped[piece], pieces.first[piece], pieces.last[piece] = True, opener + 1, closer
        parts.append(pieces.take(~wrapped))
        if not wrapped.any():
            return Spans.join(*parts)
        spans = pieces.take(wrapped)
