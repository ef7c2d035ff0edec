"""The check of a point against a problem as its user wrote it.

A residual is judged by how far the point must move to cure it: to first order, a constraint g may be missed
by Σ |∂g/∂xᵢ|·moveᵢ, where moveᵢ reaches only the last digits of xᵢ. That does not change when a constraint is
scaled, and does not grow where its terms cancel. Whole variables cannot move, so a constraint on them
alone holds exactly. Where rounding could decide, values and slopes are computed in fractions.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Exact, to_exact
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Model
from relaxgen.results.points.polynomials import ROUNDING, Derivative, Polynomials
from relaxgen.support.arrays import Floats, Ints, sum_by

_MOVE = 1e-12
"""A variable may move by this times the least of its size, its scale and 1."""
_LAST_DIGITS = 1e-14
"""It may always move by this share of its size, about 50 floats, since no float lies on most equalities."""
_LARGEST_INTEGER = 2.0**53
"""Beyond this, floats no longer hold every whole number."""
_SHORT = 2000
"""Exact arithmetic on an objective of up to this many terms takes only milliseconds."""
_SHORT_NOISE = 1e-10
"""A short objective is evaluated exactly if rounding could change it by this share, which shows in print."""
_LONG_NOISE = 1e-6
"""A long one is evaluated exactly if rounding could change it by this share, which could decide a tie."""
_TINY = 1e-100
"""Stands for a zero on the diagonal of a matrix when its rows are scaled."""


@dataclass(frozen=True, eq=False)
class Point:
    """A feasible point, in the problem's units and sense."""

    values: Floats
    """(letters,) real or complex, with `values[0] == 1`."""
    objective: float


