"""Orbits of things that symmetries permute and multiply by factors, found from generators alone.

A generator relates two values: `value[target] = factor·value[source]`, with the source conjugated if
the generator is antilinear. The orbits are the connected components of these relations. A spanning tree
gives each value in terms of its orbit's first, and the other relations may confine that one to a line
or to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relaxgen.support.arrays import Bools, Floats, Ints, Sparse, components, sum_by

SAME = 1e-9
"""Factors this close are equal. They are products of roots of unity, which differ by far more."""


class Links(NamedTuple):
    """(links,) each: `value[targets] = factors·value[sources]`, with the source conjugated where `flips`."""

    sources: Ints
    targets: Ints
    factors: Floats
    flips: Bools

    @staticmethod
    def of(sources: Ints, targets: Ints, factors: Floats | float, flips: Bools | bool) -> "Links":
        shape = sources.shape
        return Links(sources, targets, np.broadcast_to(factors, shape), np.broadcast_to(flips, shape))


class Tree(NamedTuple):
    """(things,) each: `value = factors·value[roots]`, with the root's value conjugated where `flips`."""

    roots: Ints
    factors: Floats
    flips: Bools

    def loops(self, links: Links) -> tuple[Floats, Bools]:
        """The factor and the flip of the way from the root to each link, along it, and back to the root."""
        sources, targets = links.sources, links.targets
        ratios = links.factors * conjugated(self.factors[sources], links.flips) / self.factors[targets]
        flips = self.flips[sources] ^ links.flips ^ self.flips[targets]
        return conjugated(ratios, self.flips[targets]), flips


def conjugated(values: Floats, where: Bools | bool) -> Floats:
    return np.where(where, values.conj(), values) if np.iscomplexobj(values) else values


def unit_roots(turns: Ints, roots: int) -> Floats:
    """exp(2πi·turns/roots), exact at multiples of a right angle, and real if `roots` is 2."""
    turns = np.asarray(turns, np.int64) % roots
    if roots == 2:
        return 1.0 - 2 * turns
    quarters, rest = np.divmod(4 * turns, roots)
    values: Floats = np.array([1, 1j, -1, -1j])[quarters] * np.exp(0.5j * np.pi * rest / roots)
    return values


def predecessors(count: int, pairs: Sequence[tuple[Ints, Ints]]) -> Ints:
    """(count,) the next vertex on a shortest way to the first of its component, which is its own."""
    sources, targets = (np.concatenate([np.zeros(0, np.int32), *(pair[k] for pair in pairs)]) for k in (0, 1))

    def graph(sources: Ints, targets: Ints) -> Sparse:
        return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), (count + 1, count + 1))

    labels = csgraph.connected_components(graph(sources, targets), directed=False)[1][:count]
    firsts = np.unique(labels, return_index=True)[1].astype(np.int32)
    joined = graph(np.append(sources, np.full_like(firsts, count)), np.append(targets, firsts))
    before: Ints = csgraph.breadth_first_order(joined, count, directed=False)[1][:count]
    before[firsts] = firsts
    return before


def spanning_tree(before: Ints, links: Sequence[Links]) -> Tree:
    """Each value in terms of its root's, by the links between each thing and the one `before` it."""
    factors = np.ones(len(before), np.result_type(float, *(part.factors for part in links)))
    flips, moved = np.zeros(len(before), bool), before != np.arange(len(before))
    for sources, targets, weights, flipped in links:
        down = moved[targets] & (before[targets] == sources)
        factors[targets[down]], flips[targets[down]] = weights[down], flipped[down]
        up = moved[sources] & (before[sources] == targets)
        factors[sources[up]], flips[sources[up]] = conjugated(1 / weights[up], flipped[up]), flipped[up]
    while not np.array_equal(before[before], before):
        factors, flips = factors * conjugated(factors[before], flips), flips ^ flips[before]
        before = before[before]
    return Tree(before, factors, flips)


def point_orbits(images: Ints) -> Ints:
    """(points,) the number of each one's orbit under (generators, points) permutations."""
    return components(np.indices(images.shape)[1].ravel(), images.ravel(), images.shape[1])


@dataclass(frozen=True, eq=False)
class Orbits:
    """The assignments of values to things that respect all links."""

    tree: Tree
    zero: Bools
    """(things,) at each root, whether its value must be zero."""
    lines: Floats
    """(things,) at each root, a unit number of which its value is a real multiple, or 0 if it is free."""

    @staticmethod
    def of(count: int, links: Sequence[Links], real: bool, zeros: Ints | None = None) -> "Orbits":
        """With all values `real` or not, and with some things known to be zero."""
        tree = spanning_tree(predecessors(count, [part[:2] for part in links]), links)
        zero, mirrors = np.zeros(count, bool), np.zeros(count, complex)
        if zeros is not None:
            zero[tree.roots[zeros]] = True
        everything = np.arange(count)
        for part in [*links, Links.of(everything, everything, 1.0, True)] if real else links:
            (ratios, flips), roots = tree.loops(part), tree.roots[part.sources]
            zero[roots[~flips & (np.abs(ratios - 1) > SAME)]] = True
            # An antilinear loop says value = ratio·conj(value), which is a line. Two lines meet in zero.
            roots, ratios = roots[flips], ratios[flips]
            fresh = mirrors[roots] == 0
            mirrors[roots[fresh]] = ratios[fresh]
            zero[roots[(np.abs(mirrors[roots] - ratios) > SAME) | (np.abs(np.abs(ratios) - 1) > SAME)]] = True
        lines = np.where(
            np.abs(mirrors + 1) < SAME, 1j, np.where(np.abs(mirrors - 1) < SAME, 1, mirrors**0.5)
        )
        return Orbits(tree, zero, lines)

    @cached_property
    def parameters(self) -> tuple[Ints, Bools]:
        """The real numbers that are left free: the root of each, and whether it is the imaginary part."""
        alive = (self.tree.roots == np.arange(len(self.zero))) & ~self.zero
        upright = np.abs(self.lines.imag) > np.abs(self.lines.real)
        roots, parts = np.nonzero(np.column_stack([alive & ~upright, alive & (upright | (self.lines == 0))]))
        return roots, parts == 1

    def matrix(self) -> Sparse:
        """(things, parameters) every value as a linear form in the `parameters`."""
        roots, imaginary = self.parameters
        lines = np.where(self.lines[roots] == 0, np.where(imaginary, 1j, 1), self.lines[roots])
        weights = lines / np.where(imaginary, lines.imag, lines.real)
        shape = len(self.zero), len(roots)
        forms = sparse.csr_array((weights, (roots, np.arange(len(roots)))), shape)[self.tree.roots]
        factors, flips = (np.repeat(part, np.diff(forms.indptr)) for part in self.tree[1:])
        forms.data = factors * conjugated(forms.data, flips)
        return forms if (np.abs(forms.data.imag) > SAME * np.abs(forms.data)).any() else forms.real

    def average(self, values: Floats) -> Floats:
        """(things,) the mean of the values' images under the whole group."""
        roots, factors, flips = self.tree
        means = sum_by(roots, conjugated(values / factors, flips), len(roots))
        means = means / np.maximum(1, np.bincount(roots, minlength=len(roots)))
        means = np.where(self.lines == 0, means, self.lines * (means * self.lines.conj()).real)
        averaged: Floats = factors * conjugated(np.where(self.zero, 0, means)[roots], flips)
        return averaged
