"""What a kind of problem, such as a power grid, knows beyond its polynomials.

No stage asks which kind a problem is. It reads `Model.defaults`, and calls `Model.cheaper`, `admits` and
`report`, which all have an answer for a plain problem too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from relaxgen.algebra.terms import Terms
from relaxgen.support.arrays import Floats


@dataclass(frozen=True)
class Defaults:
    """How to relax and search a problem where the options leave it open. These suit a plain problem."""

    sparsity: Mapping[str, str] = field(default_factory=dict)
    """The `cs` and `ts` to use in place of "auto". If it is empty, the compiler chooses."""
    order: str | None = None
    """The `order` to use in place of None."""
    strengthen: bool = True
    """Whether valid constraints are added unasked."""
    symmetry: bool = True
    """Whether symmetries are looked for unasked."""
    branch: bool = True
    """Whether the search for a target gap narrows and splits the variables' ranges."""
    start_cheaper: bool = False
    """Whether that search starts from `Model.cheaper()`, and covers large cliques by small ones."""
    start_at_mean: bool = True
    """Whether the first moments are a useful start for a local solver."""
    multistart: bool = True
    """Whether to go on looking for better points once a local solver has found one."""


class Application(Protocol):
    """The source of a model in some field. A point has a value for each of the model's letters."""

    @property
    def defaults(self) -> Defaults:
        """What suits this kind of problem."""

    @property
    def matrix_forms(self) -> tuple[Sequence[str], Terms]:
        """The names of the constraints r² − p² − q² ≥ 0, for a constant r > 0, and four entries for each:
        those of the equivalent [[r + p, q], [q, r − p]] ⪰ 0, which has half the degree."""

    def admits(self, point: Floats) -> bool:
        """Whether a point meets the field's own tolerances, and the limits that the polynomials leave out."""

    def report(self, point: Floats | None, duals: Mapping[str, float]) -> dict[str, Any]:
        """The keys that a result gains, in the field's terms and units and ready for JSON."""
