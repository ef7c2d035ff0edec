"""The record that the front end's steps pass on: a model, and how it follows from the stated one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.facts import Contradiction, EqualityMultiple, EqualitySum, Fact, IntegerValues
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.support.arrays import Floats, Ints, max_by


@dataclass(frozen=True, eq=False)
class Reduction:
    """The problem that is relaxed, and how it came from the stated one. The letters are the same.

    Modulo the variables' identities, constraint c is `factors[c]` times the product of the facts
    `sources[c]`, with the substitution made. This holds after every step.
    """

    model: Model
    """After the last step, a minimisation in the scaled variables with the algebra's identities applied."""
    substitution: Substitution
    ranges: Ranges
    """Of the scaled variables."""
    objective_factor: float
    """The reduced objective is this times the stated one; it is negative for a maximisation."""
    sources: Ints
    """(constraints, 2 or more) the facts behind each, padded with -1: see `facts.py` for their numbers.
    An equality with two is the first alone, a lower bound that the second bound meets. One with
    none was derived while absorbing others."""
    factors: Floats
    """(constraints,) each reduced constraint is this positive number times its source."""
    joined_bounds: int
    """How many pairs of stated bounds became one constraint."""
    derived: tuple[Fact, ...] = ()
    """The facts that are numbered after the stated constraints."""
    changes: tuple[tuple[str, str, int, int], ...] = ()
    """For each step that changed a count: its name, what was counted, and the count before and after."""

    def restore_value(self, value: float) -> float:
        """A value of the reduced objective in the problem's units and sense."""
        return value / self.objective_factor + 0.0

    @property
    def termwise_bound(self) -> float:
        """The sum of the least value that each term of the reduced objective has within the ranges."""
        terms = self.model.polynomials.take(np.zeros(1, np.int64))
        rows, is_operator = terms.monomials, self.model.alphabet.kinds >= Kind.OPERATOR
        with np.errstate(invalid="ignore", over="ignore"):
            least = -np.abs(terms.values) * self.ranges.magnitudes[rows].prod(axis=1)
        # A product of nonnegative factors is nonnegative, unless two of them are operators.
        is_signed = (self.ranges.lower[rows] >= 0).all(axis=1) & (is_operator[rows].sum(axis=1) < 2)
        least = np.where(is_signed & (terms.values.real > 0), 0, least)
        return float(np.where(rows[:, -1] == 0, terms.values.real, least).sum())

    def constraint_count(self, stated: Model) -> int:
        """The problem's constraints, with a two-sided bound as one and an integer's list of values too."""
        listed = sum(isinstance(fact, IntegerValues) for fact in self.derived)
        return len(stated.relations) - self.joined_bounds + listed

    def stated_source(self, stated: Model, constraint: int) -> int:
        """The stated constraint to name in a message about a reduced one. The objective is -1 in both."""
        source = -1 if constraint < 0 else int(self.sources[constraint, 0])
        if source >= len(stated.relations):
            fact = self.derived[source - len(stated.relations)]
            if isinstance(fact, EqualityMultiple):
                return fact.fact
            if isinstance(fact, EqualitySum | Contradiction):
                return fact.premises[-1][0] if fact.premises else -1
            letter = fact.letter  # The first constraint on this variable stands for the fact.
            holders = stated.term_constraints[(stated.polynomials.monomials == letter).any(axis=1)]
            source = int(holders[holders >= 0].min()) if (holders >= 0).any() else -1
        return source

    def with_polynomials(self, polynomials: Terms) -> "Reduction":
        """With the objective and the same constraints in another form."""
        return replace(self, model=replace(self.model, polynomials=polynomials))

    def with_constraints(self, chosen: Ints) -> "Reduction":
        """With only these constraints, in this order."""
        return replace(
            self,
            model=self.model.with_constraints(chosen),
            sources=self.sources[chosen],
            factors=self.factors[chosen],
        )

    def with_added(
        self,
        polynomials: Terms,
        relation: Relation,
        sources: Ints | None = None,
        factors: Floats | None = None,
    ) -> "Reduction":
        """With more scalar constraints, which have no sources and the factor 1 unless those are given."""
        if not (count := len(polynomials)):
            return self
        sources = np.full((count, 2), -1) if sources is None else sources
        both = np.full((len(self.sources) + count, max(self.sources.shape[1], sources.shape[1])), -1)
        both[:-count, : self.sources.shape[1]], both[-count:, : sources.shape[1]] = self.sources, sources
        model = replace(self.model.with_added(polynomials, relation), locate=None)
        factors = np.append(self.factors, np.ones(count) if factors is None else factors)
        return replace(self, model=model, sources=both, factors=factors)

    def with_facts(self, stated: Model, facts: Sequence[Fact]) -> tuple["Reduction", Ints]:
        """With more facts on record, though not yet among the constraints; and their numbers."""
        numbers = len(stated.relations) + len(self.derived) + np.arange(len(facts))
        return replace(self, derived=(*self.derived, *facts)), numbers

    def with_derived(
        self,
        stated: Model,
        facts: Sequence[Fact],
        polynomials: Terms,
        relation: Relation,
        factors: Floats | None = None,
    ) -> "Reduction":
        """With more facts on record, and a constraint for each, as in `with_added`."""
        longer, numbers = self.with_facts(stated, facts)
        return longer.with_added(polynomials, relation, numbers[:, None], factors)

    def refuted(self, stated: Model, reason: Contradiction) -> "Reduction":
        """With the constraint 1 = 0, which shows a solver what only exact arithmetic could find."""
        longer = self.with_derived(stated, [reason], Terms.of([{(): 1}]), Relation.ZERO)
        return longer.counting_from(self, "contradiction")

    def rests_on_rounding(self, stated: Model, constraints: Ints) -> bool:
        """Whether a rounded constant is behind any of these constraints. A derived fact may rest on any."""
        facts, count = np.unique(self.sources[constraints]), len(stated.relations)
        behind = np.arange(count) if facts.max(initial=0) >= count else facts[facts >= 0]
        return has_rounded(stated.with_constraints(behind).polynomials.expansions()[1:])

    def with_normal_forms(self, stated: Model, algebra: Algebra) -> "Reduction":
        """With every polynomial reduced by the algebra's identities.

        A constraint of which only the error of its rounded constants is left becomes zero.
        """
        before = self.model.polynomials
        after = algebra.normalise(before)
        if after is before:
            return self
        size, left = (max_by(terms.owners, np.abs(terms.values), len(terms)) for terms in (before, after))
        first = self.model.first[:-1]
        tiny = (self.model.sizes == 1) & (left[first] > 0) & (left[first] <= LAST_DIGITS * size[first])
        noise = [k for k in np.flatnonzero(tiny).tolist() if self.rests_on_rounding(stated, np.array([k]))]
        if noise:
            after = after.replaced(first[noise], Terms.of([{}] * len(noise)))
        return self.with_polynomials(after)

    def noting(self, step: str, unit: str, before: int, after: int) -> "Reduction":
        """With a change of some count on record, for `inspect`."""
        return (
            self if before == after else replace(self, changes=(*self.changes, (step, unit, before, after)))
        )

    def counting_from(self, earlier: "Reduction", step: str) -> "Reduction":
        """With the change in the number of constraints since an earlier state on record."""
        return self.noting(step, "constraints", len(earlier.sources), len(self.sources))

    def without_zeros(self) -> "Reduction":
        """Without the constraints whose polynomials are zero."""
        has_terms = np.diff(self.model.polynomials.starts[self.model.first]) > 0
        return self if has_terms.all() else self.with_constraints(np.flatnonzero(has_terms))
