"""The front end's record, restated for the verifier: the fact behind each constraint of a relaxation."""

from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain, groupby

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.frontend.bounds import stated_bounds
from relaxgen.compiler.frontend.facts import (
    Bound,
    Contradiction,
    CurveBound,
    EqualityMultiple,
    EqualitySum,
    Estimator,
    Fact,
    FixedMultiple,
    IntegerCut,
    IntegerValues,
    Premises,
    RoundedBound,
    Triangle,
)
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.proof import certificate
from relaxgen.proof.certificate import (
    Bounds,
    Cut,
    Lemma,
    Limit,
    Lowest,
    Multiple,
    Proof,
    Squares,
    Substitution,
    Sum,
    Values,
)
from relaxgen.proof.domain import Domain
from relaxgen.proof.ring import RejectedError
from relaxgen.proof.statement import Statement
from relaxgen.results.certificates.derivation import UNLIMITED, Derivation


class Lemmas:
    """All of a proof but its sum. Products are derived only when they are asked for."""

    def __init__(self, model: Model, reduction: Reduction) -> None:
        self._model, self._reduction = model, reduction
        self._domain = Domain(Statement.of(model), UNLIMITED)
        self._bounds = _narrow(self._domain, model, reduction) if reduction.derived else []
        self._lemmas: dict[Lemma | None, int] = {}
        """Each with the number of its fact."""

    @property
    def is_empty(self) -> bool:
        """Whether the ranges alone show that there is no feasible point."""
        return self._domain.box.is_empty or self.derivation.facts.box.is_empty

    @cached_property
    def derivation(self) -> Derivation:
        model, reduction = self._model, self._reduction
        used, ranges = set(reduction.sources.ravel().tolist()), self._domain.box.ranges
        for number, fact in enumerate(reduction.derived, len(model.relations)):
            for lemma in map(_lemma, chain(*fact.products) if isinstance(fact, Triangle) else [fact]):
                if lemma is None or lemma in self._lemmas:
                    continue
                # An equality may have left the constraints for the algebra, and so may two bounds that meet.
                if number in used or isinstance(fact, IntegerValues) or len(set(ranges[lemma.letter])) == 1:
                    self._lemmas[lemma] = 1 + len(model.relations) + len(self._lemmas)
                    self._domain.derive(lemma)
        variables = model.alphabet.variables.tolist()
        derivation = Derivation(self._domain, substitution_of(reduction, variables))
        derivation.find_ranges(variables, reduction.ranges.magnitudes)
        return derivation

    def proof(self, parts: Sum) -> Proof:
        """With this sum, and the steps that were taken so far."""
        proof = Proof() if self._domain.box.is_empty else self.derivation.proof(parts)
        return replace(
            proof,
            matrix_form=self._model.in_matrix_form,
            bounds=self._bounds,
            lemmas=list(filter(None, self._lemmas)),
        )

    def absorbed(self) -> list[int]:
        """The facts for the equalities that the relaxation has no rows for."""
        reduction, derivation = self._reduction, self.derivation
        rows = reduction.sources[reduction.model.relations == Relation.ZERO]
        in_rows = set(map(self._number, rows[rows >= 0].tolist()))
        fixed = (_lemma(fact) for fact in reduction.derived if isinstance(fact, FixedMultiple))
        implied = {self._lemmas.get(lemma) for lemma in fixed}  # These are among the bounds that meet.
        equalities, bounds = [], {}
        for number, fact in enumerate(derivation.facts.known[: derivation.given]):
            polynomial = fact.entries[0]
            if number in in_rows or number in implied or len(fact.entries) > 1 or not polynomial:
                continue
            if fact.relation == Relation.ZERO:
                equalities.append(number)
            elif fact.relation == Relation.NONNEGATIVE and sum(map(len, polynomial)) == 1:
                bounds[frozenset(polynomial.items())] = number
                if opposite := bounds.get(frozenset((word, -c) for word, c in polynomial.items())):
                    equalities.append(derivation.joined([opposite, number], is_equality=True)[0])
        return equalities

    def fact_for(self, constraint: int) -> tuple[int, Fraction]:
        """Derive a reduced constraint's fact, and say what multiple it is of the product of the sources."""
        derivation, stated = self.derivation, len(self._model.relations)
        if self._reduction.model.relations[constraint] == Relation.LOWEST:
            number = derivation.derive(Lowest())
            return number, derivation.facts.known[number].scale
        sources = [source for source in self._reduction.sources[constraint].tolist() if source >= 0]
        fact = self._reduction.derived[sources[0] - stated] if sources[0] >= stated else None
        if isinstance(fact, EqualityMultiple):
            return derivation.multiplied(fact.fact + 1, fact.multiplier)
        if isinstance(fact, EqualitySum):
            known = derivation.facts.known
            multiples = [Multiple(k + 1, weight / known[k + 1].scale, (), ()) for k, weight in fact.premises]
            number = derivation.derive(Sum([], multiples))
            return number, known[number].scale
        if isinstance(fact, Triangle):
            products = [
                derivation.joined([self._lemmas[_lemma(bound)] for bound in factors], is_equality=False)
                for factors in fact.products
            ]
            parts = [Squares(product, 1 / multiple, [()], [[1]], [0]) for product, multiple in products]
            number = derivation.derive(Sum(parts, []))
            return number, derivation.facts.known[number].scale
        numbers = list(map(self._number, sources))
        if isinstance(fact, FixedMultiple):
            return derivation.multiplied(numbers[0], {fact.word: 1})
        return derivation.joined(numbers, self._reduction.model.relations[constraint] == Relation.ZERO)

    def _number(self, source: int) -> int:
        """The verifier's number for a fact of the front end's, or for the equality that a sum replaces."""
        stated = len(self._model.relations)
        if source < stated:
            return source + 1
        fact = self._reduction.derived[source - stated]
        return fact.premises[-1][0] + 1 if isinstance(fact, EqualitySum) else self._lemmas[_lemma(fact)]


