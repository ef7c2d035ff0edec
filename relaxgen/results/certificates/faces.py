"""Solutions that lie strictly inside the smallest face of the cone that holds them all.

A Lyapunov function vanishes at its equilibrium, so every Gram matrix for it is singular there, and
rounding would leave the cone. This is facial reduction (Borwein and Wolkowicz, 1981), done on
numerical solutions: the most central one shows the kernel that all share. The kernel is guessed in
small fractions and left out, and the next solve tells whether the guess was right. A small SDP then
gets the search in `exact_faces.py`, which needs no simple fractions.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.compiler.relaxation import Compiled
from relaxgen.proof.certificate import Word
from relaxgen.results.certificates.exact_values import ExactValues
from relaxgen.results.certificates.frames import Frame, NoGuessError, frame_without, simplest
from relaxgen.results.certificates.inside import REPAIR_WORK, Solver, backoffs
from relaxgen.results.certificates.rounding import FacePoint
from relaxgen.results.check import is_finite
from relaxgen.results.repair import Decomposition, Factors, repair, repair_work
from relaxgen.sdp.program import SDP, Claim, Solution
from relaxgen.sdp.transforms.gram_face import restrict_to_face
from relaxgen.sdp.transforms.pruning import prune
from relaxgen.sdp.transforms.steps import transform
from relaxgen.sdp.transforms.target import Destination
from relaxgen.support.arrays import Floats, Sparse
from relaxgen.support.progress import log

_GIVEN_UP = 0.1
"""The share of its bound that the central solution may give up. The face is the same for any share."""
_TRACE_ROOM = 4
"""How many times the trace of the first solution the central one may have."""
_SOLVES = 32
"""The search for the face ends after so many guesses. Each takes one solve or two; most faces need three."""
_FEW_SOLVES = 8
"""The same where the exact search can take over."""
_ROUNDING = 1e-13
"""Beside the largest of its peers, a coefficient or an eigenvalue this small is rounding error."""
_CLEAR = 100
"""A margin is clear if the least eigenvalue is so many times the largest residual."""
_CONSISTENT = 1e-9
"""A face holds a solution if repair brings the residual below this share of the largest entry."""
_KERNEL, _GAP, _CUTS = 1e-3, 30, 4
"""A kernel's eigenvalues are below this share of the largest, and at least this factor below the next
ones. So many of the widest such gaps are tried."""
_DOUBTS = 1e-5, 1e-3, 3e-2
"""How far a kernel may be from its fractions. Each further step of reduction halves the correct digits."""


def inside_the_face(
    relaxation: Compiled, solution: Solution, solver: Solver, size: float
) -> Iterator[FacePoint]:
    """Solutions with ever wider margins and weaker bounds, if the face is found.

    `size` is that of the bound, and at least what 1 in the problem's units is in the SDP's.
    """
    from relaxgen.results.certificates.exact_faces import FaceSearch

    sdp = relaxation.sdp
    pruned, pruning = prune(sdp)
    if repair_work(pruned) > REPAIR_WORK:
        return
    block, row, column = sdp.positions
    frames: dict[int, Frame] = {}
    for entry in np.flatnonzero(pruning.entries & (row == column)).tolist():
        frames.setdefault(int(block[entry]), []).append({int(row[entry]): Fraction(1)})
    whole = _Face(relaxation, frames)
    first = whole.repaired(solution.gram[pruning.entries], solution.multipliers)
    if whole.is_inside(first):
        yield whole.point(first)
    claimed = float(sdp.residual(solution.gram, solution.multipliers)[0])
    exact = FaceSearch(sdp, ExactValues(relaxation), np.abs(solution.gram).max(initial=0))
    trace = np.abs(solution.gram[pruning.entries & (row == column)]).sum()
    search = _Search(solver, claimed - _GIVEN_UP * size, _TRACE_ROOM * max(trace, 1))
    search.solves = _FEW_SOLVES if exact.is_affordable else _SOLVES
    # A face that is nearly right passes for right in floats, so the caller may ask for more.
    for face, centre in search.faces(whole):
        has_objective = face.sdp.entries[:, [0]].nnz or face.sdp.equalities[:, [0]].nnz
        wants_optimum = has_objective and solution.claim == Claim.OPTIMAL
        if wants_optimum and (best := first if face is whole else face.optimum(solver)):
            for backoff in backoffs(relaxation, size):
                if backoff < best.bound - centre.bound:
                    yield face.point(face.between(best, centre, backoff / (best.bound - centre.bound)))
        yield face.point(centre)
    for backoff in (*backoffs(relaxation, size), _GIVEN_UP * size):
        yield from exact.above(claimed - backoff)


@dataclass(frozen=True, eq=False)
class _Face:
    """A relaxation whose Gram matrices are restricted to frames, by block. The other blocks are zero."""

    relaxation: Compiled
    frames: dict[int, Frame]

    @cached_property
    def sdp(self) -> SDP:
        return restrict_to_face(self.relaxation.sdp, self.frames)[0]

    def matrices(self, gram: Floats) -> list[Floats]:
        return [self.sdp.block(gram, number) for number in range(len(self.frames))]

    def point(self, found: Decomposition) -> FacePoint:
        blocks = zip(self.frames, self.frames.values(), self.matrices(found.gram), strict=True)
        return FacePoint([block for block in blocks if (block[2].diagonal() > 0).all()], found.multipliers)

    @np.errstate(all="ignore")
    def repaired(self, gram: Floats, multipliers: Floats) -> Decomposition:
        factors = Factors(self.sdp, gram)
        return repair(factors, factors.decomposition(multipliers), np.arange(len(self.sdp.objective)) > 0)

    def between(self, start: Decomposition, end: Decomposition, share: float) -> Decomposition:
        gram = start.gram + share * (end.gram - start.gram)
        return self.repaired(gram, start.multipliers + share * (end.multipliers - start.multipliers))

    def optimum(self, solver: Solver) -> Decomposition | None:
        found = solver.run(self.sdp, precise=True)
        usable = found.claim == Claim.OPTIMAL and is_finite(found)
        return self.repaired(found.gram, found.multipliers) if usable else None

    def is_inside(self, found: Decomposition) -> bool:
        """Whether a solution is further from the boundary than from meeting the equations."""
        least = min((np.linalg.eigvalsh(matrix)[0] for matrix in self.matrices(found.gram)), default=np.inf)
        return bool(least > max(_CLEAR * _miss(found), _ROUNDING * np.abs(found.gram).max(initial=0)))

    def guesses(self, centre: Decomposition) -> Iterator["_Face"]:
        """Smaller faces that a solution seems to lie on, with the likeliest first."""
        spectra = [np.linalg.eigh(matrix) for matrix in self.matrices(centre.gram)]
        largest = max([1.0, *(values[-1] for values, _ in spectra)])
        everything = np.concatenate([[largest], *(values for values, _ in spectra)])
        levels = np.sort(everything.clip(_ROUNDING * largest))
        gaps = np.where(levels[:-1] < _KERNEL * largest, levels[1:] / levels[:-1], 0)
        tried = []
        for place in np.argsort(-gaps)[: min(_CUTS, (gaps > _GAP).sum())].tolist():
            for doubt, in_order in itertools.product(_DOUBTS, (True, False)):
                kernels = (vectors[:, values <= levels[place]] for values, vectors in spectra)
                pairs = zip(self.frames, kernels, strict=True)
                try:
                    frames = {block: self._without(block, kernel, doubt, in_order) for block, kernel in pairs}
                except NoGuessError:
                    continue
                if frames not in tried:
                    tried.append(frames)
                    yield _Face(self.relaxation, {block: frame for block, frame in frames.items() if frame})

    def _without(self, block: int, kernel: Floats, doubt: float, in_order: bool) -> Frame:
        """The combinations of a block's frame that are orthogonal to a kernel."""
        frame, layout = self.frames[block], self.relaxation.layout
        if kernel.shape[1] in (0, len(frame)):
            return [] if kernel.size else frame
        if in_order and kernel.shape[1] == 1 and all(len(member) == 1 for member in frame):
            nodes = [node for member in frame for node in member]
            words = mono.to_tuples(layout.basis[layout.block_monomials[block][nodes]])
            if vanishing := _vanishing_at_a_point(dict(zip(words, nodes, strict=True)), kernel[:, 0], doubt):
                return vanishing
        return [_combined(frame, weights) for weights in frame_without(kernel, doubt, in_order)[0]]


