"""The moment matrices, localizing matrices and equality rows of the cliques, before term sparsity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.bases import Members, WordSource, standard_monomials
from relaxgen.compiler.sparsity.cliques import Cliques, constraint_orders, constraint_variables
from relaxgen.compiler.sparsity.products import Nodes, Products, Rows
from relaxgen.compiler.sparsity.subsets import containing
from relaxgen.support.advice import SMALLER_SDP
from relaxgen.support.arrays import Bools, Ints, Ragged, distinct_rows, max_by, offsets, owners_of, ranges
from relaxgen.support.limits import check_limit


@dataclass(frozen=True, eq=False)
class Matrices:
    """The relaxation with correlative sparsity alone. The moment matrices come first."""

    products: Products
    nodes: Nodes
    starts: Ints
    """(matrices + 1,) the first node of each matrix. Its nodes go by degree."""
    cliques: Ints
    """(matrices,) the clique of each, or -1 for a constraint that fits none."""
    moment_count: int
    """How many are moment matrices."""
    rows: Rows
    row_cliques: Ints
    all_localised: bool
    """Whether every constraint that could have multipliers beyond a constant lies in a clique."""

    @cached_property
    def whole(self) -> Ragged:
        """Each matrix as one block of nodes."""
        return Ragged(self.starts, np.arange(self.starts[-1]))

    @cached_property
    def of_node(self) -> Ints:
        """(nodes,) the matrix of each node."""
        return self.whole.owners

    @cached_property
    def degrees(self) -> Ints:
        """(nodes,) the degree of each node's monomial."""
        degrees: Ints = mono.degrees(self.products.table.rows).astype(np.int32)[self.nodes.monomials]
        return degrees

    def first_order_blocks(self) -> Ragged:
        """The nodes of degree at most 1 in each moment matrix."""
        count = self.starts[self.moment_count]
        low = np.flatnonzero(self.degrees[:count] <= 1)
        lengths = np.bincount(self.of_node[low])
        return Ragged(offsets(lengths[lengths > 0]), low)


def lay_out(
    model: Model,
    algebra: Algebra,
    cliques: Cliques,
    bases: Members,
    extras: Members,
    source: WordSource | None = None,
) -> Matrices:
    """Localise each constraint in every clique that holds its variables, and otherwise at 1 alone.

    If the bases came from a source of words, the equalities' multipliers do too.
    """
    degree = max(
        2 * cliques.orders.max(initial=1), 2 * extras.monomials.shape[1], model.polynomials.monomials.shape[1]
    )
    products = Products(model, algebra, int(degree), len(bases.cliques))
    numbers, degrees = products.table.add(bases.monomials), mono.degrees(bases.monomials)
    lists = Ragged.grouped(bases.cliques, numbers, len(cliques))
    if len(extras.cliques):
        pairs = np.column_stack(
            [
                np.append(bases.cliques, extras.cliques),
                np.append(numbers, products.table.add(extras.monomials)),
            ]
        )
        owners, numbers = mono.distinct(pairs)[0].T
        lists = Ragged.grouped(owners, numbers, len(cliques))

    homes = containing(constraint_variables(model), cliques.letters)
    needs = constraint_orders(model, algebra)
    fresh = _unrepeated(model, products) & (model.relations != Relation.LOWEST)  # See `optimality.py`.
    constraints, inside = homes.owners, homes.items
    depths = cliques.orders[inside] - needs[constraints]
    localised = (fresh & model.takes_multipliers)[constraints] & (depths >= 0)
    is_equality = model.equalities[constraints]

    # An inequality below a clique's order gets a localizing matrix there. Any other gives L(g) ⪰ 0 alone.
    roomy = localised & ~is_equality & (depths > 0)
    alone = np.setdiff1d(np.flatnonzero(fresh & ~model.equalities), constraints[roomy])
    top = int(degrees.max(initial=0)) + 1
    up_to = (
        np.bincount(bases.cliques * top + degrees, minlength=len(cliques) * top)
        .reshape(-1, top)
        .cumsum(axis=1)
    )
    filled = np.flatnonzero(lists.lengths)
    measures = np.searchsorted(products.measures, Measures(model).of_sets(cliques.letters)[filled])
    generators = np.concatenate([products.one + measures, constraints[roomy], alone])
    smallest, by_size = np.full(len(needs), -1), np.argsort(-cliques.letters.lengths[inside], kind="stable")
    smallest[constraints[by_size]] = inside[by_size]
    owners = np.concatenate([filled, inside[roomy], smallest[alone]])
    counts = np.concatenate(
        [lists.lengths[filled], up_to[inside[roomy], np.minimum(depths[roomy], top - 1)], np.ones_like(alone)]
    )
    first = np.concatenate(
        [lists.starts[filled], lists.starts[inside[roomy]], np.full(len(alone), len(lists.items))]
    )
    sizes = products.sizes[generators]
    check_limit(
        "basis", float(counts @ sizes), "the moment and localizing matrices have {} rows", SMALLER_SDP
    )
    monomials = np.append(lists.items, np.int32(0))[ranges(first, counts)]
    lines = np.zeros(len(monomials), np.int32)
    if (sizes > 1).any():  # A matrix inequality has a node for each of its rows at each monomial.
        copies = np.repeat(sizes, counts)
        monomials, lines = (
            np.repeat(monomials, copies),
            ranges(np.zeros_like(copies), copies).astype(np.int32),
        )
    nodes = Nodes(np.repeat(generators.astype(np.int32), counts * sizes), monomials, lines)

    chosen = localised & is_equality
    unplaced = np.setdiff1d(np.flatnonzero(fresh & model.equalities), constraints[chosen])
    rows, row_cliques = _equality_rows(
        model, products, cliques, constraints[chosen], inside[chosen], unplaced, source
    )
    order, degrees = cliques.orders.max(initial=1), model.polynomials.degrees[model.first[:-1]]
    has_room = np.where(model.equalities, degrees < 2 * order, needs[:-1] < order)
    all_localised = not (model.takes_multipliers & has_room & (degrees > 0) & (homes.lengths == 0)).any()
    starts = offsets(counts * sizes)
    return Matrices(products, nodes, starts, owners, len(filled), rows, row_cliques, all_localised)


