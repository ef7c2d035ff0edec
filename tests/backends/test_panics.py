"""A real panic of Clarabel stays off the terminal, and other text does not."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os
import clarabel
import numpy as np
from scipy import sparse
from relaxgen.support.muffling import PANICS

# The powers of this cone do not add up to 1.
rows, cones = sparse.csc_matrix(np.ones((2, 1))), [clarabel.GenPowerConeT([0.3], 1)]
problem = sparse.csc_matrix((1, 1)), np.ones(1), rows, np.ones(2), cones
with PANICS.held():
    try:
        clarabel.DefaultSolver(*problem, clarabel.DefaultSettings())
    except BaseException as error:
        os.write(2, type(error).__name__.encode())
"""


@pytest.mark.parametrize("backtrace", ["0", "1", "full"])
def test_a_panic_is_muffled_with_its_backtrace(backtrace):
    environment = os.environ | {"RUST_BACKTRACE": backtrace}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.stderr == "PanicException"
