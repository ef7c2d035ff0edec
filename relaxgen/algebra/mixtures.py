"""Spins, fermions and bosons beside other operators, or under a trace.

`ManyBody` serves neither, so they become general operators, and their identities become equalities.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from relaxgen.algebra.alphabet import PARTICLES, Kind
from relaxgen.algebra.exact import Gaussian
from relaxgen.algebra.expansion import Expansion
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.support.limits import check_limit


def with_general_operators(model: Model) -> Model:
    """The same problem without particles, if it has them in such company. Bosons have no trace, and stay."""
    alphabet = model.alphabet
    others = (alphabet.kinds >= Kind.OPERATOR) & ~alphabet.are(*PARTICLES)
    bosons, fermions = (np.flatnonzero(alphabet.are(kind)).tolist() for kind in (Kind.BOSON, Kind.FERMION))
    if not (alphabet.has_particles and (not bosons if model.trace else others.any())):
        return model
    check_limit("terms", 2 * len(fermions) ** 2, "the fermions' relations have {} terms")
    spins, relations = alphabet.pauli_sites.tolist(), list[Expansion]()
    for x, y, z in spins:
        relations += [{(a, b): 1, (c,): Gaussian(0, -1)} for a, b, c in ((x, y, z), (y, z, x), (z, x, y))]
    relations += [{(b, b + 1): 1, (b + 1, b): -1, (): -1} for b in bosons]
    for c in fermions:
        relations += [{(c, c): 1}, {(c, c + 1): 1, (c + 1, c): 1, (): -1}]
    relations += [{(c, e): 1, (e, c): 1} for c, d in combinations(fermions, 2) for e in (d, d + 1)]

    kinds = alphabet.kinds.copy()
    kinds[alphabet.are(Kind.PAULI)] = Kind.INVOLUTION
    kinds[alphabet.are(Kind.FERMION, Kind.BOSON)] = Kind.NONHERMITIAN
    kinds[alphabet.are(Kind.FERMION_ADJOINT, Kind.BOSON_ADJOINT)] = Kind.NONHERMITIAN_ADJOINT
    sites = [*spins, *([b, b + 1] for b in bosons), [x for c in fermions for x in (c, c + 1)]]
    groups = tuple(tuple(site) for site in sites if site)
    alphabet = replace(alphabet, kinds=kinds, commuting=alphabet.commuting + (groups,) * (len(groups) > 1))
    return replace(model, alphabet=alphabet).with_added(Terms.of(relations), Relation.ZERO)
