"""Check a certificate against a problem, in exact arithmetic.

This folder is all that must be trusted beside the reader of the problem. Every polynomial is rebuilt
here from the problem's own exact coefficients. All is stated for a minimisation.
"""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import inf
from typing import Any

from relaxgen.algebra.model import Model, Relation
from relaxgen.proof.certificate import (
    Certificate,
    CurveBound,
    Estimator,
    Functional,
    Limit,
    Narrowing,
    Proof,
    Split,
    Sum,
)
from relaxgen.proof.domain import Domain
from relaxgen.proof.facts import Facts
from relaxgen.proof.functionals import Decompositions
from relaxgen.proof.ring import Budget, RejectedError, nonzero, rational, require
from relaxgen.proof.statement import Constraint, Program, Statement, negative
from relaxgen.proof.verdict import Verdict
from relaxgen.proof.version_one import as_it_was_read, upgraded

_BASE_WORK, _WORK_PER_NUMBER = 10**7, 300
"""The work that all proofs share, and what each adds for every number in itself and in its problem."""


def verify(model: Model, certificate: Certificate) -> Verdict:
    """Whether what the certificate says of the model is true."""
    try:
        is_program = certificate.unknowns is not None
        require(is_program == model.is_sos_program, "it is for another kind of problem")
        bound: Any = inf
        if certificate.bound is not None:
            require(certificate.upper == model.maximize, "it bounds the objective from the other side")
            bound = -rational(certificate.bound) if model.maximize else rational(certificate.bound)
        if is_program and bound == inf and not model.stated_measures:
            _check_functional(model, certificate)
        else:
            model = as_it_was_read(model, certificate)
            (_check_program if is_program else _check_tree)(model, upgraded(model, certificate), bound)
    except RejectedError as error:
        return Verdict.of(certificate, str(error))
    return Verdict.of(replace(certificate, upper=model.maximize))


def _check_tree(model: Model, certificate: Certificate, bound: Any) -> None:
    """Walk the nodes without recursion. They must leave no part of the domain open."""

    @lru_cache(1)
    def stated(matrix_form: tuple[int, ...]) -> Statement:
        require(all(0 <= k < len(model.sizes) for k in matrix_form), "it names an unknown constraint")
        return Statement.of(model.cheaper(matrix_form))

    budget, path = Budget(_BASE_WORK), _Path()
    domain = Domain(stated(()), budget)
    # An average over two parts can meet a constraint that neither part meets alone.
    has_points = domain.ring.commutative and model.pointwise.all()
    is_done = False
    for node in certificate.nodes:
        if isinstance(node, Functional):
            raise RejectedError("it is for another kind of problem")
        require(not is_done, "it goes on after the whole domain is covered")
        plain = isinstance(node, Proof) and node.cutoff is None
        require(has_points or plain, "it divides the domain of a problem about operators or averages")
        if isinstance(node, Split):
            path.split(*domain.halves(*node))
            continue
        proof = node.proof if isinstance(node, Narrowing) else node
        statement = _assuming(stated(tuple(proof.matrix_form)), proof, bound, model.maximize)
        covered = all(path.implies(domain.rounded(end)) for end in proof.ends)
        require(covered, "a proof assumes a range that leaves part of the domain uncovered")
        if isinstance(node, Narrowing):
            letter, side, value = limit = domain.rounded(node.limit)
            least = _least(replace(statement, objective={(letter,): -side}), proof, budget)
            follows = least == inf or domain.rounded(Limit(letter, side, -least)).value <= value
            require(follows, "the identity does not prove so narrow a range")
            path.narrow(limit)
        else:
            claim = "that there is no feasible point" if bound == inf else "so strong a bound"
            require(_least(statement, proof, budget) >= bound, f"the identity does not prove {claim}")
            is_done = not path.next_part()
    require(is_done, "it leaves part of the domain uncovered")


class _Path:
    """The limits that define the present part of the domain, and the parts that are still open."""

    def __init__(self) -> None:
        self._tightest: dict[tuple[int, int], Any] = defaultdict(lambda: inf)
        self._replaced: list[tuple[tuple[int, int], Any]] = []
        self._open: list[tuple[int, Limit]] = []

    def implies(self, limit: Limit) -> bool:
        return bool(self._tightest[limit.letter, limit.side] <= limit.value)

    def narrow(self, limit: Limit) -> None:
        end = limit.letter, limit.side
        self._replaced.append((end, self._tightest[end]))
        self._tightest[end] = min(self._tightest[end], limit.value)

    def split(self, first: Limit, second: Limit) -> None:
        self._open.append((len(self._replaced), second))
        self.narrow(first)

    def next_part(self) -> bool:
        """Go to the second half of the latest split that has one left, if there is any."""
        if not self._open:
            return False
        depth, limit = self._open.pop()
        while len(self._replaced) > depth:
            end, self._tightest[end] = self._replaced.pop()
        self.narrow(limit)
        return True


