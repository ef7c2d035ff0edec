"""The compiler's stages, in order.

    Model ─► front end ─► cliques ─► matrices ─► blocks ─► symmetry ─► SDP
             └──────────────── `plan` ───────────────┘   └─── `build` ───┘

What differs between kinds of variables is asked of the `Algebra`, and what differs for SOS programs
of `Measures`.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from relaxgen.algebra.base import Algebra
from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model
from relaxgen.algebra.monomials import Monomials
from relaxgen.compiler.auto import Chooser, with_order_of_integers
from relaxgen.compiler.frontend.equalities import absorb_equalities
from relaxgen.compiler.frontend.hermitian import make_hermitian
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.compiler.frontend.steps import reduce_model
from relaxgen.compiler.plan import Plan
from relaxgen.compiler.relaxation import Compiled, Size, Step
from relaxgen.compiler.sparsity.bases import (
    extra_members,
    free_count,
    moment_bases,
    newton_cliques,
    spell_out,
)
from relaxgen.compiler.sparsity.cliques import (
    Cliques,
    cliques_at,
    constraint_orders,
    find_cliques,
    problem_graph,
)
from relaxgen.compiler.sparsity.connected import ConnectedWords
from relaxgen.compiler.sparsity.contained_blocks import drop_contained
from relaxgen.compiler.sparsity.held_moments import held_rows, unheld_terms
from relaxgen.compiler.sparsity.matrices import lay_out
from relaxgen.compiler.sparsity.needed_entries import partial_clique
from relaxgen.compiler.sparsity.optimality import add_optimality
from relaxgen.compiler.sparsity.sites import cliques_within_reach, maximal_of
from relaxgen.compiler.sparsity.stated_cliques import stated_cliques
from relaxgen.compiler.sparsity.term_sparsity import Pattern, next_pattern
from relaxgen.compiler.symmetry.choice import assemble_plan, cost_if_reduced
from relaxgen.errors import InputError, LimitError, warn
from relaxgen.options import Options
from relaxgen.sdp.cost import Cost
from relaxgen.support.arrays import Bools, Ragged
from relaxgen.support.limits import check_limit
from relaxgen.support.progress import stage


def compile_model(model: Model, options: Options) -> Compiled:
    """The relaxation of a model, with the time that it took."""
    return timed(lambda: build(plan(model, options), with_symmetry=True))


def plan(
    model: Model,
    options: Options,
    cliques: Cliques | None = None,
    substitution: Substitution | None = None,
    requests: Requests | None = None,
) -> Plan:
    """Reduce the problem and find its blocks.

    Given cliques are used as they are, even if they hold not every term or have too low an order for
    it. The moments of such a term are then in no moment matrix, and the bound is still valid.
    """
    if model.defaults.sparsity and not options.is_textbook:
        options = options.updated(**model.defaults.sparsity)
    if not options.is_textbook and cliques is None and requests is None:
        options = with_order_of_integers(model, options, plan)
    with stage("reducing the problem"):
        reduction = reduce_model(model, options, substitution, requests)
        words = spell_out(model.alphabet, options.extra_words)
    matrices_of = partial(_matrices, model, reduction, words)
    algebra = algebra_of(reduction.model)
    if whole := partial_clique(reduction, algebra, options, cliques):
        return replace(matrices_of(options, whole).split("none"), is_partial=True)
    if cliques is not None and options.is_textbook:
        return matrices_of(options, cliques).split(options.ts)
    if options.ground_state and not options.is_textbook:
        # The sparsity is chosen without the conditions, whose cost would otherwise weaken the choice.
        plain = plan(
            model, options.updated(ground_state=False, hamiltonian=None), cliques, substitution, requests
        )
        conditioned = matrices_of(options.updated(basis=plain.options.basis), plain.cliques).split(plain.ts)
        return replace(conditioned, steps=plain.steps, is_chordal=plain.is_chordal)

    is_given = cliques is not None or bool(options.cliques)
    is_chordal = not is_given and options.clique_reach == 1
    if cliques is None:
        with stage("finding cliques"):
            _check_order(model, reduction, algebra, options.order, len(words) > 0)
            cliques = _cliques(model, options, reduction, algebra, words)
        if len(words) and isinstance(options.order, int):
            _check_words(model, reduction, algebra, options.order, partial(matrices_of, options, cliques))
    if options.is_textbook:
        return replace(matrices_of(options, cliques).split(options.ts), is_chordal=is_chordal)
    chooser = Chooser(reduction.model, algebra, options, matrices_of, reduced_cost)
    return chooser.with_cliques(cliques) if is_given else chooser.from_textbook(cliques, is_chordal)


def _cliques(
    model: Model, options: Options, reduction: Reduction, algebra: Algebra, words: Monomials
) -> Cliques:
    """The cliques that the options ask for. For "auto", those from which the choice starts."""
    reduced, order = reduction.model, _order(model, options.order)
    if options.cliques:
        if options.cs == "none" or options.clique_reach > 1:
            other = "--cs none" if options.cs == "none" else "--clique-reach"
            raise InputError(f"--cliques and {other} both set the cliques; give only one")
        letters = stated_cliques(model, options.cliques)
    elif (options.clique_reach > 1 or algebra.needs_whole_sites) and options.cs != "none":
        edges = problem_graph(reduced, algebra, order, words)
        letters = cliques_within_reach(algebra, edges, options.clique_reach, options.cs)
        if options.clique_reach > 1 and not options.is_textbook:
            # Another graph has other fill, and may miss a clique of the textbook's.
            textbook = Options(order=options.order, cs="mf")
            letters = maximal_of(letters, _cliques(model, textbook, reduction, algebra, words).letters)
    else:
        return find_cliques(reduced, algebra, order, options.cs, options.sparse_order, words)
    return cliques_at(reduced, algebra, letters, order, options.sparse_order)


def _matrices(
    model: Model, reduction: Reduction, words: Monomials, options: Options, cliques: Cliques
) -> Plan:
    """The plan with each clique's moment and localizing matrices whole."""
    with_equalities = reduction.model
    with stage("working modulo the equalities"):
        degree = 2 * max(int(cliques.orders.max(initial=1)), words.shape[1])
        reduction, algebra = absorb_equalities(model, reduction, cliques.letters, degree, options.groebner)
        reduction = make_hermitian(model, reduction, algebra)
        cliques = replace(cliques, letters=algebra.close_cliques(cliques.letters))
    with stage("choosing bases"):
        reduced, source, basis = reduction.model, None, "standard monomials"
        newton = newton_cliques(reduced, algebra, cliques) & (options.newton is not False)
        if newton.any():
            basis = "Newton basis"
        elif options.newton:
            warn("a Newton basis is valid only without constraints, so it is not used")
        if options.basis == "connected":
            source = ConnectedWords(algebra, problem_graph(model, algebra, _order(model, options.order)))
            basis = "connected basis"
        bases = moment_bases(reduced, algebra, cliques, newton, source)
        matrices = lay_out(reduced, algebra, cliques, bases, extra_members(algebra, cliques, words), source)
        matrices = add_optimality(matrices, reduced, cliques, source)
    largest = int(cliques.letters.lengths.max(initial=0))
    steps = (
        *(Step(*change) for change in reduction.changes),
        Step(
            "correlative sparsity", "variables in the largest clique", len(model.alphabet.variables), largest
        ),
        Step(
            basis, "basis monomials", free_count(algebra, cliques.letters, cliques.orders), len(bases.cliques)
        ),
    )
    return Plan(
        model,
        options,
        reduction,
        cliques,
        matrices,
        Pattern.dense(matrices),
        _effective(steps),
        with_equalities,
    )


