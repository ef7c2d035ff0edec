"""The search for a model's group, step by step.

    Model ─► named, centred, rewritten ─► one form ─► screening ─► graph ─► automorphisms ─► confirmed Group

The work is bounded by the model's size and never by the clock, so a model always gives the same group.
Where a bound is met, that is a subgroup.
"""

from dataclasses import replace

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.symmetry.detection import rewriting
from relaxgen.compiler.symmetry.detection.centring import (
    Centred,
    centre,
    objective_outline,
    without_idle_complements,
)
from relaxgen.compiler.symmetry.detection.commutation import Commutation
from relaxgen.compiler.symmetry.detection.form import Form
from relaxgen.compiler.symmetry.detection.naming import Named
from relaxgen.compiler.symmetry.detection.parities import with_solved_parities
from relaxgen.compiler.symmetry.detection.screening import Screening, screen
from relaxgen.compiler.symmetry.group import Group
from relaxgen.support.arrays import Bools, Ints, Ragged, offsets

_MOST_COMPARISONS = 1 << 25
"""No graph is built if the terms that screening leaves open, times their width squared, are more."""


def find_group(model: Model, cliques: Ragged | None = None, affine: bool = True) -> Group:
    """The substitutions that keep a model's objective, its set of constraints and its algebra's rules.

    Parameters
    ----------
    model : Model
        With its identities applied, and its equalities still among the constraints: a Gröbner basis or
        a set of completed rules has less symmetry than they do.
    cliques : Ragged, optional
        Sets of variables that the group must permute.
    affine : bool, default True
        Whether to look for b → 1 − b and for relabellings that move a measurement's last outcome.

    Returns
    -------
    Group
        Each of its generators is confirmed on the exact coefficients.
    """
    named = Named(rewriting.with_declared_commutators(model))
    is_plain, model = not model.alphabet.averaged, named.model
    group, is_whole = _signed_permutations(model, named.roles, cliques, affine and is_plain)
    if not is_plain or np.array_equal(model.alphabet.adjoints, np.arange(len(model.alphabet))):
        return named.in_stated_letters(group)
    from relaxgen.compiler.symmetry.detection.phases import with_phases

    return with_phases(group, model, is_whole)


def _signed_permutations(
    model: Model, roles: Ints, cliques: Ragged | None, affine: bool
) -> tuple[Group, bool]:
    """The group, and whether it is known to hold them all."""
    trivial = Group.trivial(len(model.alphabet))
    if affine and (outline := objective_outline(model)) and not screen(outline).unsettled.any():
        return trivial, True
    centred = centre(model) if affine else Centred.unchanged(model)
    screened = _screened(model, roles, centred, cliques)
    if screened is None:
        return trivial, True
    form, screening = screened
    terms = np.flatnonzero(screening.unsettled[form.letters].any(axis=1))
    if len(terms) * form.letters.shape[1] ** 2 > _MOST_COMPARISONS:
        return trivial, False

    from relaxgen.compiler.symmetry.detection.automorphisms import find_automorphisms
    from relaxgen.compiler.symmetry.detection.graph import Encoding

    encoding = Encoding(form, screening, terms, _is_visible(form, centred))
    found = find_automorphisms(
        encoding.graph(), encoding.leading_vertices, 3 * len(encoding.letters), encoding.parity_letters
    )
    substitutions = [encoding.substitution(images) for images in found.generators]
    if not substitutions or not all(encoding.confirms(*each) for each in substitutions):
        return trivial, False
    images, negated = map(np.array, zip(*substitutions, strict=True))
    group = _in_stated_letters(model, centred, images, negated, form.imaginary_unit, found.order)
    return group, found.is_whole and encoding.is_whole


def _screened(
    model: Model, roles: Ints, centred: Centred, cliques: Ragged | None
) -> tuple[Form, Screening] | None:
    """The form and what is known of its letters, or None if no variable can move."""
    commutation = Commutation.of(algebra_of(centred.model))
    written = rewriting.with_all_rotations(rewriting.with_adjoint_equalities(centred.model), commutation)
    originals = rewriting.likely_originals(written)
    kept = np.flatnonzero(originals == np.arange(len(originals)))
    distinct = written if len(kept) == len(originals) else written.with_constraints(kept)
    form = _form(model, roles, centred, distinct, commutation)
    screening = screen(form)
    if not (screening.unsettled & _is_visible(form, centred)).any():
        return None
    first = form
    if not rewriting.are_multiples(written, originals):
        form = _form(model, roles, centred, written, commutation)
    if cliques is not None and len(cliques) > 1 and not screening.fixed[: len(model.alphabet)].all():
        form = form.with_sets(cliques)
    screening = screening if form is first else screen(form)
    form, screening = with_solved_parities(form, screening)
    return (form, screening) if (screening.unsettled & _is_visible(form, centred)).any() else None


