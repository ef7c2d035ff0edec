"""A relaxation and its solution in the problem's own terms, whether or not symmetry reduced the SDP."""

from functools import cached_property

from relaxgen.compiler.relaxation import Compiled
from relaxgen.sdp.program import Solution


class View:
    """The relaxation as it was before symmetry, and a solution of the solved SDP mapped to it.

    Each block of the view has a basis of monomials, and each row belongs to one constraint. Nothing
    is computed until it is asked for. If no symmetry was used, both parts are the given objects.
    """

    def __init__(self, compiled: Compiled, solution: Solution | None = None) -> None:
        self._compiled, self._solution = compiled, solution

    @property
    def relaxation(self) -> Compiled:
        """The relaxation with whole blocks. It is built once for each compiled relaxation."""
        return self._compiled.unreduced

    @cached_property
    def solution(self) -> Solution:
        """The given solution, or ray, as one of `relaxation.sdp` with the same value."""
        assert self._solution is not None, "this view was made without a solution"
        return self._compiled.expand(self._solution)

    @property
    def moments_to_build(self) -> int:
        """How many moments `relaxation` has to assemble anew, as a measure of its cost. Often 0."""
        return self._compiled.size.moments if self._compiled.symmetry else 0

    @property
    def generators(self) -> list[str]:
        """The generators, in cycle notation, of the group that the view undoes. Empty if there is none."""
        if self._compiled.symmetry is None:
            return []
        from relaxgen.compiler.symmetry.detection.notation import cycles

        return cycles(self._compiled.symmetry.action.group, self._compiled.model.alphabet)
