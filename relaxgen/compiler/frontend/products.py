"""The step that adds products of constraints: g·h ≥ 0 for two inequalities, and x·h = 0 for an equality.

These are the first level of the reformulation-linearisation technique (Sherali and Adams). Each is
one scalar row, L(g·h) ≥ 0, so it stays cheap at any order and joins only the variables of each term.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.expansion import Expansion, multiply
from relaxgen.algebra.model import Relation
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.bounds import single_variable, tightest_bounds
from relaxgen.compiler.frontend.facts import Bound, EqualityMultiple, FixedMultiple
from relaxgen.compiler.frontend.product_choice import Factors, choose_products
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Ints, max_by, owners_of, ranges

_Multiple: TypeAlias = EqualityMultiple | FixedMultiple

_EXPONENT_RANGE = 900
"""A product's coefficients must stay within two to this power, well inside the range of floats."""
_MOST_FACTORS = 8
"""Longer products cancel in nearly every term, so FLINT expands them exactly at once."""


def multiply_constraints(reduction: Reduction, settings: Settings) -> Reduction:
    """Add the products that fit the budget, and those that were requested.

    This follows the scaling, since products of shifted bounds cancel less, and precedes the joining
    of bounds, which are its factors.
    """
    model = reduction.model
    two_valued = model.alphabet.are(Kind.BINARY, Kind.SPIN)
    linear = model.pointwise & (model.polynomials.degrees[model.first[:-1]] == 1)
    if not settings.strengthens or not (linear.any() or two_valued.any() or settings.requests):
        return reduction
    factors = _factors(reduction)
    longer = reduction
    if settings.chooses:
        products, multiples = choose_products(reduction, factors, settings)
        equalities = reduction.sources[factors.constraints[multiples[:, 0]], 0].tolist()
        facts = [
            _multiple(reduction, equality, (letter,))
            for equality, letter in zip(equalities, multiples[:, 1].tolist(), strict=True)
            if equality < len(settings.stated.relations)
        ]
        longer = _with_multiples(_with_products(longer, factors, settings, products), settings, facts)
    if settings.requests is not None:
        codes = np.asarray(settings.requests.products, np.int64)
        longer = _with_products(
            longer, factors, settings, _requested_products(reduction, factors, settings, codes)
        )
        longer = _with_multiples(longer, settings, _requested_multiples(reduction, settings, codes))
    return longer.counting_from(reduction, "products")


