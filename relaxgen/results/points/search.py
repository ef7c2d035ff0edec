"""From starting points to checked feasible ones."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import cycle

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.compiler.frontend.two_valued import declare_two_valued
from relaxgen.results.points.diving import dive
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.finishing import SAME, Finisher
from relaxgen.results.points.lattice import Lattice
from relaxgen.results.points.linear_model import MOST_TERMS, LinearModel
from relaxgen.results.points.local_solvers import LocalSolver
from relaxgen.results.points.preparation import search_units, with_whole_limits
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import time_left

TIE = 1e-6
"""Objectives tie if they differ by less than this times max(1, |objective|)."""
GRACE = 0.5
"""The seconds past the deadline that the first start may take, so that a late bound still gets a gap."""
_APART = 1e-2
"""Points are distinct if a variable differs by this share of its size. At a flat minimum, such as that
of x⁴, objectives that agree to 1e-8 leave the points this far apart."""
_COARSE = 300
"""Where the objective's terms exceed its value by this factor, the solver's 1e-8 is coarser than `TIE`."""
_BLUR = 1e-6
"""Even then, a sharper solve gains less than this share of the objective's terms."""
_STARTS_PER_MINIMUM = 4
"""A search is saturated after this many starts for each different value that they led to, and for one
more. A minimum that draws a third of all starts is then missed less than one time in twenty."""
_TABU_WORK = 1e7
"""The terms that one tabu search may evaluate: a few tenths of a second."""
_TABU_STEPS = 10
"""A tabu search takes this many times (moves + 3) steps."""
_MOST_TABU_STEPS = 2000
_SPARE_NODES = 10
"""A dive gets this many nodes, and two for each variable: enough to reach a leaf, and back up a little."""
_LONGEST = 4
"""A run that keeps gaining, or a dive without a point, ends once this many budgets are spent."""
_BIAS = 0.499
"""Added before rounding, this rounds up all that is not whole to the local solver's accuracy."""
_SWAPS = 4
"""A step that breaks a constraint, such as a limit on a sum, is paired with up to so many second steps."""
_PURE_DIVES = 1
"""Without continuous variables, further work is better spent on the tabu search."""
_ROOT_DECIMALS = 2
"""Two dives whose whole variables begin equal to so many decimals would take the same path."""
_FAILURES = 8
"""The linear model is left after this many proposals in a row that gain nothing."""
_HARDER = 8
"""While an exact model has given no point, each search of it is this many times as long as the last."""
_HELD = 0.5
"""The share of the best point's whole values that the second proposal keeps."""
_GAIN = 1e-4
"""The least share of the objective that counts as a gain. It is well above HiGHS's tolerances."""
_MOST_KEPT = 256
"""Of the points that tie. A long search over a flat optimum would otherwise keep them all."""


