"""The origin and the scales that an SOS program's own polynomials suggest for its variables.

A variable with a range takes them from that. For the others, the unknowns' forms say nothing one by
one: x⁶ − 6000x⁵ + … and x⁶ span the same space, given the lower powers. So each form is read modulo those
of lower degree, and the answer moves with the variables when these are shifted or rescaled.

- The origin makes the terms just below each leading degree as small as it can, as in completing a square.
- The scales then bring each polynomial's coefficients as close together as they can.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Context
from itertools import chain, groupby, pairwise

import numpy as np
from scipy import sparse

from relaxgen.algebra import monomials as mono
from relaxgen.algebra.expansion import Expansion, Word, degree, size_of
from relaxgen.algebra.model import Model, Relation
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.elimination import Echelon, precision_for, vector_of
from relaxgen.compiler.frontend.ranges import find_ranges
from relaxgen.compiler.frontend.scaling import MOST_POWER, Substitution, substitution_near
from relaxgen.support.arrays import Bools, Floats, Ints, max_by, sum_by

_Polynomial = dict[Word, float]

_ROUNDS = 5
"""The origin is fitted in the scales, and the scales at the origin. Two or three rounds settle both."""
_FORMS = 20
"""A constraint's forms are read by rising degree until there are so many. Higher ones add no information."""
_MOST_TERMS = 20_000
"""A program with more terms in those forms keeps its units, since reading them would take seconds."""
_NOISE = 1e-11
"""An upper bound on the error of a fitted origin, as a share of its size or of the widest scale."""
_COARSE = Context(3)
"""Pivots are compared to three digits, so that noise does not break their ties."""
_FIT = 1e-15
"""Least squares runs to rounding error. Past that, it would drift along directions that nothing settles."""
_NEAR = 0.25
"""An origin within this share of the scale is left at zero, which keeps the supports sparse."""
_DAMPING = 1e-4
"""The pull on each logarithm of a scale towards 0, which settles those that the coefficients leave open."""


def natural_substitution(model: Model) -> Substitution:
    """The substitution for an SOS program's dual in which its variables should be about 1 in size."""
    alphabet, shared = model.alphabet, _first_copies(model)
    centres, radii, ranged = find_ranges(model).centres_and_radii()
    shift, scale, free = np.zeros(len(alphabet)), np.ones(len(alphabet)), np.zeros(len(alphabet), bool)
    free[shared[alphabet.variables]] = True
    # A copy without a range borrows that of another copy.
    shift[shared[ranged]], scale[shared[ranged]], free[shared[ranged]] = centres[ranged], radii[ranged], False
    if free.any():
        shift, scale = _fitted(model, shared, free, shift, scale)
    shift, scale = np.where(ranged, centres, shift[shared]), np.where(ranged, radii, scale[shared])
    return substitution_near(alphabet, np.where(np.abs(shift) > _NEAR * scale, shift, 0), scale)


def _first_copies(model: Model) -> Ints:
    """(letters,) the first copy of the same variable, and 0 for a UNIT. Each psd has its own vector `_v`."""
    shared, first = np.zeros(len(model.alphabet), np.int64), dict[str, int]()
    for letter in model.alphabet.variables.tolist():
        name = model.alphabet.names[letter]
        shared[letter] = first.setdefault(name if name.startswith("_v") else name.rpartition("@")[0], letter)
    return shared


