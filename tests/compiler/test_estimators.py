"""Polynomials above and below exp, log, sin, cos and powers, and the ranges that pass through them."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import relaxgen as rg
from relaxgen.algebra.intervals import Interval
from relaxgen.compiler.frontend.facts import CurveBound, Estimator
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.compiler.frontend.steps import reduce_model
from relaxgen.options import Options
from relaxgen.proof.curves import estimator_holds
from relaxgen.results.certificates.lemmas import Lemmas
from relaxgen.search.linear.curves import CurveGroup

x, y = rg.variables("x"), rg.variables("y")
FUNCTIONS = {
    "exp": lambda m, z: m.exp(z),
    "log": lambda m, z: m.log(z),
    "sin": lambda m, z: m.sin(z),
    "cos": lambda m, z: m.cos(z),
    "entropy": lambda m, z: z * m.log(z),
    "concave": lambda m, z: z ** (m.mpf("0.67") if m is mpmath else 0.67),
    "convex": lambda m, z: z ** (m.mpf("2.31") if m is mpmath else 2.31),
    "falling": lambda m, z: z ** (m.mpf("-0.41") if m is mpmath else -0.41),
}


def precise(number):
    return mpmath.mpf(number.numerator) / number.denominator


def random_case(rng, name):
    """A slope, a shift, and a range of z that may be thin, far out, infinite or end at the domain's edge."""
    slope, shift = rng.choice([1, -1, 3, Fraction(-2, 7)]), rng.choice([0, 1, Fraction(-1, 3), 1000])
    low = Fraction(rng.choice([0, 0, 1e-9, 1e-3, 0.3, 1, 2.5, 20, 400]))
    low *= rng.choice([1, -1]) if name in ("exp", "sin", "cos") else 1
    return slope, shift, low, low + Fraction(rng.choice([0, 1e-11, 1e-6, 0.01, 1, 4, 30, 1e5]))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_estimator_or_bound_cuts_off_a_point_of_its_function(name):
    rng, function, seen = random.Random(name), FUNCTIONS[name], 0
    for _ in range(25):
        slope, shift, low, high = random_case(rng, name)
        z = slope * x + shift
        samples = [
            low + (high - low) * Fraction(share) for share in [0, 1, *np.linspace(0, 1, 12)[1:-1] ** 3]
        ]
        samples += [low + (high - low) * Fraction(rng.random()) for _ in range(12)]
        has_low, has_high = rng.random() < 0.8 or name not in ("exp", "sin", "cos"), rng.random() < 0.8
        ends = [z >= low] * has_low + [z <= high] * has_high
        samples += [low - 3, low - 200] * (not has_low) + [high + 3, high + 200] * (not has_high)
        model = rg.Problem(
            minimize=(1 if name == "entropy" else y) * function(rg, z) + x, subject_to=[*ends, y * y <= 1]
        )._model
        (curve,) = model.curves
        touches = np.array([[curve.letter, float((sample - shift) / slope)] for sample in samples[2::5]])
        requests = rng.choice([None, Requests(touches=touches)])
        reduction = reduce_model(model, Options(order=rng.choice([1, 2, 3, 6])), requests=requests)
        facts = [fact for fact in reduction.derived if isinstance(fact, Estimator | CurveBound)]
        with mpmath.workdps(400):
            for sample in samples:
                if sample == 0 and name in ("log", "falling"):
                    continue
                value = function(mpmath, precise(sample)) if sample or name != "entropy" else 0
                at = {curve.argument: precise((sample - shift) / slope), curve.letter: value}
                for fact in facts:
                    terms = fact.polynomial(model).items()
                    assert sum(precise(c) * math.prod(map(at.get, word)) for word, c in terms) >= -1e-200, (
                        fact
                    )
        seen += len(facts)
        lemmas = Lemmas(model, reduction)  # The verifier proves each again, or raises.
        assert not lemmas.is_empty
    assert seen > 100


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_verifier_refuses_an_estimator_that_is_moved_into_its_function(name):
    model = rg.Problem(minimize=FUNCTIONS[name](rg, x) + x, subject_to=[x >= 0.5, x <= 3])._model
    (curve,) = model.curves
    facts = [fact for fact in reduce_model(model, Options()).derived if isinstance(fact, Estimator)]
    assert len(facts) > 9
    for fact in facts:
        first, *rest = fact.coefficients
        lowered = replace(fact, coefficients=(first - Fraction(1, 10**9), *rest))
        assert estimator_holds(curve, fact.lemma, Interval(Fraction(1, 2), 3))
        assert not estimator_holds(curve, lowered.lemma, Interval(Fraction(1, 2), 3))
    assert not all(estimator_holds(curve, fact.lemma, Interval(Fraction(1, 4), 4)) for fact in facts)


