import internal
import numpy as np
import pytest
import scipy.sparse
from small_sdps import assert_answers

import relaxgen as rg
from relaxgen.backends.solvers import clarabel
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.sdp.program import SDP, Claim, triangle_index, triangle_positions
from relaxgen.sdp.transforms import merging


@pytest.fixture(autouse=True)
def even_small_sdps(monkeypatch):
    monkeypatch.setattr(merging, "_LEAST_SECONDS", 0)


def on_cliques(cliques, matrix, trace=1.0):
    """Minimise ⟨matrix, Y⟩ over Y of this trace whose cliques are semidefinite. Where they are those of a
    chordal graph that holds the matrix, the optimum is its least eigenvalue."""
    sizes = np.array([len(clique) for clique in cliques])
    pairs = [(cliques[b][i], cliques[b][j]) for b, i, j in zip(*triangle_positions(sizes), strict=True)]
    rows, columns = np.array(pairs).T
    _, first, moments = np.unique(triangle_index(rows, columns), return_index=True, return_inverse=True)
    entries = scipy.sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), 1 + moments)))
    is_diagonal = (rows == columns)[first]
    objective = np.append(0, matrix[rows, columns][first] * (2 - is_diagonal))
    return SDP(sizes, entries, scipy.sparse.csr_array(np.append(-trace, is_diagonal)[None]), objective)


def band(count=20, width=8):
    """Cliques in a random order, with their rows in a random order, and a matrix in their pattern."""
    random = np.random.default_rng(0)
    cliques = [first + random.permutation(width) for first in random.permutation(count - width + 1)]
    matrix = np.triu(np.tril(random.normal(size=(count, count)), width - 1))
    return cliques, matrix + matrix.T


def solved_merged(program):
    merged, inverse = merging.merge_overlapping(program)
    assert len(merged.block_sizes) < len(program.block_sizes)
    return inverse.restore(clarabel.solve(merged, Settings()))


def test_the_optimum_stays_and_the_gram_blocks_come_back_semidefinite():
    cliques, matrix = band()
    program = on_cliques(cliques, matrix)
    assert_answers(program, solved_merged(program), np.linalg.eigvalsh(matrix)[0])


def test_a_ray_comes_back_too():
    program = on_cliques(*band(), trace=-1)
    assert_answers(program, solved_merged(program), Claim.INFEASIBLE)


def test_a_cycle_of_blocks_is_not_tightened():
    """Pairwise, the nodes of an odd cycle of twins can all be opposite, which no single matrix allows."""
    twins = np.arange(30).reshape(5, 6)
    cliques = [np.append(twins[i], twins[(i + 1) % 5]) for i in range(5)]
    cliques += [np.append(clique[1:], 30 + i) for i, clique in enumerate(cliques)]
    matrix = np.zeros((35, 35))
    matrix[twins[:, 1], np.roll(twins[:, 1], 1)] = 0.5
    program = on_cliques(cliques, matrix + matrix.T)
    assert_answers(program, solved_merged(program), -1)


def test_blocks_that_agree_only_on_their_diagonals_stay_apart():
    program = on_cliques([np.arange(10), np.arange(1, 11)], np.eye(11))
    assert merging.merge_overlapping(program)
    program.entries.data[triangle_index(np.array(2), np.array(5))] = -1
    assert merging.merge_overlapping(program) is None


def test_spins_whose_diagonal_entries_are_all_alike():
    """The graph joins only even nodes to odd ones, so the largest cut takes every edge."""
    s = rg.variables("s", 30, "spin")
    edges = [(i, i + step) for step in (1, 3, 5, 7, 9) for i in range(30 - step)]
    problem = rg.Problem(minimize=sum(s[i] * s[j] for i, j in edges))
    relaxation = internal.compile(problem, cs="mf", ts="none", scale=False)
    assert_answers(relaxation.sdp, solved_merged(relaxation.sdp), -len(edges))
