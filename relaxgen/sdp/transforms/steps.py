"""The transforms between a relaxation's SDP and a solver or a file, in order.

Solving, writing, reading back and certifying all go through `transform`. A transform keeps the
SDP's optimum, and returns the dataclasses of arrays that map a solution back. Files store those.
"""

from relaxgen.errors import InputError
from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.chordal import Chordal, with_cliques
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.presolve import steps as presolve
from relaxgen.sdp.transforms.pruning import Pruning, prune
from relaxgen.sdp.transforms.target import Destination, Target
from relaxgen.support.progress import stage

INVERSES: dict[str, type] = {"chordal": Chordal, "cones": Cones, "pruning": Pruning, **presolve.INVERSES}
"""The name under which a file stores each kind of inverse."""


def transform(sdp: SDP, destination: Destination) -> Target:
    """The SDP as the destination should get it."""
    _require_acceptable(sdp, destination)
    target = Target(sdp)
    if sdp.pattern is not None:
        if destination.takes_partial:
            return target
        target = target.then(*with_cliques(sdp))
    if cones := destination.cones:
        target = target.then(cones.added_to(target.sdp), cones)
    if destination.is_solver or destination.presolves:
        target = target.then(*prune(target.sdp))
    if destination.reshapes:
        from relaxgen.sdp.transforms.kernels import without_kernels
        from relaxgen.sdp.transforms.merging import merge_overlapping

        is_open = destination.presolve is None and not destination.presolves
        if is_open and (smaller := without_kernels(target.sdp)):
            target = target.then(smaller[0], *smaller[1])
        if merged := merge_overlapping(target.sdp):
            target = target.then(*merged)
    if destination.presolves:
        with stage("presolving"):
            reduced, inverses = presolve.presolve(target.sdp)
        target = target.then(reduced, *inverses)
    return target


def _require_acceptable(sdp: SDP, destination: Destination) -> None:
    if destination.takes_equalities or destination.presolves:
        return
    if sdp.equalities.shape[0] or not sdp.moment_count or not len(sdp.block_sizes):
        lack = "has no equalities" if sdp.equalities.shape[0] else "cannot be empty"
        raise InputError(
            f"the input of {destination.name} {lack}, so this SDP needs presolve; leave out --no-presolve"
        )
