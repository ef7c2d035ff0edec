"""Certificates of earlier format versions, restated for today's verifier. Nothing here needs to be trusted.

At version 1, readers ended a file's constraints with (x − low)···(x − high) = 0 for each integer with few
values, and the certificates count those as facts. They are lemmas now, under the same numbers.
"""

from dataclasses import replace

from relaxgen.algebra.model import Model, Relation
from relaxgen.proof.certificate import Bounds, Certificate, Limit, Proof, Values
from relaxgen.proof.statement import Statement

_MOST_VALUES, _LARGEST = 6, 10**15
"""The readers listed an integer's values if there were no more than this, and none beyond this size."""


def as_it_was_read(model: Model, certificate: Certificate) -> Model:
    """Up to version 2, lifting did not end with the constraints that keep a whole divisor from zero."""
    if certificate.version > 2 or model.lifting is None or not model.lifting.gaps:
        return model
    return model.with_constraints(range(len(model.relations) - model.lifting.gaps))


def upgraded(model: Model, certificate: Certificate) -> Certificate:
    """The same certificate, with the lemmas that version 1 left unsaid."""
    if certificate.version > 1 or model.integers is None:
        return certificate
    ends = _declared_ends(model)
    bounds: list[Bounds] = []
    lemmas = []
    for letter in sorted(model.integers.tolist()):
        if (letter, -1) in ends and (letter, 1) in ends:
            low, high = (int(side * ends[letter, side].limits[0].value) for side in (-1, 1))
            if high - low < _MOST_VALUES and abs(low) < _LARGEST:
                bounds += ends[letter, -1], ends[letter, 1]
                lemmas.append(Values(letter, range(low, high + 1)))
    (proof,) = certificate.nodes
    assert isinstance(proof, Proof)
    return replace(certificate, nodes=[replace(proof, bounds=bounds, lemmas=lemmas)])


def _declared_ends(model: Model) -> dict[tuple[int, int], Bounds]:
    """By letter and side, the variables' own bounds: the last constraints, unnamed and in that order.

    There are none in a stored model that still ends with the equalities.
    """
    ends: dict[tuple[int, int], Bounds] = {}
    later = len(model.alphabet), 0
    for number, (entries, relation) in reversed(list(enumerate(Statement.of(model).constraints, 1))):
        terms = [term for term in entries[0].items() if term[0]]
        if model.names[number - 1] or len(terms) != 1 or len(terms[0][0]) != 1 or terms[0][1] not in (1, -1):
            break
        end = terms[0][0][0], -int(terms[0][1])
        if end >= later:
            break
        later = end
        if relation == Relation.NONNEGATIVE:
            ends[end] = Bounds([(number, 1)], [Limit(*end, entries[0].get((), 0))])
    return ends
