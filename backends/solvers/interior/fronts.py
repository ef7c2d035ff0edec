"""The kernels that assemble and factor the Schur complement front by front, and solve with its factor.

They share one file because Numba renews a kernel's cache only when the kernel's own file changes. Only the
lower triangle of a front is used.
"""

from typing import Any, NamedTuple

import numpy as np

from relaxgen.backends.solvers.interior.native import (
    LANES,
    LOWER,
    PLAIN,
    TRANSPOSED,
    Pointer,
    add_lanes,
    at,
    compiled,
    dgemm,
    dsyrk,
    inner,
)
from relaxgen.backends.solvers.interior.program import Blocks
from relaxgen.support.arrays import Bools, Floats, Ints

_LARGEST_TILE = 384
"""Columns of an element that are formed at once. Fewer would make BLAS repack the panel too often."""
_STRIP = 8
"""So many columns of a front are factored by plain loops, and all else is left to BLAS."""
_THIN = 3
"""A panel with so few coordinates is multiplied by plain loops, which cost less than a call of BLAS."""
_RAISED_SHARE = 1e-15
"""The diagonal is raised by this share of itself, a few times the rounding error of the factorisation."""
_DROPPED_PIVOT = 1e128
"""Replaces a pivot that rounding error has made negative, so that its moment stays where it is."""


class Elements(NamedTuple):
    """The dense parts of the Schur complement, and the coefficients of the blocks that make them.

    A term stands for value·(e_row·e_columnᵀ + e_column·e_rowᵀ). A block's terms are sorted by their slots.
    """

    blocks: Blocks
    first_member: Ints
    """(elements + 1,)"""
    members: Ints
    """The blocks of each."""
    first_slot: Ints
    """(elements + 1,) an element has a slot for each of its moments."""
    places: Ints
    """(slots,) the row of each in the element's front, ascending."""
    by_products: Bools
    """(elements,) whether `_add_products` forms it, and not `_add_panel`."""
    if_stiff_by_products: Bools
    """(elements,) the same while its block is stiff."""
    first_term: Ints
    """(blocks + 1,)"""
    slots: Ints
    """(terms,) counted within the element."""
    rows: Ints
    columns: Ints
    values: Floats


class Fronts(NamedTuple):
    """The elimination tree, with children before their parents, and moments numbered as they are eliminated.

    A front is a dense matrix over its pivots and its border, the later moments that those meet. Its first
    columns become a part of the factor, and the others an update that is added to its parent.
    """

    first_pivot: Ints
    """(fronts + 1,)"""
    first_border: Ints
    """(fronts + 1,)"""
    border: Ints
    """The moments of all borders, each ascending."""
    border_places: Ints
    """The row of each in the parent front."""
    first_child: Ints
    """(fronts + 1,)"""
    children: Ints
    first_element: Ints
    """(fronts + 1,) an element belongs to the front that eliminates its first moment."""
    factor_at: Ints
    """(fronts,) where its (pivots + border, pivots) columns lie in the store."""
    update_at: Ints
    """(fronts,) and its (border, border) update."""


class Weights(NamedTuple):
    """A block with coefficients A adds Σ damping_pq·(F·A_u·Fᵀ)_pq·(F·A_v·Fᵀ)_pq at moments u and v.

    In a one-sided matrix it adds tr(A_u·Fᵀ·F·A_v·D) instead, for a diagonal D.
    """

    frames: Floats
    """A vector of the F."""
    damping: Floats
    """A vector, which is 1 except in stiff blocks."""
    stiff: Bools
    """(blocks,)"""
    diagonals: Floats
    """(rows,) of the D. Empty unless the matrix is one-sided."""
    shift: float
    """Is added to the diagonal."""


class _Front(NamedTuple):
    pivots: int
    border: int
    factor: Pointer
    update: Pointer


def scratch_length(slots: Ints, heights: Floats, rows: Ints, as_panel: Bools) -> int:
    """What `factor_fronts` needs for elements of so many slots, coordinates, and rows in a block."""
    by_products = 5 * heights + LANES * slots + (LANES + 4) * rows**2
    by_panel = (heights + _LARGEST_TILE) * slots + (2 * rows + 1) * heights
    return int(np.maximum(by_products, by_panel * as_panel).max(initial=1))


