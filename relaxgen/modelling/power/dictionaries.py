"""A case as the dictionary of arrays that PYPOWER and pandapower make."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relaxgen.errors import InputError
from relaxgen.modelling.power.tables import CAPABILITY, REMARKS, TABLES, Branch, Case, Gen, as_table
from relaxgen.support.arrays import Floats

REQUIRED = ("baseMVA", "bus", "gen", "branch")
_RECORDS = {"internal", "order", "om", "x", "mu", "var", "lin", "nln", "raw", "g", "dg", "cost"}
"""What pandapower and PYPOWER keep beside a case, about its conversion and its last solution."""
_NOT_ZERO = 1e-10
"""In MW, what `runopp` adds to a PMAX of 0, so that the generator is no dispatchable load."""


def case_in(case: Any) -> Case:
    """A checked copy of the tables, as in version 2. Any other table that holds numbers is refused."""
    if not isinstance(case, Mapping):
        raise InputError(
            f"expected a dictionary of MATPOWER's tables, not {type(case).__name__}; "
            "read a file with read_grid"
        )
    if "line" in case and "ext_grid" in case:
        raise InputError("this is a pandapower network; give to_mpc(net, init='flat') in its place")
    if isinstance(case.get("mpc"), Mapping):
        case = case["mpc"]
    for name in REQUIRED:
        if name not in case:
            raise InputError(f"the case has no '{name}'")
    for name in sorted(case.keys() - {"baseMVA", *TABLES} - REMARKS - _RECORDS):
        if isinstance(case[name], Mapping) or _holds_numbers(case[name]):
            raise InputError(f"the case's '{name}' is not modelled; delete it to solve the grid without it")
    tables = {name: as_table(name, case.get(name, ())) for name in TABLES}
    tables["base_mva"] = as_table("base_mva", case["baseMVA"])
    if str(case.get("version")) == "1":  # Its later columns hold results.
        tables["gen"] = tables["gen"][:, : CAPABILITY.start]
        tables["branch"] = tables["branch"][:, : Branch.ANGMIN]
    if tables["branch"].shape[1] == Branch.ANGMIN:
        tables["branch"] = np.pad(tables["branch"], [(0, 0), (0, 2)])
    if "internal" in case:
        _follow_pandapower(tables, case["internal"])
    return Case(**tables)


def _holds_numbers(value: Any) -> bool:
    items = np.array(value, object).ravel() if isinstance(value, list | tuple) else np.ravel(value)
    return any(not isinstance(item, str | None) for item in items)


def _follow_pandapower(tables: dict[str, Floats], internal: Mapping[str, Any]) -> None:
    """Its `branch_g` also has the branches out of service, and its loads have no fixed power factor."""
    if len(tables["branch_g"]) > len(tables["branch"]):
        tables["branch_g"] = tables["branch_g"][internal["branch_is"]]
    gen = tables["gen"]
    gen[(gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0), Gen.PMAX] = _NOT_ZERO
