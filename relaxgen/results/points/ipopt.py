"""Ipopt, as casadi ships it, on derivatives that NumPy evaluates."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from relaxgen.results.points.local_problem import ITERATIONS, LocalProblem
from relaxgen.results.points.nonlinear_program import Program
from relaxgen.support.arrays import Floats, Ints, offsets
from relaxgen.support.extras import require

_STEP_WORK = 2700
"""What an iteration costs in the calls between Ipopt and Python, in the units of `Program.work`."""
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # Otherwise it reads ipopt.opt in the working folder.
    "tol": 1e-8,
    "max_iter": ITERATIONS,
    "obj_scaling_factor": 100,  # So the first barrier does not push a good start away.
    "bound_relax_factor": 0,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "diverging_iterates_tol": 1e12,
}


class Ipopt:
    """Set up once for a program. Its callbacks evaluate the problem that `minimise` was last given."""

    _problem: LocalProblem

    def __init__(self, program: Program) -> None:
        casadi = require("casadi", "local", "refining a point with Ipopt")
        size, count = program.size, program.polynomials.count - 1
        jacobian, hessian = program.jacobian, program.hessian
        objective, constraints = np.flatnonzero(jacobian.rows == 0), np.flatnonzero(jacobian.rows)
        self._interrupts: list[int] = []

        def pattern(height: int, rows: Ints, columns: Ints) -> Any:
            return casadi.Sparsity(
                height, size, offsets(np.bincount(columns, minlength=size)).tolist(), rows.tolist()
            )

        def f(u: Floats, _: Floats) -> list[Floats]:
            return np.split(self._problem.values(u), [1])

        def grad_f(u: Floats, _: Floats) -> list[Floats]:
            slopes = self._problem.jacobian(u)[objective]
            return [f(u, _)[0], np.bincount(jacobian.columns[objective], slopes, size)]

        def jac_g(u: Floats, _: Floats) -> list[Floats]:
            return [f(u, _)[1], self._problem.jacobian(u)[constraints]]

        def hess_lag(u: Floats, _: Floats, factor: Floats, multipliers: Floats) -> list[Floats]:
            return [self._problem.hessian(u, np.append(factor, multipliers))]

        def iteration_callback(*_: Floats) -> list[Floats]:
            program.work += _STEP_WORK
            return [np.array([bool(self._interrupts) or self._problem.overdue()])]

        x, p, one, g = (casadi.Sparsity.dense(length, 1) for length in (size, 0, 1, count))
        slopes = pattern(count, jacobian.rows[constraints] - 1, jacobian.columns[constraints])
        self._callbacks = {  # casadi does not keep them alive.
            "f": _callback(casadi, f, [x, p], [one, g]),
            "iteration_callback": _callback(
                casadi, iteration_callback, [casadi.Sparsity(0, 0)] * casadi.nlpsol_n_out(), [one]
            ),
            "grad_f": _callback(casadi, grad_f, [x, p], [one, x]),
            "jac_g": _callback(casadi, jac_g, [x, p], [g, slopes]),
            "hess_lag": _callback(
                casadi, hess_lag, [x, p, one, g], [pattern(size, hessian.rows, hessian.columns)]
            ),
        }
        unknowns = casadi.MX.sym("x", size)
        problem = dict(zip("xfg", [unknowns, *self._callbacks["f"](unknowns, casadi.DM(0, 1))], strict=True))
        off = ("print_time", "calc_lam_p", "show_eval_warnings", "error_on_fail", "inputs_check")
        options = {name: callback for name, callback in self._callbacks.items() if name != "f"}
        options |= {"no_nlp_grad": True, "ipopt": _OPTIONS} | dict.fromkeys(off, False)
        self._solver = casadi.nlpsol("local", "ipopt", problem, options)

    def minimise(self, problem: LocalProblem) -> tuple[Floats, bool]:
        """The last iterate, and whether it converged."""
        self._problem = problem
        low, high = np.where(problem.constraints, 0, -np.inf)[1:], np.where(problem.equalities, 0, np.inf)[1:]
        with _deferred_interrupts() as self._interrupts:
            result = self._solver(x0=problem.start, lbx=problem.lower, ubx=problem.upper, lbg=low, ubg=high)
        return result["x"].full().ravel(), self._solver.stats()["success"]


@contextmanager
def _deferred_interrupts() -> Iterator[list[int]]:
    """List Ctrl-C signals and deliver them afterwards, since casadi would swallow the exception."""
    caught: list[int] = []
    handler = signal.getsignal(signal.SIGINT)
    ours = callable(handler) and threading.current_thread() is threading.main_thread()
    if ours:
        signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield caught
    finally:
        if ours:
            signal.signal(signal.SIGINT, handler)
        if caught:
            signal.raise_signal(signal.SIGINT)


def _callback(
    casadi: Any, function: Callable[..., Sequence[Floats]], inputs: list[Any], outputs: list[Any]
) -> Any:
    """A casadi function with these sparsity patterns, which works on the arrays of their nonzeros."""

    def eval_buffer(_: Any, arguments: list[Any], results: list[Any]) -> int:
        arrays = [
            np.frombuffer(argument) if argument else np.zeros(pattern.nnz())
            for argument, pattern in zip(arguments, inputs, strict=True)
        ]
        for result, values in zip(results, function(*arrays), strict=True):
            if result:
                np.frombuffer(result)[:] = values
        return 0

    methods = {
        "get_n_in": lambda _: len(inputs),
        "get_n_out": lambda _: len(outputs),
        "get_sparsity_in": lambda _, index: inputs[index],
        "get_sparsity_out": lambda _, index: outputs[index],
        "has_eval_buffer": lambda _: True,
        "eval_buffer": eval_buffer,
    }
    callback = type("Callback", (casadi.Callback,), methods)()
    callback.construct(function.__name__, {})
    return callback
