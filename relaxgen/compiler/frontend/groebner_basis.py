"""Choose the equalities to work modulo, and find their Gröbner basis."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.groebner import Budget, OverBudgetError, groebner, leading
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.frontend.absorbed import Absorbed
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.graphs import components
from relaxgen.errors import warn
from relaxgen.support.arrays import Ints, Ragged
from relaxgen.support.progress import log

_CHEAP_WORK = 20_000
"""The work that all groups share where no basis was asked for, in the units of `Budget`."""
_CHEAP_WORK_PER_TERM = 4
"""What a group adds to that for each of its terms."""
_FULL_WORK = 800_000
"""The shared work under `--groebner`."""
_FULL_WORK_PER_TERM = 10
"""What a group adds to that for each of its terms."""
_FEW_TERMS = 200
"""Unasked, a basis may have this many terms plus `_GROWTH` times its equalities', to keep the SDP sparse."""
_GROWTH = 5
_LARGEST_COEFFICIENT = 100
"""Unasked, a basis may have no larger coefficient, to keep the SDP well scaled."""
_FLOAT_RANGE = 10**100
"""Even if it is asked for, a basis with a larger coefficient would overflow floats."""


def absorb_ideal(
    model: Model, cliques: Ragged, requested: bool, is_rounded: Callable[[Ints], bool]
) -> Absorbed:
    """Replace each connected group of equalities by its Gröbner basis, where that is possible.

    Unless `requested`, it must also be cheap and harmless. Other groups stay as they are, and so
    does one whose basis would follow from the last digits of constraints that `is_rounded` says are rounded.
    """
    constraints = np.flatnonzero(model.relations == Relation.ZERO)
    if not len(constraints) or Measures(model).have_unknown_mass:
        return Absorbed()
    equalities = model.polynomials_of(constraints).expansions()
    holders = Ragged.grouped(cliques.items, cliques.owners, len(model.alphabet))
    budget = Budget(_FULL_WORK if requested else _CHEAP_WORK)
    absorbed: list[int] = []
    relations: list[Expansion] = []
    kept: Counter[str] = Counter()
    for group in connected_groups(equalities):
        generators = [equalities[member] for member in group]
        known = model.alphabet.squares(letters_of(generators))
        terms = sum(map(len, generators + known))
        budget.left = max(budget.left, 0) + terms * (
            _FULL_WORK_PER_TERM if requested else _CHEAP_WORK_PER_TERM
        )
        try:
            found = groebner(generators + known, budget)
        except OverBudgetError:
            kept["their Gröbner basis is past the work budget"] += len(group)
            continue
        if found.nearly_cancels and is_rounded(constraints[group]):
            kept["they are dependent but for rounding in their coefficients"] += len(group)
            continue
        basis = list(found.elements.values())
        if basis == [{(): 1}]:
            return Absorbed(constraints[group].tolist(), rows=basis)
        implied = {frozenset(identity.items()) for identity in known}
        basis = [element for element in basis if frozenset(element.items()) not in implied]
        if len(cliques) > 1 and not all(_stays_inside(element, holders) for element in basis):
            kept["their normal forms would leave a clique"] += len(group)
        elif harm := _harm(basis, terms, requested):
            kept[harm] += len(group)
        else:
            absorbed += constraints[group].tolist()
            relations += basis
    for reason, count in kept.items():
        message = f"kept {count} of {len(equalities)} equalities as rows: {reason}"
        log.info("%s", message)
        if requested:
            warn(message)
    return Absorbed(sorted(absorbed), relations)


def letters_of(polynomials: Iterable[Expansion]) -> list[int]:
    return sorted({letter for polynomial in polynomials for word in polynomial for letter in word})


def connected_groups(polynomials: Sequence[Expansion]) -> list[list[int]]:
    """The indices of polynomials that shared letters connect, with the smallest groups first."""
    letters, count = Ragged.of(letters_of([polynomial]) for polynomial in polynomials), len(polynomials)
    # The graph has a node for each polynomial, and after them one for each letter that occurs.
    used, places = np.unique(letters.items, return_inverse=True)
    found = components(count + len(used), letters.owners, count + places)
    groups = [nodes[nodes < count].tolist() for nodes in found]
    return sorted(groups, key=lambda group: sum(len(polynomials[member]) for member in group))


def _stays_inside(element: Expansion, holders: Ragged) -> bool:
    """Whether every clique that holds the leading word holds the whole element."""

    def cliques_with(letters: Iterable[int]) -> set[int]:
        return set.intersection(*(set(holders[letter].tolist()) for letter in letters))

    return cliques_with(leading(element)) == cliques_with(letters_of([element]))


def _harm(basis: list[Expansion], terms: int, requested: bool) -> str | None:
    """Why rows would serve better than this basis of equalities with so many terms."""
    values: list[Any] = [value for element in basis for value in element.values()]
    if max(map(abs, values), default=0) > (_FLOAT_RANGE if requested else _LARGEST_COEFFICIENT):
        return "their normal forms would have huge coefficients"
    if len(values) > (math.inf if requested else _FEW_TERMS + _GROWTH * terms):
        return "their normal forms would make the SDP much denser"
    return None
