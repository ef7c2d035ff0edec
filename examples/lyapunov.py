"""A Lyapunov function that shows every trajectory of a jet engine model to end at the origin."""

import numpy as np

import relaxgen as rg

x = rg.variables("x", 2)
flow = [-x[1] - 1.5 * x[0] ** 2 - 0.5 * x[0] ** 3, 3 * x[0] - x[1]]

program = rg.SOSProgram()
energy = program.polynomial("V", x, degree=[2, 3, 4])
change = energy.diff(x) @ flow
program.require([energy >= x @ x, change <= -x @ x])
result = rg.solve(program)
assert result.status == "solved"
print("V =", result.value(energy))

samples = np.random.default_rng(0).normal(scale=3, size=(2, 10_000))
assert (result.value(energy)(x, samples) > 0).all()
assert (result.value(change)(x, samples) < 0).all()
