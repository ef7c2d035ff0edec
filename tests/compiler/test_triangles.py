"""Triangle inequalities: their separation against a plain loop, their bounds, and their certificates."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import sparse

import relaxgen as rg
from relaxgen.compiler.frontend.ranges import Ranges
from relaxgen.compiler.frontend.settings import Requests
from relaxgen.options import Options
from relaxgen.search.moments import Moments
from relaxgen.search.moves.add_products import AddProducts
from relaxgen.search.products import Separator
from relaxgen.search.structure import Structure
from relaxgen.solving.task import Task


def every_triangle(count):
    triples = np.array(list(combinations(range(1, count + 1), 3)))
    return np.concatenate([2 * triples + [0, *sides] for sides in product((0, 1), repeat=2)])


@pytest.mark.parametrize("seed", range(4))
def test_the_separator_finds_what_a_plain_loop_does(seed):
    random, count = np.random.default_rng(seed), 7
    lower = np.append(1, random.normal(size=count))
    upper = lower + np.append(0, random.uniform(1, 5, count))
    vectors = random.normal(size=(count + 1, 3))
    gram = (vectors @ vectors.T) / np.outer(*[np.linalg.norm(vectors, axis=1)] * 2)
    half = (upper - lower) / 2
    mean = lower + half * (1 + gram[0])
    covariance = (gram - np.outer(gram[0], gram[0])) * np.outer(half, half)

    def value(ends):
        """L(Π ends + Π opposite ends), term by term. The cubic moment cancels, so any number serves."""
        second, total = covariance + np.outer(mean, mean), 0
        for three in ends, ends ^ 1:
            factors = [
                [(x, -1), (0, upper[x])] if up else [(x, 1), (0, -lower[x])]
                for x, up in zip(*divmod(three, 2), strict=True)
            ]
            for terms in product(*factors):
                letters = sorted(x for x, _ in terms)
                total += np.prod([c for _, c in terms]) * (
                    0 if letters[0] else second[letters[1], letters[2]]
                )
        return total / 2 / half[ends // 2].prod()

    x = rg.variables("x", count)
    structure = Structure(rg.Problem(minimize=x @ x)._model, Options())
    moments = Moments(mean, sparse.csr_array(covariance), np.ones(count + 1))
    separator, triangles = Separator(structure, Ranges(lower, upper), moments), every_triangle(count)
    values = np.array(list(map(value, triangles)))
    worst = triangles[np.argsort(values)[: (values < -1e-3).sum()]]
    assert len(worst) > 5 and np.array_equal(separator.violated_triangles(1000), worst)
    assert np.array_equal(separator.violated_triangles(3), worst[:3])
    assert np.array_equal(separator.active_triangles(triangles), triangles[values < 0.02])


def pentagon(kind):
    """The cycle of five, whose largest cut has 4 edges. Order 1 gives 4.52, and triangles give 4."""
    x = rg.variables("x", 5, kind)
    signs = {"spin": x, "binary": 2 * x - 1, "real": (2 * x - 13) / 7}[kind]
    bounds = [3 * x >= 9, x <= 10] if kind == "real" else []
    return rg.Problem(maximize=(5 - signs @ np.roll(signs, 1)) / 2, subject_to=bounds)


@pytest.mark.parametrize("kind", ["spin", "binary", "real"])
def test_triangles_close_the_pentagon_with_a_certificate(kind, tmp_path):
    problem, options = pentagon(kind), Options(order=1, cs="none", ts="none")
    assert rg.solve(problem, order=1, cs="none", ts="none", local=False).bound > 4.5
    relaxation = Task(problem._model, options, requests=Requests(triangles=every_triangle(5))).relaxation
    rg.write(rg.Relaxation(relaxation), tmp_path / "pentagon.h5")
    result = rg.solve(rg.read_relaxation(tmp_path / "pentagon.h5"), local=False)
    assert result.bound == pytest.approx(4, abs=1e-5)
    rg.certify(result, tmp_path / "proof.json")
    verdict = rg.verify(problem, tmp_path / "proof.json")
    assert verdict.verified and 4 <= verdict.bound < 4.0001


def test_the_search_separates_triangles(monkeypatch):
    monkeypatch.setattr("relaxgen.search.search.MOVES", (AddProducts,))
    result = rg.solve(pentagon("spin"), order=1, cs="none", strengthen=True, target_gap=1e-3)
    assert result.target_met and result._relaxation.cliques.orders.max() == 1
    assert "triangle inequalities" in [step.name for step in result._relaxation.steps]
