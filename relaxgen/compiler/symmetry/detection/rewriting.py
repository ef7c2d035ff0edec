"""Writing a model so that its symmetries keep it term for term, and not just in meaning."""

from dataclasses import replace

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.exact import reciprocal
from relaxgen.algebra.expansion import scaled
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.symmetry.detection.commutation import Commutation
from relaxgen.compiler.symmetry.detection.form import rough_sizes
from relaxgen.support.arrays import Ints, max_by

_ODD = np.uint64(0x9E3779B97F4A7C15)


def with_declared_commutators(model: Model) -> Model:
    """Move each equality a·b = b·a into the alphabet, where words are written modulo it."""
    is_equality = model.relations == Relation.ZERO
    if not (model.alphabet.has_operators and is_equality.any() and algebra_of(model).takes_relations):
        return model
    from relaxgen.algebra.rules import is_commutator

    terms, first = model.polynomials, model.first[:-1][is_equality]
    binomials = terms.take(first[(terms.lengths[first] == 2) & (terms.degrees[first] == 2)]).expansions()
    stated = [min(equality) for equality in binomials if is_commutator(equality)]
    adjoints = model.alphabet.adjoints.tolist()
    pairs = sorted({*stated, *((adjoints[a], adjoints[b]) for a, b in stated)})
    if not pairs:
        return model
    commuting = (*model.alphabet.commuting, *(((a,), (b,)) for a, b in pairs))
    model = replace(model, alphabet=replace(model.alphabet, commuting=commuting))
    model = replace(model, polynomials=algebra_of(model).normalise(terms))
    return model.with_constraints(np.flatnonzero(np.diff(model.polynomials.starts[model.first])))


def with_adjoint_equalities(model: Model) -> Model:
    """Add the adjoint of each scalar equality, which says the same and may be its image."""
    alphabet = model.alphabet
    stating = np.isin(model.relations, (Relation.ZERO, Relation.EXPECT_ZERO)) & (model.sizes == 1)
    if not (stating.any() and (alphabet.has_operators or alphabet.has_complex)):
        return model
    terms = model.polynomials_of(stating)
    words = mono.compact(alphabet.adjoints[terms.monomials[:, ::-1]])
    words = words if alphabet.has_operators else np.sort(words, axis=1)
    adjoints = algebra_of(model).normalise(Terms(terms.starts, words, terms.coefficients.conjugate()))
    return model.with_added(adjoints, model.relations[stating])


def with_all_rotations(model: Model, commutation: Commutation) -> Model:
    """Under a trace, give each rotation of a word the total coefficient of all words with that trace."""
    if not model.trace:
        return model
    algebra, terms = algebra_of(model), model.polynomials
    averaged = ~np.append(model.pointwise, False)[model.term_constraints]
    words, index = mono.distinct(mono.after_one(terms.monomials[averaged]))
    shortest, classes = algebra.reduce(words)
    # No rule here has a factor, so each word's trace is that of one shortest word.
    shortest = shortest if classes is None else shortest[classes.indices]
    chosen = np.flatnonzero(averaged)
    sums = Terms.collect(
        terms.owners[chosen], shortest[index[1:]], terms.coefficients.take(chosen), len(terms)
    )
    width = sums.monomials.shape[1]
    table, done = mono.Table(width + 1, len(sums.monomials)), 0
    table.add(np.column_stack([sums.monomials, np.arange(len(sums.monomials), dtype=np.int32)]))
    while done < len(table):
        rows, done = table.rows[done:], len(table)
        levels = commutation.levels(rows[:, :-1])
        for column in range(width):
            turned = rows[(levels[:, column] == 0) & (rows[:, column] > 0)]
            turned[:, column:-1] = np.roll(turned[:, column:-1], -1, axis=1)
            turned[:, :-1] = algebra.rewritten(turned[:, :-1])[0]
            table.add(turned)
    sources, others = table.rows[:, -1], np.flatnonzero(~averaged)
    polynomials = Terms.collect(
        np.append(sums.owners[sources], terms.owners[others]),
        mono.stack([table.rows[:, :-1], terms.monomials[others]]),
        Numbers.concatenate([sums.coefficients.take(sources), terms.coefficients.take(others)]),
        len(terms),
    )
    return replace(model, polynomials=polynomials)


def likely_originals(model: Model) -> Ints:
    """(constraints,) the first one that each scalar constraint seems to be a multiple of, by a hash."""
    terms, count = model.polynomials, len(model.relations)
    if count < 2:
        return np.arange(count)
    rest = slice(terms.starts[1], None)
    owners, values = model.term_constraints[rest], terms.values[rest]
    values = values / max_by(owners, np.abs(values), count)[owners]
    words = np.zeros(len(owners), np.uint64)
    for column in terms.monomials[rest].T:
        words = _mixed(words + column.astype(np.uint64))
    sums = np.zeros(count, np.int64)
    for number, part in enumerate((values.real, values.imag) if np.iscomplexobj(values) else (values,)):
        codes = _mixed(words + (2 * rough_sizes(part) + number).view(np.uint64)).view(np.int64)
        np.add.at(sums, owners, codes * np.sign(part).astype(np.int64))
    sums = np.where(model.equalities, np.abs(sums), sums) + model.relations
    _, first, groups = np.unique(np.where(model.sizes > 1, np.arange(count), sums), True, True)
    return first[groups]


def are_multiples(model: Model, originals: Ints) -> bool:
    """Whether each constraint says exactly what its original does."""
    repeats = np.flatnonzero(originals != np.arange(len(originals)))
    if (model.sizes[repeats] > 1).any() or (model.sizes[originals[repeats]] > 1).any():
        return False
    if (model.relations[repeats] != model.relations[originals[repeats]]).any():
        return False
    ones, others = (model.polynomials_of(at).expansions() for at in (repeats, originals[repeats]))
    for one, other, is_equality in zip(ones, others, model.equalities[repeats], strict=True):
        if one == other:
            continue
        if one.keys() != other.keys():
            return False
        word = next(iter(one))
        factor = one[word] * reciprocal(other[word])
        if one != scaled(other, factor) or not (is_equality or (factor.real > 0 and not factor.imag)):
            return False
    return True


def _mixed(codes: Ints) -> Ints:
    codes = codes * _ODD
    mixed: Ints = codes ^ (codes >> np.uint64(29))
    return mixed
