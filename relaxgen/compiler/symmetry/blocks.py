"""How a group permutes the blocks of a relaxation, and what the stabiliser of each does to its rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.compiler.sparsity.products import Nodes
from relaxgen.compiler.symmetry.action import Action
from relaxgen.compiler.symmetry.constraints import ConstraintImages
from relaxgen.compiler.symmetry.elements import Elements
from relaxgen.compiler.symmetry.orbits import SAME, Links, Tree, predecessors, spanning_tree, unit_roots
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, offsets, owners_of, ranges
from relaxgen.support.limits import check_limit


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks whose rows are words of the cover. Block k has the nodes `starts[k] : starts[k + 1]`."""

    basis: Monomials
    """The distinct words that the nodes refer to, with 1 first."""
    nodes: Nodes
    starts: Ints
    cliques: Ints
    """(blocks,) a clique that each belongs to, or -1."""

    def __len__(self) -> int:
        return len(self.cliques)

    @cached_property
    def members(self) -> Ragged:
        return Ragged(self.starts, np.arange(self.starts[-1]))

    def regrouped(self, members: Ragged, cliques: Ints) -> "Blocks":
        """Other blocks of the same nodes."""
        nodes, at = self.nodes, members.items
        nodes = Nodes(nodes.generators[at], nodes.monomials[at], nodes.rows[at])
        return Blocks(self.basis, nodes, members.starts, cliques)


def in_cover(action: Action, constraints: ConstraintImages, blocks: Blocks) -> tuple[Blocks, Ints]:
    """The blocks in the form that the group can permute, and the given block that each comes from.

    Each is split by its rows' charges. Each also gets the other words of the cover that its rows span.
    """
    origins, nodes = np.arange(len(blocks)), blocks.nodes
    firsts = constraints.images[0, nodes.generators]
    generators = np.where(firsts < 0, nodes.generators, firsts).astype(np.int32)
    blocks = replace(blocks, nodes=replace(nodes, generators=generators))
    if not action.is_monomial:
        blocks = _saturated(action, blocks)
    if len(action.group.charges):
        charges = action.charges(blocks.basis)[blocks.nodes.monomials]
        keys, parts = mono.distinct(
            np.column_stack([charges - charges.min(initial=0), blocks.members.owners])
        )
        origins = keys[:, -1]
        blocks = blocks.regrouped(
            Ragged.grouped(parts, blocks.members.items, len(keys)), blocks.cliques[origins]
        )
    return blocks, origins


def closed_basis(action: Action, basis: Monomials) -> Monomials:
    """The words, followed by all their other images."""
    table, done = action.table(basis), 0
    while done < len(table):
        words, done = table.rows[done:], len(table)
        check_limit("basis", done, "the group takes the basis to {} monomials", "try --no-symmetry")
        for generator in range(len(action)):
            table.add(action.apply(generator, words)[0])
    return table.rows


def word_images(action: Action, basis: Monomials) -> Iterator[tuple[Ints, Floats]]:
    """For each generator: the number of each word's image, or -1, and its factor."""
    table = action.table(basis)
    for generator in range(len(action)):
        words, factors = action.apply(generator, basis)
        yield np.where(factors == 0, -1, table.find(words)), factors


def _saturated(action: Action, blocks: Blocks) -> Blocks:
    """With each image of a basis word in every block that holds all the monomials of its normal form."""
    basis, nodes = closed_basis(action, blocks.basis), blocks.nodes
    needs = (action.normal_forms(basis)[1] != 0).astype(np.int64)
    keys, lines = mono.distinct(np.column_stack([nodes.rows, nodes.generators, blocks.members.owners]))
    held = sparse.csr_array(
        (np.ones(len(lines), np.int64), (lines, nodes.monomials)), (len(keys), len(basis))
    )
    found = ((held @ needs > 0).astype(np.int64) @ needs.T).tocoo()
    inside = found.data == np.diff(needs.indptr)[found.col]
    lines, words = found.row[inside], found.col[inside]
    order = np.lexsort((lines, words, keys[lines, 2]))
    rows, generators, owners = keys[lines[order]].T
    nodes = Nodes(generators, words[order].astype(np.int32), rows)
    return Blocks(basis, nodes, offsets(np.bincount(owners, minlength=len(blocks))), blocks.cliques)


