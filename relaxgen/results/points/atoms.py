"""The points of a measure whose moment matrices are flat, after Henrion and Lasserre."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.support.arrays import Floats, Ints, Ragged

MOST_ATOMS = 64
"""Independent cliques multiply their atoms, so their combinations must be capped."""
_RANK = 1e-4
"""An eigenvalue counts if it is above this share of the largest: the root of a solver's accuracy."""
_FINER_RANKS = (1e-5, 1e-6, 1e-7, 1e-9)
"""An atom of little weight, or close to another, shows only below `_RANK`, where noise may pass for one."""
_AGREE = 1e-2
"""Atoms of two cliques are one point if they differ by this share, the root of `_RANK`, or less."""
_MOST_ROWS = 500
"""Of a moment matrix that is decomposed."""
_MOST_ENTRIES = 2e7
"""Of all matrices of one size together: about a second's work. Each finer rank gets a fiftieth of it."""


@dataclass(frozen=True, eq=False)
class Measure:
    """A solution of a relaxation, as moments on each clique."""

    alphabet: Alphabet
    cliques: Ragged
    """Letters, without conjugates."""
    orders: Ints
    """(cliques,)"""
    expectations: Callable[[Ints], Floats]
    """Of sorted monomials, NaN where the relaxation does not say."""

    def by_size(self, chosen: Ints) -> Iterator[tuple[Ints, Ints]]:
        """These cliques in groups of one size, each with its (cliques, size) letters."""
        lengths = self.cliques.lengths[chosen]
        for size in np.unique(lengths[lengths > 0]).tolist():
            group = chosen[lengths == size]
            yield group, self.cliques.take(group).items.reshape(-1, size)

    def matrices(self, letters: Ints, order: int) -> Floats:
        """(cliques, rows, rows) the moment matrices L(conj(a)·b), for a and b in `_basis`."""
        basis = np.pad(letters, [(0, 0), (1, 0)]).astype(np.int32)[:, _basis(letters.shape[1], order)]
        rows, columns = np.triu_indices(basis.shape[1])
        products = np.concatenate([self.alphabet.adjoints[basis[:, rows]], basis[:, columns]], axis=2)
        upper = self.expectations(np.sort(products.reshape(-1, 2 * order), axis=1)).reshape(len(letters), -1)
        matrices = np.empty((len(letters), basis.shape[1], basis.shape[1]), upper.dtype)
        matrices[:, columns, rows], matrices[:, rows, columns] = upper.conj(), upper
        return matrices

    @cached_property
    def sequence(self) -> list[int]:
        """The cliques, each next one sharing the most letters with those before.

        For the cliques of a chordal graph, what one shares then lies within a single earlier one.
        """
        holders = Ragged.grouped(self.cliques.items, self.cliques.owners, len(self.alphabet))
        shared, seen, sequence = [0] * len(self.cliques), set(), {}
        queue = [(0, clique) for clique in range(len(self.cliques))]
        while queue:
            clique = heapq.heappop(queue)[1]
            if clique not in sequence:
                sequence[clique] = True
                for letter in self.cliques[clique].tolist():
                    for other in holders[letter].tolist() if letter not in seen else ():
                        shared[other] += 1
                        heapq.heappush(queue, (-shared[other], other))
                    seen.add(letter)
        return list(sequence)


def _basis(size: int, order: int) -> Ints:
    """(rows, order) the monomials in letters 1 to `size`, which begin with each lower order's."""
    return np.array(list(combinations_with_replacement(range(size + 1), order)), np.int64)


@dataclass(frozen=True, eq=False)
class Atoms:
    """Each array is (points, letters), and is empty unless every clique is flat at some order."""

    clear: Floats
    faint: Floats
    """Those of the finer ranks. Most repeat a clear one, and some may be noise."""
    capped: bool
    """Whether the cliques' atoms have more combinations than `clear` holds."""


def atoms(measure: Measure) -> Atoms:
    clear, capped = _at_rank(measure, _RANK, _MOST_ENTRIES)
    by_count = {len(clear): clear[:0]}
    for share in _FINER_RANKS if len(clear) != 1 and not capped else ():
        points = _at_rank(measure, share, _MOST_ENTRIES / 50)[0]
        by_count.setdefault(len(points), points)
    return Atoms(clear, np.vstack(list(by_count.values())), capped)


