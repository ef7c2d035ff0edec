"""A basis of the user's own: an order with extra words."""

from itertools import product

import internal
import pytest

import relaxgen as rg
from relaxgen.options import Options

DENSE = {"cs": "none", "ts": "none"}


def robust_fit():
    """A direction q, and a sign t for each measurement that says whether it counts."""
    q, t = rg.variables("q", 2), rg.variables("t", 3, "spin")
    misses = [(q[0] - q[1]) ** 2, (q[0] - 2 * q[1]) ** 2, 9 * (q[0] + q[1]) ** 2]
    cost = sum((1 + sign) * miss / 2 + (1 - sign) * (q @ q) / 2 for sign, miss in zip(t, misses, strict=True))
    return rg.Problem(minimize=cost, subject_to=[q @ q == 1])


@pytest.mark.parametrize("options", [DENSE, DENSE | {"groebner": False}, {}])
def test_extra_words_may_stand_in_for_an_order(options):
    # The first two fit together, at the least eigenvalue of [[2, -3], [-3, 5]], and the third costs 1.
    result = rg.solve(robust_fit(), order=1, extra_words=["q*t"], **options)
    assert result.status == "solved" and result.bound == pytest.approx(1 + (7 - 45**0.5) / 2, abs=1e-4)
    assert result._relaxation.cliques.orders.max() == 1 and result.size.max_block <= 1 + 5 + 6


def test_words_that_do_not_express_the_problem_are_refused():
    with pytest.raises(rg.InputError, match=r"even with the extra words: the objective has the term q.*t2"):
        internal.compile(robust_fit(), order=1, extra_words=["q*t1"], **DENSE)
    with pytest.raises(rg.InputError, match="order 1 is too low: the objective needs order 2"):
        internal.compile(robust_fit(), order=1, **DENSE)


def test_three_parties_need_no_second_order():
    A, B, C = (rg.variables(party, 2, "involution") for party in "ABC")
    signs = {0: 0, 1: 1, 2: 0, 3: -1}
    mermin = sum(signs[x + y + z] * A[x] * B[y] * C[z] for x, y, z in product((0, 1), repeat=3))
    result = rg.solve(rg.Problem(maximize=mermin, commute=[A, B, C]), order=1, extra_words="A*B", **DENSE)
    assert result.bound == pytest.approx(4, abs=1e-5) and result.size.max_block == 11


@pytest.mark.parametrize(
    ("level", "order", "words"),
    [
        ("1+AB", 1, ("A*B",)),
        (" 2 + AAB + A1B_2 ", 2, ("A*A*B", "A1*B_2")),
        ("1+Alice*Bob", 1, ("Alice*Bob",)),
    ],
)
def test_a_level_is_an_order_with_extra_words(level, order, words):
    assert Options(order=level) == Options(order=order, extra_words=words)


@pytest.mark.parametrize("level", ["1+", "AB", "1+AB+", "0+AB", "1+2", "1-AB"])
def test_a_malformed_level_is_refused(level):
    with pytest.raises(rg.InputError, match="a level such as"):
        Options(order=level)
