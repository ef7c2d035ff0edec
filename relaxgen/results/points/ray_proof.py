"""The proof, in fractions, that a problem is unbounded along a ray.

On the line origin + t·direction every polynomial of the problem is a polynomial in t. An equality must
vanish identically. Anything else has the sign of its leading coefficient once t is past all its roots.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial, reduce
from itertools import product

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Exact, Gaussian
from relaxgen.algebra.expansion import Expansion, add_into, multiply
from relaxgen.algebra.model import Model

Univariate = Expansion
"""A polynomial in t, with the word (k,) for tᵏ."""

_times = partial(multiply, arrange=lambda powers: (sum(powers),))

_MOST_ROWS = 12
"""Of a matrix inequality that moves along the ray. Its characteristic polynomial takes rows⁴ products."""
_SHOWN = 6
"""The most variables that the text of a ray names."""


@dataclass(frozen=True)
class Ray:
    """origin + t·direction is feasible for t = 0, 1, 2, …, and its objective improves without end.

    The three sequences go by the problem's variables.
    """

    names: Sequence[str]
    origin: Sequence[Exact]
    direction: Sequence[Exact]

    def __str__(self) -> str:
        """Such as "w = 4 + t, x = 1", with the variables that move first."""
        parts = []
        order = sorted(range(len(self.names)), key=lambda k: not self.direction[k])
        for k in order[:_SHOWN]:
            start, step = self.origin[k], self.direction[k]
            terms = [_spell(start)] if start or not step else []
            terms += [{1: "t", -1: "-t"}.get(step, f"{_spell(step)}*t")] if step else []  # type: ignore[arg-type]
            parts.append(f"{self.names[k]} = {' + '.join(terms).replace('+ -', '- ')}")
        return ", ".join([*parts, "..."] if len(order) > _SHOWN else parts)


class RayProver:
    """Tests lines against one model, whose variables are numbers."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def polynomials(self) -> list[Expansion]:
        """The model's, exactly."""
        return self._model.polynomials.expansions()

    def prove(self, origin: Sequence[Exact], direction: Sequence[Exact]) -> Ray | None:
        """The far part of this line, if the problem is unbounded on it. Both arguments go by letter."""
        model = self._model
        if not self._keeps_whole_values(origin, direction):
            return None
        lines = [{(k,): c for k, c in enumerate(line) if c} for line in zip(origin, direction, strict=True)]
        objective = _along(self.polynomials[0], lines)
        if (top := max(objective, default=(0,))) == (0,) or (objective[top].real > 0) != model.maximize:
            return None
        first = 0
        for constraint, size in enumerate(model.sizes.tolist()):
            polynomials = self.polynomials[model.first[constraint] : model.first[constraint + 1]]
            entries = [_along(polynomial, lines) for polynomial in polynomials]
            if not any(entries):
                continue
            if model.equalities[constraint] or size > _MOST_ROWS:
                return None
            for minors in filter(None, _principal_minor_sums(entries, size)):
                if minors[max(minors)].real < 0:
                    return None
                first = max(first, _past_roots([minors.get((k,), 0).real for k in range(max(minors)[0] + 1)]))
        variables = model.alphabet.variables.tolist()
        return Ray(
            [model.alphabet.names[x] for x in variables],
            [origin[x] + first * direction[x] for x in variables],
            [direction[x] for x in variables],
        )

    def _keeps_whole_values(self, origin: Sequence[Exact], direction: Sequence[Exact]) -> bool:
        alphabet, integers = self._model.alphabet, self._model.integers
        for kind, values in (Kind.BINARY, (0, 1)), (Kind.SPIN, (-1, 1)):
            letters = np.flatnonzero(alphabet.are(kind)).tolist()
            if any(origin[x] not in values or direction[x] for x in letters):
                return False
        whole = (
            [] if integers is None else [each[x] for each in (origin, direction) for x in integers.tolist()]
        )
        return all(value.real.denominator == 1 for value in whole)


def _along(polynomial: Expansion, lines: Sequence[Univariate]) -> Univariate:
    total: Univariate = {}
    for word, coefficient in polynomial.items():
        add_into(total, reduce(_times, (lines[letter] for letter in word), {(0,): coefficient}))
    return total


def _principal_minor_sums(entries: Sequence[Univariate], size: int) -> list[Univariate]:
    """For k = 1 to `size`, the sum of the principal minors with k rows of a matrix that is given by rows.

    A Hermitian matrix is semidefinite if and only if none is negative. The method is Faddeev and LeVerrier's.
    """
    sums, matrix = [Univariate() for _ in range(size)], entries
    for k, total in enumerate(sums, 1):
        for entry in matrix[:: size + 1]:
            add_into(total, entry, Fraction(1, k))
        if k < size:  # For the given matrix A, the next one is total·A − A·matrix.
            last, matrix = matrix, [_times(total, entry) for entry in entries]
            for i, m, j in product(range(size), repeat=3):
                add_into(matrix[i * size + j], _times(entries[i * size + m], last[m * size + j]), -1)
    return sums


def _past_roots(coefficients: Sequence[int | Fraction]) -> int:
    """A whole number from which on a polynomial with a positive leading coefficient is not negative.

    There the leading term outweighs all negative ones together, and it grows faster than they do.
    """

    def outweighs(t: int) -> bool:
        *lower, leading = (coefficient * t**power for power, coefficient in enumerate(coefficients))
        return bool(leading + sum(min(term, 0) for term in lower) >= 0)

    if min(coefficients) >= 0:
        return 0
    if len(coefficients) == 2:
        return math.ceil(Fraction(-coefficients[0]) / coefficients[1])
    t = 1
    while not outweighs(t):
        t += max(1, t // 8)
    return t


def _spell(value: Exact) -> str:
    if isinstance(value, Gaussian):
        return f"({value.real} + {value.imag}*1j)"
    return str(value)
