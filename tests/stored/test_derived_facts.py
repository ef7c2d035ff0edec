"""Strengthened relaxations in files."""

import h5py
import internal
import numpy as np
import pytest

import relaxgen as rg


@pytest.fixture
def written(tmp_path):
    x, y = rg.variables("x", 2)
    m, n = rg.variables("m", 2, "integer")
    rows = [3 * x + 7 * y + m <= 4.5, x - y == n, x >= 0, y >= 0.1, m >= 0, n >= 0, n <= 1]
    relaxation = internal.compile(
        rg.Problem(minimize=-x * y - m * n, subject_to=rows), cs="mf", strengthen=True
    )
    rg.write(rg.Relaxation(relaxation), tmp_path / "r.h5")
    return relaxation, tmp_path / "r.h5"


def test_derived_facts_come_back_exactly(written):
    relaxation, path = written
    assert len({type(fact) for fact in relaxation.reduction.derived}) == 5
    assert internal.read_relaxation(path).reduction.derived == relaxation.reduction.derived
    with h5py.File(path) as file:
        assert file["version"][()] == 3


@pytest.mark.parametrize("text", ["3", '[["cut",1,0]]', '[["integer cut",9,0]]', '[["bound",1,1,[1,0],[]]]'])
def test_damaged_facts_are_refused(written, text):
    with h5py.File(written[1], "r+") as file:
        del file["reduction/derived"]
        file["reduction/derived"] = np.asarray(text.encode())
    with pytest.raises(rg.InputError, match="reduction/derived"):
        internal.read_relaxation(written[1])
