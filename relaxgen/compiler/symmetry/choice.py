"""Whether to look for symmetry, and the SDP that results either way. It imports the rest only if so."""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from relaxgen.compiler.assembly import Counts, assemble
from relaxgen.compiler.layout import Layout
from relaxgen.compiler.plan import Plan
from relaxgen.compiler.plan_cost import cost_of
from relaxgen.compiler.relaxation import Reduced
from relaxgen.compiler.sparsity.needed_entries import needed_entries
from relaxgen.compiler.sparsity.products import Rows
from relaxgen.compiler.sparsity.term_sparsity import Pattern
from relaxgen.errors import warn
from relaxgen.sdp.cost import Cost, Shape, least_cost
from relaxgen.sdp.program import SDP
from relaxgen.support.arrays import Ragged
from relaxgen.support.progress import stage

if TYPE_CHECKING:
    from relaxgen.compiler.symmetry.assembly import Assembled
    from relaxgen.compiler.symmetry.reduced import Symmetry

_SMALLEST_BLOCK = 32
"""By default, symmetry serves only relaxations with a block of so many rows. With smaller ones the time to
solve is linear in their number, so that a group gains at most its order, and costs several passes."""
_LEAST_SECONDS = 0.5
"""Nor does it serve those that are estimated to solve faster than this, which is about what it costs."""
_MOST_LEFT = 0.8
"""Nor is a reduced SDP kept that has more than this share of the moments, since its blocks are denser."""


class Outcome(NamedTuple):
    sdp: SDP
    layout: Layout
    counts: Counts
    """Before symmetry."""
    reduced: Reduced | None
    symmetry: "Symmetry | None"


_PRICED: "WeakKeyDictionary[Pattern, Outcome]" = WeakKeyDictionary()
"""What `cost_if_reduced` has assembled, until its plan is built or dropped."""


def assemble_plan(planned: Plan, blocks: Ragged, rows: Rows, with_symmetry: bool) -> Outcome:
    """The SDP of these blocks and rows, reduced by the problem's group if that is allowed and wanted."""
    if not (with_symmetry and _is_wanted(planned, blocks)):
        return _outcome(planned, blocks, rows, None, looked=False)
    if priced := _PRICED.pop(planned.pattern, None):
        return priced
    from relaxgen.compiler.symmetry.stage import reduce_by_symmetry

    return _outcome(planned, blocks, rows, reduce_by_symmetry(planned, blocks, rows), looked=True)


def cost_if_reduced(planned: Plan, blocks: Ragged, rows: Rows, seconds: float) -> Cost | None:
    """What solving the SDP of `assemble_plan` costs. None if no group could bring that down to `seconds`.

    A group's order says little of the reduced sizes, so the reduction is carried out.
    """
    if not _is_wanted(planned, blocks):
        return None
    if planned.pattern not in _PRICED:
        from relaxgen.compiler.symmetry.stage import reduce_by_symmetry

        found = reduce_by_symmetry(planned, blocks, rows, cost_of(planned).seconds / seconds)
        if found is None:
            return None
        _PRICED[planned.pattern] = _outcome(planned, blocks, rows, found, looked=True)
    return least_cost(Shape.of(_PRICED[planned.pattern].sdp))


def _outcome(planned: Plan, blocks: Ragged, rows: Rows, found: "Assembled | None", looked: bool) -> Outcome:
    """The reduced SDP if one was `found` that pays, and otherwise the plain one."""

    @cache
    def plain() -> tuple[SDP, Layout]:
        with stage("assembling the SDP"):
            models = planned.reduction.model, planned.with_equalities
            pattern = needed_entries(planned.matrices, *models) if planned.is_partial else None
            return assemble(planned.matrices, blocks, rows, pattern)

    counts = (found and found.unreduced) or Counts.of(plain()[0])
    if found and (planned.options.symmetry or found.sdp.moment_count <= _MOST_LEFT * counts.moments):
        reduced = Reduced.of(found.symmetry.action.group.order, found.sdp)
        return Outcome(found.sdp, found.layout, counts, reduced, found.symmetry)
    sdp, layout = plain()
    return Outcome(sdp, layout, counts, Reduced.of(1, sdp) if looked else None, None)


def _is_wanted(planned: Plan, blocks: Ragged) -> bool:
    if planned.algebra.cover is None:
        if planned.options.symmetry:
            warn("symmetry is not used, as this problem's rules could take an expectation to a sum of others")
        return False
    if planned.options.symmetry is not None:
        return planned.options.symmetry is not False
    if planned.is_partial:
        return False
    if not planned.model.defaults.symmetry or blocks.lengths.max(initial=0) < _SMALLEST_BLOCK:
        return False
    return cost_of(planned).seconds >= _LEAST_SECONDS
