"""Expanding all the sums of a file at once.

Large problems repeat a few shapes of summand, such as `a*(x - b*y^2)^2`, with other variables and
other numbers. The parser expands the first summand of each shape into a template, with a parameter
for each number that varies, and the rest are copies of it made on arrays.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.arithmetic import Value, result, term_count
from relaxgen.algebra.expansion import FEWER_TERMS
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError, placing
from relaxgen.formats.problems.expressions.parser import Parser
from relaxgen.formats.problems.expressions.summands import Spans, summands_of
from relaxgen.formats.problems.expressions.tokens import Role, Tokens
from relaxgen.formats.text.numerals import lazy_numbers
from relaxgen.support.arrays import Bools, Ints, Objects, Ragged, batches, offsets, owners_of, ranges
from relaxgen.support.limits import check_limit, limit

_BATCH = 1 << 19
"""Shapes are compared for this many tokens at a time, which bounds the memory."""
_GROWTH = 4
"""Parameters may make a template this many times longer, by keeping like terms apart."""
_ORDINARY = 1e-30, 1e30
"""Only numbers of these sizes become parameters, so that a product of a few stays within a float."""
_OUT_OF_RANGE = "a coefficient is too large or too small for floating point"

_Part = tuple[Value, list[int]]
"""A polynomial of a template, and the parameters that multiply it."""


@dataclass(frozen=True, eq=False)
class _Templates:
    """Expanded examples, in which a monomial may repeat with different parameters."""

    examples: Spans
    terms: Terms
    parameters: Ints
    """(terms, width) the numbers that multiply each term: 1 + how far into the example each is, or 0."""
    chosen: Ints
    """(summands,) the template of each summand."""


def expand(parser: Parser, spans: Spans, polynomials: int) -> Terms:
    """The polynomials that the spans add up to."""
    tokens = parser.tokens
    summands = summands_of(parser, spans)
    numbers, numbered = _plain_numbers(tokens)
    templates = _templates(parser, summands, numbered > 0)

    lengths = templates.terms.lengths[templates.chosen]
    terms, sources = ranges(templates.terms.starts[templates.chosen], lengths), owners_of(lengths)
    first = summands.first[sources]
    factors = [
        np.where(column[terms], numbered[first + column[terms] - 1], 0) for column in templates.parameters.T
    ]
    coefficients = _products(templates.terms.coefficients, terms, summands.signs[sources], numbers, factors)
    tokens.refuse(first[~np.isfinite(coefficients.values) | (coefficients.values == 0)], _OUT_OF_RANGE)
    monomials = _copies(parser, templates.terms, templates.examples, terms, first)
    return Terms.collect(summands.owners[sources], monomials, coefficients, polynomials)


def expand_each(parser: Parser, summands: Spans, polynomials: int) -> Terms:
    """As `expand`, but with no templates, for a parser that makes new letters as it goes."""
    values = list(map(parser.parse, summands.first.tolist(), summands.last.tolist()))
    terms = _finished(parser, values, summands.first)
    coefficients = terms.coefficients * Numbers.decimal(1.0 * summands.signs[terms.owners])
    return Terms.collect(summands.owners[terms.owners], terms.monomials, coefficients, polynomials)


def _products(constants: Numbers, terms: Ints, signs: Ints, numbers: Numbers, factors: list[Ints]) -> Numbers:
    """`constants[terms] * signs`, times `numbers[factor]` for each factor."""
    signs = signs.astype(np.int8)
    values = constants.values[terms] * signs
    for factor in factors:
        values *= numbers.values[factor]

    def exact(at: Ints) -> Objects:
        products: Objects = constants.exact(terms[at]) * signs[at].astype(object)
        for factor in factors:
            products *= numbers.exact(factor[at])
        return products

    return Numbers(values, exact)


def _plain_numbers(tokens: Tokens) -> tuple[Numbers, Ints]:
    """The real numbers of ordinary size, after a 1; and (tokens,) the index of each that could vary, or 0."""
    codes = np.flatnonzero(tokens.by_word(tokens.word_roles, np.int8) == Role.NUMBER)
    words = [tokens.words[code] for code in codes.tolist()]
    numbers = lazy_numbers(["1", *("0" if word[-1] == "j" or len(word) > 40 else word for word in words)])
    indices = np.zeros(len(tokens.words), np.int32)
    ordinary = (numbers.values > _ORDINARY[0]) & (numbers.values < _ORDINARY[1])
    indices[codes] = np.where(ordinary[1:], np.arange(1, len(numbers)), 0)
    numbered = indices[tokens.codes]
    # Divisors, both sides of a power, and second arguments belong to the shape.
    numbered[tokens.where(Role.PRODUCT, "/".__eq__) + 1] = 0
    numbered[tokens.where(Role.POWER) + 1] = 0
    numbered[tokens.where(Role.POWER) - 1] = 0
    arguments = tokens.where(Role.OTHER, ",".__eq__) + 1
    numbered[arguments[tokens.are(arguments + 1, ")")]] = 0
    return numbers, numbered


def _shapes(parser: Parser, summands: Spans, free: Bools) -> tuple[Ints, Bools]:
    """The first summand of each summand's shape, and (tokens,) its `free` numbers that others change."""
    kinds, all_codes = parser.alphabet.kinds, parser.tokens.codes
    known: dict[bytes, int] = {}
    examples, varies, counter = np.zeros(len(summands.first), np.int64), np.zeros_like(free), count()
    for batch in batches(summands.last - summands.first, _BATCH):
        lengths = summands.last[batch] - summands.first[batch]
        tokens, owners = ranges(summands.first[batch], lengths), owners_of(lengths)
        codes = all_codes[tokens].astype(np.int64)
        # A variable is known only by its kind, its axis, and how far back its site last appeared.
        at = np.flatnonzero(parser.word_letters[codes])
        letters = parser.word_letters[codes[at]]
        keys = owners[at] * len(kinds) + parser.leaders[letters]
        order = np.argsort(keys, kind="stable")
        back = np.zeros(len(at), np.int64)
        back[order[1:]] = np.where(np.diff(keys[order]) == 0, np.diff(at[order]), 0)
        codes[at] = -1 - kinds[letters] - len(Kind) * (3 * back + letters - parser.leaders[letters])
        at = np.flatnonzero(free[tokens])
        codes[at] = 0
        data, ends = codes.tobytes(), (offsets(lengths) * codes.itemsize).tolist()
        texts = map(data.__getitem__, map(slice, ends, ends[1:]))
        examples[batch] = np.fromiter(map(known.setdefault, texts, counter), np.int64, len(lengths))
        twins = tokens[at] + (summands.first[examples[batch]] - summands.first[batch])[owners[at]]
        varies[twins[all_codes[twins] != all_codes[tokens[at]]]] = True
    return examples, varies


