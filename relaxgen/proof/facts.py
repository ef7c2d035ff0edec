"""The facts of one proof, in its substituted variables, and the bound that its sum proves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.exact import Exact, gaussian
from relaxgen.algebra.expansion import multiply
from relaxgen.algebra.model import Relation
from relaxgen.proof.certificate import (
    Adjoint,
    Limits,
    Lowest,
    Multiple,
    Squares,
    Squeeze,
    Step,
    Substitution,
    Sum,
    Word,
)
from relaxgen.proof.domain import Domain
from relaxgen.proof.ground_state import GroundState
from relaxgen.proof.ranges import Box
from relaxgen.proof.ring import Polynomial, Ring, bits, degree, nonzero, rational, require

_SCALABLE = Kind.REAL, Kind.COMPLEX, Kind.OPERATOR, Kind.NONHERMITIAN


@dataclass(frozen=True)
class Fact:
    """A polynomial, or a square matrix of them by rows, and what is known of it."""

    entries: list[Polynomial]
    relation: Relation
    scale: Fraction
    """What it was multiplied by to have coprime integer coefficients."""


class Facts:
    """What is known of the feasible points, in the substituted variables."""

    def __init__(self, domain: Domain, substitution: Substitution) -> None:
        statement = domain.statement
        self.ring = Ring(statement.alphabet, domain.budget, statement.trace)
        self.trace, self._alphabet = statement.trace, statement.alphabet
        self._images = self._images_of(substitution)
        originals = enumerate(self._alphabet.originals.tolist() if substitution else ())
        self._moved = {letter for letter, original in originals if original in self._images}
        """The substituted letters, and their copies inside expectations."""
        constraints = [
            (list(map(self.substituted, entries)), relation)
            for entries, relation in (*statement.constraints, *domain.lemmas)
        ]
        for entries, relation in constraints:
            if relation == Relation.ZERO:
                self.ring.note_identity(entries[0])
        self.objective = self.substituted(statement.objective)
        """To be minimised."""
        self.known: list[Fact] = []
        self._record([{(): 1}], Relation.NONNEGATIVE)
        for entries, relation in constraints:
            self._record(self._doubled(entries, relation), relation, given=2)
        self._ground_states: dict[int, GroundState] = {}
        """By the number of each fact that a `Lowest` step has added."""
        self.box = Box(self.ring)
        for letter, side, value in domain.proved:
            shift, scale = substitution.get(letter, (0, 1))
            sign = 1 if scale > 0 else -1
            self.box.clip(letter, sign * side, Fraction(value - side * shift, sign * scale))

    def _images_of(self, substitution: Substitution) -> dict[int, Polynomial]:
        """What each substituted letter becomes. Any x is shift + scale·u for some u of its own kind."""
        images = {}
        for letter, (shift, scale) in substitution.items():
            kind = self.ring.kinds[self.ring.checked((letter,))[0]]
            require(kind in _SCALABLE, "it rescales a two-valued variable, or an operator of fixed norm")
            require(rational(scale), "a scale is zero")
            for same in (letter, self.ring.adjoints[letter]):
                images[same] = nonzero({(): _whole(rational(shift)), (same,): _whole(scale)})
        return images

    def substituted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in the stated variables as one in the substituted variables."""
        total: Polynomial = {}
        for word, value in polynomial.items():
            term = {word: value}
            if not self._moved.isdisjoint(word):
                factors, free = self._alphabet.split(word)
                term = {(): value}
                for factor in factors:
                    term = self.ring.multiply(term, self._factor_image(*factor))
                for letter in free:
                    term = self.ring.multiply(term, self._images.get(letter, {(letter,): 1}))
            self.ring.add(total, 1, (), term, ())
        return nonzero(total)

    def _factor_image(self, is_imaginary: bool, word: Word) -> Polynomial:
        """Re⟨word⟩ or Im⟨word⟩. No identity is applied inside, so that the coefficients there stay real."""
        inside: Polynomial = {(): 1}
        for letter in word:
            self.ring.spend(len(inside), bits(inside.values()), len(word))
            inside = multiply(inside, self._images.get(letter, {(letter,): 1}), tuple)
        constant = inside.pop((), 0) * (not is_imaginary)
        return {(): constant} | {self._alphabet.factor(part, is_imaginary): c for part, c in inside.items()}

    def _doubled(self, entries: list[Polynomial], relation: int) -> list[Polynomial]:
        """Twice an equality, or twice the Hermitian part of an inequality, with all identities applied."""
        if relation in (Relation.ZERO, Relation.EXPECT_ZERO, Relation.STATE_ZERO):
            return [self.ring.multiply({(): 2}, entry) for entry in entries]
        size = math.isqrt(len(entries))
        mirrors = [entries[j * size + i] for i in range(size) for j in range(size)]
        return [self.ring.plus_adjoint(*pair) for pair in zip(entries, mirrors, strict=True)]

    def _record(self, entries: list[Polynomial], relation: int, given: int = 1) -> int:
        entries, scale = self.ring.primitive(entries)
        self.known.append(Fact(entries, Relation(relation), given * scale))
        return len(self.known) - 1

    def _fact(self, number: int, *relations: Relation) -> Fact:
        require(0 <= number < len(self.known), "it uses a constraint that the problem does not have")
        require(self.known[number].relation in relations, "it uses a constraint as another kind than it is")
        return self.known[number]

    def _scalar(self, number: int, *relations: Relation) -> Polynomial:
        entries = self._fact(number, *relations).entries
        require(len(entries) == 1, "it uses a matrix inequality as a scalar one")
        return entries[0]

    def derive(self, step: Step) -> int:
        """Add the fact that a step proves, and give its number."""
        if isinstance(step, Sum):
            total, unit = self._expand(step, on_average=False)
            if step.squares:
                return self._record([self.ring.symmetrised(total)], Relation.NONNEGATIVE, given=2 * unit)
            return self._record([total], Relation.ZERO, given=unit)
        if isinstance(step, Adjoint):
            zero = self._scalar(step.fact, Relation.ZERO)
            return self._record([self.ring.plus_adjoint({}, zero)], Relation.ZERO)
        if isinstance(step, Lowest):
            return self._take_lowest()
        first, second = (self._scalar(number, Relation.NONNEGATIVE) for number in step)
        if isinstance(step, Squeeze):
            require(first == self.ring.multiply({(): -1}, second), "two inequalities make no equality")
            return self._record([first], Relation.ZERO)
        product = self.ring.multiply(first, second)
        commute = self.ring.commutative or product == self.ring.multiply(second, first)
        require(commute, "it multiplies inequalities that do not commute")
        return self._record([product], Relation.NONNEGATIVE)

    def _take_lowest(self) -> int:
        self.ring.spend(len(self.known))
        on_operators = Relation.NONNEGATIVE, Relation.ZERO, Relation.STATE_ZERO
        is_free = not (self.trace or self._alphabet.averaged) and all(
            fact.relation in on_operators for fact in self.known
        )
        require(is_free, "it assumes a ground state, but the best state of this problem need not be one")
        sectors = [fact.entries[0] for fact in self.known if fact.relation == Relation.STATE_ZERO]
        number = self._record(self._doubled([self.objective], Relation.LOWEST), Relation.LOWEST, given=2)
        self._ground_states[number] = GroundState(self.ring, self.known[number].entries[0], sectors)
        return number

    def nonnegative(self, number: int, sign: int) -> Polynomial:
        """An inequality, or an equality with either sign."""
        if sign == 1:
            return self._scalar(number, Relation.NONNEGATIVE, Relation.ZERO)
        require(sign == -1, "a sign is neither 1 nor -1")
        return {word: -value for word, value in self._scalar(number, Relation.ZERO).items()}

    def narrow(self, claim: Limits) -> None:
        self.box.narrow(self.nonnegative(claim.fact, claim.sign), claim.limits)

    def shortfall(self, proof: Sum) -> tuple[Polynomial, int]:
        """The Hermitian part of proof − objective, as a polynomial and a number to divide it by."""
        total, unit = self._expand(proof, on_average=True)
        self.ring.add(total, -unit, (), self.objective, ())
        return self.ring.symmetrised(total, self.trace), 2 * unit

    def least(self, shortfall: Polynomial, unit: int) -> Fraction | None:
        """The lower bound on the objective that a shortfall proves: the proof itself is nonnegative."""
        highest = self.box.maximum(shortfall)
        return None if highest is None else -highest / unit

    def _expand(self, parts: Sum, on_average: bool) -> tuple[Polynomial, int]:
        """A polynomial with the sum's Hermitian part, times a power of two that keeps most numbers whole.

        Constraints on expectations count only `on_average`, and only with constant multipliers.
        So does an equality of the state, with multipliers on its left, and so does a ground state.
        """
        factors = [part.weight for part in parts.squares] + [part.coefficient for part in parts.multiples]
        bits(factors)
        denominators = {part.denominator for factor in factors for part in (factor.real, factor.imag)}
        unit = max((denominator & -denominator for denominator in denominators), default=1)
        total: Polynomial = {}
        for squares in parts.squares:
            self._add_squares(total, squares, unit, on_average)
        for multiple in parts.multiples:
            self._add_multiple(total, multiple, unit, on_average)
        return total, unit

    def _add_multiple(self, total: Polynomial, multiple: Multiple, unit: int, on_average: bool) -> None:
        number, coefficient, left, right = multiple
        expectation = [Relation.EXPECT_ZERO] if on_average and not (left or right) else []
        if on_average and not self.trace and (self.ring.commutative or not right):
            expectation.append(Relation.STATE_ZERO)
        if on_average and not left and number in self._ground_states:
            zero, right = self._ground_states[number].stationary(self.ring.checked(right)), ()
        else:
            zero = self._scalar(number, Relation.ZERO, *expectation)
        factor = _whole(coefficient * unit)
        length = bits([factor]) + bits(zero.values())
        top = len(self.ring.checked(left) + self.ring.checked(right)) + degree(zero)
        self.ring.spend(1 + len(zero), length, top)
        self.ring.add(total, factor, left, zero, right)

    def _add_squares(self, total: Polynomial, squares: Squares, unit: int, on_average: bool) -> None:
        number, weight, basis, vectors, rows = squares
        expectation = [Relation.EXPECT_NONNEGATIVE] if on_average and not any(basis) else []
        ground_state = self._ground_states.get(number) if on_average else None
        entries = self._fact(
            number, Relation.LOWEST if ground_state else Relation.NONNEGATIVE, *expectation
        ).entries
        size = math.isqrt(len(entries))
        require(isinstance(weight, int | Fraction) and weight >= 0, "a sum of squares has a negative weight")
        require(
            all(len(listed) == len(basis) for listed in (rows, *vectors)), "a vector has the wrong length"
        )
        require(all(0 <= row < size for row in rows), "it uses a row that a matrix inequality does not have")
        factor, used = _whole(weight * unit), [entries[i * size + j] for i in set(rows) for j in set(rows)]
        lefts = [self.ring.adjoint(self.ring.checked(word)) for word in basis]
        if ground_state:
            used = list(map(ground_state.excitation, basis))
        length = 2 * bits(x for vector in vectors for x in vector)
        pairs = len(basis) * (len(basis) + 1) // 2
        self.ring.spend(pairs * len(vectors) // 8, length)
        length += bits([factor]) + bits(value for entry in used for value in entry.values())
        top = 2 * degree(basis) + degree(word for entry in used for word in entry)
        self.ring.spend(pairs * (1 + max(map(len, used), default=0)), length, top)
        for i, j, gram in _lower_gram(vectors):
            if ground_state:
                # The second term is the adjoint of gram·[a*, H]·b, with the same Hermitian part.
                self.ring.add(total, factor * gram, lefts[i], used[j], ())
                self.ring.add(total, factor * gram.conjugate(), lefts[j], used[i], ())
            else:
                self.ring.add(total, factor * gram, lefts[i], entries[rows[i] * size + rows[j]], basis[j])


def _lower_gram(vectors: Sequence[Sequence[Exact]]) -> Iterator[tuple[int, int, Exact]]:
    """The nonzero sums of conj(v[i])·v[j] over the vectors v, for j ≤ i.

    One off the diagonal is doubled: it also stands for its mirror image, which gives the adjoint term.
    """
    whole = all(x.real.denominator == x.imag.denominator == 1 for vector in vectors for x in vector)
    require(whole, "a vector's entries are not integers")
    size = len(vectors[0]) if vectors else 0
    real = [[int(x.real) for x in vector] for vector in vectors]
    imag = [[int(x.imag) for x in vector] for vector in vectors if any(x.imag for x in vector)]
    complex_real = [parts for parts, vector in zip(real, vectors, strict=True) if any(x.imag for x in vector)]
    along = _lower_product(real + imag, real + imag, size)
    across = _lower_product(complex_real + imag, imag + [[-x for x in v] for v in complex_real], size)
    for (i, j, a), (_, _, b) in zip(along, across, strict=True):
        if a or b:
            yield i, j, gaussian(a, b) * (1 if i == j else 2)


def _lower_product(
    left: list[list[int]], right: list[list[int]], size: int
) -> Iterator[tuple[int, int, int]]:
    """The sum of u[i]·v[j] over the pairs of vectors u and v, for each j ≤ i.

    Each v is packed into one integer, as its digits to a base so large that no sum carries (Kronecker
    substitution). One multiplication then serves a whole row. Half the base is added to read signed digits.
    """
    largest = max((abs(x) for vector in (*left, *right) for x in vector), default=0)
    width = (len(left) * largest**2).bit_length() // 8 + 1
    half = 1 << (8 * width - 1)
    halves = int.from_bytes(half.to_bytes(width) * size)
    packed = [int.from_bytes(b"".join((x + half).to_bytes(width) for x in v)) - halves for v in right]
    for i in range(size):
        digits = sum((u[i] * v for u, v in zip(left, packed, strict=True) if u[i]), halves).to_bytes(
            width * size
        )
        for j in range(i + 1):
            yield i, j, int.from_bytes(digits[j * width : (j + 1) * width]) - half


def _whole(number: Any) -> Any:
    """The same number, as an `int` if it is one."""
    return number.numerator if isinstance(number, Fraction) and number.denominator == 1 else number
