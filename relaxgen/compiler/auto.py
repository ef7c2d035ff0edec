"""`--cs auto --ts auto`: give up lossy sparsity, in grades, where the SDP is cheap without it.

The starting point is the textbook hierarchy `--cs mf --ts block`. Each grade has cliques that contain
its cliques and blocks that contain its blocks, and so is at least as tight. The tightest grade within
the budget wins, and one clique may come within it by symmetry. Only where the starting point would not
fit in memory is anything weaker chosen.

Everything is judged by sizes, so that equal input gives an equal SDP on any machine.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.model import Model
from relaxgen.compiler.frontend.integers import order_of_values
from relaxgen.compiler.frontend.settings import Settings
from relaxgen.compiler.measures import Measures
from relaxgen.compiler.plan import Plan
from relaxgen.compiler.plan_cost import cost_of
from relaxgen.compiler.relaxation import Step
from relaxgen.compiler.sparsity.bases import free_count, newton_cliques
from relaxgen.compiler.sparsity.cliques import (
    Cliques,
    cliques_at,
    graph_cliques,
    problem_graph,
    roomy_constraints,
)
from relaxgen.compiler.sparsity.graphs import components
from relaxgen.compiler.sparsity.high_terms import high_term_cliques
from relaxgen.compiler.sparsity.local_cliques import local_cliques
from relaxgen.compiler.sparsity.sites import covering_with_sites, largest_site, with_whole_sites
from relaxgen.compiler.sparsity.subsets import containing
from relaxgen.errors import LimitError
from relaxgen.options import Options
from relaxgen.sdp.cost import Cost
from relaxgen.support.arrays import Ragged
from relaxgen.support.limits import limit, override_limits

_CHEAP_SECONDS = 3.0
"""A grade may cost so many estimated seconds, plus `_LITTLE_MORE` times what the starting point costs."""
_LITTLE_MORE = 1.5
_SITE_SECONDS = 60.0
"""Large sites are kept whole up to this cost, since parting them tends to leave a trivial bound. For the
same reason, a connected basis, or else the smallest cliques of connected sites, may cost as much."""
_LOCAL_SIZES = 6
"""So many sizes of those cliques are tried. Each takes a plan to price, and gains less than the last."""
_SMALL_SITE = 4
"""A site of up to so many operators, such as a spin, is kept whole at any cost."""
_MEMORY_BYTES = 8e9
"""A relaxation fits in memory if a solver needs no more: what an ordinary laptop has to spare."""
_TINY_BASIS = 10
"""Cliques with no more basis monomials are not worth lowering, however many they are."""
_MOST_JOINED = 300
"""Past so many variables no clique of them all is tried, so large problems pay nothing for the choice."""
_MOST_CONNECTED = 1000
"""The same for a connected basis, whose rows grow only linearly with the variables."""
_MOST_SIGNED = 3000
"""Past so many variables, the search for sign symmetry would take as long as compiling."""
_MOST_ROWS = 1500
"""A wider clique is tried if its basis has at most this many rows, which sign symmetry might make cheap."""
_MOST_SYMMETRIC_ROWS = 5500
"""The same if the problem's group has at least as many elements as the problem has sites."""
_FEW_VARIABLES = 24
"""A clique of up to so many variables is always tried, since identities and rules may shrink its basis."""
_REDUCED_ENTRIES = 1e6
"""An over-budget clique is estimated again after symmetry reduction if its blocks have at most this many
entries. Reducing so many takes a second or two, which is lost if the result is still too dear."""
_TRIAL_LIMITS = {"basis": 3e4, "entries": 1e6, "pairs": 3e7}
"""A grade past these limits is far beyond cheap, and is dropped before any time goes into it."""
_SYMMETRIC_LIMITS = {"basis": 3e4, "entries": 1e7, "pairs": 3e7}
"""The same for one clique of a problem with a large group."""
_FITTING_LIMITS = {"basis": 5e5, "entries": 1e8, "pairs": 3e7}
"""Past these limits, a relaxation is far beyond fitting in memory."""
_LARGE_TERMS = 3000
"""These limits all grow in proportion to a problem with more terms, whose relaxations all do."""
_FITTING_TERMS = 3e6
"""To decide whether a relaxation fits, the moments of blocks with up to so many terms are counted."""


