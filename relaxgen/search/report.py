"""Telling the user how the search stands: a line for each round, and a live one in between."""

import time

import numpy as np

from relaxgen.results.attempt import gap_between
from relaxgen.results.check import Status
from relaxgen.results.rounds import Round
from relaxgen.search.moves.move import Report
from relaxgen.search.state import State
from relaxgen.support.progress import log
from relaxgen.support.wording import counted, gap_text, outwards


def show(state: State, doing: str) -> None:
    """Put the bound, the best point and the gap on the terminal's progress line."""
    log.debug("%s", doing, extra={"stage": doing, "standing": _standing(state, state.bound)})


def announce(state: State, number: int, move: str, report: Report, seconds: float) -> Round:
    """Log a round, and give its record."""
    size, attempt = report.root.relaxation.size, report.root.attempt
    own = report.solves == 1 and report.bound == report.root.bound
    assumes_nothing = own and not report.root.subproblem.exclude_points
    bound = report.bound if assumes_nothing else min(report.bound, state.cutoff)
    if bound == np.inf:
        status = Status.INFEASIBLE
    elif own and attempt.status != Status.INFEASIBLE:
        status = attempt.status
    else:
        status = Status.SOLVED if bound > -np.inf else Status.UNBOUNDED

    work = [f"{move}: {counted(report.raised, 'clique')}" if report.raised else move]
    if report.solves > 1:
        work.append(counted(report.solves, "solve"))
    if report.solves:
        work += counted(size.moments, "moment"), f"blocks of up to {size.max_block}"
    found = ", ".join(filter(None, [status.value, _standing(state, bound)]))
    log.info("round %d: %s (%s, %.1f s)", number, found, ", ".join(work), seconds, extra={"announce": True})
    return Round(
        status.value,
        _stated(state, bound),
        _gap(state, bound),
        report.raised,
        size.max_block,
        size.moments,
        seconds,
        move,
        report.solves,
        time.monotonic() - state.session.started,
        _stated(state, state.bound),
        _stated(state, state.value),
    )


def _standing(state: State, bound: float) -> str:
    stated, value, words = _stated(state, bound), _stated(state, state.value), []
    if stated is not None:
        words.append(f"bound {outwards(stated, state.structure.model.maximize)}")
    if value is not None:
        words.append(f"best point {value:.8g}")
    if stated is not None and value is not None:
        words.append(gap_text(_gap(state, bound), value - stated))
    return ", ".join(words)


def _stated(state: State, value: float) -> float | None:
    """A value in the problem's sense, if it is finite."""
    return float(state.structure.sense * value) + 0.0 if np.isfinite(value) else None


def _gap(state: State, bound: float) -> float | None:
    known = np.isfinite(bound) and np.isfinite(state.value)
    return gap_between(state.value, bound, state.session.options.tol) if known else None
