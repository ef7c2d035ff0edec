"""Adding the products, integer cuts, triangles and estimators that the latest solution violates."""

from dataclasses import replace

from relaxgen.search.moments import Moments
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.products import NO_TRIANGLES, Separator, all_pairs, joined_pairs
from relaxgen.search.roots import Root
from relaxgen.search.state import NO_GAIN, State
from relaxgen.search.subproblem import Recipe
from relaxgen.search.touches import NO_TOUCHES, missed, newest

_PER_VARIABLE = 6
"""How many products a turn adds for each variable. A product of two rows is dense, and slows the solver."""
_PER_VARIABLE_IN_A_BOX = 15
"""The same where there are no such rows, so that each product has at most four terms."""
_TRIANGLES_PER_VARIABLE = 20
"""How many triangle inequalities a turn adds for each variable. Those that have become slack are dropped."""
_MOST_UNSEEN = 500
"""Without a solution to tell them apart, all products are added if there are no more than this."""
_SLOWER = 1.3
"""How much longer the solve is expected to take with them."""


class AddProducts(Move):
    name = "products"
    first_gain = 0.4

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._seen: Root | None = None
        self._made: Root | None = None
        self._recipe: Recipe | None = None

    def offer(self) -> Offer | None:
        latest = self.state.latest
        gain = self.gain if latest is self._made else self.first_gain / 2**self.fruitless
        if not self.state.structure.strengthens or gain < NO_GAIN:
            return None
        if latest is not self._seen:
            self._seen, self._recipe = latest, self._with_more(latest)
        return None if self._recipe is None else Offer(gain, _SLOWER * latest.seconds)

    def take(self) -> Report:
        assert self._recipe is not None
        self._made = self.state.solve(self.state.subproblem(self._recipe), self.name)
        return Report.of(self._made)

    def _with_more(self, root: Root) -> Recipe | None:
        structure, recipe, finding = self.state.structure, root.recipe, root.attempt.finding
        ranges, cuts = root.subproblem.ranges(structure), recipe.cuts
        kept, violated = recipe.triangles, NO_TRIANGLES
        curves, touches = structure.model.curves.known, NO_TOUCHES
        if finding.bound is None:
            pairs = all_pairs(structure, ranges, _MOST_UNSEEN)
        else:
            moments = Moments.of(root.relaxation, finding.solution.moments, ranges)
            separator, touches = Separator(structure, ranges, moments), missed(curves, moments)
            each = _PER_VARIABLE if structure.linear.nnz else _PER_VARIABLE_IN_A_BOX
            pairs = separator.violated(each * len(ranges.lower))
            cuts = joined_pairs(cuts, separator.violated_cuts())
            kept = separator.active_triangles(kept)
            violated = separator.violated_triangles(_TRIANGLES_PER_VARIABLE * len(ranges.lower))
        pairs = joined_pairs(recipe.pairs, pairs)
        triangles = joined_pairs(kept, violated)
        more = len(pairs) + len(cuts) + len(triangles) > len(recipe.pairs) + len(recipe.cuts) + len(kept)
        if not (more or len(touches)):
            return None
        touches = newest(curves, recipe.touches, touches, ranges)
        return replace(recipe, pairs=pairs, cuts=cuts, triangles=triangles, touches=touches)
