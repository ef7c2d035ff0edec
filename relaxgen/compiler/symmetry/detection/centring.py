"""New letters in which b → 1 − b, and any relabelling of a measurement's outcomes, is a signed permutation.

A binary variable or a lone projector b becomes the spin 2b − 1. Mutually orthogonal projectors are joined
by their complement, the outcome that was left out, and each of the d projectors p becomes p − 1/d. These
sum to zero, so a polynomial is written in the one way that gives no weight to their sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.symmetry.detection.commutation import Commutation
from relaxgen.compiler.symmetry.detection.form import Form
from relaxgen.compiler.symmetry.group import Group
from relaxgen.support.arrays import Ints, Ragged, offsets, owners_of

_GROWTH, _SPARE_TERMS = 16, 1 << 20
"""Centring may form so many times as many terms as there are, and so many more."""
_SLOPE_STEPS = 1e5 * 2**0.5
"""Slopes count in steps far above their rounding error, and no simple fraction lies at the edge of one."""


@dataclass(frozen=True, eq=False)
class Centred:
    """A model in the new letters, which have the old ones' numbers. Complements come after them."""

    model: Model
    spins: Ints
    """The letters b that now mean 2b − 1."""
    measurements: Ragged
    """The projectors of each, without its complement."""

    @staticmethod
    def unchanged(model: Model) -> "Centred":
        return Centred(model, np.zeros(0, np.int64), Ragged.of([]))


def centre(model: Model) -> Centred:
    """The centred model, unless it would have too many terms."""
    alphabet = model.alphabet
    two_valued = alphabet.are(Kind.BINARY, Kind.PROJECTOR)
    if not two_valued.any():
        return Centred.unchanged(model)
    measurements, stating = find_measurements(model)
    two_valued[measurements.items] = False
    spins = np.flatnonzero(two_valued)
    others = np.delete(np.arange(len(model.relations)), stating)
    rest = model.with_constraints(others) if len(stating) else model
    images = _images(len(alphabet), spins, measurements)
    terms = rest.polynomials
    count = images.lengths[terms.monomials].prod(axis=1, dtype=float).sum()
    if count > _GROWTH * len(terms.monomials) + _SPARE_TERMS:
        return Centred.unchanged(model)
    rest = replace(rest, alphabet=_alphabet(alphabet, spins, measurements))
    rest = replace(rest, polynomials=algebra_of(rest).normalise(substituted(terms, images)))
    return Centred(rest, spins, measurements)


def objective_outline(model: Model) -> Form | None:
    """For real and binary variables, a form that has every symmetry of the centred model, at far less cost.

    It holds the objective's terms of highest degree, which centring only scales, and its rounded slopes
    at the centre. None if the model is of another kind.
    """
    alphabet, terms = model.alphabet, model.polynomials
    binary = alphabet.are(Kind.BINARY)
    rows, values = terms.monomials[: terms.starts[1]], terms.values[: terms.starts[1]]
    if not (binary.any() and len(rows) and alphabet.kinds.max() <= Kind.SPIN and np.isrealobj(values)):
        return None
    middle = binary / 2
    middle[0] = 1
    slopes, factors = np.zeros(len(alphabet)), middle[rows.T]
    for column, letters in enumerate(rows.T):
        slopes += np.bincount(letters, values * np.delete(factors, column, axis=0).prod(axis=0), len(slopes))
    degrees = mono.degrees(rows)
    highest = np.flatnonzero(degrees == degrees.max())
    steps = np.floor(np.abs(slopes[1:]) / np.abs(values[highest]).max() * _SLOPE_STEPS)
    sloping = 1 + np.flatnonzero(steps)
    letters = mono.stack([rows[highest], sloping[:, None]])
    places = np.zeros(letters.shape, np.int32)
    places[len(highest) :, -1] = 1
    coefficients = np.append(values[highest], np.copysign(steps[sloping - 1], slopes[sloping]))
    signed = np.arange(len(alphabet)) > 0
    return Form(letters, places, Numbers.binary(coefficients), alphabet.kinds.astype(np.int64), signed)


