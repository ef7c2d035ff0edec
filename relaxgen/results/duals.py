"""The derivative of a bound by each named constraint's right-hand constant.

The relaxation's optimum is L(f) − Σ L(σ·G) over its constraints G, at the optimal moments L and
multipliers σ. By the envelope theorem, raising a stated constraint's polynomial by ε lowers it by
ε·Σ L(σ·∂G/∂ε), where ∂G/∂ε is the product of G's other factors.

That misses an equality that the algebra has taken over, and a range that was derived nonlinearly. Where a
point attains the bound, its Lagrange multipliers stand in: see `lagrange.py`.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, reduce

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, multiply
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.combinations import combinations
from relaxgen.compiler.frontend.facts import Bound, EqualityMultiple, FixedMultiple, Triangle
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.attempt import Attempt
from relaxgen.results.chebyshev_form import ChebyshevSolution
from relaxgen.results.lagrange import lagrange_multipliers
from relaxgen.sdp.program import Solution
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, owners_of, ranges, sum_by

_ATTAINED = 10
"""A point within this many tolerances of the bound attains it, since each has its own error."""
_IDLE = 1e-6
"""A multiplier below this, in the scaled problem, is what solvers leave on a slack constraint."""


def problem_duals(attempt: Attempt, is_whole: bool) -> dict[str, float]:
    """By name. `is_whole` says that the bound is this relaxation's own, and not that of a tree."""
    relaxation, solution = attempt.relaxation, attempt.finding.solution
    model = relaxation.model
    names = model.as_written.names
    if not any(names):
        return {}
    prices = np.full(len(names), np.nan)
    # Lifting derives ranges from the constraints, and multiplies some by their denominators.
    if is_whole and model.lifting is None and not isinstance(solution, ChebyshevSolution):
        prices = _prices(relaxation.unreduced, relaxation.expand(solution))
    is_attained = attempt.gap is not None and attempt.gap <= _ATTAINED * relaxation.options.tol
    if is_attained and any(names[k] for k in np.flatnonzero(np.isnan(prices)).tolist()):
        scales = relaxation.reduction.substitution.scale
        found = lagrange_multipliers(model, [point.values for point in attempt.points], scales)
        prices = np.where(np.isnan(prices), found, prices)
    prices[model.as_written.sizes > 1] = np.nan
    return _by_name(list(names), prices * (-1 if model.maximize else 1), model, model.as_written.equalities)


def program_duals(attempt: Attempt) -> dict[str, float]:
    """The same for an SOS program, where the price of a constraint is its measure's mass."""
    relaxation = attempt.relaxation
    model, letters = relaxation.model, np.arange(len(relaxation.model.alphabet), dtype=np.int32)
    is_unit = (model.alphabet.are(Kind.UNIT) & (letters > 0)).tolist()
    names = [
        name.rpartition("@")[0] if own else ""
        for name, own in zip(model.alphabet.names, is_unit, strict=True)
    ]
    if not any(names):
        return {}
    masses = relaxation.expectations(attempt.finding.solution.moments, letters[:, None])
    return _by_name(names, masses * (1 if model.maximize else -1), model, False)


def _by_name(names: list[str], derivatives: Floats, model: Model, unsigned: Bools | bool) -> dict[str, float]:
    """From the derivatives for constraints read as p ≥ c. Those of one name move together.

    `unsigned` marks the equalities, whose sign is known without `Model.at_most`.
    """
    if model.at_most is not None:
        derivatives = np.where(np.isin(np.arange(len(names)), model.at_most), -derivatives, derivatives)
    else:  # An old file does not say which way an inequality was written.
        derivatives = np.where(unsigned, derivatives, np.nan)
    totals: dict[str, float] = defaultdict(float)
    for name, value in zip(names, derivatives.tolist(), strict=True):
        totals[name] += value
    return {name: value for name, value in totals.items() if name and np.isfinite(value)}


