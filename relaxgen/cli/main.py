"""The `relaxgen` command and its subcommands."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from relaxgen.api import functions
from relaxgen.api.loading import compile_loaded, load, solve_file, stated_model, write_model
from relaxgen.cli import report
from relaxgen.cli.console import Outcome, reporting
from relaxgen.cli.flags import Commands, format_flag, given, option_flags
from relaxgen.cli.plot.canvas import require_drawable
from relaxgen.cli.sweep import sweep_command
from relaxgen.errors import InputError, Place, warn
from relaxgen.formats.containers.hdf5 import names_hdf5
from relaxgen.formats.containers.outputs import Output, require_writable
from relaxgen.support.progress import stage
from relaxgen.version import VERSION

if TYPE_CHECKING:
    from relaxgen.results.result import Result

FILE = click.Path(path_type=Path, readable=False)
_problem = click.argument("problem", type=FILE)
_certify = click.option(
    "--certify", type=FILE, metavar="FILE", help="Write an exact certificate of the answer."
)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION, prog_name="relaxgen")
def main() -> None:
    """Compile polynomial optimisation problems to sparse semidefinite programs, and check the answers.

    \b
      relaxgen solve problem.pop
      relaxgen compile case118.m -o case118.dat-s
      relaxgen STUB -AMPL time_limit=60     (as AMPL and Pyomo run a solver)

    The exit status is 0 for solved, written or verified, 1 for any other outcome, and 2 for bad input.
    """


@main.command("compile")
@_problem
@click.option("-o", "--output", type=FILE, required=True, metavar="OUT", help="The file to write.")
@format_flag
@option_flags("compile", "write")
@reporting
def compile_command(problem: Path, output: Path, format: str | None, **flags: Any) -> Outcome:
    """Write the SDP of PROBLEM for another solver.

    The suffix of OUT picks the format: .dat-s or .dat-s.gz (SDPA, CSDP, DSDP), .task, .jtask or .ptf
    (MOSEK), .cbf, or .h5. All but .h5 come with OUT.map, which 'relaxgen read' needs. With .pop, the
    problem itself is converted. PROBLEM may be a compiled .h5.
    """
    from relaxgen.stored.files import outputs_of_relaxation, write_relaxation

    converting = output.name.lower().endswith(".pop")
    require_writable([(output, Output.PROBLEM)] if converting else outputs_of_relaxation(output), [problem])
    seconds: dict[str, float] = {}
    source = load(problem, format, seconds)
    if converting:
        model = stated_model(source, flags.pop("flow_limit"))
        if unused := ", ".join(given(flags)):
            warn(f"a .pop file holds only the problem, so these options are not used: {unused}")
        write_model(model, output)
        return Outcome({"files": [str(output)], "seconds": seconds}, report.render([("wrote", str(output))]))
    relaxation = compile_loaded(source, given(flags))
    seconds |= relaxation.seconds
    with stage("writing", seconds, "write"):
        written = [str(path) for path in write_relaxation(relaxation, output)]
    commands = report.next_commands(output, relaxation)
    lines = [*report.size_lines(relaxation), *report.time_lines(seconds), ("wrote", ", ".join(written))]
    lines += [("solve with", commands["solve"]), ("then", commands["read"])]
    answer = report.sizes(relaxation) | {"seconds": seconds, "files": written, "commands": commands}
    return Outcome(answer, report.render(lines))


@main.command("solve")
@_problem
@click.option(
    "-o", "--output", type=FILE, metavar="OUT", help="Keep the solution as .h5, or a solved grid as .m."
)
@_certify
@click.option(
    "--plot", type=FILE, metavar="FILE", help="Draw the search for a target gap, as .png, .svg or .pdf."
)
@format_flag
@option_flags("compile", "write", "solve", "check")
@reporting
def solve_command(
    problem: Path,
    output: Path | None,
    certify: Path | None,
    plot: Path | None,
    format: str | None,
    **flags: Any,
) -> Outcome:
    """Compile and solve PROBLEM, and check the answer. PROBLEM may be a compiled .h5."""
    is_hdf5 = output is not None and names_hdf5(output)
    if output and not is_hdf5 and output.suffix.lower() != ".m":
        raise InputError("a solution is written as .h5, or a solved grid as .m", Place(str(output)))
    if plot and flags["target_gap"] is None:
        raise InputError("--plot draws the search for a --target-gap; 'inspect --plot' draws a relaxation")
    if plot:
        require_drawable(plot)
    kind = Output.SOLUTION if is_hdf5 else Output.CASE
    require_writable([(output, kind), (plot, Output.PLOT), (certify, Output.CERTIFICATE)], [problem])
    # A stored solution must fit the SDP that 'compile' gives, so no retry may scale that anew.
    result = solve_file(problem, format, given(flags), as_compiled=is_hdf5)
    if result.relaxation is None:
        return _answered(result, None)
    if output and (is_hdf5 or result.grid):
        functions.write(result, output)
    elif output:
        warn(f"{output} is not written, since the result has no dispatch of a grid")
    if plot:
        from relaxgen.cli.plot.search import draw_search

        with stage("drawing", result.seconds, "plot"):
            draw_search(result.rounds, flags["target_gap"], plot)
    return _answered(result, certify)


@main.command("read")
@click.argument("sdp", type=FILE)
@click.argument("solution", type=FILE)
@_certify
@option_flags("check")
@reporting
def read_command(sdp: Path, solution: Path, certify: Path | None, **flags: Any) -> Outcome:
    """Check an outside solver's SOLUTION of a written SDP.

    SOLUTION is the output of SDPA, CSDP or DSDP, a MOSEK .jsol, or an HDF5 solution.
    """
    require_writable([(certify, Output.CERTIFICATE)], [sdp, solution])
    return _answered(functions.read_result(sdp, solution, **given(flags)), certify)


@main.command("inspect")
@_problem
@click.option("--plot", type=FILE, metavar="FILE", help="Draw the cliques and blocks, as .png, .svg or .pdf.")
@format_flag
@option_flags("compile")
@reporting
def inspect_command(problem: Path, plot: Path | None, format: str | None, **flags: Any) -> Outcome:
    """Show the relaxation's size, what each step removed, and what each solver would take."""
    from relaxgen.backends.solvers.memory import schur_bytes
    from relaxgen.sdp.cost import Shape
    from relaxgen.solving.choice import rank_solvers, solver_input

    if plot:
        require_drawable(plot)
        require_writable([(plot, Output.PLOT)], [problem])
    seconds: dict[str, float] = {}
    relaxation = compile_loaded(load(problem, format, seconds), given(flags))
    seconds |= relaxation.seconds
    if plot:
        from relaxgen.cli.plot.relaxation import draw_relaxation

        with stage("drawing", seconds, "plot"):
            draw_relaxation(relaxation, plot)
    estimates = rank_solvers(Shape.of(solver_input(relaxation)))
    memory = {each.solver: each.bytes for each in estimates} | {"csdp": schur_bytes(relaxation.sdp)}
    lines = report.size_lines(relaxation) + report.symmetry_lines(relaxation) + report.step_lines(relaxation)
    lines += report.solver_lines(estimates)
    steps = [asdict(step) for step in relaxation.steps]
    answer = report.sizes(relaxation) | {"seconds": seconds, "steps": steps, "memory_bytes": memory}
    answer["solvers"] = [asdict(each) for each in estimates]
    return Outcome(answer, report.render(lines + report.time_lines(seconds)))


