"""SDPs, the inverses of presolve, and solutions as records."""

import json
from dataclasses import replace
from typing import Any, get_type_hints

import numpy as np

from relaxgen.errors import InputError, Place
from relaxgen.formats.containers.record import Arrays, Record, by_field, checksum, flatten
from relaxgen.sdp.diagnose import diagnose
from relaxgen.sdp.program import SDP, Claim, Inverse, Solution, triangle_index
from relaxgen.sdp.transforms.steps import INVERSES
from relaxgen.sdp.transforms.target import Target
from relaxgen.support.arrays import Ints

SOLUTION_FORMAT, SOLUTION_VERSION = "relaxgen solution", 1


def fingerprint(sdp: SDP) -> str:
    """A checksum that does not depend on how wide the indices are."""
    parts = [sdp.block_sizes.astype(np.int64), sdp.objective]
    for matrix in (sdp.entries, sdp.equalities):
        parts += [matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data]
    return checksum(*parts, *([] if sdp.pattern is None else [sdp.pattern.astype(np.int64)]))


def sdp_tree(sdp: SDP) -> dict[str, Any]:
    return by_field(sdp) | {"fingerprint": fingerprint(sdp)}


def read_sdp(record: Record) -> SDP:
    sizes = record.ints("block_sizes", (None,), low=1, below=1 << 20)
    objective = record.floats("objective", (None,))
    record.require(len(objective), "objective", "is empty")
    pattern = _read_pattern(record, sizes) if "pattern" in record else None
    equalities = record.sparse("equalities", (None, len(objective)))
    sdp = SDP(sizes, None, equalities, objective, pattern)
    return replace(sdp, entries=record.sparse("entries", (int(sdp.block_starts[-1]), len(objective))))


def _read_pattern(record: Record, sizes: Ints) -> Ints:
    size = int(sizes[:1].sum())
    rows, columns = pattern = record.ints("pattern", (2, None), 0, size).astype(np.int64)
    is_ordered = (rows <= columns).all() and (np.diff(triangle_index(rows, columns)) > 0).all()
    record.require(is_ordered and (rows == columns).sum() == size > 0, "pattern", "is no upper triangle's")
    return pattern


def target_tree(target: Target) -> dict[str, Any]:
    kinds = {kind: name for name, kind in INVERSES.items()}
    steps = {
        str(number): {"kind": kinds[type(inverse)]} | _fields_tree(inverse)
        for number, inverse in enumerate(target.inverses)
    }
    return {"sdp": sdp_tree(target.sdp), "inverses": steps}


def _fields_tree(inverse: Any) -> dict[str, Any]:
    """Masks go in a group of their own, since files hold them as bytes."""
    values = by_field(inverse)
    masks = {name: value for name, value in values.items() if getattr(value, "dtype", None) == np.bool_}
    return {name: value for name, value in values.items() if name not in masks} | {"masks": masks}


def read_target(record: Record, whole: SDP) -> Target:
    inverses: list[Inverse] = []
    while str(len(inverses)) in record / "inverses":
        step = record / "inverses" / str(len(inverses))
        step.require(step.text("kind") in INVERSES, "kind", "names no known step")
        kind = INVERSES[step.text("kind")]
        inverses.append(
            kind(**{name: _read_field(step, name, hint) for name, hint in get_type_hints(kind).items()})
        )
    target = Target(read_sdp(record / "sdp"), tuple(inverses))
    try:
        restored = target.restore(Solution.blank(target.sdp, Claim.OPTIMAL))
        fits = _shapes(restored) == _shapes(Solution.blank(whole, Claim.OPTIMAL))
    except (ValueError, IndexError, TypeError, RuntimeError):
        fits = False
    record.require(fits, "inverses", "is inconsistent with the SDP")
    return target


def _read_field(record: Record, name: str, hint: Any) -> Any:
    if name in record / "masks":
        return (record / "masks").array(name, "u") != 0
    if f"{name}/indptr" in record:
        return record.sparse(name)
    return hint(record.array(name, "iuf", ())) if hint in (int, float, bool) else record.array(name, "iuf")


def _shapes(solution: Solution) -> tuple[tuple[int, ...], ...]:
    return solution.moments.shape, solution.gram.shape, solution.multipliers.shape


def solution_arrays(solution: Solution, sdp: SDP, summary: dict[str, Any]) -> Arrays:
    """`summary` is the result, which is stored as JSON for other programs and never read back."""
    head = {"format": SOLUTION_FORMAT, "version": SOLUTION_VERSION, "sdp_fingerprint": fingerprint(sdp)}
    arrays = {"moments": solution.moments, "gram": solution.gram, "multipliers": solution.multipliers}
    notes = {"claim": solution.claim.value, "solver": solution.solver or None, "result": json.dumps(summary)}
    return flatten(head | arrays | {"completion": solution.completion} | notes)


def read_stored_solution(record: Record, targets: list[Target]) -> Solution:
    """The solution, restored from whichever of the targets it answers."""
    record.require_format(SOLUTION_FORMAT, SOLUTION_VERSION)
    named = [target for target in targets if fingerprint(target.sdp) == record.text("sdp_fingerprint")]
    if not named:
        raise InputError("this is the solution of another SDP: the fingerprints differ", Place(record.file))
    sdp = named[0].sdp
    moments = record.floats("moments", sdp.objective.shape, finite=False)
    gram = record.floats("gram", (sdp.entries.shape[0],))
    rows = sdp.equalities.shape[0]
    multipliers = record.floats("multipliers", (rows,)) if rows else np.zeros(0)
    if "claim" in record:
        record.require(record.text("claim") in list(Claim), "claim", f"is not one of {', '.join(Claim)}")
        claim = Claim(record.text("claim"))
    else:
        claim = diagnose(sdp, np.nan_to_num(moments), gram, multipliers)
    solver = record.text("solver") if "solver" in record else ""
    completion = None
    if sdp.pattern is not None and "completion" in record:
        completion = record.floats("completion", (int(sdp.block_sizes[0]), None))
    return named[0].restore(Solution(claim, moments, gram, multipliers, solver, completion=completion))