def _assuming(statement: Statement, proof: Proof, bound: Any, maximize: bool) -> Statement:
    """With a proof's assumptions as constraints. The points that a cutoff drops must meet the bound."""
    assumed = list(map(Constraint.of_limit, proof.ends))
    if proof.cutoff is not None:
        cutoff = -rational(proof.cutoff) if maximize else rational(proof.cutoff)
        require(bound <= cutoff, "it leaves out points that may beat its bound")
        room = negative(statement.objective)
        assumed.append(Constraint([nonzero(room | {(): room.get((), 0) + cutoff})], Relation.NONNEGATIVE))
    return replace(statement, constraints=[*statement.constraints, *assumed])


def _check_program(dual: Model, certificate: Certificate, bound: Any) -> None:
    """With the unknowns at their values, every constraint must hold, and the objective reach the bound.

    A moment program is infeasible if that is so, with a positive objective, once its own objective is 0.
    """
    is_ray = bound == inf and bool(dual.stated_measures)
    program, budget = Program(dual.without_objective() if is_ray else dual), Budget(_BASE_WORK)
    at_values = Budget(_BASE_WORK + _WORK_PER_NUMBER * len(dual.polynomials.monomials))
    polynomials = program.at(certificate.unknowns or {}, at_values)
    value = polynomials.pop(0, {}).get((), 0)
    require(value > 0 if is_ray else value >= bound, "the unknowns' values do not attain its bound")
    require(polynomials.keys() <= set(program.inequalities), "the unknowns' values miss an equality")
    statements = [*program.statements(polynomials), *map(Statement.of, dual.premises)]
    require(len(statements) == len(certificate.nodes), "it does not have one proof for each inequality")
    for number, (statement, proof) in enumerate(zip(statements, certificate.nodes, strict=True), 1):
        if not isinstance(proof, Proof) or proof.ends or proof.cutoff is not None:
            raise RejectedError("it divides the set of an SOS program's constraint")
        holds = _least(statement, proof, budget) >= 0
        require(holds, f"proof {number} does not show its polynomial to be nonnegative")


def _check_functional(dual: Model, certificate: Certificate) -> None:
    """No values of the unknowns may give every constraint a decomposition."""
    if len(certificate.nodes) != 1 or not isinstance(functional := certificate.nodes[0], Functional):
        raise RejectedError("it has no functional that separates the constraints from the sums of squares")
    size = len(dual.polynomials.monomials) + len(functional.values)
    budget = Budget(_BASE_WORK + _WORK_PER_NUMBER * size)
    Decompositions(dual, functional.orders, budget).require_separation(dict(functional.values))


def _least(statement: Statement, proof: Proof, budget: Budget) -> Any:
    """The lower bound that a proof gives on the objective: a fraction, or `inf` if there is no point."""
    budget.work = min(budget.work, _BASE_WORK) + _WORK_PER_NUMBER * (statement.size + _size(proof))
    domain = Domain(replace(statement, objective={}) if proof.refutes else statement, budget)
    for bounds in proof.bounds:
        domain.narrow(bounds)
    if domain.box.is_empty:
        return inf
    for lemma in proof.lemmas:
        domain.derive(lemma)
    facts = Facts(domain, proof.substitution)
    for step in proof.steps:
        facts.derive(step)
    for limits in proof.ranges:
        facts.narrow(limits)
    if facts.box.is_empty:
        return inf
    least: Fraction | None = facts.least(*facts.shortfall(proof.sum))
    if least is None:
        raise RejectedError("the identity leaves over a term that the variables' ranges do not bound")
    require(least > 0 or not proof.refutes, "the identity shows no contradiction")
    return inf if proof.refutes else least


def _size(proof: Proof) -> int:
    """About how many numbers it holds."""
    sums = [proof.sum, *(step for step in proof.steps if isinstance(step, Sum))]
    size = len(proof.lemmas) + len(proof.steps)
    size += sum(
        1 if isinstance(each, CurveBound) else len(each.limits) for each in (*proof.bounds, *proof.ranges)
    )
    size += sum(2 * len(lemma.nodes) for lemma in proof.lemmas if isinstance(lemma, Estimator))
    return size + sum(len(s.multiples) + sum(len(v) for q in s.squares for v in q.vectors) for s in sums)
