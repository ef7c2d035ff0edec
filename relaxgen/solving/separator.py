"""For an infeasible problem, weights of the named constraints whose sum cannot hold.

A ray of the SDP writes −1 as a sum of squares plus multiples of the constraints. Where the named ones are
constraints on expectations, their multipliers are numbers, and so the weights. Other named constraints are
made such, and the relaxation is solved once more.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.view import View
from relaxgen.errors import LimitError
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.sdp.cost import Shape, least_cost
from relaxgen.sdp.program import Claim
from relaxgen.solving.engine import evaluate
from relaxgen.solving.goal import Goal, no_points
from relaxgen.solving.session import Session
from relaxgen.solving.sides import Side
from relaxgen.solving.task import Task
from relaxgen.support.arrays import Bools, sum_by
from relaxgen.support.deadline import OutOfTime

_MOST_SECONDS = 60
"""A relaxation that is estimated to take longer is not solved a second time."""
_NOISE = 1e-7
"""A weight below this share of the largest is what a solver leaves on a constraint that plays no part."""


def find_separator(attempt: Attempt, session: Session) -> dict[str, float] | None:
    """By name, weights w such that the constraints give Σ w·(left − right) ≥ 0, while it is negative wherever
    the other constraints hold. The largest is ±1. None if this relaxation shows no such weights."""
    relaxation, model = attempt.relaxation, attempt.relaxation.model
    is_weighted = np.array(list(map(bool, model.names)), bool) & (model.sizes == 1)
    is_weighted &= model.relations <= Relation.EXPECT_ZERO
    # Lifting multiplies constraints by their denominators. An old file lacks their directions.
    is_as_written = model.lifting is None and model.at_most is not None and Side(model).has_gap
    if attempt.status != Status.INFEASIBLE or not (is_weighted.any() and is_as_written):
        return None
    if not (is_weighted & model.pointwise).any() and (found := _weights(attempt, is_weighted)):
        return found
    if session.time_left > 0 and least_cost(Shape.of(relaxation.sdp)).seconds <= _MOST_SECONDS:
        options = relaxation.options.updated(ground_state=False, hamiltonian=None)
        task = Task(_on_average(model, is_weighted), options, relaxation.cliques)
        with suppress(LimitError, MemoryError, OutOfTime), session.limits():
            return _weights(evaluate(task, Goal(session, "separator", effort=no_points)), is_weighted)
    return None


def _on_average(model: Model, chosen: Bools) -> Model:
    """The model without an objective, in which these constraints hold only on average."""
    on_average = np.where(model.equalities, Relation.EXPECT_ZERO, Relation.EXPECT_NONNEGATIVE)
    relations = np.where(chosen, on_average, model.relations).astype(np.int8)
    return replace(model.without_objective(), relations=relations)


def _weights(attempt: Attempt, is_weighted: Bools) -> dict[str, float] | None:
    """From a ray in which the weighted constraints are on expectations."""
    if attempt.status != Status.INFEASIBLE or attempt.finding.solution.claim != Claim.INFEASIBLE:
        return None
    view = View(attempt.relaxation, attempt.finding.solution)
    model, reduction, layout = view.relaxation.model, view.relaxation.reduction, view.relaxation.layout
    constraints = np.append(layout.block_constraints, layout.row_constraints)
    values = np.append(view.solution.gram[view.relaxation.sdp.block_starts[:-1]], view.solution.multipliers)
    values *= np.append(reduction.factors, 0)[constraints]
    stated = np.append(reduction.sources[:, 0], -1)[constraints]
    counted = np.isin(stated, np.flatnonzero(is_weighted))
    least = _NOISE * np.abs(values[counted]).max(initial=0)
    is_imaginary = np.append(np.zeros(len(layout.block_constraints), bool), layout.row_imaginary)
    if not least or (np.abs(values[counted & is_imaginary]) > least).any():
        return None
    weights = sum_by(stated[counted], values[counted], len(is_weighted))
    weights[model.at_most] *= -1
    found = dict.fromkeys((model.names[k] for k in np.flatnonzero(is_weighted).tolist()), 0.0)
    for k in np.flatnonzero(np.abs(weights) > least).tolist():
        found[model.names[k]] += float(weights[k])
    largest = max(map(abs, found.values()))
    return {name: weight / largest for name, weight in found.items()} if largest > least else None
