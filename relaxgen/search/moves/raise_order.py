"""Raising the order, or the sparse order, of the cliques that are loosest for their cost."""

from dataclasses import replace

import numpy as np

from relaxgen.compiler.pipeline import higher
from relaxgen.compiler.plan import Plan
from relaxgen.compiler.sparsity.bases import free_count
from relaxgen.compiler.sparsity.cliques import constraint_variables
from relaxgen.compiler.sparsity.subsets import containing
from relaxgen.search.looseness import looseness
from relaxgen.search.moves.enlarge import Enlarge, Step
from relaxgen.search.roots import Root
from relaxgen.search.state import NO_GAIN, State
from relaxgen.support.arrays import Bools, Ints

_REACH, _LEAST_REACH = 0.4, 0.08
"""The share of the cliques, by cost, that is raised to close a whole gap; and the least that is raised."""
_TIGHT = 1e-5
"""While rounds make progress, a clique with less than this share of the greatest looseness is left alone."""
_GOOD_GAIN = 0.5
"""A turn that gains less than this makes the next one bolder."""
_BOLDER = 3
"""A bolder turn raises so many times as many cliques."""
_LEAST_GAIN = 0.05
"""What a turn expects after one without gain. The next order can still be exact, as for an odd cycle."""
_BOLDER_GAIN = 0.25
"""What it expects if only some cliques were raised: along a chain, the weakest one left holds the bound."""
_BESIDE_SPLITTING, _UNHELD = 0.5, 0.15
"""The share of its gain that counts where splitting is the alternative: a higher order that falls short is
seldom worth splitting with. The second is for when a constraint lies in no clique, and so gains nothing."""
_FEW_ROWS = 100
"""With no more basis monomials in all, looking for term sparsity takes longer than it could save."""
_FRUITLESS_WITH_GAP, _FRUITLESS_WITHOUT_BOUND = 2, 4
"""How many times in a row all cliques are raised without gain. If no gap is known, once is the end."""


class RaiseOrder(Enlarge):
    name = "raise"
    first_gain = 0.5

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._boldness, self._raises_all = 1, False
        self._sparsity, self._before = self._sparsity_of(state.latest), state.latest

    def expected_gain(self) -> float | None:
        state = self.state
        if self._sparsity != (sparsity := self._sparsity_of(state.latest)):
            # With cliques joined, a higher order is a new move.
            self._sparsity, self.fruitless, self.gain, self.obstacle = sparsity, 0, self.first_gain, ""
        if state.bound == -np.inf and self.fruitless >= _FRUITLESS_WITHOUT_BOUND:
            self.obstacle = f"{self.fruitless + 1} orders in a row gave no bound"
            return None
        if state.bound > -np.inf and self.fruitless >= (_FRUITLESS_WITH_GAP if state.value < np.inf else 1):
            return None
        gain = max(self.gain, _LEAST_GAIN if self.fruitless else _BOLDER_GAIN)
        if not state.structure.splits or state.bound == -np.inf:
            return gain
        held = 1 - (1 - _BESIDE_SPLITTING) * state.structure.box_share
        return gain * (held if _holds_constraints(state) else _UNHELD)

    def next_step(self, latest: Root) -> Step:
        chosen, cliques, algebra = self._chosen(latest), latest.plan.cliques, latest.plan.algebra
        self._raises_all = bool(chosen.all())
        joins = chosen & (cliques.orders > 1) & (latest.plan.pattern.support is not None)
        if joins.any():
            joins &= _entries(higher(latest.plan)) > _entries(latest.plan)
        self._raises_all &= not joins.any()
        raised = replace(
            cliques, orders=cliques.orders + (chosen & ~joins), sparse_orders=cliques.sparse_orders + joins
        )
        # Where relaxgen chose the term sparsity, it chooses again for the larger blocks.
        options, stated = latest.recipe.options, self.state.session.options
        if not stated.is_textbook and free_count(algebra, raised.letters, raised.orders) > _FEW_ROWS:
            options = options.updated(cs=stated.cs, ts=stated.ts)
        self._before = latest
        return Step(replace(latest.recipe, options=options, cliques=raised), int(chosen.sum()))

    def pass_over(self) -> bool:
        self._boldness *= _BOLDER
        if self._raises_all or self._boldness > _BOLDER**10:
            self.obstacle = "a higher order gives the same relaxation"
        return not self.obstacle

    def record(self, gain: float) -> None:
        self.gain = gain
        self._boldness *= _BOLDER if gain < _GOOD_GAIN else 1
        self.fruitless = 0 if gain >= NO_GAIN else self.fruitless + self._raises_all
        if gain < NO_GAIN and self.state.structure.splits and not self._raises_all:
            self.state.latest = self._before  # The other moves need not pay for what gained nothing.
            self._from = None

    def _chosen(self, latest: Root) -> Bools:
        """(cliques,) those to raise: the loosest for their cost, or all if nothing tells them apart."""
        state, cliques = self.state, latest.plan.cliques
        if not state.points or latest.attempt.bound is None or state.bound == -np.inf:
            return np.ones(len(cliques), bool)
        sizes = cliques.letters.lengths.astype(float)
        costs = sizes**2 * (sizes + 1) ** (cliques.orders + cliques.sparse_orders - cliques.orders.min() - 1)
        loose = looseness(latest.relaxation, latest.attempt.finding.solution, state.points[0].values)
        ranked = np.argsort(-loose / costs, kind="stable")
        left = (state.goal - state.bound) / (state.value - state.bound)
        reach = self._boldness * max(_REACH * left, _LEAST_REACH)
        if self._boldness == 1:
            ranked = ranked[loose[ranked] >= _TIGHT * loose.max()]
        chosen = np.zeros(len(cliques), bool)
        chosen[ranked[: 1 + np.searchsorted(np.cumsum(costs[ranked]), reach * (sizes**2).sum())]] = True
        return chosen

    @staticmethod
    def _sparsity_of(root: Root) -> tuple[int, int]:
        return len(root.plan.cliques), len(root.plan.cliques.letters.items)


def _holds_constraints(state: State) -> bool:
    """Whether every stated constraint lies in one of the latest cliques."""
    variables = constraint_variables(state.structure.model)
    return bool(containing(variables, state.latest.plan.cliques.letters).lengths[variables.lengths > 0].all())


def _entries(planned: Plan) -> Ints:
    """(cliques,) the sum of the squares of each one's block sizes."""
    blocks, matrices = planned.pattern.blocks, planned.matrices
    owners = matrices.cliques[matrices.of_node[blocks.items[blocks.starts[:-1]]]]
    return np.bincount(owners + 1, blocks.lengths**2, len(planned.cliques) + 1)[1:]
