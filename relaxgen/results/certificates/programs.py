"""Exact values for an SOS program's unknowns, with a proof for each of its inequalities.

No range absorbs a residual here. The unknowns tie the constraints together, so the terms of all
residuals are cancelled at once, from a solution that lies strictly inside its face.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from relaxgen.algebra.groebner import OverBudgetError
from relaxgen.algebra.model import Model, Relation
from relaxgen.compiler.frontend.unknowns import is_recombined, unknown_values
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.pipeline import compile_model
from relaxgen.compiler.relaxation import Compiled
from relaxgen.options import Options
from relaxgen.proof.certificate import Multiple, Proof
from relaxgen.proof.domain import Domain
from relaxgen.proof.facts import Facts
from relaxgen.proof.ring import RejectedError, require
from relaxgen.proof.statement import Program, Statement
from relaxgen.results.certificates.cancellation import Cancellation
from relaxgen.results.certificates.derivation import UNLIMITED, Derivation
from relaxgen.results.certificates.elimination import Unknown, Vector, solve_exactly
from relaxgen.results.certificates.faces import inside_the_face
from relaxgen.results.certificates.inside import Solver
from relaxgen.results.certificates.lemmas import substitution_of
from relaxgen.results.certificates.prover import prove
from relaxgen.results.certificates.rounding import Block, FacePoint, Reader
from relaxgen.results.check import is_finite
from relaxgen.sdp.program import Claim, Solution

_HIGHER_ORDERS = 2
"""How many orders above the lowest are tried for the sign of a denominator."""


class Solved(NamedTuple):
    """Values for the unknowns, their objective as a lower bound on the dual, and the proofs."""

    least: Fraction
    unknowns: dict[str, Fraction]
    proofs: list[Proof]


def prove_program(relaxation: Compiled, solution: Solution, solver: Solver) -> Solved:
    """An exact solution near a numerical one. Raises `RejectedError` with the reason if none is found."""
    require(solution.claim == Claim.OPTIMAL and is_finite(solution), "the unknowns have no values")
    signs = [_nonnegative(premise, solver) for premise in relaxation.model.premises]
    solved = _near(relaxation, solution, solver)
    if solved is None and is_recombined(relaxation.model, relaxation.reduction):
        # An equilibrium that is a short fraction in the stated variables may be a long one in others.
        stated = compile_model(relaxation.model, relaxation.options)
        solution = solver.run(stated.sdp)
        if solution.claim == Claim.OPTIMAL and is_finite(solution):
            solved = _near(stated, solution, solver)
    if solved is None:
        raise RejectedError(
            "no solution with a margin was found, nor a kernel in small fractions that all Gram matrices "
            "share; drop terms that must be zero, or rescale the variables"
        )
    return solved._replace(proofs=solved.proofs + signs)


def refute_measures(relaxation: Compiled, solver: Solver) -> Solved:
    """Multipliers that show a moment program's constraints to contradict each other."""
    homogeneous = compile_model(relaxation.model.without_objective(), relaxation.options)
    ray = solver.run(homogeneous.sdp)
    require(ray.claim == Claim.INFEASIBLE and is_finite(ray), "the solver finds no ray")
    solved = _near(homogeneous, ray, solver)
    if solved is None or solved.least <= 0:
        raise RejectedError("no ray with a margin was found")
    return solved


def _near(relaxation: Compiled, solution: Solution, solver: Solver) -> Solved | None:
    relaxation, solution = relaxation.unreduced, relaxation.expand(solution)
    sdp, program = relaxation.sdp, Program(relaxation.model)
    claimed = sdp.residual(solution.gram, solution.multipliers)[0]
    size = max(abs(relaxation.reduction.objective_factor), abs(float(claimed)))
    for point in inside_the_face(relaxation, solution, solver, size):
        with suppress(OverBudgetError, np.linalg.LinAlgError):
            if solved := _Rounding(relaxation, program, point).solved():
                return solved
    return None


