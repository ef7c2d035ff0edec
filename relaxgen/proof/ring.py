"""The verifier's own polynomial arithmetic, which shares no code with the compiler's."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise
from math import gcd, lcm
from typing import Any, TypeAlias

from relaxgen.algebra.alphabet import COPIES, Alphabet, Kind
from relaxgen.algebra.exact import Gaussian, gaussian
from relaxgen.proof.certificate import Rational, Word
from relaxgen.proof.expectations import Expectations
from relaxgen.proof.particles import Particles, Products

Polynomial: TypeAlias = dict[Word, Any]
"""The coefficient of each word: an integer, a fraction or a `Gaussian`."""

MAX_BITS = 1 << 17
MAX_DEGREE = 1000
_WORK_PER_TERM = 10
"""A new term costs memory, which is scarcer than time."""
_SWAPS_PER_UNIT = 32
"""Sorting a word compares pairs of letters, and so many comparisons cost about one unit of work."""
IDEMPOTENT = (Kind.BINARY, Kind.PROJECTOR)
INVOLUTIVE = (Kind.SPIN, Kind.INVOLUTION, Kind.PAULI)


class RejectedError(Exception):
    """The certificate does not prove its bound, for the reason given."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise RejectedError(reason)


def bits(numbers: Iterable[Any]) -> int:
    """The length of the longest of some numbers, which must be exact and not too long."""
    longest = 0
    for number in numbers:
        if type(number) is int:
            length = number.bit_length()
        elif type(number) is Gaussian:
            length = bits((number.real, number.imag))
        else:
            require(type(number) is Fraction, "a number is not exact")
            length = number.numerator.bit_length() + number.denominator.bit_length()
        longest = max(longest, length)
    if longest > MAX_BITS:
        raise RejectedError(f"a number has more than {MAX_BITS:,} bits")
    return longest


def rational(number: Any) -> Rational:
    """A number from a certificate, which must be real, exact and not too long."""
    require(type(number) in (int, Fraction), "a number is not exact and real")
    bits([number])
    checked: Rational = number
    return checked


