"""The reader of relaxgen's own text format."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.choice import why_unsupported
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import Expansion, Word, degree
from relaxgen.algebra.expectations import with_expectations
from relaxgen.algebra.mixtures import with_general_operators
from relaxgen.algebra.model import Model, Relation
from relaxgen.errors import InputError
from relaxgen.formats.problems.expressions.functions import expand_with_functions
from relaxgen.formats.problems.expressions.parser import (
    CONJUGATE,
    IDENTITY,
    IMAGINARY_PART,
    LIFTED,
    REAL_PART,
    Grammar,
    NotPolynomialError,
    Parser,
)
from relaxgen.formats.problems.expressions.summands import Spans, differences, upper_limits
from relaxgen.formats.problems.expressions.tokens import SUPERSCRIPTS, Lexicon, Role, Tokens
from relaxgen.formats.problems.pop.declarations import (
    DECLARATIONS,
    Section,
    declare,
    find_sections,
    independent_groups,
    integer_letters,
    unquoted,
)
from relaxgen.formats.problems.pop.expectations import expand_with_expectations
from relaxgen.formats.text.numerals import NUMERAL
from relaxgen.formats.text.source import Source
from relaxgen.lifting.lifted_model import lift
from relaxgen.support.arrays import Bools, Ints, offsets

_SUBJECT_TO = r"(?i:subject[ \t]++to\b|s\.t\b\.?)"
NAME = rf"[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*+"
GRAMMAR = Grammar(
    {"conj": CONJUGATE, "real": REAL_PART, "imag": IMAGINARY_PART, "trace": IDENTITY, "expect": IDENTITY}
    | {"state": IDENTITY}
    | LIFTED,
    juxtaposed="numbers",
)

LEXICON = Lexicon(
    re.compile(
        rf"[ \t]*+(?:#.*+)?([-+()^\n]|\*\*?|{_SUBJECT_TO}|{NAME}|{NUMERAL}(?:j(?![^\W{SUPERSCRIPTS}]))?"
        rf"|[<>=]=|=[<>]|\.\.|[{SUPERSCRIPTS}]++|`(?:[^`\n]++|``)++`|.)"
    ),
    {"==": "="} | dict.fromkeys(("≤", "⩽", "≦", "=<"), "<=") | dict.fromkeys(("≥", "⩾", "≧", "=>"), ">="),
    name_initials="_`",
)
_AVERAGES = ("trace", "expect", "state")
"""What is applied to a polynomial before it is compared. `state` is no average, but is as linear as one."""
_PRIME = 2**61 - 1
"""Powers modulo this prime serve as arbitrary coefficients, which cancel only by a remote chance."""


@dataclass(frozen=True, eq=False)
class _Statements:
    """The constraints as written: tokens `first:last`, after any label."""

    first: Ints
    last: Ints
    labelled: Ints

    def holding(self, tokens: Ints) -> Ints:
        """The statement that each token is in, or -1."""
        found = np.searchsorted(self.first, tokens, "right") - 1
        return np.where(tokens < np.append(self.last, 0)[found], found, -1)


def parse(source: Source) -> Model:
    tokens = Tokens(source, LEXICON)
    tokens.refuse(tokens.where(Role.NAME, "`".__eq__), "a name in backticks must end with one on its line")
    tokens.check_brackets()
    sections = find_sections(tokens)
    for section in sections:
        if tokens.depths[section.token]:
            opener = np.flatnonzero(tokens.depths[: section.token] == 0)[-1]
            raise tokens.error(opener, f"this bracket is not closed before '{section.keyword}'")
    alphabet, letters = declare(tokens, sections, GRAMMAR.functions)
    integers = integer_letters(tokens, sections, letters)
    parser = Parser(tokens, GRAMMAR, alphabet, letters)
    _check_numerals(tokens, letters)
    objective = _objective(tokens, sections)
    statements = _statements(tokens, sections)
    _check_line_ends(tokens, sections, statements)

    # A constraint is known by its anchor: its relation, or the word `psd`.
    relations, left, right = _relations(tokens, statements)
    matrices = _matrices(parser, statements, relations)
    anchors = np.sort(np.append(relations, np.array(list(matrices), np.int64)))
    scalar = np.searchsorted(anchors, relations)
    sizes = np.ones(len(anchors), np.int64)
    sizes[np.searchsorted(anchors, list(matrices))] = [len(rows) for rows in matrices.values()]
    owners = 1 + offsets(sizes**2)
    spans = [Spans.of([objective.first], [objective.last], 0)]
    spans.append(differences(left, relations, right, owners[scalar], tokens))
    for anchor, rows in matrices.items():
        first, last = np.reshape(rows, (-1, 2)).T
        spans.append(Spans.of(first, last, owners[np.searchsorted(anchors, anchor)] + np.arange(len(first))))
    polynomials, functions = expand_with_functions(parser, Spans.join(*spans), int(owners[-1]))
    if not letters:
        raise tokens.error(0, "no variable is declared")

    written = statements.holding(anchors)
    trace, averaged, on_state, is_linear = _averages(parser, objective, statements)
    words: list[Word] = []
    if not is_linear:
        polynomials, words = expand_with_expectations(parser, Spans.join(*spans), int(owners[-1]))
        averaged[:] = False
    independent = independent_groups(tokens, sections, alphabet, letters)
    if independent and functions:
        cause = "a problem with independent groups takes no functions"
        raise tokens.error(_last_declaration(sections), cause)
    is_equality = tokens.are(anchors, "=")
    tokens.refuse(anchors[on_state[written] & ~is_equality], "state(...) takes only '='; or use expect(...)")
    kinds = np.where(averaged[written], Relation.EXPECT_NONNEGATIVE, Relation.NONNEGATIVE) + is_equality
    # The state of commuting variables is a point.
    kinds[on_state[written]] = Relation.STATE_ZERO if alphabet.has_operators else Relation.ZERO
    labels = np.where(statements.labelled, tokens.codes[statements.first - 2], 0)[written]
    place, starts = tokens.place, np.append(statements.first[written], objective.first)
    model = Model(
        alphabet,
        polynomials,
        kinds.astype(np.int8),
        sizes,
        [unquoted(tokens.words[code]) for code in labels.tolist()],
        maximize=objective.keyword == "maximize",
        trace=trace and alphabet.has_operators,
        integers=integers,
        at_most=scalar[upper_limits(left, relations, parser)],
        locate=lambda constraint: place(starts[min(constraint, len(starts) - 1)]),
    )
    model = with_expectations(with_general_operators(model), words, independent)
    if reason := why_unsupported(model):
        at = objective.token if model.trace and not independent else _last_declaration(sections)
        raise tokens.error(at, reason)
    return lift(model, functions)


def _last_declaration(sections: list[Section]) -> int:
    """The keyword of the last section that declares operators, complex variables or groups of them."""
    return max(
        section.token
        for section in sections
        if section.keyword in ("commute", "independent")
        or DECLARATIONS.get(section.keyword, Kind.REAL) >= Kind.COMPLEX
    )


def _check_numerals(tokens: Tokens, letters: dict[str, int]) -> None:
    """Refuse a number that could be a product, as `2e1` and `2e+1` are beside a variable `e1` or `e`."""

    def variable_in(numeral: str) -> str:
        tail = numeral.lstrip("0123456789.").partition("+")[0].partition("-")[0]
        return tail if tail in letters and f"`{tail}`" not in letters else ""

    for token in tokens.where(Role.NUMBER, variable_in).tolist():
        numeral, name = tokens[token], variable_in(tokens[token])
        head, _, tail = numeral.partition(name)
        other = "write the number out" if tail else f"{head}e+{name[1:]}"
        other = "rename the variable" if name == "j" else other
        raise tokens.error(token, f"'{numeral}' is ambiguous; write {head}*{name}{tail}, or else {other}")


def _objective(tokens: Tokens, sections: list[Section]) -> Section:
    found = [section for section in sections if section.keyword in ("minimize", "maximize")]
    if not found:
        raise tokens.error(
            len(tokens), "there is no objective; add a line such as 'minimize x', or 'minimize 0'"
        )
    if len(found) > 1:
        raise tokens.error(found[1].token, "a problem has one objective, and this is a second")
    first, last = found[0].first, found[0].last
    relations = first + np.flatnonzero(tokens.roles[first:last] == Role.RELATION)
    tokens.refuse(relations, "the objective holds a relation; put 'subject to' before the constraints")
    return found[0]


def _statements(tokens: Tokens, sections: list[Section]) -> _Statements:
    lines = np.flatnonzero(tokens.starts_line & (tokens.depths == 0) & (tokens.roles != Role.CLOSE))
    before = tokens.roles[lines - 1]
    lines = lines[((before <= Role.SUPERSCRIPT) | (before == Role.OTHER)) & ~tokens.are(lines - 1, ":")]
    firsts, lasts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for section in sections:
        if section.keyword == "subject to" and section.first < section.last:
            inner = lines[
                np.searchsorted(lines, section.first, "right") : np.searchsorted(lines, section.last)
            ]
            firsts.append(np.append(section.first, inner))
            lasts.append(np.append(inner, section.last))
    first, last = np.concatenate(firsts), np.concatenate(lasts)
    labelled = (tokens.roles[first] <= Role.NUMBER) & tokens.are(first + 1, ":") & (first + 1 < last)
    tokens.refuse(first[labelled & (first + 2 == last)], "no constraint follows this name")
    return _Statements(first + 2 * labelled, last, labelled)


def _check_line_ends(tokens: Tokens, sections: list[Section], statements: _Statements) -> None:
    """A number at the end of a line does not multiply what starts the next."""
    lines = np.flatnonzero(tokens.starts_line)
    lines = lines[
        (tokens.roles[lines - 1] == Role.NUMBER) & np.isin(tokens.roles[lines], (Role.NAME, Role.OPEN))
    ]
    starts = np.array([section.token for section in sections])
    sums = np.array([section.keyword in ("minimize", "maximize", "subject to") for section in sections])
    lines = lines[sums[np.searchsorted(starts, lines, "right") - 1] & ~np.isin(lines, starts)]
    fresh = np.isin(lines, statements.first - 2 * statements.labelled)
    tokens.refuse(lines[~fresh], "expected an operator between this line and the one before")


def _relations(tokens: Tokens, statements: _Statements) -> tuple[Ints, Ints, Ints]:
    """Each relation's token, where its left side starts and where its right side ends."""
    relations = tokens.where(Role.RELATION)
    tokens.refuse(relations[tokens.depths[relations] > 0], "a relation cannot stand inside brackets")
    written = statements.holding(relations)
    left, right = statements.first[written], statements.last[written]
    chained = np.flatnonzero(np.diff(written) == 0)
    left[chained + 1], right[chained] = relations[chained] + 1, relations[chained + 1]
    directions = tokens.are(relations, "<=").astype(int) - tokens.are(relations, ">=")
    opposed = directions[chained] * directions[chained + 1] < 0
    tokens.refuse(relations[chained + 1][opposed], "the inequalities of a chain must all point one way")
    return relations, left, right


