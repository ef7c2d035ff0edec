"""From a checked answer to a certificate that the verifier has accepted."""

import math
from decimal import ROUND_FLOOR, Context
from fractions import Fraction

from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.compiler.measures import Measures
from relaxgen.errors import warn
from relaxgen.proof.certificate import Certificate, Node
from relaxgen.proof.ring import RejectedError, require
from relaxgen.proof.verifier import verify
from relaxgen.results.attempt import Attempt
from relaxgen.results.certificates.inside import Solver
from relaxgen.results.certificates.prover import prove
from relaxgen.results.certificates.trees import prove_tree
from relaxgen.results.check import Status
from relaxgen.results.tree import Tree
from relaxgen.support.progress import log, stage

_DIGITS = 12
"""Of a stated bound. A solver's has fewer that are right."""
_MUCH_WEAKER = 1e-2
"""A certificate that loses this share of max(1, |bound|), ten times the largest backoff, gets a warning."""


def find_certificate(attempt: Attempt, solver: Solver, tree: Tree | None = None) -> Certificate | None:
    """Find a certificate of about the attempt's bound, or of its infeasibility, and verify it.

    Parameters
    ----------
    attempt
        The answer to a problem or an SOS program.
    solver
        For solving again, where the attempt's own solution leaves no margin for rounding.
    tree
        What the bound rests on, if it comes from narrowing and splitting.

    Returns
    -------
    Certificate or None
        None if none is found, and then the log says why.
    """
    try:
        with stage("making a certificate"):
            certificate = _certificate(attempt, solver, tree)
        with stage("verifying the certificate"):
            verdict = verify(attempt.relaxation.model, certificate)
        require(verdict.verified, f"the verifier rejects it: {verdict.reason}")
    except RejectedError as error:
        log.info("no certificate was found: %s", error)
        return None
    except OverBudgetError:
        log.info("no certificate was found: deriving the relations is past the budget; try --no-groebner")
        return None
    _warn_if_weak(attempt, verdict.bound)
    return certificate


def _certificate(attempt: Attempt, solver: Solver, tree: Tree | None) -> Certificate:
    relaxation, solution = attempt.relaxation, attempt.finding.solution
    model, sense = relaxation.model, -1 if relaxation.model.maximize else 1
    if Measures(model).have_unknown_mass:
        from relaxgen.results.certificates.programs import prove_program, refute_measures

        if model.stated_measures and attempt.status == Status.INFEASIBLE:
            _, unknowns, proofs = refute_measures(relaxation, solver)
            return Certificate(None, model.maximize, proofs, unknowns)
        if not model.stated_measures and attempt.status == Status.UNBOUNDED:  # So the program is infeasible.
            from relaxgen.results.certificates.separation import separate

            return Certificate(None, model.maximize, [separate(relaxation, solver)], {})
        require(attempt.bound is not None, "the result has no bound")
        least, unknowns, proofs = prove_program(relaxation, solution, solver)
        return Certificate(sense * _short_below(least), model.maximize, proofs, unknowns)

    require(
        relaxation.options.hamiltonian is None,
        "a certificate speaks of all states, but with --hamiltonian the bound is for ground states alone",
    )
    is_infeasible = attempt.status == Status.INFEASIBLE
    require(attempt.bound is not None or is_infeasible, "the result has no bound")
    nodes: list[Node]
    if tree is None:
        proved, proof = prove(relaxation, solution, solver)
        nodes = [proof]
    else:
        proved, nodes = prove_tree(model, tree, solver)
    if attempt.bound is None:
        require(proved == math.inf, "some part of the domain could not be proved infeasible")
        return Certificate(None, model.maximize, nodes)
    # A problem that is feasible only to within the tolerance still gets the bound that was asked for.
    least = Fraction(sense * attempt.bound) if proved == math.inf else proved
    return Certificate(sense * _short_below(least), model.maximize, nodes)


def _warn_if_weak(attempt: Attempt, proved: float) -> None:
    relaxation, claimed = attempt.relaxation, attempt.bound
    if claimed is None:
        return
    loss = proved - claimed if relaxation.model.maximize else claimed - proved
    if loss > _MUCH_WEAKER * max(1, abs(claimed)):
        rewritten = relaxation.model.trace and relaxation.algebra.relations
        advice = "try --no-groebner" if rewritten else "try narrower ranges or another --solver"
        warn(f"the certificate's bound is much weaker than the solver's; {advice}")


def _short_below(number: Fraction) -> Fraction:
    """A short decimal just below a number. If it can be, it is one whose nearest float is no higher."""
    context = Context(_DIGITS, ROUND_FLOOR)
    decimal = context.divide(number.numerator, number.denominator)
    for _ in range(20):  # About every other decimal is one, so this fails once in a million times.
        if float(decimal) > decimal:
            decimal = context.next_minus(decimal)
    return Fraction(decimal)
