"""The library's functions. Their keywords are declared in `relaxgen.options`."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from relaxgen.algebra.model import Model
from relaxgen.api.loading import compile_loaded, load, solve_loaded, stated_model, write_model
from relaxgen.compiler.public import Relaxation
from relaxgen.errors import InputError, warn
from relaxgen.formats.containers import hdf5
from relaxgen.formats.containers.outputs import Output, require_writable, writing
from relaxgen.formats.text.source import read_source
from relaxgen.options import CheckOptions, Options, SolveOptions, documenting
from relaxgen.solving.session import Session
from relaxgen.support.progress import stage

if TYPE_CHECKING:
    from relaxgen.modelling.moment_program import MomentProgram
    from relaxgen.modelling.power.grid import Grid
    from relaxgen.modelling.problem import Problem
    from relaxgen.modelling.sos import SOSProgram
    from relaxgen.proof.verdict import Verdict
    from relaxgen.results.moment_result import MomentResult
    from relaxgen.results.result import Result
    from relaxgen.results.sos_result import SOSResult

FilePath = str | PathLike[str]


def read_problem(path: FilePath, format: str | None = None) -> "Problem":
    """Read a problem from a file.

    Parameters
    ----------
    path : str or path
        A .pop, MATPOWER, GAMS, .nl, PIP or LP, POEMA, QPLIB or max-cut file, which may be gzipped, or a
        compiled HDF5 file, whose problem is taken.
    format : {'pop', 'matpower', 'gams', 'nl', 'pip', 'poema', 'qplib', 'maxcut'}, optional
        By default the suffix tells the format.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If the file cannot be read. The message gives the line and the cause.

    Examples
    --------
    >>> import pathlib, relaxgen as rg
    >>> _ = pathlib.Path("well.pop").write_text("variables x\\nminimize x^4 - 4x")
    >>> rg.read_problem("well.pop").sense
    'minimize'
    """
    from relaxgen.modelling.problem import problem_of

    return problem_of(stated_model(load(Path(path), format)))


def read_grid(path: FilePath) -> "Grid":
    """Read a MATPOWER case as a grid to edit.

    Parameters
    ----------
    path : str or path
        A .m file, which may be gzipped. It needs no costs.

    Returns
    -------
    Grid

    Raises
    ------
    InputError
        If the file cannot be read. The message gives the line and the cause.

    Examples
    --------
    >>> import pathlib, relaxgen as rg
    >>> _ = pathlib.Path("one.m").write_text('''
    ... mpc.baseMVA = 100;
    ... mpc.bus = [1 3 50 0 0 0 1 1 0 110 1 1.1 0.9];
    ... mpc.gen = [1 0 0 100 -100 1 100 1 200 0];
    ... mpc.branch = [];''')
    >>> rg.read_grid("one.m")
    <Grid: 1 bus, 1 generator, 0 branches>
    """
    from relaxgen.formats.problems.matpower.reader import parse_grid

    return parse_grid(read_source(Path(path)))


def read_relaxation(path: FilePath) -> Relaxation:
    """Read back a relaxation that `write` stored.

    Parameters
    ----------
    path : str or path
        An HDF5 file, or an SDP in any other format with its map file beside it.

    Returns
    -------
    Relaxation

    Raises
    ------
    InputError
        If the file is damaged, or its map is missing or belongs to another file.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> relaxation = rg.compile(rg.Problem(minimize=x**4 - 4 * x))
    >>> _ = rg.write(relaxation, "well.h5")
    >>> rg.read_relaxation("well.h5").size == relaxation.size
    True
    """
    from relaxgen.stored.files import load_relaxation

    return Relaxation(load_relaxation(Path(path))[0])


@documenting(SolveOptions)
def compile(problem: "Problem | SOSProgram | MomentProgram", **options: Unpack[SolveOptions]) -> Relaxation:
    """Compile a problem to the semidefinite program of its moment-SOS relaxation.

    Parameters
    ----------
    problem : Problem, SOSProgram or MomentProgram
    **options
        Those listed below. The relaxation keeps the ones for solving until it is solved.

    Returns
    -------
    Relaxation
        For `solve` or `write`.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        If an option is invalid, or the objective or an inequality is not real.
    LimitError
        If the relaxation is past a limit on size; see `override_limits`.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x", 100)
    >>> chain = rg.Problem(minimize=sum(x**4) + x[1:] @ x[:-1])
    >>> size = rg.compile(chain, cs="mf", ts="none").size
    >>> size.cliques, size.max_block
    (99, 6)
    """
    return Relaxation(compile_loaded(_model_of(problem), dict(options)))


def write(
    what: "Relaxation | Problem | Result | Grid", path: FilePath, *, presolve: bool | None = None
) -> list[Path]:
    """Write a relaxation for another solver, or store a problem or a result.

    Parameters
    ----------
    what : Relaxation, Problem, Result or Grid
    path : str or path
        Its suffix names the format. For a relaxation: .dat-s (SDPA, CSDP, DSDP), .task, .jtask or .ptf
        (MOSEK), .cbf or .h5. For a problem: .pop. For a result: .h5. For a grid, or its result: .m,
        a MATPOWER case, which has a result's voltages, dispatch, flows and prices.
    presolve : bool, optional
        Whether to eliminate equalities and dependent data. By default, where the format needs it.

    Returns
    -------
    list of Path
        The files written. An SDP that is not HDF5 comes with a map, which `read_result` needs.

    Raises
    ------
    OutputError
        If a file cannot be written, or holds another kind of thing. Any earlier file is left whole.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> relaxation = rg.compile(rg.Problem(minimize=x**4 - 4 * x))
    >>> [path.name for path in rg.write(relaxation, "well.cbf")]
    ['well.cbf', 'well.cbf.map']
    """
    from relaxgen.stored import files
    from relaxgen.stored.sdps import solution_arrays

    path = Path(path)
    if path.suffix.lower() == ".m":
        from relaxgen.stored.solved_cases import write_case

        return write_case(what, path)
    is_pop = path.name.lower().endswith(".pop")
    if isinstance(what, Relaxation):
        compiled = (
            what._compiled if presolve is None else compile_loaded(what._compiled, {"presolve": presolve})
        )
        return write_model(compiled.model, path) if is_pop else files.write_relaxation(compiled, path)
    if is_pop and hasattr(what, "_model"):
        return write_model(_model_of(what), path)
    from relaxgen.results.result import Result, attempt_of

    if not (isinstance(what, Result) and hdf5.names_hdf5(path)):
        raise InputError(
            "a problem is written as .pop, a grid as .m and a result as .h5; "
            "compile a problem to write its SDP"
        )
    if what._tree is not None:
        warn(
            "this answer rests on narrowed or split ranges, and a solution file holds only one relaxation, "
            "which reads back with a weaker bound; a certificate keeps the whole proof"
        )
    arrays = solution_arrays(attempt_of(what).finding.solution, what._relaxation.sdp, what.to_dict())
    with writing(path, Output.SOLUTION) as temporary:
        hdf5.write_hdf5(arrays, temporary)
    return [path]


@overload
def solve(what: "SOSProgram", **options: Unpack[SolveOptions]) -> "SOSResult": ...
@overload
def solve(what: "MomentProgram", **options: Unpack[SolveOptions]) -> "MomentResult": ...
@overload
def solve(what: "Problem | Relaxation", **options: Unpack[SolveOptions]) -> "Result": ...
@documenting(SolveOptions)
def solve(
    what: "Problem | SOSProgram | MomentProgram | Relaxation", **options: Unpack[SolveOptions]
) -> "Result":
    """Bound a polynomial optimisation problem, check the bound, and look for a point that attains it.

    For the problem of minimising f(x) where g(x) ≥ 0 and h(x) = 0, this finds the largest λ for which
    f − λ = σ₀ + Σ σᵢ·gᵢ + Σ τⱼ·hⱼ, with sums of squares σ and polynomials τ up to twice the order in
    degree. The solver's answer is then checked, and solved again in other ways if it misses the check.

    Parameters
    ----------
    what : Problem, SOSProgram, MomentProgram or Relaxation
        A relaxation is compiled again only if the options change it.
    **options
        Those listed below.

    Returns
    -------
    Result
        An `SOSResult` or `MomentResult` for such a program. Look at its `status` before you use its `bound`.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        If an option is invalid, or the problem is past a limit on size or memory (`LimitError`).
    MissingDependencyError
        If the chosen solver is not installed.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x", 3)
    >>> problem = rg.Problem(minimize=x[0] * x[1] * x[2], subject_to=[x @ x <= 3])
    >>> result = rg.solve(problem)
    >>> print(f"{result.status}: between {result.bound:.4f} and {result.objective:.4f}")
    solved: between -1.0000 and -1.0000
    >>> rg.solve(problem, target_gap=0.01, time_limit=60).target_met
    True
    """
    return solve_loaded(what._compiled if isinstance(what, Relaxation) else _model_of(what), dict(options))


@documenting(CheckOptions)
def read_result(sdp: FilePath, solution: FilePath, **options: Unpack[CheckOptions]) -> "Result":
    """Check an outside solver's answer to an SDP that `write` stored.

    Parameters
    ----------
    sdp : str or path
        The file that was solved, with its map beside it unless it is HDF5.
    solution : str or path
        The output of SDPA, CSDP or DSDP, a MOSEK .jsol, or an HDF5 solution.
    **options
        Those listed below.

    Returns
    -------
    Result
        As from `solve`, in the problem's terms.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        If the solution is cut short, or belongs to another SDP.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> relaxation = rg.compile(rg.Problem(minimize=x**4 - 4 * x))
    >>> _ = rg.write(relaxation, "well.h5"), rg.write(rg.solve(relaxation), "answer.h5")
    >>> print(f"{rg.read_result('well.h5', 'answer.h5').bound:.4f}")
    -3.0000
    """
    from relaxgen.solving.driver import result_of
    from relaxgen.solving.engine import evaluate
    from relaxgen.solving.goal import Goal
    from relaxgen.stored import files

    session = Session(Options(**options))
    if unused := [name for name in options if name not in session.options.of_stage("check")]:
        raise InputError(f"reading a result takes only the options tol and local, not {', '.join(unused)}")
    with stage("reading", session.seconds, "read"):
        relaxation, target = files.load_relaxation(Path(sdp))
        answer = files.load_solution(Path(solution), relaxation, target)
    relaxation = replace(relaxation, options=relaxation.options.updated(**session.options.of_stage("check")))
    session.seconds |= relaxation.seconds
    return result_of(evaluate(relaxation, Goal(session, remedies=()), answer), session)


def certify(result: "Result", path: FilePath) -> "Verdict | None":
    """Turn a result into a proof that holds in exact arithmetic.

    Parameters
    ----------
    result : Result
        One with a bound, an infeasible one, or the solution of an SOS program.
    path : str or path
        Where to write the certificate, as JSON.

    Returns
    -------
    Verdict or None
        As from `verify`; its bound is a little weaker than the result's. None if no certificate is
        found, and then nothing is written.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> result = rg.solve(rg.Problem(minimize=x**3 - 3 * x, subject_to=[x**2 <= 4]))
    >>> -2.0001 < rg.certify(result, "proof.json").bound <= -2
    True
    """
    from relaxgen.formats.containers.certificate import write_certificate
    from relaxgen.proof.verdict import Verdict
    from relaxgen.results.certificates.certify import find_certificate
    from relaxgen.results.result import Result, attempt_of
    from relaxgen.solving.engine import Resolver
    from relaxgen.solving.goal import Goal

    if not isinstance(result, Result):
        raise InputError(f"expected a Result, not {type(result).__name__}; solve the problem first")
    require_writable([(Path(path), Output.CERTIFICATE)])
    if result.status == "failed":
        return None
    solver = Resolver(Goal(Session(result._relaxation.options)))
    with stage("certifying"):
        found = find_certificate(attempt_of(result), solver, result._tree)
    if found is None:
        return None
    write_certificate(found, Path(path))
    return Verdict.of(found)


def verify(problem: "Problem | SOSProgram | MomentProgram", certificate: FilePath) -> "Verdict":
    """Check in exact arithmetic that a certificate proves what it states for a problem.

    Neither the compiler nor a solver takes part, and no floating-point number.

    Parameters
    ----------
    problem : Problem, SOSProgram or MomentProgram
    certificate : str or path
        A file that `certify` wrote.

    Returns
    -------
    Verdict
        True if `verified`. It has the stated `exact_bound` as a fraction, the nearest float `bound`
        that is no stronger, and the `reason` for a rejection. It says whether the problem is stated to
        be `infeasible`, and has the exact values of an SOS program's `unknowns`.

    Raises
    ------
    InputError
        If the file is no certificate.

    Examples
    --------
    >>> import relaxgen as rg
    >>> x = rg.variables("x")
    >>> problem = rg.Problem(minimize=x**3 - 3 * x, subject_to=[x**2 <= 4])
    >>> _ = rg.certify(rg.solve(problem), "proof.json")
    >>> rg.verify(problem, "proof.json").verified
    True
    """
    from relaxgen.formats.containers.certificate import read_certificate
    from relaxgen.proof.verifier import verify as verify_model

    with stage("verifying"):
        model, stated = _model_of(problem), read_certificate(Path(certificate))
        if (verdict := verify_model(model, stated)) or model.application is None:
            return verdict
        from relaxgen.stored.earlier_grids import verify_as_earlier

        return verify_as_earlier(model, stated, verdict)


def _model_of(problem: Any) -> Model:
    model = getattr(problem, "_model", None)
    if not isinstance(model, Model):
        hint = "; read a file with read_problem" if isinstance(problem, str | PathLike) else ""
        hint = "; call its method problem" if callable(getattr(problem, "problem", None)) else hint
        raise InputError(f"expected a Problem, not {type(problem).__name__}{hint}")
    return model
