"""MATPOWER cases that compute, and the parts of a case that MATPOWER itself leaves out."""

import math
import re
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
from needs import FIXTURES

import relaxgen as rg
from relaxgen.api.loading import load
from relaxgen.errors import InputError, LimitError, RelaxgenWarning
from relaxgen.formats.problems.matpower.matlab import Script
from relaxgen.formats.problems.matpower.reader import parse
from relaxgen.formats.text.source import Source

CASE = (FIXTURES / "four_buses.m").read_text()
GEN = re.search(r"mpc.gen = .*?\]", CASE, re.DOTALL)[0]


def value(code):
    return Script(Source("c.m", f"A = [1 2 3; 4 5 6];\n{code}")).variables["x"].table.tolist()


def read(text):
    return parse(Source("c.m", text)).polynomials.expansions()


def quietly(text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read(text)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = -2^2 + 2^-1 + 2^3^2", [[60.5]]),
        ("x = 8/2/2 - 1 - 1 + 2*-3", [[-6]]),
        ("x = [1 -2, 1 - 2, 1-2, 1 + 2 +3]", [[1, -2, -1, -1, 3, 3]]),
        ("a = 2; x = [a -1 a (3) (a -1) a^2 -a]", [[2, -1, 2, 3, 1, 4, -2]]),
        ("x = [50/4 sqrt(16)/2 1d1 % note\n 1 2 ... more\n 3\n]", [[12.5, 2, 10], [1, 2, 3]]),
        ("x = 5*sin(acos(0.6)) + cos(pi)", [[3]]),
        ("x = 1./[2 4].^2 .* [1; 2]", [[0.25, 0.0625], [0.5, 0.125]]),
        ("x = [1 2; 3 4]' / 2", [[0.5, 1.5], [1, 2]]),
        ("x = [A(:, 1) A(:, end); 7 8]", [[1, 3], [4, 6], [7, 8]]),
        ("x = A(end, end:-1:end-1)", [[6, 5]]),
        ("x = [A(2) A(end) A(3)]", [[4, 6, 2]]),
        ("x = A(A > 2 & ~(A == 6))", [[4], [5], [3]]),
        ("x = A(A(:, 1) > 1, [true false true])", [[4, 6]]),
        ("x = 1:1+2", [[1, 2, 3]]),
        ("x = A; x(:, [1 3]) = x(:, [3, 1]) * 10; x(1, 2) = 0", [[30, 0, 10], [60, 5, 40]]),
        ("x = A; A(:) = 0; x(2, :) = [7; 8; 9]", [[1, 2, 3], [7, 8, 9]]),
        ("x = [1 Inf -Inf]; k = find(isinf(x)); x(k) = A(2, k)", [[1, 5, 6]]),
        ("define_constants; x = [BASE_KV ANGMIN PF PC1 MU_PMAX NCOST]", [[10, 12, 14, 11, 22, 4]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, x] = idx_brch", [[14]]),
        ("x = 1; if 0\n for k = 1:2, x(end) = eig(k); end\n if 1, x = 2; else, x = 3; end\nend", [[1]]),
        ("if A(1) > 1, x = 1; elseif 1, x = 2; elseif 1, x = 3; else x = 4; end; x = -x", [[-2]]),
        ("if [1 0]\n x = 1;\nelse\n x = 2;\n return\nend\nx = 3", [[2]]),
    ],
)
def test_values_are_matlab_s(code, expected):
    assert np.array(value(code)) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("code", "column", "words"),
    [
        ("x = A * A'", 7, "entry by entry"),
        ("x = 1 / A", 7, "entry by entry"),
        ("x = A + [1 2]", 7, "do not match"),
        ("x = sqrt(-1)", 5, "not a finite real"),
        ("x = (-8)^(1/3)", 9, "not a finite real"),
        ("x = 2i", 5, "expected a number"),
        ("x = A(0, 1)", 5, "from 1 to 2"),
        ("x = A(1, PD)", 10, "'PD' is no variable"),
        ("x = loadcase(1)", 5, "'loadcase' is no variable"),
        ("x = [1 2; 3] * 2", 5, "differ in length"),
        ("y = [1 2; 3]; x = y", 11, "differ in length"),
        ("x = [1,5 2] / 2", 7, "decimal comma"),
        ("x = 0:0.1:1", 6, "whole numbers"),
        ("x = 1 2", 7, "end of the statement"),
        ("A(3, 1) = 1", 1, "from 1 to 2"),
        ("A(1, :) = []", 1, "deleting"),
        ("A(1, :) = [1 2]", 1, "does not fit"),
        ("for k = 1:2, A(k) = 0; end", 1, "MATLAB statement"),
        ("eval('x = 1')", 1, "MATLAB statement"),
        ("if 1, x = 1", 1, "no 'end'"),
        ("else", 1, "no 'if'"),
    ],
)
def test_the_rest_is_refused_at_its_place(code, column, words):
    with pytest.raises(InputError, match=f"^c.m:2:{column}: .*{re.escape(words)}"):
        value(code)


