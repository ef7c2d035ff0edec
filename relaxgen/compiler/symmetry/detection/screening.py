"""Showing in linear time that letters stay where they are and keep their signs.

Most problems have no symmetry, and this settles them before any graph is built. Colour refinement
would need a round for each step along a chain of variables. Here a fixed letter fixes those of its
neighbours that it can tell apart, so one pass walks the whole chain.

Hashes are sums over terms, which no symmetry alters. A collision only leaves more for the search.
"""

from dataclasses import dataclass

import numpy as np

from relaxgen.algebra.monomials import Monomials
from relaxgen.compiler.symmetry.detection.form import Form, rough_sizes
from relaxgen.support.arrays import Bools, Floats, Ints, offsets
from relaxgen.support.kernels import kernel, subroutine


@dataclass(frozen=True, eq=False)
class Screening:
    """What every symmetry of a form is known to do."""

    fixed: Bools
    """(letters,) those that go to themselves, up to sign."""
    orientations: Ints
    """(letters,) int8: signs s such that each s·x goes to an s·y, or 0 where none is known."""

    @property
    def unsettled(self) -> Bools:
        """(letters,) those that a symmetry might move or negate."""
        unsettled: Bools = ~self.fixed | (self.orientations == 0)
        return unsettled


def screen(form: Form) -> Screening:
    letters, places, count = form.letters, form.places, len(form.colours)
    hashes = rough_sizes(form.coefficients.values)
    colours, degrees = form.colours.copy(), np.zeros(count, int)
    _hash_terms(letters, places, form.colours, hashes, colours, degrees)
    starts = offsets(degrees)
    terms = np.empty(starts[-1], np.int32)
    _list_terms(letters, starts[:-1].copy(), terms)

    ordered = np.sort(colours)
    differs = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
    fixed = np.ones(count, bool) if differs.all() else np.isin(colours, ordered[differs[1:] & differs[:-1]])
    fixed[0] = True
    if not fixed.all():
        _spread_fixed(letters, places, hashes, starts, terms, colours, fixed)

    orientations = (~form.signed).astype(np.int8)
    if form.signed.any():
        _spread_signs(letters, places, hashes, form.coefficients.values, starts, terms, fixed, orientations)
    return Screening(fixed, orientations)


@subroutine
def _mix(one: int, other: int) -> int:
    """A hash of 31 bits, whose arithmetic stays within 63."""
    code = ((one * 0x2545F491 + other + 1) & 0x7FFFFFFF) * 0x5BD1E995
    return (code ^ (code >> 29)) & 0x7FFFFFFF


@subroutine
def _multiplicity(letters: Monomials, term: int, column: int) -> int:
    """How often the term holds this column's letter, or 0 if it is padding or stood there before."""
    letter, count = letters[term, column], 0
    if letter == 0:
        return 0
    for other in range(letters.shape[1]):
        if letters[term, other] == letter:
            if other < column:
                return 0
            count += 1
    return count


@kernel(microseconds=1.5)
def _hash_terms(
    letters: Monomials, places: Ints, kinds: Ints, hashes: Ints, colours: Ints, degrees: Ints
) -> None:
    """Mix each term's shape into its hash, add that to its letters' colours, and count their terms."""
    for term in range(len(letters)):
        shape = int(hashes[term]) + (int(hashes[term]) >> 31)
        for column in range(letters.shape[1]):
            letter = letters[term, column]
            if letter:
                count = _multiplicity(letters, term, column)
                shape += _mix(int(kinds[letter]), int(places[term, column])) + 0x9E3779 * count * count
                degrees[letter] += count > 0
        code = hashes[term] = _mix(shape & 0x7FFFFFFF, 0)
        for column in range(letters.shape[1]):
            if letters[term, column]:
                colours[letters[term, column]] += _mix(code, int(places[term, column]))


@kernel(microseconds=0.5)
def _list_terms(letters: Monomials, ends: Ints, terms: Ints) -> None:
    for term in range(len(letters)):
        for column in range(letters.shape[1]):
            if _multiplicity(letters, term, column):
                terms[ends[letters[term, column]]] = term
                ends[letters[term, column]] += 1


