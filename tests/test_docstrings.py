"""Every public name explains itself, with examples that run."""

import doctest
import inspect
import re

import pytest
from needs import ROOT

import relaxgen as rg

SURFACE = (ROOT / "fixtures" / "public-surface.txt").read_text("utf-8").splitlines()


def members(name):
    """The public methods and properties of a class and of its private bases, by their full names."""
    owner = getattr(rg, name)
    bases = owner.__mro__ if inspect.isclass(owner) else ()
    own = [key for base in bases if base is owner or ".modelling." in base.__module__ for key in vars(base)]
    found = {f"{name}.{key}": getattr(owner, key) for key in own if not key.startswith("_")}
    return {key: value for key, value in found.items() if callable(value) or hasattr(value, "__get__")}


def unexplained_parameters(name, value):
    """Those with no entry such as `a, b : int`. Users construct only the classes in the public surface."""
    if inspect.isfunction(value) or inspect.ismethod(value):
        parameters = set(inspect.signature(value).parameters) - {"self"}
    else:
        parameters = {line[len(name) + 1 : -1] for line in SURFACE if line.startswith(f"{name}(")}
    entries = re.findall(r"^([\w*, ]+?)(?: :.*)?$", inspect.getdoc(value) or "", re.MULTILINE)
    return parameters - {word.lstrip("*") for entry in entries for word in entry.split(", ")}


@pytest.mark.parametrize("name", rg.__all__)
def test_docstring_has_each_parameter_and_an_example(name):
    value = getattr(rg, name)
    assert re.search(r"^Examples\n-+\n.*>>> ", inspect.cleandoc(value.__doc__), re.MULTILINE | re.DOTALL)
    assert not unexplained_parameters(name, value)
    for key, member in members(name).items():
        if key in SURFACE:
            assert member.__doc__, key
            assert not unexplained_parameters(key, member), key


@pytest.mark.parametrize("name", rg.__all__)
def test_examples_run(name, tmp_path, monkeypatch):
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for key, value in {name: getattr(rg, name), **members(name)}.items():
        (tmp_path / key).mkdir()
        monkeypatch.chdir(tmp_path / key)
        runner.run(
            doctest.DocTestParser().get_doctest(value.__doc__ or "", {}, key, None, 0), out=report.append
        )
    assert not runner.failures, "".join(report)
