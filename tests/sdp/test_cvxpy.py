"""SDPs as CVXPY problems."""

import numpy as np
import pytest
import scipy.sparse
from needs import package

from relaxgen.sdp.cvxpy_bridge import to_cvxpy
from relaxgen.sdp.program import SDP


@pytest.mark.parametrize("scale", [1, -2])
def test_blocks_rows_and_the_objective_carry_over(scale):
    """Minimise 1 + a where [[1, a], [a, b]] is PSD, b = 2c and c <= 2, so that a = -2."""
    package("cvxpy")
    entries = scipy.sparse.csr_array([[2.0, 0, 0, -1], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    sdp = SDP(np.array([1, 2]), entries, scipy.sparse.csr_array([[0.0, 0, 1, -2]]), np.array([1.0, 1, 0, 0]))
    assert to_cvxpy(sdp, scale).solve("CLARABEL") == pytest.approx(-scale, abs=1e-6)
