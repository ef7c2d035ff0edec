"""An SOS decomposition with its residual, and its Gram blocks in factored form."""

import copy
from dataclasses import dataclass

import numpy as np

from relaxgen.sdp.program import SDP, triangle_index
from relaxgen.support.arrays import Bools, Floats

ROUNDING = 64 * float(np.finfo(float).eps)
"""A sum is within rounding error of zero if it is below this times the sum of its terms' sizes."""
VANISHED = 1e-20
"""A multiplier, or a Gram row's diagonal, this far below the largest is on its way to zero."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Positive semidefinite Gram blocks and multipliers, with their residual."""

    gram: Floats
    multipliers: Floats
    residual: Floats
    """(1 + moments,) element 0 is the bound."""
    noise: Floats
    """(1 + moments,) how much of each element rounding may account for."""

    @property
    def bound(self) -> float:
        return float(self.residual[0])


class Identity:
    """The linear map from Gram entries and multipliers to coefficients, prepared for repeated use."""

    def __init__(self, sdp: SDP) -> None:
        self.sdp = sdp
        self._squares, self._multiples = sdp.entries.T, sdp.equalities.T
        self._square_sizes, self._multiple_sizes = abs(self._squares), abs(self._multiples)
        block, row, column = sdp.positions
        first = sdp.block_starts[block]
        self.diagonals = first + triangle_index(row, row), first + triangle_index(column, column)
        """(entries,) each: the two diagonal entries that an entry lies between."""

    def __call__(self, gram: Floats, multipliers: Floats) -> Floats:
        """(1 + moments,) the coefficients of the sums of squares and the multiples of equalities."""
        coefficients: Floats = self._squares @ (self.sdp.weights * gram) + self._multiples @ multipliers
        return coefficients

    def entry_sizes(self, gram: Floats) -> Floats:
        """(entries,) the geometric mean of each entry's two diagonal entries, which bounds it."""
        roots = np.sqrt(np.abs(gram))
        sizes: Floats = roots[self.diagonals[0]] * roots[self.diagonals[1]]
        return sizes

    def decomposition(self, gram: Floats, multipliers: Floats) -> Decomposition:
        sdp = self.sdp
        # An entry of L·Lᵀ is known to rounding error of the two diagonal entries that it lies between.
        terms = self._square_sizes @ (sdp.weights * self.entry_sizes(gram))
        terms += self._multiple_sizes @ np.abs(multipliers) + np.abs(sdp.objective)
        return Decomposition(gram, multipliers, sdp.objective - self(gram, multipliers), ROUNDING * terms)


class Factors:
    """Gram blocks as L·Lᵀ, with their negative eigenvalues left out. Blocks of one size form a stack."""

    def __init__(self, sdp: SDP, gram: Floats) -> None:
        self.sdp, self.identity = sdp, Identity(sdp)
        self.indices = [indices for _, indices in sdp.stacks()]
        self.stacks = self._factored(gram)

    def at(self, gram: Floats) -> "Factors":
        """The factors of other Gram blocks for the same SDP."""
        return self.with_stacks(self._factored(gram))

    def with_stacks(self, stacks: list[Floats]) -> "Factors":
        other = copy.copy(self)
        other.stacks = stacks
        return other

    def entries_of(self, stacks: list[Floats]) -> Floats:
        """(entries,) stacks of symmetric matrices, laid out as the SDP's entries."""
        entries = np.empty(self.sdp.entries.shape[0])
        for indices, stack in zip(self.indices, stacks, strict=True):
            entries[indices] = stack
        return entries

    @property
    def rank(self) -> tuple[int, int]:
        """How many columns, and how many rows, are not zero."""
        columns, rows = (sum(int(factor.any(axis).sum()) for factor in self.stacks) for axis in (1, 2))
        return columns, rows

    @property
    def live_rows(self) -> list[Bools]:
        """For each stack, (blocks, size, 1) the rows that are not zero."""
        return [np.asarray(factor.any(axis=2, keepdims=True)) for factor in self.stacks]

    def gram(self) -> Floats:
        return self.entries_of([factor @ factor.mT for factor in self.stacks])

    def decomposition(self, multipliers: Floats) -> Decomposition:
        return self.identity.decomposition(self.gram(), multipliers)

    def truncated(self, cut: float) -> "Factors":
        """Without the eigenvalues, and then the rows, that are at most `cut` times the largest."""
        least = cut * max((float((factor**2).sum(axis=1).max()) for factor in self.stacks), default=0)
        stacks = [factor * ((factor**2).sum(axis=1, keepdims=True) > least) for factor in self.stacks]
        return self.with_stacks([f * ((f**2).sum(axis=2, keepdims=True) > least * cut) for f in stacks])

    def without_rows(self, entries: Bools) -> "Factors":
        """With zeros in enough Gram rows that these entries vanish: those that hold one on the diagonal,
        and then the later of any two rows that share one."""
        stacks = []
        for indices, factor in zip(self.indices, self.stacks, strict=True):
            marked = entries[indices]
            kept = ~marked.diagonal(axis1=1, axis2=2)
            kept &= ~np.tril(marked & kept[:, None, :]).any(axis=2)
            stacks.append(factor * kept[:, :, None])
        return self.with_stacks(stacks)

    def moved(self, steps: list[Floats]) -> "Factors":
        """With the steps added, and with zeros in the rows that have all but vanished."""
        stacks = [factor + step for factor, step in zip(self.stacks, steps, strict=True)]
        diagonals = [(factor**2).sum(axis=2, keepdims=True) for factor in stacks]
        least = VANISHED * max((float(diagonal.max()) for diagonal in diagonals), default=0)
        return self.with_stacks([f * (d >= least) for f, d in zip(stacks, diagonals, strict=True)])

    def _factored(self, gram: Floats) -> list[Floats]:
        stacks = []
        for indices in self.indices:
            blocks = gram[indices]
            values, vectors = np.linalg.eigh(blocks)
            used = blocks.any(axis=2, keepdims=True)  # Rounding must not revive a row of zeros.
            stacks.append(vectors * np.sqrt(values.clip(0))[:, None, :] * used)
        return stacks
