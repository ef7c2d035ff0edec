"""A solver's Gram blocks and multipliers as exact squares and multiples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.exact import Exact, gaussian
from relaxgen.arrays import Floats
from relaxgen.certificate import Multiple, Squares, Word
from relaxgen.recovery.lemmas import Lemmas
from relaxgen.relaxation import Relaxation
from relaxgen.sdp.program import Solution, triangle_indices

_BITS = 50
_NEGLIGIBLE = 1e-14
"""An eigenvalue this small beside a block's largest is rounding error."""


@dataclass(frozen=True, eq=False)
class Block:
    """The polynomial weight · Σ gram[j, i] · adjoint(basis[i])·g[rows[i], rows[j]]·basis[j] of a fact g."""

    fact: int
    weight: Fraction
    """A power of two."""
    basis: list[Word]
    rows: list[int]
    gram: Floats
    """(size, size) real symmetric or complex Hermitian, with a positive diagonal."""

    def margins(self) -> Floats:
        """(size,) a diagonal that can be taken from the Gram matrix with some room left; else zeros."""
        diagonal = self.gram.diagonal().real
        roots = np.sqrt(diagonal)
        least = np.linalg.eigvalsh(self.gram / roots / roots[:, None])[0]
        margins: Floats = diagonal * (0.9 * least if least > 10 * _NEGLIGIBLE else 0)
        return margins

    def rounded(self, margins: Floats | None = None) -> Squares:
        """A triangular factor in integers of the Gram matrix less the margins, or of its nearest PSD one."""
        if margins is not None and margins.any():
            factor = np.linalg.cholesky(self.gram - np.diag(margins)).T
        else:
            values, vectors = np.linalg.eigh(self.gram)
            kept = values > _NEGLIGIBLE * values[-1]
            factor = np.linalg.qr((vectors[:, kept] * np.sqrt(values[kept])).T, "r")
        shift = _BITS - math.frexp(np.abs(factor).max())[1]
        real, imag = (np.rint(np.ldexp(part, shift)).astype(np.int64) for part in (factor.real, factor.imag))
        whole: list[list[Exact]] = real.tolist()
        if imag.any():
            whole = [list(map(gaussian, *pair)) for pair in zip(real.tolist(), imag.tolist(), strict=True)]
        return Squares(self.fact, self.weight / Fraction(4) ** shift, self.basis, whole, self.rows)


def blocks_of(relaxation: Relaxation, lemmas: Lemmas, solution: Solution) -> Iterator[Block]:
    """The solution's blocks in the stated objective's units, without rows whose diagonal is not positive."""
    sdp, layout = relaxation.sdp, relaxation.layout
    words = mono.to_tuples(layout.basis[layout.block_monomials.items])
    for block, constraint in enumerate(layout.block_constraints.tolist()):
        gram = solution.gram[sdp.block_starts[block] + triangle_indices(int(sdp.block_sizes[block]))]
        if layout.block_embedded[block]:
            # A real vector (p, q) acts on [[A, -B], [B, A]] as p + iq does on A + iB.
            (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(gram, 2))
            gram = a + d + 1j * (c - b)
        live = np.flatnonzero(gram.diagonal().real > 1e-100)
        fact, multiple = lemmas.sources[constraint]
        if len(live):
            nodes = layout.block_monomials.starts[block] + live
            mantissa, weight = _split(multiple)
            basis, rows = [words[node] for node in nodes], layout.node_rows[nodes].tolist()
            yield Block(fact, weight, basis, rows, mantissa * gram[np.ix_(live, live)])


def multiples_of(relaxation: Relaxation, lemmas: Lemmas, multipliers: Floats) -> list[Multiple]:
    """One for each equality row, in the stated objective's units. Im z is the real part of -i·z."""
    layout, ring = relaxation.layout, lemmas.facts.ring
    lefts, rights = (mono.to_tuples(layout.basis[side]) for side in (layout.row_left, layout.row_right))
    constraints = layout.row_constraints.tolist()
    scales = {constraint: _split(lemmas.sources[constraint][1]) for constraint in set(constraints)}
    multiples = []
    for row, constraint in enumerate(constraints):
        mantissa, weight = scales[constraint]
        size = Fraction(multipliers[row] * mantissa) * weight
        value = gaussian(0, -size) if layout.row_imaginary[row] else size
        multiples.append(
            Multiple(lemmas.sources[constraint][0], value, ring.adjoint(lefts[row]), rights[row])
        )
    return multiples


def _split(number: Fraction) -> tuple[float, Fraction]:
    """A positive number of any size as a float near 1 times a power of two."""
    power = Fraction(2) ** (number.numerator.bit_length() - number.denominator.bit_length())
    return float(number / power), power
