"""No file is lost or exposed: what an output may replace, and what it keeps."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from needs import FIXTURES, ROOT, package
from sweeping import disc

import relaxgen as rg
from relaxgen.formats.containers.outputs import Output, kind_of

CAMEL = ROOT / "examples" / "camel.pop"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    x = rg.variables("x")
    return rg.solve(rg.Problem(minimize=x**3 - 3 * x, subject_to=[x**2 <= 4]))


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def mode(name):
    return Path(name).stat().st_mode & 0o777


@pytest.mark.parametrize("name", ["r.dat-s", "r.dat-s.gz", "r.cbf", "r.ptf", "r.jtask", "r.task", "r.h5"])
def test_an_sdp_replaces_its_own_kind_and_keeps_the_permissions(result, name):
    if name == "r.task":
        package("mosek")
    written = rg.write(rg.compile(rg.read_problem(CAMEL)), name)
    for path in written:
        path.chmod(0o640)
    assert rg.write(result.relaxation, name) == written
    assert rg.read_relaxation(name).size == result._relaxation.size
    assert {mode(path) for path in written} == {0o640} and set(contents()) == set(written)


@pytest.mark.parametrize("model", [*sorted((FIXTURES / "problems").iterdir()), FIXTURES / "four_buses.m"])
def test_a_certificate_never_replaces_a_model(result, model):
    shutil.copy(model, model.name)
    with pytest.raises(rg.InputError, match="a certificate would overwrite it"):
        rg.certify(result, model.name)
    assert Path(model.name).read_bytes() == model.read_bytes()


@pytest.mark.parametrize("earlier", ["certified-v1.json", "tree-v2.json"])
def test_a_certificate_replaces_a_certificate(result, earlier):
    Path("c.json").write_bytes((FIXTURES / "stored" / earlier).read_bytes())
    Path("c.json").chmod(0o600)
    rg.certify(result, "c.json")
    assert '"bound": "-2.0' in Path("c.json").read_text() and mode("c.json") == 0o600


def test_hdf5_files_of_two_kinds_never_replace_each_other(result):
    rg.write(result.relaxation, "r.h5")
    rg.write(result, "s.h5")
    rg.write(result, "s.h5")
    before = contents()
    for what, name in (result, "r.h5"), (result.relaxation, "s.h5"):
        with pytest.raises(rg.OutputError, match="would overwrite it"):
            rg.write(what, name)
    assert contents() == before


@pytest.mark.parametrize(
    "words",
    [
        "solve absent.pop --certify model.pop",
        "solve absent.pop -o r.h5",
        "solve absent.pop -o script.m",
        "read absent.dat-s absent.sol --certify model.pop",
        "compile absent.pop -o s.h5",
    ],
)
def test_the_command_refuses_before_it_even_reads_the_problem(result, words):
    shutil.copy(CAMEL, "model.pop")
    Path("script.m").write_text("plot(x, y)\n")
    rg.write(result.relaxation, "r.h5")
    rg.write(result, "s.h5")
    before = contents()
    done = subprocess.run([sys.executable, "-m", "relaxgen", *words.split()], capture_output=True, text=True)
    assert done.returncode == 2 and "would overwrite it" in done.stderr and contents() == before


def test_a_link_is_judged_by_what_it_points_to(result):
    shutil.copy(FIXTURES / "problems" / "kite.maxcut", "graph.maxcut")
    Path("r.dat-s").symlink_to("graph.maxcut")
    before = contents()
    with pytest.raises(rg.InputError, match="would overwrite it"):
        rg.write(result.relaxation, "r.dat-s")
    assert contents() == before


def test_the_map_of_a_private_sdp_is_private(result):
    Path("r.dat-s").touch(0o600)
    rg.write(result.relaxation, "r.dat-s")
    assert mode("r.dat-s") == mode("r.dat-s.map") == 0o600


def test_an_edited_parameter_file_is_kept(result):
    assert Path("r.dat-s.param") in rg.write(result.relaxation, "r.dat-s")
    edited = Path("r.dat-s.param").read_text().replace("200\t", "500\t")
    Path("r.dat-s.param").write_text(edited)
    assert Path("r.dat-s.param") not in rg.write(rg.compile(rg.read_problem(CAMEL)), "r.dat-s")
    assert Path("r.dat-s.param").read_text() == edited


@pytest.mark.parametrize("refused", ["r.dat-s", "r.dat-s.map", "r.dat-s.map.new"])
def test_an_sdp_and_its_map_change_together_or_not_at_all(result, monkeypatch, refused):
    rg.write(rg.compile(rg.read_problem(CAMEL)), "r.dat-s")
    before, rename = contents(), Path.replace

    def failing(source, target):
        if Path(target).name == refused:
            raise PermissionError(1, os.strerror(1))
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(rg.OutputError, match="cannot write"):
        rg.write(result.relaxation, "r.dat-s")
    assert contents() == before


def test_a_folder_in_the_maps_place_leaves_the_sdp(result):
    rg.write(rg.compile(rg.read_problem(CAMEL)), "r.cbf")
    Path("r.cbf.map").unlink()
    Path("r.cbf.map").mkdir()
    before = contents()
    with pytest.raises(rg.OutputError, match=r"r\.cbf\.map: .*folder"):
        rg.write(result.relaxation, "r.cbf")
    assert contents() == before


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_plot_is_told_from_another_picture(suffix):
    package("matplotlib.figure").Figure().savefig(f"plot.{suffix}")
    Path("photo.pdf").write_bytes(b"%PDF-1.5\n%\xd0\xd4\xc5\xd8\n")
    assert (kind_of(Path(f"plot.{suffix}")), kind_of(Path("photo.pdf"))) == (Output.PLOT, Output.FOREIGN)


def test_two_problems_of_one_name_both_keep_their_rows(tmp_path, monkeypatch):
    def swept(folder, radius):
        (tmp_path / folder).mkdir(exist_ok=True)
        monkeypatch.chdir(tmp_path / folder)
        disc(Path("model.pop"), radius).chmod(0o600)
        rg.sweep("model.pop", "../run")
        return {job["problem"]: round(job["bound"], 4) for job in rg.sweep("../run").jobs}

    other = str(tmp_path / "b" / "model.pop")
    assert swept("a", 1) == {"model.pop": -5}
    assert swept("b", 2) == swept("b", 2) == {"model.pop": -5, other: -10}
    assert swept("a", 3) == {"model.pop": -15, other: -10}  # An edit replaces that file's rows alone.
    assert {mode(copy) for copy in (tmp_path / "run" / "problems").iterdir()} == {0o600}

    (tmp_path / "run" / "results.csv").write_text("my,own,table\n")
    with pytest.raises(rg.InputError, match=r"results\.csv: .*would overwrite it"):
        rg.sweep("../run")
