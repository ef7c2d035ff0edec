"""Newton bases: a sum of squares uses only monomials whose squares lie in its Newton polytope."""

from collections.abc import Callable, Iterator

import numpy as np

from relaxgen.algebra.monomials import Monomials, Table, degrees, stack, with_width
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, chunks, max_by, offsets, owners_of, ranges
from relaxgen.support.deadline import check_time
from relaxgen.support.limits import check_limit

_SLACK = 1e-9
"""Far above the rounding in a sum of a few weights. It errs towards keeping a monomial, which is safe."""
_ROOM = 1 + 1e-6
"""The weight that a candidate may have, with slack for the rounding in sort keys as large as 1e8."""


def newton_basis(support: Monomials, cliques: Ragged) -> tuple[Ints, Monomials]:
    """Every monomial b in a clique's letters with 2b in the convex hull of the support, and its clique."""
    letters = int(max(support.max(initial=0), cliques.items.max(initial=0))) + 1
    polytope = _Polytope(support, letters)
    owners = [np.arange(len(cliques) if polytope.has_constant else 0)]
    basis = [np.zeros((len(owners[0]), 1), np.int32)]
    candidates = len(cliques)

    def count(more: int) -> None:
        nonlocal candidates
        candidates += more
        check_limit("basis", candidates, "the Newton basis needs {} candidate monomials")

    for part in chunks(len(cliques)):
        for clique, rows in _candidates(polytope, cliques.part(part), count):
            inside = polytope.holds_squares(rows)
            owners.append(part.start + clique[inside])
            basis.append(rows.compress(inside, axis=0))
    return np.concatenate(owners), stack([rows for rows in basis if len(rows)] or basis[:1])


