"""Starting points from the first and second moments, for when no atoms can be extracted."""

import numpy as np

from relaxgen.results.points.atoms import Measure
from relaxgen.support.arrays import Floats, Ints

_RIDGE = 1e-9
"""Added to a covariance before it is inverted. It is about the accuracy of a solver's moments."""


class Spread:
    """The mean of a measure, and its covariance on each clique. Points go by letter, without conjugates.

    An unknown mean is 0. A variable of which nothing is known has variance 1. A (letters, rank) `factor` R,
    where R·Rᵀ is the first-order moment matrix of all letters, takes the place of the cliques.
    """

    def __init__(self, measure: Measure, factor: Floats | None = None) -> None:
        self.mean = np.zeros(len(measure.alphabet), complex if measure.alphabet.has_complex else float)
        self._deviations = np.zeros(len(self.mean))
        self._parts: list[tuple[Ints, Floats]] = []
        """Each clique's letters, and a matrix R with covariance R·Rᴴ whose last column is the leading
        eigenvector. A clique comes after those that it is joined to."""
        if factor is None:
            self._read_cliques(measure)
        else:
            self._read_factor(factor)

    def _read_factor(self, factor: Floats) -> None:
        self.mean[1:] = factor[1:] @ factor[0]
        root = factor[1:] - np.outer(self.mean[1:], factor[0])
        root = root @ np.linalg.eigh(root.T @ root)[1]
        self._deviations[1:] = np.linalg.norm(root, axis=1)
        self._parts = [(np.arange(1, len(factor)), root)]

    def _read_cliques(self, measure: Measure) -> None:
        by_clique: dict[int, Floats] = {}
        for group, letters in measure.by_size(np.arange(len(measure.cliques))):
            matrices = measure.matrices(letters, 1)
            mean = np.nan_to_num(matrices[:, 0, 1:])
            covariances = matrices[:, 1:, 1:].conj() - mean[:, :, None] * mean[:, None].conj()
            unknown = np.isnan(matrices[:, 0, 1:, None]) * np.eye(letters.shape[1])
            values, vectors = np.linalg.eigh(np.where(np.isnan(covariances), unknown, covariances))
            roots = vectors * np.sqrt(values.clip(0))[:, None]
            self.mean[letters], self._deviations[letters] = mean, np.linalg.norm(roots, axis=2)
            by_clique.update(zip(group.tolist(), roots, strict=True))
        self._parts = [(measure.cliques[k], by_clique[k]) for k in measure.sequence if k in by_clique]

    def extremes(self) -> Floats:
        """(2, letters) the mean plus and minus the leading eigenvectors, turned to agree between cliques."""
        direction, known = np.zeros_like(self.mean), np.zeros(len(self.mean), bool)
        for letters, root in self._parts:
            leading = root[:, -1] * (np.sign(np.vdot(root[:, -1], direction[letters])) or 1)
            direction[letters], known[letters] = np.where(known[letters], direction[letters], leading), True
        return np.stack([self.mean + direction, self.mean - direction])

    def samples(self, count: int, random: np.random.Generator) -> Floats:
        """(count, letters) from a normal distribution with these moments.

        Each clique is drawn given those before. Every other sample keeps only its signs, and lies one
        standard deviation from the mean in every variable, as the points of a symmetric measure do.
        """
        draws, known = np.zeros((len(self.mean), count), self.mean.dtype), np.zeros(len(self.mean), bool)
        for letters, root in self._parts:
            noise, old = random.normal(size=(root.shape[1], count)), known[letters]
            if np.iscomplexobj(draws):
                noise = (noise + 1j * random.normal(size=noise.shape)) / np.sqrt(2)
            if old.any():
                given = root[old]
                gram = given @ given.conj().T
                gram += _RIDGE * (1 + np.abs(gram).max()) * np.eye(len(given))
                noise = noise + given.conj().T @ np.linalg.solve(gram, draws[letters[old]] - given @ noise)
            draws[letters[~old]], known[letters] = root[~old] @ noise, True
        draws[:, ::2] = np.sign(draws[:, ::2]) * self._deviations[:, None]
        samples: Floats = self.mean + draws.T
        return samples
