"""Closing the gap to a feasible point: again and again, the move that promises most for its cost."""

import time
from contextlib import closing

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.errors import InputError, LimitError
from relaxgen.results.attempt import Attempt
from relaxgen.results.check import Status
from relaxgen.results.result import Result
from relaxgen.results.rounds import Round
from relaxgen.search.moves.add_products import AddProducts
from relaxgen.search.moves.branch import Branch
from relaxgen.search.moves.connect import Connect
from relaxgen.search.moves.cut import Cut
from relaxgen.search.moves.find_points import FindPoints
from relaxgen.search.moves.join_cliques import JoinCliques
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.moves.narrow import Narrow
from relaxgen.search.moves.plain import Plain
from relaxgen.search.moves.raise_order import RaiseOrder
from relaxgen.search.moves.split import SplitAtHigherOrder, SplitRanges
from relaxgen.search.moves.widen import Widen
from relaxgen.search.report import announce, show
from relaxgen.search.start import first_recipe
from relaxgen.search.state import State
from relaxgen.search.structure import Structure
from relaxgen.search.subproblem import Subproblem
from relaxgen.solving.driver import result_of
from relaxgen.solving.explanation import explain, missing_ranges
from relaxgen.solving.session import Session
from relaxgen.solving.sides import Side
from relaxgen.support.deadline import OutOfTime, abandonable

MOVES: tuple[type[Move], ...] = (
    Cut,
    AddProducts,
    Connect,
    Widen,
    JoinCliques,
    RaiseOrder,
    Narrow,
    Branch,
    SplitRanges,
    SplitAtHigherOrder,
    FindPoints,
    Plain,
)

_INSTANT = 1e-3
"""No move takes less, whatever it says when the time is all but up."""
_MOST_ROUNDS = 200
"""A guard against moves that take turns to gain next to nothing. Searches that close take under 50."""


def close_gap(model: Model, session: Session) -> Result:
    """The best valid bound when the target gap is met, or when time, memory or moves run out.

    Raises `OutOfTime` if the time limit comes while the first relaxation is compiled.
    """
    if not Side(model).has_gap:
        raise InputError("an SOS or moment program has no gap to close; raise its order instead")
    state, rounds = State(Structure(model, session.options), session), list[Round]()
    with session.limits(), closing(state):
        obstacle = _search(state, rounds)
    attempt, tree = state.outcome()
    met = attempt.status == Status.SOLVED and attempt.gap is not None and attempt.gap <= state.target
    is_settled = met or attempt.status == Status.INFEASIBLE or attempt.ray is not None
    message = None if is_settled else _missed(attempt, obstacle, session)
    return result_of(attempt, session, rounds, met, message, tree)


def _search(state: State, rounds: list[Round]) -> str:
    """Make moves until the target is met, and otherwise say what is in the way."""
    began = time.monotonic()
    with abandonable():
        recipe = first_recipe(state.structure, state.session.options)
    first = state.solve(Subproblem(recipe=recipe), "first")
    rounds.append(announce(state, 1, "start", Report.of(first), time.monotonic() - began))
    if state.bound >= state.goal:
        return ""
    moves, limit, began = [kind(state) for kind in MOVES], "", time.monotonic()
    while state.bound < state.goal and state.plain.ray is None:
        if state.time_left <= 0:
            return "the time limit was reached"
        if len(rounds) == _MOST_ROUNDS:
            return f"it is still open after {_MOST_ROUNDS} rounds"
        move, before, left = None, (state.bound, state.value), state.time_left
        try:
            offers: dict[Move, Offer] = {}
            for move in moves:
                if offer := move.offer():
                    offers[move] = offer
            if (move := _choose(offers, left, state)) is None:
                return "no further move fits in the time limit" if offers else _obstacle(limit, moves)
            show(state, f"round {len(rounds) + 1}, {move.name}")
            report = move.take()
        except OutOfTime:
            return "the time limit was reached"
        except (LimitError, MemoryError) as error:
            limit = error.cause if isinstance(error, LimitError) else "the memory limit was reached"
            moves = [each for each in moves if each is not move]
            continue
        if report is not None:
            move.record(state.gain(*before) if report.gain is None else report.gain)
            rounds.append(announce(state, len(rounds) + 1, move.name, report, time.monotonic() - began))
            began = time.monotonic()
    return "a feasible point contradicts the bound" if state.value < np.inf else ""


def _choose(offers: dict[Move, Offer], left: float, state: State) -> Move | None:
    """Of the moves that fit in the time left, one that is due, or else the one that gains most per second."""
    fitting = {move: offer for move, offer in offers.items() if offer.seconds <= left}
    if not fitting:
        return None
    best = max(fitting, key=lambda move: fitting[move].gain / max(fitting[move].seconds, _INSTANT))
    end = time.monotonic() - state.session.started + fitting[best].seconds
    return next((move for move, offer in fitting.items() if offer.due <= end), best)


def _obstacle(limit: str, moves: list[Move]) -> str:
    """Why no move has an offer: a limit that one has met, or else the first reason that one gives."""
    reasons = [limit, *(move.obstacle for move in moves)]
    return next(filter(None, reasons), "no move is left that improves the bound")


def _missed(attempt: Attempt, obstacle: str, session: Session) -> str:
    """Why the target is not met, and what to try next."""
    if attempt.status == Status.UNBOUNDED:
        advice = missing_ranges(attempt)
    elif attempt.status == Status.SOLVED and attempt.objective is None:
        advice = "no feasible point was found, so no gap is known"
    else:
        advice = explain(attempt, session)
    return "; ".join(filter(None, [f"the target gap is not met: {obstacle}", advice]))
