"""Settling in fractions the directions of the moments that a decomposition does not see.

In 100(y − x²)² + (1 − x)², every Gram matrix holds y and x² in the combination y − x² alone, so the
decomposition has no margin. The kernel is guessed in small fractions and left out. On that face, the
equations of some moments are multiples of the others. If that is so in exact arithmetic, for the objective
too, then a margin in the remaining equations proves the bound.

Only the entries near a null direction are made exact, so a large SDP costs about one more repair.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relaxgen.algebra.groebner import Budget, OverBudgetError
from relaxgen.results.certificates.elimination import Echelon, Vector
from relaxgen.results.certificates.exact_values import ExactValues
from relaxgen.results.certificates.frames import NoGuessError, frame_without, in_integers
from relaxgen.results.check import allowances
from relaxgen.results.check.finding import Tolerance
from relaxgen.results.check.margin import exact_cost
from relaxgen.results.check.sos_side import sos_bound
from relaxgen.results.repair import Factors, Identity
from relaxgen.sdp.program import SDP, Solution
from relaxgen.sdp.transforms.gram_face import face_map, restrict_to_face
from relaxgen.sdp.transforms.presolve.echelon import dependent_columns
from relaxgen.support.arrays import Floats, Ints, Sparse
from relaxgen.support.deadline import check_time

Frames = dict[int, list[dict[int, int]] | None]
"""By block, integer combinations of its rows, or None for all its rows as they are."""

_KERNELS = (1e-11, 1e-6)
"""With a unit diagonal, eigenvalues below each of these in turn are taken for a kernel. A repair leaves
about 1e-14 along a zero of order two, and about its square root along one of order four."""
_DOUBT = 1e-3
"""One in a thousand random kernels is this close to simple fractions."""
_WRONG_GUESSES = 3
"""Once failed guesses lead by more than this, the kernels are taken for those of the optimum alone."""
_LARGEST_MULTIPLE = 2**25
"""Floats hold the sum of two products of such integers exactly."""
_LIFT = 1e-9
"""The share of its diagonal that a Gram block gains where it is too near the boundary of the cone."""
_LIFT_SHARE = 0.25
"""Of the tolerance, the most that this may cost the bound."""
_WORK, _WORK_PER_TERM = 1e6, 20
"""The exact elimination gives up after about a second, and more for a large system."""


class _Dependence(NamedTuple):
    """The moments whose equations follow once those of the `premises` hold exactly."""

    implied: Ints
    premises: Ints


@np.errstate(all="ignore")
def settled_bound(
    sdp: SDP, solution: Solution, bounds: Floats, reach: Floats, tolerance: Tolerance, exact: ExactValues
) -> float | None:
    """A bound near the solution's that holds for the exact data, or None if none is found.

    Parameters
    ----------
    bounds
        (1 + moments,) as for the check. The residual is repaired to rounding error where they are wide.
    reach
        (1 + moments,) rounding error is left where these are narrow.
    """
    wide = np.flatnonzero(reach > allowances.WIDE_RANGE)
    for frames, gram in _faces(sdp, solution.gram):
        face, start = restrict_to_face(sdp, frames)[0], replace(solution, gram=gram)
        for lift in (_lift(face, start, tolerance), 0):  # The second time, rows may have vanished.
            check_time()
            if (found := _implied(sdp, frames, face, start, wide, exact)) is None:
                break
            own_bounds, own_reach = bounds.copy(), reach.copy()
            own_bounds[found.implied] = own_reach[found.implied] = 0
            own_bounds[found.premises] = own_reach[found.premises] = np.inf
            lifted = start.gram * (1 + lift * np.equal(*face.positions[1:]))
            # The implied equations follow only while multipliers that are zero stay so, as Gram rows do.
            used = sparse.diags_array(1.0 * (start.multipliers != 0), format="csr") @ face.equalities
            factors = Factors(replace(face, equalities=used), lifted)
            bound = sos_bound(factors, start, own_bounds, tolerance, None)
            if not bound.holds(tolerance):
                break
            start, allowed = bound.solution, tolerance.at(bound.value)
            if (cost := exact_cost(face, start, own_reach, allowed)) <= allowed:
                return bound.value - max(bound.error, cost)
    return None


def _lift(sdp: SDP, solution: Solution, tolerance: Tolerance) -> float:
    diagonal, moments = solution.gram * np.equal(*sdp.positions[1:]), np.nan_to_num(solution.moments)
    cost = float(np.abs(diagonal) @ np.abs(sdp.entries @ moments))
    allowed = _LIFT_SHARE * tolerance.at(sdp.residual(solution.gram, solution.multipliers)[0])
    return _LIFT if _LIFT * cost <= allowed else allowed / cost


def _faces(sdp: SDP, gram: Floats) -> Iterator[tuple[Frames, Floats]]:
    """The faces that the Gram blocks seem to lie on, and last the whole cone; with the blocks over each."""
    sizes = Identity(sdp).entry_sizes(gram)
    # A kernel that involves the row of the constant 1 belongs to a minimiser, and a backoff removes it.
    varies = np.diff(sdp.entries[:, 1:].indptr) > 0
    spectra = []
    for blocks, indices in sdp.stacks():
        used = (varies & (gram > 0))[indices.diagonal(axis1=1, axis2=2)]
        scaled = np.where(used[:, None] & used[..., None], (gram / sizes)[indices], np.eye(indices.shape[1]))
        spectra.append((blocks, indices, *np.linalg.eigh(scaled)))
    tried = []
    for cut in (*_KERNELS, -np.inf):
        frames: Frames = dict.fromkeys(range(len(sdp.block_sizes)))
        parts = np.split(gram, sdp.block_starts[1:-1])
        singular = (
            (int(blocks[k]), indices[k], vectors[k][:, values[k] < cut])
            for blocks, indices, values, vectors in spectra
            for k in np.flatnonzero(values[:, 0] < cut).tolist()
        )
        score = 0
        for block, entries, kernel in singular:
            try:
                frames[block], parts[block] = _without(gram[entries], kernel)
                score += 1
            except NoGuessError:
                score -= 1
            if score < -_WRONG_GUESSES:
                frames, parts = dict.fromkeys(frames), [gram]
                break
        if frames not in tried:
            tried.append(frames)
            yield frames, np.concatenate(parts)


def _without(block: Floats, kernel: Floats) -> tuple[list[dict[int, int]], Floats]:
    """A frame without the kernel of a block that was scaled to a unit diagonal, and the entries over it."""
    live = np.flatnonzero(block.diagonal() > 0)
    frame, free = frame_without(kernel[live] / np.sqrt(block.diagonal()[live, None]), _DOUBT)
    whole, gram = in_integers(frame, block[np.ix_(live[free], live[free])])
    if max(abs(multiple) for member in whole for multiple in member.values()) > _LARGEST_MULTIPLE:
        raise NoGuessError
    entries = gram[np.tril_indices(len(free))]
    return [{int(live[k]): multiple for k, multiple in member.items()} for member in whole], entries


def _implied(
    sdp: SDP, frames: Frames, face: SDP, solution: Solution, wide: Ints, exact: ExactValues
) -> _Dependence | None:
    """The wide moments whose equations on the face follow from the others'. None if that is not exact."""
    live, rows = Identity(face).entry_sizes(solution.gram) > 0, sdp.equalities[solution.multipliers != 0]
    stated = sparse.vstack([sdp.entries, rows, sparse.csr_array(sdp.objective[None])], format="csc")
    spread = sparse.block_diag(
        [face_map(sdp, frames)[live], sparse.eye_array(rows.shape[0] + 1)], format="csc"
    )
    wide = wide[(abs(spread).sum(axis=0) @ abs(stated))[wide] > 0]
    seen = sparse.vstack([face.entries[live], rows], format="csr")[:, wide]
    dependent, directions = dependent_columns(seen, np.bincount(seen.indices, minlength=len(wide)))
    involved = np.setdiff1d(directions.nonzero()[0], dependent)
    columns = _exact_columns(spread, stated, wide[np.append(involved, dependent)], exact)
    echelon = Echelon(Budget(_WORK + _WORK_PER_TERM * sum(map(len, columns))))
    try:
        for number, column in enumerate(columns):
            rest, taken = echelon.reduce(column)
            if rest and number >= len(involved):
                return None
            if rest:
                echelon.append(rest, taken)
    except OverBudgetError:
        return None
    return _Dependence(wide[dependent], wide[involved]) if exact.is_faithful or not columns else None


def _exact_columns(spread: Sparse, stated: Sparse, chosen: Ints, exact: ExactValues) -> list[Vector]:
    """Some columns of the product of an integer matrix and the exact data, both compressed by columns."""
    columns = []
    for column in chosen.tolist():
        check_time()
        total: dict[int, Fraction] = defaultdict(Fraction)
        span = slice(*stated.indptr[column : column + 2])
        for entry, value in zip(stated.indices[span].tolist(), stated.data[span].tolist(), strict=True):
            uses = slice(*spread.indptr[entry : entry + 2])
            for row, multiple in zip(spread.indices[uses].tolist(), spread.data[uses].tolist(), strict=True):
                total[row] += int(multiple) * exact(value)
        columns.append({row: value for row, value in total.items() if value})
    return columns
