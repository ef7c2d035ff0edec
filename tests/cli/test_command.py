"""The command, as a user runs it, and the public surface that must not change."""

import inspect
import json
import os
import pty
import re
import resource
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from needs import FIXTURES, ROOT, package, program

import relaxgen as rg
from relaxgen.cli.main import main
from relaxgen.options import OPTIONS

CAMEL, CHAIN = (str(ROOT / "examples" / name) for name in ("camel.pop", "chain.pop"))
RELAXGEN = [sys.executable, "-m", "relaxgen"]
DENSE = ["--cs", "none", "--ts", "none"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words, **keywords):
    done = subprocess.run([*RELAXGEN, *words], capture_output=True, text=True, check=False, **keywords)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def saved(text):
    Path("p.pop").write_text(text.replace(";", "\n"))
    return "p.pop"


def test_json_is_one_object_with_the_documented_keys_even_with_a_log():
    done = run("solve", CAMEL, "--json", "-v")
    answer = json.loads(done.stdout)
    assert done.returncode == 0 and "residuals" in done.stderr
    assert {"status", "bound", "error", "sense", "solver", "message", "point", "objective", "gap"} < set(
        answer
    )
    assert set(answer["size"]) == {
        "variables",
        "constraints",
        "cliques",
        "max_clique",
        "blocks",
        "max_block",
        "moments",
        "equalities",
        "nonzeros",
    }
    assert {"read", "compile", "solve"} <= set(answer["seconds"])
    assert answer["bound"] == pytest.approx(-1.031628453, abs=1e-6) and len(answer["points"]) == 2


def test_the_printed_commands_solve_the_file_and_read_it_back():
    program("sdpa")
    commands = json.loads(run("compile", CHAIN, "--output=-my $(sdp) é.dat-s", "--json").stdout)["commands"]
    subprocess.run(commands["solve"], shell=True, check=True, capture_output=True)
    answer = json.loads(run(*shlex.split(commands["read"])[1:], "--json").stdout)
    assert answer["bound"] == pytest.approx(rg.solve(rg.read_problem(CHAIN)).bound, abs=1e-4)


@pytest.mark.parametrize("name", ["sdpa", "csdp", "dsdp5"])
def test_compile_suggests_the_program_that_is_installed_and_loads_no_solver(name, tmp_path):
    program(name)
    (tmp_path / name).symlink_to(shutil.which(name))
    words = [sys.executable, "-v", "-m", "relaxgen", "compile", CAMEL, "-o", "r.dat-s", "--json"]
    done = subprocess.run(words, env=os.environ | {"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert json.loads(done.stdout)["commands"]["solve"].split()[0] == name
    assert set(re.findall(r"import 'relaxgen\.backends\.solvers\.(\w+)'", done.stderr)) <= {
        "first_use",
        "memory",
        "registry",
    }


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (["solve", "p.pop"], 2, "p.pop:2:17: "),
        (["solve", "none.pop"], 2, "none.pop"),
        (["solve", CAMEL, "--order", "2"], 2, "needs order 3"),
        (["solve", CAMEL, "--order", "two"], 2, "--order"),
        (["solve", CAMEL, "--ts", "fast"], 2, "block, md, mf, sign"),
        (["solve", CAMEL, "--limit", "entries=10"], 2, "--limit entries=N"),
        (["compile", CAMEL, "-o", "r.txt"], 2, ".dat-s"),
        (["compile", CAMEL, "-o", "nowhere/r.h5"], 2, "no folder"),
        (["compile", "p.pop", "-o", "p.pop"], 2, "overwritten"),
        (["compile", CHAIN, "-o", "r.dat-s", "--cs", "mf", "--no-presolve"], 2, "needs presolve"),
        (["inspect", "--merge", CAMEL], 0, ""),
        (["inspect", CAMEL, "--merge", "0.5"], 2, "exponent above 1"),
        (["inspect", CAMEL, "--newton"], 0, "warning: a Newton basis"),
    ],
)
def test_bad_input_and_usage(words, status, said):
    saved("variables x; minimize x^2 + yy")
    done = run(*words)
    assert done.returncode == status and said in done.stderr


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("variables x1..x300; minimize x1", ["--order", "4", *DENSE, "--no-newton"]),
        ("variables x1..x100; minimize x1", ["--order", "3", *DENSE, "--no-newton"]),
        ("variables x; minimize x^2", ["--order", "1000000000"]),
        ("operators A B; minimize A^2; subject to; A^2 + B^2 <= 1", ["--order", "60"]),
        ("involutions A B C; minimize A*B*A + A*C*A + B*C*B", ["--order", "60"]),
        ("variables x1..x99999999999; minimize x1", []),
        ("variables a b c d e f g; minimize (a + b + c + d + e + f + g)^150", []),
    ],
)
def test_input_past_a_limit_is_refused_under_caps_on_memory_and_time(text, flags):
    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    done = run("solve", saved(text), *flags, preexec_fn=capped)
    assert done.returncode == 2 and "past the limit of" in done.stderr and "--limit" in done.stderr


