"""A problem in expectations as an ordinary one with the same symmetries.

Each factor, Re⟨w⟩ or Im⟨w⟩, becomes a real variable, and a constraint on average defines it. A signed
permutation that keeps this model, its independent groups and the `roles` keeps the problem. Phases and
complements are not sought, since they take a factor to a sum.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.exact import gaussian
from relaxgen.algebra.expansion import Expansion, Word, add_into
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.symmetry.group import Group
from relaxgen.errors import InputError

_SCALAR, _AVERAGED, _FACTOR = range(3)
_HALF = Fraction(1, 2)


class Named:
    """A model with a variable for each factor, and the way back to the stated letters.

    Attributes
    ----------
    model : Model
        With the factors' variables in place of the alphabet's copies. Any other model is left as it is.
    roles : Ints
        (letters,) a letter may go only to one of its role.
    """

    def __init__(self, model: Model) -> None:
        self._stated, self._letters = model, dict[Word, int]()
        self.model, self.roles = model, np.zeros(len(model.alphabet), np.int64)
        if not model.alphabet.averaged:
            return
        alphabet, base = model.alphabet, model.alphabet.base
        polynomials = [
            {self._renamed(word): value for word, value in polynomial.items()}
            for polynomial in model.polynomials.expansions()
        ]
        count = len(self._letters)
        kinds = np.append(base.kinds, np.full(count, Kind.REAL, np.int8))
        names = [*base.names, *map(alphabet.spell, self._letters)]
        renamed = Alphabet(names, kinds, base.commuting, independent=alphabet.independent)
        named = replace(
            model, alphabet=renamed, polynomials=Terms.of(polynomials), start=None, min_orders=None
        )
        definitions = Terms.of(list(map(self._definition, self._letters)))
        named = named.with_added(definitions, Relation.EXPECT_ZERO)
        terms = named.polynomials
        if not base.has_operators:
            terms = Terms.collect(terms.owners, np.sort(terms.monomials), terms.coefficients, len(terms))
        self.model = replace(named, polynomials=algebra_of(named).normalise(terms))
        roles = np.where(alphabet.copies[: len(base)] > 0, _AVERAGED, _SCALAR)
        self.roles = np.append(roles, np.full(count, _FACTOR))

    def _renamed(self, word: Word) -> Word:
        alphabet, letters = self._stated.alphabet, self._letters
        parts, free = alphabet.split(word)
        factors = (alphabet.factor(inside, is_imaginary) for is_imaginary, inside in parts)
        return (*(letters.setdefault(factor, len(alphabet.base) + len(letters)) for factor in factors), *free)

    def _definition(self, factor: Word) -> Expansion:
        """(w + w*)/2, or (w − w*)/2i, less the factor's variable."""
        alphabet = self._stated.alphabet
        ((is_imaginary, word),), _ = alphabet.split(factor)
        weight = gaussian(0, -_HALF) if is_imaginary else _HALF
        definition: Expansion = {(self._letters[factor],): -1, word: weight}
        add_into(definition, {alphabet.adjoint(word): weight.conjugate()})
        return definition

    def with_factor_images(self, polynomials: list[Expansion]) -> list[Expansion]:
        """The image of each of the model's letters, from those of the declared ones.

        Raises an InputError, whose text lacks its subject, if they do not permute the factors.
        """
        if not self._stated.alphabet.averaged:
            return polynomials
        alphabet, algebra = self._stated.alphabet, algebra_of(self._stated)
        images: dict[int, tuple[int, int]] = {}
        for letter in alphabet.averaged:
            (word, sign), *others = polynomials[letter].items() or [((), 0)]
            if others or sign not in (1, -1) or not (word and self.roles[word[0]] == _AVERAGED):
                raise InputError(
                    f"takes {alphabet.names[letter]}, which stands in products of expectations, to something "
                    "other than ±1 times such a variable"
                )
            images[letter] = word[0], int(sign.real)
        for letter, polynomial in enumerate(polynomials):
            if letter and () in polynomial:
                raise InputError(
                    f"takes {self.model.alphabet.names[letter]} to a polynomial with a constant, which a "
                    "problem with products of expectations does not allow; state a binary variable as a spin"
                )
        statements = {frozenset(map(frozenset, groups)) for groups in alphabet.independent}
        for groups in statements:
            if frozenset(frozenset(images[x][0] for x in group) for group in groups) not in statements:
                raise InputError("is no symmetry: it does not keep the independent groups")
        polynomials = list(polynomials)
        for factor, letter in self._letters.items():
            ((is_imaginary, word),), _ = alphabet.split(factor)
            moved, signs = zip(*map(images.__getitem__, word), strict=True)
            written = alphabet.factor(moved, is_imaginary)
            (image, sign), *others = algebra.normal_form(written).items() or [((), 0)]
            if others or image not in self._letters:
                has, lacks = alphabet.spell(factor), alphabet.spell(written)
                raise InputError(f"is no symmetry: the problem has {has}, but not its image {lacks}")
            polynomials[letter] = {(self._letters[image],): sign * int(np.prod(signs))}
        return polynomials

    def in_stated_letters(self, group: Group) -> Group:
        """A copy goes as its letter does. Conjugation changes the sign of an imaginary part."""
        alphabet = self._stated.alphabet
        if not alphabet.averaged:
            return group
        originals, is_copy = alphabet.originals, alphabet.is_copy
        images, turns = group.images[:, originals], group.turns[:, originals]
        images[:, is_copy] = alphabet.copies[images[:, is_copy]] + alphabet.kinds[is_copy] - Kind.REAL_PART
        turns ^= group.antilinear[:, None] & alphabet.are(Kind.IMAGINARY_PART)
        return replace(group, images=images, turns=turns, charges=group.charges[:, originals])
