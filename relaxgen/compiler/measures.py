"""The measures whose moments a relaxation holds.

An optimisation problem has one, a probability measure. The dual of an SOS program has one of unknown
mass for each of its constraints. The compiler's stages ask `Measures`, and need not know which it is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials
from relaxgen.compiler.layout import Layout
from relaxgen.support.arrays import Bools, Ints, Ragged, max_by


@dataclass(frozen=True, eq=False)
class Measures:
    """A model's measures. Each is named by its UNIT letter, and the probability measure by 0."""

    model: Model

    @property
    def have_unknown_mass(self) -> bool:
        """Whether the objective writes each measure's constant as its UNIT letter, and not as 1.

        No identity such as x² = 1 can then be applied, and no moment has a bound.
        """
        return self.model.units is not None

    @cached_property
    def units(self) -> Ints:
        """(measures,) their names, in order."""
        return np.unique(self.model.measures) if self.have_unknown_mass else np.zeros(1, np.int64)

    @property
    def variables(self) -> Ragged:
        """The variables of each measure that has any."""
        variables = self.model.alphabet.variables
        groups = Ragged.grouped(self.model.measures[variables], variables, int(self.units[-1]) + 1)
        return groups.take(np.flatnonzero(groups.lengths))

    def of_sets(self, letters: Ragged) -> Ints:
        """The measure of each list of letters. No list is empty."""
        measures: Ints = self.model.measures[letters.items[letters.starts[:-1]]]
        return measures

    def of_monomials(self, monomials: Monomials) -> Ints:
        """The measure of each monomial, and 0 for the plain constant."""
        measures: Ints = self.model.measures[monomials[:, -1]]
        return measures

    @cached_property
    def of_constraints(self) -> Ints:
        """(constraints + 1,) the last measure that each constraint holds, and then the objective."""
        model = self.model
        measures = self.of_monomials(model.polynomials.monomials)
        return max_by(model.term_constraints, measures, len(model.relations) + 1)

    def of_blocks(self, layout: Layout, cliques: Ragged) -> Ints:
        """(blocks,) the measure of each block in a relaxation of this reduced model, with these cliques."""
        by_clique = max_by(cliques.owners, self.model.measures[cliques.items], len(cliques) + 1)
        constraints = layout.block_constraints
        return np.where(constraints < 0, by_clique[layout.block_cliques], self.of_constraints[constraints])

    @property
    def have_stated_orders(self) -> bool:
        """Whether each measure's order is part of the problem, as the degrees of an SOS program are."""
        return self.have_unknown_mass

    @property
    def least_orders(self) -> Ints:
        """(letters,) an order below which no clique with that variable is relaxed."""
        model = self.model
        return np.zeros(len(model.alphabet), np.int64) if model.min_orders is None else model.min_orders

    def constants(self) -> Ints | None:
        """(constraints + 1 + measures,) the letter that stands for the constant term of each constraint,
        of the objective, and of each measure's moment matrix. None if it is the plain 1 in all."""
        model = self.model
        if not self.have_unknown_mass:
            return None
        return np.concatenate([self.of_constraints * np.append(model.pointwise, False), self.units])

    def are_unconstrained(self, measures: Ints) -> Bools:
        """Which of these measures have a sum of squares alone as their certificate, without multipliers."""
        model = self.model
        if not self.have_unknown_mass:
            return np.full(len(measures), len(model.relations) == 0)
        pointwise = np.append(model.pointwise, False)[model.term_constraints]
        return ~np.isin(measures, self.of_monomials(model.polynomials.monomials[pointwise]))

    def support(self, measures: Ints) -> tuple[Monomials, Bools]:
        """The monomials that sums of squares must match, and for which of these measures 1 is another."""
        monomials = self.model.polynomials.monomials
        if not self.have_unknown_mass:
            return monomials, np.ones(len(measures), bool)  # The bound itself is a constant term.
        is_unit = self.model.alphabet.are(Kind.UNIT)[monomials[:, -1]]
        return monomials[~is_unit & (monomials[:, -1] > 0)], np.isin(measures, monomials[is_unit, -1])
