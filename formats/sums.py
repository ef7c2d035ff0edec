"""Expanding all the sums of a file at once.

Large problems repeat a few shapes of summand, such as `c*(x - y^2)^2`, with other variables and
another leading coefficient. The parser expands the first summand of each shape, and the rest are
copies of it made on arrays.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import FEWER_TERMS, Expansion
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.arrays import Bools, Ints, batches, offsets, owners_of, ranges, sorted_distinct
from relaxgen.errors import InputError
from relaxgen.formats.arithmetic import result, term_count
from relaxgen.formats.expression import IDENTITY, Parser
from relaxgen.formats.numerals import lazy_numbers
from relaxgen.formats.tokens import Role, Tokens
from relaxgen.limits import check_limit, limit

_BATCH = 1 << 19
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


def expand(parser: Parser, spans: Spans, polynomials: int) -> Terms:
    """The polynomials that the spans add up to."""
    summands = _summands(parser, spans)
    leading, factors = _leading_coefficients(parser.tokens, summands)
    shapes, examples = _shapes(parser, summands, leading)
    templates = _templates(parser, summands, leading, shapes, examples)

    lengths = templates.lengths[shapes]
    terms, sources = ranges(templates.starts[shapes], lengths), owners_of(lengths)
    monomials = _copies(parser, templates, summands.take(examples), terms, summands.first[sources])
    with np.errstate(all="ignore"):
        coefficients = Numbers(
            templates.values[terms] * factors.values[sources],
            lambda at: templates.coefficients.exact(terms[at]) * factors.exact(sources[at]),
        )
        sizes = np.abs(coefficients.values)
        lost = ~np.isfinite(sizes) | ((sizes == 0) & (factors.values != 0)[sources])
        parser.tokens.refuse(summands.first[sources[lost]], _OUT_OF_RANGE)
        collected = Terms.collect(summands.owners[sources], monomials, coefficients, polynomials)
    overflowing = np.isin(spans.owners, collected.owners[~np.isfinite(collected.values)])
    parser.tokens.refuse(spans.first[overflowing], _OUT_OF_RANGE)
    return collected


_OUT_OF_RANGE = "a coefficient is too large or too small for floating point"


def _summands(parser: Parser, spans: Spans) -> Spans:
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


def _leading_coefficients(tokens: Tokens, summands: Spans) -> tuple[Bools, Numbers]:
    """Which summands start with an ordinary real factor, and each summand's sign times that factor."""
    after = tokens.roles[summands.first + 1]
    leading = (tokens.roles[summands.first] == Role.NUMBER) & (summands.first < summands.last)
    leading &= (after != Role.POWER) & (after != Role.SUPERSCRIPT)
    codes = np.where(leading, tokens.codes[summands.first], 0)
    used = sorted_distinct(np.append(codes, 0))
    words = [tokens.words[code] for code in used[1:].tolist()]
    numbers = lazy_numbers(["1", *("inf" if word[-1] == "j" or len(word) > 40 else word for word in words)])
    ordinary = (numbers.values > 1e-100) & (numbers.values < 1e100)
    chosen = np.searchsorted(used, codes)
    chosen[~ordinary[chosen]] = 0
    signs = summands.signs
    return chosen > 0, Numbers(
        numbers.values[chosen] * signs, lambda at: numbers.exact(chosen[at]) * signs[at].astype(object)
    )


def _shapes(parser: Parser, summands: Spans, leading: Bools) -> tuple[Ints, Ints]:
    """The shape of each summand, and the first summand of each shape."""
    kinds = parser.alphabet.kinds
    known: dict[bytes, int] = {}
    firsts, numbers = [np.zeros(0, np.int64)], count()
    for batch in batches(summands.last - summands.first, _BATCH):
        lengths = summands.last[batch] - summands.first[batch]
        starts = offsets(lengths)
        codes = parser.tokens.codes[ranges(summands.first[batch], lengths)].astype(np.int64)
        # A variable is known only by its kind and by how far back in its summand it last appeared.
        at = np.flatnonzero(parser.word_letters[codes])
        letters = parser.word_letters[codes[at]]
        keys = owners_of(lengths)[at] * len(kinds) + letters
        order = np.argsort(keys, kind="stable")
        back = np.zeros(len(at), np.int64)
        back[order[1:]] = np.where(np.diff(keys[order]) == 0, np.diff(at[order]), 0)
        codes[at] = -1 - kinds[letters] - len(Kind) * back
        codes[starts[:-1][leading[batch]]] = 0
        data, ends = codes.tobytes(), (starts * codes.itemsize).tolist()
        texts = map(data.__getitem__, map(slice, ends, ends[1:]))
        firsts.append(np.fromiter(map(known.setdefault, texts, numbers), np.int64, len(lengths)))
    examples = np.fromiter(known.values(), np.int64, len(known))
    return np.searchsorted(examples, np.concatenate(firsts)), examples


def _templates(parser: Parser, summands: Spans, leading: Bools, shapes: Ints, examples: Ints) -> Terms:
    """The first summand of each shape, expanded with 1 for its leading coefficient."""
    place = parser.tokens.place
    firsts, lasts = summands.first[examples].tolist(), summands.last[examples].tolist()
    one: Expansion = {(): 1}
    values = [
        parser.parse(first, last, {first: (one, first + 1)} if lifted else None)
        for first, last, lifted in zip(firsts, lasts, leading[examples].tolist(), strict=True)
    ]
    totals = np.cumsum(np.fromiter(map(term_count, values), float, len(values))[shapes])
    try:
        check_limit("terms", totals.max(initial=0), "the problem expands to {} terms", FEWER_TERMS)
    except InputError as error:
        raise error.at(place(summands.first[np.argmax(totals > limit("terms"))])) from None
    parser.arithmetic.finish()
    expansions = list(map(result, values))
    try:
        return Terms.of(expansions)
    except InputError:
        for first, expansion in zip(firsts, expansions, strict=True):
            try:
                Numbers.of(list(expansion.values()))
            except InputError as error:
                raise error.at(place(first)) from None
        raise


def _copies(parser: Parser, templates: Terms, examples: Spans, terms: Ints, first: Ints) -> Monomials:
    """Each of these terms of the templates, in the variables of the summand that starts at `first`."""
    alphabet, letters = parser.alphabet, parser.word_letters[parser.tokens.codes]
    # For each letter of a template, find how far into the example its variable stands.
    lengths = examples.last - examples.first
    at, shapes = ranges(examples.first, lengths), owners_of(lengths)
    keys = shapes * len(alphabet) + letters[at]
    order = np.argsort(keys, kind="stable")
    distances = (at - examples.first[shapes])[order]
    keys, conjugates = keys[order], alphabet.are(Kind.CONJUGATE)
    monomials = np.zeros((len(terms), templates.monomials.shape[1]), np.int32)
    for column, copy in zip(templates.monomials.T, monomials.T, strict=True):
        conjugated = conjugates[column]
        found = np.searchsorted(keys, templates.owners * len(alphabet) + column - conjugated)
        copy[:] = (letters[first + distances[found][terms]] + conjugated[terms]) * (column != 0)[terms]
    if alphabet.has_operators:
        return np.take_along_axis(
            monomials, np.argsort(parser.ranks[monomials], axis=1, kind="stable"), axis=1
        )
    monomials.sort(axis=1)
    return monomials
