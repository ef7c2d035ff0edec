"""From a search's tree to a certificate's nodes. Each leaf is solved again and proved."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from relaxgen.algebra.model import Model
from relaxgen.proof import certificate as exact
from relaxgen.proof.domain import Domain
from relaxgen.proof.ring import RejectedError, require
from relaxgen.proof.statement import Statement
from relaxgen.results.certificates.derivation import UNLIMITED
from relaxgen.results.certificates.inside import Solver
from relaxgen.results.certificates.prover import Proved, prove
from relaxgen.results.tree import Leaf, Narrowing, Split, Tree, VariableBound

_NEARLY_ONE = 1 - Fraction(1, 2**30)
"""An integer is at most k once it is at most k plus this."""
_SHORTFALL = 1e-5
"""A leaf that is proved to fall short by more than this share is solved once more, and more precisely."""


def prove_tree(model: Model, tree: Tree, solver: Solver) -> tuple[Any, list[exact.Node]]:
    """The lower bound that a tree proves, as in `Proved`, and the nodes that prove it."""
    sense, parts = -1 if model.maximize else 1, list(_depth_first(tree.root))
    leaves = [part for part in parts if isinstance(part, Leaf)]
    narrowings = _needed(tree.narrowings, leaves)
    solves = [*leaves, *(narrowing.proof for narrowing in narrowings)]
    least = min((Fraction(sense * s.cutoff) for s in solves if s.cutoff is not None), default=math.inf)
    claimed = min([least, *(sense * leaf.bound for leaf in leaves if leaf.bound is not None)])

    nodes: list[exact.Node] = []
    domain = Domain(Statement.of(model), UNLIMITED)
    for narrowing in narrowings:
        limit = _limit(narrowing.end)
        needed = -limit.value - (_NEARLY_ONE if domain.is_whole(limit.letter) else 0)
        proved = _prove_leaf(narrowing.proof, solver, needed)
        name = model.alphabet.names[limit.letter]
        require(proved.least >= needed, f"the narrowed range of {name} does not hold in exact arithmetic")
        nodes.append(exact.Narrowing(limit, proved.proof))
    for part in parts:
        if isinstance(part, Split):
            nodes.append(exact.Split(part.letter, Fraction(part.point)))
        else:
            proved = _prove_leaf(part, solver, min(claimed, least))
            least = min(least, proved.least)
            nodes.append(proved.proof)
    return least, nodes


def _prove_leaf(leaf: Leaf, solver: Solver, enough: Any) -> Proved:
    attempt = leaf.solve()
    relaxation, found = attempt.relaxation, []
    for again in (False, True):
        solution = solver.run(relaxation.sdp, precise=True) if again else attempt.finding.solution
        try:
            found.append(prove(relaxation, solution, solver, enough))
        except RejectedError:
            if again and not found:
                raise
        if found and (found[0].least >= enough or _is_near(found[0].least, enough)):
            break
    least, proof = max(found, key=lambda proved: proved.least)
    cutoff = None if leaf.cutoff is None else Fraction(leaf.cutoff)
    return Proved(least, replace(proof, ends=list(map(_limit, leaf.ends)), cutoff=cutoff))


def _is_near(least: Fraction, enough: Any) -> bool:
    return bool(enough - least < _SHORTFALL * max(1.0, abs(float(least))))


def _limit(end: VariableBound) -> exact.Limit:
    return exact.Limit(int(end.letter), int(end.side), Fraction(end.side * end.value))


def _depth_first(root: Split | Leaf) -> Iterator[Split | Leaf]:
    """Without recursion, since a tree can be thousands of splits deep."""
    waiting = [root]
    while waiting:
        part = waiting.pop()
        yield (part := part.refine() if isinstance(part, Leaf) and part.refine else part)
        if isinstance(part, Split):
            waiting += part.above, part.below


def _needed(narrowings: Sequence[Narrowing], leaves: Sequence[Leaf]) -> list[Narrowing]:
    """Those narrowings that are the first to imply an end that a leaf, or a needed one, assumes."""
    by_end: dict[tuple[int, int], list[int]] = {}
    for number, narrowing in enumerate(narrowings):
        by_end.setdefault(narrowing.end[:2], []).append(number)
    needed, waiting = set(), {end for leaf in leaves for end in leaf.ends}
    while waiting:
        letter, side, value = waiting.pop()
        implying = (
            k for k in by_end.get((letter, side), ()) if side * narrowings[k].end.value <= side * value
        )
        if (first := next(implying, None)) is not None and first not in needed:
            needed.add(first)
            waiting.update(narrowings[first].proof.ends)
    return [narrowings[number] for number in sorted(needed)]
