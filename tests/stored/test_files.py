"""HDF5 and map files, and what a failure leaves on disk."""

import os
import pickle
import resource
import shutil
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import h5py
import internal
import numpy as np
import pytest
from fuzz_stored import PROBLEMS, check_certificate, check_record, solved
from needs import FIXTURES, ROOT, program

import relaxgen as rg
from relaxgen.formats.containers.hdf5 import read_hdf5
from relaxgen.formats.containers.map_file import read_map, write_map
from relaxgen.formats.containers.record import Record
from relaxgen.stored.relaxations import MAP_FORMAT, read_relaxation

CAMEL, CAMEL_MINIMUM = ROOT / "examples" / "camel.pop", -1.031628453
STORED = FIXTURES / "stored"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problems():
    x, z = rg.variables("x", 3), rg.variables("z", 2, "complex")
    a, b = rg.variables("A", 2, "involution"), rg.variables("B", 2, "projector")
    yield rg.Problem(
        maximize=x[0] * x[1] + Fraction(1, 3) * x[2], subject_to=[x @ x == 1, x[0] >= 0.1, x[0] <= 0.7]
    )
    yield rg.Problem(
        minimize=(1j * z[0] * z[1].conj() + z[0]).real, subject_to=[v * v.conj() <= 1 for v in z]
    )
    yield rg.Problem(
        minimize=a[0] * b[0] + a[1] * b[1], subject_to=[a[0] * a[1] == -a[1] * a[0]], commute=[a, b]
    )
    yield rg.Problem(minimize=x[0] * x[1], subject_to=[rg.psd([[1, x[0]], [x[0], 2 - x[1] ** 2]])])
    yield rg.read_problem(FIXTURES / "four_buses.m")


@pytest.mark.parametrize("problem", list(problems()), ids=repr)
@pytest.mark.parametrize("presolve", [None, True])
def test_an_hdf5_file_holds_everything(problem, presolve):
    relaxation = internal.compile(problem, order=None if problem._model.application else 2)
    rg.write(rg.Relaxation(relaxation), "r.h5", presolve=presolve)
    loaded = internal.read_relaxation("r.h5")
    rg.write(rg.Relaxation(loaded), "again.h5", presolve=presolve)
    np.testing.assert_equal(read_hdf5(Path("again.h5")).arrays, read_hdf5(Path("r.h5")).arrays)
    assert rg.read_problem("r.h5")._model.polynomials.expansions() == problem._model.polynomials.expansions()
    assert loaded.higher().size == relaxation.higher().size
    rg.write(rg.solve(rg.Relaxation(loaded)), "s.h5")
    direct, back = rg.solve(rg.Relaxation(relaxation)), rg.read_result("r.h5", "s.h5")
    assert (back.status, back.bound, back.objective) == pytest.approx(
        (direct.status, direct.bound, direct.objective)
    )


@pytest.mark.parametrize("name", ["r.h5", "r.dat-s", "r.dat-s.gz", "r.cbf"])
def test_equal_input_gives_identical_bytes_in_any_process(name):
    contents = []
    for seed in "12":
        command = [sys.executable, "-m", "relaxgen", "compile", ROOT / "examples" / "chain.pop", "-o", name]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONHASHSEED": seed})
        contents.append({path.name: path.read_bytes() for path in Path().iterdir()})
    assert contents[0] == contents[1]


@pytest.mark.parametrize("problem", [*problems(), rg.read_problem(CAMEL)], ids=repr)
def test_problems_and_results_can_be_sent_to_another_process(problem):
    sent = pickle.loads(pickle.dumps(problem))
    assert sent._model.polynomials.expansions() == problem._model.polynomials.expansions()
    result = rg.solve(sent)
    back = pickle.loads(pickle.dumps(result))
    assert (
        back.to_dict() == result.to_dict()
        and back._relaxation.higher().size == result._relaxation.higher().size
    )


def test_files_of_format_version_1_open():
    for sdp, solution in [("camel-v1.h5", "camel-v1.solution.h5"), ("camel-v1.dat-s", "camel-v1.sol")]:
        result = rg.read_result(STORED / sdp, STORED / solution)
        assert (result.status, result.bound) == ("solved", pytest.approx(CAMEL_MINIMUM, abs=1e-5))
        assert sorted(round(point["y"], 4) for point in result.points) == [-0.7127, 0.7127]


