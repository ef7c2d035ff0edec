"""Grids that users edit: switches, DC lines, other objectives, saved cases and pandapower."""

import json

import internal
import numpy as np
import pytest
from click.testing import CliRunner
from needs import FIXTURES, package

import relaxgen as rg
from relaxgen.cli.main import main


def bus(number, kind=1, mw=0, mvar=0, low=0.9, high=1.1):
    return [number, kind, mw, mvar, 0, 0, 1, 1, 0, 110, 1, high, low]


def gen(at, most=200):
    return [at, 0, 0, 150, -150, 1, 100, 1, most, 0]


def branch(start, end, z, rate=0, tap=0, shift=0):
    return [start, end, z.real, z.imag, 0, rate, 0, 0, tap, shift, 1, -360, 360]


def grid_of(buses, gens, branches, prices, **others):
    costs = [[2, 0, 0, 2, price, 0] for price in prices]
    return rg.Grid({"baseMVA": 100, "bus": buses, "gen": gens, "branch": branches, "gencost": costs} | others)


def two_markets(*branches, **others):
    """80 MW of load beside a generator at 100 a MW, and one at 10 a MW across the branches."""
    buses = [bus(1, 3, low=0.9, high=0.9), bus(2, 2, 80)]
    return grid_of(buses, [gen(1), gen(2)], list(branches), [10, 100], **others)


def solved(problem, **options):
    result = rg.solve(problem, **options)
    assert result.status == "solved"
    assert result.objective == pytest.approx(result.bound, rel=2e-5)
    return result


def swept(impedances, loads):
    """The MW that enter a chain at 1 per unit, by the backward-forward sweep."""
    voltages = np.ones(len(loads))
    for _ in range(100):
        currents = np.cumsum(np.conj(loads / voltages)[::-1])[::-1]
        voltages = 1 - np.cumsum(impedances * currents)
    return 100 * currents[0].real


@pytest.mark.parametrize("small", [0, 1e-200j, 1e-10j, 2e-9 + 2e-8j, 1e-6 + 1e-6j, 1e-4j, 1e-3 + 2e-3j])
def test_a_feeder_with_closed_switches_costs_what_its_power_flow_does(small):
    impedances = np.array([small, 0.004 + 0.009j, small, 100 * small, 0.006 + 0.007j])
    impedances[3] = min(impedances[3], 1e-3, key=abs)
    loads = np.array([0, 0.6 + 0.3j, 0.1, 0, 0.9 + 0.4j])
    buses = [bus(1, 3, low=1, high=1), *(bus(k, 1, s.real, s.imag) for k, s in enumerate(100 * loads, 2))]
    grid = grid_of(buses, [gen(1)], [branch(k, k + 1, z) for k, z in enumerate(impedances, 1)], [30])
    result, expected = solved(grid.problem()), swept(impedances, loads)
    assert result.bound == pytest.approx(30 * expected, rel=1e-5)
    assert result.grid["generators"][0]["mw"] == pytest.approx(expected, abs=1e-4)
    assert result.grid["branches"][0]["from_mw"] == pytest.approx(expected, abs=1e-4)
    assert result.grid["branches"][4]["to_mw"] == pytest.approx(-90, abs=1e-4)


@pytest.mark.parametrize(
    ("branches", "carried"),
    [
        ([branch(1, 2, 1e-9j, 30)], 30),
        ([branch(1, 2, 0j, 30, tap=0.9, shift=20)], 30),
        # Parallel switches share a current by their admittances, and without impedance as they like.
        ([branch(1, 2, 1e-9j, 30), branch(2, 1, 3e-9j, 30)], 40),
        ([branch(1, 2, 0j, 30), branch(2, 1, 0j, 20)], 50),
        ([branch(1, 2, 0j, 30), branch(1, 2, 0.1j)], 30),
    ],
)
def test_a_switch_keeps_its_rating(branches, carried):
    result = solved(two_markets(*branches).problem())
    assert result.bound == pytest.approx(10 * carried + 100 * (80 - carried), rel=1e-5)
    assert [each["price"] for each in result.grid["buses"]] == pytest.approx([10, 100], rel=1e-3)


