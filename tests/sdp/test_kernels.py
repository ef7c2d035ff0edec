import internal
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.sdp.transforms.kernels import without_kernels
from relaxgen.sdp.transforms.target import Destination

TEXTBOOK = {"order": 2, "cs": "none", "ts": "none", "groebner": False}
x = rg.variables("x", 6)


def test_linear_equalities_cut_the_moment_matrix_down():
    """Five equalities leave 5 of 10 variables, and so 21 of 66 monomials. The least is at x = 1/2."""
    x = rg.variables("x", 10)
    pairs = [x[i] + x[i + 1] == 1 for i in range(0, 10, 2)]
    relaxation = internal.compile(
        rg.Problem(minimize=sum(v**4 for v in x), subject_to=pairs), symmetry=False, **TEXTBOOK
    )

    def largest(presolve):
        return relaxation.target(Destination("any", presolve=presolve, reshapes=True)).sdp.block_sizes.max()

    assert (largest(None), largest(False)) == (21, 66)
    result = rg.solve(rg.Relaxation(relaxation), solver="clarabel")
    assert (result.status, result.bound) == ("solved", pytest.approx(10 / 16, abs=1e-5))


def test_one_null_vector_is_not_worth_the_substitution():
    problem = rg.Problem(minimize=np.prod(x[:4]) + x[4] * x[5] ** 2 + x[0], subject_to=[x @ x == 1])
    assert without_kernels(internal.compile(problem, **TEXTBOOK).sdp) is None
