"""What the first solve after an install spends on compiling a solver's kernels, which no clock can stop."""

import os
import sys
from pathlib import Path

_COMPILING_SECONDS = 8.0
_LAST_KERNELS = {"interior": ("fronts.substitute", "cones._move")}
"""The kernel of each file that a solve calls last. One that is cut short leaves only others."""


def compiling_seconds(solver: str) -> float:
    """For the package of one of relaxgen's own solvers: 0 if Numba's cache has all its kernels.

    Numba itself is not asked, since loading it takes longer than a small solve.
    """
    package = Path(__file__).with_name(solver)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = list(Path(chosen).glob(f"{solver}_*"))
    else:
        folders = [package / "__pycache__", *home.glob(f"numba/{solver}_*")]
    names = [f"{kernel}-*.py3{sys.version_info.minor}*.nbi" for kernel in _LAST_KERNELS[solver]]
    is_cached = all(any(any(folder.glob(name)) for folder in folders) for name in names)
    return 0.0 if is_cached else _COMPILING_SECONDS
