"""What a bound from narrowing and splitting rests on, as data that a prover can walk.

The argument has three parts. It speaks of a minimisation; a maximisation's objective is negated.

1. A point whose objective is above `Tree.cutoff` cannot beat that value, so only the others count.
2. Each `Narrowing` proves an end of a range for those points, given the ends before it.
3. Each `Split` parts what is left in two, and each `Leaf` bounds the objective on its part.

So the minimum is at least the smallest of the cutoff and the leaves' bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from relaxgen.results.attempt import Attempt


class VariableBound(NamedTuple):
    """One end of a real variable's range: x ≤ value for side 1, and x ≥ value for side -1.

    The value is in the problem's units, and means exactly the binary fraction that the float holds.
    """

    letter: int
    side: int
    value: float


@dataclass(frozen=True, eq=False)
class Leaf:
    """One checked solve of the stated problem under assumptions.

    Attributes
    ----------
    ends
        The assumed ends. Each is an end from a narrowing or a split above this leaf, or is weaker
        than one.
    cutoff
        The assumed limit on the objective, in the problem's sense: f ≤ cutoff when minimising, and
        f ≥ cutoff when maximising. It is `Tree.cutoff` or weaker, or None if there is no such limit.
    bound
        What the solve proved, in the sense of its objective and with its error taken off. It is None
        if the solve proved that no point meets the assumptions.
    solve
        Compiles and solves again, since a search cannot keep thousands of solutions. The attempt's
        `relaxation.model` has the stated constraints, then one inequality for each of the `ends`,
        `side * (value - x) ≥ 0`, and last the cutoff's inequality, if there is one.
    refine
        If the bound came from a cheaper solve than `solve`, gives the leaves to prove in this one's place.
    """

    ends: tuple[VariableBound, ...]
    cutoff: float | None
    bound: float | None
    solve: "Callable[[], Attempt]"
    refine: "Callable[[], Split | Leaf] | None" = None


@dataclass(frozen=True, eq=False)
class Narrowing:
    """An end of a range, and the solve that proved it.

    That solve minimises `-side * x` in place of the stated objective. The end leaves it a little
    slack. For an integer or binary variable, the end is then rounded inwards to a whole number.
    """

    end: VariableBound
    proof: Leaf


@dataclass(frozen=True, eq=False)
class Split:
    """`below` has x ≤ point. `above` has x ≥ point, or x ≥ point + `step` if x takes no value between.

    The step is 0 for a real variable, 1 for an integer or binary one, and 2 for a spin, whose point is -1.
    """

    letter: int
    point: float
    step: int
    below: "Split | Leaf"
    above: "Split | Leaf"


@dataclass(frozen=True, eq=False)
class Tree:
    """The whole argument. Without a cutoff, and with no bound at any leaf, it proves infeasibility."""

    cutoff: float | None
    narrowings: tuple[Narrowing, ...]
    root: Split | Leaf
