"""The reader of max-cut edge lists: `nodes edges`, then `i j weight` for each edge."""

import re
from fractions import Fraction

import numpy as np

from relaxgen.algebra.alphabet import Alphabet, Kind
from relaxgen.algebra.model import Model
from relaxgen.algebra.numbers import Numbers
from relaxgen.algebra.terms import Terms
from relaxgen.formats.text.number_records import Records, line_place
from relaxgen.formats.text.source import Source
from relaxgen.support.limits import check_limit

_THIRD_FIELD = re.compile(r"\s*+(?:[^\s#!%]++\s++){2}[^#!%]")
"""On a line, before any comment."""


def parse(source: Source) -> Model:
    """Maximise Σ weight·(1 − si·sj)/2 over spins s1, s2, and so on."""
    records = Records(source)
    header = records.table(1, 2, "the numbers of nodes and edges")
    nodes = int(header.indices(0, "the number of nodes", least=0)[0])
    count = int(header.indices(1, "the number of edges", least=0)[0])
    if not nodes:
        raise records.error(0, 0, "the graph has no node")
    with records.at(0):
        check_limit("variables", nodes, "the graph has {} nodes")
        check_limit("terms", count, "the graph has {} edges")
    weighted = any(map(_THIRD_FIELD.match, records.lines[1:]))
    edges = records.table(count, 2 + weighted, "the edges")
    records.finish(f"the first line counts {count:,} edges, and this is one more")
    ends = np.column_stack([edges.indices(field, "a node", nodes) for field in range(2)]).astype(np.int32)
    weights = edges.numbers(2) if weighted else Numbers.decimal(np.ones(count))

    proper = np.flatnonzero(ends[:, 0] != ends[:, 1])  # No cut holds a loop.
    halves = weights.take(proper) * Fraction(1, 2)
    objective = Terms.collect(
        np.zeros(2 * len(proper), np.int64),
        np.concatenate([np.zeros((len(proper), 2), np.int32), np.sort(ends[proper], axis=1)]),
        Numbers.concatenate([halves, -halves]),
        1,
    )
    alphabet = Alphabet.of([f"s{node}" for node in range(1, nodes + 1)], Kind.SPIN)
    return Model.of(alphabet, objective, maximize=True, locate=lambda _: line_place(source, 0))