def _prices(relaxation: Compiled, solution: Solution) -> Floats:
    """(stated constraints,) how fast the minimum falls as each one's polynomial is raised. NaN if unknown."""
    model, reduction = relaxation.model, relaxation.reduction
    count, slopes = len(model.relations), list(_slopes(relaxation))
    prices = np.zeros(count)
    if slopes:
        constraints, facts, factors = zip(*slopes, strict=True)
        terms = reduction.substitution.apply(Terms.of(factors))
        values = _weighted(relaxation, solution, np.array(constraints), terms)
        totals = sum_by(np.array(facts), values, count + len(reduction.derived))
        prices += totals[:count] / abs(reduction.objective_factor)
        combined = combinations(model, reduction.derived)
        for number, fact in enumerate(reduction.derived, count):
            for part, weight in combined.get(number, {}).items():
                if isinstance(part, int) and part < count:
                    prices[part] += weight * totals[number] / abs(reduction.objective_factor)
            if isinstance(fact, Bound | FixedMultiple | Triangle) and number not in combined:
                size = reduction.substitution.scale[fact.letter]
                if not abs(totals[number]) * size <= _IDLE:
                    return np.full(count, np.nan)

    sources, is_equality = reduction.sources, reduction.model.equalities
    is_alone = (sources[:, 1:] < 0).all(axis=1)
    is_absorbed = model.equalities & ~np.isin(np.arange(count), sources[is_alone, 0])
    # Two bounds that meet cannot move inwards, and an operator cannot equal a number in every state.
    met = sources[is_equality & ~is_alone].ravel()
    is_rigid = model.equalities & (model.relations != Relation.EXPECT_ZERO) & model.alphabet.has_operators
    is_rigid |= np.isin(np.arange(count), met) | (model.relations == Relation.STATE_ZERO)
    if (met >= count).any():
        return np.full(count, np.nan)
    return np.where(is_absorbed | is_rigid, np.nan, prices)


def _slopes(relaxation: Compiled) -> Iterator[tuple[int, int, Expansion]]:
    """Each reduced constraint, a fact in it, and its derivative by that fact's constant, up to its factor."""
    model, reduction = relaxation.model, relaxation.reduction
    count, is_equality = len(model.relations), reduction.model.equalities.tolist()
    products = reduction.sources[(reduction.sources >= 0).sum(axis=1) > 1]
    factors = np.unique(products[(products >= 0) & (products < count)])
    stated = dict(zip(factors.tolist(), model.polynomials_of(factors).expansions(), strict=True))

    @cache
    def polynomial(fact: int) -> Expansion:
        return stated[fact] if fact < count else reduction.derived[fact - count].polynomial(model)

    for constraint, sources in enumerate(reduction.sources.tolist()):
        facts = [fact for fact in sources if fact >= 0]
        if len(facts) > 1 and is_equality[constraint]:
            continue
        for place, fact in enumerate(facts):
            if fact < count and (model.sizes[fact] > 1 or not model.names[fact]):
                continue
            others: Expansion = reduce(multiply, map(polynomial, facts[:place] + facts[place + 1 :]), {(): 1})
            if fact >= count and isinstance(derived := reduction.derived[fact - count], EqualityMultiple):
                yield constraint, derived.fact, multiply(others, derived.multiplier)
            else:
                yield constraint, fact, others


def _weighted(relaxation: Compiled, solution: Solution, constraints: Ints, factors: Terms) -> Floats:
    """For each reduced constraint with a polynomial, L(σ·polynomial) times the constraint's factor."""
    layout, sdp, alphabet = relaxation.layout, relaxation.sdp, relaxation.model.alphabet
    # Every multiplier as terms weight·adjoint(left)·right, whose real parts count.
    entries = np.flatnonzero((layout.block_constraints >= 0)[sdp.positions[0]] & (solution.gram != 0))
    block, row, column = (part[entries] for part in sdp.positions)
    size, first = layout.block_monomials.lengths[block], layout.block_monomials.starts[block]
    phases = np.where((row < size) & (column >= size), 1j, 1)
    left = np.append(layout.block_monomials.items[first + row % size], layout.row_left)
    right = np.append(layout.block_monomials.items[first + column % size], layout.row_right)
    weights = np.append(
        (sdp.weights * solution.gram)[entries] * phases,
        solution.multipliers * np.where(layout.row_imaginary, -1j, 1),
    )
    holders = np.append(layout.block_constraints[block], layout.row_constraints)
    used = np.flatnonzero(weights)
    parts = Ragged.grouped(holders[used], used, len(relaxation.reduction.sources))

    # Each term of a polynomial with each term of its constraint's multiplier.
    lengths = parts.lengths[constraints[factors.owners]]
    term, part = owners_of(lengths), parts.items[ranges(parts.starts[constraints[factors.owners]], lengths)]
    adjoints = alphabet.adjoints[layout.basis[left[part], ::-1]]
    words = np.column_stack([adjoints, factors.monomials[term], layout.basis[right[part]]]).astype(np.int32)
    if alphabet.has_operators:  # Only a scalar multiplier needs no product of words.
        moments = np.where(words.any(axis=1), np.nan, 1)
    else:
        distinct, numbers = mono.distinct(np.sort(words, axis=1))
        width = max(1, int(distinct.any(axis=0).sum()))
        moments = relaxation.expectations(solution.moments, mono.with_width(distinct, width))[numbers]
    values = (weights[part] * factors.values[term] * moments).real
    totals: Floats = sum_by(factors.owners[term], values, len(factors))
    return totals * relaxation.reduction.factors[constraints]
