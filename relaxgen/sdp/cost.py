"""The time and memory that solvers take on an SDP, estimated from its shape.

Each estimate is a sum of terms that follow from how the solver works, with weights that
`benchmarks/solvers.py fit` finds from measurements. Seconds are those of one core, for a usual number of
iterations. They are the same on every machine. On the suite they are good to a factor of about two; an SDP
that takes minutes also takes more iterations, and may take five times its estimate. Memory is counted, and
not fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from relaxgen.sdp.fill import Fill, order_moments
from relaxgen.sdp.hermitian import hermitian_blocks
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Bools, Floats, Ints, Ragged, Sparse

_SOS_FORM_SAVING = 2
"""A solver gets the SOS form where that is so many times cheaper. It stalls more often in that form."""
_QUICK_OPERATIONS = 1e7
"""A factorisation of fewer operations takes too little time to be worth another form."""
_SPARSE_PENALTY = 3
"""How much more an entry or an operation of SDPA's sparse factor costs than one of its dense factor."""
_SCS_ITERATIONS = 10_000
"""SCS seldom reaches its tolerance in fewer."""
_FEW_SHARED = 300
"""The fill of so few shared moments is cheap even if it is dense, so it is not worked out."""
_MOST_HOLDERS = 300_000
"""Working out the fill of more blocks and equalities takes seconds. It is then guessed."""
_GUESSED_FRONT = 1.5
"""Without the pattern, shared moments are taken to be eliminated among so many times their block's."""

_TERM_SECONDS = 2.2e-05
"""Clarabel's time for each nonzero."""
_SCALING_ENTRY_SECONDS = 4.1e-07
"""And for each entry of its scaling matrices."""
_SCALING_OPERATION_SECONDS = 2.7e-11
"""And for each operation on them."""
_SHAPES: "WeakKeyDictionary[SDP, Shape]" = WeakKeyDictionary()
"""The choice of a solver and the solver itself ask for the same shape."""


@dataclass(frozen=True)
class Cost:
    """Of one solve."""

    seconds: float
    bytes: float
    counts: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)
    """By name, the count of each term of the estimate, to which the weights are fitted."""

    @staticmethod
    def of(terms: Mapping[str, tuple[float, float, float]]) -> "Cost":
        """From each term's count, and the seconds and the bytes that one of them takes."""
        seconds, size = (float(sum(term[0] * term[k] for term in terms.values())) for k in (1, 2))
        return Cost(seconds, size, {name: term[0] for name, term in terms.items()})