def test_a_short_circuit_is_refused():
    with pytest.raises(rg.InputError, match=r"branch row 2: .*short circuit"):
        two_markets(branch(1, 2, 0j), branch(1, 2, 0j, tap=1.05)).problem()


def test_a_dc_line_has_its_limit_losses_and_cost():
    line = [1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 60, -10, 10, -10, 10, 2, 0.05]
    result = solved(two_markets(dcline=[line], dclinecost=[[2, 0, 0, 2, 1, 0]]).problem())
    delivered = 60 - 2 - 0.05 * 60
    assert result.bound == pytest.approx(11 * 60 + 100 * (80 - delivered), rel=1e-5)
    (flow,) = result.grid["dclines"]
    assert (flow["from_mw"], flow["to_mw"]) == pytest.approx((60, -delivered), abs=1e-4)


def test_a_rating_limits_the_power_or_the_current(tmp_path):
    grid = two_markets(branch(1, 2, 0.1j, 50))
    grid.bus[1, 11] = 0.9
    path, proof = tmp_path / "two.m", tmp_path / "proof.json"
    rg.write(grid, path)
    for limit, current in ("power", 0.5 / 0.9), ("current", 0.5):
        carried = 100 * np.sqrt((0.9 * current) ** 2 - (0.05 * current**2) ** 2)
        expected = pytest.approx(10 * carried + 100 * (80 - carried), rel=1e-5)
        assert solved(grid.problem(flow_limit=limit)).bound == expected
        done = CliRunner().invoke(main, f"solve {path} --flow-limit {limit} --certify {proof} --json")
        assert json.loads(done.stdout)["bound"] == expected
    assert CliRunner().invoke(main, f"verify {path} {proof} --flow-limit current").exit_code == 0
    assert CliRunner().invoke(main, f"verify {path} {proof}").exit_code == 1
    with pytest.raises(rg.InputError, match="for power grids"):
        rg.solve(rg.Problem(minimize=rg.variables("x") ** 2), flow_limit="current")


def test_another_objective_and_further_constraints_leave_a_grid():
    grid = two_markets(branch(1, 2, 0.1j))
    grid.gen = np.insert(grid.gen, 0, [1, 0, 0, 0, 0, 1, 100, 0, 50, 0], axis=0)
    grid.gencost = grid.gencost[[0, 0, 1]]
    idle, cheap, dear = grid.generation
    assert not idle
    held = solved(grid.problem(subject_to={"cap": cheap <= 30}))
    assert (held.bound, held.duals["cap"]) == pytest.approx((5300, -90), rel=1e-4)
    assert [each["price"] for each in held.grid["buses"]] == pytest.approx([100, 100], rel=1e-3)
    assert held.value(grid.generation) == pytest.approx([0, 30, 50], abs=1e-3)
    assert solved(grid.problem(maximize=dear, subject_to=grid.cost <= 1700)).bound == pytest.approx(
        10, rel=1e-4
    )
    peak = rg.variables("peak")
    level = grid.problem(minimize=peak, subject_to=[grid.generation <= peak, peak <= 200])
    assert solved(level).point["peak"] == pytest.approx(40, rel=1e-4)


def test_a_grid_s_objective_may_hold_functions():
    grid = two_markets(branch(1, 2, 0.1j, 50))
    cheap, dear = grid.generation
    redispatch = solved(grid.problem(minimize=abs(cheap - 80) + 2 * abs(dear - 10)))
    carried = 100 * np.sqrt(0.5**2 - (0.05 * (0.5 / 0.9) ** 2) ** 2)  # Each end supplies half the MVAr lost.
    assert redispatch.bound == pytest.approx(80 - carried + 2 * (70 - carried), rel=1e-5)
    assert redispatch.grid["buses"][1]["price"] == pytest.approx(2, rel=1e-3)
    assert redispatch.grid["generators"][0]["mw"] == pytest.approx(carried, rel=1e-5)


def test_losses_are_what_the_branches_lose():
    grid = rg.read_grid(FIXTURES / "four_buses.m")
    grid.bus[:, 4] = 2
    result = rg.solve(grid.problem(minimize=grid.losses))
    lost = sum(each["from_mw"] + each["to_mw"] for each in result.grid["branches"])
    assert result.bound <= result.objective + 1e-5 and result.objective == pytest.approx(lost, abs=1e-5)