def test_files_of_format_version_2_open():
    # The problem has integers, a quotient and a symmetry. Its minimum is 5/2, at m = n = 1 and x = 1.
    for sdp, solution in [("pair-v2.h5", "pair-v2.solution.h5"), ("pair-v2.dat-s", "pair-v2.sol")]:
        result = rg.read_result(STORED / sdp, STORED / solution)
        assert (result.status, result.bound) == ("solved", pytest.approx(2.5, abs=1e-4))
        assert result.point == pytest.approx({"m": 1, "n": 1, "x": 1}, abs=1e-3)
        assert result.reduced.group_order == 2
    verdict = rg.verify(rg.read_problem(STORED / "pair.pop"), STORED / "pair-v2.json")
    assert verdict.verified and 2.499 < verdict.bound <= 2.5


def test_files_of_format_version_3_open():
    # The DC line carries 60 MW at a price of 10 and delivers 55, which leaves 25 MW at a price of 100.
    grid = rg.read_result(STORED / "dcline-v3.dat-s", STORED / "dcline-v3.sol")
    assert (grid.status, grid.bound) == ("solved", pytest.approx(3100, rel=1e-5))
    assert grid.grid["dclines"][0]["to_mw"] == pytest.approx(-55, abs=1e-3)
    # exp(x) − x + cos(y) is 0 at x = 0 and y = π.
    waves = rg.read_result(STORED / "waves-v3.h5", STORED / "waves-v3.solution.h5")
    assert (waves.status, waves.bound) == ("solved", pytest.approx(0, abs=1e-5))
    assert waves.point == pytest.approx({"x": 0, "y": np.pi}, abs=1e-2)


def test_a_newer_version_is_named():
    rg.write(rg.compile(rg.read_problem(CAMEL)), "r.h5")
    rg.write(rg.read_relaxation("r.h5"), "r.cbf")
    with h5py.File("r.h5", "r+") as file:
        del file["version"]
        file["version"] = 99
    write_map(read_map(Path("r.cbf.map")).arrays | {"version": np.array(99)}, Path("r.cbf.map"))
    for name in ("r.h5", "r.cbf"):
        with pytest.raises(rg.InputError, match=r"version 99.*upgrade relaxgen"):
            internal.read_relaxation(name)


def replaced(name, change):
    def damage(file):
        value = change(file[name][()])
        del file[name]
        file[name] = value

    return damage


def stored_outside(file):
    del file["sdp/objective"]
    file.create_dataset("sdp/objective", (3,), float, external=[("other.bin", 0, 24)])


def flipped(file):
    file["sdp/objective"][1] += 1


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (replaced("sdp/objective", lambda _: h5py.ExternalLink("other.h5", "/x")), "external link"),
        (replaced("sdp/objective", lambda _: h5py.SoftLink("/reduction/shift")), "link"),
        (stored_outside, "external files"),
        (flipped, "checksum"),
        (replaced("sdp/objective", lambda old: old[:-1]), "inconsistent"),
        (replaced("sdp/block_sizes", lambda old: old + 1), "inconsistent"),
        (replaced("sdp/entries/indices", lambda old: old + 1000), "out of range"),
        (replaced("layout/basis", lambda old: old * 50), "out of range"),
        (replaced("sdp/entries/data", lambda old: old * np.nan), "not finite"),
        (replaced("options", lambda _: np.bytes_(b'{"cs": 7}')), "options"),
        (lambda file: file.create_dataset("huge", (10**6, 10**6), float, chunks=True), "limit"),
        (lambda file: file.__delitem__("reduction/scale"), "missing"),
    ],
)
def test_a_damaged_hdf5_file_is_refused(damage, words):
    rg.write(rg.compile(rg.read_problem(CAMEL)), "r.h5")
    with h5py.File("r.h5", "r+") as file:
        damage(file)
    with pytest.raises(rg.InputError, match=f"^r.h5: .*{words}"):
        internal.read_relaxation("r.h5")


def test_wrong_missing_stale_and_truncated_files_are_named():
    problem = rg.read_problem(CAMEL)
    for name in ("r.h5", "r.dat-s"):
        rg.write(rg.compile(problem), name)
    rg.write(rg.solve(problem, order=4), "other.h5")
    with pytest.raises(rg.InputError, match=r"other\.h5: .*another SDP"):
        rg.read_result("r.h5", "other.h5")
    with pytest.raises(rg.InputError, match="should be a relaxgen relaxation"):
        rg.read_result("other.h5", "r.h5")
    rg.write(rg.compile(problem, order=4), "other.dat-s")
    shutil.copy("other.dat-s.map", "r.dat-s.map")
    with pytest.raises(rg.InputError, match=r"r\.dat-s\.map: .*stale"):
        internal.read_relaxation("r.dat-s")
    for name, opened in [("r.h5", "r.h5"), ("r.dat-s.map", "r.dat-s")]:
        Path(name).write_bytes(Path(name).read_bytes()[:3000])
        with pytest.raises(rg.InputError, match=f"{name}: .*damaged"):
            internal.read_relaxation(opened)
    Path("r.dat-s.map").unlink()
    with pytest.raises(rg.InputError, match=r"r\.dat-s\.map is missing"):
        internal.read_relaxation("r.dat-s")


