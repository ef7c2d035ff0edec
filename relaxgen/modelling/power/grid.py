"""A power grid that users edit, and state problems on."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, get_args

import numpy as np

from relaxgen.algebra.exact import shortest_decimal
from relaxgen.algebra.model import Model
from relaxgen.errors import InputError
from relaxgen.modelling.array import PolynomialArray
from relaxgen.modelling.constraints import Constraints
from relaxgen.modelling.polynomial import Polynomial, as_polynomial, wrap
from relaxgen.modelling.power.dictionaries import case_in
from relaxgen.modelling.power.extension import extended
from relaxgen.modelling.power.opf import build_cost, build_losses
from relaxgen.modelling.power.power_flow import FlowLimit, PowerFlow
from relaxgen.modelling.power.tables import TABLES, Case, as_table
from relaxgen.modelling.problem import Problem, problem_of, written_form
from relaxgen.modelling.symbols import arrange, symbols_of
from relaxgen.modelling.variables import Objective, variables
from relaxgen.support.arrays import Floats
from relaxgen.support.wording import counted


class Grid:
    """A power grid, as MATPOWER's tables. Change them as you like, and then call `problem`.

    Parameters
    ----------
    case : dict
        With the keys "baseMVA", "bus", "gen" and "branch", and perhaps "gencost", "dcline" and
        "dclinecost", as PYPOWER and pandapower's ``to_mpc`` make it. The tables are copied.

    Attributes
    ----------
    base_mva : float
    bus, gen, branch, gencost, dcline, dclinecost : ndarray
        In MATPOWER's columns and units, with the rows that are out of service too. Columns count from 0.
    branch_g : ndarray
        pandapower's shunt conductance of each branch, per unit, as one column. It is empty if all are 0.

    Raises
    ------
    InputError
        If a table has no meaning, or holds equipment that is not modelled.

    Examples
    --------
    One generator at 20 a MW serves 50 MW over a line without resistance:

    >>> import relaxgen as rg
    >>> grid = rg.Grid({
    ...     "baseMVA": 100,
    ...     "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    ...             [2, 1, 50, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]],
    ...     "gen": [[1, 0, 0, 100, -100, 1, 100, 1, 200, 0]],
    ...     "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
    ...     "gencost": [[2, 0, 0, 2, 20, 0]],
    ... })
    >>> round(rg.solve(grid.problem()).bound)
    1000
    >>> grid.bus[1, 2] = 60
    >>> round(rg.solve(grid.problem()).bound)
    1200
    """

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats
    dclinecost: Floats
    branch_g: Floats

    def __init__(self, case: Mapping[str, Any]) -> None:
        checked = case_in(case)
        vars(self).update({name: getattr(checked, name) for name in TABLES}, base_mva=checked.base_mva.item())

    @property
    def generation(self) -> PolynomialArray:
        """The output in MW for each row of `gen`, which is 0 for a generator out of service.

        Like `cost` and `losses`, it is that of the tables as they are now.
        """
        flow = PowerFlow(case_of(self))
        outputs = np.full(len(flow.case.gen), as_polynomial(0))
        running = np.flatnonzero(flow.case.in_service.gen)
        for row, name in zip(running, flow.network.output_names, strict=False):
            outputs[row] = variables(name) * shortest_decimal(flow.network.base_mva)
        return PolynomialArray(outputs)

    @property
    def cost(self) -> Polynomial:
        """The total cost, in the case's currency."""
        flow = PowerFlow(case_of(self))
        flow.require_costs()
        return _objective(build_cost(flow.switches).model())

    @property
    def losses(self) -> Polynomial:
        """The MW that the branches and DC lines lose, written as generation less demand and shunts."""
        return _objective(build_losses(PowerFlow(case_of(self)).switches).model())

    def problem(
        self,
        *,
        minimize: Objective | None = None,
        maximize: Objective | None = None,
        subject_to: Constraints = (),
        flow_limit: FlowLimit = "power",
    ) -> Problem:
        """State the AC optimal power flow problem of the tables as they are now.

        The problem is still a grid: it gets a grid's relaxation, and its result has `grid`.

        Parameters
        ----------
        minimize, maximize : Polynomial, optional
            By default, `cost` is minimised.
        subject_to : constraints, optional
            Further ones, as for `Problem`. They and the objective may bring real variables of their own.
        flow_limit : {'power', 'current'}
            What a branch's rating limits: the apparent power, as in MATPOWER, or the current at a voltage
            of 1 per unit, as in pandapower.

        Returns
        -------
        Problem

        Raises
        ------
        InputError
            If a table has no meaning, or a constraint takes the name of one of the grid's.

        Examples
        --------
        >>> import relaxgen as rg
        >>> grid = rg.Grid({
        ...     "baseMVA": 100,
        ...     "bus": [[1, 3, 50, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]],
        ...     "gen": [[1, 0, 0, 100, -100, 1, 100, 1, 200, 0]] * 2,
        ...     "branch": [],
        ...     "gencost": [[2, 0, 0, 2, 20, 0], [2, 0, 0, 2, 30, 0]],
        ... })
        >>> result = rg.solve(grid.problem(subject_to={"cap": grid.generation[0] <= 40}))
        >>> round(result.bound), round(result.duals["cap"])
        (1100, -10)
        """
        if flow_limit not in get_args(FlowLimit):
            raise InputError(f"flow_limit is 'power' or 'current', not {flow_limit!r}")
        flow = PowerFlow(case_of(self), flow_limit)
        if keeps_cost := minimize is None and maximize is None:
            flow.require_costs()
        own, functions = written_form(0 if keeps_cost else minimize, maximize, subject_to)
        flow.warn_of_angles()
        if keeps_cost and not len(own.relations):
            return problem_of(flow.model())
        model = replace(flow, is_extended=True).model()
        return problem_of(extended(model, own, functions, keeps_cost))

    def __repr__(self) -> str:
        buses, generators = counted(len(self.bus), "bus", "buses"), counted(len(self.gen), "generator")
        return f"<Grid: {buses}, {generators}, {counted(len(self.branch), 'branch', 'branches')}>"


def case_of(grid: Grid) -> Case:
    """A checked copy of the tables as they are now."""
    return Case(**{table.name: as_table(table.name, getattr(grid, table.name)) for table in fields(Case)})


def _objective(model: Model) -> Polynomial:
    symbol = symbols_of(model.alphabet).__getitem__
    (terms,) = model.polynomials.take(np.zeros(1, np.int64)).expansions()
    return wrap({arrange(tuple(map(symbol, word))): value for word, value in terms.items()})
