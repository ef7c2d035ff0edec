"""The records that users get of how a result came about: its solves, and the rounds of a search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Solve:
    """One of a result's `attempts`.

    Attributes
    ----------
    reason : str
        'first', the name of a remedy such as 'precise', or the name of a search's move.
    solver : str or None
        The solver that answered.
    status : str
        What the check made of its answer.
    seconds : float
        For solving and checking.
    """

    reason: str
    solver: str | None
    status: str
    seconds: float


@dataclass(frozen=True)
class Round:
    """One move on the way to a target gap.

    `elapsed`, `best_bound` and `objective` are the search's history, as a plot would show it.

    Attributes
    ----------
    status : str
        What the check made of the round's solve. It is 'inaccurate' if the solver stopped short or
        missed the tolerance, although such a round may still prove a bound. A round of many solves
        is 'solved' if it proves one.
    bound, gap : float or None
        The bound that this round proves, with any error taken off, and its gap to the best point.
    raised : int
        How many cliques were raised for this round.
    max_block, moments : int
        The size of the round's relaxation. For splitting, it is the size before any split.
    seconds : float
        How long the round took.
    move : {'start', 'cut', 'products', 'narrow', 'connect', 'widen', 'join', 'raise', 'split', 'points'}
        What the round did.
    solves : int
        How many relaxations it solved, without retries.
    elapsed : float
        The seconds from the start of the search to the end of the round.
    best_bound, objective : float or None
        The best bound and the best feasible value at that time.
    """

    status: str
    bound: float | None
    gap: float | None
    raised: int
    max_block: int
    moments: int
    seconds: float
    move: str = "start"
    solves: int = 1
    elapsed: float = 0.0
    best_bound: float | None = None
    objective: float | None = None
