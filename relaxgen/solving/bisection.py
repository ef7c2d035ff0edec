"""Bisection on a number that multiplies an unknown, and so cannot be an unknown itself."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack, cast

from relaxgen.errors import InputError
from relaxgen.modelling.sos import SOSProgram
from relaxgen.options import Options, SolveOptions
from relaxgen.solving.driver import solve_plainly
from relaxgen.solving.session import Session

if TYPE_CHECKING:
    from relaxgen.results.sos_result import SOSResult


def bisect(
    program: Callable[[float], SOSProgram],
    feasible: float,
    infeasible: float,
    *,
    accuracy: float = 1e-3,
    **options: Unpack[SolveOptions],
) -> "tuple[float, SOSResult]":
    """Find how far a number can go while an SOS program that depends on it still has a solution.

    Parameters
    ----------
    program : callable
        Makes the program for a value of the number. It should have solutions on one side of a threshold.
    feasible, infeasible : float
        A value on that side, and one beyond the threshold. Either may be the larger.
    accuracy : float, default 1e-3
        The search ends once the threshold lies within this share of max(1, |value|).
    **options
        Those of `solve`, for each program.

    Returns
    -------
    value : float
        The one nearest to `infeasible` whose program was solved, and `infeasible` itself if that was.
    result : SOSResult
        For that value. Only the status "solved" counts, so a doubtful answer errs on the safe side.

    Raises
    ------
    InputError
        If the program for `feasible` is not solved.

    Examples
    --------
    The fastest rate at which a quadratic Lyapunov function decays along x' = −3x:

    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> def decays(rate):
    ...     program = rg.SOSProgram()
    ...     V = program.unknown("a") * x**2
    ...     program.require([V >= x**2, 3 * x * V.diff(x) >= rate * V])
    ...     return program
    >>> rate, result = rg.bisect(decays, 0, 10)
    >>> round(rate, 1)
    6.0
    """
    if not (math.isfinite(feasible) and math.isfinite(infeasible) and accuracy > 0):
        raise InputError("bisect needs two finite ends and a positive accuracy")

    def solved(value: float) -> "SOSResult":
        made = program(value)
        if not isinstance(made, SOSProgram):
            raise InputError(f"the function must return an SOSProgram, not {type(made).__name__}")
        return cast("SOSResult", solve_plainly(made._model, Session(Options(**options))))

    if (best := solved(feasible)).status != "solved":
        raise InputError(f"the program for {feasible:g} is {best.status}, so bisection has no solved end")
    if (beyond := solved(infeasible)).status == "solved":
        return infeasible, beyond
    while abs(infeasible - feasible) > accuracy * max(1, abs(feasible)):
        if (middle := (feasible + infeasible) / 2) in (feasible, infeasible):
            break
        if (result := solved(middle)).status == "solved":
            feasible, best = middle, result
        else:
            infeasible = middle
    return feasible, best
