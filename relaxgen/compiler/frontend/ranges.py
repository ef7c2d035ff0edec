"""Ranges of the variables that the constraints imply, by interval propagation.

An inequality is read as a sum of pieces in one variable each, and mixed terms. A piece can be no
lower than minus the largest value of all the rest, which bounds its variable. An operator's range
holds its spectrum, and a complex variable's its modulus. For an operator T that is not Hermitian, the
letter stands for the modulus √(T*T) and its adjoint for √(TT*), which have the norm of T.
"""

from dataclasses import dataclass

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import ADJOINTS, COPIES, PAIRED, Alphabet, Kind
from relaxgen.algebra.model import Model, Relation
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, max_by, owners_of, ranges, sum_by

_ROUNDS = 30
"""A range travels one constraint in each round. The cap keeps the work linear on long chains."""
_PROGRESS = 0.8
"""Another round is worth its cost only if some range has shrunk below this share of its width."""
_ROUNDING = 1e-14
"""Allowed for the rounding of a sum, relative to its terms: about fifty units in the last place."""
_ROOT_ERROR, _VALUE_ERROR = 0.05, 1e-10
"""Allowed for a computed root of a polynomial of high degree, which may be multiple, relative to the
largest root; and for the polynomial's value at a computed peak, relative to its terms."""
_SLACK = 1e-3
"""How much is added to a value taken at the end of a range. Without it, a variable that the
equalities fix would get a range as narrow as rounding error, and be scaled by that."""
_POINT = 1e-12
"""A range narrower than this share of its centre is a point up to rounding."""
_LARGEST = 1e30
"""An end beyond this is taken as infinite, since its powers would overflow."""


