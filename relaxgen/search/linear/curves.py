"""Curves t = f(a·x + b) on a finite box, in floats: the ranges that they pass on, and lines around them."""

from collections import defaultdict

import numpy as np

from relaxgen.algebra.curves import Curve, Curves, evaluate, invert
from relaxgen.algebra.elementary import Function, Operation, taylor
from relaxgen.algebra.intervals import Interval
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.proof.curves import applies
from relaxgen.support.arrays import Floats, Ints

_SHARES = np.sin(np.linspace(0.1, np.pi / 2 - 0.1, 6)) ** 2
"""Where in its range a curve has tangents, beside the one at the parent's solution."""
_BOTH_SIDES = np.array([-1.0, 1.0])
_SLACK = 1e-12
"""Allowed for rounding, relative to the terms of a sum: thousands of units in the last place."""
_LARGEST = 1e30
"""A line with a larger slope or constant is left out."""


class CurveGroup:
    """The curves of one function, as arrays."""

    def __init__(self, curves: list[Curve]) -> None:
        self._function: Function = curves[0].function
        self.letters: Ints = np.array([curve.letter for curve in curves])
        self.arguments: Ints = np.array([curve.argument for curve in curves])
        self._slopes, self._shifts = np.array([curve[3:5] for curve in curves], float).T[:, :, None]

    @staticmethod
    def of(curves: Curves, ranges: Ranges) -> list["CurveGroup"]:
        """For the curves that hold throughout a box."""
        groups = defaultdict(list)
        for curve in curves:
            if applies(curve, Interval(ranges.lower[curve.argument], ranges.upper[curve.argument])):
                groups[curve.function].append(curve)
        return list(map(CurveGroup, groups.values()))

    def narrow(self, ranges: Ranges, lower: Floats, upper: Floats) -> None:
        """Move new ends in place: those of t to the values of f, and those of x to where f takes them."""
        low, high = self._span(ranges)
        with np.errstate(all="ignore"):
            turning = np.full((len(low), 2), np.exp(-1))  # Where z·log z is least.
            least, most = self._highest(low, high, _BOTH_SIDES, np.zeros_like(turning), turning).T
            np.fmax.at(lower, self.letters, -least)
            np.fmin.at(upper, self.letters, most)
            if direction := self._function.direction:
                ends = np.column_stack([ranges.lower[self.letters], ranges.upper[self.letters]])
                z = invert(self._function, ends + _SLACK * np.abs(ends) * [-1, 1])[:, ::direction]
                z = z + _SLACK * (1 + np.abs(z) + np.abs(self._shifts)) * [-1, 1]
                x = (z - self._shifts) / self._slopes
                x = np.where(self._slopes > 0, x, x[:, ::-1])
                np.fmax.at(lower, self.arguments, x[:, 0])
                np.fmin.at(upper, self.arguments, x[:, 1])

    def lines(self, ranges: Ranges, point: Floats) -> Floats:
        """(curves, lines, 3) the c, p and q of tangents and chords c + p·x + q·t ≥ 0, or else of 1 ≥ 0."""
        low, high = self._span(ranges)
        at = (self._slopes * point[self.arguments, None] + self._shifts).clip(low, high)
        points = np.hstack([low + (high - low) * _SHARES, at, low, high])
        with np.errstate(all="ignore"):
            slopes, sides = self._taylor(1, points), np.where(self._taylor(2, points) > 0, -1.0, 1.0)
            slopes[:, -2:] = (evaluate(self._function, high) - evaluate(self._function, low)) / (high - low)
            # Only a sine has chords on both sides. Any other function bends one way.
            bend = np.sign(self._taylor(2, np.ones(1)))
            sides[:, -2:] = [-1, 1] if self._function.is_periodic else bend * [1, np.nan]
            sides[:, :-2] = sides[:, :-2] if self._function.is_periodic else -bend
            slopes *= sides
            constants = self._highest(low, high, sides, slopes, points)
            lines = np.stack([constants + slopes * self._shifts, slopes * self._slopes, -sides], axis=2)
            lines[:, :, 0] += _SLACK * np.abs(slopes * self._shifts)
        lines[~(np.abs(lines) < _LARGEST).all(axis=2)] = 1, 0, 0
        return lines

    def _highest(self, low: Floats, high: Floats, side: Floats, slope: Floats, touch: Floats) -> Floats:
        """An upper bound on side·f(z) − slope·z, which for all but sines peaks at an end or at `touch`."""
        candidates = [low, high, touch.clip(low, high)]
        if self._function.is_periodic:
            phase = np.pi * ((self._function.operation == Operation.COS) / 2 + (side < 0))
            peak, turn = np.arccos(slope.clip(-1, 1)) - phase, 2 * np.pi
            candidates += [
                (peak + turn * nearest((end - peak) / turn)).clip(low, high)
                for nearest, end in ((np.ceil, low), (np.floor, high))
            ]
        points = np.array(np.broadcast_arrays(*candidates))
        values = side * evaluate(self._function, points)
        steepness = np.abs(slope) + self._function.is_periodic
        sizes = np.nan_to_num(np.abs(values), posinf=0) + steepness * np.maximum(np.abs(low), np.abs(high))
        highest: Floats = (values - slope * points + _SLACK * sizes).max(axis=0)
        return highest

    def _span(self, ranges: Ranges) -> tuple[Floats, Floats]:
        """(curves, 1) each: the ends of z = a·x + b within the domain."""
        ends = self._slopes * np.column_stack([ranges.lower[self.arguments], ranges.upper[self.arguments]])
        z = np.sort(ends, axis=1) + self._shifts
        z += _SLACK * (np.abs(z) + np.abs(self._shifts)) * [-1, 1]
        z = z.clip(float(self._function.lowest))
        return z[:, :1], z[:, 1:]

    def _taylor(self, order: int, points: Floats) -> Floats:
        factor, derivative, constant = taylor(self._function, order)
        values: Floats = float(factor) * evaluate(derivative, points) + float(constant)
        return values
