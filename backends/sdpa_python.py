"""SDPA through the sdpa-python package, in a child process: it holds the GIL, and can exit."""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

from relaxgen.backends.process import run, without_solver
from relaxgen.backends.sdpa import parameters
from relaxgen.backends.solver import Settings
from relaxgen.extras import install_advice
from relaxgen.sdp.diagnose import solution_of
from relaxgen.sdp.program import SDP, Claim, Solution, triangle_indices

TAKES_EQUALITIES = False

_NAME = "sdpa-python"


def missing() -> str | None:
    return (
        None if importlib.util.find_spec("sdpap") else f"{_NAME} is not installed: {install_advice('sdpa')}"
    )


def solve(sdp: SDP, settings: Settings) -> Solution:
    chosen = parameters(_NAME, settings)
    if not chosen["numThreads"]:
        del chosen["numThreads"]
    if settled := without_solver(_NAME, sdp):
        return settled
    # SeDuMi's layout: the scalars, then each matrix in full.
    starts, scalar = sdp.block_starts[:-1], sdp.block_sizes == 1
    sizes = sdp.block_sizes[~scalar].tolist()
    squares = [
        start + triangle_indices(size).ravel() for start, size in zip(starts[~scalar], sizes, strict=True)
    ]
    entries = np.concatenate([starts[scalar], *squares])
    with tempfile.TemporaryDirectory(prefix="relaxgen-") as temporary:
        folder = Path(temporary)
        scipy.sparse.save_npz(folder / "blocks.npz", sdp.entries[entries].astype(float), compressed=False)
        np.save(folder / "costs.npy", sdp.objective[1:].astype(float))
        (folder / "task.json").write_text(json.dumps([int(scalar.sum()), sizes, chosen]))
        ending = run(
            [sys.executable, "-P", str(Path(__file__).with_name("sdpa_python_child.py"))], folder, settings
        )
        if ending.status or not (folder / "answer.npz").exists():
            return Solution.blank(sdp, Claim.FAILED, _NAME, str(ending))
        with np.load(folder / "answer.npz") as answer:
            gram = np.empty(sdp.entries.shape[0])
            gram[entries] = answer["gram"]
            multipliers = np.zeros(sdp.equalities.shape[0])
            return solution_of(sdp, answer["moments"], gram, multipliers, _NAME, str(answer["phase"]))
