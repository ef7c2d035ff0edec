"""The moments of a symmetric measure: one for each orbit of monomials, and none where it must be zero."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.base import MomentMap
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.anchors import Anchors, Move
from relaxgen.compiler.symmetry.orbits import Links, Orbits, conjugated
from relaxgen.sdp.transforms.presolve.echelon import echelon
from relaxgen.support.arrays import Floats, Ints, Sparse, distinct_rows, owners_of
from relaxgen.support.limits import check_limit

_CANCELLED = 1e-12
"""A sum this small beside its terms is rounding error, in it or in the eigenvectors that weigh its terms."""

_MANY_STEPS = 256
"""A long orbit is closed in many small steps. Their links are joined, to be worked on in bulk."""


@dataclass(frozen=True, eq=False)
class SymmetricMoments:
    """The expectation of each word that the relaxation holds, in terms of the reduced SDP's moments."""

    action: Action
    words: Monomials
    """Every such word, or every anchored one."""
    forms: Sparse
    """(words, 1 + moments or more) columns past the SDP's moments are left open by it."""
    is_anchored: bool

    @cached_property
    def anchors(self) -> Anchors | None:
        return Anchors.of(self.action) if self.is_anchored else None

    @cached_property
    def _table(self) -> Table:
        return self.action.table(self.words)

    def expectations(self, moments: Floats, monomials: Monomials) -> Floats:
        """L(m) for standard monomials, or NaN where the (1 + moments,) values leave it open."""
        values = self.forms @ np.append(moments, np.full(self.forms.shape[1] - len(moments), np.nan))
        words, factors, flips = _anchored(self.anchors, monomials)
        values = np.append(values, np.nan * (1 + 1j) if np.iscomplexobj(values) else np.nan)
        found = conjugated(factors * values[self._table.find(words)], flips)
        return np.where(self.action.charges(monomials).any(axis=1), 0, found)


def merge_moments(action: Action, seeds: Monomials) -> tuple[MomentMap, SymmetricMoments]:
    """The moments behind distinct words of the cover, of which the first is 1, and behind their images."""
    anchors, (seeds, averages) = Anchors.of(action), action.cover.averages(seeds)
    closure = _Closure(action, seeds.shape[1])
    table = closure.table
    words, factors, flips = _anchored(anchors, seeds)
    numbers = table.add(words)
    if anchors is None:
        closure.close(partial(_neighbours, action))
    else:
        closure.follow(partial(_adjoints, action))
        closure.follow(anchors.shifts)
        closure.close(anchors.turns)
    if action.is_monomial:
        orbits = _orbits(action, table.rows, closure.links, closure.zeros)
        forms, (roots, imaginary) = orbits.matrix(), orbits.parameters
    else:
        forms, roots, imaginary = _modulo_relations(action, closure)
    of_seeds = forms[numbers]
    if anchors is not None:
        owners = owners_of(np.diff(of_seeds.indptr))
        of_seeds.data = conjugated(factors[owners] * of_seeds.data, flips[owners])
    merged = SymmetricMoments(action, table.rows, forms, anchors is not None)
    of_seeds = of_seeds if averages is None else cleaned_product(averages, of_seeds)
    return MomentMap(of_seeds, table.rows[roots], imaginary), merged


def _anchored(anchors: Anchors | None, words: Monomials) -> tuple[Monomials, Floats, Ints]:
    """Images of the words with their factors f and flips: L(word) is f·L(image), or its conjugate."""
    if anchors is None:
        return words, np.ones(len(words)), np.zeros(len(words), bool)
    return anchors.anchored(words)


def _adjoints(action: Action, words: Monomials) -> Iterator[Move]:
    cover = action.cover
    if not cover.commutative or cover.alphabet.has_complex:
        adjoints, factors = cover.adjoints(words)
        yield np.arange(len(words)), adjoints, np.ones(len(words)) if factors is None else factors, True


def _neighbours(action: Action, words: Monomials) -> Iterator[Move]:
    """Each way in which the moment of a word is that of another: by symmetry, adjoints or a trace."""
    cover, everything = action.cover, np.arange(len(words))
    for generator, flip in enumerate(action.group.antilinear):
        yield everything, *action.apply(generator, words), flip
    yield from _adjoints(action, words)
    if action.model.trace:
        distinct, numbers = mono.distinct(mono.after_one(words))
        rotated, matrix = cover.reduce(distinct)
        if matrix is not None:  # Each row has one element, or none if the trace is zero.
            forms = matrix[numbers[1:]]
            places, factors = np.zeros(len(words), np.int64), np.zeros(len(words), forms.dtype)
            filled = np.diff(forms.indptr) > 0
            places[filled], factors[filled] = forms.indices, forms.data
            yield everything, rotated[places], factors, False


