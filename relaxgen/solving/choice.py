"""Choosing the solver that suits an SDP, which is what `--solver auto` does."""

import functools
import importlib.util
import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from relaxgen.backends.solvers.first_use import compiling_seconds
from relaxgen.backends.solvers.memory import available_bytes, room_needed
from relaxgen.backends.solvers.registry import COMMAND, get_solver, solver_module
from relaxgen.compiler.relaxation import Compiled
from relaxgen.errors import InputError, LimitError, MissingDependencyError, warn
from relaxgen.options import Options
from relaxgen.sdp.cost import BUILT_IN, Cost, Shape, least_cost, lowrank_cost, scs_cost, sdpa_cost
from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.steps import transform
from relaxgen.sdp.transforms.target import Destination, Target
from relaxgen.support.advice import SMALLER_SDP, with_advice
from relaxgen.support.extras import install_advice

AUTO = "auto"
LOW_RANK = "lowrank"
PROGRAMS = ("sdpa", "csdp", "dsdp5")
"""The executables that read SDPA files."""

_LOAD_SECONDS = 0.5
"""relaxgen's own solvers load Numba. This counts even once it is done, so that every run chooses alike."""
_SDPA_HANDICAP, _SDPA_MARGIN = 1.2, 0.3
"""SDPA stalls more often than the others, so its time is raised by this factor and these seconds."""
_LOW_RANK_HANDICAP = 8
"""The low-rank method's time is raised by this multiple, since its estimate holds only if the rank is low."""
_LOW_RANK_ROWS = 60
"""It competes where the blocks have so many rows, on an average by their entries."""
TAKE_OVER_SECONDS = 600
"""After a miss of the low-rank method, another solver takes over if its estimate is at most this."""
_ROUGH = 1e-4
"""It reaches a relative error this large even with many scalar inequalities, in about its estimate."""
_LOW_RANK_SHARE = 0.3
"""Of the next solver's time, what it may use up before that solver takes over."""
_FEW_MOMENTS = 2000
"""Up to here, CSDP and DSDP take seconds."""
_MULTIPLE_PRECISION_SECONDS = 10
"""SDPA-GMP is a hundred times slower than the others, so it is tried unasked only up to this estimate."""


@dataclass(frozen=True)
class Estimate:
    """What one solver would take for an SDP.

    Attributes
    ----------
    solver
        Its name.
    seconds
        On one core, to a factor of about two.
    bytes
        Its peak memory.
    fits
        Whether that much memory is free now.
    """

    solver: str
    seconds: float
    bytes: int
    fits: bool


