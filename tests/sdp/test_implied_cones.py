"""A thermal limit reaches the solver with the cone that it implies, and the answer comes back without it."""

import subprocess
from dataclasses import replace

import internal
import needs
import numpy as np
import pytest
from engine_parts import checked, resolver
from needs import FIXTURES, ROOT

import relaxgen as rg
from relaxgen.compiler.frontend.scaling import substitution_near
from relaxgen.compiler.pipeline import build, plan
from relaxgen.results.points.feasibility import Judge
from relaxgen.sdp.program import Claim, Solution
from relaxgen.sdp.transforms.target import Destination
from relaxgen.stored.files import load_relaxation

SHORT_LINE = """function mpc = short_line
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 2 100 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 50 -50 1 100 1 200 0; 2 0 0 50 -50 1 100 1 200 0];
mpc.branch = [1 2 0 {reactance} 0 40 0 0 0 0 1 -30 30];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""


def four_buses(**options):
    return internal.compile(rg.read_problem(FIXTURES / "four_buses.m"), **options)


def shifted():
    stated = four_buses()
    model = stated.model
    substitution = substitution_near(model.alphabet, model.start + 0.3, np.full(len(model.start), 0.25))
    return build(plan(model, stated.options, stated.cliques, substitution))


@pytest.mark.parametrize(
    "relax",
    [
        four_buses,
        shifted,
        lambda: four_buses(scale=False),
        lambda: four_buses(order=3),
        lambda: four_buses(cs="none", ts="none"),
        lambda: four_buses(ts="md", merge=3),
    ],
)
def test_any_answer_with_the_cones_is_one_without_them(relax):
    relaxation, random = relax(), np.random.default_rng(0)
    stated, target = relaxation.sdp, relaxation.target(Destination("a file"))
    wider = target.sdp
    gram = np.zeros(wider.entries.shape[0])
    for blocks, indices in wider.stacks():
        factors = random.normal(size=indices.shape[:2]) * (blocks >= len(stated.block_sizes))[:, None]
        gram[indices] = factors[:, :, None] * factors[:, None]
    solution = replace(Solution.blank(wider, Claim.OPTIMAL), gram=gram)
    restored, multipliers = target.restore(solution).gram, solution.multipliers

    noise = 1e-12 * np.abs(restored).max()
    assert gram.any()
    assert stated.residual(restored, multipliers) == pytest.approx(
        wider.residual(gram, multipliers), abs=noise
    )
    assert min(np.linalg.eigvalsh(restored[indices]).min() for _, indices in stated.stacks()) > -noise


def test_each_thermal_limit_gets_a_cone():
    relaxation = four_buses()
    limits = sum(name.startswith("flow_") for name in relaxation.model.names)
    assert (
        len(relaxation.target(Destination("a file")).sdp.block_sizes) - relaxation.size.blocks == limits > 0
    )


def test_no_cone_is_added_that_the_relaxation_does_not_imply(tmp_path):
    (tmp_path / "free.m").write_text(SHORT_LINE.format(reactance=0.1).replace(" 40 ", " 0 "))
    for path in ROOT / "examples/camel.pop", tmp_path / "free.m":
        relaxation = internal.compile(rg.read_problem(path))
        assert relaxation.target(Destination("a file")).sdp is relaxation.sdp


@pytest.mark.parametrize("reactance", [1e-2, 1e-3, 2e-4])
def test_a_limit_on_a_short_line_binds(tmp_path, reactance):
    # The lossless line carries 40 of the 100 MW from the cheap generator, less a little for its own MVAr.
    (tmp_path / "short.m").write_text(SHORT_LINE.format(reactance=reactance))
    result = rg.solve(rg.read_problem(tmp_path / "short.m"))
    assert result.status == "solved"
    assert result.bound == pytest.approx(40 * 10 + 60 * 50, rel=2e-5)


def short_line(folder):
    (folder / "short.m").write_text(SHORT_LINE.format(reactance=1e-3))
    return rg.read_problem(folder / "short.m")


def test_a_limit_on_a_short_line_binds_in_a_written_file(tmp_path):
    needs.program("csdp")
    rg.write(rg.compile(short_line(tmp_path)), tmp_path / "short.dat-s")
    subprocess.run(["csdp", "short.dat-s", "short.sol"], cwd=tmp_path, check=False, capture_output=True)
    result = rg.read_result(tmp_path / "short.dat-s", tmp_path / "short.sol", tol=1e-4)
    assert result.status == "solved"
    assert result.bound == pytest.approx(3400, rel=1e-4)


@pytest.mark.parametrize(("name", "presolve"), [("r.cbf", None), ("r.jtask", True), ("r.h5", True)])
def test_a_stored_map_leads_back_from_the_cones(tmp_path, name, presolve):
    rg.write(rg.compile(short_line(tmp_path)), tmp_path / name, presolve=presolve)
    relaxation, target = load_relaxation(tmp_path / name)
    result = checked(relaxation, target.restore(resolver(tol=1e-4).run(target.sdp)), tol=1e-4)
    assert result.status == "solved"
    assert result.bound == pytest.approx(3400, rel=1e-4)


def test_the_bound_of_a_short_line_is_certified(tmp_path):
    problem = short_line(tmp_path)
    rg.certify(rg.solve(problem), tmp_path / "proof.json")
    assert 3399 < rg.verify(problem, tmp_path / "proof.json").bound <= 3400.001


def test_a_dispatch_that_overloads_a_short_line_is_not_feasible(tmp_path):
    reactance = 1e-5
    (tmp_path / "short.m").write_text(SHORT_LINE.format(reactance=reactance))
    flow = rg.read_problem(tmp_path / "short.m")._model.application
    model = replace(flow, stated_impedance=0).model()  # Beside a larger demand it would be no switch.
    judge = Judge(model, np.ones(len(model.alphabet)))
    for flow in 0.39, 0.41, 0.9:
        angle = np.arcsin(flow * reactance)
        loss = (1 - np.cos(angle)) / reactance
        values = {"e1": 1, "e2": np.cos(angle), "f2": -np.sin(angle), "P1": flow, "P2": 1 - flow}
        values |= {"Q1": loss, "Q2": loss}
        point = np.array([1, *(values.get(name, 0) for name in model.alphabet.names[1:])])
        assert (judge.accept(point) is not None) == (flow < 0.4)
