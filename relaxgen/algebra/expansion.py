"""Exact arithmetic on one polynomial at a time, for expressions as people write them.

An expansion maps each word, a tuple of letters, to its nonzero exact coefficient. The letters are
the integers of an alphabet in a reader, and symbols in `Polynomial`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.support.limits import check_limit, limit

Word: TypeAlias = tuple[Any, ...]
Expansion: TypeAlias = dict[Word, Exact]
Arrange: TypeAlias = Callable[[Word], Word | Expansion]
"""Puts the letters of a product in their standard order. Where identities apply, it gives the normal form."""

FEWER_TERMS = "name the inner sum with a new variable and an equality"

_UNCHECKED_PRODUCTS = 64
_CLEARED_BITS = 4096


def commuting(word: Word) -> Word:
    """The `Arrange` of variables that all commute."""
    return tuple(sorted(word))


def add_into(total: Expansion, other: Expansion, factor: Exact = 1) -> None:
    """total += factor * other"""
    for word, coefficient in other.items() if factor == 1 else scaled(other, factor).items():
        value = total[word] + coefficient if word in total else coefficient
        if value:
            total[word] = value
        else:
            del total[word]


def summed(terms: Iterable[tuple[Word, Any]]) -> dict[Word, Any]:
    """The sum of these terms, each a word and its coefficient, which may be zero."""
    total: Expansion = {}
    for word, value in terms:
        if value:
            add_into(total, {word: value})
    return total


def combination(*parts: tuple[Any, dict[Word, Any]]) -> dict[Word, Any]:
    """The sum of each factor times its polynomial, in the arithmetic of their numbers."""
    total: Expansion = {}
    for factor, polynomial in parts:
        add_into(total, polynomial, factor)
    return total


def scaled(polynomial: Expansion, factor: Exact) -> Expansion:
    return {word: coefficient * factor for word, coefficient in polynomial.items()} if factor else {}


def degree(polynomial: Expansion) -> int:
    return max(map(len, polynomial), default=0)


def size_of(polynomial: Mapping[Any, Any]) -> Any:
    """The largest absolute value of a coefficient. They must be real."""
    return max(map(abs, polynomial.values()), default=0)


def multiply(left: Expansion, right: Expansion, arrange: Arrange = commuting) -> Expansion:
    if len(left) * len(right) <= _UNCHECKED_PRODUCTS:
        return _product(left, right, arrange)
    check_limit("terms", len(left) * len(right), "this product expands to {} terms", FEWER_TERMS)
    (left, first), (right, second) = _cleared(left), _cleared(right)
    product = _product(left, right, arrange)
    return product if first == second == 1 else scaled(product, Fraction(1, first * second))


def power(base: Expansion, exponent: int, arrange: Arrange = commuting) -> Expansion:
    top = degree(base)
    check_limit("exponent", exponent * max(1, top), "this power has degree {}")
    is_reduced = exponent > 2 and reduces(letters_of(base), arrange)
    if exponent > 2 and not is_reduced:
        work, _ = power_size(len(base), letters_of(base), top, exponent, arrange)
        check_limit("terms", work, "this power expands to {} terms", FEWER_TERMS)
    result: Expansion = dict(base) if exponent else {(): 1}
    for left in range(exponent - 1, 0, -1):
        if is_reduced:  # Its size is not known beforehand, but seldom falls from one factor to the next.
            check_limit(
                "terms", left * len(result) * len(base), "this power expands to {} terms", FEWER_TERMS
            )
        result = multiply(result, base, arrange)
    return result


def reduces(letters: set[Any], arrange: Arrange) -> bool:
    """Whether identities shorten products of these letters, so that counting words overrates a size."""
    return any(isinstance(arrange((letter, letter)), dict) for letter in letters)


def letters_of(polynomial: Expansion) -> set[Any]:
    return {letter for word in polynomial for letter in word}


def most_terms(letters: set[Any], top: int, arrange: Arrange) -> int:
    """An upper bound on the terms of a polynomial of degree `top` in these letters."""
    return 2 * int(len(letters) ** top) if _ordered(letters, arrange) else math.comb(len(letters) + top, top)


def power_size(terms: int, letters: set[Any], top: int, exponent: int, arrange: Arrange) -> tuple[int, int]:
    """Upper bounds on the terms formed on the way to a power, and on those left in it."""
    ordered = _ordered(letters, arrange)
    work, size = 0, terms
    for reached in range(2, exponent + 1):
        work += size * terms
        choices = size * terms if ordered else math.comb(terms + reached - 1, reached)
        size = min(choices, most_terms(letters, reached * top, arrange))
        if work > limit("terms"):  # The rest takes at least as much for each further factor.
            return work + (exponent - reached) * size * terms, size
    return work, size


def _ordered(letters: set[Any], arrange: Arrange) -> bool:
    word = tuple(letters)
    return arrange(word) != arrange(word[::-1])


def _product(left: Expansion, right: Expansion, arrange: Arrange) -> Expansion:
    product: Expansion = {}
    for first, a in left.items():
        for second, b in right.items():
            word = arrange(first + second) if first and second else first + second
            if isinstance(word, dict):
                for reduced, factor in word.items():
                    product[reduced] = product.get(reduced, 0) + a * b * factor
            else:
                product[word] = product[word] + a * b if word in product else a * b
    return product if all(product.values()) else {word: value for word, value in product.items() if value}


def _cleared(polynomial: Expansion) -> tuple[Expansion, int]:
    """A multiple with integer coefficients, which multiply many times faster, and the multiplier."""
    common = 1
    for value in polynomial.values():
        if isinstance(value, Gaussian) or (common := math.lcm(common, value.denominator)) >> _CLEARED_BITS:
            return polynomial, 1
    return {word: (value * common).real.numerator for word, value in polynomial.items()}, common
