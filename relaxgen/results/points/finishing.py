"""From where a local solver ended to a point that passes the check."""

from functools import cached_property

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.algebra.rounded import has_rounded
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.errors import LimitError
from relaxgen.results.points.feasibility import Judge, Point, whole_letters
from relaxgen.results.points.nonlinear_program import Program
from relaxgen.results.points.polynomials import CALL, ROUNDING
from relaxgen.results.points.projection import FINE_RANK, project, uncertainty
from relaxgen.support.arrays import Floats

SAME = 1e-10
"""Objectives this close, relative to their size, differ only by the local solver's accuracy."""
_DECIMALS = 6
"""A point is rounded to this many decimals where that loses nothing, so that 1 is not 0.99999999."""
_NEAR_ZERO = (1e-12, 1e-7)
"""Only an exact zero meets x·y = 0. If a point is refused, scaled values below each of these are set to
zero in turn: rounding error, and then the local solver's accuracy."""
_CERTAIN = 1e-9
"""A point is trusted if rounding error could hide no larger distance to the constraints, relative to it."""
_FAR = 1e4
"""So many scales out, the last digits can hide that constraints contradict each other, as x + y = 1 and
x + y = 1 + 1e-9 do. They are then tested together, on the exact expansion."""
_UNRESOLVED = 1e12
"""Beyond this that test is too coarse as well, and the constraints must hold exactly."""
_CENTRINGS = 8
"""At a zero of multiplicity k, each gains about 15/k digits."""
_CONSISTENT = 1e-22
"""Newton's method stalls above this only if exact constraints disagree, or touch to a high order. Where
they touch to the fourth order, this residual lies 3e-6 from the feasible set."""
_GUESS = 1e-2
"""Where it stalls, short decimals within this share of the scales are tried. They must hold exactly."""
_CENTRING_WORK = 20
"""Expanding the model about a point costs about this many evaluations of it."""


class Finisher:
    """Translates between checked points in the problem's units, and vectors of the scaled `program`."""

    def __init__(self, model: Model, substitution: Substitution) -> None:
        self._model, self._substitution = model, substitution
        self.program = Program(model, substitution)
        self._judge = Judge(model, substitution.scale)
        self._zero = self.vector(np.zeros(len(substitution.scale)))

    def cost(self, point: Point) -> float:
        """Its objective, negated for a maximisation."""
        return -point.objective if self._model.maximize else point.objective

    def vector(self, values: Floats) -> Floats:
        return self.program.vector(self._substitution.apply_to_point(values))

    def values(self, x: Floats) -> Floats:
        return self._with_angles(self._substitution.restore(self.program.point(x)))

    def is_feasible(self, x: Floats) -> bool:
        return self._judge.accept(self.values(x)) is not None

    def near(self, x: Floats, lower: Floats, upper: Floats) -> Point | None:
        """The feasible point near x, if there is one."""
        program, zero = self.program, self._zero
        if (projected := project(program, x, lower, upper)) is None:
            return None
        point = self._tidied(projected)
        for limit in _NEAR_ZERO:
            small = (np.abs(projected - zero) < limit) & (lower <= zero) & (zero <= upper)
            if point is None and (small & (projected != zero)).any():
                start, low, high = (np.where(small, zero, each) for each in (projected, lower, upper))
                snapped = project(program, start, low, high)
                point = None if snapped is None else self._tidied(snapped)
        if not (lower < upper).any():
            return point
        if (distance := np.abs(projected).max()) > _UNRESOLVED:
            return self._judge.accept(self.values(projected), exactly=True)
        if point is None or distance > _FAR:
            return self._recentred(self.values(projected) if point is None else point.values)
        is_certain = uncertainty(program, self.vector(point.values), lower, upper) <= _CERTAIN
        return point if is_certain else self._recentred(point.values)

    def _with_angles(self, values: Floats) -> Floats:
        return values if self._model.lifting is None else self._model.lifting.with_angles(values)

    def _recentred(self, values: Floats) -> Point | None:
        """The feasible point nearby, by Newton's method on the model expanded exactly about these values.

        Then no terms cancel, as they do far from the origin and where a constraint is degenerate.
        """
        arrived = False
        for _ in range(_CENTRINGS):
            try:
                centre, program = self._expanded_about(values)
            except LimitError:  # The expansion has too many terms, or leaves the range of floats.
                return None
            x = program.vector(centre.apply_to_point(values))
            found = project(program, x, program.lower, program.upper, FINE_RANK)
            if is_last := found is None or np.abs(found - x).max() <= ROUNDING:
                arrived = found is not None and self._is_solution(program, found)
            self.program.work += program.work + _CENTRING_WORK * (CALL + len(program.polynomials.values))
            values = values if found is None else self._with_angles(centre.restore(program.point(found)))
            if is_last:
                break
        for decimals in range(_DECIMALS, -1, -1):
            short = values.round(decimals) + 0.0
            is_close = np.abs(short - values) <= (_CERTAIN if arrived else _GUESS) * self._substitution.scale
            if is_close.all() and (point := self._judge.accept(short, exactly=True)):
                return point
        return self._judge.accept(values) if arrived else None

    def _expanded_about(self, values: Floats) -> tuple[Substitution, Program]:
        """The program in each value's relative change. Whole variables and zeros are held."""
        movable = np.ones(len(values), bool)
        movable[0] = movable[self.program.discrete] = False
        sizes = np.ldexp(1.0, np.frexp(np.abs(values))[1])
        centre = Substitution(values.real * movable, np.where(movable, sizes, 1))
        program = Program(self._model, centre)
        held = np.union1d(whole_letters(self._model), np.flatnonzero(values == 0))
        program.lower[held] = program.upper[held] = centre.apply_to_point(values).real[held]
        return centre, program

    def _is_solution(self, program: Program, x: Floats) -> bool:
        """Whether the constraints hold together near x, and not merely each on its own.

        Rounded constants and curves excuse a disagreement between redundant constraints.
        """
        exact = project(program, x, program.lower, program.upper, FINE_RANK, _CONSISTENT)
        return exact is not None or bool(len(self._model.curves)) or self._has_rounded_constants

    @cached_property
    def _has_rounded_constants(self) -> bool:
        constraints = np.arange(1, len(self._model.polynomials))
        return has_rounded(self._model.polynomials.take(constraints).expansions())

    def _tidied(self, x: Floats) -> Point | None:
        """A vector as a point if it is feasible, in short decimals if that loses nothing."""
        program, values = self.program, self.values(x)
        point, short = self._judge.accept(values), values.round(_DECIMALS) + 0.0
        if np.array_equal(short, values):
            return point
        before, after = (program.violations(program.polynomials(each)) for each in (x, self.vector(short)))
        if (after > before).any() or not (tidy := self._judge.accept(short)):
            return point
        outside = before > ROUNDING * program.polynomials.magnitudes(x)
        if point is None or (outside.any() and not after[outside].any()):
            return tidy
        return tidy if self.cost(tidy) <= self.cost(point) + SAME * abs(point.objective) else point
