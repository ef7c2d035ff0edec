"""Operator equalities as rewriting rules."""

import numpy as np

from relaxgen.algebra.completion import Completion, OverBudget
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rules import adjoint
from relaxgen.compiler.frontend.absorbed import Absorbed
from relaxgen.errors import warn


def absorb_rules(model: Model, degree: int) -> Absorbed:
    """Take over the equalities that turn one word into a multiple of another, or into zero.

    Rules with unresolved overlaps would lose relations, so past the budget none is taken over.
    """
    constraints = np.flatnonzero((model.relations == Relation.ZERO) & (model.sizes == 1))
    alphabet = model.alphabet
    if alphabet.averaged:  # A rule must hold inside an expectation, where only averaged letters stand.
        monomials = model.polynomials.monomials
        outside = ((alphabet.copies[monomials] == 0) & (monomials > 0)).any(axis=1)
        constraints = np.setdiff1d(constraints, model.term_constraints[outside])
    equalities = model.polynomials.take(model.first[constraints]).expansions()
    adjoints = [adjoint(equality, alphabet) for equality in equalities]
    try:
        completion = Completion(alphabet.base, equalities + adjoints, degree)
    except OverBudget:
        warn("the equalities give too many rewriting rules, so they stay as rows of the relaxation")
        return Absorbed()
    if completion.contradictory:
        return Absorbed(constraints.tolist(), rows=[{(): 1}])
    kept = [number % len(constraints) for number in completion.unabsorbed]
    return Absorbed(np.delete(constraints, kept).tolist(), completion.relations)
