"""Normal equations that have the pattern of the Schur complement, as those of the check's repair do."""

import numpy as np

from relaxgen.backends.solvers.interior.fronts import Weights
from relaxgen.backends.solvers.interior.program import Blocks
from relaxgen.backends.solvers.interior.schur import Schur
from relaxgen.backends.solvers.memory import available_bytes
from relaxgen.backends.solvers.team import team
from relaxgen.support.arrays import Floats, Ints, Solve, Sparse


class OneSided:
    """Factors N + shift·I, where N_uv = Σ tr(A_u·L·Lᵀ·A_v·D) over blocks of these sizes, and D is diagonal.

    `matrix` (elements, moments) holds each block's A in full.
    """

    def __init__(self, sizes: Ints, matrix: Sparse) -> None:
        self._stiff = np.zeros(len(sizes), bool)
        with team(0) as threads:
            self._schur = Schur(Blocks.of(sizes, self._stiff, 0), matrix, threads, one_sided=True)
        if self._schur.bytes > available_bytes():
            raise MemoryError

    def factorised(self, factors: Floats, diagonals: Floats, shift: float) -> Solve:
        """For the L by rows, and the D. The result holds until the next call."""
        with team(0) as threads:
            self._schur.factor(Weights(factors, factors[:0], self._stiff, diagonals, float(shift)), threads)
        return lambda side: self._schur.solve(side[None])[0]
