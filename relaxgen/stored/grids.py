"""A power grid's tables as a record. Its exact coefficients follow from them, so they are not stored."""

from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from relaxgen.algebra.model import Model
from relaxgen.algebra.numbers import Numbers
from relaxgen.formats.containers.record import Record
from relaxgen.support.arrays import Bools


def grid_tree(model: Model) -> dict[str, Any] | None:
    grid: Any = model.application
    return grid and {table.name: getattr(grid, table.name) for table in fields(grid)}


def grid_terms(model: Model) -> Bools:
    """(terms,) those that follow from a grid's tables."""
    return np.full(len(model.polynomials.values), model.application is not None)


def with_grid(model: Model, record: Record) -> Model:
    """The model that was read from this record, with its grid and the exact values of its terms."""
    from relaxgen.modelling.power.grid import Grid

    grid = Grid(
        **{
            table.name: (record / "grid").floats(table.name, (None, None), finite=False)
            for table in fields(Grid)
        }
    )
    terms = model.polynomials

    @cache
    def rebuilt() -> Numbers:
        found = grid.cheaper(np.flatnonzero(model.sizes > 1)).polynomials
        record.require(np.array_equal(found.values, terms.values), "grid", "is inconsistent with the problem")
        return found.coefficients

    coefficients = Numbers(terms.values, lambda at: rebuilt().exact(at))
    return replace(model, polynomials=replace(terms, coefficients=coefficients), application=grid)
