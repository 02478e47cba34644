"""A random vector as a Hermite chaos."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array, Indices
from cefem.chaos.hermite import HermiteBasis

_CHUNK_ENTRIES = 100_000  # keeps the basis values in the processor's cache


@dataclass(frozen=True, eq=False)
class Expansion:
    """y(ξ) = Σ_α y_α H_α(ξ).

    `indices` has shape (terms, dimension), with the constant first, and `coefficients`
    (terms, outputs).
    """

    indices: Indices
    coefficients: Array

    @property
    def dimension(self) -> int:
        return self.indices.shape[1]

    @property
    def degree(self) -> int:
        return int(self.indices.sum(axis=1).max())

    @property
    def mean(self) -> Array:
        return self.coefficients[0]

    @property
    def variance(self) -> Array:
        return np.sum(self.coefficients[1:] ** 2, axis=0)

    @property
    def covariance(self) -> Array:
        return self.coefficients[1:].T @ self.coefficients[1:]

    @property
    def slopes(self) -> Array:
        """cov(ξ, y), shape (dimension, outputs): the coefficients of the linear terms."""
        linear = self.indices.sum(axis=1) == 1
        return self.indices[linear].T @ self.coefficients[linear]

    def __call__(self, points: Array) -> Array:
        """y at `points` (n, dimension), shape (n, outputs)."""
        basis = HermiteBasis(self.indices)
        values = np.empty((len(points), self.coefficients.shape[1]))
        step = max(64, _CHUNK_ENTRIES // len(self.indices))
        for start in range(0, len(points), step):
            values[start : start + step] = basis(points[start : start + step]) @ self.coefficients
        return values

    def sobol(self, groups: Sequence[slice], *, total: bool = False) -> Array:
        """Sobol indices of groups of variables, shape (groups, outputs); 0 for a constant output.

        First order: the share of Σ y_α² from terms in the group alone. Total: from all terms
        that involve it.
        """
        orders = np.array([self.indices[1:, group].sum(axis=1) for group in groups])
        counted = orders > 0 if total else orders == self.indices[1:].sum(axis=1)
        variance = self.variance
        return counted @ self.coefficients[1:] ** 2 / np.where(variance > 0, variance, 1.0)

    def pruned(self) -> "Expansion":
        """The same expansion without the terms that are rounding error in every output."""
        size = np.abs(self.coefficients)
        keep = np.any(size > 1e-13 * size.max(axis=0), axis=1)
        keep[0] = True
        return Expansion(self.indices[keep], self.coefficients[keep])
