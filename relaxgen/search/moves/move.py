"""The contract of a move."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from relaxgen.search.roots import Root
from relaxgen.search.state import NO_GAIN, State


class Offer(NamedTuple):
    """What a move expects: the share of the remaining gap that it closes, and the seconds that it takes."""

    gain: float
    seconds: float
    due: float = math.inf
    """No other move is begun that would end later than this many seconds into the search."""


@dataclass(frozen=True, eq=False)
class Report:
    """What a move did, for its round: the relaxation that it solved or started from, and the bound."""

    root: Root
    bound: float
    solves: int = 1
    raised: int = 0
    gain: float | None = None
    """A tree's own progress. It counts in place of the search's, as another move may hold a better bound."""

    @staticmethod
    def of(root: Root, raised: int = 0) -> "Report":
        """For a move that solved one relaxation."""
        return Report(root, root.bound, 1, raised)


class Move(ABC):
    """One way to close the gap. An instance serves one search, and remembers how its turns went."""

    name: ClassVar[str]
    first_gain: ClassVar[float]
    """What it expects before its first turn."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.gain = self.first_gain
        """What its last turn gained."""
        self.fruitless = 0
        """How many turns in a row have gained nothing."""
        self.obstacle = ""
        """Why it has no more to offer, if that is worth telling the user."""

    @abstractmethod
    def offer(self) -> Offer | None:
        """Its next turn, or None if it has none in the present state. This must be quick."""

    @abstractmethod
    def take(self) -> Report | None:
        """Make the move. None says that it has only found out more about its cost, and will offer again."""

    def record(self, gain: float) -> None:
        """Learn what the turn gained."""
        self.gain, self.fruitless = gain, self.fruitless + 1 if gain < NO_GAIN else 0
