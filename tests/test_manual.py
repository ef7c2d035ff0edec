"""The commands and code in the manual and the examples run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from needs import FIXTURES, ROOT, package, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NEEDS = {
    r"\bcsdp\b": lambda: program("csdp"),
    r"(\$ |solver )sdpa\b": lambda: program("sdpa"),
    r"--plot": lambda: package("matplotlib"),
    r"import pyomo": lambda: package("pyomo"),
    r"sympy": lambda: package("sympy"),
    r"cvxpy": lambda: package("cvxpy"),
}


def run(command, folder, text):
    for pattern, need in NEEDS.items():
        if re.search(pattern, text):
            need()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"(?s)```.*?```|`[^`]*`", "", text)):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(FIXTURES, tmp_path / "fixtures")
    for block in re.findall(r"(?s)```console\n(.*?)```", text):
        for command, shown in re.findall(r"(?m)^\$ ((?:.*\\\n)*.*)\n((?:[^$].*\n)*)", block):
            printed = run(["sh", "-c", command], tmp_path, f"$ {command}")
            for line in re.findall(r"(?m)^(?:status|bound|objective|AC value) .*?(?= \(|$)", shown):
                assert line in printed
    if code := "\n".join(re.findall(r"(?s)```python\n(.*?)```", text)):
        (tmp_path / "page.py").write_text(code, "utf-8")
        run([sys.executable, "page.py"], tmp_path, code)


def test_every_picture_is_shown_and_has_a_function_that_draws_it():
    pictures = {path.stem for path in (ROOT / "docs/pictures").iterdir()}
    shown = {
        name for page in PAGES for name in re.findall(r"pictures/([\w-]+)\.png", page.read_text("utf-8"))
    }
    script = (ROOT / "docs/tools/pictures.py").read_text("utf-8")
    assert pictures == shown
    assert all(f"def {name.replace('-', '_')}(" in script for name in pictures)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_runs(example, tmp_path):
    code = example.read_text("utf-8")
    assert "assert " in code
    run([sys.executable, example], tmp_path, code)