def _matrices(
    parser: Parser, statements: _Statements, relations: Ints
) -> dict[int, list[list[tuple[int, int]]]]:
    """For the token `psd` of each matrix inequality, the tokens of its entries by rows."""
    tokens, matrices = parser.tokens, {}
    related = np.zeros(len(statements.first), bool)
    related[statements.holding(relations)] = True
    chosen = ~related | tokens.are(statements.first + 1, "[")
    for first, last, has_relation in zip(
        *(x[chosen].tolist() for x in (statements.first, statements.last, related)), strict=True
    ):
        if tokens[first].lower() == "psd" and tokens.roles[first + 1] == Role.OPEN:
            matrices[first] = _rows(tokens, first + 1, last)
        elif not has_relation:
            with suppress(NotPolynomialError):
                parser.parse(first, last)
            cause = "this line has no relation (<=, >= or =); a constraint runs on only after an operator"
            raise tokens.error(first, cause)
    return matrices


def _rows(tokens: Tokens, first: int, last: int) -> list[list[tuple[int, int]]]:
    if tokens[first] == "(" and tokens[last - 1] == ")":
        first, last = first + 1, last - 1
    rows = [_items(tokens, *row) for row in _items(tokens, first, last)]
    for row in rows:
        if len(row) != len(rows):
            cause = (
                f"a matrix must be square, but this row has length {len(row)} and there are {len(rows)} rows"
            )
            raise tokens.error(row[0][0] - 1, cause)
    return rows