def _factors(reduction: Reduction) -> Factors:
    """The scalar pointwise constraints, and then the two bounds that each two-valued variable has by kind."""
    model = reduction.model
    scalar = np.flatnonzero(model.pointwise & (model.sizes == 1) & (reduction.sources[:, 1] < 0))
    letters = np.flatnonzero(model.alphabet.are(Kind.BINARY, Kind.SPIN)).repeat(2)
    sides, count = np.tile([-1, 1], len(letters) // 2), len(letters)
    values = np.where(sides > 0, 1, model.alphabet.are(Kind.SPIN)[letters])
    by_kind = Terms.collect(
        np.tile(np.arange(count), 2),
        np.append(letters, np.zeros(count))[:, None].astype(np.int32),
        Numbers.binary(np.append(-sides, values).astype(float)),
        count,
    )
    polynomials = Terms.concatenate([model.polynomials_of(scalar), by_kind])
    equalities = np.append(model.equalities[scalar], np.zeros(count, bool))

    bounds = np.flatnonzero(np.append(single_variable(model)[scalar], np.ones(count, bool)) & ~equalities)
    ends = tightest_bounds(polynomials.take(bounds), bounds, len(model.alphabet))[0]
    return Factors(polynomials, scalar, equalities, ends, bounds, np.column_stack([letters, sides, values]))


def _requested_products(reduction: Reduction, factors: Factors, settings: Settings, codes: Ints) -> Ints:
    """The factors of those requests that multiply two or more inequalities. See `Requests` for the codes."""
    count = len(settings.stated.relations)
    facts = reduction.sources[factors.constraints, 0]
    inequalities = np.flatnonzero((facts < count) & ~factors.equalities[: len(facts)])
    by_code = np.concatenate([factors.ends.ravel(), np.full(count + 1, -1)])
    by_code[factors.ends.size + facts[inequalities]] = inequalities
    found = by_code[np.minimum(codes, len(by_code) - 1)]
    usable = ((found >= 0) | (codes < 0)).all(axis=1) & ((codes >= 0).sum(axis=1) > 1)
    return -np.sort(-found[usable], axis=1)


def _requested_multiples(reduction: Reduction, settings: Settings, codes: Ints) -> list[_Multiple]:
    """Those requests that multiply an equality, or a fixed variable less its value, by variables."""
    stated, ends = settings.stated, 2 * len(reduction.model.alphabet)
    bare = ends + len(stated.relations)
    rest = codes[:, 1:]
    codes = codes[((rest > bare) | (rest < 0)).all(axis=1) & (rest > bare).any(axis=1)]
    fixed = {fact.letter: fact for fact in reduction.derived if isinstance(fact, FixedMultiple)}
    facts: list[_Multiple] = []
    for first, *others in codes.tolist():
        word = tuple(sorted(code - bare for code in others if code >= 0))
        if first // 2 in fixed:
            facts.append(replace(fixed[first // 2], word=word))
        elif ends <= first < bare and stated.relations[first - ends] == Relation.ZERO:
            facts.append(_multiple(reduction, first - ends, word))
    return facts


def _multiple(reduction: Reduction, equality: int, word: tuple[int, ...]) -> EqualityMultiple:
    """A single variable is taken less its shift: that says the same, in a row of better condition."""
    shift = reduction.substitution.shift[word[0]] if len(word) == 1 else 0
    return EqualityMultiple(equality, word, Fraction(shift) if shift else 0)


def _with_products(reduction: Reduction, factors: Factors, settings: Settings, products: Ints) -> Reduction:
    """`products` is (count, width): the factors of each, with any padding of -1 last."""
    terms = factors.polynomials
    exponents = max_by(terms.owners, np.abs(np.log2(np.abs(terms.values))), len(terms) + 1)
    products = products[exponents[products].sum(axis=1) < _EXPONENT_RANGE]
    if not len(products):
        return reduction
    products = products[:, (products >= 0).any(axis=0)]
    used = np.unique(products[products >= len(factors.constraints)])
    by_kind = [Bound(*end) for end in factors.by_kind[used - len(factors.constraints)].tolist()]
    reduction, numbers = reduction.with_facts(settings.stated, by_kind)
    facts, scales = np.full(len(terms) + 1, -1), np.ones(len(terms) + 1)
    facts[: len(factors.constraints)], facts[used] = reduction.sources[factors.constraints, 0], numbers
    scales[: len(factors.constraints)] = reduction.factors[factors.constraints]

    polynomials = algebra_of(reduction.model).normalise(_expanded(terms, products))
    return reduction.with_added(
        polynomials, Relation.EXPECT_NONNEGATIVE, facts[products], scales[products].prod(axis=1)
    )


def _with_multiples(reduction: Reduction, settings: Settings, facts: Sequence[_Multiple]) -> Reduction:
    if not facts:
        return reduction
    stated = settings.stated
    used = sorted({fact.fact for fact in facts if isinstance(fact, EqualityMultiple)})
    equalities = dict(zip(used, stated.polynomials_of(used).expansions(), strict=True))
    polynomials = [
        multiply(fact.multiplier, equalities[fact.fact])
        if isinstance(fact, EqualityMultiple)
        else fact.polynomial(stated)
        for fact in facts
    ]
    scaled = algebra_of(reduction.model).normalise(reduction.substitution.apply(Terms.of(polynomials)))
    return reduction.with_derived(stated, facts, scaled, Relation.EXPECT_ZERO)


def _expanded(factors: Terms, products: Ints) -> Terms:
    """The products as polynomials."""
    is_long = (products >= 0).sum(axis=1) > _MOST_FACTORS
    short = products[~is_long, :_MOST_FACTORS]
    padded, polynomials = Terms.concatenate([factors, Terms.of([{(): 1}])]), factors.take(short[:, 0])
    for column in short.T[1:] if len(short) else ():
        polynomials = multiplied(polynomials, padded.take(column % len(padded)))
    if not is_long.any():
        return polynomials
    both = Terms.concatenate([polynomials, _expanded_exactly(factors, products[is_long])])
    return both.take(np.argsort(np.argsort(is_long, kind="stable")))


def _expanded_exactly(factors: Terms, products: Ints) -> Terms:
    import flint

    used = np.unique(products[products >= 0])
    expansions: list[Any] = factors.take(used).expansions()
    letters = sorted({letter for expansion in expansions for word in expansion for letter in word})
    ring = flint.fmpq_mpoly_ctx.get(("x", len(letters)), "lex")
    exact = {
        factor: ring.from_dict(
            {tuple(map(word.count, letters)): flint.fmpq(*c.as_integer_ratio()) for word, c in terms.items()}
        )
        for factor, terms in zip(used.tolist(), expansions, strict=True)
    }

    def product(row: list[int]) -> Expansion:
        found: Any = math.prod(exact[factor] for factor in row if factor >= 0)
        return {
            tuple(chain.from_iterable(map(repeat, letters, powers))): Fraction(int(c.p), int(c.q))
            for powers, c in found.terms()
        }

    return Terms.of(list(map(product, products.tolist())))


def multiplied(left: Terms, right: Terms) -> Terms:
    """Each polynomial on the left times its partner on the right, in commuting variables."""
    counts = right.lengths[left.owners]
    first, second = owners_of(counts), ranges(right.starts[left.owners], counts)
    ours, theirs = (mono.with_width(each.monomials, each.degrees.max(initial=1)) for each in (left, right))
    with np.errstate(over="ignore"):
        coefficients = left.coefficients.take(first) * right.coefficients.take(second)
    if not (np.isfinite(coefficients.values) & (coefficients.values != 0)).all():
        raise LimitError("the product of two bounds is out of floating-point range; use other units")
    return Terms.collect(
        left.owners[first], np.sort(np.hstack([ours[first], theirs[second]])), coefficients, len(left)
    )
