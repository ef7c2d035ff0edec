"""A relaxation's SDP with Chebyshev polynomials in the place of monomials, for high degrees.

Blocks, rows and moments span what they did, so the optimum is the same. The SDP is built from the exact
polynomials, and an answer is checked in it, since the way back to monomials loses a digit for every three
degrees. Its moments still come back accurately: a power of x is an average of Chebyshev polynomials.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, Word, combination, commuting, scaled
from relaxgen.algebra.model import Relation
from relaxgen.compiler.frontend.chebyshev import ChebyshevBasis, Series, interval_around, times
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.unknowns import Recombination, stated_forms, unknown_values
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.view import View
from relaxgen.results.check import Finding
from relaxgen.sdp.program import SDP, Solution, triangle_indices
from relaxgen.support.arrays import Floats, Sparse

_HIGH_DEGREE = 12
"""Up to this power of a variable, an answer in monomials that passes the check is taken to be tight."""
_DOUBTFUL_DEGREE = 6
"""Above this power, monomials may be why an answer misses the check."""
_MOST_TERMS, _MOST_TERMS_IF_MISSED = 100_000, 1_000_000
"""In the SDP in monomials, times the 2ⁿ terms of a product in n variables. A million take five seconds."""
_FITTED_DEGREE = 12
"""The highest moment that an interval is fitted to. A solver's errors swamp the higher ones."""
_NARROWEST = 1 / 4
"""The least share of its range that a fitted interval keeps, since a measure on one point has no width."""


class NoChebyshevFormError(Exception):
    """The relaxation has a block or a row whose Chebyshev polynomials would span something else."""


def has_high_degree(relaxation: Compiled, has_missed: bool = False) -> bool:
    """Whether a Chebyshev form could serve: real variables, a high power of one, and a modest size."""
    model, words, size = relaxation.reduction.model, relaxation.layout.moment_monomials, relaxation.size
    degree, most = (_DOUBTFUL_DEGREE, _MOST_TERMS_IF_MISSED) if has_missed else (_HIGH_DEGREE, _MOST_TERMS)
    if words.shape[1] <= degree or size.nonzeros > most >> size.max_clique:
        return False
    is_real = model.alphabet.are(Kind.REAL, Kind.UNIT)[1:].all() and not model.has_complex_coefficients
    is_high = (words[:, degree:] == words[:, :-degree]) & (words[:, degree:] > 0)
    return bool(is_real and is_high.any() and not relaxation.algebra.relations)


