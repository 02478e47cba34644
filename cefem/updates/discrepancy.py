"""Errors of the predictions, such as a surrogate's, as one more Gaussian noise."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from cefem.arrays import Array

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """N(bias, Uᵀ diag(variances) U + floor I), for orthonormal rows U = `directions` (k, m).

    No m × m matrix is ever formed. The units are those of the misfits.
    """

    bias: Array
    directions: Array
    variances: Array
    floor: float = 0.0

    @classmethod
    def none(cls, readings: int) -> "Discrepancy":
        return cls(np.zeros(readings), np.zeros((0, readings)), np.zeros(0))

    @classmethod
    def estimate(cls, errors: Array, *, biased: bool = False) -> "Discrepancy":
        """From independent `errors` (n, m), whose mean is taken as 0 unless `biased`.

        A few samples understate the variance along their own weak directions and miss all
        others, so the variances are measured on samples that did not set the directions.
        """
        count, readings = errors.shape
        if count == 0:
            return cls.none(readings)
        bias = errors.mean(axis=0) if biased and count >= 10 else np.zeros(readings)
        centred = (errors - bias) * np.sqrt((count + 1) / (count - 1) if bias.any() else 1.0)
        left, singular, directions = np.linalg.svd(centred, full_matrices=False)
        rank = int(np.count_nonzero(singular > 1e-8 * singular[0]))
        variances = singular[:rank] ** 2 / count
        if count < 2 or rank == 0:
            return cls(bias, directions[:rank], variances)
        held_out, unseen = _held_out_variances(left[:, :rank] * singular[:rank])
        variances[: len(held_out)] = held_out
        floor = unseen / max(readings - len(held_out), 1)
        return cls(bias, directions[:rank], np.maximum(variances - floor, 0.0), floor)

    def __add__(self, other: "Discrepancy") -> "Discrepancy":
        """The sum of two independent errors."""
        factor = np.concatenate([self.factor, other.factor])
        _, singular, directions = np.linalg.svd(factor, full_matrices=False)
        kept = singular > 1e-10 * singular.max(initial=0.0)
        bias, floor = self.bias + other.bias, self.floor + other.floor
        return Discrepancy(bias, directions[kept], singular[kept] ** 2, floor)

    @property
    def factor(self) -> Array:
        return np.sqrt(self.variances)[:, None] * self.directions

    @property
    def size(self) -> float:
        """The root mean square over the readings."""
        return float(
            np.sqrt(self.floor + (self.variances.sum() + self.bias @ self.bias) / len(self.bias))
        )

    def spanning(self, rows: Array) -> "Discrepancy":
        """The same error, with directions of no variance added until they span `rows`."""
        for _ in range(2):
            rows = rows - rows @ self.directions.T @ self.directions
        _, singular, extra = np.linalg.svd(rows, full_matrices=False)
        extra = extra[singular > 1e-9]
        directions = np.linalg.qr(np.concatenate([self.directions, extra]).T)[0].T
        variances = np.pad(self.variances, (0, len(directions) - len(self.variances)))
        return Discrepancy(self.bias, directions, variances, self.floor)

    def power(self, vectors: Array, exponent: float, noise: float | Array = 1.0) -> Array:
        """`vectors` (n, m) times (noise² I + covariance)^exponent; `noise` may be (n, 1)."""
        base = noise**2 + self.floor
        change = (base + self.variances) ** exponent - base**exponent
        return base**exponent * vectors + (vectors @ self.directions.T * change) @ self.directions

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        along = rng.standard_normal((count, len(self.variances))) @ self.factor
        return self.bias + along + np.sqrt(self.floor) * rng.standard_normal(along.shape)


def _held_out_variances(errors: Array) -> tuple[Array, float]:
    """Cross-validated variances along the principal directions, and the variance outside them."""
    folds = np.arange(len(errors)) % min(_FOLDS, len(errors))
    rank = min(errors.shape[1], int(np.count_nonzero(folds)))
    along = np.zeros(rank)
    for fold in range(folds.max() + 1):
        directions = np.linalg.svd(errors[folds != fold], full_matrices=False)[2][:rank]
        along += np.sum((errors[folds == fold] @ directions.T) ** 2, axis=0) / len(errors)
    outside = 0.0
    if rank < errors.shape[1]:
        outside = max(float(np.sum(errors**2) / len(errors) - along.sum()), 0.0)
    return isotonic_regression(along, increasing=False).x, outside
