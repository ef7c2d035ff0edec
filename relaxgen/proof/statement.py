"""What is to be proved, rebuilt from the exact coefficients of a problem or an SOS program."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.curves import Curve
from relaxgen.algebra.model import Model, Relation
from relaxgen.proof.certificate import Limit, Rational, Word
from relaxgen.proof.ring import Budget, Polynomial, bits, nonzero, rational, require


class Constraint(NamedTuple):
    """A polynomial, or a square matrix of them by rows, and its `Relation`."""

    entries: Sequence[Polynomial]
    relation: int

    @staticmethod
    def of_limit(limit: Limit) -> "Constraint":
        """value − side·x ≥ 0"""
        return Constraint([nonzero({(): limit.value, (limit.letter,): -limit.side})], Relation.NONNEGATIVE)


@dataclass(frozen=True)
class Statement:
    """A polynomial to bound from below, where some constraints hold."""

    alphabet: Alphabet
    objective: Polynomial
    constraints: Sequence[Constraint]
    integers: frozenset[int] = frozenset()
    trace: bool = False
    curves: Mapping[int, Curve] = field(default_factory=dict)
    """Further constraints t = f(a·x + b), by the letter t."""

    @staticmethod
    def of(model: Model) -> "Statement":
        """A maximisation becomes the minimisation of the negative."""
        polynomials = model.polynomials.expansions()
        spans = zip(pairwise(model.first.tolist()), model.relations.tolist(), strict=True)
        return Statement(
            model.alphabet,
            negative(polynomials[0]) if model.maximize else polynomials[0],
            [Constraint(polynomials[first:last], relation) for (first, last), relation in spans],
            frozenset(() if model.integers is None else model.integers.tolist()),
            model.trace,
            model.curves.known.by_letter,
        )

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.objective) + sum(len(entry) for entries, _ in self.constraints for entry in entries)


class Program:
    """An SOS program, read from its dual. `modelling/sos_dual.py` says how it is written there.

    Each of its constraints has a *measure*, which is named by a unit letter and owns the letters up to
    the next unit. The unit stands for that constraint's constant term.
    """

    def __init__(self, dual: Model) -> None:
        self._stated = Statement.of(dual)
        self._units: list[int] = dual.measures.tolist()
        self.forms: dict[str, Polynomial] = {}
        """By unknown, the negative of what a unit of it adds to the constraints and the objective."""
        self.sets: dict[int, list[int]] = defaultdict(list)
        """By measure, the dual's constraints that describe its set."""
        self._letters: dict[int, list[int]] = defaultdict(list)
        for letter in dual.alphabet.variables.tolist():
            self._letters[self._units[letter]].append(letter)
        signed = set(self._letters)
        for number, (entries, relation) in enumerate(self._stated.constraints):
            if relation == Relation.EXPECT_ZERO:
                self.forms[dual.names[number]] = entries[0]
                continue
            (unit,) = {self._units[letter] for entry in entries for word in entry for letter in word}
            signed.add(unit)
            if relation != Relation.EXPECT_NONNEGATIVE:  # That one only marks an inequality in unknowns.
                self.sets[unit].append(number)
        self.inequalities = sorted(signed)
        """The measures whose polynomials must be nonnegative. Those of the others must be zero."""

    def at(self, values: Mapping[str, Rational], budget: Budget) -> dict[int, Polynomial]:
        """By measure, each constraint's polynomial with the unknowns at these values.

        Under 0 is the program's objective, negated if it is minimised.
        """
        require(values.keys() == self.forms.keys(), "its unknowns are not those of the program")
        total = dict(self._stated.objective)
        for name, form in self.forms.items():
            value = rational(values[name])
            for word, coefficient in form.items():
                total[word] = total.get(word, 0) - value * coefficient
                budget.spend(1, bits([total[word]]))
        return self.by_measure(nonzero(total))

    def by_measure(self, polynomial: Polynomial) -> dict[int, Polynomial]:
        """The part of one of the dual's polynomials in each measure, over that measure's own letters."""
        parts: dict[int, Polynomial] = defaultdict(dict)
        for word, value in polynomial.items():
            parts[self._units[word[-1]] if word else 0][self.local(word)] = value
        return parts

    def local(self, word: Word) -> Word:
        """With the letters of its measure numbered from 1, and without the unit."""
        return tuple(letter - self._units[letter] for letter in word if letter != self._units[letter])

    def statements(self, polynomials: Mapping[int, Polynomial]) -> Iterator[Statement]:
        """For each inequality, its polynomial on its own set. No set may serve another's proof."""
        stated = self._stated
        for unit in self.inequalities:
            alphabet = Alphabet.of([stated.alphabet.names[letter] for letter in self._letters[unit]])
            constraints = [
                Constraint([{self.local(w): c for w, c in entry.items()} for entry in entries], relation)
                for entries, relation in map(stated.constraints.__getitem__, self.sets[unit])
            ]
            yield Statement(alphabet, polynomials.get(unit, {}), constraints)


def negative(polynomial: Polynomial) -> Polynomial:
    return {word: -value for word, value in polynomial.items()}
