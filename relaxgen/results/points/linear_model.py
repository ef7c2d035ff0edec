"""A mixed-integer linear model of a program, from which HiGHS proposes values for the whole variables.

A product with a whole variable is exact: the variable is written in binary digits, and McCormick's
inequalities multiply each digit by the other factor. Any other product, and each curve, is a column that
is drawn to its tangent at a given point by a penalty, as in outer approximation with equality relaxation.
"""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import cycle

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.intervals import Interval
from relaxgen.results.points.lattice import Lattice
from relaxgen.results.points.polynomials import Derivative
from relaxgen.support.arrays import Floats, Ints
from relaxgen.support.deadline import time_left
from relaxgen.support.muffling import HIGHS_LINES

MOST_TERMS = 5000
"""Of a program that gets such a model. Beyond this, HiGHS's first node alone can take many seconds."""
_MOST_PRODUCTS = 1000
"""Of digits with other factors. Further products are left to tangents, for the same reason."""
_MOST_DIGITS = 8
"""A sum of more binaries is treated like a continuous variable."""
_WIDEST = 16
"""So is an integer with a wider range. Tangents suit it, while its digits give a weak linear program."""
_PENALTIES = (1.0, 1e3)
"""For each unit by which a column leaves its tangent, relative to the objective's size. Proposals take
these in turn: the first lets them move far, and the second makes them more often feasible."""
_CUTS = 9
"""Tangents below each convex power. They miss a square by under 2% of its range."""
_REACH = 10
"""A variable in a tangent stays within this many times its size, which keeps the model bounded."""
_NODES = 500
"""For a short search. HiGHS finds most of its points at the root or soon after."""
_TANGENT_NODES = 50
"""The same for a model with tangents, whose optimum is only a guess."""
_NODE_ENTRIES = 1_500_000
"""A large model gets fewer nodes: this many, divided by its entries."""
_OPTIONS = {
    "mip_rel_gap": 1e-5,
    # Strong branching, cuts and sub-problems serve a proof. Without them, points come in half the time.
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 100,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""SciPy passes on those that it does not know, with a warning."""
_NONE = np.zeros(0, np.int64)
_OPTIMAL, _INFEASIBLE = 0, 2
_CALL_WORK = 3e4
"""Of one proposal, in the units of `Program.work`."""
_ROOT_WORK = 100
"""More for each entry of the matrix, unless presolve settles the model."""
_NODE_WORK = 2
"""More for each entry and node."""

_Form = dict[int, float]
"""A linear form, by column. Column 0 is the constant 1."""
_Word = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Proposal:
    """A vector with whole values, if one was found. If `is_optimal`, HiGHS has finished its search."""

    x: Floats | None
    is_optimal: bool = False


class LinearModel:
    """Its first columns are the program's variables, with each whole one counted in steps.

    `ranges` are two vectors between which the feasible ones lie. They may be narrower than the bounds.
    """

    def __init__(self, lattice: Lattice, ranges: tuple[Floats, Floats]) -> None:
        self._lattice, self._program = lattice, (program := lattice.program)
        letters, terms = lattice.letters, program.polynomials
        self._origins, self._units = np.zeros(program.size), np.ones(program.size)
        self._origins[letters] = lattice.values(np.zeros(len(letters)))
        self._units[letters] = lattice.values(np.ones(len(letters))) - self._origins[letters]
        self._is_whole = np.isin(np.arange(program.size), letters).tolist()
        self._lower, self._upper = (self._counted(ends).tolist() for ends in ranges)
        self._ranges, self._penalties = ranges, cycle(_PENALTIES)
        self._rows: list[tuple[_Form, float, float]] = []
        self._products, self._tangents = 0, dict[_Word, int]()
        self._forms: dict[_Word, _Form] = {(): {0: 1.0}}

        polynomials = [defaultdict[_Word, float](float) for _ in range(terms.count)]
        values = terms.values / np.append(1, program.coefficient_sizes[1:])[terms.owners]
        for owner, row, value in zip(terms.owners.tolist(), terms.monomials.tolist(), values, strict=True):
            polynomials[owner][tuple(filter(None, row))] += value
        self._sums = self._sums_of_binaries([polynomials[k] for k in np.flatnonzero(program.equalities)])
        forms = [_sum(*((value, self._form(word)) for word, value in each.items())) for each in polynomials]
        self._objective = forms[0]
        for form, is_equality in zip(forms[1:], program.equalities[1:], strict=True):
            self._rows.append((form, 0, 0 if is_equality else np.inf))
        self.is_exact = not self._tangents
        """Whether the model is the program itself, so that no point is needed to form it."""
        words = mono.from_tuples(list(self._tangents) or [()])
        count = len(self._tangents)
        self._words = replace(
            terms, owners=np.arange(count), monomials=words[:count], values=np.ones(count), count=count
        )
        self._slopes = Derivative.jacobian(self._words)

    def propose(self, x: Floats, held: Ints = _NONE, cutoff: float = np.inf, effort: int = 1) -> Proposal:
        """The best vector that a short search, times `effort`, finds in the model at x.

        The whole letters `held` keep their values in x. The objective must be below the cutoff, and the
        binaries must differ from those of each earlier proposal, unless the model is exact.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        program, width, count = self._program, len(self._lower), len(self._tangents)
        lower, upper, counted = np.array(self._lower), np.array(self._upper), self._counted(x)
        near, reach = self._slopes.columns, _REACH * np.maximum(1, np.abs(x)) / self._units
        lower[near] = np.maximum(lower[near], np.floor(counted - reach)[near])
        upper[near] = np.minimum(upper[near], np.ceil(counted + reach)[near])
        lower[held] = upper[held] = counted[held]
        unit = program.coefficient_sizes[0]
        penalty = next(self._penalties) * max(1, abs(program.polynomials(x)[0]) / unit)
        objective = _sum((1 / unit, self._objective)) | dict.fromkeys(
            range(width, width + 2 * count), penalty
        )
        rows = [*self._rows, *self._tangent_rows(x), (objective, -np.inf, cutoff / unit)]
        entries = [(value, k, column) for k, row in enumerate(rows) for column, value in row[0].items()]
        values, *places = np.transpose(entries)
        if not np.isfinite(values).all() or time_left() <= 0:
            return Proposal(None)
        matrix = sparse.csc_array((values, np.array(places, np.int32)), (len(rows), width + 2 * count))
        costs = matrix[[-1]].toarray()[0]
        limit = effort * min(_NODES if self.is_exact else _TANGENT_NODES, 1 + _NODE_ENTRIES // len(entries))
        with HIGHS_LINES.held(), warnings.catch_warnings(action="ignore"):
            answer = milp(
                costs,
                integrality=np.pad(self._is_whole, (0, 2 * count)),
                bounds=Bounds(
                    np.pad(lower, (0, 2 * count)), np.pad(upper, (0, 2 * count), constant_values=np.inf)
                ),
                constraints=LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows]),
                options=_OPTIONS | {"node_limit": limit, "time_limit": time_left()},
            )
        is_optimal = answer.status in (_OPTIMAL, _INFEASIBLE)
        nodes = (answer.mip_node_count or 0) if is_optimal else limit
        program.work += int(_CALL_WORK + len(entries) * (_ROOT_WORK * bool(nodes) + _NODE_WORK * nodes))
        if answer.x is None:
            return Proposal(None, is_optimal)
        self._exclude(answer.x)
        found = (self._origins + self._units * answer.x[: program.size]).clip(program.lower, program.upper)
        return Proposal(self._lattice.rounded(found), is_optimal)

    def part(self, share: float, random: np.random.Generator) -> Ints:
        """About this share of the whole letters. The others make up whole constraints, mostly short ones."""
        pattern, letters = self._program.jacobian, self._lattice.letters
        entries = np.flatnonzero(np.isin(pattern.columns, letters))
        lengths = np.bincount(pattern.rows[entries], minlength=self._program.polynomials.count)
        turns = np.full(self._program.size, np.inf)
        np.minimum.at(turns, pattern.columns[entries], random.exponential(lengths**2)[pattern.rows[entries]])
        order = np.lexsort([random.random(len(letters)), -turns[letters]])
        return letters[order[: int(share * len(letters))]]

    def _counted(self, x: Floats) -> Floats:
        counted = (x - self._origins) / self._units
        return np.where(self._is_whole[: len(x)], counted.round(), counted)

    def _exclude(self, solution: Floats) -> None:
        """Add the row that only this solution's binaries miss."""
        ones = {
            k: round(solution[k] - self._lower[k]) for k in range(1, len(self._lower)) if self._is_binary(k)
        }
        if ones and not self.is_exact:
            form = {k: 1.0 - 2 * one for k, one in ones.items()}
            self._rows.append((form, 1 + sum(form[k] * round(solution[k]) for k in ones), np.inf))

    def _tangent_rows(self, x: Floats) -> list[tuple[_Form, float, float]]:
        """column − tangent = excess − shortfall, where those two are further columns."""
        width, count, pattern = len(self._lower), len(self._tangents), self._slopes
        forms = [
            {column: -1.0, width + k: 1.0, width + count + k: -1.0, 0: value}
            for k, (column, value) in enumerate(zip(self._tangents.values(), self._words(x), strict=True))
        ]
        for k, letter, slope in zip(pattern.rows, pattern.columns, pattern(x, np.ones(count)), strict=True):
            forms[k][letter] = slope * self._units[letter]
            forms[k][0] += slope * (self._origins[letter] - x[letter])
        return [(form, 0, 0) for form in forms]

    def _form(self, word: _Word) -> _Form:
        if word not in self._forms:
            self._forms[word] = self._exact_form(word) or self._tangent_form(word)
        return self._forms[word]

    def _exact_form(self, word: _Word) -> _Form | None:
        if word[-1] >= self._program.size:  # A curve.
            return None
        if len(word) == 1:
            return {0: self._origins[word[0]], word[0]: self._units[word[0]]}
        for letter in sorted(word, key=self._digit_count):
            if self._products + self._digit_count(letter) > _MOST_PRODUCTS:
                break
            rest = word[: word.index(letter)] + word[word.index(letter) + 1 :]
            if np.isfinite(ends := self._range(rest)).all():
                factor = self._form(rest)
                digits = self._in_digits(letter).items()
                return _sum(*((value, self._times(k, factor, *ends) if k else factor) for k, value in digits))
        return None

    def _tangent_form(self, word: _Word) -> _Form:
        ends = self._range(word) if word[-1] < self._program.size else (-np.inf, np.inf)
        self._tangents[word] = column = self._column(*ends, False)
        if len(set(word)) == 1 < (power := len(word)) and np.isfinite(ends).all():
            low, high = self._range(word[:1])
            # A convex power lies above all its tangents, and one alone would promise too much far from it.
            for at in np.linspace(low, high, _CUTS) if power % 2 == 0 or low >= 0 else ():
                line = (-power * at ** (power - 1), self._form(word[:1])), ((power - 1) * at**power, {0: 1.0})
                self._rows.append((_sum((1, {column: 1.0}), *line), 0, np.inf))
        return {column: 1.0}

    def _times(self, binary: int, factor: _Form, low: float, high: float) -> _Form:
        """The product of a column of two values and a form within these ends."""
        self._products, first = self._products + 1, self._lower[binary]
        product, bit = {self._column(min(low, 0), max(high, 0), False): 1.0}, {binary: 1.0, 0: -first}
        for end, other, least, most in (low, high, 0, np.inf), (high, low, -np.inf, 0):
            self._rows.append((_sum((1, product), (-end, bit)), least, most))
            self._rows.append((_sum((1, product), (-1, factor), (-other, bit), (other, {0: 1})), least, most))
        return _sum((1, product), (first, factor))

    def _digit_count(self, letter: int) -> float:
        """How many binaries a letter is a linear form of; infinite if too many or none."""
        if letter in self._sums:
            return len(self._sums[letter]) - 1
        span = self._upper[letter] - self._lower[letter]
        return int(span).bit_length() if self._is_whole[letter] and span <= _WIDEST else math.inf

    def _in_digits(self, letter: int) -> _Form:
        """Such a letter as a form in columns of two values."""
        if self._is_binary(letter):
            return self._form((letter,))
        if letter not in self._sums:
            steps = {self._column(0, 1, True): 2.0**k for k in range(int(self._digit_count(letter)))}
            steps[0] = self._lower[letter]
            self._rows.append((steps | {letter: -1.0}, 0, 0))
            self._sums[letter] = _sum((self._units[letter], steps), (self._origins[letter], {0: 1}))
        return self._sums[letter]

    def _sums_of_binaries(self, equalities: Sequence[dict[_Word, float]]) -> dict[int, _Form]:
        """The continuous letters that an equality gives as a form in binaries, as in x = b₁ + 2·b₂."""
        sums = {}
        for row in equalities:
            others = [word for word in row if word and not (len(word) == 1 and self._is_binary(word[0]))]
            if len(others) == 1 and len(word := others[0]) == 1 and len(row) <= _MOST_DIGITS + 2:
                parts = (
                    (-value / row[word], self._form(each)) for each, value in row.items() if each != word
                )
                sums[word[0]] = _sum((0, {0: 1}), *parts)
        return sums

    def _range(self, word: _Word) -> tuple[float, float]:
        """The least and the largest value of a product of variables."""
        total = Interval(1.0, 1.0)
        for letter, power in Counter(word).items():
            ends = Interval(self._ranges[0][letter], self._ranges[1][letter])
            if form := self._sums.get(letter):
                parts = (Interval(self._lower[k], self._upper[k]).scaled(value) for k, value in form.items())
                ends = ends.within(reduce(Interval.plus, parts))
            total = total.times(ends.power(power))
        return float(total[0]), float(total[1])

    def _is_binary(self, column: int) -> bool:
        return (
            column < len(self._lower)
            and self._is_whole[column]
            and self._upper[column] - self._lower[column] == 1
        )

    def _column(self, lower: float, upper: float, is_whole: bool) -> int:
        self._lower.append(lower)
        self._upper.append(upper)
        self._is_whole.append(is_whole)
        return len(self._lower) - 1


def _sum(*parts: tuple[float, _Form]) -> _Form:
    """Σ weight·form."""
    total: _Form = defaultdict(float)
    for weight, form in parts:
        for column, value in form.items():
            total[column] += weight * value
    return dict(total)
