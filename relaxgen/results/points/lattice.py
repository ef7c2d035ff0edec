"""The variables that take whole values, and a tabu search over them."""

from functools import cached_property

import numpy as np

from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.results.points.nonlinear_program import Program
from relaxgen.results.points.polynomials import CALL, Polynomials
from relaxgen.support.arrays import Bools, Floats, Ints, sum_by
from relaxgen.support.deadline import time_left

_MET = 1e-10
"""A violation this small, relative to the constraint's largest term, is rounding error."""
_ON_BOUND = 1e-9
"""A bound this close to a whole value, in steps, has only been rounded off it."""
_RAISE, _LOWER, _PENALTIES = 1.3, 1.5, (1e-3, 1e9)
"""A constraint's penalty grows by the first factor in each step that misses it, and all shrink by the
second in each that misses none. So the search keeps to the boundary, and crosses it often."""
_SHARE_AT_ONCE = 8
"""One in so many of the moves that gain is made in a step, so that a large problem needs few steps."""


class Lattice:
    """A program's binaries, spins and integers. In its units, each takes the values origin + k·spacing.

    Making one rounds the program's bounds on them inwards.
    """

    def __init__(self, program: Program, integers: Ints | None, substitution: Substitution) -> None:
        self.program = program
        self.letters = program.discrete if integers is None else np.union1d(program.discrete, integers)
        letters, lower, upper = self.letters, program.lower, program.upper
        is_spin = np.isin(letters, program.discrete) & (lower[letters] < 0)
        self._spacing = np.where(is_spin, 2, 1 / substitution.scale[letters])
        self._origin = np.where(is_spin, -1, -substitution.shift[letters] * self._spacing)
        lower[letters] = self.values(np.ceil(self.steps(lower) - _ON_BOUND))
        upper[letters] = np.maximum(lower[letters], self.values(np.floor(self.steps(upper) + _ON_BOUND)))
        self.two_valued = bool((self.steps(upper) - self.steps(lower) <= 1).all())
        continuous = lower < upper
        continuous[letters] = False
        self.mixed = bool(len(letters) and continuous.any())
        """Whether the program has both these variables and continuous ones."""
        terms = program.polynomials
        moving = np.append(continuous, True)[np.minimum(terms.monomials, program.size)]  # Curves come last.
        self.own_rows: Bools = sum_by(terms.owners, moving.sum(axis=1), terms.count) == 0
        """(polynomials,) those that no continuous variable can change."""

    def steps(self, x: Floats) -> Floats:
        """(letters,) the k of each in a vector, which need not be whole."""
        steps: Floats = (x[self.letters] - self._origin) / self._spacing
        return steps

    def values(self, steps: Floats) -> Floats:
        values: Floats = self._origin + self._spacing * steps
        return values

    def rounded(self, x: Floats, bias: float = 0) -> Floats:
        """A vector within the bounds, with each of these variables at its nearest value.

        A bias, of less than half a step, is added first.
        """
        x = x.copy()
        x[self.letters] = self.values(np.floor(self.steps(x) + 0.5 + bias))
        return x

    def moves(self, x: Floats) -> Floats:
        """(1 or 2, size) what a step up and one down add to each variable of a rounded vector, or 0 where
        there is none. If no variable has more than two values, the one row holds the flips."""
        letters, moves = self.letters, np.zeros((2, len(x)))
        moves[0, letters] = self._spacing * (x[letters] < self.program.upper[letters])
        moves[1, letters] = -self._spacing * (x[letters] > self.program.lower[letters])
        return moves.sum(axis=0, keepdims=True) if self.two_valued else moves

    def admits(self, x: Floats) -> bool:
        """Whether a vector meets the constraints that hold no continuous variable."""
        missed = self.program.violations(self.program.polynomials(x)) * self._weights > _MET
        return not (missed & self.own_rows).any()

    def swaps(self, x: Floats, held: int, most: int) -> list[Floats]:
        """The best few vectors that `admits` takes, of those a step from x in another letter than `held`."""
        values, moves = self.program.polynomials(x) * self._weights, self.moves(x)
        changes = self._changes(x, moves, values, _PENALTIES[1] * self.own_rows)
        changes[(moves == 0) | (np.arange(len(x)) == held)] = np.inf
        ways, letters = np.unravel_index(np.argsort(changes, axis=None)[:most], changes.shape)
        steps = (
            moves[way] * (np.arange(len(x)) == letter) for way, letter in zip(ways, letters, strict=True)
        )
        return [x + step for step in steps if not step[held] and self.admits(x + step)]

    def search(self, x: Floats, random: np.random.Generator, steps: int, held: int = 0) -> Floats:
        """The best vector of a tabu search from a rounded one. The letter `held` does not move.

        Violations are penalised, so the search crosses infeasible points, as it must to move along an
        equality. In a mixed program it only mends `own_rows`, and ends as soon as they hold.
        """
        program, count, weights = self.program, len(self.letters), self._weights
        x, free_from, penalties = x.copy(), np.zeros(self.moves(x).shape), np.ones(len(weights))
        free_from[:, held] = np.inf
        best, record = x.copy(), (np.inf, np.inf)
        for step in range(steps):
            values = program.polynomials(x) * weights
            violations = program.violations(values) * self.own_rows
            missed = violations > _MET
            if (standing := (violations[missed].sum(), values[0])) < record:
                best, record = x.copy(), standing
            if (self.mixed and not missed.any()) or time_left() <= 0:
                break
            penalties = penalties * np.where(missed, _RAISE, 1) if missed.any() else penalties / _LOWER
            penalties, moves = penalties.clip(*_PENALTIES), self.moves(x)
            changes = self._changes(x, moves, values, penalties * self.own_rows)
            changes += np.where((moves == 0) | (free_from > step), np.inf, _MET * random.random(moves.shape))
            least = changes.min(axis=0)
            together = 1 + int((least < 0).sum()) // _SHARE_AT_ONCE
            chosen = np.argpartition(least, together - 1)[:together]
            chosen = chosen[np.isfinite(least[chosen])]
            ways = changes[:, chosen].argmin(axis=0)
            x[chosen] += moves[ways, chosen]
            # Only the way back is barred, since an integer's goal may be many values away.
            free_from[-1 - ways, chosen] = step + 2 + random.integers(min(count // 3, 10 + count // 20) + 1)
        return best

    def _changes(self, x: Floats, moves: Floats, values: Floats, penalties: Floats) -> Floats:
        """(1 or 2, size) what each move alone adds to the penalised objective."""
        program = self.program
        cofactors, letters, powers, entries, rows, columns = self._terms
        program.work += len(moves) * (CALL + len(letters))
        factors, at, changes = cofactors.terms(x), x[letters], []
        before, is_equality = program.violations(values)[rows], program.equalities[rows]
        for move in moves:
            growth = move[letters] if powers is None else (at + move[letters]) ** powers - at**powers
            shifts = sum_by(entries, factors * growth, len(rows)) * self._weights[rows]
            after = values[rows] + shifts
            added = np.where(is_equality, np.abs(after), np.maximum(-after, 0)) - before
            changes.append(sum_by(columns, np.where(rows == 0, shifts, penalties[rows] * added), len(x)))
        return np.array(changes)

    @cached_property
    def _weights(self) -> Floats:
        return 1 / self.program.coefficient_sizes

    @cached_property
    def _terms(self) -> tuple[Polynomials, Ints, Ints | None, Ints, Ints, Ints]:
        """For each of these letters in each term: the term without it, the letter, its power (None if all
        are 1), and its entry. Then the polynomial and the letter of each entry."""
        terms, letters = self.program.polynomials.differentiate()
        chosen = np.isin(letters, self.letters) & (terms.monomials[:, -1] < self.program.size)
        owners, rest, letters = terms.owners[chosen], terms.monomials[chosen], letters[chosen]
        again = rest == letters[:, None]
        powers = 1 + again.sum(axis=1)
        cofactors = Polynomials(owners, rest * ~again, terms.values[chosen] / powers, terms.count)
        keys, entries = np.unique(letters.astype(np.int64) * terms.count + owners, return_inverse=True)
        columns, rows = np.divmod(keys, terms.count)
        return cofactors, letters, powers if again.any() else None, entries, rows, columns
