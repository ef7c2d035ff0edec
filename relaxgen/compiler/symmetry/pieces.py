"""The entries of a split block, from one of its rows for each cycle."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from relaxgen.compiler.symmetry.moments import without_noise
from relaxgen.compiler.symmetry.splitting import Cycles, Piece, Sector, Splitting
from relaxgen.sdp.program import triangle_positions
from relaxgen.support.arrays import Floats, Ints, Sparse, offsets, owners_of, ranges, sum_by
from relaxgen.support.deadline import check_time

_SAMPLES = 2
_SAME_SPECTRUM = 1e-9
"""Pieces whose eigenvalues agree to this share at random moments are one representation's copies."""
_DEPENDENT = 1e-8
"""A combination of a cover's words whose normal form is this short is zero. Others have length about 1."""


class Part(NamedTuple):
    """A block of the reduced SDP, with the basis in which it is the real part of the unreduced block."""

    size: int
    entries: Sparse
    """(upper triangle, moments) complex for a Hermitian block."""
    vectors: Sparse
    """(rows, size)"""
    partners: Sparse | None
    """(rows, size) the second half of the basis, if the block is embedded as a real one of twice the size."""


class FourierBlock:
    """A block between the Fourier vectors of each sector, as linear forms in the moments."""

    def __init__(self, cycles: Cycles, rows: Sparse) -> None:
        """`rows` is (cycles·rows, moments): the row of the block at the head of each cycle."""
        self.cycles, self._moments = cycles, rows.shape[1]
        count, self._longest = len(cycles.heads), int(cycles.lengths.max())
        heads, columns = np.divmod(owners_of(np.diff(rows.indptr)), len(cycles.steps))
        values = rows.data * np.sqrt(cycles.lengths[heads]) * cycles.amplitudes[columns]
        keys, slots = np.unique(
            (heads * count + cycles.of_row[columns]) * self._moments + rows.indices, return_inverse=True
        )
        pairs, self._columns = np.divmod(keys, self._moments)
        self._starts = offsets(np.bincount(pairs, minlength=count**2))
        self._terms = sparse.csr_array((values, (slots, cycles.steps[columns])), (len(keys), self._longest))
        self._sizes = self._forms(sum_by(slots, np.abs(values), len(keys)))
        samples = np.random.default_rng(0).normal(size=(_SAMPLES, self._moments))
        self._sampled = [
            sparse.csr_array(
                (sample[self._columns], np.arange(len(keys)), self._starts), (count**2, len(keys))
            )
            @ self._terms
            for sample in samples
        ]
        self.largest = max(float(np.abs(sampled.data).max(initial=0)) for sampled in self._sampled)
        """The size of its entries at the random moments."""

    def _forms(self, values: Floats) -> Sparse:
        return sparse.csr_array((values, self._columns, self._starts), (len(self._starts) - 1, self._moments))

    def samples(self, sector: Sector) -> Floats:
        """(samples, cycles, cycles) its values at random moments, on the sector's own cycles."""
        powers = sector.powers(-np.arange(self._longest))
        pairs = sector.cycles[:, None] * len(self.cycles.heads) + sector.cycles
        return np.stack([(sampled @ powers)[pairs] for sampled in self._sampled])

    def entries(self, piece: Piece) -> Sparse:
        """(upper triangle, moments) the block on a piece. It is positive semidefinite if the block is."""
        forms = self._forms(self._terms @ piece.sector.powers(-np.arange(self._longest)))
        u, v = piece.vectors, piece.partners

        def real_part(weights: Sparse, sizes: Sparse) -> Sparse:
            return without_noise((weights @ forms).real, sizes)

        if v is None:
            weights = _outer(u, u)
            return real_part(weights, abs(weights) @ self._sizes)
        both = abs(u) + abs(v)
        sizes = _outer(both, both) @ self._sizes / 2
        real, imag = (_outer(u, u) + _outer(v, v)) / 2, (_outer(v, u) - _outer(u, v)) / 2
        return real_part(real, sizes) + 1j * real_part(imag, sizes)