@main.command("verify")
@_problem
@click.argument("certificate", type=FILE, metavar="CERT")
@format_flag
@click.option("--flow-limit", type=click.Choice(["power", "current"]), help="As when the grid was solved.")
@reporting
def verify_command(problem: Path, certificate: Path, format: str | None, flow_limit: Any) -> Outcome:
    """Check in exact arithmetic that CERT proves its bound for PROBLEM, or its infeasibility."""
    from relaxgen.modelling.problem import problem_of

    seconds: dict[str, float] = {}
    stated = problem_of(stated_model(load(problem, format, seconds), flow_limit))
    with stage("verifying", seconds, "verify"):
        verdict = functions.verify(stated, certificate)
    answer = {"verified": verdict.verified, **verdict.to_dict(), "sense": stated.sense}
    side = "maximum is at most" if stated.sense == "maximize" else "minimum is at least"
    claim = "no point is feasible" if verdict.infeasible else f"the {side} {verdict.bound!r}"
    line = ("verified", claim) if verdict else ("not verified", verdict.reason)
    answer |= {"message": verdict.reason or None, "seconds": seconds}
    return Outcome(answer, report.render([line]), verdict.verified)


main.add_command(sweep_command)


@main.command("solvers")
@reporting
def solvers_command() -> Outcome:
    """Show which solvers are here, and how to get the others."""
    from relaxgen.backends.solvers.registry import availability

    found = availability()
    answer = {name: {"available": advice is None, "advice": advice} for name, advice in found.items()}
    lines = [(name, advice or "here") for name, advice in found.items()]
    return Outcome({"solvers": answer}, report.render(lines))


def _answered(result: "Result", certificate: Path | None) -> Outcome:
    answer, lines = result.to_dict(), report.result_lines(result)
    success = result.status == "solved" and result.target_met is not False
    if certificate:
        with stage("certifying", result.seconds, "certify"):
            verdict = functions.certify(result, certificate)
        answer["certificate"] = {"file": str(certificate), **verdict.to_dict()} if verdict else None
        found = "none was found; -v shows why"
        if verdict:
            found = f"{certificate} proves {'infeasibility' if verdict.infeasible else repr(verdict.bound)}"
        lines.append(("certificate", found))
        success = verdict is not None and not verdict.infeasible and result.target_met is not False
    return Outcome(answer, report.render(lines + report.time_lines(result.seconds)), success)