class Judge:
    """Decides whether points are feasible. `scales` are the variables' typical sizes, by letter.

    A lifted model is judged as it was written, by the values of the stated variables alone.
    """

    def __init__(self, model: Model, scales: Floats) -> None:
        # The matrix form of a grid's rating has half the degree, so far less of it cancels.
        self._lifting, model = model.lifting, model.cheaper().as_written
        self._model, self._scales = model, np.minimum(1, scales)
        self._polynomials = Polynomials.of(model.polynomials)
        self._jacobian = Derivative.jacobian(self._polynomials)
        self._whole = whole_letters(model)
        self._expansions: dict[int, Expansion] = {}

    def accept(self, values: Floats, exactly: bool = False) -> Point | None:
        """The point with its objective, if it is feasible. With `exactly`, no variable may move."""
        if not (np.isfinite(values).all() and self._has_whole_values(values)):
            return None
        sizes = np.abs(values)
        moves = np.maximum(_MOVE * np.minimum(sizes, self._scales), _LAST_DIGITS * sizes) * (not exactly)
        moves[0] = moves[self._whole] = 0
        if (lifting := self._lifting) is None:
            return self._accept(values, moves)
        written = lifting.written_point(values)
        if np.isnan(written).any():
            return None
        # A function's value moves as far as a move of the variables takes it, on the shorter side.
        probe = moves * np.random.default_rng(0).uniform(-1, 1, len(moves))
        changes = [
            np.abs(np.nan_to_num(lifting.written_point(values + step)) - written) for step in (probe, -probe)
        ]
        own = np.maximum(np.minimum(*changes), _LAST_DIGITS * np.abs(written))
        point = self._accept(written, np.append(moves[: lifting.variables + 1], own[lifting.variables + 1 :]))
        lifted = lifting.lifted_point(values)
        return point and Point(np.where(np.isnan(lifted), values, lifted), point.objective)

    def _has_whole_values(self, values: Floats) -> bool:
        are, whole = self._model.alphabet.are, values[self._whole].real
        stated = values[: len(self._scales) if self._lifting is None else self._lifting.variables + 1]
        binaries, spins = (stated[are(kind)[: len(stated)]] for kind in (Kind.BINARY, Kind.SPIN))
        return bool(
            ((whole % 1 == 0) & (np.abs(whole) <= _LARGEST_INTEGER)).all()
            and ((binaries == 0) | (binaries == 1)).all()
            and (np.abs(spins) == 1).all()
        )

    def _accept(self, values: Floats, moves: Floats) -> Point | None:
        model, polynomials, jacobian = self._model, self._polynomials, self._jacobian
        results, noise = polynomials(values), ROUNDING * polynomials.magnitudes(values)
        if not np.isfinite(noise).all():
            return None
        slopes, slope_noise = (
            np.abs(jacobian(values, np.ones(len(noise)))),
            ROUNDING * jacobian.magnitudes(values),
        )
        cures, most = (
            sum_by(jacobian.rows, (slopes + error).clip(0) * moves[jacobian.columns], len(noise))
            for error in (-slope_noise, slope_noise)
        )
        scalars, is_equality = model.first[:-1][model.sizes == 1], model.equalities[model.sizes == 1]

        def violations() -> Floats:
            missed: Floats = np.where(is_equality, np.abs(results[scalars]), -results[scalars].real)
            return missed

        if (violations() > (most + noise)[scalars]).any():
            return None
        unsure = noise > cures
        unsure[scalars] = violations() + noise[scalars] > cures[scalars]
        short = model.polynomials.lengths[0] <= _SHORT
        shown = _SHORT_NOISE * abs(results[0]) if short else _LONG_NOISE * max(1, abs(results[0]))
        unsure[0] = noise[0] > shown
        if len(chosen := np.flatnonzero(unsure)):
            exact, cures[chosen] = self._exactly(chosen, values, moves)
            results[chosen] = exact if np.iscomplexobj(results) else exact.real
        if (violations() > cures[scalars]).any() or not self._matrices_hold(results, cures):
            return None
        return Point(values, float(results[0].real)) if model.admits(values) else None

    def _matrices_hold(self, results: Floats, cures: Floats) -> bool:
        """Whether the move cures every negative eigenvalue, once the diagonal is scaled to 1."""
        model = self._model
        for size in np.unique(model.sizes[model.sizes > 1]).tolist():
            entries = model.first[:-1][model.sizes == size, None, None] + np.arange(size**2).reshape(size, -1)
            is_equality = model.equalities[model.sizes == size]
            if (np.abs(results) > cures)[entries[is_equality]].any():
                return False
            matrices, slack = results[entries[~is_equality]], cures[entries[~is_equality]]
            roots = np.sqrt((np.abs(matrices) + slack).diagonal(axis1=1, axis2=2) + _TINY)
            units = roots[:, :, None] * roots[:, None]
            eigenvalues, vectors = np.linalg.eigh(matrices / units)
            allowed = (np.abs(vectors) * (slack / units @ np.abs(vectors))).sum(axis=1)
            if (-eigenvalues > allowed + ROUNDING).any():
                return False
        return True

    def _exactly(self, chosen: Ints, values: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """The complex values of these polynomials, and what the moves can cure, rounded only at the end."""
        terms = self._model.polynomials
        if new := [number for number in chosen.tolist() if number not in self._expansions]:
            self._expansions.update(zip(new, terms.take(np.array(new)).expansions(), strict=True))
        used = np.unique(terms.monomials[terms.terms_of(chosen)])
        point = dict(zip(used.tolist(), map(to_exact, values[used].tolist()), strict=True))
        results, cures, reach = [], [], moves.tolist()
        for number in chosen.tolist():
            total: Exact = 0
            slopes: dict[int, Exact] = {}
            for word, coefficient in self._expansions[number].items():
                total += (term := math.prod((point[letter] for letter in word), start=coefficient))
                # The derivative of a term by a letter, times that letter, is the term times its power.
                for letter, power in Counter(word).items() if number else ():
                    if reach[letter]:
                        slopes[letter] = slopes.get(letter, 0) + power * term
            results.append(complex(total))
            cures.append(sum(abs(complex(s)) * reach[x] / abs(values[x]) for x, s in slopes.items() if s))
        return np.array(results), np.array(cures)


def whole_letters(model: Model) -> Ints:
    """The binaries, spins and integers."""
    two_valued = np.flatnonzero(model.alphabet.are(Kind.BINARY, Kind.SPIN))
    return two_valued if model.integers is None else np.union1d(two_valued, model.integers)