@compiled
def factor_fronts(
    chosen: Ints, fronts: Fronts, elements: Elements, weights: Weights, store: Floats, scratch: Floats
) -> None:
    """Assemble and factor these fronts."""
    for f in chosen:
        pivots = fronts.first_pivot[f + 1] - fronts.first_pivot[f]
        border = fronts.first_border[f + 1] - fronts.first_border[f]
        front = _Front(pivots, border, at(store, fronts.factor_at[f]), at(store, fronts.update_at[f]))
        for place in range(pivots + border):
            column = _column(front, place)
            for k in range(place, pivots + border):
                column[k] = 0.0
        for element in range(fronts.first_element[f], fronts.first_element[f + 1]):
            is_stiff = weights.stiff[elements.members[elements.first_member[element]]]
            if elements.if_stiff_by_products[element] if is_stiff else elements.by_products[element]:
                _add_products(elements, element, weights, front, at(scratch, 0))
            else:
                _add_panel(elements, element, weights, front, at(scratch, 0))
        for number in range(fronts.first_child[f], fronts.first_child[f + 1]):
            child = fronts.children[number]
            first = fronts.first_border[child]
            count, update = fronts.first_border[child + 1] - first, at(store, fronts.update_at[child])
            for k in range(count):
                _add_column(
                    front, count - k, at(fronts.border_places, first + k), at(update, k * count + k), 0.0
                )
        _eliminate(front, weights.shift)


@inner
def _column(front: _Front, place: int) -> Pointer:
    """Where row 0 of this column of a front would lie."""
    if place < front.pivots:
        return at(front.factor, place * (front.pivots + front.border))
    return at(front.update, (place - front.pivots) * front.border - front.pivots)


@inner
def _add_column(front: _Front, count: int, places: Pointer, values: Pointer, share: float) -> None:
    """Add to the column `places[0]` of a front at these rows, and this share more to its diagonal."""
    top: Any = np.int64(places[0])
    column = _column(front, top)
    column[top] += share * values[0]
    if places[count - 1] == top + count - 1:
        for k in range(count):
            column[top + k] += values[k]
    else:
        for k in range(count):
            column[np.int64(places[k])] += values[k]


