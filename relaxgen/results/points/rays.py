"""The search for a feasible ray along which the objective improves without end.

Floating point only proposes lines: from local minimisers in ever larger boxes, from the moments, and
along the axes. They are rounded to fractions, and `ray_proof` decides.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from relaxgen.algebra.exact import Exact, gaussian, to_exact
from relaxgen.algebra.model import Model
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.points.feasibility import Point
from relaxgen.results.points.polynomials import CALL, Polynomials
from relaxgen.results.points.ray_proof import Ray, RayProver
from relaxgen.results.points.search import Search
from relaxgen.results.points.starts import Starts
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import time_left

_WORK = 5e5
"""The budget, in the units of `Program.work`: a few tenths of a second."""
_FRACTION_WORK = 10
"""What one operation on fractions costs in those units."""
_RADII = (4.0, 1e3, 1e4)
"""Of the boxes, in the variables' scales. The first gives an origin, and the other two a direction."""
_RANDOM_STARTS = 4
"""Pairs of opposite starts. Each pair reaches both sides of any plane through the origin."""
_DENOMINATORS = (1, 12, 1000, 10**6)
"""A direction, with its largest element 1, is rounded to fractions with each of these limits in turn."""
_NUDGE = 0.05
"""A minimiser lies on the boundary of the feasible cone. A random change of this share may lead inside."""
_MOST_AXES = 20
"""Further axes are left to the local solver."""
_FAR = 1e9
"""The t at which floating point screens a line."""
_SCREEN = 1e-9
"""There a constraint may be missed by this share of its terms, which is far more than rounding error."""


@np.errstate(all="ignore")
def find_ray(relaxation: Compiled, moments: Floats | None = None, points: Sequence[Point] = ()) -> Ray | None:
    """Look briefly for a proof that the problem itself is unbounded.

    Parameters
    ----------
    relaxation
        Any relaxation of the whole problem.
    moments
        (1 + moments,) a solution or a ray of its SDP, with NaN for those left open.
    points
        Feasible points that are known.

    Returns
    -------
    Ray or None
        A ray that has been proved in fractions. None proves nothing.
    """
    model = relaxation.model
    if not model.has_points or model.application or model.lifting or model.premises:
        return None
    source = Starts(relaxation, moments, len(model.alphabet))
    if source.has_ranges:
        return None
    search = Search(model, relaxation.reduction.substitution, local=True)
    search.allow(_WORK)
    lines = _Lines(model, search, relaxation.reduction.substitution.scale[: len(model.alphabet)])
    for origins, direction in _proposals(search, source, [point.values for point in points[:1]]):
        if ray := lines.prove_near(origins, direction):
            return ray
        if lines.exhausted:
            break
    return None


def _proposals(search: Search, source: Starts, known: list[Floats]) -> Iterator[tuple[list[Floats], Floats]]:
    """Directions, each with the origins to try. All go by letter, in the problem's units."""
    centre = source.given([np.full(len(source.open_letters), np.nan)])[0]
    centre[0] = 1
    for letter, sign in product(np.flatnonzero(source.open_letters)[:_MOST_AXES], (1, -1)):
        yield [centre, *known], sign * (np.arange(len(centre)) == letter)
    starts = [*known, *(source.central() if source.has_moments else ())]
    for _ in range(_RANDOM_STARTS):
        start = source.scattered(search.random, 1)
        starts += [start, 2 * centre - start]
    for start in starts:
        near, middle, far = search.minimisers_within(start, _RADII)
        feasible = search.polish(near, _RADII[0])
        origins = [centre, near, *([feasible.values] if feasible else []), *known, middle]
        direction = (far - middle) * source.open_letters
        for nudge in 0, _NUDGE, _NUDGE:
            yield origins, direction * (1 + nudge * search.random.normal(size=len(direction)))


