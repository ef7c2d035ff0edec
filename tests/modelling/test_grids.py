import json
import math
import re
from dataclasses import fields
from fractions import Fraction

import numpy as np
import pytest
from needs import FIXTURES, shared

from relaxgen.errors import InputError, RelaxgenWarning
from relaxgen.formats.problems.matpower.reader import parse
from relaxgen.formats.text.source import Source, read_source
from relaxgen.modelling.power.power_flow import PowerFlow
from relaxgen.modelling.power.tables import Case
from relaxgen.modelling.power.trigonometry import cosines_and_sines

CASE = (FIXTURES / "four_buses.m").read_text()
FIRST_COST = "2\t0\t0\t3\t0.02\t21\t100"
FIRST_GEN = "60\t-60\t1\t100\t1\t150\t10"


def read(*edits):
    text = CASE
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return parse(Source("case.m", text))


def point_of(model, **values):
    point = model.start.copy()
    for name, value in values.items():
        point[model.alphabet.names.index(name)] = value
    return point


def meets_angles(model, point):
    return model.application.meets_angles(model.application.state(point).voltages)


def values_at(model, point):
    values = model.polynomials.evaluate(point)
    return {"cost": values[0]} | dict(zip(model.names, values[model.first[:-1]], strict=True))


def complex_power_flow(grid, at):
    """The cost and constraints, from each branch's admittance matrix in MATPOWER's manual."""
    base, expected = grid.base_mva.item(), {"cost": 0}
    volts = {int(n): at[f"e{n:.0f}"] + 1j * at[f"f{n:.0f}"] for n, kind in grid.bus[:, :2] if kind != 4}
    balance = {}

    def fresh(prefix, name):
        names = [name] + [f"{name}_{k}" for k in range(2, 20)]
        return next(name for name in names if prefix + name not in expected)

    for number, kind, pd, qd, gs, bs, *_, vmax, vmin in grid.bus:
        if kind != 4:
            n = int(number)
            square = abs(volts[n]) ** 2
            balance[n] = (pd + 1j * qd + (gs - 1j * bs) * square) / base
            expected |= {f"min_V{n}": square - vmin**2, f"max_V{n}": vmax**2 - square}
        if kind == 3:
            expected[f"reference{n}"] = volts[n].imag ** 2
    for gen, cost in zip(grid.gen, grid.gencost, strict=True):
        if gen[7] > 0 and gen[0] in volts:
            name = fresh("seen", str(int(gen[0])))
            expected["seen" + name] = None
            balance[gen[0]] -= at["P" + name] + 1j * at["Q" + name]
            expected["cost"] += np.polyval(cost[4 : 4 + int(cost[3])], base * at["P" + name])
            for output, upper, lower in (("P" + name, *gen[8:10] / base), ("Q" + name, *gen[3:5] / base)):
                expected[("min_" if lower < upper else "fix_") + output] = at[output] - lower
                expected["max_" + output] = upper - at[output] if lower < upper else None
    for start, end, r, x, b, rate, _, _, tap, shift, status, lower, upper in grid.branch:
        if status and start in volts and end in volts:
            name = fresh("flow_from", f"{start:.0f}_{end:.0f}")
            y, t = 1 / (r + 1j * x), (tap or 1) * np.exp(1j * np.radians(shift))
            admittance = np.array([[(y + 0.5j * b) / abs(t) ** 2, -y / t.conj()], [-y / t, y + 0.5j * b]])
            v = np.array([volts[start], volts[end]])
            for bus, side, power in zip(
                (start, end), ("from", "to"), v * (admittance @ v).conj(), strict=True
            ):
                balance[bus] += power
                expected[f"flow_{side}{name}"] = (rate / base) ** 2 - abs(power) ** 2 if rate else None
            if 0 < upper - lower <= 180:
                size, angle = abs(v[0] * v[1]), np.angle(v[0] / v[1])
                expected["min_angle" + name] = size * np.sin(angle - np.radians(lower))
                expected["max_angle" + name] = size * np.sin(np.radians(upper) - angle)
    for n, power in balance.items():
        expected |= {f"balance_P{n}": power.real, f"balance_Q{n}": power.imag}
    return {name: value for name, value in expected.items() if value is not None}


@pytest.mark.parametrize("case", [None, "300_ieee"])
def test_the_model_agrees_with_complex_power_flow(case):
    model = parse(read_source(shared(f"data/pglib/pglib_opf_case{case}.m"))) if case else read()
    point = np.append(1, np.random.default_rng(1).normal(size=len(model.alphabet) - 1))
    expected = complex_power_flow(model.application.case, dict(zip(model.alphabet.names, point, strict=True)))
    assert values_at(model, point) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_thermal_matrix_has_the_quartic_as_its_exact_determinant():
    quartic = read()
    matrices = quartic.cheaper()
    assert (matrices.alphabet.names, matrices.names) == (quartic.alphabet.names, quartic.names)
    assert matrices.polynomials.degrees.max() == 2
    point = [Fraction(k * k - 20, 7) for k in range(len(quartic.alphabet))]

    def exact(model):
        polynomials = model.polynomials.expansions()
        return [sum(c * math.prod(point[x] for x in word) for word, c in p.items()) for p in polynomials]

    scalars, entries = exact(quartic), exact(matrices)
    assert (matrices.sizes == 2).sum() == 8
    for constraint in np.flatnonzero(matrices.sizes == 2):
        a, b, c, d = entries[matrices.first[constraint] :][:4]
        assert b == c and a + d > 0 and a * d - b * c == scalars[quartic.first[constraint]]


