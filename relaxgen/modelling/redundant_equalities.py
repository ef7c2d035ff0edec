"""Equalities that repeat earlier ones, but for the last digits of rounded constants.

Taken exactly, such an equality would contradict the others, or add a condition made of rounding error.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from heapq import heapify, heappop, heappush

from relaxgen.algebra.expansion import Expansion, Word
from relaxgen.algebra.rounded import LAST_DIGITS, has_rounded

_MOST_WORK = 2_000_000
"""Multiply-adds, after which the remaining equalities are kept: about a second."""


def redundant(equalities: Mapping[int, Expansion]) -> Iterator[int]:
    """The keys of those in which Gaussian elimination cancels every term to its last digits."""
    counts = Counter(word for terms in equalities.values() for word in terms)
    shared = {key: terms for key, terms in equalities.items() if all(counts[w] > 1 for w in terms if w)}
    if not has_rounded(shared.values()):
        return
    rows: list[tuple[Word, dict[Word, float]]] = []
    places: dict[Word, int] = {}
    work = 0
    for key, terms in shared.items():
        row = {word: float(value.real) for word, value in terms.items()}
        sizes = {word: abs(value) for word, value in row.items()}
        pending = [places[word] for word in row if word in places]
        heapify(pending)
        while pending:
            pivot, other = rows[heappop(pending)]
            if abs(left := row.pop(pivot)) <= LAST_DIGITS * sizes[pivot]:
                continue
            if (work := work + len(other)) > _MOST_WORK:
                return
            for word, value in other.items():
                if word not in row and word in places:
                    heappush(pending, places[word])
                row[word] = row.get(word, 0) - left * value
                sizes[word] = max(sizes.get(word, 0), abs(left * value))
        row = {word: value for word, value in row.items() if abs(value) > LAST_DIGITS * sizes[word]}
        if not row:
            yield key
        elif pivot := max(row, key=lambda word: (bool(word), abs(row[word]))):
            places[pivot], divisor = len(rows), row.pop(pivot)
            rows.append((pivot, {word: value / divisor for word, value in row.items()}))
