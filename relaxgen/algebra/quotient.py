"""Commuting variables modulo an ideal."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet
from relaxgen.algebra.commutative import Commutative
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.groebner import leading
from relaxgen.algebra.monomials import Monomials
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.errors import LimitError
from relaxgen.support.arrays import Bools, Ints, Objects, Ragged, Sparse, offsets, owners_of, ranges, sum_by
from relaxgen.support.kernels import kernel
from relaxgen.support.limits import check_limit

_KEEP_ROWS = "keep the equalities as rows with --no-groebner"
_CANCELLATION = 1e-3
"""A sum that is smaller than this beside its terms has lost three digits, and is redone exactly."""


class Quotient(Commutative):
    """`relations` are a Gröbner basis together with the binary and spin identities.

    Each is a rule that rewrites its leading word as a combination of smaller ones, its tail.
    """

    def __init__(self, alphabet: Alphabet, relations: list[Expansion]) -> None:
        super().__init__(alphabet, relations=relations)
        leads = [leading(relation) for relation in relations]
        words, numerators, denominators = [], [], []
        for lead, relation in zip(leads, relations, strict=True):
            exact: dict[Any, Any] = relation
            common = math.lcm(*(value.denominator for value in exact.values()))
            words += [word for word in relation if word != lead]
            numerators += [-int(value * common) for word, value in exact.items() if word != lead]
            denominators.append(int(exact[lead] * common))
        self._leads = mono.from_tuples(leads)
        self._ending = Ragged.grouped(self._leads[:, -1], np.arange(len(leads)), len(alphabet))
        lengths = np.array([len(relation) - 1 for relation in relations], np.int64)
        self._tails = Ragged(offsets(lengths), np.arange(len(words)))
        self._words = mono.from_tuples(words)
        self._numerators, self._denominators = np.array(numerators, object), np.array(denominators, object)

    def standard(self, monomials: Monomials) -> Bools:
        keep: Bools = super().standard(monomials) & (self._divide(monomials)[0] < 0)
        return keep

    def reduce(self, monomials: Monomials) -> tuple[Monomials, Sparse | None]:
        reached, forms = self._normal_forms(monomials)
        if forms is None:
            return monomials, None
        used, matrix = forms.rounded(len(monomials))
        return reached[used], matrix

    def without_cancellation(self, polynomials: Terms) -> Terms:
        # A polynomial whose normal form has a sum that cancels is replaced by that form, found exactly.
        monomials, numbers = mono.distinct(polynomials.monomials)
        reached, forms = self._normal_forms(monomials)
        if forms is None:
            return polynomials
        terms, columns, weights = forms.expanded(numbers)
        owners, parts = polynomials.owners[terms], polynomials.coefficients.take(terms) * weights
        keys, groups = mono.distinct(np.column_stack([owners, columns]))
        sums, sizes = (sum_by(groups, values, len(keys)) for values in (parts.values, np.abs(parts.values)))
        replaced = np.zeros(len(polynomials), bool)
        replaced[keys[np.abs(sums) < _CANCELLATION * sizes, 0]] = True
        if not replaced.any():
            return polynomials
        at, chosen = np.flatnonzero(replaced[owners]), np.flatnonzero(replaced)
        exact = Terms.collect(owners[at], reached[columns[at]], parts.take(at), len(polynomials))
        return polynomials.replaced(chosen, exact.take(chosen))

    def _normal_forms(self, monomials: Monomials) -> tuple[Monomials, "_NormalForms | None"]:
        """Every monomial met in rewriting distinct ones, which come first, and their forms if any differs."""
        if not len(monomials):
            return monomials, None
        reached, rules, children = self._rewrite(monomials)
        if (rules < 0).all():
            return monomials, None
        forms = _NormalForms(rules < 0)
        pending = np.flatnonzero(rules >= 0)
        while len(pending):
            below = children.take(pending)
            ready = np.bincount(below.owners, ~forms.known[below.items], len(pending)) == 0
            rows, pending = pending[ready], pending[~ready]
            weights = self._numerators[self._tails.take(rules[rows]).items]
            forms.combine(rows, children.take(rows), weights, self._denominators[rules[rows]])
        return reached, forms

    def _divide(self, monomials: Monomials) -> tuple[Ints, Monomials]:
        """For each monomial, a rule whose leading word divides it, or -1, and the quotient."""
        rules, quotients = np.full(len(monomials), -1, np.int64), np.zeros(monomials.shape, np.int32)
        _divide(monomials, self._leads, self._ending.starts, self._ending.items, rules, quotients)
        return rules, quotients

    def _rewrite(self, monomials: Monomials) -> tuple[Monomials, Ints, Ragged]:
        """Every monomial met in rewriting these, which come first; its rule; and those it turns into."""
        table = mono.Table(monomials.shape[1], len(self.alphabet))
        table.add(monomials)
        # A tail that is too wide for the table is cut, and never used: its leading word is as wide.
        words = mono.with_width(self._words, table.width)
        rules, children, done = [], [], 0
        while done < len(table):
            found, quotients = self._divide(table.rows[done:])
            done = len(table)
            lengths = np.append(self._tails.lengths, 0)[found]
            check_limit("entries", done + lengths.sum(), "normal forms reach {} monomials", _KEEP_ROWS)
            tails = ranges(self._tails.starts[found], lengths).astype(np.int32)
            factors = (len(words) + owners_of(lengths)).astype(np.int32)
            pool = np.concatenate([words, quotients, np.zeros((1, table.width), np.int32)])
            products, _ = self.multiply(pool, np.full_like(tails, len(pool) - 1), tails, factors)
            rules.append(found)
            children.append(Ragged(offsets(lengths), table.add(products)))
        return table.rows, np.concatenate(rules), Ragged.concatenate(children)


class _NormalForms:
    """Exact normal forms of numbered monomials: integers over one denominator for each monomial.

    They are rounded only at the end, so that a coefficient is zero just when its exact value is.
    """

    def __init__(self, standard: Bools) -> None:
        self.known = standard.copy()
        self._end = count = len(standard)
        self._first, self._lengths = np.arange(count), standard.astype(np.int64)
        self._columns, self._numerators = np.arange(count), np.ones(count, object)
        self._denominators = np.ones(count, object)

    def combine(self, rows: Ints, parts: Ragged, weights: Objects, divisors: Objects) -> None:
        """Set each row's form to the weighted sum of its parts' forms, over its divisor."""
        lengths, owners = self._lengths[parts.items], parts.owners
        check_limit("entries", self._end + lengths.sum(), "normal forms have {} terms", _KEEP_ROWS)
        common = np.ones(len(rows), object)
        np.lcm.at(common, owners, self._denominators[parts.items])
        weights = weights * (common[owners] // self._denominators[parts.items])
        terms = ranges(self._first[parts.items], lengths)
        keys = np.repeat(owners, lengths) * len(self.known) + self._columns[terms]
        order = np.argsort(keys, kind="stable")
        runs = np.flatnonzero(np.diff(keys[order], prepend=-1))
        sums = np.add.reduceat(weights[owners_of(lengths)[order]] * self._numerators[terms[order]], runs)
        owners, columns = np.divmod(keys[order[runs[sums != 0]]], len(self.known))
        self._store(rows, owners, columns, sums[sums != 0], common * divisors)

    def _store(self, rows: Ints, owners: Ints, columns: Ints, values: Objects, denominators: Objects) -> None:
        common, fractional = denominators.copy(), (denominators != 1)[owners]
        np.gcd.at(common, owners[fractional], values[fractional])
        place = slice(self._end, self._end + len(values))
        if place.stop > len(self._columns):
            self._columns = np.resize(self._columns, 2 * place.stop)
            self._numerators = np.resize(self._numerators, 2 * place.stop)
        self._columns[place], self._numerators[place] = columns, values // common[owners]
        self._lengths[rows] = np.bincount(owners, minlength=len(rows))
        self._first[rows] = self._end + offsets(self._lengths[rows])[:-1]
        self._denominators[rows], self.known[rows], self._end = denominators // common, True, place.stop

    def expanded(self, chosen: Ints) -> tuple[Ints, Ints, Numbers]:
        """For each term of the chosen forms: its form's place in `chosen`, its monomial and its value."""
        lengths = self._lengths[chosen]
        terms, owners = ranges(self._first[chosen], lengths), owners_of(lengths)
        numerators, denominators = self._numerators[terms], self._denominators[chosen[owners]]
        try:
            values = (numerators / denominators).astype(float)
        except OverflowError:
            raise LimitError(f"a normal form is too large for floating point; {_KEEP_ROWS}") from None

        def exact(at: Ints) -> Objects:
            return np.array(list(map(Fraction, numerators[at], denominators[at])), object)

        return owners, self._columns[terms], Numbers(values, exact)

    def rounded(self, count: int) -> tuple[Ints, Sparse]:
        """The monomials in the first `count` forms, and those forms as a matrix of floats."""
        _, columns, weights = self.expanded(np.arange(count))
        used, columns = np.unique(columns, return_inverse=True)
        starts = offsets(self._lengths[:count])
        return used, sparse.csr_array((weights.values, columns, starts), shape=(count, len(used)))


@kernel(microseconds=3)
def _divide(
    monomials: Monomials, leads: Monomials, starts: Ints, ending: Ints, rules: Ints, quotients: Monomials
) -> None:
    width = monomials.shape[1]
    for row in range(len(monomials)):
        for last in range(width - 1, -1, -1):
            letter = monomials[row, last]
            if letter == 0 or rules[row] >= 0:
                break
            for rule in ending[starts[letter] : starts[letter + 1]]:
                # Match the leading word from the right, and copy the other letters to the quotient.
                wanted, free = leads.shape[1] - 1, width - 1
                for column in range(width - 1, -1, -1):
                    if wanted >= 0 and leads[rule, wanted] == monomials[row, column] != 0:
                        wanted -= 1
                    else:
                        quotients[row, free] = monomials[row, column]
                        free -= 1
                if wanted < 0 or leads[rule, wanted] == 0:
                    quotients[row, : free + 1] = 0
                    rules[row] = rule
                    break