@pytest.mark.parametrize(
    ("case", "n", "m"),
    [
        ("14_ieee__api", 38, 147),
        ("179_goc__api", 416, 1827),
        ("1951_rte__api", 4634, 18921),
        ("2312_goc", 5076, 21753),
    ],
)
def test_sizes_are_those_of_magron_and_wang(case, n, m):
    model = parse(read_source(shared(f"data/pglib/pglib_opf_case{case}.m")))
    boxes = sum(name.startswith(("min_P", "min_Q")) for name in model.names)
    assert (len(model.alphabet) - 1, len(model.names) - boxes) == (n, m)


def test_sines_and_cosines_are_rounded_to_15_places():
    cos, sin = cosines_and_sines(np.array([0, 90, -180, 60, -30, 45, 720.0]))
    root3, root2, half = Fraction("0.866025403784439"), Fraction("0.707106781186548"), Fraction(1, 2)
    assert cos.exact().tolist() == [1, 0, -1, half, root3, root2, 1]
    assert sin.exact().tolist() == [0, 1, 0, root3, -half, root2, 0]


def test_a_grid_is_rebuilt_from_its_tables():
    model = read()
    tables = {field.name: getattr(model.application.case, field.name) for field in fields(Case)}
    assert all(table.dtype == float and table.ndim == 2 for table in tables.values())
    assert PowerFlow(Case(**tables)).model().polynomials.expansions() == model.polynomials.expansions()
    with pytest.raises(InputError, match="13 columns"):
        Case(**tables | {"bus": np.ones(3)})


@pytest.mark.parametrize(
    "edits",
    [
        ("\t", ", ", "\n, ", "\n"),
        (";\n", "\n"),
        (";\n\t", "; "),
        ("0.01\t0.08", "1e-2 ... it's continued\n +8.D-02"),
        ("0.9;\n", "0.9; % 'quoted ] text\n"),
        ("mpc", "s"),
        ("function mpc = four_buses", ""),
        ("function mpc = four_buses", "function [mpc] = four_buses()\ndefine_constants;"),
        ("= 50;", "= 50;\n%{\nmpc.baseMVA = 1;\n %{\n %}\nmpc.baseMVA = 2;\n%}"),
        ("= 50;", "= 1; mpc.baseMVA = [50]"),
        ("= 50;", "= 50;\nmpc.bus_name = {\n'50% }; it''s';\n\"a = ...\";\n};\nmpc.areas = [1 10];"),
        ("= 50;", "= 50;\nmpc.dcline = [10 7 0 1 1];\nmpc.storage = [];"),
        ("\t0.9;", "\t0.9\tNaN\t3;", "0.95;", "0.95 0 0;"),
        ("9\t3\t0;", "9\t3;"),
        ("35.5", "71/2", "0.97", "1 - 0.03"),
        ("0\t0\t0\t0\t0\t0\t1\t0\t0", "0\tInf\t0\t0\t1\t0\t1\t-Inf\tInf"),
        ("0\t500\t0;", "0\t-1\tNaN;"),
        ("30;\n];", "30;\n];\nreturn\nmpc.bus(1) = 2;\nend"),
    ],
)
def test_spellings_of_the_same_case(edits):
    assert read(*edits).polynomials.expansions() == read().polynomials.expansions()


def test_version_1_has_results_where_version_2_has_angle_limits():
    model = read(
        "mpc.version = '2';", "", "mpc.", "", "mpc =", "[baseMVA, bus, gen, branch, areas, gencost] ="
    )
    assert model.names == [name for name in read().names if "angle" not in name]


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("30;\n];", "30;\n];\nmpc = ext2int(mpc);", "44:7", "savecase"),
        ("30;\n];", "30;\n", "35:14", "not closed"),
        ("= 50;", "= 50,5;", "5:17", "decimal comma"),
        ("= 50;", "= 0;", "5:1", "positive"),
        ("= 50;", "= 50;\nmpc.reserves.req = 25;", "6:1", "not modelled"),
        ("= 50;", "= 50;\n%{", "6:1", "not closed"),
        ("'2'", "'3'", "4:1", "version"),
        ("35.5", "35,5", "13:9", "decimal comma"),
        ("35.5", "NaN", "13:7", "PD is not a number"),
        ("35.5", "Inf", "13:7", "finite"),
        ("35.5\t", "", "13:2", "12 numbers"),
        ("42\t1\t", "7\t1\t", "13:2", "repeats"),
        ("7\t42", "7\t43", "39:4", "43"),
        ("150\t10", "150\t160", "18:28", "PMIN is above PMAX"),
        (FIRST_COST + ";\n\t", "", "26:1", "4 rows for 5"),
        (FIRST_COST, "2 0 0 4 1 2 3", "27:8", "NCOST"),
        (FIRST_COST, "1 0 0 3 0 0 50 900 150 1000", "27:10", "convex"),
        (FIRST_COST, "1 0 0 3 0 0 50 900 50 1000", "27:10", "increase"),
    ],
)
def test_faults_are_refused_at_their_place(old, new, place, cause):
    with pytest.raises(InputError, match=f"^case.m:{place}: .*{re.escape(cause)}"):
        read(old, new)


