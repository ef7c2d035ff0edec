"""A plain solve, and the user's result from any attempt."""

from collections.abc import Sequence

from relaxgen.algebra.model import Model
from relaxgen.compiler.relaxation import Compiled
from relaxgen.results.attempt import Attempt
from relaxgen.results.result import CutShort, Result
from relaxgen.results.rounds import Round
from relaxgen.results.tree import Tree
from relaxgen.solving.engine import evaluate
from relaxgen.solving.explanation import explain
from relaxgen.solving.goal import Goal
from relaxgen.solving.separator import find_separator
from relaxgen.solving.session import Session
from relaxgen.solving.sides import Side
from relaxgen.solving.task import Task
from relaxgen.support.deadline import OutOfTime


def solve_plainly(source: Model | Compiled, session: Session) -> Result:
    """Solve a model's default relaxation, or a compiled one as it is."""
    with session.limits():
        try:
            task = Task(source, session.options) if isinstance(source, Model) else source
            return result_of(evaluate(task, Goal(session)), session)
        except OutOfTime:
            return CutShort("compiling", session.options, session.seconds)


def result_of(
    attempt: Attempt,
    session: Session,
    rounds: Sequence[Round] = (),
    target_met: bool | None = None,
    message: str | None = None,
    tree: Tree | None = None,
) -> Result:
    """The user's result. Without a message, it gets advice on what to try next."""
    explained = attempt.with_reason(message or explain(attempt, session))
    kind = Side(attempt.relaxation.model).result_type()
    separator = find_separator(attempt, session)
    return kind(
        explained, session.seconds, tuple(rounds), target_met, tree, tuple(session.attempts), separator
    )
