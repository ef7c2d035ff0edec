"""Knuth-Bendix completion of operator equalities, exact and truncated at a degree."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.exact import Exact, reciprocal
from relaxgen.algebra.expansion import Expansion, Word, summed
from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.algebra.rounded import has_rounded
from relaxgen.algebra.rules import DECLARED, Rules, Step, is_commutator
from relaxgen.support.deadline import check_time

_BUDGET = 500_000
_BUDGET_PER_RULE = 200
"""Work is counted in letters rewritten."""
_CANCELLED = 1e-10
"""With rounded constants, a sum below this share of its terms is zero. That allows for the thousands of
factors that a rounded root of unity may contribute to one overlap."""


class Completion:
    """Rules that give each word of at most `degree` letters one normal form.

    They come from the equalities that have, or reduce to, one or two terms. The caller includes
    the adjoint of each equality. If some have rounded constants, two ways to rewrite a word count as
    equal where their factors differ only in the last digits. Raises `OverBudgetError`.
    """

    def __init__(
        self, alphabet: Alphabet, equalities: Sequence[Expansion], degree: int, record: bool = False
    ) -> None:
        self.equalities = list(equalities)
        """The given equalities, then those derived. Rules and steps refer to them by number."""
        self.derivations: dict[int, list[Step]] = {}
        """If recorded: each derived equality as a sum over earlier ones, modulo the declared identities."""
        self.contradictory = False
        """Whether the last of `equalities` is 1 = 0."""
        self.unabsorbed = list(range(len(equalities)))
        """The given equalities that the rules do not imply."""
        self._degree, self._record, self._work = degree, record, 0
        self._is_rounded = has_rounded(equalities)
        self.rules = Rules(alphabet, {})
        sources: list[int] = []
        while not self.contradictory and (found := self._new_binomials()):
            sources += found
            self.rules = Rules(alphabet, {number: self.equalities[number] for number in sources})
            self._complete([number for number in sources if not is_commutator(self.equalities[number])])

    @property
    def relations(self) -> list[Expansion]:
        """The equalities behind the rules, for `Rules.of`."""
        numbers = {rule.number for rule in (*self.rules.swaps.values(), *self.rules.table.values())}
        return [self.equalities[number] for number in sorted(numbers - {DECLARED})]

    def _new_binomials(self) -> list[int]:
        """Reduce the unabsorbed equalities, and number those that have one or two terms left."""
        found, longer = [], []
        for number in self.unabsorbed:
            steps: list[Step] = [(1, (), number, ())]
            reduced = self._reduce(self.equalities[number], steps)
            if len(reduced) > 2:
                longer.append(number)
            elif reduced:
                found.append(self._derive(reduced, steps))
        self.unabsorbed = longer
        return found

    def _reduce(self, equality: Expansion, steps: list[Step]) -> Expansion:
        """The normal form, or zero if it is only the error of rounded constants."""
        reduced = self.rules.reduce(equality, steps if self._record else None)
        if not (self._is_rounded and reduced):
            return reduced
        sizes: dict[Word, float] = defaultdict(float)
        for word, value in equality.items():
            value, word = self.rules.rewrite(word, value)
            sizes[word] += abs(complex(value))
        is_noise = all(abs(complex(value)) <= _CANCELLED * sizes[word] for word, value in reduced.items())
        return {} if is_noise else reduced

    def _derive(self, equality: Expansion, steps: list[Step]) -> int:
        if self._record:
            self.derivations[len(self.equalities)] = [step for step in steps if step[2] != DECLARED]
        self.equalities.append(equality)
        return len(self.equalities) - 1

    def _complete(self, sources: list[int]) -> None:
        """Pair each rule, shortest first, with those before it."""
        table = self.rules.table
        shared = {letter for site in self.rules.shared for letter in site}
        self._unpaired = sorted((len(word), word) for word in table if word[0] in shared)
        self._holding: dict[int, list[Word]] = defaultdict(list)
        for _, word in self._unpaired:
            self._index(word)
        self._allowed = _BUDGET + _BUDGET_PER_RULE * (len(sources) + len(table))
        for number in sources:
            self._impose(self.equalities[number], [(1, (), number, ())])
        starting: dict[Word, list[Word]] = defaultdict(list)
        ending: dict[Word, list[Word]] = defaultdict(list)
        while self._unpaired and not self.contradictory:
            check_time()
            word = heapq.heappop(self._unpaired)[1]
            cuts = range(1, len(word) if word in table else 0)
            for cut in cuts:
                starting[word[:cut]].append(word)
            for cut in cuts:
                for later in starting[word[cut:]]:
                    self._resolve(word, later, len(word) - cut)
                for earlier in ending[word[:cut]]:
                    self._resolve(earlier, word, cut)
            for cut in cuts:
                ending[word[cut:]].append(word)

    def _resolve(self, first: Word, second: Word, common: int) -> None:
        """Equate the two ways to rewrite a word that starts with `first` and ends with `second`."""
        table = self.rules.table
        head, tail = first[:-common], second[common:]
        if len(first) + len(tail) > self._degree or first not in table or second not in table:
            return
        one, other = table[first], table[second]
        if not (one.factor or other.factor) or all(map(self._only_swaps, (first, second, head + tail))):
            return
        if self._is_rounded and head + other.word == one.word + tail and _agree(one.factor, other.factor):
            return
        difference = summed([(head + other.word, other.factor), (one.word + tail, -one.factor)])
        self._impose(
            difference, [(one.weight, (), one.number, tail), (-other.weight, head, other.number, ())]
        )

    def _only_swaps(self, pair: Word) -> bool:
        """Whether a rule merely exchanges these two letters. Three such rules always agree."""
        rule = self.rules.table.get(pair)
        return rule is not None and len(pair) == 2 and rule.word == pair[::-1]

    def _impose(self, equality: Expansion, steps: list[Step]) -> None:
        """Add the rule that an equality reduces to, and impose again the rules that this one rewrites."""
        table, pending = self.rules.table, [(equality, steps)]
        while pending and not self.contradictory:
            equality, steps = pending.pop()
            self._spend(sum(map(len, equality)))
            reduced = self._reduce(equality, steps)
            if set(reduced) == {()}:
                self._derive({(): 1}, [(reciprocal(reduced[()]) * step[0], *step[1:]) for step in steps])
                self.contradictory = True
            elif reduced:
                word = self.rules.add(reduced, self._derive(reduced, steps))
                candidates = min((self._holding[letter] for letter in word), key=len)
                self._spend(len(candidates) // 10)
                for old in candidates:
                    if len(old) > len(word) and old in table and _contains(old, word):
                        rule = table.pop(old)
                        restated = summed([(old, 1), (rule.word, -rule.factor)])
                        pending.append((restated, [(rule.weight, (), rule.number, ())]))
                self._index(word)
                heapq.heappush(self._unpaired, (len(word), word))

    def _index(self, word: Word) -> None:
        for letter in set(word):
            self._holding[letter].append(word)

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > self._allowed:
            raise OverBudgetError


def _agree(first: Exact, second: Exact) -> bool:
    return abs(complex(first - second)) <= _CANCELLED * abs(complex(first))


def _contains(word: Word, part: Word) -> bool:
    return any(word[at : at + len(part)] == part for at in range(len(word) - len(part) + 1))
