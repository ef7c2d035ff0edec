"""The parts that splitting has cut the domain into, each with a valid bound."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from relaxgen.results.tree import Leaf, Split, VariableBound
from relaxgen.search.branching import PseudoCosts, split_point
from relaxgen.search.nodes import BranchingData, NodeResult
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Subproblem, tightest

MOST_SOLVES = 200_000
"""A tree is given up after so many solves, when it takes about a gigabyte."""
_DIVE_EVERY = 2
"""A dive delays the bound's rise, but costs nothing in the end if the best point is optimal already."""


@dataclass(eq=False)
class OpenNode:
    """A node of the tree. Until its own solve proves more, it has its parent's bound and proof."""

    ends: tuple[VariableBound, ...]
    """Those of the splits above it, with the latest last."""
    bound: float
    proof: Subproblem
    branching: BranchingData | None
    """Its parent's until it is solved, and None once it is split or closed."""
    halves: "tuple[OpenNode, OpenNode] | None" = None


class Frontier:
    """Hands out parts to solve, the one with the least bound first, and takes their verdicts back."""

    def __init__(
        self, structure: Structure, root: NodeResult, leaf: Callable[[Subproblem, float], Leaf] | None = None
    ) -> None:
        self._leaf = leaf or (lambda subproblem, bound: subproblem.leaf(structure, bound))
        self._structure, self._costs = structure, PseudoCosts(len(structure.model.alphabet))
        self._root = OpenNode((), root.bound, root.subproblem, root.branching)
        self._numbers = count()
        self._by_bound: list[tuple[float, int, OpenNode]] = []
        self._dive: tuple[OpenNode, ...] = ()
        self._splits, self._has_integers = 0, bool(structure.steps.any())
        self._waiting: list[OpenNode] = []
        self._running: set[OpenNode] = set()
        self._settled = np.inf
        """The least bound of the parts that will not be split."""
        self.solves = 0
        self._open(self._root)

    @property
    def bound(self) -> float:
        """The least bound of all parts. It holds for the points that meet the cutoff."""
        while self._by_bound and self._by_bound[0][-1].branching is None:
            heapq.heappop(self._by_bound)
        parts = [*self._waiting, *self._running, *(entry[-1] for entry in self._by_bound[:1])]
        return min([self._settled, *(part.bound for part in parts)])

    @property
    def is_spent(self) -> bool:
        """Whether the least bound is that of a part that cannot be split."""
        return self._settled <= self.bound

    @property
    def is_mid_split(self) -> bool:
        """Whether half of a split is still to be handed out."""
        return bool(self._waiting)

    def next_part(self, goal: float) -> OpenNode | None:
        """A part to solve, from splitting one whose bound is below the goal.

        That is the weakest. With integers, every other split instead goes on with a dive: it follows the
        weaker half down until both are closed, since feasible points lie where the integers are fixed.
        """
        while not self._waiting:
            self._splits += 1
            is_due = self._has_integers and self._splits % _DIVE_EVERY == 0
            dives = is_due and self._running.isdisjoint(self._dive)
            deeper = [part for part in self._dive if dives and part.branching and part.bound < goal]
            if deeper:
                part = min(deeper, key=lambda part: part.bound)
            elif self._by_bound and self._by_bound[0][0] < goal:
                part = heapq.heappop(self._by_bound)[-1]
            else:
                return None
            if part.branching is not None:
                self._split(part, part.branching)
                self._dive = (part.halves or ()) if dives else self._dive
        self._running.add(part := self._waiting.pop())
        return part

    def subproblem(self, part: OpenNode, narrowed: tuple[VariableBound, ...], cutoff: float) -> Subproblem:
        """What to solve for a part that was handed out, given the ends proved for the whole domain."""
        assert part.branching is not None
        return Subproblem(tightest([*narrowed, *part.ends]), cutoff, recipe=part.branching.recipe)

    def settle(self, part: OpenNode, verdict: NodeResult | None, goal: float) -> None:
        """Take back a part. Without a verdict, as when its worker died, it keeps its bound for good."""
        self._running.remove(part)
        self.solves += 1
        before, part.branching = part.bound, verdict.branching if verdict else None
        if verdict is not None and verdict.bound > before:
            part.bound, part.proof = verdict.bound, verdict.subproblem
        if before > -np.inf:
            letter, side, _ = part.ends[-1]
            gap = goal - before if before < goal < np.inf else max(1, abs(before))
            self._costs.record(letter, int(side < 0), min(1, (part.bound - before) / gap))
        self._open(part)

    def proof(self) -> Split | Leaf:
        """The tree as a prover walks it. A split that did nothing for the least bound is left out."""
        least, parts = self.bound, [self._root]
        for part in parts:  # Without recursion, since a tree can be thousands of splits deep.
            if part.halves and part.bound < least:
                parts += part.halves
        built: dict[OpenNode, Split | Leaf] = {}
        for part in reversed(parts):
            if part.halves and part.bound < least:
                (letter, _, point), below, above = part.halves[0].ends[-1], *part.halves
                step = int(self._structure.steps[letter])
                built[part] = Split(letter, point, step, built[below], built[above])
            else:
                built[part] = self._leaf(part.proof, part.bound)
        return built[self._root]

    def _open(self, part: OpenNode) -> None:
        if part.branching is None:
            self._settled = min(self._settled, part.bound)
            return
        heapq.heappush(self._by_bound, (part.bound, -next(self._numbers), part))

    def _split(self, part: OpenNode, survey: BranchingData) -> None:
        letter = self._costs.choose(survey.scores)
        if letter is None:
            self._settled = min(self._settled, part.bound)
        else:
            step, ranges = int(self._structure.steps[letter]), survey.ranges
            point = float(split_point(ranges.lower[letter], ranges.upper[letter], survey.mean[letter], step))
            below = replace(part, ends=(*part.ends, VariableBound(letter, 1, point)))
            above = replace(part, ends=(*part.ends, VariableBound(letter, -1, point + step)))
            part.halves = below, above
            self._waiting += part.halves
        part.branching = None
