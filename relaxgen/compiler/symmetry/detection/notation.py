"""A group's generators as people write them."""

from fractions import Fraction

import numpy as np

from relaxgen.algebra.alphabet import Alphabet
from relaxgen.compiler.symmetry.group import Group

_FACTORS = {Fraction(0): "", Fraction(1, 2): "-", Fraction(1, 4): "i*", Fraction(3, 4): "-i*"}
"""By the share of a full turn."""


def cycles(group: Group, alphabet: Alphabet) -> list[str]:
    """Each generator in cycle notation, and then each circle of phases.

    `(x y -x -y)` takes x to y and y to -x. A cycle through a sign or a phase is written out until it
    closes, and of two cycles that differ only in that, one is shown. `1-b` is the complement of b.
    """
    names = [*alphabet.names, *("-".join(["1", *(alphabet.names[x] for x in c)]) for c in group.complements)]
    adjoints = np.append(alphabet.adjoints, np.arange(len(alphabet), len(names)))
    copies = set(np.flatnonzero(alphabet.is_copy).tolist())
    shown = [
        _generator(group, number, names, adjoints.tolist(), copies) for number in range(len(group.images))
    ]
    for charges in group.charges:
        charged = np.flatnonzero((charges != 0) & (adjoints > np.arange(len(names))))
        shown.append("phase " + " ".join(f"{names[x]}:{charges[x]}" for x in charged))
    return shown


def _generator(group: Group, number: int, names: list[str], adjoints: list[int], hidden: set[int]) -> str:
    images, turns = group.images[number].tolist(), group.turns[number].tolist()
    antilinear, seen, text = bool(group.antilinear[number]), set(hidden), ""
    complement_of = {
        int(c[0]): k
        for k, c in enumerate(group.complements, len(names) - len(group.complements))
        if len(c) == 1
    }
    for first in range(len(names)):
        if first in seen or (images[first] == first and not turns[first]):
            continue
        letter, turn, cycle = first, 0, list[str]()
        while not cycle or (letter, turn) != (first, 0):
            cycle.append(_factor(Fraction(turn, group.roots)) + names[letter])
            seen.update((letter, adjoints[letter], complement_of.get(letter, letter)))
            letter, turn = images[letter], (turns[letter] + (-turn if antilinear else turn)) % group.roots
        text += f"({' '.join(cycle)})"
    return f"{text} with i -> -i".removeprefix(" with ") if antilinear else text or "()"


def _factor(share: Fraction) -> str:
    return _FACTORS.get(share, f"exp(2*pi*i*{share})*")
