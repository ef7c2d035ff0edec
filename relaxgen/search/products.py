"""Which products of linear factors a relaxation is given (Sherali and Adams's RLT).

Factors are numbered as in `Requests`, for the stated model. With L letters and m constraints, 2x and
2x + 1 are the distances of x from its lower and upper end, 2L + j is constraint j, and 2L + m + x is x.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import product
from math import prod

import numpy as np
from scipy import sparse

from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.search.moments import Moments, middle
from relaxgen.search.structure import Structure
from relaxgen.support.arrays import Bools, Floats, Ints, Sparse

NO_PAIRS: Ints = np.zeros((0, 2), np.int64)
NO_TRIANGLES: Ints = np.zeros((0, 3), np.int64)

_MOST_PER_MONOMIAL = 256
"""A monomial of eight different variables has this many products, each of as many terms."""
_FEW_QUADRATICS = 250
"""Up to so many quadratic monomials get their products at once. More get only the violated ones."""
_QUADRATICS_PER_VARIABLE = 3
"""A sparse problem gets them at once too, if it has no more than this for each variable."""
_VIOLATED = 1e-5
"""A product of factors scaled to about 1 is added if it is violated by this, more than a solver errs."""
_ACTIVE = 1e-4
"""Such a product is kept while it is below this."""
_DEEP = 1e-3
"""A triangle inequality on [−1, 1] is added if it is violated by this."""
_NEAR = 0.02
"""It is kept while it is below this, since the moments of a rough solve are no more accurate."""
_MOST_CORNERS = 400
"""Triangles are sought among so many variables, those of the largest variance. The work is cubic in that."""


def first_variable_factor(structure: Structure) -> int:
    """The number of the factor that would be letter 0 itself."""
    return 2 * len(structure.model.alphabet) + len(structure.model.relations)


def bounding_products(structure: Structure, ranges: Ranges) -> list[tuple[int, ...]]:
    """The products that confine each monomial ever closer to its value as the ranges shrink.

    They are those of the ends of the monomial's own variables (Dalkiran and Sherali's J-sets), and
    bound a term of any degree at order 1. A fixed variable is taken out by an equality instead.
    """
    bare, words = first_variable_factor(structure), structure.monomials
    fixed = set(np.flatnonzero(ranges.lower == ranges.upper).tolist())
    room = max(_FEW_QUADRATICS, _QUADRATICS_PER_VARIABLE * len(ranges.lower))
    lowest_degree = 2 if sum(len(word) == 2 for word in words) <= room else 3
    products: set[tuple[int, ...]] = set()
    for word in words:
        rest = list(word)
        for letter in filter(fixed.__contains__, word):
            rest.remove(letter)
            if rest:
                products.add((2 * letter, *(bare + other for other in rest)))
            if ranges.lower[letter] == 0:
                rest = []
                break
        if len(rest) >= lowest_degree:
            products.update(products_of_ends(tuple(rest)))
    return sorted(products)


@lru_cache(maxsize=4096)
def products_of_ends(word: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The products with one end for each letter of a word, or none if they are too many."""
    powers = Counter(word)
    if prod(power + 1 for power in powers.values()) > _MOST_PER_MONOMIAL:
        return []
    choices = [[(2 * x,) * k + (2 * x + 1,) * (n - k) for k in range(n + 1)] for x, n in powers.items()]
    return [sum(parts, ()) for parts in product(*choices)]


def closed_pairs(structure: Structure) -> Ints:
    """(pairs, 2) the products of a linear constraint and a variable or its ends that need no new monomial."""
    count, equalities = len(structure.steps), structure.model.equalities
    quadratic = np.array([word for word in structure.monomials if len(word) == 2], np.int64).reshape(-1, 2)
    held = sparse.csr_array((np.ones(len(quadratic)), quadratic.T), (count, count))
    supports = (structure.linear @ sparse.diags_array(np.arange(count) > 0, dtype=float) != 0).astype(float)
    shared = (supports @ (held + held.T != 0).astype(float)).tocoo()
    rows, letters = (part[shared.data == supports.sum(axis=1)[shared.row]] for part in shared.coords)
    constraints, is_zero = 2 * count + rows, equalities[rows]
    return np.concatenate(
        [
            *(np.column_stack([2 * letters + side, constraints])[~is_zero] for side in (0, 1)),
            np.column_stack([constraints, first_variable_factor(structure) + letters])[is_zero],
        ]
    ).astype(np.int64)