def _nonnegative(model: Model, solver: Solver) -> Proof:
    """That a denominator is not negative on its set."""
    facts = Facts(Domain(Statement.of(model), UNLIMITED), {})
    least = facts.least(*facts.shortfall(Proof().sum))
    if least is not None and least >= 0:
        return Proof()
    lowest = max(1, (int(model.polynomials.degrees.max()) + 1) // 2)
    for order in range(lowest, lowest + _HIGHER_ORDERS + 1):
        relaxation = compile_model(model, Options(order=order, ts="sign"))
        try:
            least, proof = prove(relaxation, solver.run(relaxation.sdp), solver, 0)
        except RejectedError:
            continue
        if least >= 0:
            return proof
    raise RejectedError("a denominator could not be proved to keep its sign")


class _Rounding:
    """One numerical solution, taken apart by measure. See `Program` for the terms."""

    def __init__(self, relaxation: Compiled, program: Program, point: FacePoint) -> None:
        self.relaxation, self.program, self.point = relaxation, program, point
        model, reduction, layout = relaxation.model, relaxation.reduction, relaxation.layout
        self.places = {c: (unit, k) for unit, own in program.sets.items() for k, c in enumerate(own, 1)}
        """For each of the dual's constraints on a set: its measure, and its fact there."""
        self.units = Measures(reduction.model).of_blocks(layout, relaxation.cliques.letters).tolist()
        self.sources = reduction.sources[layout.row_constraints, 0].tolist()
        self.values = unknown_values(model, reduction, layout.row_constraints, point.multipliers)
        self.polynomials = program.at(self.values, UNLIMITED)
        self.derivations = {}
        for unit, statement in zip(program.inequalities, program.statements(self.polynomials), strict=True):
            scaling = substitution_of(reduction, list(range(unit + 1, unit + len(statement.alphabet))))
            local = {letter - unit: pair for letter, pair in scaling.items()}
            self.derivations[unit] = Derivation(Domain(statement, UNLIMITED), local)

    def solved(self) -> Solved | None:
        """None if the margins are too small, or some term cannot be cancelled."""
        parts = self._cancellations()
        unknowns = [
            Unknown((unit, place), _under(unit, vector), room)
            for unit, part in parts.items()
            for place, vector, room in part.unknowns
        ]
        unknowns += [Unknown((0, name), self._effect(name, parts), math.inf) for name in self.values]
        target: Vector = {}
        for unit in (self.polynomials.keys() | parts.keys()) - {0}:
            target |= _under(unit, parts[unit].target if unit in parts else self.polynomials[unit])
        amounts = defaultdict(list)
        for (unit, place), amount in solve_exactly(unknowns, target):
            amounts[unit].append((place, amount))

        values = self.values | {name: self.values[name] + amount for name, amount in amounts[0]}
        polynomials, proofs = self.program.at(values, UNLIMITED), []
        objective = Fraction(polynomials.pop(0, {}).get((), 0))
        for unit, derivation in self.derivations.items():
            if (exact := parts[unit].moved(amounts[unit])) is None:
                return None
            facts = derivation.facts
            facts.objective = facts.substituted(polynomials.pop(unit, {}))
            if facts.shortfall(exact)[0]:
                return None
            proofs.append(derivation.proof(exact))
        return None if polynomials else Solved(objective, values, proofs)

    def _cancellations(self) -> dict[int, Cancellation]:
        reader, local = Reader(self.relaxation, self._source), self.program.local
        blocks: dict[int, list[Block]] = defaultdict(list)
        for number, frame, gram in self.point.blocks:
            block = reader.block(number, frame, gram)
            nodes = [(local(word), row) for word, row in block.nodes]
            blocks[self.units[number]].append(replace(block, nodes=nodes))
        multiples: dict[int, list[Multiple]] = defaultdict(list)
        rows = [row for row, source in enumerate(self.sources) if source in self.places]
        for row, (fact, value, left, right) in zip(
            rows, reader.multiples(self.point.multipliers, rows), strict=True
        ):
            multiples[self.places[self.sources[row]][0]].append(
                Multiple(fact, value, local(left), local(right))
            )
        return {u: Cancellation(own.facts, blocks[u], multiples[u]) for u, own in self.derivations.items()}

    def _effect(self, name: str, parts: Mapping[int, Cancellation]) -> Vector:
        """What a unit of an unknown does to each inequality's residual, and takes from each equality."""
        vector: Vector = {}
        for unit, form in self.program.by_measure(self.program.forms[name]).items():
            if part := parts.get(unit):
                vector |= _under(unit, part.effect(part.facts.substituted(form)))
            elif unit:
                vector |= _under(unit, form)
        return vector

    def _source(self, constraint: int) -> tuple[int, Fraction]:
        """As `Lemmas.fact_for`, with the fact's number in its own measure."""
        reduction = self.relaxation.reduction
        places = [self.places[k] for k in reduction.sources[constraint].tolist() if k in self.places]
        if not places:
            return 0, Fraction(1)
        is_equality = reduction.model.relations[constraint] == Relation.ZERO
        return self.derivations[places[0][0]].joined([fact for _, fact in places], is_equality)


def _under(unit: int, vector: Mapping[Any, Any]) -> Vector:
    """With each key marked as this measure's."""
    return {(unit, key): value for key, value in vector.items()}
