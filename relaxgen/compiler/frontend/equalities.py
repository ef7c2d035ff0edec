"""Handing equalities to the algebra, which then works modulo them and needs no rows for them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rules import adjoint
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.absorbed import Absorbed
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.errors import warn
from relaxgen.support.arrays import Ints, Ragged


def absorb_equalities(
    stated: Model, reduction: Reduction, cliques: Ragged, degree: int, wanted: bool | None
) -> tuple[Reduction, Algebra]:
    """Hand the algebra those equalities that it can work modulo, up to this degree."""
    model = reduction.model
    is_rounded = partial(reduction.rests_on_rounding, stated)
    absorbed = (
        Absorbed() if wanted is False else _absorbed(model, cliques, degree, wanted is True, is_rounded)
    )
    algebra = algebra_of(model, absorbed.relations)
    if not (absorbed.constraints or absorbed.relations or absorbed.rows):
        return reduction, algebra
    rest = reduction.with_constraints(np.delete(np.arange(len(model.relations)), absorbed.constraints))
    rest = rest.with_added(Terms.of(absorbed.rows), Relation.ZERO)
    rest = rest.with_normal_forms(stated, algebra)
    algebra = algebra_of(rest.model, absorbed.relations)
    return rest.without_zeros().counting_from(reduction, algebra.relations_name), algebra


def _absorbed(
    model: Model, cliques: Ragged, degree: int, requested: bool, is_rounded: Callable[[Ints], bool]
) -> Absorbed:
    """Choose the method that suits the kind of problem: rewriting rules, a Gröbner basis, or none."""
    if not (model.relations == Relation.ZERO).any():
        return Absorbed()
    if model.alphabet.has_operators:
        rules = _rules(model, degree)
        if not model.alphabet.averaged:
            return rules
        from relaxgen.compiler.frontend.known_expectations import absorb_expectations

        return absorb_expectations(model, rules)
    if not model.is_real:
        if requested:
            warn(
                "Gröbner reduction serves neither complex problems nor SOS programs; equalities stay as rows"
            )
        return Absorbed()
    if not requested and len(cliques) > 1:
        return Absorbed()
    from relaxgen.compiler.frontend.groebner_basis import absorb_ideal

    return absorb_ideal(model, cliques, requested, is_rounded)


def _rules(model: Model, degree: int) -> Absorbed:
    """Take over the operator equalities that turn one word into a multiple of another, or into zero.

    Rules with unresolved overlaps would lose relations, so past the budget none is taken over.
    """
    if not (algebra := algebra_of(model)).takes_relations:
        zeros = model.polynomials_of(model.relations == Relation.ZERO)
        return Absorbed(rows=[{(): 1}]) if algebra.never_zero(zeros).any() else Absorbed()
    from relaxgen.algebra.completion import Completion
    from relaxgen.algebra.groebner import OverBudgetError

    constraints = np.flatnonzero((model.relations == Relation.ZERO) & (model.sizes == 1))
    alphabet = model.alphabet
    if alphabet.averaged:  # A rule must hold inside an expectation, where only averaged letters stand.
        monomials = model.polynomials.monomials
        outside = ((alphabet.copies[monomials] == 0) & (monomials > 0)).any(axis=1)
        constraints = np.setdiff1d(constraints, model.term_constraints[outside])
    equalities = model.polynomials_of(constraints).expansions()
    adjoints = [adjoint(equality, alphabet) for equality in equalities]
    try:
        completion = Completion(alphabet.base, equalities + adjoints, degree)
    except OverBudgetError:
        warn("the equalities give too many rewriting rules, so they stay as rows of the relaxation")
        return Absorbed()
    if completion.contradictory:
        return Absorbed(constraints.tolist(), rows=[{(): 1}])
    kept = [number % len(constraints) for number in completion.unabsorbed]
    return Absorbed(np.delete(constraints, kept).tolist(), completion.relations)
