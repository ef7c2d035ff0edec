"""The products adjoint(a)·m·b behind the entries of blocks and behind equality rows, in batches."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import chain

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.monomials import Monomials, Table
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.sparsity.commutators import Commutators
from relaxgen.support.arrays import Floats, Ints, Ragged, batches, max_by, offsets, owners_of, ranges
from relaxgen.support.kernels import kernel

_BATCH = 1 << 16
"""So many products are formed at once, which keeps their arrays in the cache."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """(nodes,) each, int32: the rows of all moment and localizing matrices."""

    generators: Ints
    """The constraint that the matrix localises, or a number past them all for a moment matrix."""
    monomials: Ints
    """The basis monomial, by its number in the table."""
    rows: Ints
    """The row of a matrix inequality, and otherwise 0."""


@dataclass(frozen=True, eq=False)
class Rows:
    """(rows,) each: the forms L(adjoint(left)·generator·right), with monomials by their numbers."""

    generators: Ints
    left: Ints
    right: Ints

    def __len__(self) -> int:
        return len(self.generators)

    def take(self, chosen: Ints) -> "Rows":
        return Rows(self.generators[chosen], self.left[chosen], self.right[chosen])


@dataclass(frozen=True, eq=False)
class Batch:
    """The nonzero terms of `count` consecutive entries or rows, from number `first`."""

    first: int
    count: int
    owners: Ints
    """(terms,) ascending, and counted from `first`."""
    monomials: Monomials
    values: Floats


class Products:
    """Forms products with the model's generators: its constraints, its objective, and 1.

    Generator j is constraint j, the next one is the objective, and then comes 1 for each measure.
    For a constraint `Relation.LOWEST` on H, the product of a and b is a*·[H, b] + [a*, H]·b.
    """

    def __init__(self, model: Model, algebra: Algebra, width: int, basis_count: int) -> None:
        terms, count = model.polynomials, len(model.relations)
        self.algebra = algebra
        self.table = Table(width, len(model.alphabet), len(terms.values) + basis_count / 2)
        self.table.add(np.zeros((1, 1), np.int32))
        self.objective, self.one = count, count + 1
        measures = Measures(model)
        self.measures = measures.units
        """(measures,) the UNIT letter of each, and 0 for the probability measure."""
        self.first = np.concatenate([model.first[:-1], [0], np.full(len(self.measures), len(terms))])
        self.sizes = np.concatenate([model.sizes, np.ones(1 + len(self.measures), np.int64)])
        self._model, self._units = model, measures.constants()
        self._use(terms)

    def _use(self, terms: Terms) -> None:
        model, count = self._model, self.objective
        self.starts = np.append(terms.starts, terms.starts[-1] + 1)
        self.middles = np.append(self.table.add(terms.monomials), np.int32(0))
        self.values = np.append(terms.values if model.has_complex_coefficients else terms.values.real, 1)
        self._longest = np.ones(len(self.sizes), np.int64)
        self._longest[:count] = max_by(owners_of(model.sizes**2), terms.lengths[1:], count)
        self._longest[count] = terms.lengths[0]
        self._lowest, self._commutators = -1, None
        if len(lowest := np.flatnonzero(model.relations == Relation.LOWEST)):
            self._lowest = int(lowest[0])
            self._commutators = Commutators(self.algebra, terms.take(model.first[lowest]))
            self._longest[lowest] = self._commutators.most_terms(self.table.width)
            self.first[lowest] = len(terms)  # Each pair comes to `_batch` once, with the polynomial 1.

    def without_cancellation(self) -> "Products":
        """The same products modulo the algebra's relations, in a form whose coefficients can be trusted."""
        terms = self.algebra.without_cancellation(self._model.polynomials)
        if terms is self._model.polynomials:
            return self
        accurate = copy(self)
        accurate._use(terms)
        return accurate

    def work(self, nodes: Nodes, blocks: Ragged) -> float:
        """At most how many terms the entries of these blocks have."""
        sizes = blocks.lengths.astype(float)
        return float(
            sizes * (sizes + 1) / 2 @ self._longest[nodes.generators[blocks.items[blocks.starts[:-1]]]]
        )

    def row_work(self, rows: Rows) -> float:
        return float(self._longest[rows.generators].sum())

    def of_blocks(self, nodes: Nodes, blocks: Ragged) -> Iterator[Batch]:
        """The upper triangle of each block, by columns. No block is empty."""
        done = offsets(blocks.lengths * (blocks.lengths + 1) // 2)
        parts = batches(blocks.lengths, _BATCH)
        made = chain.from_iterable(
            self._of_few_blocks(nodes, blocks, part, int(done[part.start])) for part in parts
        )
        return _one_ahead(made) if done[-1] > 2 * _BATCH else made

    def _of_few_blocks(self, nodes: Nodes, blocks: Ragged, part: slice, done: int) -> Iterator[Batch]:
        items = blocks.items[blocks.starts[part.start] : blocks.starts[part.stop]]
        heights = ranges(np.ones(part.stop - part.start, np.int64), blocks.lengths[part])
        generators, monomials, rows = nodes.generators[items], nodes.monomials[items], nodes.rows[items]
        first, sizes = self.first[generators], self.sizes[generators]
        work = heights * self._longest[generators]
        for columns in batches(work, _BATCH):
            found = np.empty((4, int(work[columns].sum())), np.int32)
            size = _expand(
                columns.start, columns.stop, heights, first, sizes, monomials, rows, self.starts, found
            )
            count = int(heights[columns].sum())
            is_plain = self._units is None and not self._commutators
            of_term = None if is_plain else np.repeat(generators[columns], heights[columns])[found[0, :size]]
            yield self._batch(done, count, found[:, :size], of_term)
            done += count

    def of_rows(self, rows: Rows, places: Ints | int = 0) -> Iterator[Batch]:
        """For a matrix inequality, `places` says which of its entries is meant, counting by rows."""
        polynomials = self.first[rows.generators] + places
        lengths = np.diff(self.starts)[polynomials]
        work = np.where(rows.generators == self._lowest, self._longest[self._lowest], lengths)
        for part in batches(work, _BATCH):
            owners = owners_of(lengths[part])
            terms = ranges(self.starts[polynomials[part]], lengths[part])
            left, right = (side[part].astype(np.int32)[owners] for side in (rows.left, rows.right))
            count = part.stop - part.start
            yield self._batch(part.start, count, (owners, left, terms, right), rows.generators[part][owners])

    def _batch(self, first: int, count: int, products: Iterable[Ints], generators: Ints | None) -> Batch:
        """`products` are four arrays: the entry or row, left monomial, term and right monomial of each."""
        owners, left, terms, right = products
        monomials, factors = self.algebra.multiply(self.table.rows, left, self.middles[terms], right)
        if self._units is not None:
            monomials[:, -1] = np.where(monomials[:, -1] == 0, self._units[generators], monomials[:, -1])
        values = self.values[terms] if factors is None else self.values[terms] * factors
        if self._commutators and len(own := np.flatnonzero(generators == self._lowest)):
            pairs, words, weights = self._commutators.entries(self.table.rows, left[own], right[own])
            values[own] = 0
            owners, values = np.append(owners, owners[own][pairs]), np.append(values, weights)
            nonzero = np.flatnonzero(values)
            kept = nonzero[np.argsort(owners[nonzero], kind="stable")]
            owners, monomials, values = owners[kept], np.concatenate([monomials, words])[kept], values[kept]
        elif factors is not None and not factors.all():
            kept = factors != 0
            owners, monomials, values = owners[kept], monomials[kept], values[kept]
        return Batch(first, count, owners, monomials, values)


def _one_ahead(made: Iterator[Batch]) -> Iterator[Batch]:
    """Form each batch on a second core while the caller numbers the monomials of the last."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        batch = next(made, None)
        while batch is not None:
            coming = pool.submit(next, made, None)
            yield batch
            batch = coming.result()


def entry_nodes(blocks: Ragged, entries: Ints) -> tuple[Ints, Ints]:
    """The nodes of the row and of the column of ascending entries, as `Products.of_blocks` numbers them."""
    starts = offsets(blocks.lengths * (blocks.lengths + 1) // 2)
    block = owners_of(np.diff(np.searchsorted(entries, starts)))
    within = entries - starts[block]
    column = ((np.sqrt(8 * within + 1) - 1) / 2).astype(np.int64)
    first = blocks.starts[block]
    return blocks.items[first + within - column * (column + 1) // 2], blocks.items[first + column]


@kernel(microseconds=0.5)
def _expand(
    begin: int,
    end: int,
    heights: Ints,
    first: Ints,
    sizes: Ints,
    monomials: Ints,
    rows: Ints,
    starts: Ints,
    found: Ints,
) -> int:
    """Fill `found` with the entry, left monomial, term and right monomial of each product in some columns."""
    size = entry = 0
    for column in range(begin, end):
        for row in range(column + 1 - heights[column], column + 1):
            polynomial = first[column] + rows[row] * sizes[column] + rows[column]
            for term in range(starts[polynomial], starts[polynomial + 1]):
                found[0, size] = entry
                found[1, size] = monomials[row]
                found[2, size] = term
                found[3, size] = monomials[column]
                size += 1
            entry += 1
    return size
