"""Numbers in the place of operators, which are a realisation of dimension 1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.points.search import Search
from relaxgen.support.arrays import Floats
from relaxgen.support.deadline import time_left

_AS_NUMBERS = {
    Kind.OPERATOR: Kind.REAL,
    Kind.PROJECTOR: Kind.BINARY,
    Kind.INVOLUTION: Kind.SPIN,
    **{kind: kind for kind in (Kind.REAL, Kind.BINARY, Kind.SPIN)},
}
_WORK = 1e6
"""The budget, in the units of `Program.work`. Most operator problems have no classical optimum."""


def classical_values(relaxation: Compiled, moments: Floats, local: bool) -> Iterator[Floats]:
    """(letters,) candidates for the scaled letters: their means, and then ever better local minimisers."""
    model, substitution = relaxation.model, relaxation.reduction.substitution
    letters = np.arange(len(model.alphabet), dtype=np.int32)[:, None]
    means = np.nan_to_num(relaxation.expectations(moments, letters))
    yield (means + means[model.alphabet.adjoints].conj()) / 2
    if not local or time_left() <= 0 or (commuting := _commuting(model)) is None:
        return
    # Where several minimisers mix, a mean shrinks towards zero, but its square keeps the size.
    sizes = np.sqrt(np.abs(np.nan_to_num(relaxation.expectations(moments, letters.repeat(2, axis=1)))))
    with np.errstate(all="ignore"):
        search = Search(commuting, substitution, local)
    search.allow(_WORK)
    for start in (means.real, np.copysign(sizes, means.real), -sizes, sizes):
        before = search.best
        with np.errstate(all="ignore"):
            search.refine(substitution.restore(start), lambda: False)
        if search.best < before:
            yield substitution.apply_to_point(search.points()[0].values)
        if search.late or search.spent > _WORK:
            return


def _commuting(model: Model) -> Model | None:
    """The same problem in numbers. None where it is unlikely to have a point, as with anticommutation."""
    kinds, terms = model.alphabet.kinds[1:].tolist(), model.polynomials
    tied = Kind.OPERATOR in kinds and model.equalities.any()
    if tied or model.has_complex_coefficients or not set(kinds) <= set(_AS_NUMBERS):
        return None
    return replace(
        model,
        alphabet=Alphabet.of(model.alphabet.names[1:], [_AS_NUMBERS[kind] for kind in kinds]),
        polynomials=Terms.collect(
            terms.owners, np.sort(terms.monomials, axis=1), terms.coefficients, len(terms)
        ),
    )
