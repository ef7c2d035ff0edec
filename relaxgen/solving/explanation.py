"""The message of a result: what keeps it from being better, and what to try next."""

import numpy as np

from relaxgen.algebra.model import Relation
from relaxgen.backends.solvers.registry import solver_module
from relaxgen.options import Options
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.solving.choice import suits_multiple_precision
from relaxgen.solving.session import Session
from relaxgen.solving.sides import Side
from relaxgen.support.advice import with_advice

_WIDE_GAP = 0.01
"""The share of the objective past which a gap is pointed out; the paper's tables stop at this gap."""
_NOISE = 10
"""A gap within this many tolerances may be the solver's and the point's error, and not the relaxation's."""
_NAMED = 3
"""The most variables that one piece of advice names."""


def explain(attempt: Attempt, session: Session) -> str:
    """The message, which is empty for a bound that is solved and not known to be loose."""
    finding, options = attempt.finding, session.options
    if attempt.ray is not None:
        return (
            f"the problem itself is unbounded: {attempt.ray} is feasible for t = 0, 1, 2, ..., "
            "and the objective improves without end"
        )
    if finding.status == Status.INFEASIBLE:
        return with_advice(finding.reason, advice) if (advice := _sector(attempt)) else finding.reason
    if finding.status == Status.SOLVED:
        return finding.reason or _looseness(attempt, options) or attempt.incomplete
    if finding.status == Status.UNBOUNDED:
        stronger = "a higher --order" if options.target_gap else "--target-gap 1% or a higher --order"
        return f"this relaxation gives no finite bound; {missing_ranges(attempt)}, or try {stronger}"
    if session.time_left <= 0:
        return with_advice(finding.reason, "raise --time-limit")
    return with_advice(finding.reason, _remedy(attempt), _more_precision(attempt, options))


def missing_ranges(attempt: Attempt, otherwise: str = "give the variables ranges") -> str:
    """Advice that names the variables whose functions have no range, if there are any."""
    model = attempt.relaxation.model
    if (lifting := model.lifting) is None:
        return otherwise
    is_open = np.isinf(attempt.relaxation.reduction.ranges.magnitudes)
    inside = lifting.variables_inside(letter for letter in lifting.arguments if is_open[letter])
    unranged = [letter for letter in inside if is_open[letter]]
    names = [f"'{model.alphabet.names[letter]}'" for letter in unranged or inside]
    if not names:
        return otherwise
    listed = ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")
    if unranged:
        return f"give a range to {listed}, which a function takes"
    return f"narrow the range of {listed}, in which a function has a pole or grows past 1e12"


def _sector(attempt: Attempt) -> str:
    """Advice for an equality such as N = 2, which is usually meant of the state and not of the operator."""
    model = attempt.relaxation.model
    equalities = np.flatnonzero(model.relations == Relation.ZERO)
    if not (model.alphabet.has_particles and len(equalities)):
        return ""
    label = model.label(int(equalities[0]))
    return f"{label} must hold in every state; to fix a sector, write state(p) = c in place of p = c"


def _remedy(attempt: Attempt) -> str:
    relaxation = attempt.relaxation
    if Side(relaxation.model).has_ranges and np.isinf(relaxation.moment_bounds).any():
        return f"{missing_ranges(attempt, 'give every variable a range')}, or try another --solver"
    if attempt.error is not None:
        return "weaken the bound by its error, or try narrower ranges or another --solver"
    return "try narrower ranges, other units or another --solver"


def _more_precision(attempt: Attempt, options: Options) -> str:
    """Advice to install SDPA-GMP, where it would have been tried."""
    is_open, sdp = attempt.status == Status.INACCURATE, attempt.relaxation.sdp
    if is_open and suits_multiple_precision(sdp, options) and solver_module("sdpa-gmp").missing():
        return "install the extra multiprecision, to have it solved again by sdpa-gmp"
    return ""


def _is_trivial(attempt: Attempt, options: Options) -> bool:
    reduction, bound = attempt.relaxation.reduction, attempt.finding.bound
    if bound is None or not reduction.model.polynomials.degrees[0]:
        return False
    return bool(bound <= reduction.termwise_bound + _NOISE * options.tol * max(1, abs(bound)))


def _looseness(attempt: Attempt, options: Options) -> str:
    objective, bound = attempt.objective, attempt.bound
    if options.target_gap or bound is None or not Side(attempt.relaxation.model).has_gap:
        return ""
    if objective is None:
        if _is_trivial(attempt, options):
            return (
                "the bound says no more than the objective's terms do one by one, and no point confirms it; "
                "try a higher --order, or --target-gap 1%"
            )
        if not attempt.relaxation.lossy:
            return ""
        return "the bound may be loose: sparsity can weaken it, and no point confirms it; try --target-gap 1%"
    noise = _NOISE * options.tol * max(1, abs(objective))
    if abs(objective - bound) <= max(_WIDE_GAP * abs(objective), noise):
        return ""
    return "the bound may be loose: the best point is far from it; try --target-gap 1%"
