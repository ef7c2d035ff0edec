"""The script that `sdpa_python` runs, on files in the working folder. It does not import relaxgen."""

import json
from pathlib import Path

import numpy as np
import scipy.sparse


def main() -> None:
    import sdpap
    from sdpap.sdpacall.sdpacall import solve_sdpa

    scalars, sizes, options = json.loads(Path("task.json").read_text())
    blocks = scipy.sparse.csc_matrix(scipy.sparse.load_npz("blocks.npz"))
    costs = scipy.sparse.csc_matrix(np.load("costs.npy")[:, None])
    cone = sdpap.SymCone(l=scalars, s=tuple(sizes))
    # `sdpap.solve` adds only conversions that this form does not need, and slow measures of error.
    gram, duals, _, info = solve_sdpa(blocks[:, 1:].T, costs, blocks[:, :1], cone, sdpap.param(options))
    np.savez(
        "answer.npz", gram=gram.toarray().ravel(), moments=-duals.toarray().ravel(), phase=info["phasevalue"]
    )


if __name__ == "__main__":
    main()
