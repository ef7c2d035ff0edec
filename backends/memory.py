"""How much memory a solve would take, and how much there is."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from relaxgen.errors import LimitError
from relaxgen.sdp.program import SDP


def scaling_entries(sdp: SDP) -> float:
    """In Clarabel's linear system, a block of t entries has a dense t × t scaling matrix."""
    return float(((sdp.block_sizes * (sdp.block_sizes + 1.0) / 2) ** 2).sum())


def clarabel_bytes(sdp: SDP) -> int:
    """About the peak. The scaling matrices are kept in several copies."""
    sparse = sdp.entries.nnz + sdp.equalities.nnz + sdp.entries.shape[0] + sdp.moment_count
    return int(56 * scaling_entries(sdp) + 800 * sparse)


def schur_bytes(sdp: SDP) -> int:
    """About the peak of a solver that factors a dense matrix with one row per moment."""
    return int(8 * sdp.moment_count**2 + 120 * (sdp.block_sizes**2.0).sum())


def available_bytes() -> int:
    """The least of the physical memory, the control groups' limits and the address space left."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    bounds = [page * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()]
    if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        with suppress(OSError):
            space -= page * int(Path("/proc/self/statm").read_text().split()[0])
        bounds.append(max(space, 0))
    return min(bounds)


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


def check_clarabel_memory(sdp: SDP) -> None:
    """Refuse an SDP that Clarabel has no room for, and name a solver that has."""
    needed, room = clarabel_bytes(sdp), available_bytes()
    if needed > room:
        fitting = "sdpa" if schur_bytes(sdp) < room else "scs"
        raise LimitError(
            f"clarabel would need about {needed / 1e9:,.1f} GB for blocks of up to "
            f"{sdp.block_sizes.max(initial=0):,} rows, past the memory limit of {room / 1e9:,.1f} GB; "
            f"use --solver {fitting}, a lower --order or more sparsity (--ts md)"
        )