def substitution_of(reduction: Reduction, letters: list[int]) -> Substitution:
    """The exact shift and scale of those among these letters that have any."""
    shift, scale = reduction.substitution.shift, reduction.substitution.scale
    return {x: (Fraction(shift[x]), Fraction(scale[x])) for x in letters if shift[x] or scale[x] != 1}


def _narrow(domain: Domain, model: Model, reduction: Reduction) -> list[Bounds | certificate.CurveBound]:
    """Narrow the domain to the front end's box, and give the claims. The verifier rounds integers' ends."""
    claims: list[Bounds | certificate.CurveBound] = []

    def claim(premises: Premises, limits: list[Limit]) -> None:
        domain.narrow(bounds := Bounds([(number + 1, weight) for number, weight in premises], limits))
        claims.append(bounds)

    for number, own in groupby(stated_bounds(model), lambda bound: bound[0]):
        for weight, (_, letter, side, value) in zip((1, -1), own, strict=False):  # An equality gives two.
            if model.alphabet.kinds[letter] <= Kind.SPIN:
                claim(((number, weight),), [Limit(letter, side, value)])
    bounds = (fact for fact in reduction.derived if isinstance(fact, Bound))
    proved = [fact for fact in bounds if fact.premises or isinstance(fact, CurveBound)]
    for premises, group in groupby(proved, lambda fact: fact.premises):
        if not premises:
            for end in group:
                assert isinstance(end, CurveBound)
                claims.append(certificate.CurveBound(end.curve, Limit(end.letter, end.side, end.value)))
                domain.narrow(claims[-1])
            continue
        limits = [Limit(fact.letter, fact.side, fact.value) for fact in group]
        try:
            claim(premises, limits)
        except RejectedError:  # The sum was visited twice in a row, and some limits rest on the others.
            for limit in limits:
                claim(premises, [limit])
    for fact in reduction.derived:
        if isinstance(fact, Contradiction) and fact.premises:
            claim(fact.premises, [])
    return claims


def _lemma(fact: Fact) -> Lemma | None:
    """None for a consequence of the stated equalities, which is a step or a claim."""
    if isinstance(fact, Bound | RoundedBound):
        return Limit(fact.letter, fact.side, fact.value)
    if isinstance(fact, Estimator):
        return fact.lemma
    if isinstance(fact, IntegerCut):
        return Cut(fact.letter, fact.k)
    if isinstance(fact, IntegerValues):
        return Values(fact.letter, tuple(range(fact.low, fact.high + 1)))
    return Values(fact.letter, (fact.value,)) if isinstance(fact, FixedMultiple) else None
