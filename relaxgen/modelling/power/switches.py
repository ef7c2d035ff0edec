"""Closed switches: branches whose impedance z is too small to divide by, or is zero.

In the buses' voltages, a switch's current is (V₁ − V₂)/z, and a solver that works to 1e-8 cannot see it. So
the variables are changed, exactly. Buses that switches join form a group, and one of them keeps its voltage.

- Another bus has the voltage T·V + s·u, where V is that bus's voltage, T is the ratio of the taps between
  them, and s is a power of ten near z. The new variable u is of the size of a current, and each switch's
  current is a linear form in such variables with coefficients near 1.
- Across a switch with z = 0 the voltage is T·V, and the new variable is the switch's current.

Groups are formed for one decade of impedance at a time, from the smallest up, so they may nest. Loops need no
further equation, and each voltage has few terms however large its group is.
"""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import TypeAlias

import numpy as np
from scipy import sparse

from relaxgen.algebra.exact import Exact, gaussian, reciprocal, shortest_decimal
from relaxgen.algebra.expansion import Expansion, add_into
from relaxgen.algebra.terms import Terms
from relaxgen.modelling.power.network import Network
from relaxgen.modelling.power.tables import Branch, Bus, DCLine, fault
from relaxgen.modelling.power.trigonometry import cosines_and_sines
from relaxgen.support.arrays import Floats, Ints, Sparse, offsets

Form: TypeAlias = Expansion
"""A linear form in the complex variables, as {(variable,): coefficient}."""

_SMALL_DROP = 1e-3
"""A branch is a switch if the grid's whole demand would drop the voltage across it by less than this. A
solver's relative error in the cost is about 1e-8 over that drop. PGLib's lines drop 0.02 and more."""
_ZERO = 1e-100
"""An impedance below this counts as 0, since its square would leave the range of floats."""
_SAME_RATIO = 1e-13
"""Taps round a loop agree if they differ by less than this share: sines are rounded to 15 places."""
_MARGIN = 2
"""A radius is at least this many times the computed bound, which covers the rounding of that computation."""
_LEAST_RADIUS = 1e-3
"""As a share of the demand. A switch that carries nothing would else have a disc without interior."""
_MOST_RADIUS = 1e15
"""A larger radius is left out. It comes from a missing limit, which is taken as the square of this."""
_COLUMNS_AT_ONCE = 256
"""Right-hand sides in one solve, which bounds the memory for a large group."""


def switch_impedance(network: Network) -> float:
    """The impedance per unit below which a branch is a switch."""
    return _SMALL_DROP / _total_demand(network)


def _total_demand(network: Network) -> float:
    return float(np.abs(network.demands).sum()) or 1.0