class _Closure:
    """A growing table of words, with the links between their moments and those that are known to be zero."""

    def __init__(self, action: Action, width: int) -> None:
        self.table = Table(width, len(action.cover.alphabet))
        self.links: list[Links] = []
        self.zeros: list[Ints] = []
        self._count = 0

    def follow(self, moves: Callable[[Monomials], Iterator[Move]], first: int = 0) -> None:
        """Add the words that those from the `first` on lead to."""
        for places, images, factors, flips in moves(self.table.rows[first:]):
            self._count += len(places)
            check_limit("entries", self._count, "the monomials have {} images", "try --no-symmetry")
            chosen = (first + places).astype(np.int32)
            step = Links.of(self.table.add(images), chosen, conjugated(factors, flips), flips)
            if not factors.all():
                self.zeros.append(chosen[factors == 0])
                step = Links(*(part[factors != 0] for part in step))
            self.links.append(step)

    def close(self, moves: Callable[[Monomials], Iterator[Move]], done: int = 0) -> None:
        """Follow the moves until they lead to no new word."""
        while done < len(self.table):
            first, done = done, len(self.table)
            self.follow(moves, first)


def _orbits(action: Action, words: Monomials, links: list[Links], zeros: list[Ints]) -> Orbits:
    if len(links) > _MANY_STEPS:
        links = [Links(*map(np.concatenate, zip(*links, strict=True)))]
    charged = np.flatnonzero(action.charges(words).any(axis=1))
    # The constant is real.
    one = Links.of(np.zeros(1, np.int32), np.zeros(1, np.int32), 1.0, True)
    real = not action.algebra.complex_moments
    return Orbits.of(len(words), [*links, one], real, np.concatenate([charged, *zeros]))


def _modulo_relations(action: Action, closure: _Closure) -> tuple[Sparse, Ints, Ints]:
    """The words' forms in independent moments of standard monomials; and each one's word and part.

    A word's moment follows both from its orbit and from its normal form. That the two agree is a linear
    system with one unknown for each orbit, and it is solved here.
    """
    table, done = closure.table, 0
    while done < len(table):
        done = len(table)
        standard, normal = action.normal_forms(table.rows)
        used = np.unique(normal.indices)
        places = table.add(standard[used])
        closure.close(partial(_neighbours, action), done)
    # Standard monomials go first, so that they are the roots of the orbits that have any.
    order = np.append(places, np.setdiff1d(np.arange(done), places))
    ranks = np.argsort(order).astype(np.int32)
    links = [
        part._replace(sources=ranks[part.sources], targets=ranks[part.targets]) for part in closure.links
    ]
    orbits = _orbits(action, table.rows[order], links, [ranks[part] for part in closure.zeros])
    by_orbit, (roots, imaginary) = orbits.matrix(), orbits.parameters
    count = np.searchsorted(roots, len(places))
    normal, of_standard = normal[order][:, used], by_orbit[: len(places)][:, :count]
    forms, sizes = normal @ of_standard, abs(normal) @ abs(of_standard)
    parameters = (sparse.diags_array(np.where(imaginary, -1j, 1)) @ forms[roots]).real
    differences, sizes = forms - by_orbit @ parameters, sizes + abs(by_orbit) @ sizes[roots]

    rows = sparse.vstack([differences.real, differences.imag], "csr")
    sizes = sparse.vstack([sizes] * 2, "csr")
    significant = abs(rows) > _CANCELLED * sizes
    rows, sizes = (part.multiply(significant).tocsr().sorted_indices() for part in (rows, sizes))
    kept = np.flatnonzero(np.diff(rows.indptr))
    free = np.arange(count)
    if len(kept):
        kept = kept[distinct_rows(rows[kept])]
        solved = echelon(rows[kept] + 1j * sizes[kept], np.ones(count))
        free = np.setdiff1d(free, solved.pivots)
        forms = cleaned_product(forms, solved.null_space.real)
    return forms[ranks], order[roots[free]], imaginary[free]


def cleaned_product(left: Sparse, right: Sparse) -> Sparse:
    """The product, without the sums that are rounding error beside their terms."""
    return without_noise(left @ right, abs(left) @ abs(right))


def without_noise(sums: Sparse, sizes: Sparse) -> Sparse:
    """Sums without the real and imaginary parts that are rounding error beside the sizes of their terms."""
    if np.iscomplexobj(sums.data):
        return without_noise(sums.real, sizes) + 1j * without_noise(sums.imag, sizes)
    return sums.multiply(abs(sums) > _CANCELLED * sizes).tocsr()