def set_hashes(nodes: Nodes, starts: Ints) -> Ints:
    """(blocks,) a number that depends on the set of each block's nodes alone."""
    mixed = np.zeros(len(nodes.rows), np.uint64)
    for part in (nodes.generators, nodes.monomials, nodes.rows):  # The rounds of SplitMix64.
        mixed = (mixed + part.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed ^= mixed >> np.uint64(27)
    hashes: Ints = np.diff(np.append(np.uint64(0), np.cumsum(mixed))[starts])
    return hashes


class BlockOrbits:
    """The generators' maps between blocks. One that takes a block out of the relaxation is left out there."""

    def __init__(self, action: Action, constraints: ConstraintImages, blocks: Blocks) -> None:
        self.action, self.blocks = action, blocks
        nodes, owners = blocks.nodes, blocks.members.owners
        table = Table(4, len(blocks.basis))
        table.add(np.column_stack([owners, nodes.generators, nodes.rows, nodes.monomials]))
        hashes = set_hashes(nodes, blocks.starts)
        order = np.argsort(hashes, kind="stable")
        self.links: list[Links] = []
        """Between nodes: the generator takes each source to its target times the factor."""
        self.keeps_blocks: Bools = np.ones(len(action), bool)
        """(generators,) which ones take every block to a block."""
        steps = [
            (numbers, factors, 1 + g)
            for g, (numbers, factors) in enumerate(word_images(action, blocks.basis))
        ]
        if len(np.unique(hashes)) < len(hashes):  # The identity then leads from a block to its twin.
            steps.append((np.arange(len(blocks.basis)), np.ones(len(blocks.basis)), 0))
        for numbers, factors, g in steps:
            moved, scales = constraints.move(g, nodes, numbers)
            places = np.searchsorted(hashes[order], set_hashes(moved, blocks.starts))
            homes = order[places.clip(max=len(order) - 1)]
            keys = np.column_stack([homes[owners], moved.generators, moved.rows, moved.monomials])
            targets = np.where((keys < 0).any(axis=1), -1, table.find(keys.clip(0)))
            whole = np.bincount(owners, targets < 0, len(blocks)) == 0
            whole &= blocks.members.lengths == blocks.members.lengths[homes]
            sources = np.flatnonzero(whole[owners])
            weights = factors[nodes.monomials[sources]] * scales[sources]
            flips = g > 0 and action.group.antilinear[g - 1]
            self.links.append(Links.of(sources, targets[sources], weights, flips))
            if g:
                self.keeps_blocks[g - 1] = whole.all()

    @cached_property
    def _tree(self) -> Tree:
        """Each node's image in the first block of its orbit, by one element for each block."""
        blocks, owners = self.blocks, self.blocks.members.owners
        before = predecessors(
            len(blocks), [(owners[part.sources], owners[part.targets]) for part in self.links]
        )
        placed, earlier, chosen = before == np.arange(len(blocks)), np.arange(len(owners)), []
        for links in self.links:
            for later, sooner in ((links.targets, links.sources), (links.sources, links.targets)):
                step = ~placed[owners[later]] & (before[owners[later]] == owners[sooner])
                earlier[later[step]], placed[owners[later[step]]] = sooner[step], True
                chosen.append(Links(*(part[step] for part in links)))
        return spanning_tree(earlier, chosen)

    @cached_property
    def firsts(self) -> Ints:
        """(blocks,) the first block of each one's orbit."""
        firsts: Ints = self.blocks.members.owners[self._tree.roots[self.blocks.starts[:-1]]]
        return firsts

    def stabilisers(self) -> dict[int, Elements]:
        """For first blocks, Schreier's generators of what the stabiliser does, unless that is nothing."""
        blocks, tree, owners = self.blocks, self._tree, self.blocks.members.owners
        lengths, roots = blocks.members.lengths, math.lcm(4, self.action.group.roots)
        found: dict[int, list[Elements]] = {}
        for links in self.links:
            ratios, flips = tree.loops(links)
            turns = np.rint(np.angle(ratios) * roots / (2 * np.pi)).astype(np.int32) % roots
            homes = owners[links.sources]
            sources, targets = tree.roots[links.sources], tree.roots[links.targets]
            moves = (sources != targets) | (turns != 0) | (flips & self.action.algebra.complex_moments)
            exact = np.bincount(homes, np.abs(ratios - unit_roots(turns, roots)) > SAME, len(blocks)) == 0
            chosen = np.flatnonzero((np.bincount(homes, moves, len(blocks)) > 0) & exact & (lengths > 1))
            by_first = Ragged.grouped(self.firsts[chosen], chosen, len(blocks))
            for first in np.flatnonzero(by_first.lengths).tolist():
                size, start = int(lengths[first]), blocks.starts[first]
                at = np.searchsorted(homes, by_first[first])[:, None] + np.arange(size)
                at = np.take_along_axis(at, np.argsort(sources[at], axis=1), axis=1)
                images = (targets[at] - start).astype(np.int32)
                found.setdefault(first, []).append(Elements(images, turns[at], flips[at[:, 0]], roots))
        return {first: Elements.concatenate(found[first]).distinct() for first in sorted(found)}


def pairs_within(members: Ragged) -> tuple[Ints, Ints]:
    """Every ordered pair of items of one list, list by list and by rows."""
    lengths = members.lengths[members.owners]
    return members.items[owners_of(lengths)], members.items[ranges(members.starts[members.owners], lengths)]