def test_the_bound_closes_in_as_the_order_rises():
    # The derivative 2(eˣ − 2)·eˣ + 1 vanishes at eˣ = 1 + √½.
    minimum = (1 - 0.5**0.5) ** 2 + math.log(1 + 0.5**0.5)
    problem = rg.Problem(minimize=(rg.exp(x) - 2) ** 2 + x, subject_to=[x >= -0.5, x <= 2])
    gaps = [minimum - rg.solve(problem, order=order).bound for order in (1, 2, 4)]
    assert gaps[0] > gaps[1] > gaps[2] > -1e-6
    assert gaps[2] < 0.01


@pytest.mark.parametrize(
    ("objective", "minimum"), [(x - rg.log(x), 1), (rg.exp(x) - x, 1), (rg.exp(-x) + x, 1)]
)
def test_tangents_bound_a_function_without_a_range(objective, minimum):
    result = rg.solve(rg.Problem(minimize=objective))
    assert result.bound == pytest.approx(minimum, abs=1e-5)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_line_or_range_of_a_linear_node_cuts_off_a_point_of_its_function(name):
    rng, function = random.Random(name), FUNCTIONS[name]
    for _ in range(40):
        slope, shift, low, high = random_case(rng, name)
        model = rg.Problem(
            minimize=function(rg, slope * x + shift) + x, subject_to=slope * x + shift >= low
        )._model
        ends = sorted(float((end - shift) / slope) for end in (low, min(high, low + 60)))
        points = [
            p
            for p in np.linspace(*ends, 30)
            if name in ("exp", "sin", "cos") or slope * Fraction(p) + shift > 0
        ]
        with mpmath.workdps(50):
            values = [function(mpmath, precise(slope * Fraction(p) + shift)) for p in points]
            if not points:
                continue
            least, most = np.nextafter(
                [float(min(values[5:] or values)), float(max(values))], [-np.inf, np.inf]
            )
            ranges = Ranges(np.array([1, ends[0], least]), np.array([1, ends[1], most]))
            (group,) = CurveGroup.of(model.curves, ranges)
            lines, lower, upper = (
                group.lines(ranges, np.array([1, rng.choice(points), 0]))[0],
                *vars(ranges).values(),
            )
            group.narrow(ranges, lower := lower.copy(), upper := upper.copy())
            for p, value in zip(points, values, strict=True):
                assert all(c + mpmath.mpf(a) * p + b * value >= 0 for c, a, b in lines.tolist())
                assert value < least or (lower[1] <= p <= upper[1] and lower[2] <= value <= upper[2])


@pytest.mark.parametrize("exponent", [-1, -2, -3, 0.5, -0.5, 0.6, 1.5, Fraction(-7, 3)])
def test_what_is_derived_from_an_implied_power_holds_at_every_lifted_point(exponent):
    rng, seen = random.Random(0), 0
    for base in (x, 2 - 3 * x, x * x, 5 / x):
        for low, high in ((0, 5), (-4, 0), (-1, 2), (0.25, 0.5), (-3, -1)):
            model = rg.Problem(minimize=base**exponent, subject_to=[x >= low, x <= high])._model
            reduction = reduce_model(model, Options(order=rng.choice([1, 2])))
            facts = [fact for fact in reduction.derived if isinstance(fact, Estimator | CurveBound)]
            points = (model.lifting.lifted_point(np.array([1, rng.uniform(low, high)])) for _ in range(15))
            for point in (point for point in points if np.isfinite(point).all()):
                for fact in facts:
                    terms = [
                        float(c) * point[list(word)].prod() for word, c in fact.polynomial(model).items()
                    ]
                    assert sum(terms) >= -1e-13 * sum(map(abs, terms)), fact
                seen += len(facts)
            Lemmas(model, reduction).is_empty  # noqa: B018  The verifier proves each again, or raises.
    assert seen > 500
