"""Bound how fast products of matrices can grow, by a form p > 0 with p(A·x) ≤ radius^degree·p(x)."""

import numpy as np

import relaxgen as rg

matrices = [np.array([[1, 0], [1, 0]]), np.array([[0, 1], [0, -1]])]
x = rg.variables("x", 2)


def is_bound(radius: float, degree: int) -> bool:
    program = rg.SOSProgram()
    form = program.polynomial("p", x, degree=[degree])
    program.require(form >= (x @ x) ** (degree // 2))
    program.require([form.subs(x, matrix @ x) <= radius**degree * form for matrix in matrices])
    return rg.solve(program).status == "solved"


for degree, expected in (2, 2**0.5), (4, 1):
    low, high = 0.3, 2.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        low, high = (low, middle) if is_bound(middle, degree) else (middle, high)
    print(f"degree {degree}: the joint spectral radius is at most {high:.4f}")
    assert expected <= high <= expected + 2e-3
