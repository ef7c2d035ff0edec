"""What a transform is told of the SDP's destination, and what it gives back."""

from dataclasses import dataclass

from relaxgen.sdp.program import SDP, Inverse, Solution
from relaxgen.sdp.transforms.cones import Cones


@dataclass(frozen=True, eq=False)
class Destination:
    """The solver or file format that an SDP is prepared for."""

    name: str
    """As messages refer to it."""
    takes_equalities: bool = True
    presolve: bool | None = None
    """The user's choice, or None to presolve where equalities are not taken."""
    is_solver: bool = False
    """Whether relaxgen runs the solver itself. A file otherwise holds the relaxation as it was compiled."""
    cones: Cones | None = None
    """The second-order cones that the SDP is known to imply."""
    reshapes: bool = False
    """Whether blocks may be joined, or cut down, only to save the solver's time. Such steps change the
    moments, and are never stored."""
    takes_partial: bool = False
    """Whether it takes a partial block. It then gets such an SDP as it is."""

    @property
    def presolves(self) -> bool:
        return not self.takes_equalities if self.presolve is None else self.presolve


@dataclass(frozen=True, eq=False)
class Target:
    """A transformed SDP, and the way back from its solutions."""

    sdp: SDP
    inverses: tuple[Inverse, ...] = ()
    """Of the steps that led to it, first to last."""

    def then(self, sdp: SDP, *inverses: Inverse) -> "Target":
        """After one more transform, which has given this SDP and these inverses."""
        return Target(sdp, self.inverses + inverses)

    def restore(self, solution: Solution) -> Solution:
        """A solution of this SDP, or a ray, as one of the SDP before the transforms."""
        for inverse in reversed(self.inverses):
            solution = inverse.restore(solution)
        return solution