def all_pairs(structure: Structure, ranges: Ranges, most: int) -> Ints:
    """(pairs, 2) every product of two linear factors, or none if there are more than `most`."""
    inequalities, equalities, variables = map(np.flatnonzero, _kinds(structure, ranges))
    count = len(inequalities) * (len(inequalities) - 1) // 2 + len(equalities) * len(variables)
    if count > most:
        return NO_PAIRS
    first, second = np.triu_indices(len(inequalities), 1)
    multiples = np.repeat(equalities, len(variables)), np.tile(variables, len(equalities))
    return np.concatenate(
        [np.column_stack([inequalities[first], inequalities[second]]), np.column_stack(multiples)]
    )


class Separator:
    """The values that a relaxation's moments give to products of two linear factors, and to triangles.

    L(g·h) is g·h at the mean, plus the covariance of g and h. The first is nonnegative, so only pairs
    with a covariance can be violated, and the work grows with the moments that the relaxation holds.
    """

    def __init__(self, structure: Structure, ranges: Ranges, moments: Moments) -> None:
        self._structure, self._ranges, self._moments = structure, ranges, moments
        self._inequalities, self._equalities, self._variables = _kinds(structure, ranges)
        count, mean = len(moments.mean), moments.mean
        signs = np.tile([1.0, -1.0], count), (np.arange(2 * count), np.repeat(np.arange(count), 2))
        slopes = sparse.vstack(
            [sparse.csr_array(signs), structure.linear, sparse.eye_array(count, format="csr")], format="csr"
        )
        ends = np.column_stack([mean - ranges.lower, ranges.upper - mean]).ravel()
        values = np.concatenate([ends, structure.linear @ mean * ~structure.model.equalities, mean])
        sizes = abs(slopes) @ np.append(0, moments.scale[1:])
        self._weights: Floats = 1 / np.where(sizes > 0, sizes, np.inf)
        self._values: Floats = np.where(np.isfinite(values), values, 0) * self._weights
        self._covariances: Sparse = slopes @ moments.covariance @ slopes.T

    def violated(self, most: int) -> Ints:
        """(pairs, 2) the most violated products."""
        entries = self._covariances.tocoo()
        first, second = entries.coords
        values = self._value(first, second, entries.data)
        signed = (first < second) & self._inequalities[first] & self._inequalities[second]
        multiple = self._equalities[first] & self._variables[second]
        misses = np.where(signed, -values, np.where(multiple, np.abs(values), 0))
        found = np.flatnonzero(misses > _VIOLATED)
        worst = found[np.argsort(-misses[found], kind="stable")[:most]]
        return np.column_stack([first[worst], second[worst]]).astype(np.int64)

    def active(self, pairs: Ints) -> Ints:
        """Those of the pairs whose products are about zero, and so may hold the bound up."""
        if not len(pairs):
            return pairs
        first, second = pairs.T
        kept: Ints = pairs[self._value(first, second, self._covariances[first, second]) < _ACTIVE]
        return kept

    def violated_cuts(self) -> Ints:
        """(cuts, 2) each integer x, with the k below its mean, that violates (x − k)(x − k − 1) ≥ 0."""
        mean, ranges = self._moments.mean, self._ranges
        below = np.floor(mean)
        least_variance = (mean - below) * (below + 1 - mean)
        wide = (self._structure.steps == 1) & (ranges.upper - ranges.lower > 1) & (np.abs(mean) < 2**52)
        letters = np.flatnonzero(wide & (self._moments.covariance.diagonal() < least_variance - _VIOLATED))
        return np.column_stack([letters, below[letters]]).astype(np.int64)

    def violated_triangles(self, most: int) -> Ints:
        """(triangles, 3) the most violated, among those whose three pairs have a covariance.

        With the variables on [−1, 1] and second moments a, b and c, the least of the four inequalities of a
        triple is 1 + min(a − |b + c|, −a − |b − c|).
        """
        variances = self._moments.covariance.diagonal() * self._unit**2
        widest = np.argsort(-variances, kind="stable")[:_MOST_CORNERS]
        letters = np.sort(widest[variances[widest] > _VIOLATED])
        covariances = self._moments.covariance[letters][:, letters].toarray()
        unit, mean = self._unit[letters], self._centred[letters]
        products = np.where(covariances, covariances * np.outer(unit, unit) + np.outer(mean, mean), np.nan)
        found, values = [NO_TRIANGLES], [np.zeros(0)]
        for first, row in enumerate(products):
            later = first + 1 + np.flatnonzero(~np.isnan(row[first + 1 :]))
            a, b, c = products[np.ix_(later, later)], row[later, None], row[later]
            alike, unlike = 1 + a - np.abs(b + c), 1 - a - np.abs(b - c)
            j, k = np.nonzero(np.triu(np.minimum(alike, unlike) < -_DEEP, 1))
            are_alike = alike[j, k] < unlike[j, k]
            is_upper = np.where(are_alike, c[j] + c[k], c[j] - c[k]) > 0
            sides = np.column_stack([0 * j, is_upper, is_upper == are_alike])
            found.append(2 * letters[np.column_stack([np.full(len(j), first), later[j], later[k]])] + sides)
            values.append(np.minimum(alike[j, k], unlike[j, k]))
        return np.concatenate(found)[np.argsort(np.concatenate(values), kind="stable")[:most]]

    def active_triangles(self, triangles: Ints) -> Ints:
        """Those of the triangles that are about zero, and so may hold the bound up."""
        if not len(triangles):
            return triangles
        letters, sides, values = triangles.T // 2, triangles.T % 2 * 2 - 1, np.ones(len(triangles))
        for i, j in (0, 1), (0, 2), (1, 2):
            x, y = letters[i], letters[j]
            moments = self._moments.covariance[x, y] * self._unit[x] * self._unit[y]
            values += sides[i] * sides[j] * (moments + self._centred[x] * self._centred[y])
        kept: Ints = triangles[values < _NEAR]
        return kept

    @cached_property
    def _unit(self) -> Floats:
        """(letters,) the factor that gives each range the width 2, or 0 if it is infinite or a point."""
        widths = self._ranges.upper - self._ranges.lower
        unit: Floats = 2 / np.where(widths > 0, widths, np.inf)
        return unit

    @cached_property
    def _centred(self) -> Floats:
        """(letters,) each mean, with its range moved to [−1, 1]."""
        centred: Floats = (self._moments.mean - middle(self._ranges)) * self._unit
        return centred

    def _value(self, first: Ints, second: Ints, covariances: Floats) -> Floats:
        weights = self._weights[first] * self._weights[second]
        values: Floats = self._values[first] * self._values[second] + covariances * weights
        return values


def joined_pairs(first: Ints, second: Ints) -> Ints:
    """The rows of either, each once."""
    return np.unique(np.concatenate([first, second]), axis=0)


def _kinds(structure: Structure, ranges: Ranges) -> Iterator[Bools]:
    """(factors,) each: which factors are linear inequalities, linear equalities and bare variables."""
    variables = np.arange(len(ranges.lower)) > 0
    ends = np.isfinite(np.column_stack([ranges.lower, ranges.upper])) & variables[:, None]
    linear, equalities = np.diff(structure.linear.indptr) > 0, structure.model.equalities
    no_ends, no_rows, no_variables = (np.zeros(len(part), bool) for part in (ends.ravel(), linear, variables))
    yield np.concatenate([ends.ravel(), linear & ~equalities, no_variables])
    yield np.concatenate([no_ends, linear & equalities, no_variables])
    yield np.concatenate([no_ends, no_rows, variables])
