"""Sums of rational functions, as SOS programs.

For a minimum, each ratio p/q gets an unknown polynomial h in its variables with p − h·q ≥ 0, and the
bound is a number below the sum of all h. This is the dual of the relaxation by Bugarin, Henrion and
Lasserre, "Minimizing the sum of many rational functions" (2016), which has one measure for each ratio.
"""

from collections.abc import Callable, Iterable
from typing import Any

from relaxgen.errors import InputError
from relaxgen.modelling.constraints import Constraint, Constraints, named_constraints
from relaxgen.modelling.convert import symbols_in
from relaxgen.modelling.operands import Scalar
from relaxgen.modelling.polynomial import Polynomial, as_polynomial
from relaxgen.modelling.problem import Problem
from relaxgen.modelling.programs import set_of
from relaxgen.modelling.sos import SOSProgram

Ratios = Iterable[Iterable[Polynomial | Scalar]]
"""(numerator, denominator) pairs."""

PositivityProver = Callable[[Problem, int], bool]
"""Whether the relaxation of this order shows that a problem's minimum is above zero."""


def ratio_program(
    minimize: Ratios | None,
    maximize: Ratios | None,
    subject_to: Constraints,
    order: int | None,
    is_positive: PositivityProver | None,
) -> SOSProgram:
    """The program behind `sum_of_ratios`. Without a prover, each denominator is taken to be positive."""
    if (minimize is None) == (maximize is None):
        raise InputError("give one of minimize= and maximize=")
    sign, ratios = (1, _pairs(minimize)) if maximize is None else (-1, _pairs(maximize))
    constraints = [constraint for _, constraint in named_constraints(subject_to)]
    set_of(constraints)
    constraints_of: dict[str, list[int]] = {}
    for number, constraint in enumerate(constraints):
        for symbol in symbols_in(constraint.entries):
            constraints_of.setdefault(symbol, []).append(number)

    program = SOSProgram()
    bound = program.unknown("bound")
    slack = sign * (sum(p / q for p, q in ratios if not q.degree) - bound)
    proper = [(number, sign * p, q) for number, (p, q) in enumerate(ratios, 1) if q.degree]
    for number, numerator, denominator in proper:
        # The constraints that share a variable with the ratio give a larger set, and a smaller SDP.
        symbols = symbols_in([numerator, denominator])
        where = [
            constraints[k] for k in sorted({k for symbol in symbols for k in constraints_of.get(symbol, ())})
        ]
        if is_positive:
            proved, where = _sign(denominator, where, constraints, order, number, is_positive)
            numerator, denominator = proved * numerator, proved * denominator
        # The bound rests on this sign, so a certificate has to prove it too.
        program._premises.append(Problem(minimize=denominator, subject_to=where)._model)
        if len(proper) == 1:  # a lone denominator is simply cleared
            slack = slack * denominator + numerator
            continue
        own_order = order or (max(numerator.degree, denominator.degree + 2) + 1) // 2
        letters = [*numerator.variables, *denominator.variables]
        below = program.polynomial(f"h{number}", letters, max(0, 2 * own_order - denominator.degree))
        program.require({f"ratio{number}": numerator >= below * denominator}, where, order)
        slack += below
    program.require({"sum": slack >= 0}, constraints, order)
    (program.maximize if sign > 0 else program.minimize)(bound)
    return program


def _pairs(ratios: Any) -> list[tuple[Polynomial, Polynomial]]:
    try:
        pairs = [(numerator, denominator) for numerator, denominator in ratios]
    except (TypeError, ValueError):
        raise InputError("give a list of (numerator, denominator) pairs; a polynomial p is (p, 1)") from None
    return [(as_polynomial(numerator), as_polynomial(denominator)) for numerator, denominator in pairs]


def _sign(
    denominator: Polynomial,
    near: list[Constraint],
    whole: list[Constraint],
    order: int | None,
    number: int,
    is_positive: PositivityProver,
) -> tuple[int, list[Constraint]]:
    """A denominator's sign, and the constraints under which it is proved: the near ones if they suffice."""
    terms = denominator._expansion()
    if () in terms and all(value.real > 0 and word[::2] == word[1::2] for word, value in terms.items()):
        return 1, near  # a positive constant plus squares of monomials
    for where in (near, whole) if len(whole) > len(near) else (near,):
        degree = max(p.degree for p in (denominator, *(p for given in where for p in given.entries)))
        lowest = (degree + 1) // 2
        for tried in (lowest, max(lowest + 1, order or 0)):
            for sign in (1, -1):
                if is_positive(Problem(minimize=sign * denominator, subject_to=where), tried):
                    return sign, where
    raise InputError(
        f"the denominator of ratio {number}, {denominator}, could not be shown to stay away from zero; "
        "add constraints that keep it so, or pass check=False if you know that it is positive"
    )
