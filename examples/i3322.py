"""The I3322 Bell inequality at three levels of the NPA hierarchy. Classically it is at most 0."""

import relaxgen as rg

bell = rg.BellScenario(parties=2, settings=3, outcomes=2)
weights = [[1, 1, 1], [1, 1, -1], [1, -1, 0]]
joint = sum(weights[x][y] * bell.probability((0, 0), (x, y)) for x in range(3) for y in range(3))
problem = bell.problem(
    maximize=joint - bell.projector(0, 0, 0) - 2 * bell.projector(1, 0, 0) - bell.projector(1, 1, 0)
)

# Each level with its known value.
for level, order, extra, published in [
    ("1", 1, [], 0.375),
    ("1+AB", 1, ["A*B"], 0.25147),
    ("2", 2, [], 0.25094),
]:
    result = rg.solve(problem, order=order, extra_words=extra, cs="none", ts="none")
    print(f"level {level}: {result.bound}")
    assert result.bound is not None and abs(result.bound - published) < 1e-5