@dataclass
class _Search:
    """Looks among the solutions with a bound above `floor` and a trace below `trace`."""

    solver: Solver
    floor: float
    trace: float
    solves: int = 0
    """How many are left."""

    def faces(self, face: _Face) -> Iterator[tuple[_Face, Decomposition]]:
        """Faces within this one, each with a solution strictly inside it. Guesses are tried depth first."""
        self.solves -= 1
        if (centre := self._centre(face)) is None:
            return
        if face.is_inside(centre):
            yield face, centre
            return
        for smaller in face.guesses(centre):
            if self.solves <= 0:
                return
            log.info("trying a face with %d of %d rows", *(f.sdp.block_sizes.sum() for f in (smaller, face)))
            yield from self.faces(smaller)

    def _centre(self, face: _Face) -> Decomposition | None:
        """The solution Z + t·I with Z ⪰ 0 and the largest t, or None if the face holds none.

        The new SDP's columns are t as the bound, the old constant, the old moments, and the trace. Two
        scalar blocks are the slacks of the floor and of the trace, and t is one more multiplier.
        """
        sdp = face.sdp
        identity = np.equal(*sdp.positions[1:]).astype(float)
        columns, rows = len(sdp.objective) + 2, sdp.equalities.shape[0]
        slacks = sparse.csr_array(([1.0, 1.0], ([0, 1], [1, columns - 1])), (2, columns))
        mean = 1 / max(1, identity.sum())
        margin = np.concatenate([[-1], sdp.entries.T @ identity, [1]])
        objective = np.concatenate([[0], sdp.objective, [mean * self.trace]])
        objective[1] -= self.floor
        central = SDP(
            np.append(sdp.block_sizes, [1, 1]),
            sparse.csr_array(sparse.vstack([_widened(sdp.entries, mean * identity), slacks])),
            sparse.csr_array(
                sparse.vstack([_widened(sdp.equalities, np.zeros(rows)), sparse.csr_array([margin])])
            ),
            objective,
        )
        # A face makes some of the equations dependent. Where that stops the solver, presolve removes them.
        for presolve in (False, True):
            target = transform(central, Destination("the solver", presolve=presolve))
            found = target.restore(self.solver.run(target.sdp, precise=True))
            if found.claim != Claim.OPTIMAL or not is_finite(found):
                continue
            centre = face.repaired(found.gram[:-2] + found.multipliers[-1] * identity, found.multipliers[:-1])
            if _miss(centre) <= _CONSISTENT * max(1, np.abs(centre.gram).max(initial=0)):
                return centre
        return None


