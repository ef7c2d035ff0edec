"""A linear program in the moments whose pattern is the same for every box.

Its fixed rows are the scalar rows of one compiled relaxation. The others are products of linear factors,
as in `products`, whose constants are parameters: the ends of the box, and a point for each square's tangent.
Lines around the curves come last.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.sdp.program import SDP
from relaxgen.search.linear.curves import CurveGroup
from relaxgen.search.products import first_variable_factor, products_of_ends
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Subproblem
from relaxgen.support.arrays import Floats, Sparse

_Word = tuple[int, ...]

_SLACK = 1e-14
"""Each factor and each product is loosened by this share of its terms' size, which covers their rounding."""
_MISSED = 1e-6
"""A scaled row counts as missed beyond this, which is ten times the simplex method's tolerance."""


class Outline:
    """The program for the boxes inside a subproblem's ranges, which must be finite.

    Attributes
    ----------
    relaxation
        Gives the scaling and the fixed rows.
    words
        (columns, degree) the monomial of each column, in the scaled variables. The constant and then each
        letter come first, and so do the rows of their lower and upper ends.
    bounds
        (columns,) the largest absolute value of each.
    """

    def __init__(self, structure: Structure, subproblem: Subproblem, ranges: Ranges) -> None:
        tangents, pairs = first_variable_factor(structure), subproblem.recipe.pairs
        multiples = pairs[pairs[:, 1] >= tangents] + [0, len(subproblem.ends) + (subproblem.cutoff < np.inf)]
        task = replace(subproblem.task(structure, ranges), requests=Requests(multiples), keeps_blocks=True)
        self.relaxation = relaxation = task.relaxation
        self._structure, count = structure, len(ranges.lower)
        substitution, are = relaxation.reduction.substitution, relaxation.reduction.model.alphabet.are
        self.shift, self.scale = substitution.shift[:count], substitution.scale[:count]
        self.curves = CurveGroup.of(structure.model.curves.known, ranges)
        self._binary, self._spin = are(Kind.BINARY), are(Kind.SPIN)
        self._columns: dict[_Word, int] = {(): 0} | {(x,): x for x in range(1, count)}
        for word in structure.monomials:
            for part in (part for size in range(2, len(word) + 1) for part in combinations(word, size)):
                self._columns.setdefault(part, len(self._columns))

        # The factors are numbered as in `products`, with two for each tangent in place of the variables.
        self._linear = structure.linear @ sparse.diags_array(np.append(0, self.scale[1:]))
        self._constants = structure.linear @ np.append(1, self.shift[1:])
        self._constants += _SLACK * (abs(structure.linear) @ np.append(1, np.abs(self.shift[1:])))
        products: list[_Word] = [(factor,) for factor in range(2 * count)]
        for word in list(self._columns)[count:]:
            products += products_of_ends(word)
            if len(word) == 2 and word[0] == word[1]:
                products.append((tangents + 2 * word[0], tangents + 2 * word[0] + 1))
        products += map(tuple, pairs[pairs[:, 1] < tangents].tolist())
        self._state(list(dict.fromkeys(products)))

        self.words = mono.from_tuples(list(self._columns))
        scaled = Ranges((ranges.lower - self.shift) / self.scale, (ranges.upper - self.shift) / self.scale)
        self.bounds: Floats = np.append(1, (1 + _SLACK) * scaled.magnitudes[1:])[self.words].prod(axis=1)
        self._fixed = self._scalar_rows(relaxation.sdp, mono.to_tuples(relaxation.layout.moment_monomials))
        self._rows = sparse.vstack([self._fixed.entries, self._fixed.equalities], format="csr")
        self._absolute = sparse.csr_array(abs(self._rows).T)

    def program(self, ranges: Ranges, point: Floats) -> SDP:
        """For a box, with the tangents at a point. An integer's is the secant between two whole numbers."""
        whole = self._structure.steps == 1
        touching = np.column_stack([np.where(whole, np.floor(point), point) + k * whole for k in (0, 1)])
        ends = (np.column_stack([ranges.lower, ranges.upper]) - self.shift[:, None]) / self.scale[:, None]
        parameters = np.concatenate(
            [
                (ends * [-1, 1] + _SLACK * np.abs(ends)).ravel(),
                self._constants,
                ((self.shift[:, None] - touching) / self.scale[:, None]).ravel(),
                [1],
            ]
        )
        parameters[:2] = 1
        pattern, fixed = self._pattern, self._fixed
        terms = self._coefficients * parameters[self._parameters].prod(axis=1)
        values = np.bincount(self._slots, terms, pattern.nnz)
        sizes = np.bincount(self._slots, np.abs(terms), pattern.nnz) * self.bounds[pattern.indices]
        values[pattern.indptr[:-1]] += _SLACK * np.add.reduceat(sizes, pattern.indptr[:-1])
        starts = np.append(pattern.indptr, pattern.nnz + fixed.entries.indptr[1:])
        values = np.append(values, fixed.entries.data)
        columns = np.append(pattern.indices, fixed.entries.indices)
        entries = sparse.csr_array((values, columns, starts), (len(starts) - 1, len(self.bounds)))
        if self.curves:
            entries = sparse.vstack([entries, self._lines(ranges, point)], format="csr")
        return SDP(np.ones(entries.shape[0], np.int64), entries, fixed.equalities, fixed.objective)

    def _lines(self, ranges: Ranges, point: Floats) -> Sparse:
        """The curves' tangents and chords, as rows in the scaled variables."""
        parts, places = [], []
        for group in self.curves:
            parts.append(group.lines(ranges, point))
            letters = np.column_stack([0 * group.letters, group.arguments, group.letters])
            places.append(letters.repeat(parts[-1].shape[1], axis=0))
        lines, columns = np.concatenate(parts).reshape(-1, 3), np.concatenate(places)
        moved = lines[:, 1:] * self.shift[columns[:, 1:]]
        lines[:, 1:] *= self.scale[columns[:, 1:]]
        sizes = (np.abs(lines) * self.bounds[columns]).sum(axis=1) + np.abs(moved).sum(axis=1)
        lines[:, 0] += moved.sum(axis=1) + _SLACK * sizes
        lines /= np.abs(lines).max(axis=1, keepdims=True)
        arrays = lines.ravel(), columns.ravel(), 3 * np.arange(len(lines) + 1)
        return sparse.csr_array(arrays, (len(lines), len(self.bounds)))

    def weights(self, moments: Floats) -> Floats:
        """(columns,) each one's absolute coefficients, summed over the fixed rows that the moments miss."""
        rows = self._rows
        values = rows @ moments
        misses = np.where(np.arange(len(values)) < len(self._fixed.block_sizes), -values, np.abs(values))
        weights: Floats = self._absolute @ (misses > _MISSED)
        return weights

    def _state(self, products: list[_Word]) -> None:
        """Expand the products into terms: a row, a column, and a coefficient times parameters."""
        rows, columns, coefficients, parameters = [], [], [], []
        for row, product in enumerate(products):
            terms: dict[tuple[_Word, _Word], float] = {((), ()): 1.0}
            for factor in product:
                longer: dict[tuple[_Word, _Word], float] = defaultdict(float)
                for (word, constants), value in terms.items():
                    longer[word, (*constants, factor)] += value
                    for letter, slope in self._slopes(factor):
                        longer[self._times(word, letter), constants] += value * slope
                terms = longer
            for (word, constants), value in terms.items():
                rows.append(row)
                columns.append(self._columns.setdefault(word, len(self._columns)))
                coefficients.append(value)
                parameters.append(constants + (-1,) * (self._structure.degree - len(constants)))
        places, self._slots = np.unique(np.column_stack([rows, columns]), axis=0, return_inverse=True)
        self._pattern = sparse.csr_array(
            (np.ones(len(places)), places.T), (len(products), len(self._columns))
        )
        self._coefficients, self._parameters = np.array(coefficients), np.array(parameters)

    def _slopes(self, factor: int) -> list[tuple[int, float]]:
        ends, tangents = 2 * len(self.scale), first_variable_factor(self._structure)
        if factor < ends:
            return [(factor // 2, -1.0 if factor % 2 else 1.0)] if factor > 1 else []
        if factor >= tangents:
            return [((factor - tangents) // 2, 1.0)]
        row = slice(*self._linear.indptr[factor - ends : factor - ends + 2])
        return list(zip(self._linear.indices[row].tolist(), self._linear.data[row].tolist(), strict=True))

    def _times(self, word: _Word, letter: int) -> _Word:
        if letter in word and (self._binary[letter] or self._spin[letter]):
            return word if self._binary[letter] else tuple(x for x in word if x != letter)
        return tuple(sorted((*word, letter)))

    def _scalar_rows(self, sdp: SDP, words: list[_Word]) -> SDP:
        """The SDP's diagonal entries and equalities in these columns, without those that need any other."""
        columns = np.array([self._columns.get(word, -1) for word in words])
        held = np.flatnonzero(columns >= 0)
        moved = sparse.csr_array(
            (np.ones(len(held)), (held, columns[held])), (len(words), len(self._columns))
        )
        inequalities, equalities = (
            sparse.csr_array(rows[np.flatnonzero(abs(rows) @ (columns < 0) == 0)] @ moved)
            for rows in (sdp.entries[np.flatnonzero(sdp.weights == 1)], sdp.equalities)
        )
        degrees = mono.degrees(self.words)  # The bounds of single variables are among the products.
        inequalities = inequalities[np.flatnonzero((inequalities != 0) @ degrees > 1)]
        objective = sdp.objective @ moved
        assert not sdp.objective[columns < 0].any()
        return SDP(np.ones(inequalities.shape[0], np.int64), inequalities, equalities, objective)