def _candidates(
    polytope: "_Polytope", cliques: Ragged, count: Callable[[int], None]
) -> Iterator[tuple[Ints, Monomials]]:
    """Degree by degree, the cliques and monomials that pass the polytope's outer bounds, counted first.

    Each clique's letters are sorted by weight, so those that still fit on a monomial form a range.
    """
    usable = polytope.highest[cliques.items] >= 2
    owners, letters = cliques.owners[usable], cliques.items[usable].astype(np.int32)
    keys = 2.0 * owners + polytope.weights[letters]
    order = np.argsort(keys, kind="stable")
    keys, letters = keys[order], letters[order]
    clique, room = np.arange(len(cliques)), np.full(len(cliques), _ROOM)
    first = offsets(np.bincount(owners, minlength=len(cliques)))[:-1]
    rows = np.zeros((len(cliques), 0), np.int32)
    for _ in range(polytope.degree // 2):
        counts = np.maximum(np.searchsorted(keys, 2.0 * clique + room, "right") - first, 0)
        count(int(counts.sum()))
        first = ranges(first, counts)
        rows = np.column_stack([np.repeat(rows, counts, axis=0), letters[first]])
        room = np.repeat(room, counts) - polytope.weights[rows[:, -1]]
        fits = polytope.may_divide(rows)
        if not fits.all():
            first, rows, room = first[fits], rows[fits], room[fits]
        clique = owners[first]
        yield clique, np.sort(rows, axis=1)


class _Polytope:
    """The convex hull of a support, with bounds from outside and inside that are cheap to test.

    A table of weights w stands for the half-space of the monomials b whose letters' weights sum to at
    most 1.
    """

    def __init__(self, support: Monomials, letters: int) -> None:
        total = degrees(support)
        self.degree = int(total.max(initial=0))
        self.has_constant = bool((total == 0).any())
        self._support = support
        self._least_degree = int(total.min(initial=self.degree))
        self._patterns: dict[int, bool] = {}
        self._roots: dict[int, Table] = {}
        self._trie: _Trie | None = None

        # For each letter: its highest power, and the highest degree of a term that holds it.
        self.highest, reach = np.zeros((2, letters), np.int64)
        pure = total > 0
        for part in chunks(len(support)):
            rows, power = support[part], np.zeros_like(total[part])
            for index, column in enumerate(rows.T):
                power = power * (column == rows[:, index - 1]) + 1
                np.maximum.at(self.highest, column, power)
                np.maximum.at(reach, column, total[part])
            pure[part] &= power == total[part]
        self.weights = 2 / np.maximum(reach, 1)
        shares = 1 / np.maximum(self.highest, 1)
        shares[0] = 0
        heaviest = max((_weigh(shares, support[part]).max() for part in chunks(len(support))), default=0)
        self._shares = 2 * shares / (heaviest or 1)

        # The powers of single letters span the slab between two simplices.
        top = max_by(support[pure, -1], total[pure], letters)
        bottom = -max_by(support[pure, -1], -total[pure], letters, -self.degree - 1)
        self._outer, self._inner = 2 / np.maximum(top, 1), 2 / bottom

    def may_divide(self, rows: Monomials) -> Bools:
        """False where no multiple of a row passes, given that the row without its last letter may."""
        power = sum(column == rows[:, -1] for column in rows.T)
        fits: Bools = (2 * power <= self.highest[rows[:, -1]]) & (_weigh(self._shares, rows) <= 1 + _SLACK)
        return fits

    def holds_squares(self, rows: Monomials) -> Bools:
        """Whether the square of each of these monomials, all of one degree and unpadded, is inside."""
        if 2 * rows.shape[1] < self._least_degree:
            return np.zeros(len(rows), bool)
        inside: Bools = _weigh(self._outer, rows) <= 1 + _SLACK
        if not self.has_constant:
            inside &= _weigh(self._inner, rows) >= 1 - _SLACK
        unknown = np.flatnonzero(~inside)
        if len(unknown):
            inside[unknown] = self._roots_of(rows.shape[1]).find(rows[unknown]) >= 0
            unknown = unknown[~inside[unknown]]
        for part in chunks(len(unknown)):
            inside[unknown[part]] = self._by_pattern(rows[unknown[part]])
        return inside

    def _roots_of(self, degree: int) -> Table:
        """The monomials of this degree whose squares are terms."""
        if degree not in self._roots:
            terms = with_width(self._support[degrees(self._support) == 2 * degree], 2 * degree)
            self._roots[degree] = Table(degree, len(self.highest))
            self._roots[degree].add(terms[(terms[:, ::2] == terms[:, 1::2]).all(axis=1), ::2])
        return self._roots[degree]

    def _by_pattern(self, rows: Monomials) -> Bools:
        """Test each square against the terms in its own variables, which span the face that it is on.

        Rows that differ only in the names of those variables have one hash, and are decided once.
        """
        self._trie = self._trie or _Trie(self._support, len(self.highest))
        letters, powers = _runs(rows)
        owners, terms, codes = self._trie.terms_within(letters)
        hashes = np.zeros(len(rows), np.uint64)
        for column in powers.T:
            hashes = _mix(hashes, column + (1 << 40))
        np.add.at(hashes, owners, codes)
        patterns, samples, groups = np.unique(hashes, return_index=True, return_inverse=True)
        sampled = samples[groups[owners]] == owners
        faces = Ragged.grouped(groups[owners[sampled]], terms[sampled], len(patterns))
        for pattern, sample, face in zip(patterns.tolist(), samples, faces, strict=True):
            check_time()
            if pattern not in self._patterns:
                used = powers[sample] > 0
                points = (self._support[face, :, None] == letters[sample, used]).sum(axis=1)
                self._patterns[pattern] = _surrounds_origin(points - 2 * powers[sample, used])
        inside: Bools = np.array([self._patterns[pattern] for pattern in patterns.tolist()])[groups]
        return inside


class _Trie:
    """The terms as paths from the root, node 0, with one edge for each letter and its power."""

    def __init__(self, support: Monomials, letters: int) -> None:
        self._letters = letters
        nodes, edges, base = np.zeros(len(support), np.int64), [np.array([-1])], support.shape[1] + 1
        for letter, power in zip(*(part.T for part in _runs(support)), strict=True):
            going = np.flatnonzero(power)
            new, numbers = np.unique(
                (nodes[going] * letters + letter[going]) * base + power[going], return_inverse=True
            )
            nodes[going] = sum(map(len, edges)) + numbers
            edges.append(new)
        # (nodes,) each: parent × letters + letter, which ascends; the power; the term that ends here, or -1.
        self._keys, self._powers = np.divmod(np.concatenate(edges), base)
        self._terms = np.full(len(self._keys), -1)
        self._terms[nodes] = np.arange(len(support))

    def terms_within(self, letters: Ints) -> tuple[Ints, Ints, Ints]:
        """Each row of letters with each term in those letters, and a hash of its powers by position."""
        owners = np.arange(len(letters))
        nodes, codes = np.zeros_like(owners), np.ones(len(letters), np.uint64)
        for position, column in enumerate(letters.T):
            keys = nodes * self._letters + column[owners]
            first = np.searchsorted(self._keys, keys)
            counts = np.searchsorted(self._keys, keys, "right") - first
            parents, children = owners_of(counts), ranges(first, counts)
            owners, nodes = np.append(owners, owners[parents]), np.append(nodes, children)
            codes = np.append(codes, _mix(codes[parents], self._powers[children] + (position << 20)))
        ends = self._terms[nodes] >= 0
        return owners[ends], self._terms[nodes[ends]], codes[ends]


def _surrounds_origin(points: Ints) -> bool:
    """Whether the convex hull of these (count, dimension) points holds 0. Only a separating plane says no."""
    sides = np.column_stack([points, points.sum(axis=1)])
    while len(sides):
        # Where all points lie to one side of a plane through 0, only those on the plane matter.
        one_sided = (sides >= 0).all(axis=0) | (sides <= 0).all(axis=0)
        if not sides[:, one_sided].any():
            break
        sides = sides[~sides[:, one_sided].any(axis=1)]
    if not len(sides):
        return False
    rays = sides // np.maximum(np.gcd.reduce(sides, axis=1, keepdims=True), 1)
    if not set(map(tuple, rays.tolist())).isdisjoint(map(tuple, (-rays).tolist())):
        return True
    if len(sides) <= 2:
        return False

    from scipy.optimize import nnls

    matrix = np.vstack([sides.T, np.ones(len(sides))])
    try:
        mixture = nnls(matrix, np.eye(len(matrix))[-1], maxiter=30 * sum(matrix.shape))[0]
    except RuntimeError:
        return True
    nearest = mixture @ sides
    return not (sides @ nearest).min() > _SLACK * np.abs(nearest).sum()


def _runs(rows: Monomials) -> tuple[Ints, Ints]:
    """(count, most variables) each: a row's different letters and their powers, padded on the right."""
    places = np.cumsum(np.diff(rows, axis=1, prepend=0) != 0, axis=1)
    letters, powers = np.zeros((2, len(rows), int(places.max(initial=0)) + 1), np.int64)
    index = np.arange(len(rows))
    for column, place in zip(rows.T, places.T, strict=True):
        letters[index, place] = column
        powers[index, place] += 1
    return letters[:, 1:], powers[:, 1:]


def _weigh(weights: Floats, rows: Monomials) -> Floats:
    total = np.zeros(len(rows))
    for column in rows.T:
        total += weights[column]
    return total


def _mix(codes: Ints, values: Ints) -> Ints:
    """Fold values into 64-bit hashes."""
    for word in (values.astype(np.uint64), np.uint64(1), np.uint64(2)):
        codes = (codes + word) * np.uint64(0x9E3779B97F4A7C15)
        codes ^= codes >> np.uint64(31)
    return codes
