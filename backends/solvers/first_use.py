"""What the first solve after an install spends on compiling a solver's kernels, which no clock can stop."""

import os
from pathlib import Path

_COMPILING_SECONDS = 8.0


def compiling_seconds(solver: str) -> float:
    """For the package of one of relaxgen's own solvers: 0 if Numba's cache has kernels of it.

    Numba itself is not asked, since loading it takes longer than a small solve.
    """
    package = Path(__file__).with_name(solver)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        indices = list(Path(chosen).glob(f"{solver}_*/*.nbi"))
    else:
        indices = [*package.glob("__pycache__/*.nbi"), *home.glob(f"numba/{solver}_*/*.nbi")]
    return 0.0 if indices else _COMPILING_SECONDS