def rank_solvers(shape: Shape, solves: int = 1, timed: bool = False, slack: float = 0) -> list[Estimate]:
    """The estimates of the installed solvers that `auto` chooses from, best first. Never empty.

    Those that fit in memory come first. Among them MOSEK leads, if it is licensed, then come the other
    interior-point solvers by their time, and last SCS. The low-rank method is listed only where the blocks
    are large and it should be far faster than those, and then leads.

    Parameters
    ----------
    shape
        `Shape.of` an SDP, or `Shape.guess` of one that is not built yet.
    solves
        How many solves share the time of an import.
    timed
        Whether there is a time limit. SDPA, which has no answer when it is stopped, then follows the others.
        So it does where there are equalities, since their substitution may make its SDP far denser.
        A solver whose kernels are not compiled yet is then charged for that.
    slack
        The relative error that will do, if it is more than the tolerance.
    """
    room, low = available_bytes(), lowrank_cost(shape)

    def estimated(name: str, cost: Cost, start: float = 0) -> Estimate:
        return Estimate(name, cost.seconds + start / solves, int(cost.bytes), room_needed(cost) <= room)

    low_rank = estimated(LOW_RANK, low, _LOAD_SECONDS)
    if shape.partial_entries:
        return [low_rank]
    costs = {name: cost(shape) for name, cost in BUILT_IN.items()}
    for name in costs.keys() - {"clarabel"}:
        start = _LOAD_SECONDS + (compiling_seconds(name) if timed else 0)
        costs[name] = replace(costs[name], seconds=costs[name].seconds + start / solves)
    if shutil.which("sdpa"):
        costs["sdpa"] = sdpa_cost(shape)
    if _has_mosek():  # It has not been measured. It does what each of the others does best.
        costs["mosek"] = Cost(least_cost(shape).seconds, min(cost.bytes for cost in costs.values()))
    others = min((cost.seconds for cost in costs.values() if room_needed(cost) <= room), default=math.inf)
    if _has_scs():
        costs["scs"] = scs_cost(shape)
    estimates = [estimated(name, cost) for name, cost in costs.items()]
    is_rough = slack >= _ROUGH
    # Many large blocks seldom all have a low rank.
    blocks = (shape.sizes**3).sum() / shape.sizes.max(initial=1) ** 3
    handicap = 0 if is_rough and (shape.sizes == 1).any() else _LOW_RANK_HANDICAP * blocks**0.5 * low.seconds
    if _suits_low_rank(shape, is_rough) and low_rank.seconds + handicap < others:
        estimates.append(low_rank)

    def rank(estimate: Estimate) -> tuple[bool, float, float]:
        if not estimate.fits:
            return True, 0, estimate.bytes
        if estimate.solver == "sdpa":
            return False, timed or shape.equalities > 0, _SDPA_HANDICAP * estimate.seconds + _SDPA_MARGIN
        return False, {LOW_RANK: -2, "mosek": -1, "scs": 2}.get(estimate.solver, 0), estimate.seconds

    return sorted(estimates, key=rank)


def _suits_low_rank(shape: Shape, is_rough: bool) -> bool:
    """Whether most of the work is in large blocks. On many small ones it seldom reaches the tolerance."""
    sizes = shape.sizes[shape.sizes > 1] if is_rough else shape.sizes
    return bool((sizes**3).sum() > _LOW_RANK_ROWS * (sizes**2).sum())


def work_allowed(name: str, sdp: SDP, options: Options) -> float:
    """The estimated seconds after which the low-rank method gives way, where `auto` has another solver."""
    if name != LOW_RANK or named_solver(options):
        return math.inf
    others = [each for each in rank_solvers(Shape.of(sdp)) if each.solver not in (LOW_RANK, "scs")]
    seconds = min((each.seconds for each in others if each.fits), default=math.inf)
    return _LOW_RANK_SHARE * seconds if seconds <= TAKE_OVER_SECONDS else math.inf


def solver_input(relaxation: Compiled) -> SDP:
    """The SDP for which `auto` chooses, after the transforms that every solver gets."""
    return relaxation.target(Destination(AUTO, is_solver=True, reshapes=True, takes_partial=True)).sdp


def prepare(
    sdp: SDP, cones: Cones | None, options: Options, name: str | None, solves: int, slack: float = 0
) -> tuple[str, Target, float]:
    """The solver for an SDP, the SDP as that solver gets it, and the estimated seconds of the solve.

    `name` overrules the options. `cones` are those that the SDP implies. See also `rank_solvers`.
    """
    destination = Destination(AUTO, presolve=options.presolve, is_solver=True, cones=cones, reshapes=True)
    name = name or named_solver(options)
    destination = replace(destination, takes_partial=name in (None, LOW_RANK))
    if name is None:
        target = transform(sdp, destination)
        chosen = next(suitable_solvers(target.sdp, options, solves, slack))
        if get_solver(name := chosen.solver).TAKES_EQUALITIES:
            return name, target, chosen.seconds
    takes_equalities = get_solver(name).TAKES_EQUALITIES
    target = transform(sdp, replace(destination, name=name, takes_equalities=takes_equalities))
    return name, target, estimate_for(name, Shape.of(target.sdp)).seconds


def estimate_for(name: str | None, shape: Shape, timed: bool = False) -> Estimate:
    """That of this solver, or the best one's if it has none."""
    estimates = rank_solvers(shape, timed=timed)
    return next((each for each in estimates if each.solver == name), estimates[0])