@np.errstate(all="ignore")
def occupied_ranges(relaxation: Compiled, moments: Floats) -> Ranges:
    """For each scaled variable, the interval that its measure fills, as far as these moments tell.

    It is that of the arcsine law with the same mean and high central moment, within the variable's range.
    Where a measure keeps to part of its set, the dual polynomials grow in the rest as Chebyshev polynomials
    do outside their interval. Only in the basis of the occupied part are their coefficients small.
    """
    ranges, units = relaxation.reduction.ranges, relaxation.model.measures
    letters = relaxation.model.alphabet.variables
    words = letters[:, None, None] * np.tri(_FITTED_DEGREE + 1, _FITTED_DEGREE, -1, np.int32)[:, ::-1]
    words[:, 0, -1] = units[letters]
    found = relaxation.expectations(moments, words.reshape(-1, _FITTED_DEGREE).astype(np.int32))
    powers = found.reshape(len(letters), -1) / found[:: _FITTED_DEGREE + 1, None]
    means, radii = np.nan_to_num(powers[:, 1]), np.full(len(letters), np.nan)
    for degree in range(2, _FITTED_DEGREE + 1, 2):
        terms = (
            math.comb(degree, k) * np.nan_to_num(powers[:, k]) * (-means) ** (degree - k)
            for k in range(degree + 1)
        )
        radius = 2 * (np.abs(sum(terms)) / math.comb(degree, degree // 2)) ** (1 / degree)
        radii = np.where(np.isfinite(powers[:, degree]), radius, radii)
    lower, upper = ranges.lower.copy(), ranges.upper.copy()
    radii = np.maximum(radii, _NARROWEST * np.nan_to_num((upper - lower)[letters] / 2, posinf=1))
    means = means.clip(lower[letters], upper[letters])
    lower[letters] = np.fmax(lower[letters], means - radii)
    upper[letters] = np.fmin(upper[letters], means + radii)
    return Ranges(lower, upper)


class ChebyshevForm:
    """The SDP of a relaxation without symmetry, in the Chebyshev basis of its ranges, or of other intervals.

    Attributes
    ----------
    sdp : SDP
        Its blocks are the relaxation's, node for node.
    factor : float
        Its objective is this power of two times the relaxation's.
    moment_bounds : ndarray
        As in `Compiled`.

    Raises
    ------
    NoChebyshevFormError
        As where sparsity has left out some lower powers.
    """

    def __init__(self, relaxation: Compiled, intervals: Ranges | None = None) -> None:
        self.relaxation, reduction, layout = relaxation, relaxation.reduction, relaxation.layout
        model, stated = reduction.model, relaxation.model
        self._units, self._is_unit = model.measures.tolist(), model.alphabet.are(Kind.UNIT).tolist()
        lower, upper = (intervals or reduction.ranges).lower, (intervals or reduction.ranges).upper
        is_program = Measures(stated).have_unknown_mass
        # Any interval gives a basis. A variable without a range has been scaled to about 1.
        ranged = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        ends = zip(np.where(ranged, lower, -1).tolist(), np.where(ranged, upper, 1).tolist(), strict=True)
        self.basis = ChebyshevBasis({letter: interval_around(*pair) for letter, pair in enumerate(ends)})
        self._words = [self._plain(word) for word in mono.to_tuples(layout.basis)]
        self._moments: dict[Word, int] = defaultdict(lambda: len(self._moments), {(): 0})
        self._polynomials = model.polynomials.expansions()
        self._constraints: dict[int, tuple[list[Series], float]] = {-1: ([{(): 1}], 1.0)}

        is_unknown = (model.relations == Relation.EXPECT_ZERO) & is_program
        self._rows = np.flatnonzero(~is_unknown[layout.row_constraints])
        self._frames = [self._span(self._nodes(block)) for block in range(len(layout.block_constraints))]
        row_nodes = [self._row_node(row) for row in self._rows.tolist()]
        self._row_frame = self._span(row_nodes)
        measures = Measures(model)
        units = measures.of_blocks(layout, relaxation.cliques.letters).tolist()
        entries = [entry for block, unit in enumerate(units) for entry in self._entries(block, unit)]
        rows = [
            _under(int(measures.of_constraints[number]), times({word: 1}, self._constraint(number)[0][0]))
            for word, number in row_nodes
        ]
        self._unknowns: Recombination | None = None
        if is_program:
            known, forms = stated_forms(stated, reduction.substitution)
            self._unknowns = Recombination(stated, self._series(known), [*map(self._series, forms)])
            objective = scaled(self._unknowns.objective, Fraction(abs(reduction.objective_factor)))
            rows += self._unknowns.forms
        else:
            objective = self._series(self._polynomials[0])
        self.factor = _normaliser([{word: value for word, value in objective.items() if word}])
        for series in objective, *entries, *rows:
            for word in series:
                self._moments[word]
        costs = self.factor * self._matrix([objective]).toarray()[0]
        self.sdp = SDP(relaxation.sdp.block_sizes, self._matrix(entries), self._matrix(rows), costs)
        is_bounded = ranged & (not is_program and intervals is None)
        self.moment_bounds = np.array([1 if is_bounded[list(w)].all() else np.inf for w in self._moments])

    def restore(self, finding: Finding) -> Finding:
        """A finding on this SDP as one on the relaxation's."""
        bound, error = (
            None if value is None else value / self.factor for value in (finding.bound, finding.error)
        )
        solution, distance = self._restored(finding.solution), finding.distance / self.factor
        return replace(finding, solution=solution, bound=bound, error=error, distance=distance)

    def _restored(self, solution: Solution) -> "ChebyshevSolution":
        """A solution of this SDP as one of the relaxation's, which it remembers."""
        sdp, layout = self.relaxation.sdp, self.relaxation.layout
        weights = [self._constraint(constraint)[1] for constraint in layout.block_constraints.tolist()]
        own_gram = solution.gram * np.array(weights)[sdp.positions[0]] / self.factor
        gram = np.empty_like(own_gram)
        for start, frame in zip(sdp.block_starts.tolist(), self._frames, strict=False):
            indices = start + triangle_indices(len(frame))
            gram[indices] = frame.T @ own_gram[indices] @ frame
        weights = [self._constraint(c)[1] for c in layout.row_constraints[self._rows].tolist()]
        own, multipliers = np.zeros((2, sdp.equalities.shape[0]))
        own[self._rows] = solution.multipliers[: len(self._rows)] * weights / self.factor
        multipliers[self._rows] = own[self._rows] @ self._row_frame
        unknowns = {}
        if self._unknowns:
            unknowns = self._values(self._unknowns, solution)
            others = np.delete(np.arange(len(own)), self._rows)
            forms, missing = sdp.equalities[others].toarray(), sdp.residual(gram, multipliers)
            multipliers[others] = np.linalg.lstsq(forms[:, 1:].T, missing[1:])[0]
        values = dict(zip(self._moments, solution.moments.tolist(), strict=True))
        moments = [
            sum(float(c.real) * values.get(w, np.nan) for w, c in self._series({word: 1}).items())
            for word in mono.to_tuples(layout.moment_monomials)
        ]
        plain = replace(solution, moments=np.array(moments), gram=gram, multipliers=multipliers)
        terms = replace(plain, gram=own_gram, multipliers=own)
        return ChebyshevSolution(**vars(plain), form=self, terms=terms, unknowns=unknowns)

    def member(self, word: Word) -> Expansion:
        """The polynomial in the scaled variables that has taken a monomial's place."""
        return self.basis.polynomial({self._plain(word): 1})

    def _values(self, unknowns: Recombination, solution: Solution) -> dict[str, Fraction]:
        count, unit = len(self._rows), self.factor * abs(self.relaxation.reduction.objective_factor)
        left = self.sdp.objective - solution.multipliers[count:] @ self.sdp.equalities[count:]
        return unknowns.values(dict(zip(self._moments, (left / unit).tolist(), strict=True)))

    def _plain(self, word: Word) -> Word:
        return tuple(letter for letter in word if not self._is_unit[letter])

    def _series(self, polynomial: Expansion) -> Series:
        """Of an expectation, in which each measure's constant is its UNIT letter."""
        parts: dict[int, Expansion] = defaultdict(dict)
        for word, value in polynomial.items():
            parts[self._units[word[-1]] if word else 0][self._plain(word)] = value
        return combination(*((1, _under(unit, self.basis.series(part))) for unit, part in parts.items()))

    def _constraint(self, constraint: int) -> tuple[list[Series], float]:
        """Its entries, times a power of two that brings them to about 1; and that power."""
        if constraint not in self._constraints:
            model = self.relaxation.reduction.model
            convert = self.basis.series if model.pointwise[constraint] else self._series
            entries = [*map(convert, self._polynomials[slice(*model.first[constraint : constraint + 2])])]
            factor = _normaliser(entries)
            self._constraints[constraint] = [scaled(entry, Fraction(factor)) for entry in entries], factor
        return self._constraints[constraint]

    def _nodes(self, block: int) -> list[tuple[Word, int]]:
        return [(self._words[number], row) for number, row in self.relaxation.layout.nodes(block)]

    def _row_node(self, row: int) -> tuple[Word, int]:
        layout = self.relaxation.layout
        left, right = self._words[layout.row_left[row]], self._words[layout.row_right[row]]
        if left and right:
            raise NoChebyshevFormError("an equality has multipliers on both sides")
        return commuting(left + right), int(layout.row_constraints[row])

    def _span(self, nodes: list[tuple[Word, int]]) -> Floats:
        """(nodes, nodes) each node's Chebyshev polynomial in the monomials of the nodes with its number."""
        places, frame = {node: place for place, node in enumerate(nodes)}, np.zeros((len(nodes),) * 2)
        for place, (word, number) in enumerate(nodes):
            for monomial, value in self.member(word).items():
                if (monomial, number) not in places:
                    raise NoChebyshevFormError("a basis lacks some of the lower powers")
                frame[place, places[monomial, number]] = float(value.real)
        return frame

    def _entries(self, block: int, unit: int) -> list[Series]:
        nodes = self._nodes(block)
        entries = self._constraint(int(self.relaxation.layout.block_constraints[block]))[0]
        size = round(len(entries) ** 0.5)
        return [
            _under(unit, times(times({first: 1}, {second: 1}), entries[i * size + j]))
            for column, (second, j) in enumerate(nodes)
            for first, i in nodes[: column + 1]
        ]

    def _matrix(self, forms: Sequence[Series]) -> Sparse:
        values = np.array([value for form in forms for value in form.values()], float)
        columns = np.array([self._moments[word] for form in forms for word in form], np.int32)
        starts = np.cumsum([0, *map(len, forms)])
        return sparse.csr_array((values, columns, starts), (len(forms), len(self._moments))).sorted_indices()


@dataclass(frozen=True, eq=False, kw_only=True)
class ChebyshevSolution(Solution):
    """A solution in monomials, whose Gram matrices have lost digits, with what was found and checked."""

    form: ChebyshevForm
    terms: Solution
    """The Gram matrices and multipliers of the relaxation's constraints, over `form.member`."""
    unknowns: dict[str, Fraction]
    """Of an SOS program."""


def unknowns_in(relaxation: Compiled, solution: Solution) -> dict[str, Fraction]:
    """By name, the values that a solution gives an SOS program's unknowns."""
    if isinstance(solution, ChebyshevSolution):
        return solution.unknowns
    view = View(relaxation, solution)
    rows, multipliers = view.relaxation.layout.row_constraints, view.solution.multipliers
    return unknown_values(relaxation.model, relaxation.reduction, rows, multipliers)


def _under(unit: int, series: Series) -> Series:
    """With the constant as that of this measure."""
    return {word or (unit,): value for word, value in series.items()} if unit else series


def _normaliser(entries: list[Series]) -> float:
    largest = max((abs(float(value.real)) for entry in entries for value in entry.values()), default=1.0)
    return float(2.0 ** -np.round(np.log2(largest)))
