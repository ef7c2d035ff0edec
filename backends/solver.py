"""The protocol that every solver follows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from relaxgen.sdp.program import SDP, Solution


@dataclass(frozen=True)
class Settings:
    """How to run one solve."""

    options: Mapping[str, Any] = field(default_factory=dict)
    """The solver's own options, which win over everything else. Text is converted as needed."""
    time_limit: float | None = None
    """In seconds. At the limit, the last iterate is returned where the solver has one."""
    verbose: bool = False
    """Whether to pass the solver's log, as it comes, to the logger `relaxgen.solver` at INFO."""
    precise: bool = False
    """Whether to spend more time for tighter tolerances, after an answer has missed a check."""


class Solver(Protocol):
    """A module of `relaxgen.backends` that solves SDPs."""

    TAKES_EQUALITIES: bool
    """If not, the SDP must have been through presolve."""

    def missing(self) -> str | None:
        """One line on how to get the solver, or None if it is here."""

    def solve(self, sdp: SDP, settings: Settings) -> Solution:
        """Raises for a bad option or an SDP past the solver's reach; any other end is a `Claim`."""
