"""One relaxation of the stated problem under assumptions, and how to compile and solve it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.compiler.frontend.tightening import proved_ranges
from relaxgen.compiler.relaxation import Compiled
from relaxgen.compiler.sparsity.cliques import Cliques, constraint_orders, constraint_variables
from relaxgen.compiler.sparsity.subsets import containing
from relaxgen.options import Options
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Finding, Status
from relaxgen.results.tree import Leaf, VariableBound
from relaxgen.search.products import NO_PAIRS, NO_TRIANGLES, bounding_products, first_variable_factor
from relaxgen.search.structure import Structure
from relaxgen.search.touches import NO_TOUCHES
from relaxgen.solving.engine import evaluate
from relaxgen.solving.goal import Goal, no_points
from relaxgen.solving.session import Session
from relaxgen.solving.task import Assumptions, Task
from relaxgen.support.arrays import Floats, Ints, Ragged, max_by


@dataclass(frozen=True, eq=False)
class Recipe:
    """How strong a relaxation is, whatever is assumed."""

    options: Options
    cliques: Cliques | None = None
    """None leaves them to the compiler."""
    pairs: Ints = field(default_factory=NO_PAIRS.copy)
    """(count, 2) the products of linear factors, beside those that bound the monomials."""
    cuts: Ints = field(default_factory=NO_PAIRS.copy)
    """(count, 2) the integer cuts."""
    uncovered: Ragged | None = None
    """The cliques of the chordal extension, while the largest are only covered by smaller ones."""
    triangles: Ints = field(default_factory=NO_TRIANGLES.copy)
    """(count, 3) the triangle inequalities."""
    touches: Floats = field(default_factory=NO_TOUCHES.copy)
    """(count, 2) further points at which estimators touch the curves."""


@dataclass(frozen=True, eq=False)
class Subproblem(Assumptions):
    """Assumptions and a recipe. Unlike its `Task` it holds no model, so it is cheap to keep and to send."""

    recipe: Recipe = field(kw_only=True)

    def ranges(self, structure: Structure) -> Ranges:
        """Those that propagation finds under the assumptions, for a problem in real variables."""
        return self.within(proved_ranges(self.added_to(structure.model), linear_programs=False))

    def within(self, ranges: Ranges) -> Ranges:
        """The part of a box that meets the ends."""
        lower, upper = ranges.lower.copy(), ranges.upper.copy()
        for letter, side, value in self.ends:
            if side > 0:
                upper[letter] = min(upper[letter], value)
            else:
                lower[letter] = max(lower[letter], value)
        return Ranges(lower, upper)

    def task(self, structure: Structure, ranges: Ranges | None = None) -> Task:
        """What to compile. Giving the `ranges` spares finding them again."""
        recipe = self.recipe
        task = Task(
            _written_for(structure.model, recipe.cliques), recipe.options, recipe.cliques, assumptions=self
        )
        if not structure.strengthens:
            return task
        products = bounding_products(structure, ranges or self.ranges(structure))
        factors = np.full((len(products) + len(recipe.pairs), max(map(len, products), default=2)), -1)
        for row, product in zip(factors, products, strict=False):
            row[: len(product)] = product
        factors[len(products) :, :2] = recipe.pairs
        factors[factors >= first_variable_factor(structure)] += len(self.ends) + (self.cutoff < np.inf)
        orders, cliques = None, recipe.cliques
        if cliques is not None:
            letters = cliques.letters
            orders = max_by(letters.items, cliques.orders[letters.owners], len(structure.model.alphabet), 1)
        requests = Requests(
            factors, recipe.cuts, triangles=recipe.triangles, touches=recipe.touches, orders=orders
        )
        return replace(task, requests=requests)

    def leaf(self, structure: Structure, bound: float) -> Leaf:
        """The record that a solve of this subproblem proved the bound, which is infinite if it is empty."""
        sense = structure.sense
        return Leaf(
            self.ends,
            sense * self.cutoff if self.cutoff < np.inf else None,
            None if bound == np.inf else bound if self.aim else sense * bound,
            partial(self._solved_again, structure),
        )

    def _solved_again(self, structure: Structure) -> Attempt:
        session = Session(self.recipe.options.updated(time_limit=None))
        return evaluate(self.task(structure), Goal(session, effort=no_points, remedies=()))


def is_empty(ranges: Ranges) -> bool:
    """Whether no point lies in the ranges."""
    return bool((ranges.lower > ranges.upper).any())


def proved_bound(relaxation: Compiled, finding: Finding) -> float:
    """The bound less its error, as for a minimisation: ∞ if no point is feasible, −∞ if nothing is proved."""
    if finding.status == Status.INFEASIBLE:
        return np.inf
    if finding.bound is None or finding.error is None:
        return -np.inf
    return (finding.bound - finding.error) / abs(relaxation.reduction.objective_factor)


def tightest(ends: Iterable[VariableBound]) -> tuple[VariableBound, ...]:
    """Of the ends on each side of each variable, the one that implies the others."""
    loosest_first = sorted(ends, key=lambda end: -end.side * end.value)
    return tuple(sorted({end[:2]: end for end in loosest_first}.values()))


def _written_for(model: Model, cliques: Cliques | None) -> Model:
    """With the cheaper form of each constraint whose stated, stronger form no clique has room for."""
    if not model.defaults.start_cheaper or cliques is None:
        return model
    homes = containing(constraint_variables(model), cliques.letters)
    room = max_by(homes.owners, cliques.orders[homes.items], len(homes), 1)
    return model.cheaper(np.flatnonzero(constraint_orders(model, algebra_of(model))[:-1] > room))
