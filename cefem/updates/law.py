"""A distribution of the coefficients, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cefem.arrays import Array
from cefem.chaos.designs import antithetic_design


@dataclass(frozen=True, eq=False)
class Law:
    """Equally likely `points` (n, d) in random order, whose moments are the law's own.

    `rule` holds points and signed weights that give E[Ψ | ŷ] directly, for methods whose
    `points` match the posterior in their first moments only.
    """

    points: Array
    mean: Array
    covariance: Array
    rule: tuple[Array, Array] | None = None

    @classmethod
    def of_samples(cls, points: Array, rule: tuple[Array, Array] | None = None) -> "Law":
        mean = points.mean(axis=0)
        return cls(points, mean, (points - mean).T @ (points - mean) / len(points), rule)

    @classmethod
    def with_moments(
        cls, points: Array, mean: Array, covariance: Array, rule: tuple[Array, Array] | None = None
    ) -> "Law":
        """`points`, moved by the little that gives them these exactly known moments."""
        sample = cls.of_samples(points)
        moved = mean + (points - sample.mean) @ transport(sample.covariance, covariance)[0]
        return cls(moved, mean, covariance, rule)

    @classmethod
    def gaussian(cls, mean: Array, factor: Array, rng: np.random.Generator) -> "Law":
        """N(mean, factor factorᵀ)."""
        normal = rng.permutation(antithetic_design(pool_size(len(mean)), len(mean), rng))
        return cls.with_moments(mean + normal @ factor.T, mean, factor @ factor.T)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """`count` of the points; none comes twice before all have come once."""
        passes = -(-count // len(self.points))
        rows = np.concatenate([rng.permutation(len(self.points)) for _ in range(passes)])
        return self.points[rows[:count]]

    def draw_distinct(self, count: int, rng: np.random.Generator) -> Array:
        """As `draw`, but fewer or other points where a chain has repeated one: each is a solve."""
        drawn = self.draw(4 * count, rng)
        return drawn[np.sort(np.unique(drawn, axis=0, return_index=True)[1])[:count]]

    def gaussian_potential(self, points: Array) -> Array:
        """−log density at `points` (n, d) of the Gaussian with these moments, up to a constant."""
        return np.sum(self.whiten(points) ** 2, axis=1) / 2

    def whiten(self, points: Array) -> Array:
        """`points` (n, d) in coordinates in which this law has mean 0 and covariance I."""
        return (points - self.mean) @ self._whitening

    @cached_property
    def _whitening(self) -> Array:
        scales = np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        variances, axes = np.linalg.eigh(self.covariance / np.outer(scales, scales))
        return axes / np.sqrt(np.maximum(variances, 1e-15)) / scales[:, None]

    def thinned(self, count: int) -> Array:
        """At most `count` of the points, with the same moments if they are enough to carry them."""
        if count >= len(self.points) or count < 2 * len(self.mean):
            return self.points[:count]
        return Law.with_moments(self.points[:count], self.mean, self.covariance).points


def pool_size(dimension: int) -> int:
    """How many points stand for a law: more where they are cheap and tails matter."""
    return 2**17 if dimension <= 4 else 2**15 if dimension <= 64 else 2**14


def transport(source: Array, target: Array) -> tuple[Array, int]:
    """T such that r T has the covariance `target` if rows r have the covariance `source`.

    T = S^(−1/2) (S^(−1/2) target S^(−1/2))^(1/2) S^(1/2), which is I where the two agree.
    Directions in which `target` is not positive keep their variance; their count is returned.
    """
    scales = np.sqrt(np.where(np.diag(source) > 0, np.diag(source), 1.0))
    variances, directions = np.linalg.eigh(source / np.outer(scales, scales))
    kept = variances > 1e-14 * variances[-1]
    roots, directions = np.sqrt(variances[kept]), directions[:, kept]
    whiten, colour = directions / roots / scales[:, None], (directions * roots).T * scales
    ratios, axes = np.linalg.eigh(whiten.T @ target @ whiten)
    change = (axes * (np.sqrt(np.where(ratios > 0, ratios, 1.0)) - 1)) @ axes.T
    return np.eye(len(source)) + whiten @ change @ colour, int(np.count_nonzero(ratios <= 0))
