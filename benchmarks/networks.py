"""The bilocal inequality of Tavakoli, Gisin and Branciard, as in example 8.1.3 of "State polynomials".

Klep, Magron, Volčič and Wang give 4.46613 at order 3 and 4.37666 at order 4. Their hierarchy takes every
expectation to be real. Here it is enough to require that of the outer parties. Without that requirement, the
bound holds for all states on complex Hilbert spaces.

    python benchmarks/networks.py ORDER [SECONDS]
"""

import math
import sys
import time
from itertools import permutations, product

import relaxgen as rg

PUBLISHED = {3: 4.46613, 4: 4.37666}


def bilocal(real_length: int) -> rg.Problem:
    """Three parties in a line with three observables each. The correlators outside the objective vanish.

    The outer parties' words of up to `real_length` letters have real expectations.
    """
    A, B, C = (rg.variables(party, 3, "involution") for party in "ABC")
    score = (B @ C - A @ B) / 3 - sum(A[i] * B[j] * C[k] for i, j, k in permutations(range(3)))
    vanishing = [
        *A,
        *B,
        *C,
        *(P[i] * Q[j] for P, Q in ((A, B), (B, C)) for i, j in permutations(range(3), 2)),
    ]
    vanishing += [A[i] * B[j] * C[k] for i, j, k in product(range(3), repeat=3) if len({i, j, k}) < 3]
    lengths = range(2, real_length + 1)
    words = (word for party in (A, C) for length in lengths for word in product(party, repeat=length))
    vanishing += [math.prod(word, start=rg.Polynomial(1)).imag for word in words]
    zeros = [rg.expect(word) == 0 for word in vanishing]
    return rg.Problem(maximize=score, subject_to=zeros, commute=[A, B, C], independent=[A, C])


def main(order: int = 3, seconds: int | None = None) -> None:
    for states, real_length in (f"real (published: {PUBLISHED.get(order)})", 2 * order - 2), ("complex", 0):
        began = time.perf_counter()
        result = rg.solve(bilocal(real_length), order=order, cs="none", ts="sign", time_limit=seconds)
        print(f"{states}: {result.status} by {result.solver}, bound {result.bound}, error {result.error}")
        print(f"  {result.size}, {result.reduced}, {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
