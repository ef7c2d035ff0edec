"""Recognising x² = 1 and x² = x among the equalities, so that the algebra applies them."""

from dataclasses import replace

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.measures import Measures
from relaxgen.support.arrays import Bools

_KINDS = {
    (Kind.REAL, 0): Kind.SPIN,
    (Kind.REAL, 1): Kind.BINARY,
    (Kind.OPERATOR, 0): Kind.INVOLUTION,
    (Kind.OPERATOR, 1): Kind.PROJECTOR,
}


def declare_two_valued(model: Model, kept: Bools | None = None) -> Model:
    """Change the kind of each variable that has such an equality, which then reduces to 0 = 0.

    The letters marked in `kept` keep their kinds.
    """
    terms = model.polynomials
    equalities = model.first[:-1][model.relations == Relation.ZERO]
    binomials = equalities[(terms.lengths[equalities] == 2) & (terms.degrees[equalities] == 2)]
    first = terms.starts[binomials]
    first = first[terms.values[first] == -terms.values[first + 1]]
    if Measures(model).have_unknown_mass or not len(first):
        return model
    kinds = model.alphabet.kinds.copy()
    cancel = terms.coefficients.exact(first) + terms.coefficients.exact(first + 1) == 0
    pairs = (mono.to_tuples(terms.monomials[first[cancel] + k]) for k in range(2))
    for pair in zip(*pairs, strict=True):
        low, square = sorted(pair, key=len)
        letter = square[0]
        if set(low + square) == {letter} and (kept is None or not kept[letter]):
            kinds[letter] = _KINDS.get((kinds[letter], len(low)), kinds[letter])
    is_same = np.array_equal(kinds, model.alphabet.kinds)
    return model if is_same else replace(model, alphabet=replace(model.alphabet, kinds=kinds))
