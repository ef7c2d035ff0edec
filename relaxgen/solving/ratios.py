"""Sums of rational functions, whose denominators' signs take a solver to prove."""

from relaxgen.modelling.constraints import Constraints
from relaxgen.modelling.problem import Problem
from relaxgen.modelling.ratios import Ratios, ratio_program
from relaxgen.modelling.sos import SOSProgram
from relaxgen.options import Options
from relaxgen.solving.driver import solve_plainly
from relaxgen.solving.session import Session

# A bound's error is an estimate, so a sign counts as proved only if the bound is this many errors from zero.
_SIGN_MARGIN = 2


def sum_of_ratios(
    *,
    minimize: Ratios | None = None,
    maximize: Ratios | None = None,
    subject_to: Constraints = (),
    order: int | None = None,
    check: bool = True,
) -> SOSProgram:
    """Make the SOS program whose objective bounds a sum of rational functions p₁/q₁ + p₂/q₂ + ….

    Parameters
    ----------
    minimize, maximize : iterable of (numerator, denominator) pairs
        The ratios, of polynomials or numbers. Give exactly one of the two.
    subject_to : constraints, optional
        The feasible set, as in `Problem`. No denominator may vanish on it.
    order : int, optional
        The order of the relaxation. Each ratio p/q is bounded by an unknown polynomial of degree
        2·`order` − deg q, so a higher order is tighter. By default it follows from the degrees.
    check : bool, default True
        Whether to prove each denominator's sign by solving a small relaxation. If not, each is taken to
        be positive, and the bound is valid only if that is so.

    Returns
    -------
    SOSProgram
        Pass it to `solve`. The result's ``objective`` is the bound.

    Raises
    ------
    InputError
        If a denominator could not be shown to stay away from zero.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> program = rg.sum_of_ratios(minimize=[(x, 1), (1, x)], subject_to=[x >= 0.5, x <= 3])
    >>> round(rg.solve(program).objective, 4)
    2.0
    """
    return ratio_program(minimize, maximize, subject_to, order, _is_positive if check else None)


def _is_positive(problem: Problem, order: int) -> bool:
    result = solve_plainly(problem._model, Session(Options(order=order, ts="sign", local=False)))
    return (
        result.bound is not None and result.error is not None and result.bound > _SIGN_MARGIN * result.error
    )
