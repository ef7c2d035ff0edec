"""Which algebra serves a model."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from relaxgen.algebra.alphabet import PARTICLES, Alphabet, Kind
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.commutative import Commutative
from relaxgen.algebra.expansion import Expansion, letters_of
from relaxgen.algebra.model import Model, Relation


def algebra_of(model: Model, relations: Sequence[Expansion] = ()) -> Algebra:
    """The algebra of the model's variables, modulo a Gröbner basis or rewriting rules."""
    alphabet = model.alphabet
    is_complex = model.has_complex_coefficients or any(c.imag for each in relations for c in each.values())
    if alphabet.averaged:
        from relaxgen.algebra.states import States

        known = [each for each in relations if alphabet.is_copy[list(letters_of(each))].any()]
        # Conjugation keeps a problem in which imaginary parts occur only as Im⟨w⟩ = 0.
        is_imaginary = alphabet.are(Kind.IMAGINARY_PART)
        is_complex |= any(len(each) > 1 and is_imaginary[list(letters_of(each))].any() for each in known)
        is_complex |= bool(is_imaginary[model.polynomials.monomials].any())
        inner = _operators(alphabet.base, True, relations[: len(relations) - len(known)], model.trace)
        return States(alphabet, is_complex or len(alphabet.pauli_sites) > 0, inner, known)
    if alphabet.has_operators:
        return _operators(alphabet, is_complex, relations, model.trace)
    if relations:
        from relaxgen.algebra.quotient import Quotient

        return Quotient(alphabet, list(relations))
    return Commutative(alphabet, is_complex)


def _operators(alphabet: Alphabet, is_complex: bool, relations: Sequence[Expansion], trace: bool) -> Algebra:
    if alphabet.has_particles:
        from relaxgen.algebra.many_body import ManyBody

        return ManyBody(alphabet, is_complex)
    from relaxgen.algebra.words import Words

    return Words(alphabet, is_complex, list(relations), trace)


def why_unsupported(model: Model) -> str:
    """Why no algebra serves this mixture of kinds, trace and constraints. Empty if one does."""
    alphabet = model.alphabet.base
    if model.alphabet.averaged and alphabet.has_complex:
        return "a problem with products of expectations takes no complex variable; use its two real parts"
    if model.trace and (model.relations == Relation.STATE_ZERO).any():
        return "a trace problem has no state for state(...) to constrain; write an equality of operators"
    return (alphabet.has_particles and _why_no_particles(alphabet, model.trace)) or _why_dependent(model)


def _why_dependent(model: Model) -> str:
    if not model.alphabet.independent:
        return ""
    classes, commute = algebra_of(model).commutation()
    for groups in model.alphabet.independent:
        for first, second in combinations(map(list, groups), 2):
            for i, j in np.argwhere(~commute[np.ix_(classes[first], classes[second])])[:1].tolist():
                one, other = model.alphabet.names[first[i]], model.alphabet.names[second[j]]
                return f"{one} and {other} are in independent groups, so they must be declared to commute"
    return ""


def _why_no_particles(alphabet: Alphabet, trace: bool) -> str:
    """The readers have passed their models through `with_general_operators`, which leaves few such cases."""
    particles = "Pauli, fermion or boson operators"
    if trace:
        return "bosons have no normalised trace; use an expectation"
    others = (alphabet.kinds >= Kind.OPERATOR) & ~alphabet.are(*PARTICLES)
    if others.any():
        name = alphabet.names[int(others.argmax())]
        return (
            f"a problem with {particles} can have commuting variables, but no other operator such as {name}"
        )
    if alphabet.commuting:
        return f"the kinds of {particles} already say which of them commute; leave out the commuting groups"
    return ""
