"""A solver's Gram blocks and multipliers as exact squares and multiples."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.exact import Exact, gaussian
from relaxgen.compiler.relaxation import Compiled
from relaxgen.proof.certificate import Multiple, Squares, Word
from relaxgen.sdp.program import Solution, triangle_indices
from relaxgen.support.arrays import Floats, Ints

Frame: TypeAlias = list[dict[int, Fraction]]
"""Polynomials, each as the multiples of some of a block's nodes."""
Source: TypeAlias = Callable[[int], tuple[int, Fraction]]
"""For a reduced constraint, or -1: a fact, and its multiple that is the constraint in stated units."""

_BITS = 50
"""Of the integers in a factor. A float holds them exactly, and so does any JSON tool."""
_UNDERFLOW = 1e-100
"""A row with a diagonal below this is left out, so that products of entries stay within floats."""
_ROUGH, _DENOMINATOR_DIGITS = 1e-3, 12
"""One in a thousand random numbers is this close to a simple fraction. No guess has more digits than this."""
_EPSILON = 1e-16
"""No value is known better than this, however close a fraction comes to its float."""
_PIVOT = 1e-3
"""A pivot below this share of the largest would cost a guess too many digits."""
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


class NoGuessError(Exception):
    """A number is close to no simple fraction."""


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
            frame, free = frame_without(kernel, _ROUGH)
        except NoGuessError:
            return self
        return self.within(frame, self.gram[np.ix_(free, free)])

    def within(self, frame: Frame, gram: Floats) -> "Block":
        """The block with this Gram matrix over other combinations of its nodes."""
        sizes = [math.lcm(*(part.denominator for part in member.values())) for member in frame]
        whole = [{k: int(x * size) for k, x in m.items()} for m, size in zip(frame, sizes, strict=True)]
        factors = np.array([1 / size for size in sizes])
        return replace(self, frame=whole, gram=gram * factors * factors[:, None])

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


def frame_without(kernel: Floats, doubt: float, in_order: bool = False) -> tuple[Frame, Ints]:
    """A rational frame that is orthogonal to the kernel's columns, if these can be guessed.

    Each member is one of the free nodes, which are returned too, plus multiples of the other nodes.
    Those are the best conditioned ones, or with `in_order` the first that will do. If the kernel holds
    the monomials' values at a point, the multiples are then these values, and not their quotients.
    """
    from scipy.linalg import qr

    if in_order:
        order, rest = [], kernel
        for _ in range(kernel.shape[1]):
            norms = np.linalg.norm(rest, axis=1)
            order.append(node := int(np.argmax(norms > _PIVOT * norms.max())))
            rest = rest - np.outer(rest @ rest[node], rest[node]) / norms[node] ** 2
        nodes = np.append(order, np.setdiff1d(np.arange(len(kernel)), order))
    else:
        nodes = qr(kernel.T, mode="r", pivoting=True)[1]
    dependent, free = np.split(nodes, kernel.shape[1:])
    frame = []
    for node, row in zip(free.tolist(), kernel[free] @ np.linalg.inv(kernel[dependent]), strict=True):
        parts = {
            k: simplest(-value, doubt) for k, value in zip(dependent.tolist(), row.tolist(), strict=True)
        }
        frame.append({node: Fraction(1)} | {k: part for k, part in parts.items() if part})
    return frame, free


class Reader:
    """Reads a relaxation's solutions in the stated objective's units, given each constraint's `source`."""

    def __init__(self, relaxation: Compiled, source: Source) -> None:
        self._sdp, self._layout, self._source = relaxation.sdp, relaxation.layout, source
        self._words = mono.to_tuples(self._layout.basis)
        self._adjoints = relaxation.model.alphabet.adjoints.tolist()

    def blocks(self, solution: Solution) -> list[Block]:
        """Without the rows whose diagonal is not positive."""
        sdp, found = self._sdp, []
        for block in np.unique(sdp.positions[0][solution.gram != 0]).tolist():
            gram = solution.gram[sdp.block_starts[block] + triangle_indices(int(sdp.block_sizes[block]))]
            if self._layout.block_embedded[block]:
                # A real vector (p, q) acts on [[A, -B], [B, A]] as p + iq does on A + iB.
                (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(gram, 2))
                gram = a + d + 1j * (c - b)
            if len(live := np.flatnonzero(gram.diagonal().real > _UNDERFLOW)):
                found.append(
                    self.block(block, [{k: Fraction(1)} for k in live.tolist()], gram[np.ix_(live, live)])
                )
        return found

    def block(self, number: int, frame: Frame, gram: Floats) -> Block:
        """One of the SDP's blocks, from a Gram matrix over combinations of its nodes."""
        layout = self._layout
        span = slice(*layout.block_monomials.starts[number : number + 2])
        words = map(self._words.__getitem__, layout.block_monomials.items[span].tolist())
        nodes = list(zip(words, layout.node_rows[span].tolist(), strict=True))
        used = {node: place for place, node in enumerate(sorted({k for member in frame for k in member}))}
        fact, multiple = self._source(int(layout.block_constraints[number]))
        mantissa, weight = _split(multiple)
        frame = [{used[node]: value for node, value in member.items()} for member in frame]
        return Block(fact, weight, [nodes[node] for node in used], [], gram).within(frame, mantissa * gram)

    def multiples(self, multipliers: Floats, rows: Iterable[int]) -> list[Multiple]:
        """One for each of these equality rows. Im z is the real part of -i·z."""
        layout, multiples = self._layout, []
        for row in rows:
            fact, multiple = self._source(int(layout.row_constraints[row]))
            mantissa, weight = _split(multiple)
            size = Fraction(multipliers[row] * mantissa) * weight
            value = gaussian(0, -size) if layout.row_imaginary[row] else size
            left = tuple(self._adjoints[letter] for letter in reversed(self._words[layout.row_left[row]]))
            multiples.append(Multiple(fact, value, left, self._words[layout.row_right[row]]))
        return multiples


def _split(number: Fraction) -> tuple[float, Fraction]:
    """A positive number of any size as a float near 1 times a power of two."""
    power = Fraction(2) ** (number.numerator.bit_length() - number.denominator.bit_length())
    return float(number / power), power


def simplest(value: float, doubt: float) -> Fraction:
    """A simple fraction or a short decimal that a rough value may stand for.

    `doubt` is about the chance that a random number is as close to one that is as simple.
    """
    for digits in range(_DENOMINATOR_DIGITS + 1):
        guess, decimal = Fraction(value).limit_denominator(10**digits), round(Fraction(value), digits)
        if (abs(guess - value) + _EPSILON) * guess.denominator**2 < doubt:
            return guess
        if (abs(decimal - value) + _EPSILON) * 10**digits < doubt:
            return decimal
    raise NoGuessError