def test_a_piecewise_cost_is_only_limited_from_above():
    grid = two_markets(
        branch(1, 2, 0.1j), gencost=[[1, 0, 0, 3, 0, 0, 50, 500, 200, 30500], [2, 0, 0, 2, 100, 0]]
    )
    most = solved(grid.problem(maximize=grid.generation[0], subject_to=grid.cost <= 4500))
    assert most.bound == pytest.approx(60, rel=1e-4)
    for misuse in {"maximize": grid.cost}, {"subject_to": grid.cost >= 4500}, {"minimize": grid.cost**2}:
        with pytest.raises(rg.InputError, match="piecewise-linear"):
            grid.problem(**misuse)


@pytest.mark.parametrize("extended", [False, True])
def test_a_stored_grid_keeps_its_switches_and_exact_values(tmp_path, extended):
    line = [1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 6, -10, 10, -10, 10, 0, 0]
    grid = two_markets(branch(1, 2, 3e-9j, 30), branch(1, 2, 0.01 + 0.07j), dcline=[line])
    problem = grid.problem(subject_to=[grid.generation[0] / 3 <= 10] * extended, flow_limit="current")
    rg.write(rg.compile(problem), tmp_path / "grid.h5")
    stored = internal.read_relaxation(tmp_path / "grid.h5")
    assert stored.model.polynomials.expansions() == problem._model.polynomials.expansions()
    result = solved(rg.Relaxation(stored))
    assert result.grid["generators"][0]["mw"] == pytest.approx(30 if extended else 27 + 6, abs=1e-3)
    assert rg.certify(result, tmp_path / "proof.json").bound == pytest.approx(result.bound, rel=1e-4)
    assert rg.verify(problem, tmp_path / "proof.json")


def test_a_certificate_from_before_switches_and_dc_lines():
    grid, proof = rg.read_grid(FIXTURES / "stored/switch.m"), FIXTURES / "stored/switch-v2.json"
    assert "de3" in map(str, grid.problem().variables)
    verdict = rg.verify(grid.problem(), proof)
    assert verdict and 999.9 < verdict.bound <= 20 * 50
    grid.dcline = [[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 60, -10, 10, -10, 10, 0, 0]]
    verdict = rg.verify(grid.problem(), proof)
    assert not verdict and "without its DC lines" in verdict.reason
    grid.dcline, grid.bus[2, 2] = [], 40
    assert not rg.verify(grid.problem(), proof)


def test_a_solved_case_has_matpower_s_columns(tmp_path):
    buses = [bus(1, 3, low=1, high=1), bus(2, 2, 80, low=1, high=1), bus(3, 2, 5, low=1, high=1), bus(9, 4)]
    branches = [branch(1, 2, 0.1j, 30), branch(2, 9, 0.1j), branch(2, 3, 0.1j)]
    grid = grid_of(buses, [gen(1), gen(2), gen(3, 20)], branches, [10, 100, 40])
    grid.bus[0, 8] = 15
    result = solved(grid.problem())
    rg.write(result, tmp_path / "2 solved.m")
    assert (tmp_path / "2 solved.m").read_text().startswith("function mpc = case2_solved\n")
    saved = rg.read_grid(tmp_path / "2 solved.m")
    angle = 2 * np.arcsin(0.3 * 0.1 / 2)
    mw, mvar = 1000 * np.sin(angle), 1000 * (1 - np.cos(angle))
    assert saved.bus[:2, 8] == pytest.approx([15, 15 - np.degrees(angle)], abs=1e-4)
    assert saved.bus[:, 13] == pytest.approx([10, 100, 100, 0], rel=1e-3)
    assert saved.gen[:, 1] == pytest.approx([mw, 65 - mw, 20], abs=1e-3)
    assert saved.gen[:, 21] == pytest.approx([0, 0, 60], abs=0.05)
    assert saved.branch[:2, 13:17] == pytest.approx(np.array([[mw, mvar, -mw, mvar], [0] * 4]), abs=1e-3)
    assert saved.branch[0, 17:19].sum() == pytest.approx(90, rel=2e-3)
    assert result.duals["max_P3"] == pytest.approx(-6000, rel=1e-3)
    assert saved.problem()._model.polynomials.expansions() == grid.problem()._model.polynomials.expansions()