@inner
def _add_panel(elements: Elements, element: int, weights: Weights, front: _Front, panel: Pointer) -> None:
    """Add an element as BᵀB, where column u of the panel B holds the coordinates of each scaled A_u.

    They are its upper triangle, and of a Hermitian block only the even columns of that.
    """
    blocks, places = elements.blocks, at(elements.places, elements.first_slot[element])
    count, height = elements.first_slot[element + 1] - elements.first_slot[element], 0
    members = range(elements.first_member[element], elements.first_member[element + 1])
    for member in members:
        n = blocks.sizes[elements.members[member]]
        height += n * n // 4 if blocks.hermitian[elements.members[member]] else n * (n + 1) // 2
    for k in range(count * height):
        panel[k] = 0.0
    spare, top = at(panel, count * height), panel
    for member in members:
        block = elements.members[member]
        n, start, step = blocks.sizes[block], blocks.first_element[block], 1 + blocks.hermitian[block]
        length = n * n // 4 if step == 2 else n * (n + 1) // 2
        # At coordinate (p, q), column i of `left` has F[p, i] times a weight, and that of `right` F[q, i].
        left, right, roots = spare, at(spare, n * length), at(spare, 2 * n * length)
        for i in range(n):
            frame, k = at(weights.frames, start + i * n), 0
            for q in range(0, n, step):
                for p in range(q + 1 if i == 0 else 0):
                    roots[k + p] = np.sqrt(step * (1 if p == q else 2) * weights.damping[start + q * n + p])
                for p in range(q + 1):
                    left[i * length + k + p] = frame[p] * roots[k + p]
                    right[i * length + k + p] = frame[q]
                k += q + 1
        for term in range(elements.first_term[block], elements.first_term[block + 1]):
            i, j = elements.rows[term] * length, elements.columns[term] * length
            column, value = at(top, elements.slots[term] * height), elements.values[term]
            for k in range(length):
                column[k] += value * (left[i + k] * right[j + k] + left[j + k] * right[i + k])
        top = at(top, length)

    tile = min(max(count // 4, 32), _LARGEST_TILE)
    for first in range(0, count, tile):
        rows, columns, part = count - first, min(tile, count - first), at(panel, first * height)
        if height > _THIN:
            dgemm(
                (TRANSPOSED, PLAIN, rows, columns, height, 1.0, part, height, part, height, 0.0, spare, rows)
            )
        for k in range(columns):
            column = at(spare, k * rows)
            for row in range(k, rows if height <= _THIN else 0):
                column[row] = part[k * height] * part[row * height]
                for q in range(1, min(height, _THIN)):
                    column[row] += part[k * height + q] * part[row * height + q]
            _add_column(front, rows - k, at(places, first + k), at(column, k), _RAISED_SHARE)


@inner
def _add_products(
    elements: Elements, element: int, weights: Weights, front: _Front, scratch: Pointer
) -> None:
    """Add an element as Σ ⟨A_v, W·A_u·W⟩ over its blocks, where W = Fᵀ·F, for `LANES` u at a time."""
    blocks, places = elements.blocks, at(elements.places, elements.first_slot[element])
    count = elements.first_slot[element + 1] - elements.first_slot[element]
    members = range(elements.first_member[element], elements.first_member[element + 1])
    slots, rows, columns = at(elements.slots, 0), at(elements.rows, 0), at(elements.columns, 0)
    # After the sums, each block keeps the number of its next term and its W.
    sums, spare, values = scratch, at(scratch, LANES * count), at(elements.values, 0)
    for member in members:
        block = elements.members[member]
        n, frame = blocks.sizes[block], at(weights.frames, blocks.first_element[block])
        spare[0] = float(elements.first_term[block])
        dgemm((TRANSPOSED, PLAIN, n, n, n, 1.0, frame, n, frame, n, 0.0, at(spare, 1), n))
        spare = at(spare, 1 + n * n)
    for first in range(0, count, LANES):
        for k in range(LANES * first, LANES * count):
            sums[k] = 0.0
        kept = at(scratch, LANES * count)
        for member in members:
            block = elements.members[member]
            n, start, end = blocks.sizes[block], int(kept[0]), elements.first_term[block + 1]
            images, image, term = spare, at(spare, LANES * n * n), start
            for lane in range(LANES):
                last = term
                while last < end and slots[last] == first + lane:
                    last += 1
                _image(elements, term, last, weights, block, at(kept, 1), image)
                for q in range(n):
                    for p in range(q + 1):
                        images[LANES * (q * n + p) + lane] = image[q * n + p]
                term = last
            for other in range(start, end):
                entry = at(images, LANES * (columns[other] * n + rows[other]))
                add_lanes(at(sums, LANES * slots[other]), values[other], entry)
            kept[0], kept = float(term), at(kept, 1 + n * n)
        for slot in range(first, min(first + LANES, count)):
            column, own = _column(front, places[slot] + 0), at(sums, slot - first)
            own[LANES * slot] *= 1 + _RAISED_SHARE
            for k in range(slot, count):
                column[places[k]] += own[LANES * k]


@inner
def _image(
    elements: Elements, first: int, end: int, weights: Weights, block: int, scaling: Pointer, image: Pointer
) -> None:
    """2·W·A·W for the A of these terms, from the few rows that it has. Three more matrices follow `image`."""
    n, start = elements.blocks.sizes[block], elements.blocks.first_element[block]
    is_stiff, is_one_sided, used = weights.stiff[block], len(weights.diagonals) > 0, 0
    left, right, seen = at(image, n * n), at(image, 2 * n * n), at(image, 3 * n * n)
    if is_stiff:
        scaling = at(weights.frames, start)
    for k in range(n):
        seen[k] = -1.0
    # `left` gets the columns of W that A uses, and `right` the same columns of W·A.
    for term in range(first, end):
        i, j, value = np.int64(elements.rows[term]), np.int64(elements.columns[term]), elements.values[term]
        for _ in range(2):
            if seen[i] < 0:
                seen[i] = float(used)
                for k in range(n):
                    left[used * n + k], right[used * n + k] = 0.0 if is_one_sided else scaling[i * n + k], 0.0
                if is_one_sided:
                    left[used * n + i] = weights.diagonals[elements.blocks.first_row[block] + i]
                used += 1
            column = at(right, int(seen[i]) * n)
            for k in range(n):
                column[k] += value * scaling[j * n + k]
            i, j = j, i
    dgemm((PLAIN, TRANSPOSED, n, n, used, 2.0, left, n, right, n, 0.0, image, n))
    if is_stiff:
        damping = at(weights.damping, start)
        for k in range(n * n):
            image[k] *= damping[k]
        dgemm((TRANSPOSED, PLAIN, n, n, n, 1.0, scaling, n, image, n, 0.0, left, n))
        dgemm((PLAIN, PLAIN, n, n, n, 1.0, left, n, scaling, n, 0.0, image, n))
    for q in range(n if is_one_sided else 0):
        for p in range(q):
            image[q * n + p] = (image[q * n + p] + image[p * n + q]) / 2


@inner
def _eliminate(front: _Front, shift: float) -> None:
    """Factor a front's first columns in place, and subtract their part from its update.

    This is the recursive Cholesky factorisation as a loop: after k strips, the last 2^j of them update the
    next 2^j, where 2^j is the largest power that divides k. LAPACK's own would end at the first bad pivot.
    """
    pivots, border, factor, update = front
    size = pivots + border
    for first in range(0, pivots, _STRIP):
        end = min(first + _STRIP, pivots)
        for j in range(first, end):
            column = at(factor, j * size)
            for i in range(first, j):
                earlier = at(factor, i * size)
                multiple = earlier[j]
                for k in range(j, size):
                    column[k] -= multiple * earlier[k]
            root = np.sqrt(column[j] + shift if column[j] > -shift / 2 else _DROPPED_PIVOT)
            inverse = 1 / root
            for k in range(j, size):
                column[k] *= inverse
            column[j] = root
        if end < pivots:
            depth = end & -end
            width = min(depth, pivots - end)
            done, rest = at(factor, (end - depth) * size + end), at(factor, end * size + end)
            square = width if width > 4 * _STRIP else 0  # A small triangle is not worth a call of its own.
            if square:
                dsyrk((LOWER, PLAIN, width, depth, -1.0, done, size, 1.0, rest, size))
            rows, below, rest = size - end - square, at(done, square), at(rest, square)
            dgemm((PLAIN, TRANSPOSED, rows, width, depth, -1.0, below, size, done, size, 1.0, rest, size))
    if border:
        dsyrk((LOWER, PLAIN, border, pivots, -1.0, at(factor, pivots), size, 1.0, update, border))


@compiled
def substitute(
    chosen: Ints, fronts: Fronts, store: Floats, forward: bool, sides: Floats, work: Floats
) -> None:
    """Substitute through these fronts for each row of `sides`, in place. `work` has the same shape."""
    length = sides.shape[1]
    for turn in range(len(chosen)):
        f = chosen[turn if forward else len(chosen) - 1 - turn]
        first, border = fronts.first_pivot[f], at(fronts.border, fronts.first_border[f])
        pivots = fronts.first_pivot[f + 1] - first
        size = pivots + fronts.first_border[f + 1] - fronts.first_border[f]
        for side in range(len(sides)):
            own, whole = at(work, side * length), at(sides, side * length)
            for k in range(size):
                own[k] = whole[first + k if k < pivots else border[k - pivots]]
        for step in range(pivots):
            j = step if forward else pivots - 1 - step
            column = at(store, fronts.factor_at[f] + j * size)
            for side in range(len(sides)):
                own = at(work, side * length)
                known = own[j]
                if forward:
                    known /= column[j]
                    for k in range(j + 1, size):
                        own[k] -= known * column[k]
                else:
                    for k in range(j + 1, size):
                        known -= own[k] * column[k]
                    known /= column[j]
                own[j] = known
        for side in range(len(sides)):
            own, whole = at(work, side * length), at(sides, side * length)
            for k in range(size if forward else pivots):
                whole[first + k if k < pivots else border[k - pivots]] = own[k]
