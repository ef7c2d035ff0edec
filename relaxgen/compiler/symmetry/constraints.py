"""How a group permutes a model's constraints, found from random linear forms of their normal forms."""

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.products import Nodes
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.orbits import conjugated
from relaxgen.support.arrays import Bools, Floats, Ints, offsets, owners_of, ranges, sum_by

_MATCH = 1e-12
"""Two fingerprints of one constraint differ by rounding alone. Those of different ones are about 1 apart."""
_MOST_STEPS = 10_000
"""Matching rows backtracks, which only a matrix with very many equal entries needs. It then gives up."""


class ConstraintImages:
    """The images of `Products`' generators: the constraints, the objective, and each measure's 1.

    Arrays have row 0 for the identity, and then one for each of the group's generators. Of constraints that
    are multiples of each other, an image is always the first.
    """

    def __init__(self, action: Action) -> None:
        model, units = action.model, Measures(action.model).units
        self._model, count = model, len(model.relations)
        self.images = np.full((1 + len(action), count + 1 + len(units)), count)
        """-1 where the image is no constraint of the model."""
        self.images[0, count + 1 :] += 1 + np.arange(len(units))
        self.images[1:, count + 1 :] += 1 + np.searchsorted(units, action.group.images[:, units])
        sizes = np.append(model.sizes, np.ones(1 + len(units), np.int64))
        self._starts = offsets(sizes)
        self._rows = np.tile(ranges(0 * sizes, sizes).astype(np.int32), (len(self.images), 1))
        self._factors = np.ones(self._rows.shape)
        """The image of entry (i, j) is the factors of i and of j times the entry between their `_rows`."""
        if count:
            entries, norms = _fingerprints(action)
            self._match_entries(entries)
            self._match_permuted(entries[..., 0])
            scales = np.sqrt(norms / norms[0][self.images[:, :count]])
            self._factors[:, : self._starts[count]] *= scales.repeat(model.sizes, axis=1)

    def keep_inequalities(self) -> Bools:
        """(generators,) which take each inequality to one that the model has."""
        return np.asarray((self.images[1:, np.flatnonzero(~self._model.equalities)] >= 0).all(axis=1))

    def move(self, element: int, nodes: Nodes, words: Ints) -> tuple[Nodes, Floats]:
        """The images of nodes, given those of the basis words, and the factors that the constraints add."""
        at = element, self._starts[nodes.generators] + nodes.rows
        moved = Nodes(self.images[element, nodes.generators], words[nodes.monomials], self._rows[at])
        return moved, self._factors[at]

    def _match_entries(self, entries: Floats) -> None:
        """Find the images that are a constraint entry for entry. An equality may have any phase."""
        model, count, random = self._model, len(self._model.relations), np.random.default_rng(1)
        places = ranges(np.zeros_like(model.sizes), model.sizes**2)
        weighted = entries * _normal(random, places.max() + 1)[places]
        prints = np.add.reduceat(weighted, model.first[:-1] - 1, axis=1)
        prints = np.where(model.equalities[:, None], np.abs(prints), prints)
        prints += _normal(random, int(model.relations.max()) + 1)[model.relations]
        order = np.argsort(prints[0, :, 0].real, kind="stable")
        keys = prints[0, order, 0].real
        # The sort does not keep multiples in their order, as rounding sets them apart.
        runs = np.cumsum(np.diff(keys, prepend=keys[0]) > _MATCH)
        firsts = np.minimum.reduceat(order, np.flatnonzero(np.diff(runs, prepend=-1)))[runs]
        found = firsts[np.searchsorted(keys, prints[..., 0].real - _MATCH).clip(max=count - 1)]
        matched = (np.abs(prints - prints[0][found]) <= 2 * _MATCH).all(axis=2)
        self.images[:, :count] = np.where(matched, found, -1)

    def _match_permuted(self, entries: Floats) -> None:
        """Of the other images, find those that are a matrix with its rows permuted and negated."""
        model, count = self._model, len(self._model.relations)
        totals = np.add.reduceat(np.abs(entries), model.first[:-1] - 1, axis=1)
        is_first = self.images[0, :count] == np.arange(count)

        def matrix(element: int, constraint: int) -> Floats:
            first, last = model.first[constraint : constraint + 2] - 1
            return entries[element, first:last].reshape(model.sizes[constraint], -1)

        for element, own in np.argwhere((self.images[:, :count] < 0) & (model.sizes > 1)).tolist():
            alike = is_first & (model.sizes == model.sizes[own]) & (model.relations == model.relations[own])
            alike &= np.abs(totals[0] - totals[element, own]) <= _MATCH
            for other in np.flatnonzero(alike).tolist():
                if found := _match_rows(matrix(element, own), matrix(0, other)):
                    at = element, slice(*self._starts[own : own + 2])
                    self.images[element, own], (self._rows[at], self._factors[at]) = other, found
                    break


def _normal(random: np.random.Generator, count: int) -> Floats:
    """(count, 2) complex. With two linear forms, no two constraints agree by chance."""
    return random.normal(size=(count, 2)) + 1j * random.normal(size=(count, 2))


def _fingerprints(action: Action) -> tuple[Floats, Floats]:
    """(elements, entries, 2) the forms of each image's entries over its norm, and (elements, constraints)
    those norms."""
    model, count = action.model, len(action.model.relations)
    terms = model.polynomials.take(np.arange(1, model.first[-1]))
    distinct, numbers = mono.distinct(terms.monomials)
    moved = [(distinct, np.ones(len(distinct))), *(action.apply(g, distinct) for g in range(len(action)))]
    standard, forms = action.normal_forms(mono.stack([words for words, _ in moved]))
    weights, owners = _normal(np.random.default_rng(0), len(standard)), owners_of(model.sizes**2)
    prints, norms = np.zeros((len(moved), len(terms), 2), complex), np.zeros((len(moved), count))
    for g, ((_, factors), flip) in enumerate(zip(moved, [False, *action.group.antilinear], strict=True)):
        values, shape = conjugated(terms.values, flip) * factors[numbers], (len(terms), forms.shape[0])
        entries = sparse.csr_array((values, g * len(distinct) + numbers, terms.starts), shape) @ forms
        prints[g], norms[g] = entries @ weights, sum_by(owners, abs(entries).sum(axis=1), count)
    norms[norms == 0] = 1
    return prints / norms[:, owners, None], norms


def _match_rows(matrix: Floats, other: Floats) -> tuple[Ints, Floats] | None:
    """Rows p and signs s with `matrix[i, j] = s[i]·s[j]·other[p[i], p[j]]`, if any are found."""
    own, others = (np.sort(np.abs(each), axis=1) for each in (matrix, other))
    alike = np.abs(own[:, None] - others).max(axis=2) <= _MATCH
    if not alike.any(axis=1).all():
        return None
    partial: list[tuple[list[int], list[int]]] = [([], [])]
    for _ in range(_MOST_STEPS):
        if not partial:
            break
        rows, signs = partial.pop()
        if (row := len(rows)) == len(matrix):
            return np.array(rows), np.array(signs, float)
        for image in np.setdiff1d(np.flatnonzero(alike[row]), rows).tolist():
            for sign in (-1, 1):
                expected = sign * np.array([*signs, sign]) * other[image, [*rows, image]]
                if np.abs(matrix[row, : row + 1] - expected).max() <= _MATCH:
                    partial.append(([*rows, image], [*signs, sign]))
    return None
