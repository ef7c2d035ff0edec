"""The best valid bound that can be made of a solver's Gram blocks and multipliers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relaxgen.results.check import allowances
from relaxgen.results.check.error import error_of
from relaxgen.results.check.finding import Tolerance
from relaxgen.results.repair import Decomposition, Factors, ascend, repair, repair_work
from relaxgen.sdp.program import Solution
from relaxgen.sdp.transforms.pruning import prune
from relaxgen.support.arrays import Bools, Floats
from relaxgen.support.deadline import time_left


@dataclass(frozen=True, eq=False)
class Bound:
    """A solution with semidefinite Gram blocks. The minimum is at least `value - error`."""

    solution: Solution
    value: float
    error: float
    """Infinite if nothing is proved."""

    def holds(self, tolerance: Tolerance) -> bool:
        return self.error <= tolerance.at(self.value)

    def reaches(self, ceiling: float | None, tolerance: Tolerance) -> bool:
        """Whether it holds, and is within the tolerance of the ceiling if there is one."""
        return self.holds(tolerance) and (ceiling is None or ceiling - self.value <= tolerance.at(self.value))

    def improved_by(self, other: "Bound", tolerance: Tolerance) -> "Bound":
        """The one that proves more.

        If the other's error spans this value, keep this value and tighten its error from the other bound.
        Otherwise an empty decomposition would put the objective's constant in the place of a good bound.
        """
        proved = other.value - other.error
        if not proved > self.value - self.error:
            return self
        if other.holds(tolerance) or abs(other.value - self.value) > other.error + tolerance.at(self.value):
            return other
        return replace(self, error=max(0.0, self.value - proved))


def sos_bound(
    factors: Factors, solution: Solution, bounds: Floats, tolerance: Tolerance, ceiling: float | None
) -> Bound:
    """The solution's bound, repaired if its error is above the tolerance and the deadline allows.

    Parameters
    ----------
    factors
        Of the solution's Gram blocks.
    bounds
        (1 + moments,) the range of each moment, which may be infinite.
    ceiling
        The moment side's value, which repairs try to come near. None for a ray, which only has to
        hold, and keeps its small eigenvalues: they may be all that shows of a distant feasible point.
    """
    found = factors.decomposition(solution.multipliers)
    error = error_of(found, factors, bounds, solution.moments, tolerance)
    best = Bound(replace(solution, gram=found.gram), found.bound, error)
    if best.holds(tolerance) or time_left() <= 0:
        return best
    try:
        for candidate in _repairs(factors, best.solution, bounds, tolerance, ceiling):
            if (best := best.improved_by(candidate, tolerance)).reaches(ceiling, tolerance):
                break
    except MemoryError:
        pass
    return best


def _repairs(
    factors: Factors, solution: Solution, bounds: Floats, tolerance: Tolerance, ceiling: float | None
) -> Iterator[Bound]:
    """Repairs from one start after another, and improvements of those that hold, while it may pay."""
    sdp, pruning = prune(factors.sdp)
    part, bounds = pruning.restrict(solution), bounds[pruning.moments]
    factors = factors if sdp is factors.sdp else Factors(sdp, part.gram)
    wide, every, work = bounds > allowances.WIDE_RANGE, np.arange(len(bounds)) > 0, repair_work(sdp)
    if not wide.any() and work > allowances.POLISH_WORK:
        return
    # The residual must vanish on the wide moments, and on the others only if they weigh too much.
    stages = [every] if not wide.any() else [wide] if wide[1:].all() else [wide, every]

    def judged(found: Decomposition) -> Bound:
        whole = pruning.restore(replace(part, gram=found.gram, multipliers=found.multipliers))
        error = error_of(found, factors, bounds, part.moments, tolerance)
        return Bound(replace(whole, moments=solution.moments), found.bound, error)

    def raised(start: Factors, found: Decomposition, wanted: Bools) -> Decomposition:
        """After ascent, if the bound falls short of the ceiling by what that can gain."""
        allowed = tolerance.at(found.bound)
        if ceiling is None or not allowed < ceiling - found.bound <= allowances.ASCENT_REACH * allowed:
            return found
        return ascend(start.at(found.gram), found, wanted, ceiling, allowances.LEAST_GAIN * allowed)

    is_large = work > allowances.RESTART_WORK
    for start, multipliers in _starts(factors, part.multipliers, wide, ceiling is None, work):
        found, ascended = start.decomposition(multipliers), False
        if is_large and start is factors:
            # The first steps show how far the bound backs off. The later ones can wait for the ascent.
            rough = repair(start, found, stages[0], allowances.FIRST_STEPS)
            found = raised(start, rough, stages[0])
            start, ascended = start.at(found.gram), found is not rough
        for wanted in stages:
            found = repair(start, found, wanted)
            yield (bound := judged(found))
            if bound.holds(tolerance) or bound.error == np.inf:
                break
            start = start.at(found.gram)
        if bound.holds(tolerance) and not ascended:
            yield judged(raised(start, found, wanted))
        if (bound.holds(tolerance) and is_large) or time_left() <= 0:
            return


def _starts(
    factors: Factors, multipliers: Floats, wide: Bools, is_ray: bool, work: float
) -> Iterator[tuple[Factors, Floats]]:
    """Factors and multipliers to begin a repair from, the most promising first."""
    yield factors, multipliers
    small = work <= allowances.RANK_CUT_WORK
    if is_ray or not (wide.any() or small):
        return
    sdp, found = factors.sdp, factors.decomposition(multipliers)
    # A step cannot raise a block's rank, and a first-order solver ends on the boundary of the cone.
    _, row, column = sdp.positions
    margin = np.abs(found.residual[1:]).max(initial=0)
    yield factors.at(found.gram + margin * (row == column)), multipliers
    if not wide.any():
        return
    ranks = {factors.rank}
    for cut in allowances.RANK_CUTS if small else ():
        if (truncated := factors.truncated(cut)).rank not in ranks:
            ranks.add(truncated.rank)
            yield truncated, multipliers
    if not (sdp.objective[wide].any() or wide[1:].all()):
        # The objective has ranges, so it has decompositions that need no other moments.
        entries, rows = (abs(matrix) @ wide > 0 for matrix in (sdp.entries, sdp.equalities))
        narrow = replace(sdp, equalities=sparse.diags_array(1.0 * ~rows, format="csr") @ sdp.equalities)
        yield Factors(narrow, found.gram).without_rows(entries), multipliers * ~rows
