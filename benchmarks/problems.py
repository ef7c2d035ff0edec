"""The benchmark problems, as .pop text for relaxgen and as formulas over any library's variables."""

import math
from collections.abc import Sequence
from typing import Any

PAPER_EXAMPLE = """variables x1..x5
minimize x1^4 + x2^4 - 2x1^2*x2 - 2x1 + 2x2*x3 - 2x1^2*x3 - 2x2^2*x3 - 2x2^2*x4 - 2x2 + 2x1^2
  + 2.5x1*x2 - 2x4 + 2x1*x4 + 3x2^2 + 2x2*x5 + 2x3^2 + 2x3*x4 + 2x4^2 + x5^2 - 2x5 + 2
subject to
  x1^2 + x2^2 <= 1
  x3^2 + x4^2 + x5^2 = 1
"""


def rosenbrock(x: Sequence[Any]) -> Any:
    return 1 + sum(100 * (x[i] - x[i - 1] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(1, len(x)))


def rosenbrock_text(count: int) -> str:
    lines = [f"variables x1..x{count}", "minimize 1"]
    lines += (f"  + 100*(x{i + 1} - x{i}^2)^2 + (1 - x{i + 1})^2" for i in range(1, count))
    return "\n".join(lines)


def broyden_tridiagonal(x: Sequence[Any]) -> Any:
    padded = [0, *x, 0]
    return sum(((3 - 2 * b) * b - a - 2 * c + 1) ** 2 for a, b, c in zip(padded, x, padded[2:], strict=False))


def broyden_banded_text(count: int) -> str:
    """In Hermitian operators, as in Table 1 of Magron and Wang."""
    lines = [f"operators X1..X{count}", "minimize 0"]
    for i in range(1, count + 1):
        band = [j for j in range(i - 5, i + 2) if j != i and 1 <= j <= count]
        lines.append(f"  + (1 + 2*X{i} + 5*X{i}^3{''.join(f' - X{j} - X{j}^2' for j in band)})^2")
    return "\n".join(lines)


def i3322(a: Sequence[Any], b: Sequence[Any]) -> Any:
    both = -(a[0] + a[1]) * (b[0] + b[1]) + (a[0] - a[1]) * b[2] + a[2] * (b[0] - b[1])
    return a[0] + a[1] + b[0] + b[1] + both


def cubic_ring_text(kind: str, count: int) -> str:
    """Multilinear, so that its support is the same for every kind of variable."""
    lines = [f"{kind} x1..x{count}", "minimize 0"]
    for i in range(count):
        a, b, c, d = (f"x{(i + step) % count + 1}" for step in (0, 1, 2, 3))
        lines.append(f"  + {a} - 2*{a}*{b} + 3*{a}*{c} - {b}*{c}*{d}")
    return "\n".join(lines)


def pendulum_text(steps: int) -> str:
    """Swinging a pendulum up, after Kang et al. (arXiv 2406.05846).

    Its angle has the cosine c and the sine s, its turn in one step has a and b, and the torque is u.
    """
    costs = [f"(c{k} + 1)^2 + s{k}^2 + (a{k} - 1)^2 + b{k}^2" for k in range(steps + 1)]
    costs += [f"u{k}^2" for k in range(steps)]
    lines = [f"c0 = {math.cos(0.1)}", f"s0 = {math.sin(0.1)}", "a0 = 1", "b0 = 0"]
    for k, later in enumerate(range(1, steps + 1)):
        lines += [
            f"c{later} = c{k}*a{k} - s{k}*b{k}",
            f"s{later} = s{k}*a{k} + c{k}*b{k}",
            f"100*(b{later} - b{k}) = 5*u{k} - 9.8*s{later} - b{k}",
            f"c{later}^2 + s{later}^2 = 1",
            f"a{later}^2 + b{later}^2 = 1",
            f"u{k}^2 <= 1",
            f"a{later} >= 0.5",
        ]
    names = " ".join(f"{name}0..{name}{steps - (name == 'u')}" for name in "csabu")
    return "\n".join([f"variables {names}", f"minimize {' + '.join(costs)}", "subject to", *lines, ""])


def heisenberg_text(sites: int) -> str:
    """The antiferromagnetic ring."""
    bonds = (f"{axis}{k + 1}*{axis}{(k + 1) % sites + 1}/4" for k in range(sites) for axis in "XYZ")
    return f"paulis {' | '.join(f'{axis}1..{axis}{sites}' for axis in 'XYZ')}\nminimize {' + '.join(bonds)}\n"
