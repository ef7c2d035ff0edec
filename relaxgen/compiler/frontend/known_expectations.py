"""Equalities that are linear in expectations, such as observed correlations, solved for one factor each.

Those factors then leave the bases. As rows they would make every moment matrix large and singular.
"""

from typing import Any

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.exact import reciprocal
from relaxgen.algebra.expansion import Expansion, Word, add_into, scaled, size_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded
from relaxgen.compiler.frontend.absorbed import Absorbed
from relaxgen.support.arrays import max_by
from relaxgen.support.deadline import check_time

_SMALLEST_PIVOT = 1e-3
"""An equality whose last factor has less than this share of its largest coefficient stays as rows."""


def absorb_expectations(model: Model, rules: Absorbed) -> Absorbed:
    """Beside these rules, a reduced echelon form: each relation gives its last factor by earlier ones."""
    scalar = np.flatnonzero((model.relations == Relation.ZERO) & (model.sizes == 1))
    left, solved, count = np.setdiff1d(scalar, rules.constraints), dict[Word, Expansion](), -1
    is_rounded = has_rounded(model.polynomials_of(left).expansions())
    while count < (count := len(solved)):  # A product becomes linear once one of its factors is known.
        stated = model.polynomials_of(left)
        sizes = max_by(stated.owners, np.abs(stated.values), len(stated)).tolist()
        equalities = algebra_of(model, [*rules.relations, *solved.values()]).normalise(stated).expansions()
        is_implied = np.zeros(len(left), bool)
        for k, equality in enumerate(equalities):
            check_time()
            if not any(len(factors) > 1 or free for factors, free in map(model.alphabet.split, equality)):
                noise = LAST_DIGITS * (1 + len(solved)) * sizes[k] * is_rounded
                real = {word: value.real for word, value in equality.items() if value.real}
                imaginary = {word: value.imag for word, value in equality.items() if value.imag}
                is_implied[k] = _solve(solved, real, noise) and _solve(solved, imaginary, noise)
        left = left[~is_implied]
    return Absorbed(np.setdiff1d(scalar, left).tolist(), [*rules.relations, *solved.values()], rules.rows)


def _solve(solved: dict[Word, Expansion], equality: dict[Word, Any], noise: float) -> bool:
    """Add a real equality to the echelon form, and say whether that now implies it up to this noise."""
    for factor in equality.keys() & solved.keys():
        add_into(equality, solved[factor], -equality[factor])
    equality = {word: value for word, value in equality.items() if abs(value) > noise}
    if not equality:
        return True
    last = max(equality, key=lambda word: (len(word), word))
    if not last or abs(equality[last]) < _SMALLEST_PIVOT * size_of(equality):
        return False
    relation = scaled(equality, reciprocal(equality[last]))
    for other in solved.values():
        add_into(other, relation, -other.get(last, 0))
    solved[last] = relation
    return True