def _fitted(model: Model, shared: Ints, free: Bools, shift: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """(letters,) each: the origin and the scales, fitted for the free letters."""
    groups = list(_groups(model, shared))
    terms = Terms.of([polynomial for group in groups for polynomial in group])
    if not 0 < len(terms.values) <= _MOST_TERMS:
        return shift, scale
    ends = np.cumsum([0, *map(len, groups)]).tolist()

    def read(error: Floats | float = 0) -> list[list[_Polynomial]]:
        moved = Substitution(shift + error, scale).apply(terms).expansions()
        return [_graded(moved[first], moved[first + 1 : last]) for first, last in pairwise(ends)]

    spaces, reach = read(), scale
    errors = _NOISE * free * np.random.default_rng(0).uniform(1, 2, len(free))
    for _ in range(_ROUNDS):
        graded, wanted = np.ones(len(free), bool), free
        while wanted.any():
            step, is_fitted = _origin(spaces, wanted, graded)
            if step.any():
                shift = shift + scale * step
                spaces = read()
            if not is_fitted.any() and not graded.all():
                break
            # A letter that no leading term holds, as y in x⁶ + y⁴, leads once the others count as constants.
            graded = wanted = wanted & ~is_fitted
        reach = np.maximum(reach, np.maximum(np.abs(shift), scale))
        pairs = zip(chain(*spaces), chain(*read(errors * reach)), strict=False)
        powers = _powers((_without_noise(*pair) for pair in pairs), free)
        if not powers.any():
            break
        scale = np.clip(scale * 2.0**powers, 2.0**-MOST_POWER, 2.0**MOST_POWER)
        spaces = read()
    return shift, scale


def _groups(model: Model, shared: Ints) -> Iterator[list[Expansion]]:
    """In the first copies: each polynomial of a set alone, and each constraint's known part and forms."""
    relations = np.append(-1, np.repeat(model.relations, model.sizes**2)).tolist()
    copies, units = shared.tolist(), model.measures.tolist()
    parts: dict[int, dict[int, Expansion]] = defaultdict(lambda: defaultdict(dict))
    for number, polynomial in enumerate(model.polynomials.expansions()):
        renamed = [(word, tuple(sorted(copies[x] for x in word if copies[x]))) for word in polynomial]
        if relations[number] in (Relation.NONNEGATIVE, Relation.ZERO):
            yield [{new: polynomial[word] for word, new in renamed}]
        elif relations[number] != Relation.EXPECT_NONNEGATIVE:
            for word, new in renamed:
                if word:
                    parts[units[word[-1]]][number][new] = polynomial[word]
    for own in parts.values():
        group = [own.pop(0, {})]
        for _, level in groupby(sorted(own.values(), key=degree), degree):
            if len(group) <= _FORMS:
                group += level
        if any(map(degree, group)):
            yield group


def _graded(known: Expansion, forms: list[Expansion]) -> list[_Polynomial]:
    """The known part, then a basis of the forms with independent leading parts, each modulo the lower."""
    with precision_for([known, *forms]):
        vectors = [vector_of(form) for form in forms]
        for _ in range(2):  # A form whose leading part cancels takes its place by degree the second time.
            echelon = Echelon(lambda word, value: (len(word), _COARSE.abs(value), word))
            for vector in sorted(vectors, key=lambda vector: max(map(len, vector))):
                echelon.add(vector)
            vectors = [row.vector for row in echelon.rows]
        found = []
        for vector in echelon.reduce(vector_of(known))[0], *vectors:
            size = size_of(vector)
            found.append({word: float(value / size) for word, value in vector.items()})
    return found


def _origin(spaces: list[list[_Polynomial]], free: Bools, graded: Bools) -> tuple[Floats, Bools]:
    """(letters,) each: the least-squares shift that leaves least of the second-highest degrees in the
    `graded` letters, and the letters that it settles. What a lower form can cancel does not count."""
    from scipy.sparse.linalg import lsqr

    counts = graded.tolist()

    def height(word: Word) -> int:
        return sum(counts[letter] for letter in word)

    def level(polynomial: _Polynomial, wanted: int) -> _Polynomial:
        return {word: value for word, value in polynomial.items() if height(word) == wanted}

    triples: list[tuple[int, int, float]] = []
    targets: list[float] = []
    for space in spaces:
        heights = [max(map(height, polynomial), default=0) for polynomial in space]
        tops = [*map(level, space, heights)]
        for polynomial, top, own in zip(space, tops, heights, strict=True):
            if not own:
                continue
            columns: dict[int, _Polynomial] = defaultdict(lambda: defaultdict(float))
            for word, value in top.items():  # The derivative by each free letter.
                for place, letter in enumerate(word):
                    if free[letter]:
                        columns[letter][word[:place] + word[place + 1 :]] += value
            lower = [other for other, below in zip(tops[1:], heights[1:], strict=True) if below == own - 1]
            left = _projected([*columns.values(), level(polynomial, own - 1)], lower)
            left /= max(map(abs, top.values()))
            letters = list(columns)
            for row, column in zip(*np.nonzero(np.abs(left[:, :-1]) > _NOISE), strict=True):
                triples.append((len(targets) + row, letters[column], left[row, column]))
            targets += (-left[:, -1]).tolist()
    if not triples:
        return np.zeros(len(free)), np.zeros(len(free), bool)
    rows, letters, values = map(list, zip(*triples, strict=True))
    matrix = sparse.csr_array((values, (rows, letters)), (len(targets), len(free)))
    norms = np.sqrt(matrix.power(2).sum(axis=0))
    is_fitted = norms > 0
    norms[~is_fitted] = 1
    step: Floats = lsqr(matrix / norms, targets, atol=_FIT, btol=_FIT, iter_lim=200)[0] / norms
    return np.where(np.isfinite(step), step, 0), is_fitted


def _projected(polynomials: list[_Polynomial], away: list[_Polynomial]) -> Floats:
    """(words, polynomials) the coefficients of their parts that are orthogonal to some others."""
    places: dict[Word, int] = {}
    terms = [
        (places.setdefault(word, len(places)), column, value)
        for column, polynomial in enumerate(polynomials + away)
        for word, value in polynomial.items()
    ]
    table = np.zeros((len(places), len(polynomials) + len(away)))
    for row, column, value in terms:
        table[row, column] = value
    own, others = np.hsplit(table, [len(polynomials)])
    left: Floats = own - others @ np.linalg.lstsq(others, own)[0]
    return left


def _without_noise(polynomial: _Polynomial, nearby: _Polynomial) -> _Polynomial:
    """Without the terms that are much changed at an origin within the error of the fit.

    Those would vanish at the exact origin, and balancing them would shrink the scales to that error.
    """
    return {w: value for w, value in polynomial.items() if abs(nearby.get(w, 0) - value) < abs(value) / 2}


def _powers(polynomials: Iterable[_Polynomial], free: Bools) -> Floats:
    """(letters,) the powers of two that bring the sum of each polynomial's terms nearest to their
    geometric mean. Unlike least squares on the logarithms, that does not mind how small a small term is."""
    from scipy.optimize import minimize

    kept = [polynomial for polynomial in polynomials if len(polynomial) > 1]
    if not kept:
        return np.zeros(len(free))
    owners = np.repeat(np.arange(len(kept)), [*map(len, kept)])
    rows = mono.from_tuples([word for polynomial in kept for word in polynomial])
    logs = np.log(np.abs([value for polynomial in kept for value in polynomial.values()]))
    term, column = np.nonzero(free[rows])
    exponents = sparse.csr_array((np.ones(len(term)), (term, rows[term, column])), (len(rows), len(free)))
    even = 1 / np.bincount(owners)[owners]

    def spread(scales: Floats) -> tuple[float, Floats]:
        sizes = logs + exponents @ scales
        largest = max_by(owners, sizes, len(kept), -np.inf)
        shares = np.exp(sizes - largest[owners])
        sums = sum_by(owners, shares, len(kept))
        value = (largest + np.log(sums)).sum() - even @ sizes + _DAMPING * scales @ scales
        return value, (shares / sums[owners] - even) @ exponents + 2 * _DAMPING * scales

    powers = minimize(spread, np.zeros(len(free)), jac=True, method="L-BFGS-B").x / np.log(2)
    whole: Floats = np.round(powers)
    return whole
