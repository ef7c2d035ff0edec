"""Compile polynomial optimisation problems to sparse semidefinite programs.

The names here are the public interface. Each is imported on first use, so that start-up stays short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from relaxgen.support.source_tree import find_packages_beside
from relaxgen.version import VERSION

__version__ = VERSION
find_packages_beside(__path__[0])

if TYPE_CHECKING:
    from relaxgen.api.functions import (
        certify as certify,
        compile as compile,
        read_grid as read_grid,
        read_problem as read_problem,
        read_relaxation as read_relaxation,
        read_result as read_result,
        solve as solve,
        verify as verify,
        write as write,
    )
    from relaxgen.compiler.public import Relaxation as Relaxation
    from relaxgen.errors import (
        InputError as InputError,
        LimitError as LimitError,
        MissingDependencyError as MissingDependencyError,
        OutputError as OutputError,
        RelaxgenError as RelaxgenError,
        RelaxgenWarning as RelaxgenWarning,
    )
    from relaxgen.modelling.array import PolynomialArray as PolynomialArray
    from relaxgen.modelling.bell import BellScenario as BellScenario
    from relaxgen.modelling.functions import cos as cos, exp as exp, log as log, sin as sin, sqrt as sqrt
    from relaxgen.modelling.many_body import paulis as paulis, state as state
    from relaxgen.modelling.moment_program import MomentProgram as MomentProgram
    from relaxgen.modelling.monomials import monomials as monomials
    from relaxgen.modelling.polynomial import Polynomial as Polynomial
    from relaxgen.modelling.power.grid import Grid as Grid
    from relaxgen.modelling.problem import Problem as Problem
    from relaxgen.modelling.sos import SOSProgram as SOSProgram
    from relaxgen.modelling.variables import (
        expect as expect,
        psd as psd,
        trace as trace,
        variables as variables,
    )
    from relaxgen.results.moment_result import MomentResult as MomentResult
    from relaxgen.results.result import Result as Result
    from relaxgen.results.sos_result import SOSResult as SOSResult
    from relaxgen.solving.bisection import bisect as bisect
    from relaxgen.solving.ratios import sum_of_ratios as sum_of_ratios
    from relaxgen.support.limits import override_limits as override_limits
    from relaxgen.sweeps.run import sweep as sweep

_NAMES = {
    "api.functions": "certify compile read_grid read_problem read_relaxation read_result solve verify write",
    "errors": "InputError LimitError MissingDependencyError OutputError RelaxgenError RelaxgenWarning",
    "support.limits": "override_limits",
    "modelling.array": "PolynomialArray",
    "modelling.bell": "BellScenario",
    "modelling.functions": "cos exp log sin sqrt",
    "modelling.many_body": "paulis state",
    "modelling.moment_program": "MomentProgram",
    "modelling.monomials": "monomials",
    "modelling.polynomial": "Polynomial",
    "modelling.power.grid": "Grid",
    "modelling.problem": "Problem",
    "modelling.sos": "SOSProgram",
    "modelling.variables": "expect psd trace variables",
    "solving.bisection": "bisect",
    "solving.ratios": "sum_of_ratios",
    "compiler.public": "Relaxation",
    "results.moment_result": "MomentResult",
    "results.result": "Result",
    "results.sos_result": "SOSResult",
    "sweeps.run": "sweep",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'relaxgen' has no attribute '{name}'")
        globals()[name] = found = getattr(import_module(f"relaxgen.{_MODULES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
