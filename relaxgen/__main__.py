"""The entry point of the `relaxgen` command, and of `python -m relaxgen`."""

import gc
import os
import sys
from collections.abc import Callable

from relaxgen.version import VERSION

_YOUNG_OBJECTS = 100_000
"""New objects between two looks for garbage. At Python's 700, looking takes a third of Numba's import."""
_BLAS_SPIN = "18"
"""An idle thread of OpenBLAS spins for 2 to this power cycles, about 0.1 ms. Its own default is 25 ms, for
which NumPy's threads keep the cores from SciPy's, from the solver's and from other jobs."""


def run() -> None:
    if sys.argv[1:] == ["-v"]:  # Pyomo asks this first, and waits only 5 s.
        print(f"relaxgen {VERSION}")
        return
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN)
    # Imports make no garbage, and looking for it takes a tenth of a small run.
    gc.disable()
    if "-AMPL" in sys.argv:
        from relaxgen.cli.ampl import ampl_command

        command: Callable[..., object] = ampl_command
    else:
        from relaxgen.cli.main import main

        command = main

    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    gc.enable()
    command(prog_name="relaxgen")


if __name__ == "__main__":
    run()
