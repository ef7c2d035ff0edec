"""A file's expressions where expectations are multiplied or nested, or stand beside variables."""

from dataclasses import replace

from relaxgen.algebra.arithmetic import Arithmetic, Value, result
from relaxgen.algebra.exact import Exact
from relaxgen.algebra.expansion import Expansion, Word, add_into, scaled
from relaxgen.algebra.terms import Terms
from relaxgen.formats.problems.expressions.bulk_expansion import expand_each
from relaxgen.formats.problems.expressions.parser import Function, Parser
from relaxgen.formats.problems.expressions.summands import Spans, summands_of


def expand_with_expectations(parser: Parser, spans: Spans, count: int) -> tuple[Terms, list[Word]]:
    """The polynomials, and the word of each expectation, for which letters after the alphabet's stand."""
    summands, parser = summands_of(parser, spans), _ExpectationParser(parser)
    return expand_each(parser, summands, count), parser.words


class _ExpectationParser(Parser):
    """Gives the expectation of each word a commuting letter."""

    def __init__(self, parser: Parser) -> None:
        tokens, grammar, alphabet, letters = parser.setting
        averages = dict.fromkeys(("expect", "trace"), Function(1, lambda _, value: self._expect(value)))
        super().__init__(
            tokens, replace(grammar, functions={**grammar.functions, **averages}), alphabet, letters
        )
        self._arrange_operators, self.arithmetic = self.arithmetic.arrange, Arithmetic(self._arrange)
        self.words: list[Word] = []
        self._letter_of: dict[Word, int] = {}

    def with_adjoint(self, value: Value, own: Exact, other: Exact) -> Value:
        self.arithmetic.finish()
        total = scaled(result(value), own)
        for word, factor in result(value).items():
            numbers, free = self._apart(word)
            term: Value = scaled(self._adjoint(free), factor.conjugate() * other)
            for letter in numbers:
                term = self.multiply(
                    term, self._expect(self._adjoint(self.words[letter - len(self.alphabet)]))
                )
            self.arithmetic.finish()
            add_into(total, result(term))
        return total

    def _expect(self, value: Value) -> Expansion:
        self.arithmetic.finish()
        total: Expansion = {}
        for word, factor in result(value).items():
            numbers, free = self._apart(word)
            if free and free not in self._letter_of:
                self._letter_of[free] = len(self.alphabet) + len(self.words)
                self.words.append(free)
            add_into(total, {tuple(sorted((*numbers, self._letter_of[free]))) if free else numbers: factor})
        return total

    def _adjoint(self, word: Word) -> Expansion:
        form = self._arrange_operators(self.alphabet.adjoint(word))
        return form if isinstance(form, dict) else {form: 1}

    def _arrange(self, word: Word) -> Word | Expansion:
        numbers, free = self._apart(word)
        form = self._arrange_operators(free)
        return {numbers + w: c for w, c in form.items()} if isinstance(form, dict) else numbers + form

    def _apart(self, word: Word) -> tuple[Word, Word]:
        """The sorted letters of the expectations, and the others."""
        first = len(self.alphabet)
        return tuple(sorted(x for x in word if x >= first)), tuple(x for x in word if x < first)
