"""The step that says, in polynomials, that the integers are whole numbers."""

import math

import numpy as np

from relaxgen.algebra.alphabet import Kind
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.bounds import stated_bounds
from relaxgen.compiler.frontend.facts import IntegerCut, IntegerValues
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.errors import warn

MOST_VALUES = 6
"""An integer with more values gets no equality, whose degree would take the order past 3."""
_LARGEST = 1e15
"""Beyond this, floats no longer tell neighbouring whole numbers apart."""
_WIDEST = 2**20
"""Once a wider range is scaled to 1, a cut is shallower than 1e-12, which no solver sees."""
_CUTS, _FEWEST_EACH, _MOST_EACH = 600, 4, 32
"""The cuts that all integers share, and what each gets at least and at most. A cut is one scalar row."""


def constrain_integers(reduction: Reduction, settings: Settings) -> Reduction:
    """Add (x − low)···(x − high) = 0 for integers with few values, and cuts for the others.

    Strengthening adds an equality only where the order holds it anyway. Without strengthening
    there are no cuts, and the order rises to hold the equalities.
    """
    stated = settings.stated
    if stated.integers is None:
        return reduction
    if settings.strengthens:
        equalities, cuts = _within_the_order(reduction, settings)
    else:
        equalities, cuts = declared_values(stated), []
        _warn_of_relaxed(stated)
    steps = ("integer values", equalities, Relation.ZERO), ("integer cuts", cuts, Relation.EXPECT_NONNEGATIVE)
    for step, facts, relation in steps:
        polynomials = Terms.of([fact.polynomial(stated) for fact in facts])
        longer = reduction.with_derived(stated, facts, polynomials, relation)
        reduction = longer.counting_from(reduction, step)
    return reduction


def declared_values(model: Model) -> list[IntegerValues]:
    """The equality of each integer whose declared range has few values, unless the model states it."""
    listed = [
        IntegerValues(letter, low, high)
        for letter, (low, high) in _declared_ranges(model).items()
        if 0 < high - low < MOST_VALUES and abs(low) < _LARGEST
    ]
    terms, equalities = model.polynomials, model.first[:-1][model.relations == Relation.ZERO]
    short = equalities[(terms.degrees[equalities] > 1) & (terms.lengths[equalities] <= MOST_VALUES + 1)]
    stated = {frozenset(equality.items()) for equality in terms.take(short).expansions()} if listed else set()
    return [fact for fact in listed if frozenset(fact.polynomial(model).items()) not in stated]


def order_of_values(model: Model) -> int:
    """The order that holds all of those equalities."""
    return max(((fact.high - fact.low + 2) // 2 for fact in declared_values(model)), default=1)


def _declared_ranges(model: Model) -> dict[int, tuple[int, int]]:
    """The whole numbers between each integer's last bounds, where it has both.

    Readers put a file's own bounds last and leave them unnamed, so a named row counts only beside another.
    """
    letters = [] if model.integers is None else sorted(model.integers.tolist())
    bounds = list(stated_bounds(model))
    unnamed = {letter for constraint, letter, _, _ in bounds if not model.names[constraint]}
    ends = {
        (letter, side): math.floor(value)
        for constraint, letter, side, value in bounds
        if letter not in unnamed or not model.names[constraint]
    }
    return {x: (-ends[x, -1], ends[x, 1]) for x in letters if (x, 1) in ends and (x, -1) in ends}


def _warn_of_relaxed(model: Model) -> None:
    assert model.integers is not None
    narrow = {x for x, (low, high) in _declared_ranges(model).items() if high - low < MOST_VALUES}
    real = model.alphabet.are(Kind.REAL)
    if relaxed := [x for x in model.integers.tolist() if real[x] and x not in narrow]:
        others = f" and {len(relaxed) - 1:,} more" if len(relaxed) > 1 else ""
        warn(
            f"the integer '{model.alphabet.names[relaxed[0]]}'{others} can take over {MOST_VALUES} values "
            "and is relaxed as real; the bound holds, but may be weak without --strengthen"
        )


def _within_the_order(
    reduction: Reduction, settings: Settings
) -> tuple[list[IntegerValues], list[IntegerCut]]:
    """The equalities that the order holds, and the cuts that were requested or fit the budget."""
    stated, ranges = settings.stated, reduction.ranges
    assert stated.integers is not None
    letters = stated.integers[stated.alphabet.are(Kind.REAL)[stated.integers]].tolist()
    most_values = min(2 * settings.order, MOST_VALUES) if settings.chooses else 2
    if settings.options.order == "min" and settings.requests is None:
        most_values = MOST_VALUES  # Each raises the order of its own cliques alone.
    allowance = min(max(_CUTS // max(1, len(letters)), _FEWEST_EACH), _MOST_EACH) if settings.chooses else 0
    equalities, cuts, open_letters = [], [], set()
    for letter in letters:
        low, high = np.ceil(ranges.lower[letter]), np.floor(ranges.upper[letter])
        nearest = min(max(0, low), high)
        if high <= low or abs(nearest) >= _LARGEST:
            continue
        if high - low < most_values:
            equalities.append(IntegerValues(letter, int(low), int(high)))
            continue
        # Nothing is known yet of where the minimiser lies, and small whole numbers are the likeliest.
        if not _WIDEST < high - low < np.inf:
            first = int(max(low, min(nearest - allowance // 2, high - allowance)))
            cuts += [(letter, k) for k in range(first, int(min(first + allowance, high)))]
        open_letters.add(letter)
    if settings.requests is not None:
        cuts += [(letter, k) for letter, k in settings.requests.cuts.tolist() if letter in open_letters]
    return equalities, [IntegerCut(letter, k) for letter, k in dict.fromkeys(cuts)]
