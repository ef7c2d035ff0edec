"""A solver's Gram blocks and multipliers as exact squares and multiples."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.exact import Exact, gaussian
from relaxgen.compiler.relaxation import Compiled
from relaxgen.proof.certificate import Multiple, Squares, Word
from relaxgen.results.certificates.frames import Frame, NoGuessError, frame_without, in_integers
from relaxgen.sdp.program import Solution
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import check_time

Source: TypeAlias = Callable[[int], tuple[int, Fraction]]
"""For a reduced constraint: a fact, and what multiple that is of the product of the constraint's sources."""

_BITS = 50
"""Of the integers in a factor. A float holds them exactly, and so does any JSON tool."""
_UNDERFLOW = 1e-100
"""A row with a diagonal below this is left out, so that products of entries stay within floats."""
_DOUBT = 1e-3
"""One in a thousand random numbers is this close to a simple fraction."""
_MARGIN_SHARE = 0.9
"""Of a block's least eigenvalue. The rest keeps its Cholesky factor computable."""
_NEGLIGIBLE = 1e-14
"""An eigenvalue this small beside a block's largest is rounding error."""
SINGULAR = 1e-7
"""An eigenvalue this small beside a block's largest may be zero in every solution."""


class FacePoint(NamedTuple):
    """A solution whose Gram matrices are positive definite over their frames."""

    blocks: list[tuple[int, Frame, Floats]]
    """The number of each block that is left, its frame, and its Gram matrix over that."""
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class Block:
    """weight · Σ gram[j, i] · adjoint(p_i)·g·p_j, for a fact g and a frame of polynomials p."""

    fact: int
    weight: Fraction
    """A power of two."""
    nodes: list[tuple[Word, int]]
    """Words, each with its row of a matrix inequality."""
    frame: list[dict[int, int]]
    """Each p as integer multiples of the nodes. It is a single node, except on a face."""
    gram: Floats
    """(frame, frame) real symmetric or complex Hermitian, with a positive diagonal."""

    def squares(self, weight: Fraction, members: Sequence[int], vectors: list[list[Exact]]) -> Squares:
        """The squares of combinations of some members of the frame."""
        check_time()
        used = sorted({node for member in members for node in self.frame[member]})
        spread = []
        for vector in vectors:
            total: dict[int, Exact] = dict.fromkeys(used, 0)
            for member, value in zip(members, vector, strict=True):
                for node, multiple in self.frame[member].items():
                    total[node] += value * multiple
            spread.append(list(total.values()))
        basis, rows = zip(*(self.nodes[node] for node in used), strict=True)
        return Squares(self.fact, weight, basis, spread, rows)

    def parts(self) -> list["Block"]:
        """The diagonal blocks of the Gram matrix. Averaging over a group leaves many entries at zero."""
        if self.gram.all():
            return [self]
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self.gram != 0, directed=False)
        members = (np.flatnonzero(labels == part) for part in range(count))
        return [
            replace(self, frame=[self.frame[k] for k in own], gram=self.gram[np.ix_(own, own)])
            for own in members
        ]

    def on_face(self) -> "Block":
        """The block restricted to the face of the cone that it seems to lie on, apart from its constant.

        In 100(y − x²)² + (1 − x)², every Gram matrix has y and x² in the combination y − x² alone.
        Such a kernel leaves no margin, so it is guessed in small fractions and left out of the frame.
        """
        varying = np.array([k for k, (word, _) in enumerate(self.nodes) if word or self.fact], np.int64)
        if len(varying) < 2 or np.iscomplexobj(self.gram):
            return self
        values, vectors = np.linalg.eigh(self.gram[np.ix_(varying, varying)])
        kernel = np.zeros((len(self.nodes), int((values < SINGULAR * values[-1]).sum())))
        if not kernel.size:
            return self
        kernel[varying] = vectors[:, : kernel.shape[1]]
        try:
            frame, free = frame_without(kernel, _DOUBT)
        except NoGuessError:
            return self
        whole, gram = in_integers(frame, self.gram[np.ix_(free, free)])
        return replace(self, frame=whole, gram=gram)

    def margins(self) -> Floats:
        """(size,) a diagonal that can be taken from the Gram matrix with some room left; else zeros."""
        diagonal = self.gram.diagonal().real
        roots = np.sqrt(diagonal)
        least = np.linalg.eigvalsh(self.gram / roots / roots[:, None])[0]
        margins: Floats = diagonal * (_MARGIN_SHARE * least if least > 10 * _NEGLIGIBLE else 0)
        return margins

    def rounded(self, margins: Floats | None = None) -> Squares:
        """A triangular factor in integers of the Gram matrix less the margins, or of its nearest PSD one."""
        if margins is not None and margins.any():
            factor = np.linalg.cholesky(self.gram - np.diag(margins)).T
        else:
            values, vectors = np.linalg.eigh(self.gram)
            kept = values > _NEGLIGIBLE * values[-1]
            factor = np.linalg.qr((vectors[:, kept] * np.sqrt(values[kept])).T).R
        shift = _BITS - math.frexp(np.abs(factor).max())[1]
        real, imag = (np.rint(np.ldexp(part, shift)).astype(np.int64) for part in (factor.real, factor.imag))
        whole: list[list[Exact]] = real.tolist()
        if imag.any():
            whole = [list(map(gaussian, *pair)) for pair in zip(real.tolist(), imag.tolist(), strict=True)]
        return self.squares(self.weight / Fraction(4) ** shift, range(len(self.frame)), whole)


