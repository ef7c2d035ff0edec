"""What comparing polynomials gives, and how nested lists of those are read."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from relaxgen.algebra.model import Relation
from relaxgen.errors import InputError
from relaxgen.modelling.operands import Array, refuse_masked

_SHOWN_ENTRIES = 16  # a larger matrix is shown by its size alone

NO_TRUTH = (
    "a constraint is neither true nor false. Write a chain such as 0 <= x <= 1 as the two constraints "
    "[0 <= x, x <= 1], and wrap a plain NumPy array of polynomials in PolynomialArray before comparing it"
)


class Constraint:
    """Says that a polynomial, its expectation, its action on the state or a matrix is nonnegative or zero.

    `p == q` is true for the same polynomial, as dictionaries need, and false if the two differ by a constant.
    """

    __slots__ = ("at_most", "entries", "relation", "trace")

    def __init__(
        self, entries: Sequence[Any], relation: Relation, trace: bool = False, at_most: bool = False
    ) -> None:
        self.entries = entries
        """One polynomial, or those of a square matrix by rows."""
        self.relation = relation
        self.trace = trace
        self.at_most = at_most
        """Whether it was written with <=, which gives its dual the other sign."""

    def __bool__(self) -> bool:
        if self.relation != Relation.ZERO:
            raise InputError(NO_TRUTH)
        if not self.entries[0].degree:
            return not self.entries[0]
        raise InputError(
            f"the constraint {self} is neither true nor false, so `or`, `and` and the chain x == y == z "
            "would drop it. List the constraints that must all hold; write x == 1 or x == 2 as "
            "(x - 1)*(x - 2) == 0; and ask whether two polynomials are the same with p.equals(q)"
        )

    def _rows(self, cells: list[str]) -> list[list[str]]:
        size = math.isqrt(len(cells))
        return [cells[first : first + size] for first in range(0, len(cells), size)]

    def __repr__(self) -> str:
        if len(self.entries) > _SHOWN_ENTRIES:
            return "psd(<{0} x {0} matrix>)".format(math.isqrt(len(self.entries)))
        if len(self.entries) > 1:
            rows = self._rows([*map(repr, self.entries)])
            return f"psd([{', '.join('[' + ', '.join(row) + ']' for row in rows)}])"
        side = repr(self.entries[0])
        if self.relation == Relation.STATE_ZERO:
            return f"state({side}) == 0"
        if self.relation >= Relation.EXPECT_NONNEGATIVE:
            side = f"{'trace' if self.trace else 'expect'}({side})"
        return f"{side} {'==' if self.relation in (Relation.ZERO, Relation.EXPECT_ZERO) else '>='} 0"

    def _latex(self) -> str:
        cells = [entry._latex() for entry in self.entries]
        if len(cells) > 1:
            rows = r" \\ ".join(" & ".join(row) for row in self._rows(cells))
            return rf"\begin{{bmatrix}} {rows} \end{{bmatrix}} \succeq 0"
        if self.relation == Relation.STATE_ZERO:
            return rf"\left({cells[0]}\right) \psi = 0"
        side = (
            average_latex(cells[0], self.trace) if self.relation >= Relation.EXPECT_NONNEGATIVE else cells[0]
        )
        return side + (" = 0" if self.relation in (Relation.ZERO, Relation.EXPECT_ZERO) else r" \ge 0")

    def _repr_latex_(self) -> str:
        return f"${self._latex()}$"


Constraints: TypeAlias = "Constraint | bool | Array | Mapping[Any, Constraints] | Iterable[Constraints]"
"""Any nesting of constraints. A real bool is refused, but type checkers infer one for `sum(...) <= 1`."""


def average_latex(inside: str, trace: bool) -> str:
    return rf"\operatorname{{tr}}\left({inside}\right)" if trace else rf"\left\langle {inside} \right\rangle"


def named_constraints(nested: Any) -> Iterator[tuple[str, Constraint]]:
    """The constraints in nested lists, arrays and dictionaries, whose keys name what they hold."""
    if isinstance(nested, Constraint):
        yield "", nested
    elif isinstance(nested, Mapping):
        for key, value in nested.items():
            found = list(named_constraints(value))
            for number, (inner, constraint) in enumerate(found, 1):
                suffix = f"_{inner or number}" if inner or len(found) > 1 else ""
                yield f"{key}{suffix}", constraint
    elif isinstance(nested, Iterable) and not isinstance(nested, str | bytes):
        refuse_masked(nested)
        for item in nested.flat if isinstance(nested, np.ndarray) else nested:
            yield from named_constraints(item)
    elif isinstance(nested, bool | np.bool_):
        raise InputError(
            f"expected a constraint, not {nested}, which comes from != or from comparing "
            "two numbers or plain NumPy arrays; wrap such an array in PolynomialArray"
        )
    else:
        raise InputError(f"expected a constraint such as p >= 0 or p == 0, not {nested!r:.80}")