def test_a_slack_rating_has_no_price_in_matrix_form(tmp_path):
    rg.write(solved(two_markets(branch(1, 2, 0.1j, 500)).problem(), target_gap=0.01), tmp_path / "solved.m")
    assert rg.read_grid(tmp_path / "solved.m").branch[0, 17:19].tolist() == [0, 0]


def test_what_is_no_grid_is_refused(tmp_path):
    grid = two_markets(branch(1, 2, 0.1j))
    for cause, action in {
        "read_grid": lambda: rg.Grid("case.m"),
        "no 'gen'": lambda: rg.Grid({"baseMVA": 1, "bus": []}),
        "'reserves' is not modelled": lambda: two_markets(reserves={"req": 25}),
        "rows of one length": lambda: two_markets(branch(1, 2, 0.1j), [1, 2]),
        "no gencost": lambda: two_markets(gencost=None).problem(),
        "named balance_P1": lambda: grid.problem(subject_to={"balance_P1": grid.cost <= 1}),
        "real variables only": lambda: grid.problem(minimize=rg.variables("A", kind="operator")),
        "'power' or 'current'": lambda: grid.problem(flow_limit="S"),
        "its method problem": lambda: rg.solve(grid),
        "only a Grid": lambda: rg.write(grid.problem(), tmp_path / "case.m"),
    }.items():
        with pytest.raises(rg.InputError, match=cause):
            action()
    grid.gen[1, 9] = 300
    with pytest.raises(rg.InputError, match="gen row 2: PMIN is above PMAX"):
        grid.problem()


@pytest.fixture(scope="module")
def pandapower():
    package("pandapower.converter.matpower")
    return package("pandapower")


def from_pandapower(pandapower, net):
    case = pandapower.converter.matpower.to_mpc(net, init="flat")
    return rg.solve(rg.Grid(case).problem(flow_limit="current"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_pandapower_s_case30_costs_what_runopp_finds(pandapower):
    net = package("pandapower.networks").case30()
    result = from_pandapower(pandapower, net)
    pandapower.runopp(net, numba=False)
    assert result.status == "solved"
    assert (result.bound, result.objective) == pytest.approx((net.res_cost,) * 2, rel=1e-4)
    magnitudes = {each["bus"]: each["magnitude"] for each in result.grid["buses"]}
    for row, unit in enumerate(result.grid["generators"][1:]):
        net.gen.loc[row, ["p_mw", "vm_pu"]] = unit["mw"], magnitudes[unit["bus"]]
    pandapower.runpp(net, numba=False)
    assert net.res_line.loading_percent.max() == pytest.approx(100, abs=1e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_pandapower_s_iron_losses_and_flexible_loads(pandapower):
    pp, net = pandapower, pandapower.create_empty_network()
    high, low, far = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 20))
    pp.create_poly_cost(net, pp.create_ext_grid(net, high), "ext_grid", 30)
    for in_service in False, True:
        pp.create_line(net, low, far, 2, "NA2XS2Y 1x240 RM/25 12/20 kV", in_service=in_service)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_load(net, far, 5, 2, controllable=False)
    limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": 0, "max_q_mvar": 3}
    pp.create_poly_cost(net, pp.create_load(net, far, 1, controllable=True, **limits), "load", -40)
    result = from_pandapower(pp, net)
    net.load.loc[1, "p_mw"] = 3  # It pays more than its power costs, and reactive power only adds losses.
    pp.runpp(net, numba=False)
    assert result.status == "solved"
    cost = 30 * net.res_ext_grid.p_mw[0] - 40 * 3
    assert (result.bound, result.objective) == pytest.approx((cost, cost), rel=1e-5)


def test_a_saved_case_replaces_only_one_that_relaxgen_saved(tmp_path):
    own, saved = tmp_path / "own.m", tmp_path / "saved.m"
    own.write_text(text := (FIXTURES / "four_buses.m").read_text())
    grid = rg.read_grid(own)
    assert rg.write(grid, saved) == rg.write(grid, saved) == [saved]
    with pytest.raises(rg.OutputError, match="holds a problem"):
        rg.write(grid, own)
    assert own.read_text() == text
