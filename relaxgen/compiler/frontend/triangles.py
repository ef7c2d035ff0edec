"""The step that adds the triangle inequalities that were requested (Padberg; Burer and Letchford).

With three variables moved to [−1, 1] and any signs on them, 1 + xy + xz + yz ≥ 0. That is half of
(1 − x)(1 − y)(1 − z) + (1 + x)(1 + y)(1 + z), two products of bounds whose cubic terms cancel. So it holds
on any box, and for binaries and spins, and it is one scalar row at order 1.
"""

from fractions import Fraction

import numpy as np

from relaxgen.algebra.model import Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.facts import Triangle
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.separated import simplest
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.compiler.frontend.tightening import proved_ends
from relaxgen.support.arrays import Ints

_FARTHEST = 1e50
"""An end beyond this is taken for none, so that a product of three stays well within floats."""


def add_triangles(reduction: Reduction, settings: Settings) -> Reduction:
    """Add each requested triangle whose three variables differ and have finite ranges."""
    if not settings.strengthens or settings.requests is None or not len(settings.requests.triangles):
        return reduction
    values = proved_ends(settings.stated, reduction)
    is_finite = np.array([abs(value) < _FARTHEST for value in values])
    ends = np.sort(np.asarray(settings.requests.triangles, np.int64), axis=1)
    ends = ends[(is_finite[ends] & is_finite[ends ^ 1]).all(axis=1) & (np.diff(ends // 2) > 0).all(axis=1)]
    if not len(ends):
        return reduction
    facts = [
        Triangle(
            tuple(end // 2 for end in three),
            tuple(end % 2 * 2 - 1 for end in three),
            tuple(values[end] for end in three),
            tuple(values[end ^ 1] for end in three),
        )
        for three in ends.tolist()
    ]
    shift, scale = reduction.substitution.shift, reduction.substitution.scale
    scaled = [
        simplest((value - (end % 2 * 2 - 1) * Fraction(shift[end // 2])) / Fraction(scale[end // 2]))
        if is_finite[end]
        else 0
        for end, value in enumerate(values)
    ]
    polynomials, factors = _polynomials(ends, Numbers.of(scaled)), 1 / scale[ends // 2].prod(axis=1)
    longer = reduction.with_derived(settings.stated, facts, polynomials, Relation.EXPECT_NONNEGATIVE, factors)
    return longer.counting_from(reduction, "triangle inequalities")


def _polynomials(ends: Ints, values: Numbers) -> Terms:
    """Π(v − s·x) + Π(o + s·x) for each three ends, with sides s, values v and opposite values o."""
    letters, sides = (ends // 2).astype(np.int32).T, (ends % 2 * 2.0 - 1).T
    v, o = ([values.take(column) for column in chosen.T] for chosen in (ends, ends ^ 1))
    one = np.zeros(len(ends), np.int32)
    monomials, coefficients = [(one, one)], [v[0] * v[1] * v[2] + o[0] * o[1] * o[2]]
    for i, j, k in (0, 1, 2), (1, 0, 2), (2, 0, 1):
        monomials += [(one, letters[i]), (letters[j], letters[k])]
        coefficients += [
            Numbers.binary(sides[i]) * (o[j] * o[k] - v[j] * v[k]),
            Numbers.binary(sides[j] * sides[k]) * (v[i] + o[i]),
        ]
    return Terms.collect(
        np.tile(np.arange(len(ends)), len(monomials)),
        np.concatenate(list(map(np.column_stack, monomials))),
        Numbers.concatenate(coefficients),
        len(ends),
    )
