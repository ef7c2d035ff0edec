"""Solve a compiled HDF5 file with only h5py and Clarabel:  python solve_hdf5.py r.h5 s.h5

Afterwards, 'relaxgen read r.h5 s.h5' checks the answer. docs/hdf5.md gives the layout.
"""

import sys
from typing import Any

import clarabel
import h5py
import numpy as np
from scipy import sparse


def matrix(group: Any) -> Any:
    return sparse.csr_array(
        (group["data"][()], group["indices"][()], group["indptr"][()]), tuple(group["shape"])
    )


with h5py.File(sys.argv[1]) as file:
    sizes, objective = file["sdp/block_sizes"][()], file["sdp/objective"][()]
    entries, equalities = matrix(file["sdp/entries"]), matrix(file["sdp/equalities"])
    fingerprint, factor = file["sdp/fingerprint"][()], file["reduction/objective_factor"][()]

# Clarabel takes the same upper triangles by columns, but with the off-diagonals times √2.
weights = np.array(
    [1 if row == column else 2**0.5 for n in sizes for column in range(n) for row in range(column + 1)]
)
forms = sparse.vstack([equalities, sparse.diags_array(weights) @ entries], format="csc")
cones = [clarabel.ZeroConeT(equalities.shape[0]), *map(clarabel.PSDTriangleConeT, sizes)]
settings = clarabel.DefaultSettings()
settings.verbose = settings.chordal_decomposition_enable = False
quadratic = sparse.csc_array((len(objective) - 1,) * 2)
constants = forms[:, [0]].toarray().ravel()
answer = clarabel.DefaultSolver(quadratic, objective[1:], -forms[:, 1:], constants, cones, settings).solve()
multipliers, gram = np.split(np.array(answer.z), [equalities.shape[0]])
print((objective[0] + answer.obj_val_dual) / factor)

with h5py.File(sys.argv[2], "w") as file:
    file["format"], file["version"], file["sdp_fingerprint"] = "relaxgen solution", 1, fingerprint
    file["moments"], file["gram"], file["multipliers"] = [1, *answer.x], gram / weights, multipliers
