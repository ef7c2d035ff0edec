"""Small SDPs whose answers are known in closed form, and checks of an answer written out plainly."""

import numpy as np
import pytest
import scipy.sparse

from relaxgen.sdp.program import SDP, Claim, triangle_positions


def sdp(sizes, entries, objective, equalities=()):
    def matrix(rows):
        return scipy.sparse.csr_array(np.array(rows, float).reshape(-1, len(objective)))

    return SDP(np.array(sizes, np.int64), matrix(entries), matrix(equalities), np.array(objective, float))


def eigenvalues(sizes, seed=0):
    """Minimise 1/4 + Σ t_b over t_b·I − A_b ⪰ 0, which adds up the largest eigenvalues."""
    random, rows, optimum = np.random.default_rng(seed), [], 0.25
    for block, size in enumerate(sizes):
        matrix = random.uniform(-1, 1, (size, size))
        matrix += matrix.T
        optimum += np.linalg.eigvalsh(matrix)[-1]
        for column in range(size):
            for row in range(column + 1):
                rows.append([-matrix[row, column], *(np.arange(len(sizes)) == block) * (row == column)])
    return sdp(sizes, rows, [0.25] + [1] * len(sizes)), optimum


MOMENTS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
"""[[1, y1], [y1, y2]]"""

PLAIN = {
    "interval": (sdp([2, 1], [*MOMENTS, [1, 0, -1]], [0.5, 3, 0]), -2.5),
    "scalars": (sdp([1, 1], [[1, 1], [2, -1]], [0, -1]), -2),
    "mixed blocks": eigenvalues([1, 4, 1, 2, 3]),
    "matrices": eigenvalues([3, 5]),
    "infeasible": (sdp([2, 1], [*MOMENTS, [-1, 0, -1]], [0, 1, 0]), Claim.INFEASIBLE),
    "infeasible without objective": (sdp([2, 1], [*MOMENTS, [-1, 0, -1]], [0, 0, 0]), Claim.INFEASIBLE),
    "feasible without objective": (sdp([2, 1], [*MOMENTS, [1, 0, -1]], [7, 0, 0]), 7),
    "unbounded": (sdp([2], MOMENTS, [0, 1, -1]), Claim.UNBOUNDED),
}
DEGENERATE = {
    "no moments": (sdp([1], [[1]], [2]), 2),
    "no moments, infeasible": (sdp([2], [[1], [2], [1]], [2]), Claim.INFEASIBLE),
    "nothing": (sdp([], [], [3]), 3),
    "no constraints": (sdp([], [], [3, 1]), Claim.UNBOUNDED),
}
WITH_EQUALITIES = {
    "equality": (sdp([2], MOMENTS, [-1, 3, 0], [[4, 0, -1]]), -7),
    "no blocks": (sdp([], [], [0, 2], [[1, -1]]), 2),
    "empty rows": (sdp([1, 2], [[0, 0], [1, 0], [0, 1], [1, 0]], [0, 1], [[0, 0]]), -1),
    "false constant": (sdp([], [], [0], [[2]]), Claim.INFEASIBLE),
}
ALL = PLAIN | DEGENERATE | WITH_EQUALITIES


def random_hermitian(random, size, density=1):
    matrix = random.normal(size=(size, size)) + 1j * random.normal(size=(size, size))
    matrix *= random.random((size, size)) < density
    return matrix + matrix.conj().T


def embedded(matrix):
    """The upper triangle, by columns, of the real form of a Hermitian matrix."""
    _, rows, columns = triangle_positions(np.array([2 * len(matrix)]))
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])[rows, columns]


def largest_eigenvalue(size=4):
    """Minimise t where t ≥ −100 and t·I − H ⪰ 0."""
    matrix = random_hermitian(np.random.default_rng(0), size)
    block = np.column_stack([-embedded(matrix), embedded(np.eye(size))])
    return sdp([1, 2 * size], [[100, 1], *block], [0, 1]), np.linalg.eigvalsh(matrix)[-1]


AWKWARD = {
    "hermitian": largest_eigenvalue(),
    "repeated equalities": (sdp([2], MOMENTS, [-1, 3, 0], [[4, 0, -1], [-8, 0, 2], [0, 0, 0]]), -7),
    "conflicting equalities": (sdp([2], MOMENTS, [0, 1, 0], [[4, 0, -1], [5, 0, -1]]), Claim.INFEASIBLE),
    "twin moments": (sdp([1, 1], [[1, 1, 1], [2, -1, -1]], [0, 1, 1]), -1),
    "twin moments that the objective tells apart": (sdp([1], [[1, 1, 1]], [0, 1, 2]), Claim.UNBOUNDED),
    "a moment that only an equality holds": (sdp([1], [[1, 1, 0]], [0, 0, 1], [[0, 2, -1]]), -2),
    "an identity": (sdp([1, 1], [[1, 1, 0], [2, 0, 1]], [0, 1, 1]), -3),
}


def correlations(count):
    """Over correlation matrices, the least sum of the entries above the diagonal is −count/2."""
    _, rows, columns = triangle_positions(np.array([count]))
    moments = np.where(rows == columns, 0, np.cumsum(rows != columns))
    entries = scipy.sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), moments)))
    objective = np.append(0.0, np.ones(moments.max()))
    return SDP(np.array([count]), entries, scipy.sparse.csr_array((0, len(objective))), objective), -count / 2


def lowest_eigenvalue(program, entries):
    return min((np.linalg.eigvalsh(entries[indices]).min() for _, indices in program.stacks()), default=0)


def assert_answers(program, solution, expected, tolerance=1e-6):
    """The solution is an optimum of this value, or a ray that proves this claim."""
    assert solution.claim == (expected if isinstance(expected, Claim) else Claim.OPTIMAL), solution.message
    if solution.solver == "dsdp" and expected == Claim.INFEASIBLE:
        tolerance = max(tolerance, 1e-5)  # Its ray is an iterate whose trace is at most the penalty, 1e6.
    if solution.claim != Claim.UNBOUNDED:
        ray = solution.claim == Claim.INFEASIBLE
        residual = program.residual(solution.gram, solution.multipliers, ray)
        assert residual[0] == pytest.approx(1 if ray else expected, abs=tolerance, rel=tolerance)
        assert np.abs(residual[1:]).sum() <= tolerance
        assert lowest_eigenvalue(program, solution.gram) >= -tolerance
    if solution.claim != Claim.INFEASIBLE:
        ray = solution.claim == Claim.UNBOUNDED
        assert solution.moments[0] == (not ray)
        value = program.objective @ solution.moments
        assert value == pytest.approx(-1 if ray else expected, abs=tolerance, rel=tolerance)
        assert np.abs(program.equalities @ solution.moments).sum() <= tolerance
        assert lowest_eigenvalue(program, program.entries @ solution.moments) >= -tolerance
