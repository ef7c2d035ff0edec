"""The exact number of elements of a permutation group, which is never listed."""

from dataclasses import replace
from itertools import count
from math import prod

import numpy as np

from relaxgen.compiler.symmetry.group import Group
from relaxgen.support.arrays import Bools, Ints, components
from relaxgen.support.deadline import check_time

_SIFTS = 64
"""A chain that lacks an element lets at most half of the group through, so this many random elements in
a row show that it is whole, but for a chance of about 2⁻⁶⁴."""
_MIXING_STEPS = 30
"""Products per generator before product replacement is taken to give random elements."""
_TREE_DEPTH = 16
"""A deeper tree of an orbit gets a shortcut."""


def subgroup(group: Group, keep: Bools) -> Group:
    """The group that some of the generators give, with all the circles."""
    images, turns, antilinear = group.images[keep], group.turns[keep], group.antilinear[keep]
    return with_order(replace(group, images=images, turns=turns, antilinear=antilinear))


def with_order(group: Group) -> Group:
    """The group with the order that its generators give, modulo its circles."""
    roots, (circles, letters) = group.roots, group.charges.shape
    # The elements within a circle are among its roots of unity. So add those, and divide by their number.
    images = np.vstack([group.images, np.tile(np.arange(letters), (circles, 1))])
    turns = np.vstack([group.turns, group.charges])
    antilinear = np.append(group.antilinear, [False] * circles)
    permutations = []
    for image, turn, conjugates in zip(images, turns, antilinear, strict=True):
        phases = (turn[:, None] + np.arange(roots) * (-1 if conjugates else 1)) % roots
        last = letters * roots + np.array([1, 0] if conjugates else [0, 1])
        permutations.append(np.append(image[:, None] * roots + phases, last))
    return replace(group, order=order_of(permutations) // roots**circles)


def order_of(generators: list[Ints]) -> int:
    """The order that any permutations give, by the random Schreier–Sims method with a fixed seed."""
    moved = np.flatnonzero(sum(images != np.arange(len(images)) for images in generators))
    if not len(moved):
        return 1
    slots = [np.searchsorted(moved, images[moved]) for images in generators]
    chain: list[_Orbit] = []
    for images in slots:
        _sift(chain, images)
    slots *= -(-10 // len(slots))
    random, element, passed = np.random.default_rng(0), np.arange(len(moved)), 0
    for step in count(-_MIXING_STEPS * len(slots)):
        one, offset = random.integers((0, 1), len(slots))
        slots[one] = slots[one][slots[one - offset]]
        element = element[slots[one]]
        if step >= 0 and (passed := passed + 1 if _sift(chain, element) else 0) == _SIFTS:
            break
    return prod(int((orbit.reached_by >= 0).sum()) for orbit in chain)


class _Orbit:
    """The known orbit of a base point under the stabiliser of the earlier ones, as a shallow tree."""

    def __init__(self, base: int, points: int) -> None:
        self.base, self.reached_by = base, np.full(points, -1)
        self._moves: list[Ints] = []
        """Each is followed by its inverse."""

    def add(self, images: Ints) -> None:
        while True:
            check_time()
            self._moves += [images, np.argsort(images)]
            self.reached_by[:], self.reached_by[self.base] = -1, 0
            moves, front = np.array(self._moves), np.array([self.base])
            for _ in range(_TREE_DEPTH):
                targets = moves[:, front]
                move, source = np.nonzero(self.reached_by[targets] < 0)
                front, first = np.unique(targets[move, source], return_index=True)
                self.reached_by[front] = move[first]
                if not len(front):
                    return
            images = self.led_home(np.arange(len(images)), int(front[0]))

    def led_home(self, images: Ints, point: int) -> Ints:
        """The permutation, followed by the moves that take this point to the base."""
        while point != self.base:
            back = self._moves[self.reached_by[point] ^ 1]
            images, point = back[images], back[point]
        return images


def _sift(chain: list[_Orbit], images: Ints) -> bool:
    """Whether the chain of stabilisers holds this element. If not, it grows."""
    for orbit in chain:
        if orbit.reached_by[images[orbit.base]] < 0:
            orbit.add(images)
            return False
        images = orbit.led_home(images, int(images[orbit.base]))
    moved = np.flatnonzero(images != np.arange(len(images)))
    if len(moved):
        chain.append(_Orbit(int(moved[0]), len(images)))
        chain[-1].add(images)
    return not len(moved)


def joined_orbits(orbits: Ints, images: Ints) -> Ints:
    """Each point's orbit, as a label below the number of points, once a permutation joins the group."""
    moved = np.flatnonzero(orbits != orbits[images])
    joined: Ints = components(orbits[moved], orbits[images[moved]], len(orbits))[orbits]
    return joined


def order_of_chain(generators: list[Ints]) -> int:
    """The order of the group that nauty's generators give, which it reports only as a float.

    If the first j generators fix a point, the first k give at least as many elements as they do, times
    the length of its orbit. nauty climbs a chain of stabilisers, along which this bound is attained.
    """
    if not generators:
        return 1
    points = np.arange(len(generators[0]))
    orbits, fixed_by, orders = points, np.zeros(len(points), np.int64), [1]
    for earlier, images in enumerate(generators):
        fixed_by += (fixed_by == earlier) & (images == points)
        orbits = joined_orbits(orbits, images)
        longest = np.ones(earlier + 2, np.int64)
        np.maximum.at(longest, fixed_by, np.bincount(orbits)[orbits])
        orders.append(max(order * length for order, length in zip(orders, longest.tolist(), strict=False)))
    return orders[-1]
