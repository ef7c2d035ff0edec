"""The ordered list of transforms between a relaxation's SDP and a solver or a file.

Solving, writing, reading back and certifying all go through `transform`. A transform keeps the
SDP's optimum, and returns the dataclasses of arrays that map a solution back. Files store those.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from relaxgen.errors import InputError
from relaxgen.sdp.program import SDP
from relaxgen.sdp.transforms.chordal import Chordal, with_cliques
from relaxgen.sdp.transforms.cones import Cones
from relaxgen.sdp.transforms.presolve import steps as presolve
from relaxgen.sdp.transforms.pruning import Pruning, prune
from relaxgen.sdp.transforms.target import Destination, Target
from relaxgen.support.progress import stage


class Transform(NamedTuple):
    """One step towards a solver."""

    apply: Callable[[SDP, Destination], Target | None]
    """Gives None where the step does not apply."""
    inverses: Mapping[str, type]
    """The kinds of inverse that it returns, by the names under which files store them."""


def _fill_cliques(sdp: SDP, destination: Destination) -> Target | None:
    if sdp.pattern is None:
        return None
    whole, chordal = with_cliques(sdp)
    return Target(whole, (chordal,))


def _add_cones(sdp: SDP, destination: Destination) -> Target | None:
    cones = destination.cones
    return None if cones is None else Target(cones.added_to(sdp), (cones,))


def _prune(sdp: SDP, destination: Destination) -> Target | None:
    if not (destination.is_solver or destination.presolves):
        return None
    pruned, pruning = prune(sdp)
    return Target(pruned, (pruning,))


def _remove_kernels(sdp: SDP, destination: Destination) -> Target | None:
    if not destination.reshapes or destination.presolves or destination.presolve is False:
        return None
    from relaxgen.sdp.transforms.kernels import without_kernels

    made = without_kernels(sdp)
    return made and Target(made[0], tuple(made[1]))


def _merge(sdp: SDP, destination: Destination) -> Target | None:
    if not destination.reshapes:
        return None
    from relaxgen.sdp.transforms.merging import merge_overlapping

    made = merge_overlapping(sdp)
    return made and Target(made[0], (made[1],))


def _presolve(sdp: SDP, destination: Destination) -> Target | None:
    if not destination.presolves:
        return None
    with stage("presolving"):
        reduced, inverses = presolve.presolve(sdp)
    return Target(reduced, tuple(inverses))


TRANSFORMS = (
    Transform(_fill_cliques, {"chordal": Chordal}),
    Transform(_add_cones, {"cones": Cones}),
    Transform(_prune, {"pruning": Pruning}),
    Transform(_remove_kernels, {}),
    Transform(_merge, {}),
    Transform(_presolve, presolve.INVERSES),
)


def transform(sdp: SDP, destination: Destination) -> Target:
    """The SDP as the destination should get it."""
    _require_acceptable(sdp, destination)
    target = Target(sdp)
    if sdp.pattern is not None and destination.takes_partial:
        return target
    for step in TRANSFORMS:
        if made := step.apply(target.sdp, destination):
            target = Target(made.sdp, target.inverses + made.inverses)
    return target


def _require_acceptable(sdp: SDP, destination: Destination) -> None:
    if destination.takes_equalities or destination.presolves:
        return
    if sdp.equalities.shape[0] or not sdp.moment_count or not len(sdp.block_sizes):
        lack = "has no equalities" if sdp.equalities.shape[0] else "cannot be empty"
        raise InputError(
            f"the input of {destination.name} {lack}, so this SDP needs presolve; leave out --no-presolve"
        )
