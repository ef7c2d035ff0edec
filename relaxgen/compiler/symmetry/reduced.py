"""What a relaxation that was reduced by symmetry keeps, for the way back."""

from dataclasses import dataclass

import numpy as np

from relaxgen.compiler.sparsity.products import Rows
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.blocks import Blocks
from relaxgen.compiler.symmetry.moments import SymmetricMoments
from relaxgen.compiler.symmetry.orbits import point_orbits
from relaxgen.support.arrays import Floats, Sparse, max_by


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Each block of the reduced SDP is the real part of T*·M·T, for one unreduced block M and a frame T."""

    action: Action
    moments: SymmetricMoments
    blocks: Blocks
    """All the unreduced blocks."""
    rows: Rows
    """All the unreduced equality rows, with monomials by their numbers in the layout's basis."""
    frames: Sparse
    """(nodes of `blocks`, rows of the SDP's blocks) complex."""

    def magnitudes(self, own: Floats) -> Floats:
        """(letters,) bounds on the letters' images at a point where the letters have these bounds.

        Ranges need not be symmetric: they may rest on facts that the reduced model does not state.
        """
        orbits = point_orbits(self.action.group.images)
        count = len(orbits)
        return max_by(orbits, np.append(own, np.ones(count - len(own))), count)[orbits[: len(own)]]