def _form(model: Model, roles: Ints, centred: Centred, written: Model, commutation: Commutation) -> Form:
    """The form of the rewritten model, with all else that tells its variables apart."""
    alphabet, count, measurements = written.alphabet, len(model.alphabet), centred.measurements
    complements = np.arange(count, len(alphabet))
    # The old kinds tell a centred letter from one that was stated so.
    colours = np.append(model.alphabet.kinds, np.full(len(complements), Kind.PROJECTOR)).astype(np.int64)
    colours = 2 * (2 * colours + (alphabet.kinds == Kind.OPERATOR)) + 1
    if model.integers is not None:
        colours[model.integers] += 1
    if model.min_orders is not None:
        colours[:count] += colours.max() * model.min_orders
    colours[:count] += colours.max() * roles
    # The padding and the adjoints are in no term of a form, and have a colour each.
    idle = np.append(0, np.flatnonzero(alphabet.adjoints < np.arange(len(alphabet))))
    colours[idle] = colours.max() + 1 + np.arange(len(idle))
    signed = ~alphabet.are(Kind.BINARY, Kind.PROJECTOR, Kind.UNIT)
    signed[idle] = signed[measurements.items] = signed[complements] = False

    written = replace(written, polynomials=commutation.in_every_order(written.polynomials))
    if len(identities := algebra_of(written).identities()):
        written = written.with_added(identities, Relation.ZERO)
    form = Form.of(written, commutation, colours, signed)
    owners = np.append(measurements.owners, np.arange(len(complements)))
    outcomes = np.append(measurements.items, complements)
    form = form.with_sets(Ragged.grouped(owners, outcomes, len(complements)))
    # Independent groups go to such groups, and those of one statement to those of one statement.
    statements, first = model.alphabet.independent, len(form.colours)
    groups = [sorted({*alphabet.variable_of[list(group)]}) for statement in statements for group in statement]
    starts = offsets(np.array(list(map(len, statements)), np.int64))
    form = form.with_sets(Ragged.of(groups)).with_sets(Ragged(starts, first + np.arange(len(groups))))
    if Measures(model).have_unknown_mass:
        variables = model.alphabet.variables
        form = form.with_links(variables, model.measures[variables])
    return form


def _is_visible(form: Form, centred: Centred) -> Bools:
    """(form's letters,) those whose images are part of a generator."""
    visible = np.arange(len(form.colours)) < len(centred.model.alphabet)
    visible[form.imaginary_unit] = True
    return visible


def _in_stated_letters(
    model: Model, centred: Centred, images: Ints, negated: Bools, imaginary_unit: int, order: int
) -> Group:
    """The group, from signed permutations of the form's letters."""
    letters, count, spins = len(model.alphabet), len(centred.model.alphabet), centred.spins
    antilinear, adjoints = negated[:, imaginary_unit].copy(), centred.model.alphabet.adjoints
    images, negated = images[:, :count], negated[:, :count]
    mirrored = np.flatnonzero(adjoints < np.arange(count))
    images[:, mirrored] = adjoints[images[:, adjoints[mirrored]]]
    negated[:, mirrored] = negated[:, adjoints[mirrored]]

    # The negative of the spin 2b − 1 is the spin of b's complement.
    opposite = np.zeros(count, np.int32)
    opposite[spins] = count + np.arange(len(spins))
    plain, flipped = images[:, spins], negated[:, spins]
    images[:, spins], negated[:, spins] = np.where(flipped, opposite[plain], plain), False
    images = np.hstack([images, np.where(flipped, plain, opposite[plain])])
    turns = np.hstack([negated, np.zeros_like(flipped)]).astype(np.int32)
    complements = Ragged.concatenate([centred.measurements, Ragged(np.arange(len(spins) + 1), spins)])
    group = replace(Group.trivial(images.shape[1]), images=images, turns=turns, complements=complements)
    return without_idle_complements(replace(group, antilinear=antilinear, order=order), letters)
