"""Single steps of the engine, for tests of what comes before or after them."""

from relaxgen.options import Options
from relaxgen.solving.driver import result_of
from relaxgen.solving.engine import Resolver, evaluate
from relaxgen.solving.goal import Goal
from relaxgen.solving.session import Session


def resolver(**options):
    """Its `run` gives a solver's unchecked answer to an SDP."""
    return Resolver(Goal(Session(Options(**options))))


def checked(relaxation, solution, **options):
    """The result of a given solution, with no remedies."""
    session = Session(relaxation.options.updated(**options))
    return result_of(evaluate(relaxation, Goal(session, remedies=()), solution), session)
