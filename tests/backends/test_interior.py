"""relaxgen's interior-point method. What all solvers must do is in test_solvers.py."""

import logging
import re

import internal
import needs
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from small_sdps import (
    ALL,
    AWKWARD,
    assert_answers,
    correlations,
    eigenvalues,
    embedded,
    random_hermitian,
    sdp,
)
from threadpoolctl import threadpool_info, threadpool_limits

import relaxgen as rg
from relaxgen.backends.solvers import interior, isolation, memory, team
from relaxgen.backends.solvers.first_use import compiling_seconds
from relaxgen.backends.solvers.interior import run, schur
from relaxgen.backends.solvers.interior.cones import Scaling
from relaxgen.backends.solvers.interior.fronts import Weights
from relaxgen.backends.solvers.interior.program import Program
from relaxgen.backends.solvers.interior.tree import Tree
from relaxgen.backends.solvers.protocol import Settings
from relaxgen.errors import LimitError
from relaxgen.sdp.hermitian import hermitian_blocks
from relaxgen.sdp.program import SDP, Claim, triangle_index
from relaxgen.support.arrays import Ragged, offsets

SDPLIB = {
    "arch0": 0.566517,
    "control1": 17.78463,
    "control2": 8.3,
    "gpp100": -44.9435,
    "mcp100": 226.1574,
    "qap5": -436,
    "theta1": 23,
    "truss1": -8.999996,
    "truss5": -132.6357,
    "infp1": Claim.INFEASIBLE,
    "infd1": Claim.UNBOUNDED,
}
"""As Borchers publishes them."""


@pytest.mark.parametrize("in_sos_form", [False, True])
@pytest.mark.parametrize("case", ALL | AWKWARD)
def test_known_answers_in_each_form(case, in_sos_form, monkeypatch):
    monkeypatch.setattr(run, "prefers_sos_form", lambda _: in_sos_form)
    program, expected = (ALL | AWKWARD)[case]
    assert_answers(program, interior.solve(program, Settings()), expected)