def _miss(found: Decomposition) -> float:
    return float(np.abs(found.residual[1:]).max(initial=0))


def _widened(matrix: Sparse, last: Floats) -> Sparse:
    """With a column of zeros in front, and this column behind."""
    return sparse.hstack([sparse.csr_array((len(last), 1)), matrix, sparse.csr_array(last[:, None])])


def _combined(frame: Frame, weights: dict[int, Fraction]) -> dict[int, Fraction]:
    total: dict[int, Fraction] = {}
    for member, weight in weights.items():
        for node, value in frame[member].items():
            total[node] = total.get(node, 0) + weight * value
    return {node: value for node, value in total.items() if value}


def _vanishing_at_a_point(nodes: dict[Word, int], kernel: Floats, doubt: float) -> Frame | None:
    """The frame w − w(p), if the kernel is the monomials' values at a point p, as at an equilibrium.

    Only p is guessed, since its powers have more digits than the kernel shows.
    """
    if len(nodes) < len(kernel) or () not in nodes:
        return None
    values = dict(zip(nodes, kernel.tolist(), strict=True))
    if abs(values[()]) < _CONSISTENT or any((x,) not in nodes for word in nodes for x in word):
        return None
    point = {word[0]: simplest(values[word] / values[()], doubt) for word in nodes if len(word) == 1}
    exact = {word: Fraction(math.prod(map(point.__getitem__, word))) for word in nodes}
    if any(abs(exact[word] * values[()] - values[word]) > _KERNEL for word in nodes):
        return None
    return [
        {node: Fraction(1)} | ({nodes[()]: -exact[word]} if exact[word] else {})
        for word, node in nodes.items()
        if word
    ]
