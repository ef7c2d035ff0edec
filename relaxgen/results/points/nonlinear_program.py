"""A model rewritten for a local solver: real variables, bounds, and scalar constraints."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.commutative import Commutative
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import degrees
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.results.points.polynomials import ROUNDING, CurveLetters, Derivative, Polynomials
from relaxgen.support.arrays import Bools, Floats, Ints, max_by, sum_by


class Program:
    """Minimise polynomial 0 of `polynomials`, where the others are zero or nonnegative, within bounds.

    A vector x goes by the model's letters, with x[0] = 1. A complex letter holds its real part, and
    the conjugate letter its imaginary part. A matrix inequality G ⪰ 0 of two rows becomes a
    nonnegative trace and determinant. A larger one becomes G = L·Lᵀ, and L's entries end the vector.
    Each curve t = f(x) of the model is one more equality. All is in the variables of the `substitution`.
    """

    def __init__(self, model: Model, substitution: Substitution) -> None:
        model = replace(model, polynomials=substitution.apply(model.polynomials))
        self.alphabet = model.alphabet
        self.size = len(model.alphabet)
        self._factors: list[tuple[Polynomials, Ints]] = []
        multilinear = Commutative(model.alphabet).normalise(model.polynomials)
        entries = Polynomials.of(multilinear).in_parts(model.alphabet)
        parts = [entries.take(np.zeros(1, np.int64)).part(-1 if model.maximize else 1)]
        equalities = [False]
        for size in np.unique(model.sizes).tolist():
            for equality in (False, True):
                first = model.first[:-1][(model.sizes == size) & (model.equalities == equality)]
                if len(first):
                    matrices = entries.take((first[:, None] + np.arange(size**2)).ravel())
                    parts.append(self._scalar(matrices, size, equality))
                    equalities += [equality or size > 2] * parts[-1].count
        polynomials, zero = Polynomials.concatenate(parts), np.array(equalities)

        self.discrete = np.flatnonzero(model.alphabet.are(Kind.BINARY, Kind.SPIN))
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.lower[self.discrete] = np.where(model.alphabet.kinds[self.discrete] == Kind.SPIN, -1, 0)
        self.lower[0] = self.upper[0] = self.upper[self.discrete] = 1
        needed = ~self._read_zeros(polynomials, zero) & ~self._read_bounds(polynomials, zero)
        needed &= max_by(polynomials.owners, polynomials.monomials[:, -1], polynomials.count) > 0
        needed[0] = True
        self.upper = np.maximum(self.lower, self.upper)
        self.polynomials = polynomials.take(np.flatnonzero(needed))
        self.equalities: Bools = zero[needed]
        """(polynomials,)"""
        if len(model.curves):
            self._add_curves(CurveLetters(model.curves, substitution, self.size))
        self.work = 0
        """A reproducible clock, which each method advances by the terms that it evaluates, and more for its
        own algebra. A unit is somewhat under a microsecond."""

    @cached_property
    def jacobian(self) -> Derivative:
        """Row 0 is the objective's gradient."""
        return Derivative.jacobian(self.polynomials)

    @cached_property
    def hessian(self) -> Derivative:
        return Derivative.hessian(self.polynomials)

    @cached_property
    def coefficient_sizes(self) -> Floats:
        """(polynomials,) the largest coefficient of each, apart from its constant."""
        return self.polynomials.largest(np.ones(self.size))

    def slopes(self, x: Floats, weights: Floats) -> Floats:
        """The entries of `jacobian`, with each polynomial times its weight. This counts as `work`."""
        self.work += self.jacobian.work
        return self.jacobian(x, weights)

    def violations(self, values: Floats) -> Floats:
        """(polynomials,) by how much each of these values of the polynomials misses its constraint."""
        violations = np.where(self.equalities, np.abs(values), np.maximum(-values, 0))
        violations[0] = 0
        return violations

    def vector(self, point: Floats) -> Floats:
        """A point by letter as a vector within the bounds. Its conjugate letters are not read."""
        x = np.zeros(self.size)
        x[: len(point)] = np.where(self.alphabet.are(Kind.CONJUGATE), np.roll(point, 1).imag, point.real)
        x = x.clip(self.lower, self.upper)
        for matrices, letters in self._factors:
            values, vectors = np.linalg.eigh(np.nan_to_num(matrices(x)).reshape(letters.shape))
            # The margin keeps L's columns from zero, where they would stay.
            roots = np.sqrt(values.clip(0) + 1e-8)[:, :, None] * vectors.swapaxes(1, 2)
            x[letters[letters > 0]] = np.linalg.qr(roots).R.swapaxes(1, 2)[letters > 0]
        return x

    def point(self, x: Floats) -> Floats:
        """A vector as a point by letter."""
        if not self.alphabet.has_complex:
            return x[: len(self.alphabet)]
        point = x[: len(self.alphabet)].astype(complex)
        letters = np.flatnonzero(self.alphabet.are(Kind.COMPLEX))
        point[letters] += 1j * x[letters + 1]
        point[letters + 1] = point[letters].conj()
        return point

    def _add_curves(self, extra: CurveLetters) -> None:
        """The equalities shift + scale·t − f(x) = 0."""
        letters, count = extra.curves.letters, len(extra.curves)
        monomials = np.concatenate([0 * letters, letters, extra.first + np.arange(count)]).astype(np.int32)
        shifts, scales = extra.substitution.shift[letters], extra.substitution.scale[letters]
        values = np.concatenate([shifts, scales, -np.ones(count)])
        ties = Polynomials(np.tile(np.arange(count), 3), monomials[:, None], values, count)
        self.polynomials = replace(Polynomials.concatenate([self.polynomials, ties]), curves=extra)
        self.equalities = np.append(self.equalities, np.ones(count, bool))

    def _scalar(self, matrices: Polynomials, size: int, equality: bool) -> Polynomials:
        """Real scalar constraints for Hermitian matrices, which are given by rows."""
        if equality:
            return Polynomials.concatenate([matrices.part(1), matrices.part(-1j)])
        if size == 1:
            return matrices.part(1)
        if size > 2:
            return self._factored(matrices, size)
        count = matrices.count // 4
        a, b, c, d = 4 * np.arange(count) + np.arange(4)[:, None]
        products = matrices.take(np.append(a, b)).times(matrices.take(np.append(d, c)))
        pieces = Polynomials.concatenate([products, matrices.take(np.append(a, d))])
        targets = np.tile(np.arange(count), 4) + np.repeat([0, 0, count, count], count)
        return pieces.combine(targets, np.repeat([1, -1, 1, 1], count), 2 * count).part(1)

    def _factored(self, matrices: Polynomials, size: int) -> Polynomials:
        """The lower triangles of G − L·Lᵀ, with a complex G = A + jB written as [[A, −B], [B, A]]."""
        real, imag = matrices.part(1), matrices.part(-1j)
        index = np.arange(real.count).reshape(-1, size, size)
        if len(imag.values):
            index = np.block([[index, real.count + index.swapaxes(1, 2)], [real.count + index, index]])
            real, size = Polynomials.concatenate([real, imag]).take(index.ravel()), 2 * size
            index = np.arange(real.count).reshape(index.shape)
        rows, columns = np.tril_indices(size)
        count = len(index) * len(rows)
        letters = np.zeros(index.shape, np.int32)
        letters[:, rows, columns] = self.size + np.arange(count).reshape(len(index), -1)
        self.size += count
        self._factors.append((real, letters))
        pairs = np.stack([letters[:, columns], letters[:, rows]], axis=-1).reshape(count, size, 2)
        owners, inner = np.nonzero(pairs.all(axis=2))
        products = Polynomials(owners, pairs[owners, inner], -np.ones(len(owners)), count)
        pieces = Polynomials.concatenate([real.take(index[:, rows, columns].ravel()), products])
        return pieces.combine(np.tile(np.arange(count), 2), np.ones(2 * count), count)

    def _read_zeros(self, polynomials: Polynomials, equalities: Bools) -> Bools:
        """Fix x = 0 for xᵏ = 0, x² + y⁴ ≤ 0 and the like, whose gradient vanishes; say which those are."""
        rows, owners, count = polynomials.monomials, polynomials.owners, polynomials.count
        powers = ((rows == 0) | (rows == rows[:, -1:])).all(axis=1) & (rows[:, -1] > 0)
        even = powers & (degrees(rows) % 2 == 0)
        lengths, pure, positive, negative = (
            np.bincount(owners, chosen, count)
            for chosen in (None, powers, even & (polynomials.values > 0), even & (polynomials.values < 0))
        )
        zeros: Bools = (negative == lengths) | (equalities & ((positive == lengths) | (pure * lengths == 1)))
        zeros[0] = False
        self.lower[rows[zeros[owners], -1]] = self.upper[rows[zeros[owners], -1]] = 0
        return zeros

    def _read_bounds(self, polynomials: Polynomials, equalities: Bools) -> Bools:
        """Take bounds from linear and concave quadratic constraints on one variable; say which those are."""
        rows, owners, count = polynomials.monomials, polynomials.owners, polynomials.count
        letters, degree = max_by(owners, rows[:, -1], count), degrees(rows)
        foreign = ((rows > 0) & (rows != letters[owners, None])).any(axis=1) | (degree > 2)
        single = (sum_by(owners, foreign, count) == 0) & (letters > 0) & ~np.isin(letters, self.discrete)
        single[0] = False
        c, b, a = (sum_by(owners, polynomials.values * (degree == power), count) for power in range(3))
        linear = single & (a == 0) & (b != 0)
        with np.errstate(all="ignore"):
            discriminant = b * b - 4 * a * c
            double = np.abs(discriminant) <= ROUNDING * b * b
            closed = single & (
                ((a < 0) & ~equalities & (discriminant > 0)) | ((a != 0) & equalities & double)
            )
            closed |= single & (a < 0) & double
            q = -(b + np.copysign(np.sqrt(np.where(double, 0, discriminant)), b)) / 2
            roots = np.sort([q / a, np.where(double, q / a, c / q)], axis=0)
            lower = np.where(closed, roots[0], np.where((b > 0) | equalities, -c / b, -np.inf))
            upper = np.where(closed, roots[1], np.where((b < 0) | equalities, -c / b, np.inf))
        bounds: Bools = linear | closed
        np.maximum.at(self.lower, letters[bounds], lower[bounds])
        np.minimum.at(self.upper, letters[bounds], upper[bounds])
        return bounds
