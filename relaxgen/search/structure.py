"""What the search needs to know of the stated problem, worked out once."""

from functools import cached_property

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.two_valued import declare_two_valued
from relaxgen.compiler.sparsity.cliques import constraint_variables
from relaxgen.options import Options
from relaxgen.support.arrays import Bools, Floats, Ints, Sparse

_FEW_VARIABLES = 50
"""With more variables to split, branch and bound seldom closes a gap that a relaxation leaves."""
_CURVE_MERIT = 6.0
"""A stronger SDP sees little more of a curve than lines do, and only many narrow parts close in on it."""


class Structure:
    """The stated model, and which kinds of move it admits.

    The search minimises: its bounds and values are the problem's times `sense`.
    """

    def __init__(self, model: Model, options: Options) -> None:
        self.model = model
        self._target, self._tol = options.target_gap or 0.0, options.tol
        self.sense = -1 if model.maximize else 1
        self.has_boxes = model.is_real and bool(model.pointwise.all()) and model.defaults.branch
        """Whether ranges can be narrowed and split. A constraint on an expectation does not hold on each
        part of the domain, and a grid has too many variables for either to pay."""
        self.splits: bool = self.has_boxes and options.split
        wanted = not options.is_textbook if options.strengthen is None else options.strengthen
        self.strengthens = self.has_boxes and wanted
        """Whether the search may add constraints of its own."""

    def allowance(self, value: float) -> float:
        """How far below a feasible value a bound may lie and meet the target; see `gap_between`."""
        return float(max(self._target * abs(value), self.slack(value)))

    def slack(self, value: float) -> float:
        """The tolerance at a value, or 0 at an infinite one."""
        return float(self._tol * max(1, abs(value))) if np.isfinite(value) else 0.0

    def target_at(self, value: float) -> float:
        """The allowance relative to max(1, |value|), as tolerances are. The target itself without a value."""
        return self.allowance(value) / max(1, abs(value)) if value < np.inf else float(self._target)

    @cached_property
    def steps(self) -> Ints:
        """(letters,) the distance between neighbouring values of each variable, or 0 for a real one."""
        are = declare_two_valued(self.model).alphabet.are
        steps: Ints = are(Kind.BINARY) + 2 * are(Kind.SPIN)
        if self.model.integers is not None:
            steps[self.model.integers] = np.maximum(1, steps[self.model.integers])
        return steps

    def fractions(self, point: Floats) -> Floats:
        """(letters,) the distance to the nearest value of each discrete variable, in steps. 0 if real."""
        places = (point + (self.steps == 2)) / np.maximum(1, self.steps)
        fractions: Floats = np.abs(places - places.round()) * (self.steps > 0)
        return fractions

    @cached_property
    def monomials(self) -> list[tuple[int, ...]]:
        """The nonlinear monomials that the problem holds, without powers of two-valued variables."""
        rows = self.model.polynomials.monomials
        are = declare_two_valued(self.model).alphabet.are
        binary, spin = are(Kind.BINARY), are(Kind.SPIN)

        def reduced(word: tuple[int, ...]) -> tuple[int, ...]:
            powers = {x: 1 if binary[x] else word.count(x) % 2 if spin[x] else word.count(x) for x in word}
            return tuple(x for x, power in powers.items() for _ in range(power))

        words = map(reduced, set(mono.to_tuples(rows[mono.degrees(rows) > 1])))
        return sorted({word for word in words if len(word) > 1})

    @cached_property
    def degree(self) -> int:
        """The highest degree of those monomials, and at least 2."""
        return max(map(len, self.monomials), default=2)

    @cached_property
    def nonlinear(self) -> Bools:
        """(letters,) the variables in those monomials, and the arguments of curves."""
        nonlinear = np.zeros(len(self.model.alphabet), bool)
        nonlinear[[letter for word in self.monomials for letter in word]] = True
        nonlinear[self.model.curves.arguments] = True
        return nonlinear

    @cached_property
    def functions(self) -> dict[int, list[int]]:
        """The arguments of each lifted variable that is a function of others. They are split in its place."""
        return {} if self.model.lifting is None else self.model.lifting.arguments

    @cached_property
    def splittable(self) -> Bools:
        """(letters,) those whose split can change a relaxation: nonlinear or discrete ones, and arguments."""
        splittable = self.nonlinear | (self.steps > 0)
        splittable[[*self.functions, *(x for letters in self.functions.values() for x in letters)]] = True
        return splittable

    @cached_property
    def box_share(self) -> float:
        """What narrowing and splitting are expected to gain, as a share of that in a small problem.

        The parts that it takes grow exponentially with the variables, while a sparse order costs linearly.
        """
        return min(1.0, _FEW_VARIABLES / max(1, int(self.splittable.sum()) - len(self.functions))) ** 2

    @property
    def linear_merit(self) -> float:
        """What the gains of linear nodes count for, beside those of SDPs."""
        return _CURVE_MERIT if self.model.curves else 1.0

    @cached_property
    def linear(self) -> Sparse:
        """(constraints, letters) the coefficients of each linear constraint in several variables.

        Column 0 has the constants. The rows of all other constraints are empty.
        """
        model, terms = self.model, self.model.polynomials
        chosen = (terms.degrees[model.first[:-1]] == 1) & (model.sizes == 1) & model.pointwise
        chosen &= constraint_variables(model).lengths > 1
        kept = np.append(chosen, False)[model.term_constraints]
        places = model.term_constraints[kept], terms.monomials[kept, -1]
        return sparse.csr_array((terms.values[kept].real, places), (len(chosen), len(model.alphabet)))