@kernel(microseconds=1)
def _spread_fixed(
    letters: Monomials, places: Ints, hashes: Ints, starts: Ints, terms: Ints, colours: Ints, fixed: Bools
) -> None:
    """Let each fixed letter recolour its neighbours, and fix those that then differ from all the others."""
    queue, seen = np.empty(len(fixed), np.int32), np.zeros(len(fixed), np.int32)
    neighbours, slots = np.empty(len(fixed), np.int32), np.empty(4 * len(fixed), np.int32)
    head = tail = 0
    for letter in range(1, len(fixed)):
        if fixed[letter]:
            queue[tail] = letter
            tail += 1
    while head < tail < len(fixed) - 1:
        letter, count = int(queue[head]), 0
        head += 1
        for at in range(starts[letter], starts[letter + 1]):
            term, code = terms[at], -1
            for column in range(letters.shape[1]):
                other = letters[term, column]
                if fixed[other]:
                    continue
                if code < 0:
                    code = _code_of(letters, places, hashes, term, fixed)
                colours[other] += _mix(code, int(places[term, column]))
                if seen[other] != letter:
                    seen[other], neighbours[count] = letter, other
                    count += 1
        # A hash table by colour. A slot holds its first letter, negated once a second one comes.
        size = 2 * count
        slots[:size] = 0
        for at in range(count):
            other = neighbours[at]
            slot = colours[other] % size
            while slots[slot] and colours[abs(slots[slot])] != colours[other]:
                slot = (slot + 1) % size
            slots[slot] = -other if slots[slot] else other
        for slot in range(size):
            if slots[slot] > 0:
                fixed[slots[slot]], queue[tail] = True, slots[slot]
                tail += 1


@subroutine
def _code_of(letters: Monomials, places: Ints, hashes: Ints, term: int, fixed: Bools) -> int:
    """A term's hash, mixed with which fixed letters it holds and where."""
    code = int(hashes[term])
    for column in range(letters.shape[1]):
        letter = letters[term, column]
        if letter and fixed[letter]:
            code += _mix(int(letter), int(places[term, column]))
    return code & 0x7FFFFFFF


@kernel(microseconds=1)
def _spread_signs(
    letters: Monomials,
    places: Ints,
    hashes: Ints,
    values: Floats,
    starts: Ints,
    terms: Ints,
    fixed: Bools,
    orientations: Ints,
) -> None:
    """Orient a letter by the terms whose sign depends on it alone, round by round.

    A round decides only when all its terms are counted, so the letters' order has no say.
    """
    leanings, voters = np.zeros(len(fixed), np.int64), np.empty(len(letters), np.int32)
    touched, voted = np.empty(len(letters), np.int32), np.zeros(len(letters), np.bool_)
    decided, count, left = np.empty(len(fixed), np.int32), 0, int((orientations == 0).sum())
    for term in range(len(letters)):
        voters[term] = term
    waiting = len(letters)
    while waiting:
        count = 0
        for at in range(waiting):
            term, sole, sign = voters[at], 0, 1 if values[voters[at]] > 0 else -1
            voted[term] = False
            for column in range(letters.shape[1]):
                letter = letters[term, column]
                if _multiplicity(letters, term, column) % 2:
                    if orientations[letter]:
                        sign *= int(orientations[letter])
                    else:
                        sole = -1 if sole else letter
            if sole > 0:
                code = _code_of(letters, places, hashes, term, fixed)
                for column in range(letters.shape[1]):
                    if letters[term, column] == sole:
                        leanings[sole] += sign * _mix(code, int(places[term, column]))
                touched[count] = sole
                count += 1
        found = 0
        for at in range(count):
            letter = touched[at]
            if leanings[letter] and not orientations[letter]:
                orientations[letter], decided[found] = 1 if leanings[letter] > 0 else -1, letter
                found += 1
        left, waiting = left - found, 0
        for at in range(found if left else 0):
            for place in range(starts[decided[at]], starts[decided[at] + 1]):
                term = terms[place]
                if not voted[term]:
                    voted[term], voters[waiting] = True, term
                    waiting += 1
