"""The minimum of a sum of rational functions on a square, against a search on a grid."""

import numpy as np

import relaxgen as rg

x, y = point = rg.variables("x", 2)
ratios = [(x * y - x, 1 + x**2), (x + y**2, 2 + x * y), (1 - y, 3 - x - y**2)]
result = rg.solve(rg.sum_of_ratios(minimize=ratios, subject_to=[point >= -1, point <= 1], order=3))

grid = np.meshgrid(*[np.linspace(-1, 1, 401)] * 2)
smallest = np.min(sum(p(point, grid) / q(point, grid) for p, q in ratios))
print(f"the minimum lies in [{result.objective:.6f}, {smallest:.6f}]")
assert result.status == "solved"
assert result.objective is not None
assert -1e-6 <= smallest - result.objective <= 1e-4