def test_other_refusals():
    with pytest.raises(InputError, match="needs costs"):
        read("mpc.gencost", "mpc.areas")
    with pytest.raises(InputError, match="too large or too small"):
        read("0.004\t0.09", "0\t1e200")
    gen = re.search(r"mpc.gen = .*?\]", CASE, re.DOTALL)[0]
    with pytest.raises(InputError, match="capability curves"):
        read(gen, gen.replace(";", " 0 100 -60 60 -10 10;"))


def test_a_piecewise_cost_is_the_least_value_of_its_variable():
    model = read(FIRST_COST, "1 0 0 3 0 100 50 600 100 2100")
    for mw, cost in (10, 200), (50, 600), (75, 1350), (150, 3600):
        values = values_at(model, point_of(model, P10=mw / 50, cost_P10=cost, P30=0, P30_2=0))
        assert min(values["segment1_cost_P10"], values["segment2_cost_P10"]) == pytest.approx(0, abs=1e-9)
        assert (values["min_cost_P10"], values["max_cost_P10"]) == (cost - 200, 3600 - cost)
        assert values["cost"] == cost + 3


def test_costs_of_any_degree_and_of_reactive_power():
    model = read("1\t0;\n];", "1\t0;\n2 0 0 4 2 0 0 7\n" + "2 0 0 0\n" * 4 + "];")
    plain = read()
    change = values_at(model, point_of(model, Q10=0.1))["cost"] - values_at(plain, plain.start)["cost"]
    assert change == pytest.approx(2 * 5**3 + 7)


def test_infinite_limits_are_left_out():
    model = read(FIRST_GEN, "Inf -Inf 1 100 1 Inf 10")
    assert set(read().names) - set(model.names) == {"max_P10", "min_Q10", "max_Q10"}
    assert np.isfinite(model.start).all()


def test_a_dispatchable_load_keeps_its_power_factor():
    model = read("10\t-10\t1\t100\t1\t5\t5", "0 -10 1 100 1 0 -40")
    assert values_at(model, point_of(model, P30_2=-0.4, Q30_2=-0.1))["power_factor_P30_2"] == 0
    assert values_at(model, point_of(model, P30_2=-0.4, Q30_2=0))["power_factor_P30_2"] != 0


def test_each_island_has_a_reference_and_further_ones_keep_their_angle():
    model = read("-2.5\t1", "-2.5\t0", "1\t-30\t25", "0\t-30\t25", "7\t1\t60", "7\t3\t60")
    assert [name for name in model.names if "reference" in name] == [
        "reference30",
        "reference10",
        "reference7",
    ]
    e, f = np.cos(np.radians(-12)), np.sin(np.radians(-12))
    point = point_of(model, e7=e, f7=f)
    assert values_at(model, point)["reference7"] == pytest.approx(0, abs=1e-14)
    assert meets_angles(model, point)
    assert not meets_angles(model, point_of(model, e7=-e, f7=-f))


@pytest.mark.parametrize("limits", ["-360\t10", "-175\t10"])
def test_angle_limits_that_are_left_out_still_bind_a_point(limits):
    with pytest.warns(RelaxgenWarning, match="branch 10-7"):
        model = read("-360\t360", limits)
    assert "max_angle10_7" not in model.names
    for degrees in 9, 11:
        point = point_of(model, e7=np.cos(np.radians(degrees)), f7=-np.sin(np.radians(degrees)))
        assert meets_angles(model, point) == (degrees < 10)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_is_described_in_the_case_s_own_terms(sign):
    model = read()
    point = point_of(model, e7=0.6, f7=-0.6, P30=1.2, Q30=-0.1)
    point[1:9] *= sign
    report = json.loads(json.dumps(model.report(point, {})["grid"]))
    unpriced = {"price": None, "reactive_price": None}
    assert [bus["bus"] for bus in report["buses"]] == [30, 10, 7, 42]
    assert report["buses"][1] == {"bus": 10, "magnitude": 1, "angle": 0} | unpriced
    assert report["buses"][2] == pytest.approx({"bus": 7, "magnitude": 0.6 * 2**0.5, "angle": -45} | unpriced)
    assert report["generators"][1] == {"generator": 3, "bus": 30, "mw": 60, "mvar": -5}
