"""Which algebra serves a model."""

from collections.abc import Sequence

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.commutative import Commutative
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Model


def algebra_of(model: Model, relations: Sequence[Expansion] = ()) -> Algebra:
    """The algebra of the model's variables, modulo a Gröbner basis or rewriting rules."""
    alphabet = model.alphabet
    if alphabet.has_operators:
        from relaxgen.algebra.words import Words

        imaginary = any(value.imag for relation in relations for value in relation.values())
        return Words(alphabet, imaginary or model.has_complex_coefficients, list(relations), model.trace)
    if relations:
        from relaxgen.algebra.quotient import Quotient

        return Quotient(alphabet, list(relations))
    return Commutative(alphabet, model.has_complex_coefficients)
