"""A power grid's tables as a record. Its exact coefficients follow from them, so they are not stored."""

from dataclasses import fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.algebra.numbers import Numbers
from relaxgen.formats.containers.record import Record, by_field
from relaxgen.support.arrays import Bools

if TYPE_CHECKING:
    from relaxgen.modelling.power.power_flow import PowerFlow


def grid_tree(model: Model) -> dict[str, Any] | None:
    if (flow := _power_flow(model)) is None:
        return None
    return by_field(flow.case) | {
        "limits_current": flow.flow_limit == "current",
        "switch_impedance": flow.switch_impedance,
        "extended": flow.is_extended,
    }


def grid_terms(model: Model) -> Bools:
    """(terms,) those whose exact values `with_grid` finds again."""
    flow = _power_flow(model)
    return np.full(len(model.polynomials.values), flow is not None and not flow.is_extended)


def with_grid(model: Model, record: Record) -> Model:
    """The model that was read from this record, with its grid and the exact values of its terms."""
    from relaxgen.modelling.power.builder import upper_limits
    from relaxgen.modelling.power.power_flow import PowerFlow
    from relaxgen.modelling.power.tables import Case

    stored = record / "grid"
    is_recent = "switch_impedance" in stored  # Up to version 2, a grid has five tables and no switches.
    names = [table.name for table in fields(Case)][: None if is_recent else 5]
    flow = PowerFlow(
        Case(**{name: stored.floats(name, (None, None), finite=False) for name in names}),
        "current" if is_recent and stored.bools("limits_current", ()) else "power",
        float(stored.floats("switch_impedance", ())) if is_recent else 0.0,
        is_recent and bool(stored.bools("extended", ())),
    )
    if flow.is_extended:
        return replace(model, application=flow)
    terms = model.polynomials

    @cache
    def rebuilt() -> Numbers:
        found = flow.model().cheaper(np.flatnonzero(model.sizes > 1)).polynomials
        record.require(np.array_equal(found.values, terms.values), "grid", "is inconsistent with the problem")
        return found.coefficients

    exact = replace(terms, coefficients=Numbers(terms.values, lambda at: rebuilt().exact(at)))
    return replace(model, polynomials=exact, application=flow, at_most=upper_limits(model.names))


def _power_flow(model: Model) -> "PowerFlow | None":
    return cast("PowerFlow | None", model.application)
