"""From a numerical solution to a certificate that the verifier has accepted."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.completion import OverBudget
from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.certificate import Certificate, Sum
from relaxgen.progress import log, stage
from relaxgen.recovery.ideals import Ideal
from relaxgen.recovery.lemmas import Lemmas
from relaxgen.recovery.margins import WIDE, project
from relaxgen.recovery.rounding import blocks_of, multiples_of
from relaxgen.relaxation import Relaxation
from relaxgen.sdp.program import Claim, Solution
from relaxgen.verifier import verify
from relaxgen.verifier_ring import RejectedError, require

Interior = Callable[[float], Solution | None]
"""Solves again for Gram blocks strictly inside the cone, at about this cost to the SDP's bound."""

_DIGITS = 12
_BACKOFFS = 1e-6, 1e-3, 4


def certify(relaxation: Relaxation, solution: Solution, interior: Interior | None) -> Certificate | None:
    """A verified certificate of about the solution's bound, or None with the reason in the log."""
    try:
        require(solution.claim == Claim.OPTIMAL, "the solution gives no finite bound")
        require((relaxation.reduction.sources[:, 0] >= 0).all(), "the equalities contradict each other")
        with stage("making a certificate"):
            certificate = _Prover(relaxation).certificate(solution, interior)
        with stage("verifying the certificate"):
            verdict = verify(relaxation.model, certificate)
        require(verdict.verified, f"the verifier rejects it: {verdict.reason}")
    except RejectedError as error:
        log.warning("no certificate was found: %s", error)
        return None
    except (OverBudget, OverBudgetError):
        log.warning("no certificate was found: deriving the relations is past the budget; try --no-groebner")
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
                "give the variables bounds" + ("" if interior else ", or solve with relaxgen itself")
            )
        digits = Context(_DIGITS, ROUND_FLOOR).divide(best.least.numerator, best.least.denominator)
        return Certificate(
            bound=Fraction(digits) * (-1 if model.maximize else 1),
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
        require(math.isfinite(claimed) and np.isfinite(solution.gram).all(), "the solution is not finite")
        loss = math.inf
        if proof := self._prove(solution, cancel=False):
            yield proof
            loss = Fraction(claimed) - proof.least * Fraction(factor)  # type: ignore[assignment]
        words = mono.to_tuples(relaxation.layout.moment_monomials)
        if proof and not (self._has_wide_letter() and any(self.facts.box.norm(w) > WIDE for w in words)):
            return
        size = max(factor, abs(claimed), 1e-3)
        low, high, count = _BACKOFFS
        for backoff in np.geomspace(low * size, high * max(1, size), count).tolist():
            if loss <= 2 * backoff:
                return
            proof = self._prove(self._lowered(solution, backoff), cancel=True)
            if not proof and interior and (inside := interior(backoff)):
                proof = self._prove(inside, cancel=True)
            if proof:
                yield proof
                return

    def _has_wide_letter(self) -> bool:
        return any(self.facts.box.norm((x,)) > 1 for x in range(1, len(self.facts.ring.kinds)))

    def _lowered(self, solution: Solution, backoff: float) -> Solution:
        """The solution with some of its bound moved to the constant entries of its moment blocks.

        If the problem has just one minimiser, that is often enough to make the blocks definite.
        """
        sdp, layout = self.relaxation.sdp, self.relaxation.layout
        nodes = layout.block_monomials
        constant = (layout.basis[nodes.items, -1] == 0) & (layout.block_constraints[nodes.owners] < 0)
        blocks = nodes.owners[constant]
        rows = np.flatnonzero(constant) - nodes.starts[blocks]
        gram = solution.gram.copy()
        gram[sdp.block_starts[blocks] + rows * (rows + 3) // 2] += backoff / max(1, len(blocks))
        return replace(solution, gram=gram)

    def _prove(self, solution: Solution, cancel: bool) -> _Proof | None:
        if not (np.isfinite(solution.gram).all() and np.isfinite(solution.multipliers).all()):
            return None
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
