"""Handing equalities to the algebra, which then works modulo them and needs no rows for them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.absorbed import Absorbed
from relaxgen.compiler.frontend.problem_kinds import is_real_problem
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
    count = len(absorbed.rows)
    rest = reduction.with_constraints(np.delete(np.arange(len(model.relations)), absorbed.constraints))
    rest = rest.with_added(Terms.of(absorbed.rows), np.full(count, Relation.ZERO), np.full((count, 2), -1))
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
    if not is_real_problem(model):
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
    if not (algebra := algebra_of(model)).takes_relations:
        zeros = model.polynomials.take(model.first[:-1][model.relations == Relation.ZERO])
        return Absorbed(rows=[{(): 1}]) if algebra.never_zero(zeros).any() else Absorbed()
    from relaxgen.compiler.frontend.rewriting_rules import absorb_rules

    return absorb_rules(model, degree)
