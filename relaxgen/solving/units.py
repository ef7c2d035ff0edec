"""Compiling a relaxation again with other origins and scales for its variables."""

from dataclasses import replace

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.compiler.frontend.scaling import Substitution, substitution_near
from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import LimitError
from relaxgen.results.attempt import Attempt
from relaxgen.sdp.program import Claim
from relaxgen.solving.task import Task
from relaxgen.support.arrays import Floats
from relaxgen.support.progress import log

_WELL_SCALED = 4
"""A variable within this factor of its scale is left alone: rescaling it would not gain a digit."""
_RESCALED_MOMENTS, _CENTRED_MOMENTS = 20_000, 1000
"""The largest relaxations that are compiled again. A shift fills in the supports, and so the blocks."""
_FILL = 2
"""Past `_CENTRED_MOMENTS`, a shift may multiply an SOS program's moments by this."""
_MOST_SHRINKING = 4
"""A measure on a few points says little of the size that matters. Its spread lowers a scale only so far."""
_LIGHT = 1e-6
"""A measure with less than this share of the heaviest's mass belongs to a constraint that does not bind."""


def rescaled(task: Task, last: Attempt) -> Compiled | None:
    """With each variable scaled to the size that it turned out to have, if that is far from its scale."""
    relaxation, solution = last.relaxation, last.finding.solution
    old, alphabet = relaxation.reduction.substitution, relaxation.reduction.model.alphabet
    if last.points:
        sizes = np.abs([old.apply_to_point(point.values) for point in last.points]).max(axis=0)
    elif solution.claim == Claim.OPTIMAL:
        squares = np.column_stack([np.arange(len(alphabet), dtype=np.int32), alphabet.adjoints])
        sizes = np.sqrt(np.abs(relaxation.expectations(solution.moments, squares)))
    else:
        return None
    sizes = np.minimum(sizes, relaxation.reduction.ranges.magnitudes) * old.scale
    # A variable near zero says little about its scale, so none is scaled below 1 on that account.
    sizes = np.maximum(sizes, np.minimum(1, old.scale))
    sizes = np.where(np.isfinite(sizes) & (old.shift == 0), sizes, old.scale)
    new = substitution_near(alphabet, old.shift, sizes)
    changed = (np.abs(np.log2(new.scale / old.scale)) > np.log2(_WELL_SCALED)).any()
    return _compiled_again(task, relaxation, new) if changed else None


def centred(task: Task, last: Attempt) -> Compiled | None:
    """With the origin at the best point, where large terms that cancel have drowned the bound."""
    if not last.points or last.relaxation.size.moments > _CENTRED_MOMENTS:
        return None
    reduction = last.relaxation.reduction
    old = reduction.substitution
    new = substitution_near(reduction.model.alphabet, last.points[0].values.real, np.minimum(1, old.scale))
    return None if np.array_equal(new.shift, old.shift) else _compiled_again(task, last.relaxation, new)


def in_natural_units(task: Task, relaxation: Compiled, if_far: bool) -> Compiled | None:
    """An SOS program in the units that its coefficients suggest, unless it is in those already.

    With `if_far`, also unless it is near them, or the change could cost some of its objective.
    """
    from relaxgen.compiler.frontend.natural_units import natural_substitution

    if not relaxation.options.scale or relaxation.size.moments > _RESCALED_MOMENTS:
        return None
    try:
        old, new = relaxation.reduction.substitution, natural_substitution(relaxation.model)
    except (LimitError, OverflowError):
        return None
    if _distance(old, new) <= (_WELL_SCALED if if_far else 1):
        return None
    other = _compiled_again(task, relaxation, new)
    if if_far and other and new.shift.any() and (relaxation.lossy or other.lossy):
        return None  # Other supports have other sparsity.
    return other


def at_the_moments(task: Task, last: Attempt) -> Compiled | None:
    """An SOS program with each variable centred on its mean, and scaled to its spread, in its measure."""
    relaxation, solution = last.relaxation, last.finding.solution
    if solution.claim != Claim.OPTIMAL:
        return None
    model, old = relaxation.model, relaxation.reduction.substitution
    letters = np.arange(len(model.alphabet), dtype=np.int32)
    is_variable = model.alphabet.are(Kind.REAL) & (letters > 0)

    def moments(*factors: Floats) -> Floats:
        return relaxation.expectations(solution.moments, np.column_stack(factors).astype(np.int32))

    masses = np.nan_to_num(moments(model.measures))
    with np.errstate(all="ignore"):
        means = np.nan_to_num(moments(letters * is_variable) / masses)
        spreads = np.sqrt((moments(*[letters * is_variable] * 2) / masses - means**2).clip(0))
    usable = is_variable & np.isfinite(spreads) & (masses > _LIGHT * masses[is_variable].max(initial=0))
    sizes = np.where(usable, np.maximum(spreads, 1 / _MOST_SHRINKING), 1) * old.scale
    new = substitution_near(model.alphabet, np.where(usable, old.restore(means), old.shift), sizes)
    return _compiled_again(task, relaxation, new) if _distance(old, new) > 1 else None


def _distance(old: Substitution, new: Substitution) -> float:
    """The largest ratio between two scales, or 1 plus the distance between two origins in the new scale."""
    ratios = np.maximum(new.scale / old.scale, old.scale / new.scale)
    return float(np.maximum(ratios, 1 + np.abs(new.shift - old.shift) / new.scale).max())


def _compiled_again(task: Task, old: Compiled, substitution: Substitution) -> Compiled | None:
    if not old.options.scale or old.size.moments > _RESCALED_MOMENTS:
        return None
    try:
        new = replace(task, options=old.options, cliques=old.cliques, substitution=substitution).relaxation
    except LimitError as error:
        log.info("no retry in other units: %s", error)
        return None
    is_filled = new.size.moments > max(_CENTRED_MOMENTS, _FILL * old.size.moments)
    return None if is_filled and substitution.shift.any() else new
