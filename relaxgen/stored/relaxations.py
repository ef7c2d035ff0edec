"""A whole relaxation as a record."""

import json
from dataclasses import asdict, astuple
from functools import partial

import numpy as np

from relaxgen.algebra.choice import algebra_of
from relaxgen.algebra.model import Model
from relaxgen.algebra.terms import Terms
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.reduction import Reduction
from relaxgen.compiler.frontend.scaling import Substitution
from relaxgen.compiler.layout import Layout
from relaxgen.compiler.pipeline import compile_model
from relaxgen.compiler.relaxation import Compiled, Reduced, Size, Step
from relaxgen.compiler.sparsity.cliques import Cliques
from relaxgen.errors import InputError
from relaxgen.formats.containers.record import Arrays, Record, by_field, flatten
from relaxgen.options import Options
from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.target import Target
from relaxgen.stored.facts import facts_text, read_facts
from relaxgen.stored.models import model_tree, read_model, read_terms, terms_tree
from relaxgen.stored.sdps import read_sdp, read_target, sdp_tree, target_tree

RELAXATION_FORMAT, MAP_FORMAT, VERSION = "relaxgen relaxation", "relaxgen map", 3


def relaxation_arrays(relaxation: Compiled, target: Target, format: str) -> Arrays:
    """The target is stored too if it is not the relaxation's own SDP."""
    reduction, symmetry = relaxation.reduction, None
    if relaxation.symmetry:
        from relaxgen.stored.symmetries import symmetry_tree

        symmetry = symmetry_tree(relaxation.symmetry)
    return flatten(
        {
            "format": format,
            "version": VERSION,
            "sdp": sdp_tree(relaxation.sdp),
            "problem": model_tree(relaxation.model, exact=True),
            "options": json.dumps(relaxation.options.of_stage("compile")),
            "size": json.dumps(asdict(relaxation.size)),
            "lossy": relaxation.lossy,
            "steps": json.dumps([astuple(step) for step in relaxation.steps]),
            "reduction": {
                "problem": model_tree(reduction.model, exact=False),
                "relations": terms_tree(Terms.of(relaxation.algebra.relations), exact=True),
                **by_field(reduction.substitution),
                **by_field(reduction.ranges),
                "objective_factor": reduction.objective_factor,
                "sources": reduction.sources,
                "factors": reduction.factors,
                "joined_bounds": reduction.joined_bounds,
                "derived": facts_text(reduction.derived) if reduction.derived else None,
            },
            "cliques": relaxation.cliques,
            "layout": relaxation.layout,
            "symmetry_sought": relaxation.reduced is not None,
            "symmetry": symmetry,
            "presolved": target_tree(target) if target.inverses else None,
        }
    )


def read_relaxation(record: Record, format: str) -> tuple[Compiled, Target]:
    record.require_format(format, VERSION)
    sdp, model = read_sdp(record / "sdp"), read_model(record / "problem")
    letters = len(model.alphabet)
    reduction = _read_reduction(record / "reduction", model)
    relations = read_terms(record / "reduction" / "relations", None, letters).expansions()
    record.require(all(relations), "reduction/relations", "holds an empty relation")
    members = (record / "cliques").ragged("letters", None, letters)
    orders = (
        (record / "cliques").ints(name, (len(members),), 1, 1 << 20) for name in ("orders", "sparse_orders")
    )
    cliques = Cliques(members, *orders)
    try:
        # Only these are ever stored. Among the others is a command line, which no file may bring along.
        options = Options(**Options(**record.json("options")).of_stage("compile"))
        size = Size(**{name: int(value) for name, value in record.json("size").items()})
        steps = tuple(Step(str(name), str(unit), int(a), int(b)) for name, unit, a, b in record.json("steps"))
    except (InputError, TypeError, ValueError, AttributeError, OverflowError):
        raise record.fault("options", "or the sizes beside it cannot be read") from None
    layout = _read_layout(record / "layout", sdp, reduction.model, len(cliques))
    fits = np.array_equal(layout.block_monomials.lengths * (1 + layout.block_embedded), sdp.block_sizes)
    record.require(
        fits or "symmetry" in record, "layout/block_monomials", "is inconsistent with the block sizes"
    )
    higher = partial(compile_model, model, options.updated(sparse_order=options.sparse_order + 1))
    # Version 1 did not record it.
    sparse = len(cliques) > 1 or options.ts not in ("none", "sign")
    lossy = bool(record.bools("lossy", ())) if "lossy" in record else sparse
    algebra = algebra_of(reduction.model, relations)
    symmetry = reduced = None
    if "symmetry" in record:
        from relaxgen.stored.symmetries import read_symmetry

        symmetry = read_symmetry(record / "symmetry", reduction.model, algebra, sdp, layout, len(cliques))
    if "symmetry_sought" in record and record.bools("symmetry_sought", ()):
        reduced = Reduced.of(symmetry.action.group.order if symmetry else 1, sdp)
    parts = model, options, reduction, algebra, cliques, layout, sdp, size, steps, higher
    relaxation = Compiled(*parts, lossy=lossy, reduced=reduced, symmetry=symmetry)
    return relaxation, read_target(record / "presolved", sdp) if "presolved" in record else Target(sdp)


def _read_reduction(record: Record, stated: Model) -> Reduction:
    model, letters = read_model(record / "problem"), (len(stated.alphabet),)
    record.require((len(model.alphabet),) == letters, "problem", "is inconsistent with the stated problem")
    constraints, derived = len(model.relations), read_facts(record, "derived", stated)
    reduction = Reduction(
        model,
        Substitution(record.floats("shift", letters), record.floats("scale", letters)),
        Ranges(record.floats("lower", letters, finite=False), record.floats("upper", letters, finite=False)),
        float(record.floats("objective_factor", ())),
        record.ints("sources", (constraints, None), -1, len(stated.relations) + len(derived)),
        record.floats("factors", (constraints,)),
        int(record.ints("joined_bounds", ())),
        derived,
    )
    record.require(reduction.sources.shape[1] >= 2, "sources", "has too few columns")
    record.require(reduction.objective_factor and reduction.substitution.scale.all(), "scale", "holds a zero")
    return reduction


def _read_layout(record: Record, sdp: SDP, model: Model, cliques: int) -> Layout:
    letters, constraints = len(model.alphabet), len(model.relations)
    blocks, rows = sdp.block_sizes.shape, (sdp.equalities.shape[0],)
    basis = record.monomials("basis", None, letters)
    nodes = record.ragged("block_monomials", blocks[0], len(basis))
    return Layout(
        moment_monomials=record.monomials("moment_monomials", len(sdp.objective), letters),
        moment_imaginary=record.bools("moment_imaginary", sdp.objective.shape),
        basis=basis,
        block_monomials=nodes,
        node_rows=record.ints("node_rows", nodes.items.shape, below=model.sizes.max(initial=1)),
        block_constraints=record.ints("block_constraints", blocks, -1, constraints),
        block_cliques=record.ints("block_cliques", blocks, -1, cliques),
        block_embedded=record.bools("block_embedded", blocks),
        row_constraints=record.ints("row_constraints", rows, below=constraints),
        row_left=record.ints("row_left", rows, below=len(basis)),
        row_right=record.ints("row_right", rows, below=len(basis)),
        row_imaginary=record.bools("row_imaginary", rows),
    )
