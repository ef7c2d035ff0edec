"""Whether a substitution keeps a model, and if not, a term that shows it."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import permutations, product

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.exact import Exact, reciprocal
from relaxgen.algebra.expansion import Expansion, Word, scaled
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.symmetry.detection.centring import substituted
from relaxgen.compiler.symmetry.detection.commutation import Commutation
from relaxgen.compiler.symmetry.detection.rewriting import with_adjoint_equalities, with_all_rotations
from relaxgen.errors import InputError
from relaxgen.support.arrays import Ints, Ragged


class Invariance:
    """A model's objective and constraints, in the normal form in which their images are compared."""

    def __init__(self, model: Model, measurements: Ragged) -> None:
        self._stated, self._model = model, with_adjoint_equalities(model)
        self._commutation = Commutation.of(algebra_of(model))
        self._equalities = self._model.equalities
        zeros = [pair for members in measurements for pair in permutations(members.tolist(), 2)]
        self._algebra = algebra_of(model, [{pair: 1} for pair in zeros])
        self._objective, self._constraints = self._written(self._model.polynomials)
        self._alike = defaultdict(list)
        for number, entries in enumerate(self._constraints):
            self._alike[self._outline(number, entries)].append(entries)

    def check(self, polynomials: list[Expansion], images: Ints) -> None:
        """Raise an InputError, whose text lacks its subject, unless letters may go to these polynomials.

        `images` has the letter of each, or a higher number for a complement.
        """
        self._check_commutation(polynomials)
        self._check_identities(polynomials)
        model, names = self._model, self._model.alphabet.names
        terms = substituted(model.polynomials, Terms.of(polynomials))
        if self._algebra.commutative:
            terms = Terms.collect(
                terms.owners, np.sort(terms.monomials, axis=1), terms.coefficients, len(terms)
            )
        objective, constraints = self._written(terms)
        if objective != self._objective:
            raise self._refusal("the objective", self._objective, objective)
        for number, entries in enumerate(constraints[: len(self._stated.relations)]):
            others = self._alike.get(self._outline(number, entries), [])
            matches = (len(other) == 1 or _are_congruent(entries, other) for other in others)
            if any(entries) and not any(matches):
                pairs = zip(self._constraints[number], entries, strict=True)
                before, after = next((old, new) for old, new in pairs if old != new)
                raise self._refusal(model.label(number), before, after, ", and no other constraint matches")
        integers = model.integers
        if integers is not None and len(lost := integers[~np.isin(images[integers], integers)]):
            raise InputError(f"is no symmetry: {names[lost[0]]} is an integer, and its image is not")

    def _written(self, terms: Terms) -> tuple[Expansion, list[list[Expansion]]]:
        model = replace(self._model, polynomials=self._algebra.normalise(terms))
        polynomials = with_all_rotations(model, self._commutation).polynomials.expansions()
        return polynomials[0], [polynomials[a:b] for a, b in zip(model.first, model.first[1:], strict=False)]

    def _outline(self, number: int, entries: list[Expansion]) -> tuple[object, ...]:
        """What constraints that say the same share. For scalar ones, it is all that they say."""
        relation = int(self._model.relations[number])
        if len(entries) > 1:
            return relation, len(entries), frozenset(word for entry in entries for word in entry)
        leading = entries[0][max(entries[0])] if entries[0] else 1
        divisor = leading if self._equalities[number] else _size(leading)
        return relation, frozenset(scaled(entries[0], reciprocal(divisor)).items())

    def _check_commutation(self, polynomials: list[Expansion]) -> None:
        classes, commute = self._commutation.classes, self._commutation.commute
        # A complement commutes as the projectors in it do.
        images = np.array([0, *(max(polynomial)[0] for polynomial in polynomials[1:])])
        letters = np.unique(classes * len(commute) + classes[images], return_index=True)[1]
        before, after = (commute[np.ix_(classes[at], classes[at])] for at in (letters, images[letters]))
        if len(broken := np.argwhere(before & ~after)):
            one, other = (self._model.alphabet.names[x] for x in letters[broken[0]])
            raise InputError(f"is no symmetry: {one} and {other} commute, and their images do not")

    def _check_identities(self, polynomials: list[Expansion]) -> None:
        identities = self._algebra.identities()
        if not len(identities):
            return
        images = self._algebra.normalise(substituted(identities, Terms.of(polynomials)))
        if len(images.owners):
            word = self._model.alphabet.spell(identities.monomials[identities.starts[images.owners[0]]])
            raise InputError(f"is no symmetry: it does not keep the rule for the product {word}")

    def _refusal(self, label: str, before: Expansion, after: Expansion, more: str = "") -> InputError:
        differing = (word for word in (*before, *after) if before.get(word, 0) != after.get(word, 0))
        word: Word = max(differing, key=len)
        term = f"the term {self._model.alphabet.spell(word)}" if word else "the constant term"
        old, new = _text(before.get(word, 0)), _text(after.get(word, 0))
        hint = ""
        if self._model.lifting is not None:
            hint = "; a quotient, root or absolute value stays fixed here, so try symmetry=True"
        return InputError(
            f"is no symmetry: in {label}, {term} has the coefficient {old}, but {new} after the substitution"
            f"{more}{hint}"
        )


def _are_congruent(one: list[Expansion], other: list[Expansion]) -> bool:
    """Whether two matrices differ by a positive factor and a signed permutation of rows and columns."""
    size = round(len(one) ** 0.5)
    one, other = _normalised(one), _normalised(other)

    def extends(chosen: list[tuple[int, int]]) -> bool:
        if (row := len(chosen)) == size:
            return True
        unused = sorted(set(range(size)) - {target for target, _ in chosen})
        for target, sign in product(unused, (1, -1)):
            longer = [*chosen, (target, sign)]
            if all(
                scaled(one[row * size + column], sign * other_sign) == other[target * size + image]
                and scaled(one[column * size + row], sign * other_sign) == other[image * size + target]
                for column, (image, other_sign) in enumerate(longer)
            ) and extends(longer):
                return True
        return False

    return extends([])


def _normalised(entries: list[Expansion]) -> list[Expansion]:
    largest = max(_size(value) for entry in entries for value in entry.values())
    return [scaled(entry, reciprocal(largest)) for entry in entries]


def _size(value: Exact) -> int | Fraction:
    size: int | Fraction = max(value.real, -value.real, value.imag, -value.imag)
    return size


def _text(value: Exact) -> str:
    return repr(complex(value.real, value.imag)) if value.imag else repr(float(value.real)).removesuffix(".0")