def next_solver(sdp: SDP, options: Options, tried: str) -> Estimate | None:
    """The best solver for an SDP after the one that was tried, if the choice is relaxgen's."""
    if named_solver(options):
        return None
    given = transform(sdp, Destination(AUTO, is_solver=True, reshapes=True)).sdp
    return next((each for each in suitable_solvers(given, options) if each.solver != tried), None)


def named_solver(options: Options) -> str | None:
    """The solver that the options settle, or None if the choice is left to relaxgen.

    A solver's own options mean nothing to another, so without a solver's name they are Clarabel's.
    """
    if options.solver_command is not None:
        if options.solver not in (AUTO, COMMAND):
            raise InputError("--solver and --solver-command each name a solver, so give only one")
        return COMMAND
    if options.solver != AUTO:
        return str(options.solver)
    return "clarabel" if options.solver_option else None


def require_solver(options: Options) -> None:
    """Refuse, before any work is done, options that name a solver which cannot run."""
    if (name := named_solver(options)) == COMMAND:
        from relaxgen.backends.solvers.command import require_program

        require_program(options.solver_command or "")
    elif name:
        get_solver(name)


def suits_multiple_precision(sdp: SDP, options: Options) -> bool:
    """Whether the choice of a solver is relaxgen's, and SDPA-GMP would be quick. It need not be installed."""
    from relaxgen.backends.solvers import sdpa_gmp

    is_open = named_solver(options) is None and options.presolve is not False
    return is_open and sdpa_gmp.seconds(Shape.of(sdp)) <= _MULTIPLE_PRECISION_SECONDS


def suitable_solvers(sdp: SDP, options: Options, solves: int = 1, slack: float = 0) -> Iterator[Estimate]:
    """The solvers that can run here and have room for an SDP, best first; see `rank_solvers`.

    Each is imported only when it is reached. SCS is offered only where no other solver is.

    Raises
    ------
    LimitError
        If no solver has room.
    """
    ranked, offered = rank_solvers(Shape.of(sdp), solves, options.time_limit is not None, slack), False
    faults = []
    for estimate in ranked:
        is_barred = options.presolve is False and not solver_module(estimate.solver).TAKES_EQUALITIES
        if not estimate.fits or is_barred or (estimate.solver == "scs" and offered):
            continue
        if fault := solver_module(estimate.solver).missing():
            warn(fault)
            faults.append(fault)
            continue
        offered = True
        yield estimate
    if offered:
        return
    unfit = [estimate for estimate in ranked if not estimate.fits]
    if not unfit:
        raise MissingDependencyError("; ".join(faults))
    cause = (
        f"{unfit[0].solver} would need about {unfit[0].bytes / 1e9:,.1f} GB for blocks of up to "
        f"{sdp.block_sizes.max(initial=0):,} rows and {sdp.moment_count:,} moments, past the memory limit of "
        f"{available_bytes() / 1e9:,.1f} GB, and no other solver here needs less"
    )
    raise LimitError(
        with_advice(cause, SMALLER_SDP, "" if _has_scs() else f"{install_advice('scs')} for SCS")
    )


def suitable_program(sdp: SDP) -> str:
    """Which of the `PROGRAMS` to suggest for the SDPA file of an SDP.

    SDPA is the fastest of them, and the only one with a sparse Schur complement. For an SDP with few
    moments, one that is on this machine is preferred to one that is not. The PATH is asked, since
    importing the solvers' modules would slow the start of every `relaxgen compile`.
    """
    names = PROGRAMS if Shape.of(sdp).free_moments <= _FEW_MOMENTS else ()
    return next(filter(shutil.which, names), "sdpa")


@functools.cache
def _has_scs() -> bool:
    return importlib.util.find_spec("scs") is not None


@functools.cache
def _has_mosek() -> bool:
    """Whether MOSEK is licensed. It is imported only if there is a licence to ask about."""
    licence = Path(os.path.expanduser("~")) / "mosek" / "mosek.lic"
    has_licence = "MOSEKLM_LICENSE_FILE" in os.environ or os.path.exists(licence)
    return has_licence and solver_module("mosek").missing() is None