def build(planned: Plan, with_symmetry: bool = False) -> Compiled:
    """Settle the blocks and rows, and assemble the SDP.

    `with_symmetry` allows the reduction that the options ask for. Such an SDP bounds the problem's own
    objective alone: no caller may give it another.
    """
    model, matrices, cliques = planned.model, planned.matrices, planned.cliques
    blocks, rows, steps = _settled(planned)
    kept = matrices.rows.take(np.flatnonzero(rows))
    sdp, layout, counts, reduced, symmetry = assemble_plan(planned, blocks, kept, with_symmetry)
    size = Size(
        variables=len(model.alphabet.variables),
        constraints=planned.reduction.constraint_count(model),
        cliques=len(cliques),
        max_clique=int(cliques.letters.lengths.max(initial=0)),
        **counts._asdict(),
    )
    return Compiled(
        model,
        planned.options,
        planned.reduction,
        planned.algebra,
        cliques,
        layout,
        sdp,
        size,
        planned.steps + steps,
        partial(_build_higher, planned),
        lossy=planned.is_lossy(rows),
        reduced=reduced,
        symmetry=symmetry,
    )


def without_symmetry(relaxation: Compiled) -> Compiled:
    """The same relaxation as the compiler builds it when it uses no symmetry."""
    if relaxation.symmetry is None:
        return relaxation
    planned = plan(
        relaxation.model, relaxation.options, relaxation.cliques, relaxation.reduction.substitution
    )
    return replace(build(planned), seconds=relaxation.seconds)


def reduced_cost(planned: Plan, seconds: float) -> Cost | None:
    """What solving a plan costs once symmetry has reduced it. None if that cannot come down to `seconds`."""
    blocks, rows, _ = _settled(planned)
    with suppress(LimitError):
        return cost_if_reduced(planned, blocks, planned.matrices.rows.take(np.flatnonzero(rows)), seconds)
    return None