class Search:
    """Refines starts, which go by letter in the problem's units, and keeps the best feasible results.

    Once it has one, it breaks off a run at the deadline, or after a whole budget without a gain. `ranges`
    are those that the constraints imply, in the problem's units.
    """

    def __init__(
        self,
        model: Model,
        substitution: Substitution,
        local: bool,
        ranges: tuple[Floats, Floats] | None = None,
    ) -> None:
        self._ranges = ranges
        model = with_whole_limits(declare_two_valued(model))
        count, substitution = len(model.alphabet), search_units(model, substitution)
        self._finisher = Finisher(model, substitution)
        self.program = self._finisher.program
        self.random = np.random.default_rng(0)
        self.best, self.budget = np.inf, np.inf
        """The best objective so far, negated for a maximisation; and the work that `allow` last gave."""
        self._lattice = Lattice(self.program, model.integers, substitution)
        self.whole_letters = self._lattice.letters
        self.has_whole_variables = bool(len(self._lattice.letters))
        self._substitution = substitution
        self._cost, self._vector = self._finisher.cost, self._finisher.vector
        self._solver = LocalSolver(self.program, self._overdue) if local else None
        self._found: list[Point] = []
        self._tried: set[bytes] = set()
        self._outcomes: list[float] = []
        """The best value from each start since `allow`, where it led to a point."""
        self._began, self._gained, self._dives, self._reached = 0, 0, 0, np.inf
        self._proposals, self._end = 0, self.program.vector(np.ones(count))
        """How many the linear model has made since `allow`; and where the local solver last ended."""
        self.is_complete = False
        """Whether an exact linear model shows, to HiGHS's tolerances, that no better point is left."""
        self._units = np.ones(self.program.size)
        """(size,) how large 1 in the problem's units is, where that is below the variable's scale."""
        self._units[:count] = np.minimum(1, 1 / substitution.scale)

    def allow(self, budget: float) -> None:
        """Begin a new part of the search, with this much work."""
        self.budget, self._began, self._dives, self._outcomes = budget, self.program.work, 0, []
        self._proposals = 0

    @property
    def spent(self) -> int:
        return self.program.work - self._began

    @property
    def late(self) -> bool:
        """Whether the time is up for another start."""
        return time_left() <= (0 if self._tried else -GRACE)

    @property
    def is_saturated(self) -> bool:
        """Whether the starts keep leading to the same few values."""
        values = np.sort(self._outcomes)
        distinct = 1 + (np.diff(values) > TIE * np.maximum(1, np.abs(values[1:]))).sum()
        return bool(len(values) >= _STARTS_PER_MINIMUM * (distinct + 1))

    def change_solver(self) -> bool:
        """Go on with another local solver, and say whether that is a change."""
        changed = self._solver is not None and self._solver.change()
        if changed:
            self._tried = {b""}
        return changed

    def points(self) -> list[Point]:
        """The distinct ones that tie with the best, best first."""
        kept = list[Point]()
        # Those that differ by no more than the local solver's accuracy stay in the order of their starts.
        level = self.best + SAME * max(1, abs(self.best))
        seen = np.zeros((0, len(self._substitution.scale)))
        for point in sorted(self._found, key=lambda point: max(level, self._cost(point))):
            scaled = self._substitution.apply_to_point(point.values)
            near = _APART * (np.abs(scaled) + self._units[: len(scaled)])
            if (np.abs(seen - scaled) > near).any(axis=1).all():
                kept.append(point)
                seen = np.vstack([seen, scaled])
        return kept

    def ranked(self, starts: Floats) -> Floats:
        """The (starts, letters) in order of their violation once rounded, and then their objective."""
        program = self.program
        values = [program.polynomials(self._lattice.rounded(self._vector(start))) for start in starts]
        standings = [(program.violations(value).sum().round(9), value[0]) for value in values]
        return starts[sorted(range(len(starts)), key=standings.__getitem__)]

    def accept(self, start: Floats) -> Point | None:
        """Keep the rounded start if it is feasible as it is."""
        x = self._lattice.rounded(self._vector(start))
        if not self._finisher.is_feasible(x):
            return None
        return self._keep(self._finisher.near(x, *self._with_whole_held(x)))

    def polish(self, start: Floats, radius: float = np.inf) -> Point | None:
        """Round a start, and solve once for its continuous variables, within so many of their scales."""
        x = self._vector(start)
        if not np.isfinite(x).all():
            return None
        x = self._lattice.rounded(x)
        return self._settle(self._mended(x) if self._solver else x, radius)

    def minimisers_within(self, start: Floats, radii: Sequence[float]) -> list[Floats]:
        """Where the local solver ends in each of these ever larger boxes around a start, unrounded."""
        x = centre = self._vector(start)
        ends, last = [], radii[0]
        for radius in radii:
            lower, upper = self._box(centre, radius)
            x = self._relaxed((centre + (x - centre) * radius / last).clip(lower, upper), lower, upper)
            last = radius
            ends.append(self._finisher.values(x))
        return ends

    def _box(self, x: Floats, radius: float) -> tuple[Floats, Floats]:
        return np.maximum(self.program.lower, x - radius), np.minimum(self.program.upper, x + radius)

    def _with_whole_held(self, x: Floats, radius: float = np.inf) -> tuple[Floats, Floats]:
        (lower, upper), whole = self._box(x, radius), self._lattice.letters
        lower[whole] = upper[whole] = x[whole]
        return lower, upper

    def refine(self, start: Floats, enough: Callable[[], bool]) -> None:
        """Follow a start with every method that suits the program, until the best point is `enough`."""
        lattice, x = self._lattice, self._vector(start)
        if not np.isfinite(x).all():
            return
        self._reached = np.inf
        if self._solver is None or not self.has_whole_variables:
            self._settle(lattice.rounded(x))
        else:
            self._settle(self._searched(lattice.rounded(x)))
            # Without continuous variables, a dive is cheap beside a proposal.
            if not (lattice.mixed or lattice.two_valued) and self._dives < _PURE_DIVES:
                self._dive(x, enough)
            if self._linear is not None and not self._proposals:
                self._follow_proposals(x, enough)
            if lattice.mixed:
                self._dive(x, enough)
        if self._reached < np.inf:
            self._outcomes.append(self._reached)

    def improve(self, enough: Callable[[], bool]) -> None:
        """Move each whole variable of the best point by a step in turn, solving for the others each time."""
        lattice, unimproved, reached = self._lattice, 0, self._reached
        if not (self._found and self._solver and lattice.mixed) or enough() or self.is_complete:
            return
        for letter in cycle(lattice.letters):
            before, x = self.best, self._vector(min(self._found, key=self._cost).values)
            for move in filter(None, lattice.moves(x)[:, letter]):
                neighbour = x.copy()
                neighbour[letter] += move
                swaps = [] if lattice.admits(neighbour) else lattice.swaps(neighbour, letter, _SWAPS)
                for each in swaps or [self._mended(neighbour, letter)]:
                    self._settle(each)
            unimproved = 0 if self.best < before - TIE * max(1, abs(before)) else unimproved + 1
            if unimproved == len(lattice.letters) or self._overdue() or enough():
                break
        self._reached = reached

    @cached_property
    def _linear(self) -> LinearModel | None:
        """None if no constraint holds a whole variable, since steps in one at a time then do better."""
        program, count = self.program, len(self._substitution.scale)
        constrained = program.jacobian.columns[program.jacobian.rows > 0]
        if not np.isin(constrained, self.whole_letters).any() or len(program.polynomials.values) > MOST_TERMS:
            return None
        lower, upper = program.lower.copy(), program.upper.copy()
        for ends, implied in zip((lower, upper), self._ranges or (), strict=False):
            ends[:count] = self._substitution.apply_to_point(implied[:count]).clip(
                lower[:count], upper[:count]
            )
        return LinearModel(self._lattice, (lower, upper))

    def _follow_proposals(self, x: Floats, enough: Callable[[], bool]) -> None:
        """Settle one proposal of the linear model after another.

        The first is free. Once a point is known, the others keep a random part of its whole values.
        """
        linear, share, failures = self._linear, _HELD, 0
        assert linear is not None
        if not (linear.is_exact or enough()):
            x = self._relaxed(x, self.program.lower, self.program.upper)
        while failures < _FAILURES and not (enough() or self.is_complete or self._overdue()):
            cutoff = self.best - _GAIN * max(1, abs(self.best)) if self._found else np.inf
            if self._found and self._proposals:
                x = self._vector(min(self._found, key=self._cost).values)
                proposal = linear.propose(x, linear.part(share, self.random), cutoff)
                # A neighbourhood that holds nothing is widened, and one that is too hard is narrowed.
                is_empty = proposal.x is None and proposal.is_optimal
                share = share * 0.8 if is_empty else share if proposal.is_optimal else (1 + share) / 2
                point = None if proposal.x is None else self._settle(proposal.x)
            else:
                proposal = linear.propose(x, effort=_HARDER**failures if linear.is_exact else 1 + failures)
                point = None if proposal.x is None else self._settle(proposal.x)
                self.is_complete = (
                    linear.is_exact and proposal.is_optimal and bool(point or proposal.x is None)
                )
            self._proposals += 1
            if not self._found and linear.is_exact and (self.spent > self.budget or proposal.x is not None):
                break
            # Tangents promise little far from the best point, so such a model is given up sooner.
            weight = 1 if linear.is_exact or not self._found else 2
            x, failures = self._end, 0 if self.best < cutoff else failures + weight

    def _dive(self, x: Floats, enough: Callable[[], bool]) -> None:
        def cutoff() -> float:
            if enough() or self.is_complete or self._overdue() or self.spent > _LONGEST * self.budget:
                return -np.inf
            return self.best - TIE * max(1, abs(self.best)) if self._found else np.inf

        if cutoff() == -np.inf:
            return
        root = self._relaxed(x, self.program.lower, self.program.upper)
        key = self._lattice.steps(root).round(_ROOT_DECIMALS) + 0.0
        if self._is_new(np.append(key, np.nan)):
            self._dives += 1
            self._settle(self._searched(self._lattice.rounded(root)))
            # Beside a large coefficient, as in x ≤ 1000·b, the nearer value is often the wrong one.
            for bias in (-_BIAS, _BIAS) if self._lattice.mixed else ():
                if cutoff() > -np.inf:
                    self._settle(self._mended(self._lattice.rounded(root, bias)))
            self.improve(enough)
            nodes = _SPARE_NODES + 2 * len(self._lattice.letters)
            for leaf in dive(self._lattice, self._relaxed, root, cutoff, nodes):
                self._settle(leaf)

    def _is_new(self, x: Floats) -> bool:
        """Whether this is the first call with such a vector."""
        known = len(self._tried)
        self._tried.add(x.round(9).tobytes())
        return len(self._tried) > known

    def _searched(self, x: Floats) -> Floats:
        """A rounded vector after a full tabu search, or in a mixed program after mending."""
        count = len(self._lattice.letters) * (1 if self._lattice.two_valued else 2)
        steps = min(_TABU_STEPS * (3 + count), _MOST_TABU_STEPS)
        steps = int(np.clip(_TABU_WORK / (1 + len(self.program.polynomials.values)), 3 * _TABU_STEPS, steps))
        return self._lattice.search(x, self.random, steps)

    def _mended(self, x: Floats, held: int = 0) -> Floats:
        """A rounded vector, moved by a few steps if it misses a constraint on its whole variables alone."""
        if not self.has_whole_variables or self._lattice.admits(x):
            return x
        return self._lattice.search(x, self.random, _TABU_STEPS, held)

    def _settle(self, x: Floats, radius: float = np.inf) -> Point | None:
        """Solve for the continuous variables with the whole ones held, and keep a feasible result."""
        solver = self._solver
        if not self._is_new(x) or (self.has_whole_variables and not self._lattice.admits(x)):
            return None
        lower, upper = self._with_whole_held(x, radius)
        end, converged = solver.minimise(x, lower, upper, _sizes(x)) if solver else (x, False)
        self._end, points = end, [self._finisher.near(end, lower, upper)]
        if solver and (lower < upper).any():
            if not (converged or points[0]):
                points = [self._finisher.near(x, lower, upper)]
            if not converged and points[0]:
                # Newton's method found the constraints that the solver missed, so it can go on from there.
                end = self._vector(points[0].values)
                points.append(self._finisher.near(self._relaxed(end, lower, upper), lower, upper))
            elif converged and (sharper := self._sharpened(x, end, lower, upper)) is not end:
                points.append(self._finisher.near(sharper, lower, upper))
        return self._keep(min(filter(None, points), key=self._cost, default=None))

    def _keep(self, point: Point | None) -> Point | None:
        if point is not None:
            if self._cost(point) < self.best - _GAIN * abs(self._cost(point)):
                self._gained = self.program.work
            self.best, self._reached = (min(each, self._cost(point)) for each in (self.best, self._reached))
            level = self.best + TIE * max(1, abs(self.best))
            self._found = [each for each in (*self._found, point) if self._cost(each) <= level]
            if len(self._found) > _MOST_KEPT:
                self._found.remove(max(self._found, key=self._cost))
        return point

    def _overdue(self) -> bool:
        if self._found:
            idle = self.program.work - max(self._gained, self._began)
            return idle > self.budget or self.spent > _LONGEST * self.budget or time_left() <= 0
        return time_left() <= -GRACE

    def _relaxed(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        if self._solver is None:
            return x
        end, converged = self._solver.minimise(x, lower, upper, _sizes(x))
        return self._sharpened(x, end, lower, upper) if converged else end

    def _sharpened(self, x: Floats, end: Floats, lower: Floats, upper: Floats) -> Floats:
        """If a run from x had a tolerance that is coarse in the problem's units, go on at its end's size."""
        terms = self.program.polynomials
        value, size = terms(end)[0], terms.largest(_sizes(x))[0]
        unit = max(1, abs(value))
        if self._solver is None or size <= _COARSE * unit or value > self.best + _BLUR * size:
            return end
        return self._solver.minimise(end, lower, upper, np.maximum(np.abs(end), self._units), unit)[0]


def _sizes(x: Floats) -> Floats:
    sizes: Floats = np.maximum(1, np.abs(x))
    return sizes