def _unrepeated(model: Model, products: Products) -> Bools:
    """(constraints,) those that no earlier one repeats."""
    terms, scalar = model.polynomials, np.flatnonzero(model.sizes == 1)
    fresh = np.ones(len(model.relations), bool)
    if len(scalar) > 1:
        shape = len(terms), len(products.table)
        table = sparse.csr_array((terms.values, products.middles[:-1], terms.starts), shape)
        fresh[scalar] = distinct_rows(table[model.first[scalar]], model.relations[scalar])
    return fresh


def _equality_rows(
    model: Model,
    products: Products,
    cliques: Cliques,
    constraints: Ints,
    inside: Ints,
    unplaced: Ints,
    source: WordSource | None,
) -> tuple[Rows, Ints]:
    """The rows L(adjoint(a)·h·b) = 0 that fit in each equality's cliques, and L(h) = 0 for the rest.

    An equality of the state has b = 1. Each row also gives its conjugate, L(adjoint(h)·a) = 0.
    """
    if not len(constraints):
        ones = np.zeros(len(unplaced), np.int32)
        return Rows(unplaced.astype(np.int32), ones, ones), np.full(len(unplaced), -1)
    algebra, terms = products.algebra, model.polynomials
    spare = 2 * cliques.orders[inside] - terms.degrees[model.first[constraints]]
    letters = algebra.with_adjoints(cliques.letters)
    longest = spare
    if algebra.is_cyclic and source is not None:
        # A multiplier is a product of two of the source's words, though it need not be one itself.
        longest = np.minimum(spare, cliques.orders[inside])
    most = max_by(inside, longest, len(cliques), -1)
    members = standard_monomials(algebra, letters, most) if source is None else source(letters, most)
    order = np.argsort(members.cliques, kind="stable")
    numbers, degrees = products.table.add(members.monomials)[order], mono.degrees(members.monomials)[order]
    top = int(spare.max(initial=0)) + 1
    keys = members.cliques[order] * top + degrees

    def multipliers(homes: Ints, most: Ints) -> tuple[Ints, Ints]:
        """For each clique, its monomials up to a degree: the asker and the place in `numbers` of each."""
        first = np.searchsorted(keys, homes * top)
        counts = np.searchsorted(keys, homes * top + most, "right") - first
        check_limit("entries", counts.sum(), "the equalities give {} rows", SMALLER_SDP)
        return owners_of(counts), ranges(first, counts)

    pair, left = multipliers(inside, spare - longest if algebra.is_cyclic else spare)
    on_the_right = np.where(model.relations[constraints] == Relation.STATE_ZERO, 0, longest)
    which, right = multipliers(inside[pair], np.minimum(on_the_right[pair], spare[pair] - degrees[left]))
    rows, homes = Rows(constraints[pair[which]], numbers[left[which]], numbers[right]), inside[pair[which]]
    if algebra.is_cyclic and rows.left.any():
        ones = np.zeros_like(rows.left)
        joined = algebra.multiply(products.table.rows, ones, rows.right, rows.left)[0]
        rows = Rows(rows.generators, ones, products.table.add(joined))
    if algebra.alphabet.has_complex:  # A monomial may then need more than half its degree as the order.
        fits = np.ones(len(rows), bool)
        for batch in products.of_rows(rows):
            owners = batch.first + batch.owners
            fits[owners[algebra.orders(batch.monomials) > cliques.orders[homes[owners]]]] = False
        rows, homes = rows.take(np.flatnonzero(fits)), homes[fits]

    found = np.column_stack([rows.generators, rows.left, rows.right])
    found = np.concatenate([found, np.column_stack([unplaced, np.zeros((len(unplaced), 2), np.int64)])])
    unique, index = mono.distinct(found[:, ::-1])
    row_cliques = max_by(index, np.append(homes, np.full(len(unplaced), -1)), len(unique), -1)
    return Rows(*unique.T[::-1]), row_cliques
