"""The ground-state energy of a Heisenberg ring, bounded from below and found by exact diagonalisation."""

import numpy as np

import relaxgen as rg

n = 4
bonds = [(i, (i + 1) % n) for i in range(n)]

X, Y, Z = (rg.variables(name, n, "involution") for name in "XYZ")
problem = rg.Problem(
    minimize=sum(S[i] * S[j] for S in (X, Y, Z) for i, j in bonds),
    subject_to=[X[i] * Y[i] == 1j * Z[i] for i in range(n)],  # The other Pauli products follow.
    commute=[[X[i], Y[i], Z[i]] for i in range(n)],
)
result = rg.solve(problem, order=2, cs="none", ts="sign")

paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
spins = [
    [np.kron(np.kron(np.eye(2**i), pauli), np.eye(2 ** (n - i - 1))) for i in range(n)] for pauli in paulis
]
energy = np.linalg.eigvalsh(np.sum([S[i] @ S[j] for S in spins for i, j in bonds], axis=0))[0]

print(f"bound {result.bound}, exact energy {energy:.6f}")
assert result.bound is not None and energy - 1e-4 < result.bound < energy + 1e-6