class Switches:
    """The change of variables for the branches below an impedance.

    Complex variable k belongs to bus k, and has that bus's letters. Any later ones are the currents of rated
    switches that close a loop of zero impedance. An unrated one that closes such a loop carries nothing: the
    rest of its loop is unrated too, and can take its current.

    Attributes
    ----------
    branches : (switches,) int array
        Their rows in the network, in rising order.
    """

    def __init__(self, network: Network, impedance: float) -> None:
        self.network = network
        self.branches = np.flatnonzero(np.abs(network.impedances) < impedance)
        table = network.branch[self.branches]
        cos, sin = (part.exact() for part in cosines_and_sines(table[:, Branch.SHIFT]))
        self._turns: dict[int, Exact] = {
            branch: gaussian(c, -s) * reciprocal(shortest_decimal(network.taps.item(branch)))
            for branch, c, s in zip(self.branches.tolist(), cos, sin, strict=True)
        }
        self._parents: dict[int, tuple[int, Exact, Exact]] = {}
        """For a bus that has lost its voltage: the bus whose voltage it follows, T and s."""
        self._members: dict[int, int] = defaultdict(lambda: 1)
        self._carriers: dict[int, int] = {}
        """The variable that is the current of a switch of zero impedance."""
        self._loops: list[int] = []
        for level, group in groupby(sorted(self._turns, key=self._level), self._level):
            self._join(list(group), *level)

    def _level(self, branch: int) -> tuple[Exact, bool]:
        """The scale s of a switch, and for s = 0 whether it is rated."""
        size = abs(self.network.impedances[branch])
        if size < _ZERO:
            return 0, bool(np.isfinite(self.network.rates[branch]))
        return Fraction(10) ** int(f"{size:e}".partition("e")[2]), False

    def _join(self, branches: list[int], scale: Exact, rated: bool) -> None:
        """Make each connected set of groups one, led by its angle's reference or else by its largest part."""
        links = defaultdict(list)
        for branch in branches:
            (start, ahead), (end, behind) = map(self._leader, self.network.ends[:, branch].tolist())
            ratio = self._turns[branch] * ahead * reciprocal(behind)
            links[start].append((branch, end, ratio))
            links[end].append((branch, start, reciprocal(ratio)))
        ratios: dict[int, Exact] = {}
        unused = set(branches)
        for leader in sorted(links, key=lambda bus: (self.network.anchors[bus] != bus, -self._members[bus])):
            if leader in ratios:
                continue
            ratios[leader], reached = 1, [leader]
            for bus in reached:
                for branch, other, ratio in links[bus]:
                    if other not in ratios:
                        reached.append(other)
                        ratios[other] = ratios[bus] * ratio
                        self._parents[other] = leader, ratios[other], scale
                        self._members[leader] += self._members[other]
                        if not scale:
                            self._carriers[branch] = other
                    elif not scale and branch in unused:
                        self._close_loop(branch, rated, complex(ratios[bus] * ratio) / complex(ratios[other]))
                    unused.discard(branch)

    def _close_loop(self, branch: int, rated: bool, ratio: complex) -> None:
        if abs(ratio - 1) > _SAME_RATIO:
            row = int(np.flatnonzero(self.network.case.in_service.branch)[branch])
            cause = "it closes a loop without impedance whose taps do not agree, which is a short circuit"
            raise fault("branch", cause, row, Branch.BR_R)
        if rated:
            self._carriers[branch] = len(self.network.bus) + len(self._loops)
            self._loops.append(branch)

    def _leader(self, bus: int) -> tuple[int, Exact]:
        """The bus that leads this one's group so far, and the ratio of their voltages with no current."""
        ratio: Exact = 1
        while bus in self._parents:
            bus, step, _ = self._parents[bus]
            ratio = ratio * step
        return bus, ratio

    def _voltage(self, bus: int) -> Form:
        form: Form = {}
        ratio: Exact = 1
        while bus in self._parents:
            parent, step, scale = self._parents[bus]
            add_into(form, {(bus,): ratio}, scale)
            bus, ratio = parent, ratio * step
        return {word: value for word, value in form.items() if value} | {(bus,): ratio}

    @cached_property
    def _currents(self) -> list[Form]:
        """The series current of each switch, from its from bus to its to bus."""
        forms: list[Form] = []
        for branch, turn in self._turns.items():
            if not self._level(branch)[0]:
                forms.append({(self._carriers[branch],): 1} if branch in self._carriers else {})
                continue
            start, end = map(self._voltage, self.network.ends[:, branch].tolist())
            drop = {word: value * turn for word, value in start.items()}
            add_into(drop, end, -1)
            impedance = self.network.impedances.item(branch)
            admittance = reciprocal(gaussian(*map(shortest_decimal, (impedance.real, impedance.imag))))
            forms.append(
                {
                    word: value * admittance
                    for word, value in drop.items()
                    if abs(complex(value)) > _SAME_RATIO * abs(complex(end.get(word, 0)))
                }
            )
        return forms

    @cached_property
    def letters(self) -> Ints:
        """(2, variables) the letters of their real and imaginary parts. Those of loops follow the outputs."""
        first = 1 + self.network.voltages.size + len(self.network.outputs)
        return np.hstack([self.network.voltages, first + np.arange(2 * len(self._loops)).reshape(2, -1)])

    def bus_variables(self) -> list[tuple[list[str], Floats]]:
        """The names and starting values of the real parts of the buses' variables, then of the others."""
        network = self.network
        patterns = ["{}" + name for name in network.bus_names]
        flat = np.clip(1, network.bus[:, Bus.VMIN], network.bus[:, Bus.VMAX])
        flat[list(self._parents)] = 0
        for bus in self._parents:
            patterns[bus] = "d" + patterns[bus]
        for branch, variable in self._carriers.items():
            if variable < len(patterns):
                patterns[variable] = "I{}" + network.branch_names[branch]
        return [([each.format(part) for each in patterns], flat * (part == "e")) for part in "ef"]

    def loop_variables(self) -> list[tuple[list[str], Floats]]:
        """The same for the currents round loops."""
        names = [self.network.branch_names[branch] for branch in self._loops]
        return [([f"I{part}{name}" for name in names], np.zeros(len(names))) for part in "ef"]

    def real_forms(self, currents: Ints) -> Terms:
        """For `Builder.substitute`, from the (2, switches) last letters, which stand for the currents."""
        real: list[Expansion | None] = [None] * (int(currents.max()) + 1)
        written = np.hstack([self.network.voltages[:, list(self._parents)], currents]).T.tolist()
        letters = self.letters.T.tolist()
        for (e, f), form in zip(written, [*map(self._voltage, self._parents), *self._currents], strict=True):
            terms = [(letters[variable], value) for (variable,), value in form.items()]
            real[e] = _nonzero(pair for (x, y), c in terms for pair in ((x, c.real), (y, -c.imag)))
            real[f] = _nonzero(pair for (x, y), c in terms for pair in ((x, c.imag), (y, c.real)))
        return Terms.of([{(k,) if k else (): 1} if form is None else form for k, form in enumerate(real)])

    @cached_property
    def voltage_matrix(self) -> Sparse:
        """(buses, variables) complex: the voltages from the variables."""
        return self._matrix([self._voltage(bus) for bus in range(len(self.network.bus))])

    @cached_property
    def current_matrix(self) -> Sparse:
        """(switches, variables) complex: the series currents from the variables."""
        return self._matrix(self._currents)

    def _matrix(self, forms: list[Form]) -> Sparse:
        values = np.array([complex(value) for form in forms for value in form.values()], complex)
        columns = np.array([variable for form in forms for (variable,) in form], np.int64)
        starts = offsets(np.array([len(form) for form in forms], np.int64))
        return sparse.csr_array((values, columns, starts), (len(forms), self.letters.shape[1]))

    def radii(self) -> Floats:
        """(variables,) a power of two above each new variable's modulus in every dispatch, or infinity.

        Without them the relaxation's |u|² is all but free, and no error of a bound can be estimated.
        """
        network, count = self.network, len(self.network.bus)
        known = np.append(network.bus[:, Bus.VMAX], np.zeros(len(self._loops)))
        carried = _rated_currents(network)[list(self._carriers)]
        limits = np.full(len(known), np.inf)
        limits[list(self._carriers.values())] = carried
        known[count:] = limits[count:]
        new = list(self._parents)
        limits[new] = np.minimum(limits[new], self._by_kirchhoff(known))
        limits = _MARGIN * np.maximum(limits, _LEAST_RADIUS * _total_demand(network))
        return np.where(limits < _MOST_RADIUS, np.ldexp(1.0, np.frexp(limits)[1]), np.inf)

    def _by_kirchhoff(self, known: Floats) -> Floats:
        """Bounds on the variables of the buses in `_parents`, from those on the other variables.

        The current law at all buses of a group but one is a square linear system for them. Its right-hand
        sides are the currents that the buses exchange with everything else, which the limits bound. The bus
        with the largest such bound is the one left out.
        """
        from scipy.sparse.linalg import splu

        network, new = self.network, np.array(list(self._parents), np.int64)
        (start, end), shape = network.ends[:, self.branches], (len(network.bus), len(self.branches))
        places = np.arange(len(self.branches))
        leaving = sparse.csr_array((network.turns[self.branches].conj(), (start, places)), shape)
        law = (leaving - sparse.csr_array((np.ones(len(end)), (end, places)), shape)) @ self.current_matrix
        known = np.minimum(known, _MOST_RADIUS**2)
        known[new] = 0
        sides = np.minimum(_exchanged_currents(network, self.branches), _MOST_RADIUS**2) + abs(law) @ known
        groups = np.array([self._leader(bus)[0] for bus in range(len(network.bus))])
        order = np.lexsort((-sides, groups))
        ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order]) - 1
        rows, ranks = order[ranks >= 0], ranks[ranks >= 0]
        bounds = np.zeros(len(new))
        try:
            factors = splu(sparse.csc_array(law[rows][:, new]))
        except RuntimeError:  # A loop in resonance carries any current.
            return bounds + np.inf
        # The groups are independent, so one right-hand side serves a bus of each.
        for first in range(0, ranks.max(initial=-1) + 1, _COLUMNS_AT_ONCE):
            columns = np.arange(first, min(first + _COLUMNS_AT_ONCE, ranks.max() + 1))
            bounds += np.abs(factors.solve((ranks[:, None] == columns) * sides[rows, None] + 0j)).sum(axis=1)
        return bounds