@dataclass(frozen=True, eq=False)
class Shape:
    """What the cost of solving an SDP depends on."""

    sizes: Floats
    """(blocks,) in real rows."""
    hermitian: Bools
    """(blocks,)"""
    block_moments: Floats
    """(blocks,) how many moments each holds."""
    moments: int
    lone_moments: int
    """Those that stand alone in some entry, so that the SOS side's equation for them is easily solved."""
    equalities: int
    terms: float
    """The nonzeros of the blocks and equalities."""
    holdings: Sparse | None = None
    """(blocks + equalities, 1 + moments) which holds which, if that is known."""
    partial_entries: int = 0
    """Those of the first block if it is partial, which only the low-rank method takes as it is."""

    @staticmethod
    def of(sdp: SDP) -> "Shape":
        """The shape of an SDP, in time linear in its nonzeros."""
        if sdp not in _SHAPES:
            _SHAPES[sdp] = Shape._measured(sdp)
        return _SHAPES[sdp]

    @staticmethod
    def _measured(sdp: SDP) -> "Shape":
        entries, rows = sdp.entries, sdp.equalities
        starts = np.append(entries.indptr[sdp.block_starts], entries.indptr[-1] + rows.indptr[1:])
        columns = np.append(entries.indices[: entries.indptr[-1]], rows.indices[: rows.indptr[-1]])
        holdings = sparse.csr_array((columns > 0, columns, starts), (len(starts) - 1, len(sdp.objective)))
        terms = holdings.nnz
        holdings.sum_duplicates()
        holdings.eliminate_zeros()
        lone = np.zeros(len(sdp.objective), bool)
        lengths = np.diff(entries.indptr)
        lone[entries.indices[entries.indptr[:-1][lengths == 1]]] = True
        pairs = entries.indptr[:-1][lengths == 2]
        lone[entries.indices[pairs[entries.indices[pairs] == 0] + 1]] = True  # Beside a constant.
        return Shape(
            sdp.block_sizes.astype(float),
            hermitian_blocks(sdp),
            np.diff(holdings.indptr)[: len(sdp.block_sizes)].astype(float),
            sdp.moment_count,
            int(lone[1:].sum()),
            rows.shape[0],
            terms,
            holdings,
            0 if sdp.pattern is None else sdp.pattern.shape[1],
        )

    @staticmethod
    def guess(block_sizes: Ints, moments: int, equalities: int = 0) -> "Shape":
        """The likely shape of a relaxation that is not built yet. Its blocks are taken to be real."""
        sizes = np.asarray(block_sizes, float)
        entries = sizes * (sizes + 1) / 2
        held = np.minimum(moments, entries * min(1, 2 * moments / max(entries.sum(), 1)))
        terms = 1.5 * entries.sum() + 4 * equalities
        lone = int(min(moments, entries.sum()))
        return Shape(sizes, np.zeros(len(sizes), bool), held, int(moments), lone, equalities, terms)

    @cached_property
    def entries(self) -> Floats:
        """(blocks,) of the upper triangle."""
        entries: Floats = self.sizes * (self.sizes + 1) / 2
        return entries

    @cached_property
    def coordinates(self) -> Floats:
        """(blocks,) the same, where a Hermitian block counts once."""
        return np.where(self.hermitian, self.sizes**2 / 4, self.entries)

    @property
    def sos_unknowns(self) -> float:
        """Of the SOS form, in which each lone moment's equation is solved for one Gram entry."""
        return float(max(1, self.coordinates.sum() - self.lone_moments + self.equalities))

    @cached_property
    def shared_moments(self) -> Floats:
        """(blocks,) how many of each one's moments another block or an equality holds too."""
        held = self.block_moments
        if self.holdings is None:
            shared: Floats = min(self.moments, max(0, held.sum() - self.moments)) * held / max(held.sum(), 1)
            return shared
        is_shared = np.bincount(self.holdings.indices, minlength=1 + self.moments) > 1
        return np.array(self.holdings @ is_shared.astype(float))[: len(held)]

    @property
    def free_moments(self) -> float:
        """About how many moments presolve leaves. Where equalities are many, some are dependent."""
        independent = min(self.equalities, (self.moments + self.equalities) / 3, 0.9 * self.moments)
        return min(self.moments - independent, float(self.entries.sum()))

    @property
    def own_fill(self) -> Fill:
        """The part of a sparse factor that belongs to moments which only one block holds."""
        return Fill.dense(self.block_moments, self.block_moments - self.shared_moments)

    @cached_property
    def fill(self) -> Fill:
        """What the moments that blocks share add to a sparse factor."""
        if self.holdings is None or self.holdings.shape[0] > _MOST_HOLDERS:
            shared, front = self.shared_moments, np.minimum(_GUESSED_FRONT * self.block_moments, self.moments)
            return Fill(float(shared @ front), float(shared @ front**2))
        is_shared = np.bincount(self.holdings.indices, minlength=1 + self.moments) > 1
        count = int(is_shared.sum())
        if count <= _FEW_SHARED or count == (self.holdings @ is_shared.astype(np.int64)).max():
            return Fill.dense(count, count)
        held = Ragged(self.holdings.indptr, self.holdings.indices)
        whole, own = order_moments(held, 1 + self.moments).fill, self.own_fill
        return Fill(max(0, whole.entries - own.entries), max(0, whole.operations - own.operations))


def clarabel_cost(shape: Shape) -> Cost:
    """Of Clarabel, which suits many small blocks.

    It factors one sparse matrix, in which a block of t entries has a dense t × t scaling matrix. It keeps
    seven copies of those, with their indices. Where symmetry has given a block more moments than entries,
    eliminating its scaling matrix joins them all.
    """
    joining = shape.entries @ (shape.block_moments**2 - shape.entries**2).clip(0)
    terms = {
        "solves": (1, 0.0096, 0),
        "terms": (shape.terms + shape.entries.sum(), _TERM_SECONDS, 800),
        "scaling entries": ((shape.entries**2).sum(), _SCALING_ENTRY_SECONDS, 56),
        "scaling operations": ((shape.entries**3).sum(), _SCALING_OPERATION_SECONDS, 0),
        "fill entries": (shape.fill.entries, 8.4e-08, 16),
        "fill operations": (shape.fill.operations + joining, 4.3e-10, 0),
    }
    return Cost.of(terms)


def clarabel_block_seconds(sizes: Ints) -> Floats:
    """What a block of each size adds to Clarabel's time, if it shares no moment."""
    entries = sizes * (sizes + 1.0) / 2
    each = 2 * _TERM_SECONDS + (_SCALING_ENTRY_SECONDS + _SCALING_OPERATION_SECONDS * entries) * entries
    seconds: Floats = each * entries
    return seconds


def clarabel_overlap_seconds(sizes: Ints) -> Floats:
    """What two blocks add beside that if they share so many rows: a dense part, as of a block of those."""
    seconds: Floats = clarabel_block_seconds(sizes) - _TERM_SECONDS * (sizes * (sizes + 1.0))
    return seconds


def interior_cost(shape: Shape) -> Cost:
    """Of relaxgen's interior-point method once it is loaded. It suits blocks of up to a few hundred rows.

    It factors a sparse Schur complement, in the moment form or the SOS form. It holds that factor, the
    fronts' updates, and some 32 copies of the blocks.
    """
    entries, operations, assembly = _interior_factor(shape, prefers_sos_form(shape))
    terms = {
        "solves": (1, 0.025, 0),
        "terms": (shape.terms, 2e-06, 300),
        "blocks": (len(shape.sizes), 4e-05, 0),
        "elements": ((shape.sizes**2).sum() + shape.equalities, 6e-06, 300),
        "block operations": ((shape.sizes**3).sum(), 5e-08, 0),
        "assembly operations": (assembly, 5e-10, 0),
        "schur entries": (entries, 2e-07, 20),
        "schur operations": (operations, 5e-10, 0),
    }
    return Cost.of(terms)