@pytest.mark.parametrize("code", ["x = 1:1e12", "x = (1:1e5)' + (1:1e5)", f"x = {'(' * 150}1{')' * 150}"])
def test_limits_hold(code):
    with pytest.raises(LimitError):
        value(code)


def test_a_feeder_in_ohms_and_kilowatts(tmp_path):
    (tmp_path / "feeder.m").write_text(
        """function mpc = feeder
        mpc.version = '2';
        mpc.baseMVA = 50/5;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20/sqrt(4) 1 1 1; 2 1 2500 0 0 0 1 1 0 10 1 1.1 0.9];
        mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
        mpc.branch = [1 2 1 0 0 0 0 0 0 0 1 -360 360];
        mpc.gencost = [2 0 0 2 1 0];
        define_constants;
        volts = mpc.bus(1, BASE_KV) * 1e3;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        """
    )
    # 2.5 MW through 1 ohm from 10 kV: the current in kA solves I·(10 − I) = 2.5.
    current = 5 - math.sqrt(22.5)
    result = rg.solve(rg.read_problem(tmp_path / "feeder.m"))
    assert (result.bound, result.objective) == pytest.approx([10 * current] * 2, rel=1e-5)


def test_a_missing_version_is_warned_of_where_it_matters():
    bare = CASE.replace("mpc.version = '2';", "")
    with pytest.warns(RelaxgenWarning, match="no mpc.version.*version 1"):
        assert read(bare) == read(CASE)
    assert quietly(bare.replace(GEN, GEN.replace(";", " 0" * 11 + ";"))) == read(CASE)
    quietly(bare + "mpc.branch(:, 12) = -360; mpc.branch(:, 13) = 360;")


def test_a_dc_line_needs_all_its_columns_only_in_service():
    with pytest.raises(InputError, match=r"c\.m:44:1: dcline must be a table of at least 17"):
        read(CASE + "mpc.dcline = [10 7 1 1 1];")
    quietly(CASE + "mpc.dcline = [10 7 0 1 1];")


def test_a_capability_curve_counts_only_if_it_cuts():
    """The first generator has 10 ≤ P ≤ 150 and |Q| ≤ 60."""
    case = CASE.replace(GEN, GEN.replace(";", " 0" * 11 + ";")) + "mpc.gen(1, 11:16) = "
    for curve in ("[10 150 -60 60 -60 60]", "[0 200 -90 90 -50 50]"):
        assert read(case + curve) == read(CASE)
    for curve in ("[0 200 -90 90 -50 49]", "[10 150 -59 60 -60 60]"):
        with pytest.raises(InputError, match="gen row 1: capability curves"):
            read(case + curve)


def test_a_mat_file_gets_advice(tmp_path):
    scipy.io.savemat(tmp_path / "v5.mat", {"mpc": {"baseMVA": 100.0}})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["mpc/baseMVA"] = 100.0
    with (tmp_path / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in ("v5.mat", "v73.mat"):
        with pytest.raises(InputError, match=f"{name}: this is a MAT-file.*savecase"):
            load(tmp_path / name, None)
