"""The front end's steps, in order.

A step takes a `Reduction`, which is a model with the record that derives its constraints from the
stated ones, and returns another. One that has nothing to do returns what it was given. A new step
is a function with this contract and a line in `STEPS`.

Working modulo the equalities needs the cliques, so it comes later: see `equalities.py`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.bounds import stated_bounds
from relaxgen.compiler.frontend.dependent_equalities import refute_in_integers, separate_equalities
from relaxgen.compiler.frontend.estimators import estimate_curves
from relaxgen.compiler.frontend.facts import Contradiction
from relaxgen.compiler.frontend.ground_state import require_ground_state
from relaxgen.compiler.frontend.integers import constrain_integers
from relaxgen.compiler.frontend.joined_bounds import join_bounds
from relaxgen.compiler.frontend.products import multiply_constraints
from relaxgen.compiler.frontend.ranges import Ranges, find_ranges
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.scaling import (
    Substitution,
    choose_substitution,
    normalise_constraints,
    substituted,
)
from relaxgen.compiler.frontend.settings import Requests, Settings
from relaxgen.compiler.frontend.tightening import HUGE, tighten_ranges
from relaxgen.compiler.frontend.triangles import add_triangles
from relaxgen.compiler.frontend.two_valued import declare_two_valued
from relaxgen.compiler.frontend.unknowns import recombine_unknowns
from relaxgen.errors import LimitError
from relaxgen.options import Options
from relaxgen.support.deadline import check_time

Step: TypeAlias = Callable[[Reduction, Settings], Reduction]

_OUT_OF_REACH = 1e13
"""At so many times its variable's scale, a bound lies beyond all that a solver in doubles can resolve."""


def apply_identities(reduction: Reduction, settings: Settings) -> Reduction:
    """Reduce every polynomial by x² = x and the like, whether a kind or an equality says so."""
    # A two-valued variable is never scaled, so one that a given substitution moves keeps its equality.
    given = settings.substitution
    moved = None if given is None else (given.shift != 0) | (given.scale != 1)
    model = declare_two_valued(reduction.model, moved)
    return replace(reduction, model=model).with_normal_forms(settings.stated, algebra_of(model))


def estimate_ranges(reduction: Reduction, settings: Settings) -> Reduction:
    """Record the ranges that the constraints imply, for scaling and for the check of a bound."""
    proved = reduction.ranges
    if not settings.chooses and np.isfinite(proved.magnitudes).all():
        return reduction
    found = find_ranges(reduction.model)
    lower, upper = np.maximum(found.lower, proved.lower), np.minimum(found.upper, proved.upper)
    # Ranges that miss each other mean an infeasible problem, which is for the SDP to prove.
    return replace(reduction, ranges=Ranges(np.minimum(lower, upper), np.maximum(lower, upper)))


def scale_variables(reduction: Reduction, settings: Settings) -> Reduction:
    """Bring each variable to about [-1, 1]. The steps before this one work in the stated variables."""
    model, substitution = reduction.model, settings.substitution
    if substitution is None:
        if not settings.options.scale:
            return reduction
        substitution = choose_substitution(model, reduction.ranges)
    start = None if model.start is None else substitution.apply_to_point(model.start)
    ranges = substitution.apply_to_ranges(reduction.ranges)
    ranges.bound_copies(model.alphabet)
    return replace(
        reduction,
        model=replace(model, polynomials=substituted(model, substitution), start=start),
        substitution=substitution,
        ranges=ranges,
    )


def drop_far_bounds(reduction: Reduction, settings: Settings) -> Reduction:
    """Leave out each bound that stands for infinity, once a solve has shown its variable to be far smaller.

    No solver could reach it, and its products with other bounds would all but repeat those. A scale that
    was only guessed from the coefficients does not show that the bound is idle.
    """
    model, scale = reduction.model, reduction.substitution.scale
    is_retry = settings.strengthens and settings.substitution is not None
    if not is_retry or np.abs(model.polynomials.values).max(initial=0) < HUGE:
        return reduction
    far = [
        constraint
        for constraint, letter, _, value in stated_bounds(model)
        if value >= max(_OUT_OF_REACH, HUGE / scale[letter]) and model.relations[constraint] != Relation.ZERO
    ]
    rest = reduction.with_constraints(np.delete(np.arange(len(model.relations)), far))
    return rest.counting_from(reduction, "infinite bounds")


def scale_constraints(reduction: Reduction, settings: Settings) -> Reduction:
    """Bring the largest coefficient of each constraint, and of the objective, to about 1."""
    if not settings.options.scale:
        return reduction
    model, factors = normalise_constraints(reduction.model)
    return replace(
        reduction,
        model=model,
        factors=reduction.factors * factors[:-1],
        objective_factor=reduction.objective_factor * float(factors[-1]),
    )


def minimise(reduction: Reduction, settings: Settings) -> Reduction:
    """Turn a maximisation into the minimisation of the negative."""
    model, terms = reduction.model, reduction.model.polynomials
    if not model.maximize:
        return reduction
    signs = Numbers.binary(np.where(terms.owners == 0, -1.0, 1.0))
    model = replace(
        model, polynomials=replace(terms, coefficients=terms.coefficients * signs), maximize=False
    )
    return replace(reduction, model=model, objective_factor=-reduction.objective_factor)


def drop_identities(reduction: Reduction, settings: Settings) -> Reduction:
    """Drop the constraints that the identities have reduced to zero."""
    return reduction.without_zeros().counting_from(reduction, "identities")


def keep_only_a_contradiction(reduction: Reduction, settings: Settings) -> Reduction:
    """Beside 1 = 0, the objective and other constraints would only blur a solver's proof of infeasibility."""
    derived = enumerate(reduction.derived, len(settings.stated.relations))
    if not (facts := [number for number, fact in derived if isinstance(fact, Contradiction)]):
        return reduction
    alone = reduction.with_constraints(np.flatnonzero(np.isin(reduction.sources[:, 0], facts)))
    return alone.with_polynomials(Terms.of([{}, *alone.model.polynomials.expansions()[1:]]))


STEPS: tuple[Step, ...] = (
    tighten_ranges,
    separate_equalities,
    refute_in_integers,
    constrain_integers,
    apply_identities,
    estimate_ranges,
    scale_variables,
    recombine_unknowns,
    drop_far_bounds,
    multiply_constraints,
    add_triangles,
    estimate_curves,
    join_bounds,
    scale_constraints,
    minimise,
    require_ground_state,
    drop_identities,
    keep_only_a_contradiction,
)


def reduce_model(
    model: Model, options: Options, substitution: Substitution | None = None, requests: Requests | None = None
) -> Reduction:
    """Take a stated model through the steps. Without a substitution, one is chosen."""
    settings = Settings(model, options, substitution, requests)
    try:
        return _reduced(settings)
    except LimitError:
        if not settings.strengthens or options.strengthen or requests is not None:
            raise
    # What was added unasked must not make a problem fail, as by taking a coefficient out of range.
    return _reduced(replace(settings, options=options.updated(strengthen=False)))


def _reduced(settings: Settings) -> Reduction:
    model = settings.stated
    letters, count = len(model.alphabet), len(model.relations)
    reduction = Reduction(
        replace(model, application=None, locate=None),
        Substitution.identity(letters),
        Ranges.unknown(letters),
        objective_factor=1.0,
        sources=np.column_stack([np.arange(count), np.full(count, -1)]),
        factors=np.ones(count),
        joined_bounds=0,
    )
    for step in STEPS:
        check_time()
        reduction = step(reduction, settings)
    return reduction
