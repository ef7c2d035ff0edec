"""What to compile, and under which assumptions."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.compiler.pipeline import build, plan, timed
from relaxgen.compiler.plan import Plan
from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.sparsity.cliques import Cliques
from relaxgen.options import Options
from relaxgen.results.tree import VariableBound
from relaxgen.support.deadline import abandonable


@dataclass(frozen=True, eq=False)
class Assumptions:
    """Which of a problem's points count. Values are those of a minimisation.

    Attributes
    ----------
    ends
        Bounds on variables.
    cutoff
        Only points whose value is at most this count.
    aim
        A letter x and a side, if `-side * x` is minimised in place of the objective.
    """

    ends: tuple[VariableBound, ...] = ()
    cutoff: float = np.inf
    aim: tuple[int, int] | None = None

    @property
    def exclude_points(self) -> bool:
        """Whether some feasible points are left out, so that a bound holds only together with a `Tree`."""
        return bool(self.ends) or self.cutoff < np.inf

    @lru_cache(maxsize=1)  # noqa: B019
    def added_to(self, model: Model) -> Model:
        """The model with the assumptions appended as constraints, as `Leaf.solve` describes.

        The last one is kept, so that a node's ranges are propagated once, and not again by the compiler.
        """
        if not self.exclude_points and self.aim is None:
            return model
        rows = [_end_rows(self.ends)]
        if self.cutoff < np.inf:
            rows.append(_cutoff_row(model.polynomials, -1 if model.maximize else 1, self.cutoff))
        model = replace(model.with_added(Terms.concatenate(rows), Relation.NONNEGATIVE), locate=None)
        if self.aim is None:
            return model
        letter, side = self.aim
        polynomials = model.polynomials.replaced([0], Terms.of([{(letter,): -side}]))
        return replace(model, polynomials=polynomials, maximize=False)


@dataclass(frozen=True, eq=False)
class Task:
    """One relaxation of a problem. What is None is left to the compiler.

    Planning and compiling raise `OutOfTime` past the deadline.
    """

    model: Model
    options: Options
    cliques: Cliques | None = None
    substitution: Substitution | None = None
    requests: Requests | None = None
    assumptions: Assumptions = field(default_factory=Assumptions)
    keeps_blocks: bool = False
    """Whether to leave out the reduction by symmetry, so that the SDP can take another objective."""

    @cached_property
    def plan(self) -> Plan:
        """The relaxation up to its blocks, from which its cost can be estimated."""
        with abandonable():
            model = self.assumptions.added_to(self.model)
            return plan(model, self.options, self.cliques, self.substitution, self.requests)

    @cached_property
    def relaxation(self) -> Compiled:
        """The compiled relaxation."""
        with abandonable():
            return timed(lambda: build(self.plan, with_symmetry=not self.keeps_blocks))


def _end_rows(ends: tuple[VariableBound, ...]) -> Terms:
    """side·(value − x) for each end."""
    letters, sides, values = np.array(ends, float).reshape(-1, 3).T
    monomials = np.append(letters, np.zeros(len(ends))).astype(np.int32)[:, None]
    coefficients = Numbers.binary(np.append(-sides, sides * values))
    return Terms.collect(np.tile(np.arange(len(ends)), 2), monomials, coefficients, len(ends))


def _cutoff_row(polynomials: Terms, sense: int, cutoff: float) -> Terms:
    """cutoff − sense·f for the objective f."""
    objective = polynomials.take(np.array([0]))
    monomials = mono.stack([objective.monomials, np.zeros((1, 1), np.int32)])
    coefficients = Numbers.concatenate([objective.coefficients * -sense, Numbers.binary(np.array([cutoff]))])
    return Terms.collect(np.zeros(len(monomials), np.int64), monomials, coefficients, 1)