@dataclass
class Chooser:
    """Tries out relaxations of one reduced model. `arrange` lays out the matrices of any cliques."""

    model: Model
    algebra: Algebra
    """The model's own, without relations."""
    options: Options
    arrange: Callable[[Options, Cliques], Plan]
    reduced_cost: Callable[[Plan, float], Cost | None]
    """What a plan costs after symmetry, if that may be within so many seconds."""
    _warnings: dict[object, list[warnings.WarningMessage]] = field(default_factory=dict)

    def with_cliques(self, cliques: Cliques) -> Plan:
        """Choose the term sparsity alone."""
        start = self.arrange(self.options, cliques).split("block")
        return self._chosen(start, self._unsplit(start, _budget(start)) or start, "the given cliques")

    def from_textbook(self, cliques: Cliques, is_chordal: bool) -> Plan:
        """Choose both sparsities, starting from the cliques of minimum fill."""
        cliques = self._with_letters(cliques, self._with_small_sites(cliques.letters, self.options.order))
        start, low, high = self._starting_point(cliques)
        start = replace(start, is_chordal=is_chordal and high is None)
        budget, own = _budget(start), "" if high is None else ", and own cliques for terms of high degree,"
        useful = self._at_useful_order(low)
        for base in [low] if useful is low else [useful, low]:
            if self.options.order == "min" or (base is low and start.has_lossless_cliques):
                continue
            candidates = list(self._wider(base))
            for name, letters in candidates:
                # Independent parts lose nothing, and are cheaper than reducing one clique by symmetry.
                is_last = letters is candidates[-1][1]
                joined = _joined(self._with_letters(base, letters), high)
                wider = self._tried(joined, _TRIAL_LIMITS)
                if wider is None and is_last and len(joined) == 1 and self._is_symmetric:
                    wider = self._tried(joined, _SYMMETRIC_LIMITS)
                if wider and (found := self._unsplit(wider, budget, is_last)):
                    return self._chosen(start, found, name + own)
            if base is not low and (found := self._with_connected_basis(base, low, budget)):
                return self._chosen(start, found, "one clique and a connected basis")
            if local := self._with_local_cliques(start.cliques, int(base.orders.max()), budget):
                return self._chosen(start, local[1], f"added cliques of {local[0]} connected sites{own}")
        letters = with_whole_sites(self.algebra, low.letters)
        if letters is not low.letters and self._may_be_cheap(letters, int(low.orders.max())):
            whole = self._tried(_joined(self._with_letters(low, letters), high), _TRIAL_LIMITS, "block")
            allowed = max(budget, _SITE_SECONDS) if largest_site(self.algebra) > _SMALL_SITE else budget
            if whole and cost_of(whole).seconds <= allowed:
                found = self._unsplit(whole, _budget(whole)) or whole
                return self._chosen(start, found, "cliques of whole sites" + own)
        name = "one clique" if len(low) == 1 else "cliques by minimum fill"
        return self._chosen(start, self._unsplit(start, budget) or start, name + own)

    def _at_useful_order(self, cliques: Cliques) -> Cliques:
        """The cliques at the algebra's lowest useful order, if that is higher and none was asked for."""
        order = self.algebra.useful_order
        if self.options.order is not None or cliques.orders.max(initial=1) >= order:
            return cliques
        return replace(cliques, orders=np.full(len(cliques), order))

    def _with_connected_basis(self, cliques: Cliques, low: Cliques, budget: float) -> Plan | None:
        """One clique with the connected words at the order of these, if symmetry makes that cheap.

        It holds every basis of the `low` cliques only if those are at order 1.
        """
        options, everything = self.options, Measures(self.model).variables
        if options.basis == "connected" or options.clique_reach > 1 or low.orders.max() > 1:
            return None
        if everything.lengths.max() > _MOST_CONNECTED or not self._is_symmetric:
            return None
        connected = replace(self, options=options.updated(basis="connected"))
        tried = connected._tried(self._with_letters(cliques, everything), _TRIAL_LIMITS)
        return tried and self._unsplit(tried, max(budget, _SITE_SECONDS))

    @cached_property
    def _is_symmetric(self) -> bool:
        """Whether the problem has a large group, such as the translations of a lattice."""
        if self.options.symmetry is False or not (self.model.defaults.symmetry and self.algebra.cover):
            return False
        from relaxgen.compiler.symmetry.detection.find import find_group

        sites = len(np.unique(self.algebra.sites[self.model.alphabet.variables]))
        return bool(find_group(self.model).order >= sites)

    def _with_local_cliques(self, cliques: Cliques, order: int, budget: float) -> tuple[int, Plan] | None:
        """The most connected sites whose cliques can be added at this order, and the plan with them."""
        if not self.algebra.needs_local_cliques or self.options.clique_reach > 1:
            return None
        best, edges = None, problem_graph(self.model, self.algebra, "min")
        for size, letters in islice(local_cliques(self.algebra, edges), _LOCAL_SIZES):
            local = Cliques.of(letters, np.full(len(letters), order), self.options.sparse_order)
            kept = np.flatnonzero(
                (containing(cliques.letters, letters).lengths == 0) | (cliques.orders > order)
            )
            rest = Cliques.of(cliques.letters.take(kept), cliques.orders[kept], self.options.sparse_order)
            tried = self._tried(Cliques.concatenate([local, rest]), _TRIAL_LIMITS)
            found = tried and self._unsplit(tried, budget if best else max(budget, _SITE_SECONDS))
            if not found:
                break
            best = size, found
        return best

    def _starting_point(self, cliques: Cliques) -> tuple[Plan, Cliques, Cliques | None]:
        """The textbook's plan if it fits, and else one of lower order. Also its low and high cliques."""
        lowered = list(self._lowered(cliques))
        if not lowered:
            return self._arranged(cliques).split("block"), cliques, None
        textbook = self._tried(cliques, _FITTING_LIMITS, "block")
        if textbook and _fits(textbook):
            return textbook, cliques, None
        for low, high in lowered[:-1]:
            found = self._tried(_joined(low, high), _TRIAL_LIMITS, "block")
            if found and cost_of(found).seconds <= _CHEAP_SECONDS:
                return found, low, high
        low, high = lowered[-1]
        return self._arranged(_joined(low, high)).split("block"), low, high

    def _lowered(self, cliques: Cliques) -> Iterator[tuple[Cliques, Cliques]]:
        """For each lower order that few terms exceed, from the highest: its cliques, and those terms'."""
        model, algebra, options = self.model, self.algebra, self.options
        top, largest = int(cliques.orders.max(initial=1)), int(cliques.letters.lengths.max(initial=0))
        if options.order is not None or top == 1 or algebra.free_count(largest, top) <= _TINY_BASIS:
            return
        # An SOS program's degrees are part of its statement. A Newton basis has done this job already.
        if Measures(model).have_stated_orders:
            return
        if options.newton is not False and newton_cliques(model, algebra, cliques).any():
            return
        rows = free_count(algebra, cliques.letters, cliques.orders)
        needs = np.unique(np.append(algebra.orders(model.polynomials.monomials), 1))
        for order in needs[(needs >= 1) & (needs < top)][::-1].tolist():
            high = high_term_cliques(model, algebra, order, options.sparse_order)
            if high is None:
                return
            if 2 * free_count(algebra, high.letters, high.orders) <= rows:
                letters = graph_cliques(model.alphabet, problem_graph(model, algebra, order), "mf")
                letters = self._with_small_sites(letters, order)
                yield Cliques.of(letters, np.full(len(letters), order), options.sparse_order), high

    def _wider(self, cliques: Cliques) -> Iterator[tuple[str, Ragged]]:
        """Cliques that lose nothing: one for each measure, and then one for each independent part."""
        model, order = self.model, int(cliques.orders.max(initial=1))
        everything = Measures(model).variables
        if len(everything) < len(cliques) and self._may_be_cheap(everything, order):
            yield "one clique" if len(everything) == 1 else "one clique for each constraint", everything
        if len(model.alphabet) > _MOST_SIGNED:
            return
        ties = Ragged.concatenate([cliques.letters, roomy_constraints(model, self.algebra, order)])
        parts = components(len(model.alphabet), ties.items[ties.starts[ties.owners]], ties.items)
        parts = parts.take(np.flatnonzero(np.isin(parts.items[parts.starts[:-1]], model.alphabet.variables)))
        if len(everything) < len(parts) < len(cliques) and self._may_be_cheap(parts, order):
            yield "a clique for each independent part", parts

    def _may_be_cheap(self, letters: Ragged, order: int) -> bool:
        """Whether these cliques are worth laying out."""
        size = int(letters.lengths.max())
        if self.options.basis == "connected":
            return size <= _MOST_JOINED or (size <= _MOST_CONNECTED and self._is_symmetric)
        if size <= _FEW_VARIABLES or size > _MOST_JOINED:
            return size <= _FEW_VARIABLES
        rows = self.algebra.free_count(size, order)
        return rows <= _MOST_ROWS or (rows <= _MOST_SYMMETRIC_ROWS and self._is_symmetric)

    def _unsplit(self, planned: Plan, budget: float, with_symmetry: bool = True) -> Plan | None:
        """The same matrices without lossy term sparsity, if that is within the budget."""
        found = planned.split("sign" if len(self.model.alphabet) <= _MOST_SIGNED else "none")
        if cost_of(found).seconds <= budget:
            return found
        if len(found.cliques) > 1 or not with_symmetry:
            return None  # Chordal cliques seldom keep a symmetry.
        entries = (found.blocks.lengths**2.0).sum() / 2
        if entries > _REDUCED_ENTRIES and (entries > _MOST_SYMMETRIC_ROWS**2 / 2 or not self._is_symmetric):
            return None
        reduced = self.reduced_cost(found, budget)
        return found if reduced and reduced.seconds <= budget else None

    def _with_small_sites(self, letters: Ragged, order: int | str | None) -> Ragged:
        edges = partial(problem_graph, self.model, self.algebra, order)
        return covering_with_sites(self.algebra, letters, edges, _SMALL_SITE)

    def _with_letters(self, cliques: Cliques, letters: Ragged) -> Cliques:
        """Other cliques, at the order that these have."""
        if letters is cliques.letters:
            return cliques
        if self.options.order is None and not Measures(self.model).have_stated_orders:
            return Cliques.of(letters, np.full(len(letters), cliques.orders.max()), self.options.sparse_order)
        return cliques_at(self.model, self.algebra, letters, self.options.order, self.options.sparse_order)

    def _tried(self, cliques: Cliques, limits: dict[str, float], ts: str = "none") -> Plan | None:
        """The plan of these cliques, or None if it is past the limits."""
        with suppress(LimitError), _within(limits, self.model):
            return self._arranged(cliques).split(ts)
        return None

    def _arranged(self, cliques: Cliques) -> Plan:
        """Warnings are held back, since they count only for the plan that is chosen."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            planned = self.arrange(self.options, cliques)
        self._warnings[planned.matrices] = caught
        return planned

    def _chosen(self, start: Plan, chosen: Plan, cliques: str) -> Plan:
        """The plan with the choice among its steps."""
        for warning in self._warnings.get(chosen.matrices, ()):
            warnings.warn(warning.message, stacklevel=2)
        blocks = "term sparsity" if chosen.ts == "block" else "no lossy term sparsity"
        before, after = (int(planned.blocks.lengths.max(initial=0)) for planned in (start, chosen))
        step = Step(f"chose {cliques} with {blocks}", "rows in the largest block", before, after)
        return replace(chosen, steps=(*chosen.steps, step))


def with_order_of_integers(model: Model, options: Options, plan: Callable[[Model, Options], Plan]) -> Options:
    """The options with the order that the textbook hierarchy has, if that is higher and fits in memory.

    The textbook gives an integer with few values an equality of that degree, which may raise the order.
    Strengthening adds such an equality only where the order holds it.
    """
    settings = Settings(model, options)
    if options.order is not None or model.integers is None or not settings.strengthens:
        return options
    if (order := order_of_values(model)) <= settings.order:
        return options
    with suppress(LimitError), _within(_FITTING_LIMITS, model), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _fits(plan(model, options.updated(cs="mf", ts="block", strengthen=False))):
            return options.updated(order=order)
    return options


def _within(limits: dict[str, float], model: Model) -> AbstractContextManager[None]:
    """Lower the limits on size to these, or to a multiple of them for a large problem."""
    growth = max(1.0, len(model.polynomials.monomials) / _LARGE_TERMS)
    return override_limits(**{name: min(limit(name), size * growth) for name, size in limits.items()})


def _fits(planned: Plan) -> bool:
    return cost_of(planned, _FITTING_TERMS).bytes <= _MEMORY_BYTES


def _budget(start: Plan) -> float:
    return _CHEAP_SECONDS + _LITTLE_MORE * cost_of(start).seconds


def _joined(low: Cliques, high: Cliques | None) -> Cliques:
    return low if high is None else Cliques.concatenate([low, high])
