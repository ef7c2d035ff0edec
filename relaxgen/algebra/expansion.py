"""Exact arithmetic on one polynomial at a time, for expressions as people write them.

An expansion maps each word, a tuple of letters, to its nonzero exact coefficient. The letters are
the integers of an alphabet in a reader, and symbols in `Polynomial`.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from relaxgen.algebra.exact import Exact
from relaxgen.limits import check_limit

Word: TypeAlias = tuple[Any, ...]
Expansion: TypeAlias = dict[Word, Exact]
Arrange: TypeAlias = Callable[[Word], Word]
"""Puts the letters of a product in their standard order."""

_UNCHECKED_PRODUCTS = 64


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


def scaled(polynomial: Expansion, factor: Exact) -> Expansion:
    return {word: coefficient * factor for word, coefficient in polynomial.items()} if factor else {}


def degree(polynomial: Expansion) -> int:
    return max(map(len, polynomial), default=0)


def multiply(left: Expansion, right: Expansion, arrange: Arrange = commuting) -> Expansion:
    if len(left) * len(right) > _UNCHECKED_PRODUCTS:
        check_limit("terms", len(left) * len(right), "this product expands to {} terms", _FEWER_TERMS)
    product: Expansion = {}
    for first, a in left.items():
        for second, b in right.items():
            word = arrange(first + second) if first and second else first + second
            product[word] = product[word] + a * b if word in product else a * b
    return product if all(product.values()) else {word: value for word, value in product.items() if value}


def power(base: Expansion, exponent: int, arrange: Arrange = commuting) -> Expansion:
    if exponent > 2:
        check_limit("exponent", exponent * max(1, degree(base)), "this power has degree {}")
        check_limit(
            "terms", _power_work(base, exponent, arrange), "this power expands to {} terms", _FEWER_TERMS
        )
    result: Expansion = dict(base) if exponent else {(): 1}
    for _ in range(exponent - 1):
        result = multiply(result, base, arrange)
    return result


def _power_work(base: Expansion, exponent: int, arrange: Arrange) -> int:
    """An upper estimate of the terms formed on the way to a power."""
    letters = tuple({letter for word in base for letter in word})
    ordered = arrange(letters) != arrange(letters[::-1])
    top = (exponent - 1) * degree(base)
    if ordered:
        return int(len(base) * min(len(base) ** (exponent - 1), 2 * len(letters) ** top))
    by_choices = math.comb(len(base) + exponent - 1, exponent - 1)
    return len(base) * min(by_choices, exponent * math.comb(len(letters) + top, top))


_FEWER_TERMS = "name the inner sum with a new variable and an equality"