def split_block(splitting: Splitting, rows: Sparse, normal_forms: Sparse | None) -> list[Part]:
    """One part for each different piece of a block that is not zero.

    `normal_forms` (standard monomials, rows) are given if the rows are words of a cover, and so dependent.
    """
    cycles, block = splitting.cycles, FourierBlock(splitting.cycles, rows)
    parts = []
    for piece in _different_pieces(splitting, block):
        piece = piece if normal_forms is None else _independent(cycles, piece, normal_forms)
        if size := piece.vectors.shape[1]:
            partners = None if piece.partners is None else cycles.in_rows(piece.sector, piece.partners)
            parts.append(
                Part(size, block.entries(piece), cycles.in_rows(piece.sector, piece.vectors), partners)
            )
    return parts


def _different_pieces(splitting: Splitting, block: FourierBlock) -> list[Piece]:
    """One of each set of pieces with the same eigenvalues at random moments, and a real one if any is."""
    kept: dict[tuple[int, int], Piece] = {}
    pieces, real_sectors = _Spectra(), _Spectra()
    tolerance = _SAME_SPECTRUM * block.largest
    for sector in splitting.cycles.sectors:
        check_time()
        samples = block.samples(sector)
        whole = np.linalg.eigvalsh(samples)
        if real_sectors.find(whole, tolerance):
            continue
        spaces, is_real = splitting.eigenspaces(sector), True
        for number, (spectrum, is_complex) in enumerate(spaces.spectra(samples)):
            key, is_real = pieces.find(spectrum, tolerance), is_real and not is_complex
            if key is None:
                kept[pieces.add(spectrum)] = spaces.piece(number)
            elif key in kept and kept[key].partners is not None and not is_complex:
                kept[key] = spaces.piece(number)
        if is_real:
            real_sectors.add(whole)
    return list(kept.values())


class _Spectra:
    """(samples, size) eigenvalues that were met, each by its size and number. Zero is always among them."""

    def __init__(self) -> None:
        self._known: dict[int, Floats] = {}

    def _like(self, spectrum: Floats) -> Floats:
        return self._known.get(spectrum.shape[1], 0 * spectrum[None])

    def find(self, spectrum: Floats, tolerance: float) -> tuple[int, int] | None:
        gaps = np.abs(self._like(spectrum) - spectrum).max(axis=(1, 2))
        return (spectrum.shape[1], int(gaps.argmin())) if gaps.min() <= tolerance else None

    def add(self, spectrum: Floats) -> tuple[int, int]:
        known = self._known[spectrum.shape[1]] = np.concatenate([self._like(spectrum), spectrum[None]])
        return spectrum.shape[1], len(known) - 1


def _independent(cycles: Cycles, piece: Piece, normal_forms: Sparse) -> Piece:
    """With only so many of its vectors that their normal forms are a basis of what all of them span."""
    from scipy.linalg import qr

    def real_forms(vectors: Sparse) -> Floats:
        forms = (normal_forms @ cycles.in_rows(piece.sector, vectors)).toarray()
        return np.vstack([forms.real, forms.imag])

    forms = real_forms(piece.vectors)
    if piece.partners is not None:
        forms = forms - 1j * real_forms(piece.partners)
    triangle, order = qr(forms, mode="r", pivoting=True)
    chosen = np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT)])
    return Piece(
        piece.sector, piece.vectors[:, chosen], None if piece.partners is None else piece.partners[:, chosen]
    )


def _outer(left: Sparse, right: Sparse) -> Sparse:
    """(upper triangle, cycles²) row (i, j) is the outer product of conj(left[:, i]) and right[:, j]."""
    count, size = left.shape
    left, right = left.tocsc(), right.tocsc()
    _, rows, columns = triangle_positions(np.array([size]))
    heights, widths = np.diff(left.indptr)[rows], np.diff(right.indptr)[columns]
    first: Ints = ranges(left.indptr[rows], heights)
    second = ranges(right.indptr[columns].repeat(heights), widths.repeat(heights))
    first = first.repeat(widths.repeat(heights))
    pairs = left.indices[first].astype(np.int64) * count + right.indices[second]
    values = left.data[first].conj() * right.data[second]
    return sparse.csr_array((values, pairs, offsets(heights * widths)), (len(rows), count**2))
