"""From a numerical solution to a certificate that the verifier has accepted."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from relaxgen.algebra.completion import OverBudget
from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.certificate import Certificate, Sum
from relaxgen.progress import log, stage
from relaxgen.recovery.ideals import Ideal
from relaxgen.recovery.lemmas import Lemmas
from relaxgen.recovery.margins import WIDE, project
from relaxgen.recovery.repair import Decomposition, Factors, repair, repair_work
from relaxgen.recovery.rounding import blocks_of, multiples_of
from relaxgen.relaxation import Relaxation
from relaxgen.sdp.program import Claim, Solution
from relaxgen.sdp.prune import prune
from relaxgen.verifier import verify
from relaxgen.verifier_ring import RejectedError, require

Interior = Callable[[float], Solution | None]
"""Solves again for Gram blocks strictly inside the cone, at about this cost to the SDP's bound."""

_DIGITS = 12
_LEAST_BACKOFF, _MOST_BACKOFF, _BACKOFFS = 1e-6, 1e-3, 4
_REPAIR_WORK = 2e10


def certify(relaxation: Relaxation, solution: Solution, interior: Interior | None) -> Certificate | None:
    """A verified certificate of about the solution's bound, or None with the reason in the log."""
    try:
        require(
            solution.claim == Claim.OPTIMAL and _is_finite(solution), "the solution gives no finite bound"
        )
        require((relaxation.reduction.sources[:, 0] >= 0).all(), "the equalities contradict each other")
        with stage("making a certificate"):
            certificate = _Prover(relaxation).certificate(solution, interior)
        with stage("verifying the certificate"):
            verdict = verify(relaxation.model, certificate)
        require(verdict.verified, f"the verifier rejects it: {verdict.reason}")
    except RejectedError as error:
        log.info("no certificate was found: %s", error)
        return None
    except (OverBudget, OverBudgetError):
        log.info("no certificate was found: deriving the relations is past the budget; try --no-groebner")
        return None
    return certificate


class _Proof(NamedTuple):
    """A sum, and the lower bound that it proves for the objective, or for its negative in a maximisation."""

    least: Fraction
    parts: Sum


class _Prover:
    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation = relaxation
        self.lemmas = Lemmas(relaxation.model, relaxation.reduction)
        self.facts = self.lemmas.facts
        self.ideal = Ideal(relaxation, self.lemmas)

    def certificate(self, solution: Solution, interior: Interior | None) -> Certificate:
        model = self.relaxation.model
        best = max(self._proofs(solution, interior), key=lambda proof: proof.least, default=None)
        if best is None:
            raise RejectedError(
                "some variables have no range, and no solution strictly inside the cone was found; "
                "give the variables bounds"
            )
        return Certificate(
            bound=_short_below(best.least) * (-1 if model.maximize else 1),
            maximize=model.maximize,
            matrix_form=bool((model.sizes > 1).any()),
            substitution=self.lemmas.substitution,
            steps=self.lemmas.steps,
            ranges=self.lemmas.ranges,
            proof=best.parts,
        )

    def _proofs(self, solution: Solution, interior: Interior | None) -> Iterator[_Proof]:
        """Absorb the residual with the ranges. If some are wide, back off until it can be cancelled."""
        relaxation = self.relaxation
        factor = abs(relaxation.reduction.objective_factor)
        claimed = float(relaxation.sdp.residual(solution.gram, solution.multipliers)[0])
        if plain := self._prove(solution, cancel=False):
            yield plain
        if plain and not (relaxation.moment_bounds > WIDE).any():
            return
        loss = Fraction(claimed) - plain.least * Fraction(factor) if plain else math.inf
        size = max(factor, abs(claimed), 1e-3)
        for backoff in np.geomspace(_LEAST_BACKOFF * size, _MOST_BACKOFF * max(1, size), _BACKOFFS).tolist():
            if loss <= 2 * backoff:
                return
            for inside in _interior_points(relaxation, solution, backoff, interior):
                if proof := self._prove(inside, cancel=True):
                    yield proof
                    # Without a solver, the margin may have cost far more than was meant.
                    loss = min(loss, Fraction(claimed) - proof.least * Fraction(factor))
                    if loss <= 10 * backoff:
                        return

    def _prove(self, solution: Solution, cancel: bool) -> _Proof | None:
        blocks = list(blocks_of(self.relaxation, self.lemmas, solution))
        rows = multiples_of(self.relaxation, self.lemmas, solution.multipliers)
        parts = None if cancel else Sum([block.rounded() for block in blocks], rows)
        if cancel:
            with suppress(OverBudgetError, np.linalg.LinAlgError):
                parts = project(self.facts, self.ideal, blocks, rows, self.relaxation.algebra.complex_moments)
        if parts is None:
            return None
        shortfall, unit = self.facts.shortfall(parts)
        remainder, reducing = self.ideal.divide(shortfall, unit)
        if reducing:
            ring = self.facts.ring
            shortfall, unit = ring.symmetrised(ring.multiply({(): 1}, remainder), self.facts.trace), 2 * unit
        least = self.facts.least(shortfall, unit)
        multiples = [multiple for multiple in (*parts.multiples, *reducing) if multiple.coefficient]
        return None if least is None else _Proof(least, Sum(parts.squares, multiples))


def _interior_points(
    relaxation: Relaxation, solution: Solution, backoff: float, interior: Interior | None
) -> Iterator[Solution]:
    """Solutions with a margin of about this cost: the given one moved inside, then the solver's."""
    sdp, pruning = prune(relaxation.sdp)
    wide = relaxation.moment_bounds[pruning.moments] > WIDE
    identity = np.equal(*sdp.positions[1:]).astype(float)
    trace = sdp.entries.T @ identity

    def repaired(start: Solution, margin: float) -> Solution:
        """With margin·I added to each block, and the rest moved to keep the identity on wide moments."""
        start = pruning.restrict(start)
        if repair_work(sdp) <= _REPAIR_WORK and wide.any():
            shifted, factors = (
                replace(sdp, objective=sdp.objective - margin * trace),
                Factors(sdp, start.gram),
            )
            with np.errstate(all="ignore"):
                found = repair(factors, Decomposition.of(shifted, factors.gram(), start.multipliers), wide)
            start = replace(start, gram=found.gram + margin * identity, multipliers=found.multipliers)
        return pruning.restore(start)

    cost = abs(trace @ np.nan_to_num(solution.moments[pruning.moments]))
    yield repaired(solution, backoff / max(1, cost))
    if interior and (inside := interior(backoff)) and _is_finite(inside):
        yield repaired(inside, 0)


def _is_finite(solution: Solution) -> bool:
    return bool((np.abs(np.append(solution.gram, solution.multipliers)) < 1e150).all())


def _short_below(number: Fraction) -> Fraction:
    """A short decimal just below a number. If it can be, it is one whose nearest float is no higher."""
    context = Context(_DIGITS, ROUND_FLOOR)
    decimal = context.divide(number.numerator, number.denominator)
    for _ in range(20):
        if float(decimal) > decimal:
            decimal = context.next_minus(decimal)
    return Fraction(decimal)