class _Lines:
    """Rounds proposed lines to fractions, and has the promising ones proved."""

    def __init__(self, model: Model, search: Search, scales: Floats) -> None:
        self._model, self._search, self._scales = model, search, scales
        self._prover, self._floats = RayProver(model), Polynomials.of(model.polynomials)
        self._whole = search.whole_letters.tolist()
        self._tried = set[tuple[Exact, ...]]()

    @property
    def exhausted(self) -> bool:
        return self._search.spent > _WORK or time_left() <= 0

    def prove_near(self, origins: Sequence[Floats], direction: Floats) -> Ray | None:
        """A ray with about this direction, through about one of these points."""
        largest = int(np.abs(direction / self._scales).argmax())
        direction = direction / np.abs(direction[largest] / self._scales[largest])
        for limit, origin in product(_DENOMINATORS, origins):
            if self.exhausted or not np.isfinite([origin, direction]).all():
                continue
            # Short fractions in the problem's units suit its coefficients, but would lose a small variable.
            units = 10.0 ** np.round(np.log10(self._scales))
            steps = self._fractions(direction / np.abs(direction / units).max(), units, limit)
            origin = origin.copy()
            origin[self._whole] = origin[self._whole].real.round()
            start = self._fractions(origin, np.minimum(units, 1), limit)
            if (key := (*start, *steps)) not in self._tried:
                self._tried.add(key)
                if ray := self._prove([1, *start[1:]], [0, *steps[1:]]):
                    return ray
        return None

    def _prove(self, origin: list[Exact], direction: list[Exact]) -> Ray | None:
        if not self._model.alphabet.has_complex and not self._model.has_complex_coefficients:
            origin, direction = self._on_linear_rows(origin, direction)
        largest = max(abs(Fraction(part)) for step in direction for part in (step.real, step.imag)) or 1
        multiple = math.lcm(*((direction[x].real / Fraction(largest)).denominator for x in self._whole))
        direction = [Fraction(multiple, largest) * step for step in direction]
        if not self._is_promising(origin, direction):
            return None
        self._search.program.work += _FRACTION_WORK * self._floats.monomials.size
        return self._prover.prove(origin, direction)

    def _fractions(self, values: Floats, units: Floats, limit: int) -> list[Exact]:
        """Each value as its unit times the nearest fraction with a denominator up to the limit."""
        self._search.program.work += _FRACTION_WORK * len(values)
        alphabet, ratios = self._model.alphabet, (values / units).tolist()
        exact = [
            to_exact(unit) * gaussian(*(Fraction(x).limit_denominator(limit) for x in (z.real, z.imag)))
            for z, unit in zip(ratios, units.tolist(), strict=True)
        ]
        return [
            exact[x] if x <= y else exact[y].conjugate() for x, y in enumerate(alphabet.adjoints.tolist())
        ]

    def _is_promising(self, origin: list[Exact], direction: list[Exact]) -> bool:
        """Whether floating point cannot refute the line at one far point."""
        model, floats = self._model, self._floats
        self._search.program.work += CALL + len(floats.values)
        far = np.array(origin, complex) + _FAR * np.array(direction, complex)
        values, noise = floats(far), _SCREEN * floats.magnitudes(far)
        rows = model.first[:-1][model.sizes == 1]
        violations = np.where(model.equalities[model.sizes == 1], np.abs(values[rows]), -values[rows].real)
        rise = (values[0] - floats(np.array(origin, complex))[0]).real * (-1 if model.maximize else 1)
        return any(direction) and not (rise > noise[0] or (violations > noise[rows]).any())

    def _on_linear_rows(self, origin: list[Exact], direction: list[Exact]) -> tuple[list[Exact], list[Exact]]:
        """A nearby line that lies exactly on the linear equalities, and on the limits that it missed."""
        model = self._model
        linear = (model.sizes == 1) & (model.polynomials.degrees[model.first[:-1]] <= 1)
        rows = [
            {
                word[0] if word else 0: Fraction(value.real)
                for word, value in self._prover.polynomials[k].items()
            }
            for k in model.first[:-1][linear].tolist()
        ]
        equalities = model.equalities[linear].tolist()
        direction = self._solved(rows, equalities, direction, {0})
        parallel = [k for k, row in enumerate(rows) if not _value(row, direction)]
        rows, equalities = [rows[k] for k in parallel], [equalities[k] for k in parallel]
        return self._solved(rows, equalities, origin, {0, *self._whole}), direction

    def _solved(
        self, rows: list[dict[int, Fraction]], equalities: list[bool], vector: list[Exact], held: set[int]
    ) -> list[Exact]:
        """The vector with one element changed for each row that it misses, by Gaussian elimination."""
        vector, pivots = list(vector), dict[int, dict[int, Fraction]]()
        waiting = sorted(range(len(rows)), key=lambda k: (not equalities[k], len(rows[k])))
        while not self.exhausted:
            self._search.program.work += _FRACTION_WORK * sum(len(rows[k]) for k in waiting)
            missed = [k for k in waiting if equalities[k] or _value(rows[k], vector) < 0]
            if not missed:
                break
            waiting = [k for k in waiting if k not in missed]
            for row in (rows[k] for k in missed if not self.exhausted):
                for letter, pivot in pivots.items():
                    if factor := row.get(letter):
                        self._search.program.work += _FRACTION_WORK * len(pivot)
                        row = {x: c for x in row | pivot if (c := row.get(x, 0) - factor * pivot.get(x, 0))}
                if free := row.keys() - held:
                    letter = max(free, key=lambda x: abs(float(vector[x].real)))
                    pivots[letter] = {x: c / row[letter] for x, c in row.items()}
            for letter, pivot in reversed(pivots.items()):
                vector[letter] -= _value(pivot, vector)
        return vector


def _value(row: dict[int, Fraction], vector: Sequence[Exact]) -> Fraction:
    return sum((coefficient * vector[x].real for x, coefficient in row.items()), Fraction())
