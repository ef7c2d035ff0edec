"""Splitting a block by a group that permutes its rows with phases.

A block M commutes with the group, and so with every combination of its elements. The eigenspaces of a
random symmetric combination are as small as the group allows, and M is the direct sum of its restrictions
to them. Each eigenvector lies within one orbit of rows, which keeps the SDP sparse.

The work is done within each eigenspace of one element with long cycles, which the Fourier transform
gives exactly. There M is known from one row for each cycle. Complex space is taken as real space of
twice the dimension, so that antilinear elements and all three types of representation are treated alike:
an eigenspace on which the combination's antisymmetric part is not zero has a complex structure, and
gives a Hermitian block.

Nothing here needs to be accurate for a bound to be valid, since T*·M·T ⪰ 0 follows from M ⪰ 0 for any T.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relaxgen.compiler.symmetry.elements import Elements
from relaxgen.compiler.symmetry.orbits import point_orbits, unit_roots
from relaxgen.support.arrays import Floats, Ints, Ragged, Sparse, offsets, ranges

_CLUSTER = 1e-10
"""Eigenvalues closer than this share of the combination's size are one. Rounding is a million times less,
and to join two that differ only leaves a block larger."""
_ZERO = 1e-12
"""A smaller element of a unit eigenvector is rounding error."""
_CANDIDATES = 48
"""The element with the fewest cycles is chosen among so many random ones."""
_ELEMENTS, _MOST_IMAGES = 96, 1e6
"""The combination has so many elements, and more for long cycles while their arrays stay below this size."""


@dataclass(frozen=True, eq=False)
class Sector:
    """The eigenspace of the cyclic element for the eigenvalue exp(2πi·numerator/denominator)."""

    numerator: int
    denominator: int
    cycles: Ints
    """Those that have a Fourier vector in it."""

    def powers(self, exponents: Ints) -> Floats:
        """Powers of the eigenvalue."""
        return unit_roots(exponents * self.numerator, self.denominator)


@dataclass(frozen=True, eq=False)
class Piece:
    """A subspace on which the block is one of its direct summands."""

    sector: Sector
    vectors: Sparse
    """(cycles, size) complex; over the real numbers, an orthonormal basis in the Fourier vectors."""
    partners: Sparse | None
    """The rest of the basis if there is a complex structure, which takes each vector to its partner."""


class Cycles:
    """The cycles of a linear element c. Row x is `phases[x]` times what c^steps[x] makes of its head."""

    def __init__(self, element: Elements) -> None:
        images, turns, self.roots = element.images[0], element.turns[0].astype(np.int64), element.roots
        self.heads, self.of_row = np.unique(_cycle_heads(element.images)[0], return_inverse=True)
        self.lengths = np.bincount(self.of_row)
        self.steps, gathered = np.zeros(len(images), np.int64), np.zeros(len(images), np.int64)
        at = self.heads[self.lengths > 1]
        while len(at):
            self.steps[images[at]], gathered[images[at]] = self.steps[at] + 1, gathered[at] + turns[at]
            at = images[at]
            at = at[self.steps[at] + 1 < self.lengths[self.of_row[at]]]
        self.amplitudes = unit_roots(gathered, self.roots) / np.sqrt(self.lengths[self.of_row])
        """(rows,) the Fourier vector of eigenvalue λ has the element amplitude·λ^(−step) in each row."""
        self._turns = np.bincount(self.of_row, turns).astype(np.int64) % self.roots

    @cached_property
    def sectors(self) -> list[Sector]:
        numerators = self._turns.repeat(self.lengths) + self.roots * ranges(0 * self.lengths, self.lengths)
        denominators = self.roots * self.lengths.repeat(self.lengths)
        fractions = np.column_stack([denominators, numerators]) // np.gcd(numerators, denominators)[:, None]
        keys, groups = np.unique(fractions, axis=0, return_inverse=True)
        cycles = Ragged.grouped(groups.ravel(), np.arange(len(self.heads)).repeat(self.lengths), len(keys))
        return [Sector(top, bottom, own) for (bottom, top), own in zip(keys.tolist(), cycles, strict=True)]

    def in_rows(self, sector: Sector, vectors: Sparse) -> Sparse:
        """Vectors in the Fourier basis as (rows, vectors)."""
        return sparse.diags_array(self.amplitudes * sector.powers(-self.steps)) @ vectors[self.of_row]


class Splitting:
    """The pieces of any block that commutes with these generators, and with conjugation if it is `real`."""

    def __init__(self, generators: Elements, real: bool) -> None:
        random, rows = np.random.default_rng(0), generators.images.shape[1]
        if real:
            generators = Elements.concatenate([generators, generators.identity(flip=True)])
        candidates = Elements.concatenate([generators.identity(), generators.random(_CANDIDATES, random)])
        linear = candidates.take(np.flatnonzero(~candidates.flips))
        counts = (_cycle_heads(linear.images) == np.arange(rows)).sum(axis=1)
        self.cycles = cycles = Cycles(linear.take([int(counts.argmin())]))

        orbits = point_orbits(generators.images)
        self._orbits = np.unique(orbits[cycles.heads], return_inverse=True)[1]
        members = Ragged.grouped(self._orbits, np.arange(len(cycles.heads)), self._orbits.max() + 1)
        self._places = np.empty_like(self._orbits)
        self._places[members.items] = ranges(0 * members.lengths, members.lengths)
        self._widths, self._starts = members.lengths, offsets(members.lengths**2)

        count = _ELEMENTS + int(min(4 * cycles.lengths.max(), _MOST_IMAGES / rows))
        self._size = count**0.5
        self._parts = self._combination(generators.random(count, random), random)

    def _pair(self, rows: Ints, columns: Ints) -> Ints:
        """Where a pair of cycles of one orbit stands among all such pairs."""
        orbits = self._orbits[rows]
        pairs: Ints = self._starts[orbits] + self._places[rows] * self._widths[orbits] + self._places[columns]
        return pairs

    def _combination(self, elements: Elements, random: np.random.Generator) -> list[Sparse]:
        """Its linear and its antilinear part, each as (pairs of cycles, powers of the eigenvalue)."""
        cycles, longest, parts = self.cycles, int(self.cycles.lengths.max()), []
        weights = random.normal(size=len(elements)) + 1j * random.normal(size=len(elements))
        phases = unit_roots(np.arange(elements.roots), elements.roots)
        for flip in (False, True):
            chosen = elements.flips == flip
            images = elements.images[chosen]
            values = weights[chosen, None] * phases[elements.turns[chosen]] * cycles.amplitudes.conj()[images]
            values *= cycles.amplitudes.conj() if flip else cycles.amplitudes
            exponents = longest + cycles.steps[images] + (cycles.steps if flip else -cycles.steps)
            pairs = self._pair(cycles.of_row[images], cycles.of_row)
            shape = self._starts[-1], 3 * longest
            parts.append(sparse.csr_array((values.ravel(), (pairs.ravel(), exponents.ravel())), shape))
        return parts

    def eigenspaces(self, sector: Sector) -> "Eigenspaces":
        longest = int(self.cycles.lengths.max())
        powers = sector.powers(np.arange(-longest, 2 * longest))
        linear, antilinear = (part @ powers / self._size for part in self._parts)
        members = Ragged.grouped(self._orbits[sector.cycles], sector.cycles, len(self._widths))
        batches = []
        for size in np.unique(members.lengths[members.lengths > 0]).tolist():
            cycles = members.take(np.flatnonzero(members.lengths == size)).items.reshape(-1, size)
            pairs = self._pair(cycles[:, :, None], cycles[:, None])
            plus, minus = linear[pairs] + antilinear[pairs], linear[pairs] - antilinear[pairs]
            batches.append((cycles, np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])))
        return Eigenspaces(sector, len(self._orbits), batches)


class Eigenspaces:
    """Those of the combination within one sector, from its (orbits, 2·cycles, 2·cycles) real matrices."""

    def __init__(self, sector: Sector, cycle_count: int, batches: list[tuple[Ints, Floats]]) -> None:
        self.sector = sector
        spectra = [np.linalg.eigh(matrices + matrices.swapaxes(1, 2)) for _, matrices in batches]
        ordered = np.sort(np.concatenate([values.ravel() for values, _ in spectra]))
        edges = ordered[1:][np.diff(ordered) > _CLUSTER * max(1, np.abs(ordered).max())]
        labels, twists, columns = [], [], []
        for (cycles, matrices), (values, vectors) in zip(batches, spectra, strict=True):
            label = np.searchsorted(edges, values, "right")
            skew = vectors.swapaxes(1, 2) @ (matrices - matrices.swapaxes(1, 2)) @ vectors
            skew *= label[:, :, None] == label[:, None]
            # The clusters are set apart along the diagonal, so that one decomposition serves them all.
            spacing = 1 + 4 * np.abs(skew).sum(axis=2).max()
            apart = spacing * np.cumsum(np.diff(label, prepend=0) > 0, axis=1)
            twist, turned = np.linalg.eigh(apart[:, None] * np.eye(label.shape[1]) + 1j * skew)
            paired = np.sqrt(2) * vectors @ turned
            labels.append(label.ravel())
            twists.append((twist - apart).ravel())
            columns.append(
                [_columns(cycles, part, cycle_count) for part in (vectors, paired.real, paired.imag)]
            )
        self._twists = np.concatenate(twists)
        self._plain, self._vectors, self._partners = (
            sparse.hstack(parts, "csc") for parts in zip(*columns, strict=True)
        )
        self._clusters = Ragged.grouped(np.concatenate(labels), np.arange(len(self._twists)), len(edges) + 1)

    def spectra(self, matrices: Floats) -> Iterator[tuple[Floats, bool]]:
        """For each piece: the eigenvalues of these (samples, cycles, cycles) blocks there, in the sector's
        own cycles, and whether the piece has a complex structure."""
        cycles = self.sector.cycles
        plain = self._plain[cycles]
        forms = np.stack([(plain.conj().T @ (plain.T @ matrix.T).T).real for matrix in matrices])
        for columns in self._clusters:
            values = np.linalg.eigvalsh(forms[:, columns[:, None], columns])
            is_complex = self._is_complex(columns)
            yield values[:, ::2] if is_complex else values, is_complex

    def piece(self, number: int) -> Piece:
        columns = self._clusters[number]
        if not self._is_complex(columns):
            return Piece(self.sector, self._plain[:, columns].tocsr(), None)
        columns = columns[self._twists[columns] < 0]
        return Piece(self.sector, self._vectors[:, columns].tocsr(), self._partners[:, columns].tocsr())

    def _is_complex(self, columns: Ints) -> bool:
        """Whether the antisymmetric part is a multiple of a complex structure on a cluster."""
        sizes = np.abs(self._twists[columns])
        return bool(sizes.min() > _CLUSTER**0.5 and np.ptp(sizes) < _CLUSTER**0.5 * sizes.min())


def _columns(cycles: Ints, vectors: Floats, cycle_count: int) -> Sparse:
    """Real (orbits, 2·size, 2·size) columns over (orbits, size) cycles, as complex sparse ones."""
    size = cycles.shape[1]
    vectors = np.where(np.abs(vectors) < _ZERO, 0, vectors)
    values = (vectors[:, :size] + 1j * vectors[:, size:]).swapaxes(1, 2)
    rows = np.broadcast_to(cycles[:, None], values.shape).ravel()
    starts = np.arange(0, values.size + 1, size)
    columns = sparse.csc_array((values.ravel(), rows.copy(), starts), (cycle_count, len(starts) - 1))
    columns.eliminate_zeros()
    return columns


def _cycle_heads(images: Ints) -> Ints:
    """(elements, rows) the first row of each row's cycle."""
    heads, at = np.minimum(images, np.arange(images.shape[1])), np.arange(len(images))[:, None]
    for _ in range(images.shape[1].bit_length()):
        heads, images = np.minimum(heads, heads[at, images]), images[at, images]
    return heads
