"""That an SOS program has no decomposition at its orders, by a linear functional L that separates.

L is nonnegative on every decomposition, zero on what each unknown multiplies, and negative on the rest. So no
values of the unknowns turn all constraints into decompositions. A word here is one of the program's dual.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

from relaxgen.algebra.model import Model, Relation
from relaxgen.proof.certificate import Rational, Word
from relaxgen.proof.ring import MAX_DEGREE, Budget, Polynomial, bits, degree, rational, require
from relaxgen.proof.statement import Constraint, Program, Statement

Matrix: TypeAlias = list[list[Polynomial]]


class Decompositions:
    """What L must meet to be nonnegative on all decompositions of these orders, one for each inequality.

    Attributes
    ----------
    constant
        The part of the constraints that has no unknown. L must be negative on it.
    zeros
        L must vanish on each of these.
    blocks
        L must make each of these matrices positive semidefinite.
    """

    def __init__(self, dual: Model, orders: Sequence[int], budget: Budget) -> None:
        program, self._budget = Program(dual), budget
        stated, least = Statement.of(dual), least_orders(dual)
        require(len(orders) == len(least), "it does not have one order for each inequality")
        self.constant = _without_cost(stated.objective)
        self.zeros = list(map(_without_cost, program.forms.values()))
        self.blocks: list[Matrix] = []
        for unit, order, lowest in zip(program.inequalities, orders, least, strict=True):
            require(lowest <= order <= MAX_DEGREE, "it is for a lower order than the program's")
            letters = [x for x in dual.alphabet.variables.tolist() if dual.measures[x] == unit]
            one = Constraint([{(): 1}], Relation.NONNEGATIVE)
            for entries, relation in (one, *map(stated.constraints.__getitem__, program.sets[unit])):
                spare = 2 * order - max(map(degree, entries))
                if relation == Relation.ZERO:
                    self.zeros += [self._times(entries[0], w, unit) for w in self._words(letters, spare)]
                    continue
                size = math.isqrt(len(entries))
                nodes = [(word, row) for word in self._words(letters, spare // 2) for row in range(size)]
                budget.spend(len(nodes) ** 2)
                block = [
                    [self._times(entries[i * size + j], a + b, unit) for b, j in nodes] for a, i in nodes
                ]
                self.blocks.append(block)
        while self._drop_rows_of_zeros():
            pass

    def require_separation(self, values: Mapping[Word, Rational]) -> None:
        """Raise `RejectedError` unless the functional with these values, and otherwise 0, meets all this."""
        length = bits(map(rational, values.values()))

        def apply(polynomial: Polynomial) -> Any:
            self._budget.spend(len(polynomial), len(polynomial) * (length + bits(polynomial.values())) // 8)
            return sum(coefficient * values.get(word, 0) for word, coefficient in polynomial.items())

        require(apply(self.constant) < 0, "its functional is not negative on the constraints")
        require(
            not any(map(apply, self.zeros)), "its functional does not vanish on an unknown or an equality"
        )
        for block in self.blocks:
            is_semidefinite = self._is_semidefinite([list(map(apply, row)) for row in block])
            require(is_semidefinite, "its functional is negative on a sum of squares")

    def _words(self, letters: list[int], top: int) -> Iterator[Word]:
        self._budget.spend(math.comb(len(letters) + top, top), degree=top)
        return (word for k in range(top + 1) for word in combinations_with_replacement(letters, k))

    def _times(self, polynomial: Polynomial, word: Word, unit: int) -> Polynomial:
        self._budget.spend(len(polynomial), degree=len(word))
        return {tuple(sorted(own + word)) or (unit,): value for own, value in polynomial.items()}

    def _drop_rows_of_zeros(self) -> bool:
        """Drop the rows that every Gram matrix has at zero, and say whether there were any.

        If a word stands only on diagonals, and with one sign, those Gram entries add up to zero.
        """
        tied = {word for polynomial in (self.constant, *self.zeros) for word in polynomial}
        signs: dict[Word, Counter[bool]] = defaultdict(Counter)
        for block in self.blocks:
            self._budget.spend(sum(len(entry) + 1 for row in block for entry in row))
            for i, row in enumerate(block):
                tied.update(word for entry in row[:i] for word in entry)
                for word, value in row[i].items():
                    signs[word][value > 0] += 1
        forcing = {word for word, counts in signs.items() if len(counts) == 1} - tied
        for number, block in enumerate(self.blocks):
            kept = [i for i, row in enumerate(block) if forcing.isdisjoint(row[i])]
            self.blocks[number] = [[block[i][j] for j in kept] for i in kept]
        return bool(forcing)

    def _is_semidefinite(self, matrix: list[list[Any]]) -> bool:
        """By elimination. A zero on the diagonal must have a row of zeros."""
        while matrix:
            (pivot, *first), rest = matrix[0], matrix[1:]
            if pivot < 0 or (pivot == 0 and any(first)):
                return False
            self._budget.spend(len(matrix) ** 2, bits(matrix[0]))
            ratios = [Fraction(row[0], pivot or 1) for row in rest]
            matrix = [
                [x - ratio * y for x, y in zip(row[1:], first, strict=True)] if ratio else row[1:]
                for row, ratio in zip(rest, ratios, strict=True)
            ]
        return True


def least_orders(dual: Model) -> list[int]:
    """For each inequality, the order that the program asks for, or else the lowest that holds its terms."""
    orders: dict[int, int] = defaultdict(int)
    for polynomial in dual.polynomials.expansions():
        for word in filter(None, polynomial):
            unit = int(dual.measures[word[-1]])
            asked = 0 if dual.min_orders is None else int(dual.min_orders[word[-1]])
            orders[unit] = max(orders[unit], asked, 0 if word == (unit,) else (len(word) + 1) // 2)
    return [orders[unit] for unit in Program(dual).inequalities]


def _without_cost(polynomial: Polynomial) -> Polynomial:
    """The dual's plain constants belong to the program's objective, which does not matter here."""
    return {word: value for word, value in polynomial.items() if word}