class Reader:
    """Reads a relaxation's solutions in the stated objective's units, given each constraint's `source`."""

    def __init__(self, relaxation: Compiled, source: Source) -> None:
        self._sdp, self._layout, self._reduction = relaxation.sdp, relaxation.layout, relaxation.reduction
        self._source, self._weighted = source, cache(self._weighted_fact)
        self._words = mono.to_tuples(self._layout.basis)
        self._adjoints = relaxation.model.alphabet.adjoints.tolist()

    def blocks(self, solution: Solution) -> list[Block]:
        """Without the rows whose diagonal is not positive."""
        sdp, found = self._sdp, []
        for block in np.unique(sdp.positions[0][solution.gram != 0]).tolist():
            gram = self._layout.over_nodes(block, sdp.block(solution.gram, block))
            if len(live := np.flatnonzero(gram.diagonal().real > _UNDERFLOW)):
                found.append(
                    self.block(block, [{k: Fraction(1)} for k in live.tolist()], gram[np.ix_(live, live)])
                )
        return found

    def block(self, number: int, frame: Frame, gram: Floats) -> Block:
        """One of the SDP's blocks, from a Gram matrix over combinations of its nodes."""
        check_time()
        nodes = [(self._words[word], row) for word, row in self._layout.nodes(number)]
        used = {node: place for place, node in enumerate(sorted({k for member in frame for k in member}))}
        fact, mantissa, weight = self._weighted(int(self._layout.block_constraints[number]))
        frame = [{used[node]: value for node, value in member.items()} for member in frame]
        return Block(fact, weight, [nodes[node] for node in used], *in_integers(frame, mantissa * gram))

    def multiples(self, multipliers: Floats, rows: Iterable[int]) -> list[Multiple]:
        """One for each of these equality rows. Im z is the real part of -i·z."""
        layout, multiples = self._layout, []
        for row in rows:
            check_time()
            fact, mantissa, weight = self._weighted(int(layout.row_constraints[row]))
            size = Fraction(multipliers[row] * mantissa) * weight
            value = gaussian(0, -size) if layout.row_imaginary[row] else size
            left = tuple(self._adjoints[letter] for letter in reversed(self._words[layout.row_left[row]]))
            multiples.append(Multiple(fact, value, left, self._words[layout.row_right[row]]))
        return multiples

    def _weighted_fact(self, constraint: int) -> tuple[int, float, Fraction]:
        """The fact that is this constraint in stated units once it is multiplied by a float near 1 and a
        power of two; and those two. Constraint -1, that of the moment matrices, is fact 0."""
        fact, weight = 0, 1 / abs(Fraction(self._reduction.objective_factor))
        if constraint >= 0:
            fact, multiple = self._source(constraint)
            weight *= Fraction(self._reduction.factors[constraint]) / multiple
        power = Fraction(2) ** (weight.numerator.bit_length() - weight.denominator.bit_length())
        return fact, float(weight / power), power
