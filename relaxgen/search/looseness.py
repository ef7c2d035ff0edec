"""Which cliques keep a relaxation from being tight."""

from functools import partial

import numpy as np

from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.points.atoms import Measure
from relaxgen.sdp.program import Solution
from relaxgen.support.arrays import Floats, sum_by

_RANK_TOLERANCE = 1e-2
"""An eigenvalue counts towards the rank if it is this share of the largest, far above a solver's noise."""
_SOLVER_NOISE = 1e-6
"""Eigenvalues that sum to less are what an interior-point method leaves in place of zero."""
_SHARE_WEIGHT = 0.3
"""A clique's share of the gap counts for less than the other scores, since it depends on the point."""


def looseness(relaxation: Compiled, solution: Solution, point: Floats) -> Floats:
    """(cliques,) what each stands to gain from a higher order: a weighted sum of three normalised scores."""
    defects, prices = _rank_defects(relaxation, solution), _prices(relaxation, solution)
    weighted = (1, defects), (1, prices), (_SHARE_WEIGHT, _shares(relaxation, solution, point))
    total: Floats = np.sum([weight * score / (score.sum() or 1) for weight, score in weighted], axis=0)
    return total


def _rank_defects(relaxation: Compiled, solution: Solution) -> Floats:
    """How far each first-order moment matrix is from that of a point.

    A symmetry, such as a grid's common phase, adds rank to all cliques alike. So the usual rank is free.
    """
    count, expectations = len(relaxation.cliques), partial(relaxation.expectations, solution.moments)
    measure = Measure(
        relaxation.model.alphabet, relaxation.cliques.letters, relaxation.cliques.orders, expectations
    )
    spectra = [
        (cliques, np.linalg.eigvalsh(np.nan_to_num(measure.matrices(letters, 1))).clip(0))
        for cliques, letters in measure.by_size(np.arange(count))
    ]
    ranks = [(values > _RANK_TOLERANCE * values[:, -1:]).sum(axis=1) for _, values in spectra]
    sizes = [np.full(len(values), values.shape[1]) for _, values in spectra]
    usual = int(np.median(np.repeat(np.concatenate(ranks), np.concatenate(sizes))))
    defects = np.zeros(count)
    for cliques, values in spectra:
        defects[cliques] = values[:, :-usual].sum(axis=1)
    return defects * (defects > _SOLVER_NOISE)


def _prices(relaxation: Compiled, solution: Solution) -> Floats:
    """What the bound owes to each clique's matrix inequalities, which a higher order tightens most."""
    sdp, sizes = relaxation.sdp, np.append(relaxation.reduction.model.sizes, 1)
    constants = sdp.entries @ np.eye(1, len(sdp.objective))[0]
    is_matrix = sizes[relaxation.layout.block_constraints] > 1
    return _by_clique(relaxation, np.abs(_by_block(relaxation, solution, constants)) * is_matrix)


def _shares(relaxation: Compiled, solution: Solution, point: Floats) -> Floats:
    """At a feasible point, the gap is the sum of the blocks' sums of squares. These are each clique's."""
    layout = relaxation.layout
    values = relaxation.reduction.substitution.apply_to_point(point)[layout.moment_monomials].prod(axis=1)
    entries = relaxation.sdp.entries @ np.where(layout.moment_imaginary, values.imag, values.real)
    return _by_clique(relaxation, _by_block(relaxation, solution, entries).clip(0))


def _by_block(relaxation: Compiled, solution: Solution, entries: Floats) -> Floats:
    sdp = relaxation.sdp
    return sum_by(sdp.positions[0], sdp.weights * solution.gram * entries, len(sdp.block_sizes))


def _by_clique(relaxation: Compiled, by_block: Floats) -> Floats:
    return sum_by(relaxation.layout.block_cliques + 1, by_block, len(relaxation.cliques) + 1)[1:]
