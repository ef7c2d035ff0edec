"""How a group acts on monomials.

A symmetry need not take a standard monomial to a multiple of another: a Gröbner basis may rewrite the
image as a sum, and so does a complement such as 1 − b. The group does permute the words of a *cover*,
which is the algebra with the complements as letters and without the rewriting into sums. All the work
on orbits is done there, and `normal_forms` leads back.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.compiler.symmetry.group import Group
from relaxgen.compiler.symmetry.orbits import unit_roots
from relaxgen.support.arrays import Floats, Ints, Ragged, Sparse, owners_of, ranges


class Action:
    """A group with the reduced model and the algebra that it acts on."""

    def __init__(self, group: Group, model: Model, algebra: Algebra) -> None:
        self.group, self.algebra = group, algebra
        self.model = replace(model, polynomials=algebra.without_cancellation(model.polynomials))
        self.cover = _with_complements(model, algebra.cover or algebra, group.complements)
        self.is_monomial = self.cover is algebra and not algebra.has_sum_normal_forms
        """Whether the cover is the algebra itself."""

    def __len__(self) -> int:
        """The number of generators."""
        return len(self.group.images)

    def apply(self, generator: int, words: Monomials) -> tuple[Monomials, Floats]:
        """The image of each word of the cover, and its factor."""
        return self.substitute(self.group.images[generator][words], self.group.turns[generator][words])

    def substitute(self, letters: Monomials, turns: Ints) -> tuple[Monomials, Floats]:
        """Words from the images of their letters, each with its turns."""
        words, factors = self.cover.rewritten(letters)
        phases = unit_roots(turns.sum(axis=1), self.group.roots)
        return words, phases if factors is None else phases * factors

    def table(self, words: Monomials) -> Table:
        """A table for words of the cover, which starts with these."""
        table = Table(words.shape[1], len(self.cover.alphabet))
        table.add(words)
        return table

    def charges(self, words: Monomials) -> Ints:
        """(words, circles)"""
        charges: Ints = self.group.charges.T[words].sum(axis=1)
        return charges

    def normal_forms(self, words: Monomials) -> tuple[Monomials, Sparse]:
        """Standard monomials with 1 first, and (words, those) each word of the cover in terms of them."""
        owners, values, letters = np.arange(len(words)), np.ones(len(words)), len(self.algebra.alphabet)
        if len(self.group.complements):
            choices = Ragged.of([[x] for x in range(letters)] + [[0, *c] for c in self.group.complements])
            for column in range(words.shape[1]):
                old = words[:, column]
                copies = owners_of(choices.lengths[old])
                words, owners = words[copies], owners[copies]
                words[:, column] = choices.items[ranges(choices.starts[old], choices.lengths[old])]
                values = values[copies] * np.where((old[copies] >= letters) & (words[:, column] > 0), -1, 1)
            words, factors = self.algebra.rewritten(mono.compact(words))
            values = values if factors is None else values * factors
        found, numbers = mono.distinct(mono.after_one(words))
        forms = sparse.csr_array((values, (owners, numbers[1:])), (owners.max(initial=-1) + 1, len(found)))
        found, reduced = self.algebra.normal_forms(found)
        forms = forms if reduced is None else forms @ reduced
        forms.eliminate_zeros()
        return found, forms


def _with_complements(model: Model, algebra: Algebra, complements: Ragged) -> Algebra:
    """The algebra with a letter for each complement, which commutes with whatever all its letters do."""
    if not len(complements):
        return algebra
    alphabet, members = model.alphabet, [each.tolist() for each in complements]
    added = list(enumerate(members, len(alphabet)))

    def grown(letters: tuple[int, ...]) -> tuple[int, ...]:
        return (*letters, *(new for new, own in added if set(own) <= set(letters)))

    commuting = [tuple(map(grown, statement)) for statement in alphabet.commuting]
    relations: list[Expansion] = []
    if not algebra.commutative:
        from relaxgen.algebra.rules import is_commutator

        relations += algebra.relations
        swaps = {word for relation in relations if is_commutator(relation) for word in relation}
        sets = [(x, [x]) for x in sorted({word[0] for word in swaps})] + added
        for new, own in added:
            commuting += [
                ((new,), (other,))
                for other, its in (sets if swaps else ())
                if all((x, y) in swaps for x in own for y in its)
            ]
            if alphabet.kinds[own[0]] == Kind.PROJECTOR:
                relations += [{word: 1} for x in own for word in ((x, new), (new, x))]
    extended = Alphabet.of(
        [*alphabet.names[1:], *[""] * len(members)],
        np.append(alphabet.kinds[1:], [alphabet.kinds[own[0]] for own in members]),
        commuting,
    )
    return algebra_of(replace(model, alphabet=extended), relations)
