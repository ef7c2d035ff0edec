"""From one numerical solution of a relaxation to one exact proof."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.algebra.model import Relation
from relaxgen.compiler.relaxation import Compiled
from relaxgen.proof.certificate import Multiple, Proof, Sum
from relaxgen.proof.ring import Polynomial, RejectedError, require
from relaxgen.results.certificates.cancellation import WIDE, Cancellation
from relaxgen.results.certificates.faces import inside_the_face
from relaxgen.results.certificates.ideals import Ideal
from relaxgen.results.certificates.inside import Inside, Solver, backoffs
from relaxgen.results.certificates.lemmas import Lemmas
from relaxgen.results.certificates.rounding import Block, Reader
from relaxgen.results.check import is_finite
from relaxgen.results.check.rays import unit_ray, without_objective
from relaxgen.sdp.program import Claim, Solution
from relaxgen.support.arrays import sum_by

_NEGLIGIBLE, _SPARE_SHARE = 1e-9, 1 / 4
"""Terms are left out of a proof while they are worth less than the first share of the bound, or the second
of what the bound has to spare. Most products are inactive, and exact arithmetic on them is wasted."""
_NEAR = 4
"""A proof that loses no more than so many backoffs would gain little from that backoff."""
_HALF_A_RAY = Fraction(1, 2)
"""A ray is scaled to show 0 ≥ 1. Any positive number in place of 1 is as good."""


class Proved(NamedTuple):
    """A proof, and its lower bound on the objective, or on its negative in a maximisation."""

    least: Any
    """A fraction, or infinity if there is no feasible point."""
    proof: Proof


def prove(relaxation: Compiled, solution: Solution, solver: Solver, enough: Any = math.inf) -> Proved:
    """Prove about as much as an optimum or a ray shows, but take no pains for more than is `enough`.

    Raises `RejectedError` with the reason if no proof is found.
    """
    relaxation, solution = relaxation.unreduced, relaxation.expand(solution)
    refutes = solution.claim == Claim.INFEASIBLE
    if refutes:
        relaxation, solution = _as_a_bound(relaxation, solution)
    lemmas = Lemmas(relaxation.model, relaxation.reduction)
    if lemmas.is_empty:
        return Proved(math.inf, lemmas.proof(Sum([], [])))
    prover = _Prover(relaxation, lemmas)
    if contradiction := prover.contradiction():
        return Proved(math.inf, replace(lemmas.proof(contradiction), refutes=True))
    usable = solution.claim in (Claim.OPTIMAL, Claim.INFEASIBLE) and is_finite(solution)
    require(usable, "the solution gives no finite bound")
    best = prover.best(solution, solver, _HALF_A_RAY if refutes else enough)
    if best is None:
        raise RejectedError(
            "some variables have no range, and no solution strictly inside the cone was found; "
            "give the variables bounds"
        )
    require(best.least > 0 or not refutes, "the solver's ray shows no contradiction in exact arithmetic")
    return Proved(math.inf if refutes else best.least, replace(lemmas.proof(best.parts), refutes=refutes))


def _as_a_bound(relaxation: Compiled, ray: Solution) -> tuple[Compiled, Solution]:
    """A ray as the solution that bounds the objective 0 by 1."""
    sdp, reduction = without_objective(relaxation.sdp), replace(relaxation.reduction, objective_factor=1.0)
    relaxation = replace(relaxation, model=relaxation.model.without_objective(), reduction=reduction, sdp=sdp)
    return relaxation, replace(unit_ray(sdp, ray), moments=np.zeros_like(sdp.objective))


class _Found(NamedTuple):
    least: Fraction
    parts: Sum


class _Prover:
    def __init__(self, relaxation: Compiled, lemmas: Lemmas) -> None:
        self.relaxation, self.facts = relaxation, lemmas.derivation.facts
        self.ideal, self.reader = Ideal(relaxation, lemmas), Reader(relaxation, lemmas.fact_for)
        self._is_wide = cache(lambda word: self.facts.box.norm(word) > WIDE)

    def contradiction(self) -> Sum | None:
        """A negative constant, if some equality says that a constant other than zero is zero."""
        for number, fact in enumerate(self.facts.known):
            if fact.relation == Relation.ZERO and fact.entries[0].keys() == {()}:
                return Sum([], [Multiple(number, -fact.entries[0][()].conjugate(), (), ())])
        return None

    def best(self, solution: Solution, solver: Solver, enough: Any) -> _Found | None:
        """Absorb the residual with the ranges. If some are wide, back off until it can be cancelled."""
        relaxation, sdp = self.relaxation, self.relaxation.sdp
        factor = abs(relaxation.reduction.objective_factor)
        claimed = float(sdp.residual(solution.gram, solution.multipliers)[0])
        size, spare = max(factor, abs(claimed)), claimed - float(enough) * factor
        short = self._shortened(solution, max(_NEGLIGIBLE * size, _SPARE_SHARE * spare))
        blocks, rows = self.reader.blocks(short), np.flatnonzero(short.multipliers).tolist()
        multiples = self.reader.multiples(short.multipliers, rows)
        best = self._proved(Sum([part.rounded() for block in blocks for part in block.parts()], multiples))
        if best is not None and not (relaxation.moment_bounds > WIDE).any():
            return best

        def loses(amount: float) -> bool:
            return best is None or (best.least < enough and claimed - best.least * Fraction(factor) > amount)

        def offer(found: _Found | None) -> None:
            nonlocal best
            if found is not None and (best is None or found.least > best.least):
                best = found

        inside, amounts = Inside(relaxation, solution, solver), backoffs(relaxation, size)
        for backoff in amounts:
            for move, on_face in (inside.moved, False), (inside.lowered, True), (inside.solved, False):
                if loses(_NEAR * backoff) and (moved := move(backoff)) and is_finite(moved):
                    blocks = self.reader.blocks(moved)
                    blocks = [block.on_face() for block in blocks] if on_face else blocks
                    offer(self._cancelled(blocks, moved.multipliers))
        if loses(_NEAR * amounts[-1]) and not relaxation.layout.block_embedded.any():
            for point in inside_the_face(relaxation, solution, solver, size):
                found = self._cancelled(
                    [self.reader.block(*block) for block in point.blocks], point.multipliers
                )
                offer(found)
                if found:
                    break
        return best

    def _shortened(self, solution: Solution, allowance: float) -> Solution:
        """Without the blocks and rows that can move the bound by no more than this in all."""
        sdp, bounds = self.relaxation.sdp, self.relaxation.moment_bounds
        owners, count = sdp.positions[0], len(sdp.block_sizes)
        with np.errstate(all="ignore"):
            entries = np.abs(solution.gram) * sdp.weights * (abs(sdp.entries) @ bounds)
            rows = np.abs(solution.multipliers) * (abs(sdp.equalities) @ bounds)
            worth = np.append(sum_by(owners, entries, count), rows)
            order, kept = np.argsort(worth), np.empty(len(worth), bool)
            kept[order] = ~(np.cumsum(worth[order]) <= allowance)
        return replace(
            solution, gram=solution.gram * kept[owners], multipliers=solution.multipliers * kept[count:]
        )

    def _cancelled(self, blocks: Sequence[Block], multipliers: Any) -> _Found | None:
        rows = self.reader.multiples(multipliers, range(len(multipliers)))
        try:
            complex_moments = self.relaxation.algebra.complex_moments
            parts = Cancellation(self.facts, blocks, rows, self._wide_part, complex_moments).solved()
        except (OverBudgetError, np.linalg.LinAlgError):
            return None
        return None if parts is None else self._proved(parts)

    def _wide_part(self, polynomial: Polynomial) -> Polynomial:
        return {word: value for word, value in self.ideal.normal(polynomial).items() if self._is_wide(word)}

    def _proved(self, parts: Sum) -> _Found | None:
        """Complete a sum with the multiples that reduce its residual, and find the bound that it proves."""
        shortfall, unit = self.facts.shortfall(parts)
        remainder, reducing = self.ideal.divide(shortfall, unit)
        if reducing:
            shortfall, unit = self.facts.ring.plus_adjoint(remainder, remainder, self.facts.trace), 2 * unit
        least = self.facts.least(shortfall, unit)
        multiples = [multiple for multiple in (*parts.multiples, *reducing) if multiple.coefficient]
        return None if least is None else _Found(least, Sum(parts.squares, multiples))