@dataclass(frozen=True, eq=False)
class Ranges:
    """(letters,) each: every feasible point lies within. Infinite where nothing is known."""

    lower: Floats
    upper: Floats

    @staticmethod
    def unknown(letters: int) -> "Ranges":
        """No range for any variable. The padding letter is always 1."""
        lower, upper = np.full(letters, -np.inf), np.full(letters, np.inf)
        lower[0] = upper[0] = 1
        return Ranges(lower, upper)

    @property
    def magnitudes(self) -> Floats:
        """(letters,) the largest absolute value of each letter, and 1 for the padding."""
        magnitudes: Floats = np.maximum(np.abs(self.lower), np.abs(self.upper))
        return magnitudes

    def bound_copies(self, alphabet: Alphabet) -> None:
        """Set the ranges inside expectations: that of a word is at most the product of its letters' norms."""
        copies = np.flatnonzero(alphabet.is_copy)
        self.upper[copies] = self.magnitudes[alphabet.originals[copies]]
        self.lower[copies] = -self.upper[copies]

    def centres_and_radii(self) -> tuple[Floats, Floats, Bools]:
        """(letters,) each: those, and which ranges give a scale, being finite and wider than a point."""
        with np.errstate(invalid="ignore"):
            centres, radii = (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
            return centres, radii, np.isfinite(radii) & (radii > _POINT * np.abs(centres))


def find_ranges(model: Model) -> Ranges:
    """The ranges that follow from the kinds of the variables and from the pointwise constraints."""
    alphabet, terms = model.alphabet, model.polynomials
    lower, upper = -alphabet.norms, alphabet.norms.copy()
    lower[alphabet.are(Kind.BINARY, Kind.PROJECTOR, *PAIRED, *ADJOINTS)] = 0
    moduli = np.flatnonzero(alphabet.are(*PAIRED))
    lower[0] = upper[0] = 1

    # The inequalities are the diagonals of the constraints, and each equality with both signs.
    pointwise = np.flatnonzero(model.pointwise)
    sizes = model.sizes[pointwise]
    constraints = pointwise[owners_of(sizes)]
    diagonals = model.first[constraints] + ranges(np.zeros_like(sizes), sizes) * (
        model.sizes[constraints] + 1
    )
    polynomials = np.concatenate([diagonals, model.first[:-1][model.relations == Relation.ZERO]])
    signs = np.where(np.arange(len(polynomials)) < len(diagonals), 1, -1)

    def propagate(chosen: Bools) -> None:
        if chosen.any():
            _Inequalities(model, polynomials[chosen], signs[chosen]).propagate(lower, upper)
            upper[moduli] = upper[moduli + 1] = np.minimum(upper[moduli], upper[moduli + 1])
        Ranges(lower, upper).bound_copies(alphabet)

    propagate(terms.degrees[polynomials] <= 2)
    unranged = ~np.isfinite(upper - lower) & ~alphabet.are(Kind.CONJUGATE)
    if len(polynomials) and unranged.any():
        open_ended = np.bincount(terms.owners, unranged[terms.monomials].any(axis=1), len(terms)) > 0
        propagate(open_ended[polynomials])

    lower[moduli] = lower[moduli + 1] = -upper[moduli]
    return Ranges(lower, upper)


class _Inequalities:
    """Polynomials known to be nonnegative, split into constants, pieces and mixed terms."""

    def __init__(self, model: Model, polynomials: Ints, signs: Ints) -> None:
        alphabet, terms = model.alphabet, model.polynomials
        chosen = terms.terms_of(polynomials)
        owners = owners_of(terms.lengths[polynomials])
        rows, values, signed = _on_moduli(
            alphabet, terms.monomials[chosen], terms.values[chosen] * signs[owners]
        )
        degrees = mono.degrees(rows)
        pure = (degrees > 0) & ((rows == rows[:, -1:]) | (rows == 0)).all(axis=1)
        pure &= signed | (alphabet.kinds[rows[:, -1]] < Kind.OPERATOR)
        mixed = (degrees > 0) & ~pure
        self.count = len(polynomials)
        self.constants = sum_by(owners[degrees == 0], values[degrees == 0], self.count)
        self.mixed_owners, self.mixed_rows = owners[mixed], rows[mixed]
        self.mixed_values, self.mixed_signed = values[mixed], signed[mixed]
        keys, pieces = mono.distinct(np.column_stack([owners[pure], rows[pure, -1]]))
        self.owners, self.letters = keys.T
        self.linear, self.square = (
            sum_by(pieces, np.where(degrees[pure] == power, values[pure], 0), len(keys)) for power in (1, 2)
        )
        self.higher: dict[int, Floats] = {}  # The coefficients, by power, of each piece of higher degree.
        tops = max_by(pieces, degrees[pure], len(keys))
        powers, pure_values = degrees[pure], values[pure]
        members = Ragged.grouped(pieces, np.arange(len(pieces)), len(keys))
        for piece in np.flatnonzero(tops > 2).tolist():
            self.higher[piece] = np.bincount(powers[members[piece]], pure_values[members[piece]])
        # A boson is unbounded, whatever a constraint says.
        self.movable = np.isinf(alphabet.norms) & ~alphabet.are(Kind.BOSON, Kind.BOSON_ADJOINT, *COPIES)

    def propagate(self, lower: Floats, upper: Floats) -> None:
        """Tighten the ranges in place, until no round makes one much narrower."""
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                low, high = self._solve(self._room(lower[self.letters], upper[self.letters], lower, upper))
                new_lower = np.maximum(lower, max_by(self.letters, low, len(lower), -np.inf))
                new_upper = np.minimum(upper, -max_by(self.letters, -high, len(upper), -np.inf))
                # An empty range means an infeasible problem, which is for the SDP to prove.
                accepted = self.movable & (new_lower <= new_upper)
                progress = (new_upper - new_lower < _PROGRESS * (upper - lower)) | (
                    (np.isinf(lower) != np.isinf(new_lower)) | (np.isinf(upper) != np.isinf(new_upper))
                )
                lower[accepted], upper[accepted] = new_lower[accepted], new_upper[accepted]
                if not (accepted & progress).any():
                    return

    def _room(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Floats:
        """(pieces,) an upper bound on the rest of each piece's inequality."""
        vertex = -self.linear / (2 * self.square)
        inside = (self.square < 0) & (low < vertex) & (vertex < high)
        ends = np.maximum(self._value_above(low), self._value_above(high))
        peaks = np.where(inside, vertex * self.linear / 2, ends + _SLACK * np.abs(ends))
        for piece, coefficients in self.higher.items():
            peaks[piece] = _peak(coefficients, low[piece], high[piece])
        mixed = self._mixed_peaks(lower, upper)
        owners = np.concatenate([self.owners, self.mixed_owners])
        parts = np.concatenate([peaks, mixed + _SLACK * np.abs(mixed)])
        infinite = ~np.isfinite(parts)
        parts[infinite] = 0
        totals = self.constants + sum_by(owners, parts, self.count)
        totals += _ROUNDING * (np.abs(self.constants) + sum_by(owners, np.abs(parts), self.count))
        others_infinite = np.bincount(owners, infinite, self.count)[self.owners] > infinite[: len(peaks)]
        return np.where(others_infinite, np.inf, totals[self.owners] - parts[: len(peaks)])

    def _value_above(self, x: Floats) -> Floats:
        """(pieces,) at least the value of each at x, though its two terms may cancel."""
        error = _ROUNDING * np.abs(x * self.linear)
        return _product(x, self.linear + _product(self.square, x)) + np.where(np.isfinite(x), error, 0)

    def _mixed_peaks(self, lower: Floats, upper: Floats) -> Floats:
        """(mixed terms,) the largest value of each, by interval products; a repeated letter is a square."""
        rows = self.mixed_rows.copy()
        low = high = self.mixed_values
        for column in range(rows.shape[1]):
            first, last = lower[rows[:, column]], upper[rows[:, column]]
            if column + 1 < rows.shape[1]:
                squared = rows[:, column] == rows[:, column + 1]
                rows[squared, column + 1] = 0
                first, last = (
                    np.where(squared, np.clip(0, first, last) ** 2, first),
                    np.where(squared, np.maximum(first**2, last**2), last),
                )
            corners = [_product(a, b) for a in (low, high) for b in (first, last)]
            low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
        peaks: Floats = np.where(self.mixed_signed, high, np.maximum(np.abs(low), np.abs(high)))
        return peaks

    def _solve(self, room: Floats) -> tuple[Floats, Floats]:
        """(pieces,) each: the hull of the values at which piece + room ≥ 0."""
        linear, square = self.linear, self.square
        root = np.sqrt(linear**2 * (1 + _ROUNDING) - 4 * square * room)
        half = -(linear + np.copysign(root, linear)) / 2
        roots = np.sort([half / square, np.where(half == 0, 0, room / half)], axis=0)
        low = np.where(square < 0, roots[0], np.where((square == 0) & (linear > 0), -room / linear, -np.inf))
        high = np.where(square < 0, roots[1], np.where((square == 0) & (linear < 0), -room / linear, np.inf))
        for piece, coefficients in self.higher.items():
            low[piece], high[piece] = _hull(coefficients, room[piece])
        known = np.isfinite(room)
        return (
            np.where(known & (np.abs(low) < _LARGEST), low, -np.inf),
            np.where(known & (np.abs(high) < _LARGEST), high, np.inf),
        )


def _on_moduli(alphabet: Alphabet, rows: Ints, values: Floats) -> tuple[Ints, Floats, Bools]:
    """Real terms in the moduli that bound the given ones from above, and which mixed ones keep their sign."""
    phased = np.zeros(len(rows), bool)
    if alphabet.has_complex or alphabet.has_operators:
        phased = (np.sort(alphabet.adjoints[rows], axis=1) != np.sort(rows, axis=1)).any(axis=1)
        rows = rows - alphabet.are(Kind.CONJUGATE)[rows]
    if alphabet.has_operators:
        if rows.shape[1] > 1:  # T*·T and T·T* are squares of moduli.
            squares = (mono.degrees(rows) == 2) & (alphabet.adjoints[rows[:, -2]] == rows[:, -1])
            squares &= alphabet.kinds[rows[:, -1]] >= Kind.OPERATOR
            rows = rows.copy()
            rows[squares, -2] = rows[squares, -1]
        phased |= ((rows != rows[:, -1:]) & (rows != 0)).any(axis=1)
    return rows, np.where(phased, np.abs(values), values.real), ~phased


def _product(left: Floats, right: Floats) -> Floats:
    """With 0·∞ = 0."""
    return np.where((left == 0) | (right == 0), 0, left * right)


def _peak(coefficients: Floats, low: float, high: float) -> float:
    """An upper bound on a polynomial in one variable over an interval."""
    piece = np.polynomial.Polynomial(coefficients).trim()
    rising = piece.coef[-1] > 0
    if (high == np.inf and rising) or (low == -np.inf and rising == (piece.degree() % 2 == 0)):
        return np.inf
    points = np.clip([low, high, *piece.deriv().roots().real], low, high)
    points = np.append(points[np.isfinite(points)], np.clip(0, low, high))
    size = np.polynomial.Polynomial(np.abs(coefficients))(np.abs(points))
    return float((piece(points) + _SLACK * np.abs(piece(points)) + _VALUE_ERROR * size).max())


def _hull(coefficients: Floats, room: float) -> tuple[float, float]:
    """An interval outside which a polynomial in one variable, plus `room`, is negative."""
    if not np.isfinite(room) or not np.isfinite(np.append(coefficients, room) / coefficients[-1]).all():
        return -np.inf, np.inf
    piece = np.polynomial.Polynomial(coefficients) + room
    # No real root lies beyond the real parts of all the roots, which move little under rounding.
    roots = piece.roots()
    margin = _ROOT_ERROR * np.abs(roots).max()
    rising = coefficients[-1] > 0
    low = -np.inf if rising == (piece.degree() % 2 == 0) else roots.real.min() - margin
    return low, np.inf if rising else roots.real.max() + margin