def read_sdplib(name):
    """Minimise c·y where Σ y_k·F_k − F_0 ⪰ 0. A block of negative size is diagonal."""
    words = re.sub('[{},]|(?m:^["*].*)', " ", needs.shared(f"data/sdplib/{name}.dat-s").read_text()).split()
    count, blocks = int(words[0]), int(words[1])
    stated, cost, terms = np.split(np.array(words[2:], float), [blocks, blocks + count])
    stated, terms = stated.astype(int), terms.reshape(-1, 5)
    moment, block, row, column = terms[:, :4].T.astype(int) - [[0], [1], [1], [1]]
    first = offsets(np.where(stated > 0, stated * (stated + 1) // 2, -stated))
    entry = first[block] + np.where(stated[block] > 0, triangle_index(row, column), row)
    values = np.where(moment > 0, terms[:, 4], -terms[:, 4])
    entries = scipy.sparse.csr_array((values, (entry, moment)), (first[-1], 1 + count))
    sizes = np.concatenate([[size] if size > 0 else [1] * -size for size in stated])
    return SDP(sizes, entries, scipy.sparse.csr_array((0, 1 + count)), np.append(0, cost))


@pytest.mark.parametrize("name", SDPLIB)
def test_the_published_values_of_sdplib(name):
    program = read_sdplib(name)
    assert_answers(program, interior.solve(program, Settings()), SDPLIB[name], tolerance=2e-6)


def overlapping_blocks(random, count=300):
    """Real and Hermitian, sparse and dense blocks on runs of the moments, and some equalities."""
    sizes, rows = [], []
    shapes = [(1, 0, 3, 1), (2, 0, 4, 1), (3, 1, 30, 0.5), (9, 0, 60, 0.03), (4, 1, 290, 1), (3, 1, 290, 1)]
    for size, is_complex, held, density in [
        *shapes[:4] * 6,
        *shapes[4:],
        (40, 0, 150, 0.002),
        (18, 1, 150, 0.005),
    ]:
        block = np.zeros((size * (1 + is_complex) * (size * (1 + is_complex) + 1) // 2, 1 + count))
        for moment in 1 + np.arange(held) + (held < 290) * random.integers(count - held + 1):
            matrix = random_hermitian(random, size, density)
            block[:, moment] = embedded(matrix) if is_complex else matrix.real[np.tril_indices(size)]
        sizes.append(size * (1 + is_complex))
        rows += list(block)
    scalars = np.eye(1 + count)[1:]
    equalities = random.normal(size=(5, 1 + count)) * (random.random((5, 1 + count)) < 0.02)
    return sdp([*sizes, *[1] * count], [*rows, *scalars], np.zeros(1 + count), equalities)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("delta", [0.0, 2.0])
def test_the_scaling_and_the_schur_complement_against_their_definitions(delta, threads, monkeypatch):
    monkeypatch.setattr(team, "_THREAD_OPERATIONS", 1)
    random = np.random.default_rng(0)
    program = Program.of(overlapping_blocks(random))
    assert program.blocks.hermitian.sum() == 9
    steps = [program.matrix @ random.normal(size=len(program.cost)) for _ in range(2)]
    with team.team(threads) as workers:
        scaling, factor = Scaling(program, workers, 1), schur.Schur(program.blocks, program.matrix, workers)
        length = 0.8 * min(scaling.longest_step(step, 10) for step in steps)
        assert scaling.move(length, *steps, np.full(len(program.blocks.sizes), delta))
        scaling.relax_equalities(np.zeros(len(program.blocks.sizes)), 0.25)
        state = scaling.state
        factor.factor(Weights(state.frames, state.damping, scaling.stiff(), np.zeros(0), 0.0), workers)
        solved = factor.solve(sides := random.normal(size=(2, len(program.cost))), workers)
        gram = scaling.unscaled(scaling.state.centres)

    dense, lowest = program.matrix.toarray(), []
    plain = 4 * dense[program.equalities].T @ dense[program.equalities]
    for size, first in zip(program.sdp.block_sizes, program.blocks.first_element, strict=False):
        own = slice(first, first + size**2)
        x, s = (np.eye(size) + length * step[own].reshape(size, size) for step in steps)
        assert gram[own] == pytest.approx(x.ravel())
        lowest += [np.linalg.eigvalsh(x)[0], np.linalg.eigvalsh(s)[0]]
        scale = x @ np.linalg.inv(scipy.linalg.sqrtm(s @ x))  # W, with W·S·W = X.
        values, vectors = np.linalg.eigh(scale)
        turned = (vectors.T @ dense[own].T.reshape(-1, size, size) @ vectors).reshape(-1, size**2)
        plain += turned / (1 / np.outer(values, values) + delta).ravel() @ turned.T
    assert min(lowest) == pytest.approx(0.2, abs=0.01)
    assert solved @ plain == pytest.approx(sides, abs=1e-8)


def test_a_chain_in_any_numbering_has_a_factor_of_linear_size():
    names = np.random.default_rng(0).permutation(30 * 200 + 10)
    tree = Tree.of(Ragged.of(np.sort(names[30 * k : 30 * k + 40]) for k in range(200)), len(names))
    assert (tree.pivots + tree.borders.lengths).max() <= 80
    first, second, top = map(len, tree.shares(tree.operations, 2))
    assert min(first, second) > 0.4 * (first + second + top)


def test_a_block_is_hermitian_only_if_it_is_so_exactly():
    program, _ = AWKWARD["hermitian"]
    assert hermitian_blocks(program).tolist() == [False, True]
    for entry in range(1, program.entries.shape[0]):
        changed = program.entries.toarray()
        changed[entry, 0] = np.nextafter(changed[entry, 0], np.inf)
        assert not hermitian_blocks(sdp([1, 8], changed, [0, 1])).any()


def test_a_cut_has_one_unknown_for_each_node(caplog):
    program, optimum = correlations(60)
    with caplog.at_level(logging.INFO, "relaxgen.solver"):
        assert_answers(program, interior.solve(program, Settings(verbose=True)), optimum)
    assert "SOS form: 60 unknowns" in caplog.text


@pytest.mark.parametrize("value", [1e7, 1e12])
def test_an_optimum_that_is_large_is_no_ray(value):
    program = sdp([1], [[-value, 1]], [0, 1])
    solution = interior.solve(program, Settings())
    assert (solution.claim, solution.moments[1]) == (Claim.OPTIMAL, pytest.approx(value))


def test_a_grid_to_the_digits_of_clarabel():
    relaxation = internal.compile(rg.read_problem(needs.shared("data/pglib/pglib_opf_case14_ieee__api.m")))
    ours, theirs = (
        rg.solve(rg.Relaxation(relaxation), solver=name, tol=1e-7) for name in ("interior", "clarabel")
    )
    assert ours.status == "solved"
    assert ours.bound == pytest.approx(theirs.bound, rel=1e-7)


def test_a_sum_of_squares_without_an_interior():
    """The Broyden banded function of operators has the least eigenvalue 0, and singular Gram matrices."""
    x = rg.variables("X", 12, "operator")
    bands = [sum(v + v * v for j, v in enumerate(x) if j != i and -5 <= j - i <= 1) for i in range(12)]
    terms = [2 * v + 5 * v**3 + 1 - band for v, band in zip(x, bands, strict=True)]
    problem = rg.Problem(minimize=sum(term * term for term in terms))
    result = rg.solve(problem, cs="none", ts="mf", solver="interior", tol=1e-7, local=False)
    assert (result.status, result.bound) == ("solved", pytest.approx(0, abs=1e-7))


def test_memory_is_checked_before_the_factor_is_allocated(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e5)
    with pytest.raises(LimitError, match=r"interior would need.*40 rows"):
        interior.solve(eigenvalues([40])[0], Settings())


@pytest.mark.parametrize("short_seconds", [100, 0], ids=["here", "in a worker"])
def test_progress_is_shown_apart_from_the_log(short_seconds, caplog, monkeypatch):
    monkeypatch.setattr(isolation, "_SHORT_SECONDS", short_seconds)
    with caplog.at_level(logging.DEBUG, "relaxgen"):
        interior.solve(eigenvalues([3])[0], Settings())
    assert all(record.stage.startswith("solving with interior: iteration") for record in caplog.records)
    assert len(caplog.records) > 3


def test_after_one_solve_nothing_is_left_to_compile():
    interior.solve(eigenvalues([3])[0], Settings())
    assert compiling_seconds("interior") == 0


def test_blas_gets_its_threads_back():
    with threadpool_limits(2):
        before = {pool["filepath"] for pool in threadpool_info() if pool["num_threads"] == 2}
        interior.solve(eigenvalues([3])[0], Settings())
        assert set() < before <= {pool["filepath"] for pool in threadpool_info() if pool["num_threads"] == 2}
