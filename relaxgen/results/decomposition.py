"""Gram matrices and multipliers in the problem's own variables and units."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from itertools import product
from operator import mul

import numpy as np

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.expectations import shifted_inside
from relaxgen.compiler.frontend.combinations import KindBound, Part, combinations
from relaxgen.compiler.frontend.facts import EqualityMultiple
from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import InputError
from relaxgen.modelling.polynomial import Polynomial, variables_of, wrap
from relaxgen.modelling.symbols import in_symbols, symbols_of
from relaxgen.results.chebyshev_form import ChebyshevSolution
from relaxgen.sdp.program import Solution
from relaxgen.support.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Squares:
    """The term Σ gram[j, i]·adjoint(basis[i])·g·basis[j] of a decomposition.

    Here g is the product of the `constraints` and of `derived`, and so 1 for a moment matrix.

    Attributes
    ----------
    constraints : tuple of int
        Places in `Problem.constraints`. There are two for a two-sided bound or a product. For a
        matrix inequality, g is its entry (rows[i], rows[j]).
    basis : list of Polynomial
    rows : list of int
        For each member of the basis, its row of a matrix inequality, and otherwise 0.
    gram : ndarray
        Positive semidefinite; complex if the problem's coefficients are.
    derived : Polynomial or None
        A further factor that strengthening proved nonnegative and that is no combination of stated
        constraints: an integer cut, or a bound from rounding or from a nonlinear constraint.
    """

    constraints: tuple[int, ...]
    basis: list[Polynomial]
    rows: list[int]
    gram: Floats
    derived: Polynomial | None = None

    def __repr__(self) -> str:
        return f"<Squares: {len(self.basis)} x {len(self.basis)} on constraints {list(self.constraints)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Multiple:
    """The real part of the term factor·adjoint(left)·h·right of a decomposition, for an equality h = 0.

    Attributes
    ----------
    constraint : int or None
        The place of h in `Problem.constraints`, or None for an equality derived from others.
    left, right : Polynomial
    factor : complex
    derived : Polynomial or None
        h itself, if strengthening derived it or it lists an integer's values.
    """

    constraint: int | None
    left: Polynomial
    right: Polynomial
    factor: complex
    derived: Polynomial | None = None

    def __repr__(self) -> str:
        return f"<Multiple: {self.factor:.6g} times {self.right} on constraint {self.constraint}>"


def decompose(relaxation: Compiled, solution: Solution) -> tuple[list[Squares], list[Multiple]]:
    """Terms that sum to objective − bound, or bound − objective for a maximum.

    The sum holds modulo the identities of the variables, and any equalities that the algebra took over.
    """
    if relaxation.options.ground_state:
        raise InputError("a bound with ground_state rests on commutators, so it is no sum of squares")
    form = None
    if isinstance(solution, ChebyshevSolution):
        form, solution = solution.form, solution.terms
    relaxation, solution = relaxation.unreduced, relaxation.expand(solution)
    layout, reduction, sdp = relaxation.layout, relaxation.reduction, relaxation.sdp
    alphabet, substitution = relaxation.model.alphabet, reduction.substitution
    words, terms = mono.to_tuples(layout.basis), _StatedTerms(relaxation)
    factors = np.append(reduction.factors, 1) / abs(reduction.objective_factor)

    @cache
    def scaled_variable(letter: int) -> Polynomial:
        if alphabet.kinds[letter] == Kind.UNIT:
            return wrap({(): 1})
        shifted = terms.variable(letter) - Fraction(substitution.shift[letter].real)
        scaled: Polynomial = shifted / Fraction(substitution.scale[letter].real)
        return scaled

    @cache
    def scaled_averages(copies: Word) -> Polynomial:
        size = math.prod(map(Fraction, substitution.scale[list(copies)]))
        stated = shifted_inside(alphabet, {copies: 1 / Fraction(size)}, -substitution.shift.real)
        return wrap(in_symbols(stated, alphabet, terms.symbols, relaxation.model.trace))

    @cache
    def scaled_word(word: Word) -> Polynomial:
        copies = tuple(letter for letter in word if alphabet.is_copy[letter])
        return reduce(mul, map(scaled_variable, word[len(copies) :]), scaled_averages(copies))

    @cache
    def monomial(number: int) -> Polynomial:
        if form is None:
            return scaled_word(words[number])
        parts = form.member(words[number]).items()
        return sum((scaled_word(word) * wrap({(): value}) for word, value in parts), wrap({}))

    for block, constraint in enumerate(layout.block_constraints.tolist()):
        nodes, gram = layout.nodes(block), layout.over_nodes(block, sdp.block(solution.gram, block))
        sources = [] if constraint < 0 else [k for k in reduction.sources[constraint].tolist() if k >= 0]
        basis, rows = [monomial(number) for number, _ in nodes], [row for _, row in nodes]
        terms.add_squares(sources, basis, rows, gram * factors[constraint])
    for row, constraint in enumerate(layout.row_constraints.tolist()):
        factor = float(solution.multipliers[row] * factors[constraint])
        left, right = monomial(int(layout.row_left[row])), monomial(int(layout.row_right[row]))
        source = int(reduction.sources[constraint, 0])
        terms.add_multiple(source, left, right, -1j * factor if layout.row_imaginary[row] else factor)
    return terms.finished()


class _StatedTerms:
    """Collects terms on facts as terms on the stated constraints, as far as the facts combine those."""

    def __init__(self, relaxation: Compiled) -> None:
        self._model, self._derived = relaxation.model, relaxation.reduction.derived
        self.symbols = symbols_of(self._model.alphabet, self._model.integers)
        self._count, self._equalities = len(self._model.relations), self._model.equalities
        self._combinations = combinations(self._model, self._derived)
        self._squares: list[Squares] = []
        self._multiples: list[Multiple] = []
        self._scalars: dict[tuple[Part, ...], float] = defaultdict(float)
        """The constant multiplier of each product of parts. Many products of derived bounds share these."""
        self._polynomials: dict[int, Polynomial] = {}

    def variable(self, letter: int) -> Polynomial:
        variable: Polynomial = variables_of([self.symbols[letter]])[0]
        return variable

    def add_squares(self, facts: list[int], basis: list[Polynomial], rows: list[int], gram: Floats) -> None:
        if not any(fact in self._combinations for fact in facts):
            self._add_parts(tuple(facts), basis, rows, gram)
            return
        is_scalar = len(basis) == 1 and not basis[0].degree
        for choice in product(*(self._combinations.get(fact, {fact: 1.0}).items() for fact in facts)):
            parts, weight = tuple(part for part, _ in choice), math.prod(weight for _, weight in choice)
            if is_scalar:
                self._scalars[tuple(sorted(parts, key=repr))] += weight * gram.item()
            else:
                self._add_parts(parts, basis, rows, gram * weight)

    def add_multiple(self, fact: int, left: Polynomial, right: Polynomial, factor: complex) -> None:
        if fact < self._count:
            self._multiples.append(Multiple(fact if fact >= 0 else None, left, right, factor))
        elif isinstance(derived := self._derived[fact - self._count], EqualityMultiple):
            self.add_multiple(derived.fact, left, right * self._written(derived.multiplier), factor)
        else:
            self._multiples.append(Multiple(None, left, right, factor, self._polynomial(fact)))

    def finished(self) -> tuple[list[Squares], list[Multiple]]:
        for parts, weight in self._scalars.items():
            self._add_parts(parts, [wrap({(): 1})], [0], np.array([[weight]]))
        return self._squares, self._multiples

    def _add_parts(
        self, parts: tuple[Part, ...], basis: list[Polynomial], rows: list[int], gram: Floats
    ) -> None:
        for letter, side in (part for part in parts if isinstance(part, KindBound)):
            # Such a bound is its own square for a binary, and half its square for a spin.
            spin = self._model.alphabet.kinds[letter] == Kind.SPIN
            bound = int(spin or side > 0) - side * self.variable(letter)
            basis, gram = [member * bound for member in basis], gram / 2 if spin else gram
        stated = [part for part in parts if isinstance(part, int) and part < self._count]
        derived = [self._polynomial(part) for part in parts if isinstance(part, int) and part >= self._count]
        if equalities := [constraint for constraint in stated if self._equalities[constraint]]:
            stated.remove(equalities[0])
            size = float(np.abs(gram).max()) or 1.0
            right = wrap({})
            for member, row in zip(basis, (gram / size).tolist(), strict=True):
                right = right + member * sum(map(mul, row, basis))
            right = reduce(mul, [*map(self._polynomial, stated), *derived], right)
            self._multiples.append(Multiple(equalities[0], wrap({(): 1}), right, size))
        else:
            self._squares.append(
                Squares(tuple(stated), basis, rows, gram, reduce(mul, derived) if derived else None)
            )

    def _polynomial(self, fact: int) -> Polynomial:
        if fact not in self._polynomials:
            model = self._model
            self._polynomials[fact] = self._written(
                model.polynomials_of([fact]).expansions()[0]
                if fact < self._count
                else self._derived[fact - self._count].polynomial(model)
            )
        return self._polynomials[fact]

    def _written(self, polynomial: Expansion) -> Polynomial:
        terms = (
            reduce(mul, map(self.variable, word), wrap({(): value})) for word, value in polynomial.items()
        )
        return sum(terms, wrap({}))
