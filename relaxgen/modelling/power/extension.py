"""A grid's model with a user's objective, constraints and variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.expansion import Expansion, letters_of
from relaxgen.algebra.lifting import Definition
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.errors import InputError
from relaxgen.lifting.lifted_model import lift
from relaxgen.modelling.power.generators import COST_PREFIX


def extended(grid: Model, own: Model, functions: Sequence[Definition], keeps_cost: bool) -> Model:
    """With `own`'s constraints after the grid's, and its objective too unless the cost is kept.

    Variables of one name are the same. The others come after the grid's, and then `own`'s functions.
    """
    if own.alphabet.has_operators or own.alphabet.has_complex or not own.pointwise.all():
        raise InputError("a grid takes constraints on real variables only, without expectations")
    if taken := set(filter(None, own.names)).intersection(grid.names):
        raise InputError(f"the grid has a constraint named {min(taken)} already; choose another name")
    _require_costs_from_above(grid, own, functions)
    places = {name: letter for letter, name in enumerate(grid.alphabet.names)}
    letters = np.array([places.setdefault(name, len(places)) for name in own.alphabet.names], np.int32)
    kinds = np.append(grid.alphabet.kinds, own.alphabet.kinds[letters >= len(grid.alphabet)])
    for letter in np.flatnonzero(kinds[letters] != own.alphabet.kinds)[:1].tolist():
        raise InputError(
            f"{own.alphabet.names[letter]} is one of the grid's real variables; choose another name"
        )

    letters = np.append(letters, len(places) + np.arange(len(functions))).astype(np.int32)
    terms = own.polynomials
    terms = Terms.collect(
        terms.owners, np.sort(letters[terms.monomials], axis=1), terms.coefficients, len(terms)
    )
    count = len(grid.polynomials)
    order = np.delete(np.arange(count + len(terms)), count)
    order[0] = 0 if keeps_cost else count
    assert grid.start is not None and grid.at_most is not None and own.at_most is not None
    joined = replace(
        grid,
        alphabet=Alphabet.of(list(places)[1:], kinds[1:]),
        polynomials=Terms.concatenate([grid.polynomials, terms]).take(order),
        relations=np.append(grid.relations, own.relations),
        sizes=np.append(grid.sizes, own.sizes),
        names=[*grid.names, *own.names],
        maximize=own.maximize,
        start=np.append(grid.start, np.zeros(len(places) - len(grid.start))),
        integers=None if own.integers is None else np.sort(letters[own.integers]),
        at_most=np.append(grid.at_most, len(grid.relations) + own.at_most),
    )

    def moved(polynomial: Expansion) -> Expansion:
        return {tuple(sorted(letters[list(word)].tolist())): value for word, value in polynomial.items()}

    return lift(joined, [each._replace(argument=moved(each.argument)) for each in functions])


def _require_costs_from_above(grid: Model, own: Model, functions: Sequence[Definition]) -> None:
    """A piecewise cost's variable lies above the cost, and equals it only if lower is always better."""
    costs = {name for name in grid.alphabet.names if name.startswith(COST_PREFIX)}
    terms, constraints = own.polynomials, own.term_constraints
    holds_cost = [name in costs for name in own.alphabet.names]
    for function in functions:
        holds_cost.append(any(holds_cost[letter] for letter in letters_of(function.argument)))
    has_cost = np.array(holds_cost)[terms.monomials].any(axis=1)
    is_limit = np.append((own.relations == Relation.NONNEGATIVE) & (own.sizes == 1), True)[constraints]
    wants_less = np.where((constraints < 0) & (not own.maximize), terms.values > 0, terms.values < 0)
    is_linear = ((terms.monomials > 0).sum(axis=1) == 1) & (terms.monomials[:, -1] < len(own.alphabet))
    for term in np.flatnonzero(has_cost & ~(is_limit & wants_less & is_linear))[:1].tolist():
        cause = "holds a piecewise-linear cost, which can only be minimised or limited from above"
        raise own.fault(int(constraints[term]), cause)