@pytest.mark.parametrize(("name", "room"), [("r.dat-s", 500), ("r.dat-s", 20_000), ("r.h5", 20_000)])
def test_a_full_disk_leaves_the_earlier_files_whole(name, room):
    rg.write(rg.compile(rg.read_problem(CAMEL)), name)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = subprocess.run(
        [sys.executable, "-B", "-m", "relaxgen", "compile", CAMEL, "--order", "4", "-o", name],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


KILLED_AT_A_RENAME = """
import os, signal, sys
import relaxgen as rg

renames = 0
def watch(event, _):
    global renames
    renames += event == "os.rename"
    if renames > int(sys.argv[2]):
        renames = -10**9
        os.kill(os.getpid(), signal.SIGKILL)

relaxation = rg.compile(rg.read_problem(sys.argv[1]), order=4)
sys.addaudithook(watch)
rg.write(relaxation, "r.dat-s")
"""


@pytest.mark.parametrize("renames", range(3))
def test_a_kill_at_any_rename_leaves_an_sdp_with_a_matching_map(renames):
    rg.write(rg.compile(rg.read_problem(CAMEL)), "r.dat-s")
    done = subprocess.run([sys.executable, "-B", "-c", KILLED_AT_A_RENAME, CAMEL, str(renames)], check=False)
    assert done.returncode == -signal.SIGKILL
    subprocess.run([program("csdp"), "r.dat-s", "r.sol"], check=False, capture_output=True)
    assert rg.read_result("r.dat-s", "r.sol").bound == pytest.approx(CAMEL_MINIMUM, abs=1e-3)


def test_the_example_that_uses_only_h5py_and_a_solver():
    script = ROOT / "examples" / "outside" / "solve_hdf5.py"
    assert "import relaxgen" not in script.read_text()
    relaxation = internal.compile(rg.read_problem(ROOT / "examples" / "chain.pop"))
    rg.write(rg.Relaxation(relaxation), "r.h5")
    done = subprocess.run(
        [sys.executable, script, "r.h5", "s.h5"], check=True, capture_output=True, text=True
    )
    result = rg.read_result("r.h5", "s.h5")
    assert result.status == "solved"
    assert (
        result.bound
        == pytest.approx(float(done.stdout))
        == pytest.approx(rg.solve(rg.Relaxation(relaxation)).bound)
    )


@pytest.mark.filterwarnings("ignore")
def test_changed_records_and_certificates_are_refused_or_harmless(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(100):
        check_record(random)
        check_certificate(random, tmp_path)


def test_factors_of_the_wrong_shape_are_refused_before_a_kernel_reads_past_them():
    arrays = solved(list(PROBLEMS)[1])[2]
    name = next(name for name in arrays if name.endswith("factors/shape"))
    with pytest.raises(rg.InputError, match="inconsistent"):
        read_relaxation(Record(arrays | {name: arrays[name] + [0, 5]}, "r.map"), MAP_FORMAT)


def test_a_damaged_waiting_map_does_not_block_writing():
    relaxation = internal.compile(rg.read_problem(CAMEL))
    rg.write(rg.Relaxation(relaxation), "r.dat-s")
    Path("r.dat-s.map.new").write_text("cut short")
    rg.write(rg.Relaxation(relaxation), "r.dat-s")
    assert (
        internal.read_relaxation("r.dat-s").size == relaxation.size and not Path("r.dat-s.map.new").exists()
    )


def test_options_are_kept_or_refused_but_never_ignored():
    relaxation = internal.compile(rg.read_problem(CAMEL), sparse_order=10**20, scale=np.False_)
    rg.write(rg.solve(rg.Relaxation(relaxation), tol=1e-3).relaxation, "r.h5")
    assert internal.read_relaxation("r.h5").options.sparse_order == 10**20
    assert rg.solve(rg.Relaxation(relaxation), tol=1e-3)._relaxation.higher().options.tol == 1e-3
    with pytest.raises(rg.InputError, match="not order"):
        rg.read_result(STORED / "camel-v1.dat-s", STORED / "camel-v1.sol", order=3)
    with pytest.raises(rg.InputError, match="True or False"):
        rg.write(rg.Relaxation(relaxation), "r.dat-s", presolve="no")
    with pytest.raises(rg.InputError, match="expected a Result"):
        rg.certify(relaxation, "c.json")
