"""Where a search for points begins: at given points, at those that the moments suggest, and at random."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.points.atoms import Atoms, Measure, atoms
from relaxgen.results.points.candidates import Spread
from relaxgen.support.arrays import Bools, Floats

_LARGEST_MOMENT = 1e100
"""A larger moment comes from a solver that diverged, and counts as unknown."""
_WIDE = 50
"""Of a range, in the problem's units."""
_SHARP_ATOM = 1e-3
"""The atoms of a measure that is truly flat lie within this share of the points."""
_CONFIRMED = 0.03
"""Moments that are not flat confirm a point within this share of its size. At a minimum as flat as that of
x⁴, a solver's error of 1e-8 moves them a third as far."""
_SAME_ATOM = 0.2
"""An atom within this share of its size from a point is that point. At a flat minimum, such as that of x⁸,
a solver's error of 1e-8 spreads the measure half as far."""


class Starts:
    """The starts that one relaxation gives, each as (starts, letters) in the problem's units.

    Only the first `letters` are kept, since a relaxation within a search may have more. `factor` is as
    in `Spread`.
    """

    def __init__(
        self, relaxation: Compiled, moments: Floats | None, letters: int, factor: Floats | None = None
    ) -> None:
        self._relaxation, self._letters, self._factor = relaxation, letters, factor
        self._ranges, self._count = relaxation.reduction.ranges, len(relaxation.reduction.ranges.lower)
        self._moments = None
        self.value = -np.inf
        """The moments' objective, negated for a maximisation: no point is expected to beat it."""
        if moments is not None:
            self._moments = np.where(np.abs(moments) < _LARGEST_MOMENT, moments, np.nan)
            unit = abs(relaxation.reduction.objective_factor)
            self.value = relaxation.sdp.objective @ np.nan_to_num(self._moments) / unit

    @property
    def has_moments(self) -> bool:
        return self._moments is not None

    @property
    def has_ranges(self) -> bool:
        return bool(np.isfinite(self._ranges.upper - self._ranges.lower).all())

    @property
    def open_letters(self) -> Bools:
        """(letters,) those without a finite range."""
        unranged: Bools = ~np.isfinite(self._ranges.upper - self._ranges.lower)
        return unranged[: self._letters]

    def given(self, points: Sequence[Floats]) -> list[Floats]:
        """These points, with the middle of its range for each value that is NaN."""
        centre = self._stated(self._between(np.full(self._count, 0.5), 0))
        cropped = (point[: self._letters] for point in points)
        return [
            np.where(np.isnan(each), self._lifted(np.where(np.isnan(each), centre, each)), each)
            for each in cropped
        ]

    def atoms(self) -> Floats:
        """Those of flat moments, the clear ones first."""
        return self._stated(np.vstack([self._atoms.clear, self._atoms.faint]))

    def incompleteness(self, points: Sequence[Floats]) -> str:
        """A message unless the moments confirm that these points, which attain the bound, are all that do."""
        distances = self._distances(self._stated(self._atoms.clear), points)
        if self._atoms.capped or (len(distances) > len(points) and distances.max() > _SAME_ATOM):
            return "the list of minimisers is incomplete: the moments show more than were confirmed"
        if len(distances) or self._confirms(points):
            return ""
        return "the list of minimisers may be incomplete, since the moments are not flat"

    def _confirms(self, points: Sequence[Floats]) -> bool:
        """Whether the moments are those of the first point and its mirror image, and no other is listed.

        Each variable must lie at its mean, or at one end of the leading eigenvector as under a sign symmetry.
        The variances of the former are ignored, since a relaxation often leaves them open.
        """
        (mean, sides), point = np.split(self.central(), [1]), points[0]
        expected = np.where(np.abs(point - mean) < np.abs(point - sides), mean, sides)
        others = self._distances(np.array(points), [point, 2 * mean[0] - point])
        return bool(max(self._distances(expected, [point]).min(), others.max()) <= _CONFIRMED)

    def between_atoms(self, points: Sequence[Floats], count: int) -> Floats:
        """Starts on the lines between these points, if the atoms are too blurred to have shown them all.

        A rank that is too low gives the nodes of a quadrature rule, each of which stands for several atoms.
        """
        clear = self._stated(self._atoms.clear)
        if len(points) < 2 or self._distances(clear, points).max(initial=0) <= _SHARP_ATOM:
            return np.zeros((0, self._letters))
        random, known = np.random.default_rng(0), np.array(points)
        first = random.integers(len(known), size=count)
        second = (first + random.integers(1, len(known), size=count)) % len(known)
        starts: Floats = known[first] + random.uniform(-0.5, 1.5, (count, 1)) * (known[second] - known[first])
        return starts

    def _distances(self, atoms: Floats, points: Sequence[Floats]) -> Floats:
        """(atoms,) to the nearest of these points, relative to the atom's size."""
        variables, units = self._relaxation.model.stated_variables, self._relaxation.reduction.substitution
        variables = variables[variables < self._letters]
        sizes = units.scale[: self._letters] + np.abs(atoms - units.shift[: self._letters])
        known = np.array(points)[:, variables]
        pairs = zip(atoms[:, variables], sizes[:, variables], strict=True)
        return np.array([(np.abs(known - atom) / size).max(axis=1, initial=0).min() for atom, size in pairs])

    def central(self) -> Floats:
        """The mean, and the points on either side of it along the leading eigenvectors."""
        return self._stated(np.vstack([self._spread.mean, self._spread.extremes()]))

    def samples(self, count: int, random: np.random.Generator) -> Floats:
        return self._stated(self._spread.samples(count, random))

    def scattered(self, random: np.random.Generator, width: float) -> Floats:
        """(letters,) a random point in the ranges, and about this far out where there are none.

        Half the time a wide range counts as none, since it may be an idle bound.
        """
        count, units = self._count, self._relaxation.reduction.substitution
        real, imag = (self._between(random.random(count), width * random.normal(size=count)) for _ in "ri")
        if random.random() < 0.5:
            lower, upper = self._ranges.lower, self._ranges.upper
            nearest, step = (
                np.clip(-units.shift / units.scale, lower, upper),
                width * random.normal(size=count) / units.scale,
            )
            modest = (nearest + np.where(nearest + step < lower, -step, step)).clip(lower, upper)
            real = np.where(
                np.isfinite(upper - lower) & ((upper - lower) * units.scale > _WIDE), modest, real
            )
        return self._stated(real + 1j * imag if self._relaxation.model.alphabet.has_complex else real)

    @cached_property
    def _measure(self) -> Measure:
        relaxation, cliques = self._relaxation, self._relaxation.cliques
        expectations = partial(relaxation.expectations, np.asarray(self._moments))
        return Measure(relaxation.model.alphabet, cliques.letters, cliques.orders, expectations)

    @cached_property
    def _atoms(self) -> Atoms:
        return atoms(self._measure)

    @cached_property
    def _spread(self) -> Spread:
        return Spread(self._measure, self._factor)

    def _between(self, shares: Floats, otherwise: Floats | float) -> Floats:
        """The point at these shares of each range, or without one `otherwise` from the value nearest 0."""
        lower, upper = self._ranges.lower, self._ranges.upper
        nearest = np.clip(0, lower, upper)
        step = np.where(
            (lower <= nearest + otherwise) & (nearest + otherwise <= upper), otherwise, -otherwise
        )
        point: Floats = np.where(np.isfinite(upper - lower), lower + shares * (upper - lower), nearest + step)
        return point

    def _stated(self, scaled: Floats) -> Floats:
        points = self._relaxation.reduction.substitution.restore(scaled)[..., : self._letters]
        if (lifting := self._relaxation.model.lifting) is not None:
            for point in np.atleast_2d(points):
                point[:] = self._lifted(lifting.with_angles(point))
        return points

    def _lifted(self, point: Floats) -> Floats:
        """A point in which each letter that stands for a function has its value, if it has one."""
        if (lifting := self._relaxation.model.lifting) is None or not np.isfinite(point).all():
            return point
        values = lifting.lifted_point(point)
        return np.where(np.isnan(values), point, values)