def _at_rank(measure: Measure, share: float, most_entries: float) -> tuple[Floats, bool]:
    """The atoms if eigenvalues below this share of the largest are zero, and whether they were capped."""
    base = np.zeros(len(measure.alphabet), complex if measure.alphabet.has_complex else float)
    several: dict[int, Floats] = {}
    for group, letters in measure.by_size(np.arange(len(measure.cliques))):
        order = 0
        while len(group):
            order += 1
            rows = math.comb(letters.shape[1] + order, order)
            if (
                order > measure.orders[group].min()
                or rows > _MOST_ROWS
                or len(group) * rows**2 > most_entries
            ):
                return np.zeros((0, len(base))), False
            # A moment that is left out is zero for the measure that has the problem's symmetries.
            matrices, done = np.nan_to_num(measure.matrices(letters, order)), np.zeros(len(group), bool)
            for flat, points in _extract(matrices, letters.shape[1], order, share):
                done[flat] = True
                base[letters[flat]] = points[:, 0]
                if points.shape[1] > 1:
                    several.update(zip(group[flat].tolist(), points, strict=True))
            group, letters = group[~done], letters[~done]
    return _joined(measure, base, several)


def _extract(matrices: Floats, size: int, order: int, share: float) -> Iterator[tuple[Ints, Floats]]:
    """For each rank: the matrices that are flat with it, and their (matrices, rank, size) atoms."""
    lower = _basis(size, order - 1).tolist()
    row_of = {tuple(monomial): row for row, monomial in enumerate(_basis(size, order).tolist())}
    shifted = np.array(
        [[row_of[tuple(sorted([x, *monomial]))] for monomial in lower] for x in range(1, size + 1)]
    )
    values, vectors = np.linalg.eigh(matrices[:, : len(lower), : len(lower)])
    whole = np.abs(np.linalg.eigvalsh(matrices))
    cut = share * whole.max(axis=1, keepdims=True)
    ranks = (values > cut).sum(axis=1)
    ranks[ranks != (whole > cut).sum(axis=1)] = 0
    for rank in np.unique(ranks[ranks > 0]).tolist():
        # Multiplication by each variable, in an orthonormal basis of the measure's polynomials. These
        # matrices commute, and their common eigenvalues are the coordinates of the atoms.
        flat = np.flatnonzero(ranks == rank)
        basis = (vectors[flat, :, -rank:] / np.sqrt(values[flat, None, -rank:]))[:, None]
        products = (
            basis.conj().swapaxes(2, 3) @ matrices[flat, : len(lower)][:, :, shifted].swapaxes(1, 2) @ basis
        )
        weights = np.random.default_rng(0).normal(size=(2, size))
        mixed = np.einsum(
            "x,cxij->cij", weights[0] + 1j * weights[1] if np.iscomplexobj(basis) else weights[0], products
        )
        common = np.linalg.eigh(mixed + mixed.conj().swapaxes(1, 2))[1]
        yield flat, (common.conj()[:, None] * (products @ common[:, None])).sum(axis=2).swapaxes(1, 2)


def _joined(measure: Measure, base: Floats, several: dict[int, Floats]) -> tuple[Floats, bool]:
    """The points that take one atom from each clique and agree where cliques overlap, and whether there
    are more."""
    points, known, capped = base[None], np.zeros(len(base), bool), False
    most = max([MOST_ATOMS, *map(len, several.values())])
    for clique in filter(several.__contains__, measure.sequence if several else ()):
        letters, own = measure.cliques[clique], several[clique]
        gaps = (np.abs(points[:, None, letters] - own) * known[letters]).max(axis=2)
        kept, chosen = np.nonzero(gaps <= gaps.min(axis=1, keepdims=True) + _AGREE * np.abs(own).max())
        capped |= len(kept) > most
        if len(points) < min(len(kept), most):
            chosen, points = chosen[:most], points[kept[:most]]
        else:
            chosen = gaps.argmin(axis=1)
        points[:, letters], known[letters] = own[chosen], True
    return points, capped
