"""A search that ends short of its target knows all that a plain solve does."""

import numpy as np
import pytest
from needs import shared
from random_problems import as_problem, random_hierarchy

import relaxgen as rg
from relaxgen.search import search
from relaxgen.search.moves.move import Move, Offer, Report
from relaxgen.search.moves.plain import Plain


def real(random):
    return as_problem(random_hierarchy(int(random.integers(1000)), count=4)[0])


def two_valued(random):
    return as_problem(random_hierarchy(int(random.integers(1000)), two_valued=True)[0])


def integer(random):
    n = rg.variables("n", 3, "integer")
    cubic = random.integers(-5, 6, 3) @ (n * np.roll(n, 1)) + n.prod()
    return rg.Problem(maximize=cubic, subject_to=[n >= -2, n <= 3, n @ n <= 11])


def outliers(random):
    q, keep = rg.variables("q", 3), rg.variables("b", 4, "binary")
    misfits = [100 * (row @ q) ** 2 - 1 for row in random.normal(size=(4, 3)).round(2)]
    return rg.Problem(minimize=keep @ misfits, subject_to=[q @ q == 1])


def lifted(random):
    x, y = rg.variables("x", 2)
    a, b = random.integers(1, 5, 2)
    return rg.Problem(minimize=(x**3 - a * x * y) / (1 + b * y**2), subject_to=[x**2 + y**2 <= 4])


def complex_(random):
    z = rg.variables("z", 3, "complex")
    form = random.normal(size=3).round(2) @ (z * z * np.roll(z, 1).conj())
    return rg.Problem(minimize=form + form.conj(), subject_to=[z * z.conj() == 1])


def operators(random):
    a, b = rg.variables("A", 3, "involution"), rg.variables("B", 2, "involution")
    value = a @ random.normal(size=(3, 2)).round(2) @ b + a[0] / 2 + b[1] / 3
    return rg.Problem(maximize=value, commute=[a, b])


def spins(random):
    x, _, z = rg.paulis(4)
    return rg.Problem(minimize=random.normal(size=4).round(2) @ x + z @ np.roll(z, 1))


def infeasible(random):
    x, y, z = rg.variables("x", 3)
    least = 1 + random.random()  # On this ball, xyz is at most 1.
    return rg.Problem(minimize=x, subject_to=[x**2 + y**2 + z**2 <= 3, x * y * z >= least])


def grid(_):
    return rg.read_problem(shared("data/pglib/pglib_opf_case3_lmbd.m"))


class Idle(Move):
    """Promises most for ever, and gains nothing."""

    name, first_gain, seconds = "idle", 1.0, 0.01

    def offer(self):
        return None if self.seconds > 100 else Offer(1e9, self.seconds)

    def take(self):
        self.state.session.started -= self.seconds
        self.seconds *= 2
        return Report(self.state.latest, self.state.bound, solves=0)


KINDS = [real, two_valued, integer, outliers, complex_, operators, spins, infeasible, grid]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_the_search_is_no_worse_however_its_other_moves_fare(kind, seed, monkeypatch):
    monkeypatch.setattr(search, "MOVES", (Idle, Plain))
    problem = kind(np.random.default_rng(seed))
    plain, searched = rg.solve(problem), rg.solve(problem, target_gap=1e-9)
    if plain.status == "infeasible":
        assert searched.status == "infeasible"
        return
    assert searched.target_met or searched.rounds[-1].move == "idle"  # The plain solve did not wait for it.
    sign, slack = 1 if plain.sense == "minimize" else -1, 3e-5 * max(1, abs(plain.bound))
    assert searched.status == "solved"
    assert sign * searched.bound >= sign * plain.bound - plain.error - slack
    assert plain.objective is None or sign * searched.objective <= sign * plain.objective + slack


def test_the_search_tries_the_remedies_of_the_plain_solve(monkeypatch):
    # The terms reach 1e7 and cancel, so the bound is tight only after a remedy that centres at a point.
    monkeypatch.setattr(search, "MOVES", (Plain,))
    (p, q), r = rg.variables("a", 2), rg.variables("r", 4)
    u, v = p - q, 3 * p + 2 * q
    factors = np.array([(u + 1) ** 2, 16 - 13 * u + 3 * u**2, v**2, 12 - 14 * v + 4 * v**2])
    problem = rg.Problem(
        minimize=(2 + r[0] * r[1]) * (20 + r[2] * r[3]),
        subject_to=[p >= -6, p <= 5, q >= -5, q <= 6, r == factors],
    )
    plain, searched = rg.solve(problem), rg.solve(problem, target_gap=1e-4)
    remedies = [attempt.reason for attempt in plain.attempts[1:]]
    assert remedies and [attempt.reason for attempt in searched.attempts[-len(remedies) :]] == remedies
    second = np.polynomial.Polynomial([20, 0, 12, -14, 4])
    least = 2 * second(second.deriv().roots()).min()
    assert searched.target_met and searched.bound == pytest.approx(least, rel=1e-4)