class Budget:
    """The work that is left. One unit is about one operation on short numbers."""

    def __init__(self, work: float) -> None:
        self.work = work

    def spend(self, operations: int, length: int = 0, degree: int = 0) -> None:
        """Pay in advance for operations on numbers of this many bits and words of this degree."""
        if degree > MAX_DEGREE:
            raise RejectedError(f"a polynomial has a degree above {MAX_DEGREE}")
        self.work -= operations * (1 + length**2 // 2**20 + degree // 4)
        if self.work < 0:
            raise RejectedError("checking it takes far more work than its size accounts for")


class Ring:
    """Words in a problem's letters, under the identities that hold for those letters."""

    def __init__(self, alphabet: Alphabet, budget: Budget, trace: bool = False) -> None:
        """`trace` says whether any expectations in the words are traces."""
        self.spend = budget.spend
        self.expectations = Expectations(self, alphabet, trace) if alphabet.averaged else None
        self.kinds: list[int] = alphabet.kinds.tolist()
        require(Kind.BOSON not in self.kinds, "there are no certificates for bosons, which are unbounded")
        self.adjoints: list[int] = alphabet.adjoints.tolist()
        self._particles = particles = Particles(self.kinds) if alphabet.has_particles else None
        if particles is not None:
            alone = all(
                x in particles for x, kind in enumerate(self.kinds) if Kind.OPERATOR <= kind < min(COPIES)
            )
            require(alone, "the problem has other operators beside its spins or fermions")
        unitary = Kind.UNITARY, Kind.UNITARY_ADJOINT
        self._inverses = {x: self.adjoints[x] for x, kind in enumerate(self.kinds) if kind in unitary}
        self.commutative = max(self.kinds) < Kind.OPERATOR
        self.real = max(self.kinds) <= Kind.SPIN
        self.squares: dict[int, Word] = {}
        """What the square of each two-valued letter equals."""
        for letter, kind in enumerate(self.kinds):
            if kind in IDEMPOTENT + INVOLUTIVE:
                self.squares[letter] = (letter,) if kind in IDEMPOTENT else ()
        self._groups: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for declaration, groups in enumerate(alphabet.commuting):
            for group, letters in enumerate(groups):
                for letter in letters:
                    self._groups[letter].append((declaration, group))

    def note_identity(self, zero: Polynomial) -> None:
        """Apply this equality from now on, if it says x² = 1 or x² = x."""
        if len(zero) == 2 and not sum(zero.values()) and not any(map(self.has_factors, zero)):
            low, high = sorted(zero, key=len)
            if len(high) == 2 and high[0] == high[1] == self.adjoints[high[0]] and low in ((), high[:1]):
                self.squares.setdefault(high[0], low)

    def has_factors(self, word: Word) -> bool:
        """Whether a word holds an expectation."""
        return self.expectations is not None and any(self.kinds[letter] in COPIES for letter in word)

    def commute(self, first: int, second: int) -> bool:
        if min(self.kinds[first], self.kinds[second]) < Kind.OPERATOR:
            return True
        return any(a == b and g != h for a, g in self._groups[first] for b, h in self._groups[second])

    def word(self, letters: Word) -> Word:
        """The shortest, and then the earliest, way to write a product of letters as one word."""
        if self.commutative and not self.squares:
            return tuple(sorted(letters))
        kept: list[int] = []
        for letter in sorted(letters) if self.commutative else letters:
            at = len(kept)
            while (
                at and not self.commutative and kept[at - 1] != letter and self.commute(kept[at - 1], letter)
            ):
                at -= 1
                self.spend(1)
            if at and kept[at - 1] == letter and letter in self.squares:
                kept[at - 1 : at] = self.squares[letter]
                continue
            if at and kept[at - 1] == self._inverses.get(letter):
                del kept[at - 1]
                continue
            while at < len(kept) and kept[at] < letter:
                at += 1
            kept.insert(at, letter)
        return tuple(kept)

    def product(self, letters: Word) -> Products:
        """A product of letters, and of any expectations, in standard words."""
        return self.expectations.product(letters) if self.expectations else self.product_of_letters(letters)

    def product_of_letters(self, letters: Word) -> Products:
        """A product of letters in standard words. Only that of spins or fermions has factors other than 1."""
        if (particles := self._particles) is None:
            return [(self.word(letters), 1)]
        operators = tuple(letter for letter in letters if letter in particles)
        self.spend(particles.most_terms(operators) + len(operators) ** 2 // _SWAPS_PER_UNIT)
        if len(operators) == len(letters):
            return particles.product(operators)
        numbers = self.word(tuple(letter for letter in letters if letter not in particles))
        return [(numbers + word, factor) for word, factor in particles.product(operators)]

    def checked(self, word: Word) -> Word:
        """A word from a certificate."""
        known = all(type(letter) is int and 0 < letter < len(self.kinds) for letter in word)
        require(known, "it names a variable that the problem does not have")
        if self.expectations:
            kinds = [Kind.REAL, *map(self.kinds.__getitem__, word)]
            is_whole = all(before in COPIES for before, kind in pairwise(kinds) if kind == Kind.INSIDE)
            require(is_whole, "a word goes on with an expectation that it has not opened")
        return word

    def adjoint(self, word: Word) -> Word:
        if self.has_factors(word):  # They are real numbers.
            free = tuple(letter for letter in word if self.kinds[letter] not in COPIES)
            return tuple(letter for letter in word if self.kinds[letter] in COPIES) + self.adjoint(free)
        return tuple(self.adjoints[letter] for letter in reversed(word))

    def add(self, total: Polynomial, factor: Any, left: Word, middle: Polynomial, right: Word) -> None:
        """total += factor · left·middle·right. The caller pays for the products, and this for the memory."""
        before = len(total)
        for word, value in middle.items():
            term = factor * value
            for product, phase in self.product(left + word + right):
                total[product] = total.get(product, 0) + (term if phase == 1 else term * phase)
                if type(total[product]) is not int:  # Sums of fractions can grow without end.
                    self.spend(1, bits([total[product]]))
        self.spend(_WORK_PER_TERM * (len(total) - before))

    def multiply(self, first: Polynomial, second: Polynomial) -> Polynomial:
        length = bits(first.values()) + bits(second.values())
        self.spend(len(first) * len(second), length, degree(first) + degree(second))
        total: Polynomial = {}
        for word, value in first.items():
            self.add(total, value, word, second, ())
        return nonzero(total)

    def plus_adjoint(self, first: Polynomial, second: Polynomial, trace: bool = False) -> Polynomial:
        """first + adjoint(second). For a trace, words are also rotated to one fixed form."""
        total: Polynomial = {}
        trace = trace and not self.expectations  # `symmetrised` leaves them no word to rotate.
        mirrored = {self.adjoint(word): value.conjugate() for word, value in second.items()}
        for part in (first, mirrored):
            self.spend(len(part), bits(part.values()), degree(part))
            for word, value in part.items():
                self.add(total, value, self.rotated(self.word(word)) if trace else word, {(): 1}, ())
        return nonzero(total)

    def symmetrised(self, polynomial: Polynomial, trace: bool | None = None) -> Polynomial:
        """Twice the Hermitian part of a polynomial whose words are in their standard form.

        Given whether the average is a `trace`, the result need only have the same average as that.
        """
        if self.expectations and trace is not None:
            total: Polynomial = defaultdict(int)
            self.spend(_WORK_PER_TERM * len(polynomial), bits(polynomial.values()), degree(polynomial))
            for word, value in polynomial.items():
                for product, factor in self.expectations.average(word):
                    total[product] += value * factor
            polynomial = total
        elif not self.real:
            return self.plus_adjoint(polynomial, polynomial, bool(trace))
        return nonzero({word: 2 * value.real for word, value in polynomial.items()})

    def rotated(self, word: Word) -> Word:
        """The least word that comes of moving letters from the front to the back."""
        reached, seen = [word], {word}
        for known in reached:
            self.spend(len(known) ** 2)
            for at, letter in enumerate(known):
                if all(self.commute(earlier, letter) for earlier in known[:at]):
                    turned = self.word((*known[:at], *known[at + 1 :], letter))
                    if turned not in seen:
                        seen.add(turned)
                        reached.append(turned)
        return min(reached, key=lambda known: (len(known), known))

    def primitive(self, entries: list[Polynomial]) -> tuple[list[Polynomial], Fraction]:
        """The polynomials times the positive number that makes their coefficients coprime integers."""
        parts = [part for entry in entries for value in entry.values() for part in (value.real, value.imag)]
        common = 1
        for denominator in {part.denominator for part in parts}:
            common = lcm(common, denominator)
            self.spend(1, bits([common]))
        self.spend(len(parts), bits([common]) + bits(parts))
        divisor = gcd(*(part.numerator for part in parts)) or 1

        def whole(part: Any) -> Any:
            return part.numerator // divisor * (common // part.denominator)

        scaled = [{w: gaussian(whole(c.real), whole(c.imag)) for w, c in e.items() if c} for e in entries]
        return scaled, Fraction(common, divisor)


def degree(words: Iterable[Word]) -> int:
    return max(map(len, words), default=0)


def nonzero(polynomial: Polynomial) -> Polynomial:
    return {word: value for word, value in polynomial.items() if value}
