"""How much memory a solve would take, and how much there is."""

from contextlib import suppress
from pathlib import Path

from relaxgen.errors import LimitError
from relaxgen.sdp.cost import BUILT_IN, Cost, Shape, sdpa_cost
from relaxgen.sdp.program import SDP
from relaxgen.support.advice import SMALLER_SDP, with_advice
from relaxgen.support.arrays import Ints

_BUFFERS = 250e6
"""The most address space that a solve takes for its thread and BLAS, beside the SDP's own arrays."""
_LEAST_PER_ENTRY = 100
"""Bytes for each entry of a square block, to build it and hand it to a solver."""


def schur_bytes(sdp: SDP) -> int:
    """About the peak of a solver that factors a dense matrix with one row per moment."""
    return int(8 * sdp.moment_count**2 + 120 * (sdp.block_sizes**2.0).sum())


def available_bytes() -> int:
    """The least that this process leaves of the physical memory, its groups' limits and its address space."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = min([psutil.virtual_memory().total, *_cgroup_limits()]) - used.rss
    if hasattr(process, "rlimit") and (space := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room = min(room, space - used.vms)
    return max(room, 0)


def _cgroup_limits(root: Path = Path("/")) -> list[int]:
    """The memory limits of this process's control group and those above it, in versions 1 and 2."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            folder = Path(group.lstrip("/"))
            for above in (folder, *folder.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((root / "sys/fs/cgroup" / mount / above / name).read_text()))
    return limits


def room_needed(cost: Cost) -> float:
    """The free memory without which a solve is not begun."""
    # A large estimate has a tenth to spare, and a tiny SDP asks for few buffers.
    return max(cost.bytes, 0.9 * cost.bytes + min(_BUFFERS, 3 * cost.bytes))


def check_memory(solver: str, cost: Cost, sdp: SDP) -> None:
    """Refuse an SDP that a solver has no room for, and name a solver that has."""
    needed, room = room_needed(cost), available_bytes()
    if needed <= room:
        return
    shape = Shape.of(sdp)
    costs = {name: cost(shape) for name, cost in (BUILT_IN | {"sdpa": sdpa_cost}).items() if name != solver}
    fitting = [name for name, other in costs.items() if room_needed(other) < room] or ["scs"]
    cause = (
        f"{solver} would need about {needed / 1e9:,.1f} GB for blocks of up to "
        f"{sdp.block_sizes.max(initial=0):,} rows and {sdp.moment_count:,} moments, "
        f"past the memory limit of {room / 1e9:,.1f} GB"
    )
    raise LimitError(with_advice(cause, f"use --solver {' or --solver '.join(fitting)}", SMALLER_SDP))


def check_room_for_blocks(sizes: Ints) -> None:
    """Refuse blocks of these sizes before they are built, if no solver would have room for them."""
    needed, room = _LEAST_PER_ENTRY * float((sizes**2.0).sum()), available_bytes()
    if needed > room:
        raise LimitError(
            f"blocks of up to {sizes.max():,} rows would need at least {needed / 1e9:,.1f} GB, "
            f"past the memory limit of {room / 1e9:,.1f} GB"
        )