def _items(tokens: Tokens, first: int, last: int) -> list[tuple[int, int]]:
    """The items of the list `[a, b]` that fills the tokens `first:last`."""
    if tokens[first] != "[":
        raise tokens.unexpected(first, "'[', as in psd [[1, x], [x, y]]")
    depths = tokens.depths[first:last] - tokens.depths[first]
    closer = first + int(np.flatnonzero(depths == 0)[1])
    if tokens[closer] != "]":
        raise tokens.unexpected(closer, "']'")
    if closer + 1 < last:
        raise tokens.unexpected(closer + 1, "nothing more after this list")
    inner = (first + np.flatnonzero(depths == 1)).tolist()
    cuts = [first, *(token for token in inner if tokens[token] == "," and token + 1 < closer)]
    end = closer - (tokens[closer - 1] == ",")
    return [(cut + 1, stop) for cut, stop in zip(cuts, [*cuts[1:], end], strict=True)]


def _averages(parser: Parser, objective: Section, statements: _Statements) -> tuple[bool, Bools, Bools, bool]:
    """Whether the objective is a trace; which statements have an average or a state, and which a state; and
    whether each is linear in its averages."""
    tokens = parser.tokens
    calls = tokens.keywords(_AVERAGES)
    calls = calls[(parser.word_letters[tokens.codes[calls]] == 0) & (tokens.roles[calls + 1] == Role.OPEN)]
    written = statements.holding(calls)
    traces = np.array([tokens[call].lower() == "trace" for call in calls.tolist()], bool)
    states = np.array([tokens[call].lower() == "state" for call in calls.tolist()], bool)
    on_state = np.zeros(len(statements.first) + 1, bool)
    on_state[written[states]] = True
    tokens.refuse(calls[states & (written < 0)], "state(...) stands only in a constraint, as in state(N) = 2")
    tokens.refuse(calls[~states & on_state[written]], "a constraint cannot mix state(...) and an average")
    trace = bool(traces[written < 0].any())
    if trace:
        tokens.refuse(calls[(written < 0) & ~traces], "the objective cannot mix trace(...) and expect(...)")
    averaged = np.zeros(len(statements.first) + 1, bool)
    averaged[written] = True
    firsts, lasts = np.append(statements.first, objective.first), np.append(statements.last, objective.last)
    is_linear = True
    for first, last in zip(firsts[averaged].tolist(), lasts[averaged].tolist(), strict=True):
        own = calls[np.searchsorted(calls, first) : np.searchsorted(calls, last)]
        if fault := _nonlinearity(parser, first, last, own):
            if tokens[own[0]].lower() == "state":
                raise fault
            is_linear = False
    if not trace and parser.alphabet.has_operators:
        kinds = parser.alphabet.kinds[parser.word_letters[tokens.codes[objective.first : objective.last]]]
        if is_linear or (kinds >= Kind.OPERATOR).any():
            tokens.refuse(calls[traces], "trace(...) in a constraint needs an objective that is a trace(...)")
        trace = bool(traces.any())
    return trace, averaged, on_state, is_linear