def _with_parameters(
    parser: Parser, summands: Spans, examples: Ints, varies: Bools
) -> tuple[dict[int, list[_Part]], Bools]:
    """The parts of each example whose numbers vary, and (summands,) those that have no such form."""
    varying = np.flatnonzero(varies)
    # The middle of a chain of relations is two summands, of which only the first can be an example.
    holding = examples[np.searchsorted(summands.first, varying, "right") - 1]
    holders, owners = np.unique(holding, return_inverse=True)
    general: dict[int, list[_Part]] = {}
    alone = np.zeros(len(examples), bool)
    for holder, slots in zip(holders.tolist(), Ragged.grouped(owners, varying, len(holders)), strict=True):
        first, last = summands.first.item(holder), summands.last.item(holder)
        parts = parser.parse_with_parameters(first, last, slots.tolist())
        if parts is None or sum(map(len, parts.values())) > _GROWTH * len(set().union(*parts.values())):
            alone[holder] = True
        else:
            general[holder] = [(part, [slot + 1 - first for slot in key]) for key, part in parts.items()]
    return general, alone[examples]


def _templates(parser: Parser, summands: Spans, free: Bools) -> _Templates:
    examples, varies = _shapes(parser, summands, free)
    general, alone = _with_parameters(parser, summands, examples, varies)
    examples = np.where(alone, np.arange(len(examples)), examples)
    distinct = np.flatnonzero(examples == np.arange(len(examples)))
    chosen, spans = np.searchsorted(distinct, examples), summands.take(distinct)

    pieces: list[_Part] = []
    counts = []
    for example, first, last in zip(
        distinct.tolist(), spans.first.tolist(), spans.last.tolist(), strict=True
    ):
        own = general[example] if example in general else [(parser.parse(first, last), [])]
        pieces += own
        counts.append(len(own))
    starts = offsets(np.array(counts, np.int64))
    sizes = np.diff(offsets(np.array([term_count(value) for value, _ in pieces], np.int64))[starts])
    _check_size(parser.tokens, summands, np.cumsum(sizes[chosen], dtype=float))
    terms = _finished(parser, [value for value, _ in pieces], np.repeat(spans.first, counts))
    parameters = mono.from_tuples([slots for _, slots in pieces])[terms.owners]
    joined = Terms(terms.starts[starts], terms.monomials, terms.coefficients)
    return _Templates(spans, joined, parameters[:, parameters.any(axis=0)], chosen)


def _check_size(tokens: Tokens, summands: Spans, totals: Ints) -> None:
    with placing(lambda: tokens.place(summands.first[np.argmax(totals > limit("terms"))])):
        check_limit("terms", totals.max(initial=0), "the problem expands to {} terms", FEWER_TERMS)


def _finished(parser: Parser, values: list[Value], firsts: Ints) -> Terms:
    """The values multiplied out. A coefficient that no float can hold is reported at its first token."""
    parser.arithmetic.finish()
    expansions = list(map(result, values))
    try:
        return Terms.of(expansions)
    except InputError:
        for first, expansion in zip(firsts, expansions, strict=True):
            with placing(partial(parser.tokens.place, first)):
                Numbers.of(list(expansion.values()))
        raise


def _copies(parser: Parser, templates: Terms, examples: Spans, terms: Ints, first: Ints) -> Monomials:
    """Each of these terms of the templates, in the variables of the summand that starts at `first`."""
    alphabet, letters = parser.alphabet, parser.leaders[parser.word_letters[parser.tokens.codes]]
    # For each letter of a template, find how far into the example its variable or its site stands.
    lengths = examples.last - examples.first
    at, shapes = ranges(examples.first, lengths), owners_of(lengths)
    keys = shapes * len(alphabet) + letters[at]
    order = np.argsort(keys, kind="stable")
    distances = (at - examples.first[shapes])[order]
    keys = keys[order]
    monomials = np.zeros((len(terms), templates.monomials.shape[1]), np.int32)
    for column, copy in zip(templates.monomials.T, monomials.T, strict=True):
        leaders = parser.leaders[column]
        found = np.searchsorted(keys, templates.owners * len(alphabet) + leaders)
        moved = letters[first + distances[found][terms]] + (column - leaders)[terms]
        copy[:] = moved * (column != 0)[terms]
    if alphabet.has_operators:
        return np.take_along_axis(
            monomials, np.argsort(parser.ranks[monomials], axis=1, kind="stable"), axis=1
        )
    monomials.sort(axis=1)
    return monomials
