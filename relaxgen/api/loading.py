"""Loading, compiling, solving and writing a source: a problem's model, or a relaxation compiled earlier."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relaxgen.algebra.model import Model
from relaxgen.compiler.pipeline import compile_model
from relaxgen.compiler.relaxation import Compiled
from relaxgen.formats.containers import hdf5
from relaxgen.formats.containers.outputs import Output, writing
from relaxgen.formats.problems.registry import read_model
from relaxgen.options import Options
from relaxgen.solving.session import Session
from relaxgen.support.advice import options_in_force
from relaxgen.support.deadline import OutOfTime, abandonable
from relaxgen.support.progress import stage

if TYPE_CHECKING:
    from relaxgen.modelling.power.power_flow import FlowLimit
    from relaxgen.results.result import Result


def load(path: Path, format: str | None, seconds: dict[str, float] | None = None) -> Model | Compiled:
    """A problem file's model, or the relaxation in an HDF5 file. The time goes in `seconds["read"]`."""
    with stage(f"reading {path}", seconds, "read"):
        if format is not None or not hdf5.reads_as_hdf5(path):
            return read_model(path, format)
        from relaxgen.stored.files import load_relaxation

        return load_relaxation(path)[0]


def stated_model(source: Model | Compiled, flow_limit: "FlowLimit | None" = None) -> Model:
    """The problem that was loaded, with a grid's ratings read as the option says."""
    model = source if isinstance(source, Model) else source.model
    if flow_limit is None:
        return model
    from relaxgen.modelling.power.power_flow import with_flow_limit

    return with_flow_limit(model, flow_limit)


def compile_loaded(source: Model | Compiled, given: dict[str, Any]) -> Compiled:
    """A model's relaxation. A relaxation stays as it is, unless the given options change it."""
    options = _options(source, given)
    if isinstance(source, Compiled) and options.of_stage("compile") == source.options.of_stage("compile"):
        return replace(source, options=options)
    with options_in_force(vars(options)):
        return compile_model(stated_model(source, options.flow_limit), options)


def solve_file(path: Path, format: str | None, given: dict[str, Any], as_compiled: bool = False) -> "Result":
    """Read and solve a problem file or a stored relaxation, both within any time limit."""
    from relaxgen.results.result import CutShort

    session = Session(Options(**{name: given.get(name) for name in ("time_limit", "target_gap")}))
    try:
        with session.limits(), abandonable():
            source = load(path, format, session.seconds)
    except OutOfTime:
        return CutShort("reading", session.options, session.seconds)
    return solve_loaded(source, given, session, as_compiled)


def solve_loaded(
    source: Model | Compiled, given: dict[str, Any], begun: Session | None = None, as_compiled: bool = False
) -> "Result":
    """Solve a model, or a relaxation with its own options changed by the given ones.

    With `as_compiled`, as always for a relaxation, the solution fits the SDP that `compile` gives. If a
    session has `begun`, its clock and its stages' times run on.
    """
    from relaxgen.results.result import CutShort
    from relaxgen.solving.choice import require_solver
    from relaxgen.solving.driver import solve_plainly

    options = _options(source, given)
    session = replace(begun, options=options) if begun else Session(options)
    require_solver(options)
    try:
        if options.target_gap is not None:
            from relaxgen.search.search import close_gap

            return close_gap(stated_model(source, options.flow_limit), session)
        if as_compiled or isinstance(source, Compiled):
            with session.limits(), abandonable():
                source = compile_loaded(source, given)
            session.seconds |= source.seconds
        else:
            source = stated_model(source, options.flow_limit)
        return solve_plainly(source, session)
    except OutOfTime:
        return CutShort("compiling", options, session.seconds)


def write_model(model: Model, path: Path) -> list[Path]:
    """Write a problem as a .pop file."""
    from relaxgen.formats.problems.pop.writer import write_pop

    with (
        writing(path, Output.PROBLEM) as temporary,
        temporary.open("w", encoding="utf-8", newline="\n") as file,
    ):
        write_pop(model, file)
    return [path]


def _options(source: Model | Compiled, given: dict[str, Any]) -> Options:
    return Options(**given) if isinstance(source, Model) else source.options.updated(**given)
