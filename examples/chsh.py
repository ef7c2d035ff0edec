"""Tsirelson's bound on the CHSH inequality, and measurements that reach it."""

import numpy as np

import relaxgen as rg

bell = rg.BellScenario(parties=2, settings=2, outcomes=2)
A, B = ([bell.observable(party, setting) for setting in range(2)] for party in range(2))
chsh = A[0] * B[0] + A[0] * B[1] + A[1] * B[0] - A[1] * B[1]

result = rg.solve(bell.problem(maximize=chsh), order=2)
print(f"CHSH is at most {result.bound}")
assert result.bound is not None and abs(result.bound - 2 * np.sqrt(2)) < 1e-5

# The optimal measurements act on two qubits, and each party's pair anticommutes.
assert result.realisation is not None
a1, a2 = (result.realisation.matrices[name] for name in ("A1", "A2"))
print(f"reached in dimension {len(a1)}")
assert len(a1) == 4 and np.allclose(a1 @ a2, -a2 @ a1, atol=1e-4)