def _settled(planned: Plan) -> tuple[Ragged, Bools, tuple[Step, ...]]:
    """The SDP's blocks and equality rows, and the steps from the whole matrices to them."""
    options, matrices, pattern = planned.options, planned.matrices, planned.pattern
    name = "sign symmetry" if planned.ts == "sign" else "term sparsity"
    blocks, rows = planned.blocks, pattern.rows
    steps = [
        Step(name, "block entries", _entry_count(matrices.whole), _entry_count(pattern.blocks)),
        Step(name, "equality rows", len(rows), int(rows.sum())),
        Step("moment-one", "blocks", len(pattern.blocks), len(blocks)),
    ]
    if planned.is_partial:
        return blocks, rows, ()
    if options.merge:
        from relaxgen.compiler.sparsity.merging import merge_blocks

        before, blocks = len(blocks), merge_blocks(blocks, options.merge)
        steps.append(Step("merging", "blocks", before, len(blocks)))
    before, blocks = len(blocks), drop_contained(matrices, blocks)
    steps.append(Step("contained blocks", "blocks", before, len(blocks)))

    if pattern.support is not None and not options.is_textbook and not rows.all():
        rows = rows | held_rows(matrices, blocks)
    multiplied = (matrices.rows.left | matrices.rows.right) > 0
    multiplied &= planned.reduction.model.equalities[matrices.rows.generators]
    if options.basis == "connected" and multiplied.any():
        # A row with a moment of its own says nothing of the others, and a connected basis leaves many such.
        rows = rows & (~multiplied | held_rows(matrices, blocks))
    steps.append(Step("rows within the blocks", "equality rows", int(pattern.rows.sum()), int(rows.sum())))
    return blocks, rows, _effective(tuple(steps))


def higher(last: Plan) -> Plan:
    """The plan at the next sparse order."""
    options = last.options.updated(sparse_order=last.options.sparse_order + 1)
    cliques = replace(last.cliques, sparse_orders=last.cliques.sparse_orders + 1)
    pattern = last.pattern
    if pattern.support is not None:
        growing = np.ones(len(cliques), bool)
        pattern = next_pattern(last.matrices, pattern, last.ts, options.support == "moment", growing)
    return replace(last, options=options, cliques=cliques, pattern=pattern)


def timed(work: Callable[[], Compiled]) -> Compiled:
    """The relaxation that `work` returns, with its duration as the time of compiling."""
    seconds: dict[str, float] = {}
    with stage("compiling", seconds, "compile"):
        relaxation = work()
    return replace(relaxation, seconds=seconds)


def _build_higher(last: Plan) -> Compiled:
    return timed(lambda: build(higher(last), with_symmetry=True))


def _order(model: Model, order: int | str | None) -> int | str | None:
    return model.defaults.order if order is None else order


def _check_order(
    model: Model, reduction: Reduction, algebra: Algebra, order: int | str | None, has_words: bool
) -> None:
    """Refuse an order that is past the limit, or too low for the problem and without extra words."""
    if not isinstance(order, int):
        return
    check_limit("exponent", 2 * order, f"order {order} gives moments of degree {{}}")
    needs = constraint_orders(reduction.model, algebra)
    worst = len(needs) - 1 - int(needs[::-1].argmax())
    if needs[worst] > order and not has_words:
        label = model.label(reduction.stated_source(model, worst if worst < len(needs) - 1 else -1))
        raise InputError(f"order {order} is too low: {label} needs order {needs[worst]} or more")


def _check_words(
    model: Model, reduction: Reduction, algebra: Algebra, order: int, arrange: Callable[[], Plan]
) -> None:
    """Refuse extra words that leave a term above the order in no moment matrix."""
    if constraint_orders(reduction.model, algebra).max() <= order:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        planned = arrange()
    reduced = planned.reduction.model
    needs = planned.algebra.orders(reduced.polynomials.monomials)
    missing = np.flatnonzero((needs > order) & unheld_terms(planned.matrices, reduced.polynomials))
    if len(missing):
        term = missing[0]
        label = model.label(planned.reduction.stated_source(model, int(reduced.term_constraints[term])))
        raise InputError(
            f"order {order} is too low, even with the extra words: {label} has the term "
            f"{model.alphabet.spell(reduced.polynomials.monomials[term])}, which is no product of two basis "
            f"words; add words, or use order {needs.max()}"
        )


def _effective(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    return tuple(step for step in steps if step.before != step.after)


def _entry_count(blocks: Ragged) -> int:
    return int(blocks.lengths @ (blocks.lengths + 1)) // 2
