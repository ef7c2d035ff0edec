"""What the front end's steps may consult beside the model that they are given."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.compiler.frontend.two_valued import declare_two_valued
from relaxgen.options import Options
from relaxgen.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Requests:
    """Particular products, cuts and triangles, as a search asks for once it has seen a relaxation's moments.

    They are added whatever the budget. One that does not hold, such as a product with an infinite
    end or a cut on a real variable, is left out.
    """

    products: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """(count, width) the factors of each, padded with -1. With L letters and m constraints, factor
    2x is x − its lower end, 2x + 1 is its upper end − x, and 2L + j is scalar constraint j. Factor
    2L + m + x is the stated variable x itself. It may follow a first factor that is zero: an
    equality, or an end of a variable whose range is a point."""
    cuts: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """(count, 2) the letter x and the number k of each cut (x − k)(x − k − 1) ≥ 0."""
    automatic: bool = False
    """Whether to solve linear programs for ranges and choose products and cuts too, as without requests."""
    triangles: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """(count, 3) ends of three variables, numbered as factors. The product of these ends plus that of
    the opposite ones is a triangle inequality."""
    touches: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """(count, 2) the letter t of a curve t = f(a·x + b), and an x at which an estimator is to touch it."""
    orders: Ints | None = None
    """(letters,) the highest order that each variable will have, if the cliques are known."""


@dataclass(frozen=True, eq=False)
class Settings:
    """The same for every step of one run."""

    stated: Model
    options: Options
    substitution: Substitution | None = None
    """The scaling to use, if it is not to be chosen."""
    requests: Requests | None = None

    @cached_property
    def strengthens(self) -> bool:
        """Whether to add valid constraints. Unasked, the textbook hierarchy gets none."""
        wanted = self.options.strengthen
        if wanted is None:
            wanted = self.requests is not None or (
                self.stated.defaults.strengthen and not self.options.is_textbook
            )
        return bool(wanted) and self.stated.is_real

    @property
    def chooses(self) -> bool:
        """Whether the steps choose what to add, and do not just add what was requested."""
        return self.requests is None or self.requests.automatic

    @property
    def is_dense(self) -> bool:
        """Whether all variables are known to share one clique."""
        return bool(self.options.cs == "none" and not self.options.cliques)

    @property
    def keeps_cliques(self) -> bool:
        """Whether cliques were asked for, so that added constraints should not join them."""
        return bool(self.options.cs in ("md", "mf") or self.options.cliques)

    @cached_property
    def order(self) -> int:
        """The order that a real problem has in every clique, which no added constraint may raise."""
        order = self.options.order or self.stated.defaults.order
        if order is not None:
            return order if isinstance(order, int) else 1
        model = declare_two_valued(self.stated)
        return max(1, (int(algebra_of(model).normalise(model.polynomials).degrees.max()) + 1) // 2)