def _nonlinearity(parser: Parser, first: int, last: int, calls: Ints) -> InputError | None:
    """None if a statement is linear in these calls, with no variable outside. Else the error for `state`."""
    tokens = parser.tokens
    if tokens[first].lower() == "psd" and tokens.roles[first + 1] == Role.OPEN:
        return tokens.error(calls[0], "a matrix inequality cannot hold state(...)")
    given: dict[int, tuple[Expansion, int]] = {}
    outside = np.ones(last - first, bool)
    for call in calls.tolist():
        if not outside[call - first]:
            return tokens.error(call, "state(...) cannot stand inside another")
        end = call + 2
        while tokens.depths[end] > tokens.depths[call]:
            end += 1
        # Each average stands for an arbitrary multiple of one spare letter, so that no two cancel.
        given[call] = (
            {(len(parser.alphabet),): Gaussian(1 + pow(3, 99 + call, _PRIME), 1 + pow(5, 99 + call, _PRIME))},
            end + 1,
        )
        outside[call - first : end + 1 - first] = False
    bare = first + np.flatnonzero(outside & (parser.word_letters[tokens.codes[first:last]] > 0))
    if len(bare):
        return tokens.error(bare[0], "this variable stands outside state(...), while others act on the state")
    cuts = [first - 1, *(first + np.flatnonzero(tokens.roles[first:last] == Role.RELATION)).tolist(), last]
    for cut, end in pairwise(cuts):
        value = parser.parse(cut + 1, end, given)
        if not isinstance(value, dict) or degree(value) > 1:
            return tokens.error(cut + 1, "a product of states is not supported")
    return None