def find_measurements(model: Model) -> tuple[Ragged, Ints]:
    """The sets of projectors that are orthogonal to each other and to no others, and the constraints that
    say so. The projectors of a set must commute with the same letters, so that its complement does too."""
    terms, projectors = model.polynomials, model.alphabet.are(Kind.PROJECTOR)
    first = model.first[:-1]
    stating = np.flatnonzero((model.relations == Relation.ZERO) & (model.sizes == 1))
    stating = stating[(terms.lengths[first[stating]] == 1) & (terms.degrees[first[stating]] == 2)]
    pairs = mono.with_width(terms.monomials[terms.starts[first[stating]]], 2)
    orthogonal = projectors[pairs].all(axis=1)
    stating, pairs = stating[orthogonal], pairs[orthogonal]
    if not len(pairs):
        return Ragged.of([]), stating
    closed: dict[int, set[int]] = {}
    for pair in pairs.tolist():
        for letter in pair:
            closed.setdefault(letter, set()).update(pair)
    classes = Commutation.of(algebra_of(model)).classes
    measurements = Ragged.of(
        sorted(members)
        for letter, members in sorted(closed.items())
        if letter == min(members)
        and all(closed[x] == members and classes[x] == classes[letter] for x in members)
    )
    return measurements, stating[np.isin(pairs[:, 0], measurements.items)]


def without_idle_complements(group: Group, letters: int) -> Group:
    """Keep only the complements in the orbit of some letter."""
    used = np.arange(group.images.shape[1]) < letters
    while not used[reached := group.images[:, used]].all():
        used[reached] = True
    numbers = (np.cumsum(used) - 1).astype(np.int32)
    return replace(
        group,
        images=numbers[group.images[:, used]],
        turns=group.turns[:, used],
        charges=group.charges[:, used],
        complements=group.complements.take(np.flatnonzero(used[letters:])),
    )


def _images(count: int, spins: Ints, measurements: Ragged) -> Terms:
    """Each old letter as a polynomial in the new ones: (1 + s)/2, or 1/d + q − Σq/d over its measurement."""
    projectors, sizes = measurements.items, measurements.lengths[measurements.owners] + 1
    mates = measurements.take(measurements.owners)
    halved, kept = np.zeros(count, bool), np.ones(count, bool)
    halved[spins], kept[projectors] = True, False
    parts: list[tuple[Ints | int, ...]] = [  # letters, what they bring, numerators and denominators
        (np.flatnonzero(kept), np.flatnonzero(kept), 1, 1 + halved[kept]),
        (spins, 0, 1, 2),
        (projectors, 0, 1, sizes),
        (projectors, count + measurements.owners, -1, sizes),
        (
            projectors[mates.owners],
            mates.items,
            (mates.items == projectors[mates.owners]) * sizes[mates.owners] - 1,
            sizes[mates.owners],
        ),
    ]
    table = np.hstack([np.broadcast_arrays(*part) for part in parts])
    letters, brought, numerators, denominators = table[:, np.argsort(table[0], kind="stable")]
    return Terms(
        offsets(np.bincount(letters)),
        brought.astype(np.int32)[:, None],
        Numbers.binary(numerators.astype(float)) / Numbers.binary(denominators.astype(float)),
    )


def substituted(terms: Terms, images: Terms) -> Terms:
    """Replace each letter by a polynomial of degree at most 1, with no identity applied.

    This goes one column at a time, so that like terms are added early.
    """
    for column in range(-terms.monomials.shape[1], 0):
        # The letters that are yet to be replaced stay on the right, where no padding can shift them.
        rows = mono.with_width(terms.monomials, max(-column, terms.monomials.shape[1]))
        sources, parts = owners_of(images.lengths[rows[:, column]]), images.terms_of(rows[:, column])
        rows = rows[sources]
        rows[:, column] = images.monomials[parts, 0]
        coefficients = terms.coefficients.take(sources) * images.coefficients.take(parts)
        terms = Terms.collect(terms.owners[sources], mono.compact(rows), coefficients, len(terms))
    return terms


def _alphabet(alphabet: Alphabet, spins: Ints, measurements: Ragged) -> Alphabet:
    kinds = np.append(alphabet.kinds, np.full(len(measurements), Kind.OPERATOR, np.int8))
    kinds[spins] = np.where(kinds[spins] == Kind.BINARY, Kind.SPIN, Kind.INVOLUTION)
    kinds[measurements.items] = Kind.OPERATOR
    complement_of = {int(members[0]): letter for letter, members in enumerate(measurements, len(alphabet))}
    commuting = tuple(
        tuple((*group, *(complement_of[x] for x in group if x in complement_of)) for group in groups)
        for groups in alphabet.commuting
    )
    return replace(
        alphabet, names=[*alphabet.names, *[""] * len(measurements)], kinds=kinds, commuting=commuting
    )