def test_a_terminal_shows_progress_and_ctrl_c_ends_a_solve():
    leader, follower = pty.openpty()
    words = [
        "solve",
        CHAIN,
        "--order",
        "3",
        *DENSE,
        "--solver",
        "scs",
        "--solver-option",
        "eps_abs=0",
        "--solver-option",
        "eps_rel=0",
        "-v",
    ]
    package("scs")
    with subprocess.Popen(
        [*RELAXGEN, *words], stderr=follower, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(follower)
        shown = b""
        # The spinner's clock, and the head of SCS's log: by then the command only waits.
        while not (re.search(rb"solving with scs \S*0:0", shown) and b"Splitting Conic Solver" in shown):
            shown += os.read(leader, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(leader, 4096)
    assert process.returncode == 1 and b"Traceback" not in shown


def test_an_interrupt_that_breaks_a_clean_up_is_still_an_interrupt():
    script = """if True:
        import click, io, signal, zipfile
        from relaxgen.cli.console import reporting

        def save():
            with zipfile.ZipFile(io.BytesIO(), "w") as archive:
                member = archive.open("half written", "w")
                signal.raise_signal(signal.SIGTERM)

        click.command()(reporting(save))()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.splitlines()[0]) == (1, "interrupted")


def test_inspect_shows_the_steps_and_draws():
    package("matplotlib")
    steps = json.loads(run("inspect", CHAIN, "--ts", "md", "--plot", "p.svg", "--json").stdout)["steps"]
    assert {
        "name": "correlative sparsity",
        "unit": "variables in the largest clique",
        "before": 8,
        "after": 4,
    } in steps
    assert "8 variables in 3 cliques" in Path("p.svg").read_text()
    run("inspect", saved("variables x1..x300; minimize x1*x2 + x2*x3"), "--plot", "p.png")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_compiling_a_small_problem_loads_no_heavy_package():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *RELAXGEN[1:], "compile", CHAIN, "-o", "r.dat-s"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    heavy = {
        "h5py",
        "networkx",
        "rich",
        "scipy.linalg",
        "clarabel",
        "mosek",
        "scs",
        "casadi",
        "submitit",
        "matplotlib",
    }
    assert "click" in loaded and not loaded & heavy


def public_surface():
    """Every name, argument and flag that a program may rely on."""
    for name in rg.__all__:
        found = getattr(rg, name)
        yield name
        members = (
            {"": found}
            if not isinstance(found, type)
            else {"": found.__init__}
            if "modelling" in found.__module__
            else {}
        )
        if isinstance(found, type) and not issubclass(found, BaseException):
            members |= {
                f".{key}": getattr(found, key, None)
                for owner in found.__mro__
                if owner is found or owner.__module__.startswith("relaxgen.modelling")
                for key in [*vars(owner), *getattr(owner, "__annotations__", ())]
                if key[0] != "_"
            }
        for suffix, member in members.items():
            yield name + suffix
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from (
                    f"{name}{suffix}({argument})"
                    for argument in inspect.signature(member).parameters
                    if argument != "self"
                )
    yield from (f"option {name}" for name in OPTIONS)
    for name in main.list_commands(None):
        flags = [
            flag
            for option in main.get_command(None, name).params
            for flag in option.opts + option.secondary_opts
        ]
        yield from (f"relaxgen {name} {flag}" for flag in flags if flag.startswith("-"))


def test_the_public_surface_is_the_pinned_one():
    # Lines may be added to this file. Removing one breaks users' programs.
    assert set(public_surface()) == set((FIXTURES / "public-surface.txt").read_text().splitlines())


def test_flags_that_would_be_lost_are_named():
    done = run("solve", CAMEL, "-o", "s.h5", "--certify", "./s.h5")
    assert done.returncode == 2 and "a file each" in done.stderr
    assert "not used: order" in run("compile", CAMEL, "-o", "c.pop", "--order", "4").stderr
