"""The group of the generators that a user gives, each checked by exact substitution in the stated model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.exact import Exact, gaussian, to_exact
from relaxgen.algebra.expansion import Expansion, add_into
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.symmetry.detection.centring import find_measurements, without_idle_complements
from relaxgen.compiler.symmetry.detection.invariance import Invariance
from relaxgen.compiler.symmetry.detection.naming import Named
from relaxgen.compiler.symmetry.detection.order import with_order
from relaxgen.compiler.symmetry.detection.rewriting import with_declared_commutators
from relaxgen.compiler.symmetry.group import Group
from relaxgen.errors import InputError
from relaxgen.support.arrays import Ints, Ragged
from relaxgen.support.wording import did_you_mean

Generator: TypeAlias = Mapping[str, Mapping[str, Sequence[float]]]
"""As the options hold one: for a variable's name, the real and imaginary coefficient of each monomial
of its image, by that monomial's text."""

_UNITS: tuple[Exact, ...] = (1, gaussian(0, 1), -1, gaussian(0, -1))
"""The factors that an image may have, by their quarter turns."""


def given_group(stated: Model, reduction: Reduction, generators: Sequence[Generator]) -> Group:
    """The group that these generators give, on the letters of the reduced model.

    Raises
    ------
    InputError
        If one of them is no symmetry. The message names a term that shows it.
    """
    # The reduced model knows the kinds that equalities such as x² = x give.
    model = replace(stated, alphabet=reduction.model.alphabet)
    model = replace(model, polynomials=algebra_of(model).normalise(model.polynomials))
    named = Named(with_declared_commutators(model))
    model = named.model
    measurements = find_measurements(model)[0]
    invariance, letters = Invariance(model, measurements), _Letters(model, measurements)
    rows = []
    for number, generator in enumerate(generators, 1):
        try:
            polynomials = named.with_factor_images(letters.read(generator))
            images, turns = letters.permutation(polynomials)
            invariance.check(polynomials, images)
            _check_scaling(reduction, images[: len(stated.alphabet.base)], turns)
            rows.append(_keeping_holomorphic(model, images, turns))
        except InputError as error:
            raise InputError(f"symmetry generator {number} {error}") from None
    images, turns, antilinear = map(np.array, zip(*rows, strict=True))
    roots = 4 if (turns % 2).any() else 2
    group = replace(Group.trivial(images.shape[1]), images=images, turns=turns * roots // 4, roots=roots)
    group = replace(group, antilinear=antilinear, complements=letters.complements)
    return named.in_stated_letters(with_order(without_idle_complements(group, len(model.alphabet))))


class _Letters:
    """A model's letters and complements, by name and as polynomials."""

    def __init__(self, model: Model, measurements: Ragged) -> None:
        self._alphabet = alphabet = model.alphabet
        lone = np.setdiff1d(np.flatnonzero(alphabet.are(Kind.BINARY, Kind.PROJECTOR)), measurements.items)
        self.complements = Ragged.concatenate([measurements, Ragged(np.arange(len(lone) + 1), lone)])
        self._complement_numbers: dict[frozenset[object], int] = {
            frozenset({((), 1), *(((x,), -1) for x in members.tolist())}): number
            for number, members in enumerate(self.complements, len(alphabet))
        }
        # An SOS program has a copy `x@2` of a variable in each measure. Other models have one measure.
        self._copies: dict[str, dict[int, int]] = {}
        for letter in np.flatnonzero(~alphabet.are(Kind.UNIT))[1:].tolist():
            name = alphabet.names[letter]
            if model.measures[letter]:
                name = name.rpartition("@")[0]
            self._copies.setdefault(name, {})[int(model.measures[letter])] = letter

    def read(self, generator: Generator) -> list[Expansion]:
        """Each letter's image. An adjoint follows its variable, and those not named stay."""
        adjoints = self._alphabet.adjoints.tolist()
        images: list[Expansion] = [{(letter,) if letter else (): 1} for letter in range(len(adjoints))]
        for name, image in generator.items():
            for measure, letter in self._named(name, "names").items():
                polynomial = dict(self._terms(name, image, measure))
                images[adjoints[letter]] = {
                    tuple(adjoints[x] for x in word): value.conjugate() for word, value in polynomial.items()
                }
                images[letter] = polynomial
        return images

    def _terms(
        self, name: str, image: Mapping[str, Sequence[float]], measure: int
    ) -> Iterator[tuple[tuple[int, ...], Exact]]:
        for monomial, parts in image.items():
            copies = {} if monomial == "1" else self._named(monomial, f"takes {name} to")
            if copies and measure not in copies:
                raise InputError(f"takes {name} to {monomial}, but a requirement has only the first of them")
            yield (copies[measure],) if copies else (), to_exact(complex(*parts))

    def _named(self, name: str, verb: str) -> dict[int, int]:
        if name not in self._copies:
            hint = did_you_mean(name, self._copies)
            raise InputError(f"{verb} '{name}', which is not a variable of the problem{hint}")
        return self._copies[name]

    def permutation(self, polynomials: list[Expansion]) -> tuple[Ints, Ints]:
        """The image and the quarter turns of each letter and complement."""
        alphabet, everything = self._alphabet, list(polynomials)
        for members in self.complements:
            everything.append({(): 1})
            for letter in members:
                add_into(everything[-1], polynomials[letter], -1)
        images, turns = np.zeros((2, len(everything)), np.int32)
        for letter, polynomial in enumerate(everything[1:], 1):
            word, value = next(iter(polynomial.items()), ((), 0))
            if len(polynomial) == 1 and word and value in _UNITS:
                images[letter], turns[letter] = word[0], _UNITS.index(value)
            elif not (image := self._complement_numbers.get(frozenset(polynomial.items()))):
                if letter >= len(alphabet):
                    name = alphabet.names[self.complements[letter - len(alphabet)][0]]
                    raise InputError(f"does not take the outcomes of {name} to those of one measurement")
                raise InputError(
                    f"takes {alphabet.names[letter]} to neither a variable times ±1 or ±i, nor the "
                    "complement 1 - b of a binary variable or of a measurement's projectors"
                )
            else:
                images[letter] = image
            if letter == len(alphabet) - 1:
                self._check_letters(images[: len(alphabet)], turns[: len(alphabet)])
        return images, turns

    def _check_letters(self, images: Ints, turns: Ints) -> None:
        """Refuse a map that is not one to one, or that does not keep what a variable's kind says."""
        alphabet, letters = self._alphabet, np.arange(len(images))
        if len(shared := np.flatnonzero(np.bincount(images)[images] > 1)):
            one, other = (alphabet.names[x] for x in np.flatnonzero(images == images[shared[0]])[:2])
            raise InputError(f"is not a permutation: {one} and {other} go to the same variable")
        kinds = alphabet.kinds[np.minimum(alphabet.adjoints, letters)]
        image_kinds = np.append(kinds, kinds[self.complements.items[self.complements.starts[:-1]]])[images]
        wrong = (image_kinds != kinds) | ((turns % 2 == 1) & (alphabet.adjoints == letters))
        wrong |= (turns != 0) & alphabet.are(Kind.BINARY, Kind.PROJECTOR)
        if wrong.any():
            name, kind = alphabet.names[wrong.argmax()], Kind(kinds[wrong.argmax()]).name.lower()
            raise InputError(f"is no symmetry: {name} is of the kind '{kind}', and its image is not")


def _check_scaling(reduction: Reduction, images: Ints, turns: Ints) -> None:
    """The generator must permute the scaled variables too. Those with complements are never scaled."""
    shift, scale = reduction.substitution.shift, reduction.substitution.scale
    letters = np.flatnonzero(images < len(images))
    targets, signs = images[letters], np.where(turns[letters] == 2, -1, 1)
    if (differs := (scale[letters] != scale[targets]) | (shift[letters] != signs * shift[targets])).any():
        name = reduction.model.alphabet.names[letters[differs][0]]
        raise InputError(f"takes {name} to a variable that was scaled differently; use scale=False")


def _keeping_holomorphic(model: Model, images: Ints, turns: Ints) -> tuple[Ints, Ints, bool]:
    """Write a generator that takes each z to some conj(w) as the antilinear one with z → w.

    On real polynomials the two agree, and only the second keeps the basis of a moment matrix.
    """
    alphabet = model.alphabet
    variables = np.flatnonzero(alphabet.adjoints > np.arange(len(alphabet)))
    conjugated = alphabet.adjoints[images[variables]] < images[variables]
    if not conjugated.any():
        return images, turns, False
    if alphabet.has_operators or not conjugated.all():
        name = alphabet.names[variables[conjugated][0]]
        raise InputError(f"takes {name} to an adjoint, which needs commuting variables that all do the same")
    images, letters = images.copy(), np.append(variables, alphabet.adjoints[variables])
    images[letters] = alphabet.adjoints[images[letters]]
    antilinear = model.has_complex_coefficients
    return images, -turns % 4 if antilinear else turns, antilinear