def prefers_sos_form(shape: Shape) -> bool:
    """Whether that form is clearly the cheaper one for a solver that factors a Schur complement."""
    sos, moments = (sum(_interior_factor(shape, form)[1:]) for form in (True, False))
    return _SOS_FORM_SAVING * sos + _QUICK_OPERATIONS < moments


def _interior_factor(shape: Shape, in_sos_form: bool) -> tuple[float, float, float]:
    """The entries of the factor, the operations of factoring, and those of assembly."""
    unknowns = shape.sos_unknowns if in_sos_form else shape.moments
    factor, held = Fill.dense(unknowns, unknowns), np.minimum(unknowns, shape.coordinates)
    if not in_sos_form:
        held, own = shape.block_moments, shape.own_fill
        factor = Fill(
            min(factor.entries, own.entries + shape.fill.entries),
            min(factor.operations, own.operations + shape.fill.operations),
        )
    terms = held if in_sos_form else shape.terms * shape.entries / max(1, shape.entries.sum())
    as_panel, as_products, _ = element_operations(shape.sizes, shape.coordinates, held, terms)
    return factor.entries, factor.operations, float(np.minimum(as_panel, as_products).sum())


def element_operations(
    sizes: Floats, coordinates: Floats, moments: Floats, terms: Floats
) -> tuple[Floats, Floats, Floats]:
    """What each block's part of the Schur complement costs the interior-point method, in operations of BLAS.

    That is as one product of a panel, as a product for each moment, and as the latter for a stiff block.
    """
    sizes, moments = sizes.astype(float), moments.astype(float)
    added = 15 * moments**2 + 3000
    panel = added + coordinates * (1.25 * moments**2 + 8 * terms + 30 * sizes)
    products = (
        added
        + moments * (6000 + 20 * sizes**2 + 5 * terms)
        + 5 * sizes**2 * np.minimum(terms, moments * sizes / 2)
    )
    return panel, products, products + moments * (5 * sizes**3 + 12000)


def sdpa_cost(shape: Shape) -> Cost:
    """Of the program SDPA, which suits many blocks of 15 to 50 rows.

    It reads a file, and factors a matrix with a row for each moment, as a sparse one if that pays.
    """
    moments, held = shape.free_moments, shape.block_moments
    # A sparse factor's entries have indices, and its operations are slower.
    entries = _SPARSE_PENALTY * ((held**2).sum() / 2 + shape.fill.entries)
    operations = _SPARSE_PENALTY * ((held**3).sum() / 3 + shape.fill.operations)
    terms = {
        "solves": (1, 0, 0),
        "terms": (shape.terms, 4.2e-05, 400),
        "substituted terms": (shape.terms if shape.equalities else 0, 4.5e-05, 0),
        "elements": ((shape.sizes**2).sum(), 1.5e-06, 120),
        "block operations": ((shape.sizes**3).sum(), 0, 0),
        "products": (np.minimum(held, moments) @ shape.entries, 7.5e-08, 0),
        "schur entries": (min(entries, moments**2), 1.3e-07, 8),
        "schur operations": (min(operations, moments**3 / 3), 3.8e-10, 0),
    }
    return Cost.of(terms)


def scs_cost(shape: Shape) -> Cost:
    """Of SCS. Its number of iterations varies a hundredfold, so the seconds are only a guide."""
    terms = shape.terms + shape.entries.sum()
    iteration = 3e-8 * terms + 1e-7 * (shape.sizes**2).sum() + 5e-10 * (shape.sizes**3).sum()
    return Cost(float(_SCS_ITERATIONS * iteration), float(1000 * terms))


def lowrank_cost(shape: Shape) -> Cost:
    """Of relaxgen's low-rank method once it is loaded, where the solution has a low rank.

    That takes some 2,000 products with each block. A high rank or many equalities can take a hundred times
    as many, and may never reach the tolerance.
    """
    sizes, rows = shape.sizes.copy(), 0.0
    if shape.partial_entries:
        rows, sizes[0] = sizes[0], 0
    terms = {
        "solves": (1, 0.1, 0),
        "terms": (shape.terms, 3e-06, 100),
        "elements": ((sizes**2).sum() + shape.equalities, 8e-06, 350),
        "block operations": ((sizes**3).sum(), 2e-09, 0),
        "scalars": ((sizes == 1).sum(), 1.5e-04, 0),
        "partial rows": (rows, 3e-03, 5e4),
        "partial entries": (shape.partial_entries, 3e-05, 300),
    }
    return Cost.of(terms)


BUILT_IN = {"clarabel": clarabel_cost, "interior": interior_cost}
"""The solvers that `auto` can always choose from, by whose costs relaxations are priced."""


def least_cost(shape: Shape) -> Cost:
    """Of the fastest of the `BUILT_IN` solvers."""
    return min((cost(shape) for cost in BUILT_IN.values()), key=lambda cost: cost.seconds)
