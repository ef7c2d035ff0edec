"""Seeded random problems, as plain dictionaries and as relaxgen's own."""

import math

import numpy as np
from plain_hierarchy import Hierarchy

import relaxgen as rg
from relaxgen.compiler.relaxation import Compiled


def random_polynomial(random, variables, degree, terms, kinds=()):
    polynomial = {}
    for k in range(terms):
        monomial = sorted(
            random.choice(variables, degree if k == 0 else random.integers(1, degree + 1)).tolist()
        )
        monomial = [v for i, v in enumerate(monomial) if v not in kinds or v not in monomial[:i]]
        polynomial[tuple(monomial)] = int(random.choice([-3, -2, -1, 1, 2, 3]))
    return polynomial


def value_at(polynomial, point):
    return sum(value * math.prod(point[v] for v in monomial) for monomial, value in polynomial.items())


def random_hierarchy(seed, count=5, two_valued=False, equalities=1):
    """A bounded problem of degree up to 4, and a feasible point whose coordinates are multiples of 1/4."""
    random = np.random.default_rng(seed)
    kinds = {
        v: str(random.choice(["binary", "spin"]))
        for v in range(count)
        if two_valued and random.random() < 0.6
    }
    values = {"binary": [0, 1], "spin": [-1, 1], None: [-0.75, -0.5, -0.25, 0.25, 0.5, 0.75]}
    point = [float(random.choice(values[kinds.get(v)])) for v in range(count)]

    def local(degree, terms, slack):
        variables = (random.integers(count) + np.arange(3)) % count
        polynomial = random_polynomial(random, variables, degree, terms, kinds)
        while len({v for monomial in polynomial for v in monomial}) < 2:
            polynomial = random_polynomial(random, variables, degree, terms, kinds)
        constant = slack - value_at(polynomial, point)
        return polynomial | ({(): constant} if constant else {})

    objective = {(v,) if v in kinds else (v, v): 1 for v in range(count)}
    for _ in range(count - 1):
        objective |= local(int(random.integers(2, 5)), 2, 0)
    inequalities = [{(): 1, (v, v): -1} for v in range(count) if v not in kinds]
    inequalities += [local(int(random.integers(2, 5)), 3, 0.5) for _ in range(2)]
    rows = [local(int(random.integers(1, 4)), 3, 0) for _ in range(equalities)]
    return Hierarchy(count, objective, inequalities, rows, kinds), point


def as_problem(hierarchy):
    x = [rg.variables(f"x{v + 1}", kind=hierarchy.kinds.get(v, "real")) for v in range(hierarchy.count)]

    def polynomial(terms):
        return rg.Polynomial.from_terms(x, list(terms), list(terms.values()))

    constraints = [polynomial(g) >= 0 for g in hierarchy.inequalities]
    constraints += [polynomial(h) == 0 for h in hierarchy.equalities]
    return rg.Problem(minimize=polynomial(hierarchy.objective), subject_to=constraints)


def bound_of(problem, **options):
    """The bound, which must be accurate enough to compare."""
    result = rg.solve(
        rg.Relaxation(problem) if isinstance(problem, Compiled) else problem, local=False, **options
    )
    assert result.status in ("solved", "inaccurate") and result.error < 1e-4, (result, result.message)
    return result.bound