def _nonzero(terms: Iterable[tuple[int, Exact]]) -> Expansion:
    return {(letter,): value for letter, value in terms if value}


def _times(left: Floats, right: Floats) -> Floats:
    """With 0·∞ = 0."""
    with np.errstate(invalid="ignore"):
        return np.where((left == 0) | (right == 0), 0, left * right)


def _current_per_power(network: Network) -> Floats:
    """(buses,) the most current that one unit of apparent power takes."""
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(network.bus[:, Bus.VMIN], 0)


def _rated_ends(network: Network) -> Floats:
    """(2, branches) the most current at each end, whether a rating limits the power or the current."""
    rated: Floats = (
        network.rates / network.base_mva * np.maximum(1, _current_per_power(network))[network.ends]
    )
    return rated


def _rated_currents(network: Network) -> Floats:
    """(branches,) the most series current that the rating at the to bus allows."""
    currents: Floats = _rated_ends(network)[1]
    return currents + _times(np.abs(network.shunts), network.bus[network.ends[1], Bus.VMAX])


def _exchanged_currents(network: Network, switches: Ints) -> Floats:
    """(buses,) the most current that each sends into anything but the series impedances of switches."""
    table, highest = network.bus, network.bus[:, Bus.VMAX]
    outputs = np.abs(network.output_limits).max(axis=1) / network.base_mva
    generated, (drawn, *supplied) = (
        outputs[: 2 * len(network.gen)],
        outputs[2 * len(network.gen) :].reshape(3, -1),
    )
    losses = np.abs(network.dcline[:, [DCLine.LOSS0, DCLine.LOSS1]].T)
    delivered = drawn * (1 + losses[1]) + losses[0] / network.base_mva
    powers = np.abs(network.demands)
    np.add.at(powers, np.tile(network.hosts, 2), generated)
    np.add.at(powers, network.dc_ends, np.array([drawn, delivered]) + supplied)
    shunts = np.hypot(table[:, Bus.GS], table[:, Bus.BS]) / network.base_mva
    currents = _times(powers, _current_per_power(network)) + _times(shunts, highest)

    is_line = ~np.isin(np.arange(len(network.branch)), switches)
    turns = np.array([np.abs(network.turns), np.ones(len(is_line))])
    inner = turns * highest[network.ends]
    admittances = is_line / np.where(is_line, np.abs(network.impedances), 1)
    ends = turns * (_times(admittances, inner.sum(axis=0)) + _times(np.abs(network.shunts), inner))
    np.add.at(currents, network.ends, np.where(is_line, np.minimum(ends, _rated_ends(network)), ends))
    return currents
