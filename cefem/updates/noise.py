"""Measurement noise, and the change of units that makes it standard normal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array
from cefem.errors import InputError

_FARTHEST = 8


@dataclass(frozen=True, eq=False)
class Noise:
    """Turns predictions y (n, m) into misfits e = R^(−1/2) (y − ŷ), and back.

    R is diag(std) · correlation · diag(std). Where the noise level is unknown, the noise in e
    has the std `level(s)` of one more standard normal coefficient s. Where readings are a
    `general` function h(y, v), `std` only sets the units of e.
    """

    observed: Array
    std: Array
    correlation_roots: tuple[Array, Array] | None = None  # the powers 1/2 and −1/2
    level: Callable[[Array], Array] | None = None
    general: Callable[[Array, Array], Array] | None = None

    def misfits(self, predictions: Array) -> Array:
        scaled = (predictions - self.observed) / self.std
        return scaled if self.correlation_roots is None else scaled @ self.correlation_roots[1]

    def differences(self, misfits: Array) -> Array:
        """y − ŷ for `misfits` (..., m)."""
        if self.correlation_roots is not None:
            misfits = misfits @ self.correlation_roots[0]
        return misfits * self.std

    def predictions(self, misfits: Array) -> Array:
        return self.observed + self.differences(misfits)

    def disturbed(self, misfits: Array, normal: Array) -> Array:
        """The misfits of simulated readings, for standard normal v = `normal` (n, m)."""
        if self.general is None:
            return misfits + normal
        return self.misfits(apply_noise(self.general, self.predictions(misfits), normal))

    def explain(self, misfits: Array) -> tuple[Array, Array] | None:
        """The v with h(y, v) = ŷ for each of `misfits` (n, m), and ∂h/∂v in their units.

        None unless each reading is a monotonic function of its own v. Beyond the reach of
        bounded noise, |v| is `_FARTHEST`.
        """
        low, high = np.full(misfits.shape, -_FARTHEST), np.full(misfits.shape, _FARTHEST)
        grid = np.array(
            [self.disturbed(misfits, low + shift) for shift in range(2 * _FARTHEST + 1)]
        )
        direction = np.sign(grid[-1] - grid[0])
        parity = np.arange(misfits.shape[1]) % 2 == 0
        mixed = self.disturbed(misfits, np.where(parity, low, high))
        is_separate = np.allclose(mixed, np.where(parity, grid[0], grid[-1]))
        if not is_separate or np.any(np.diff(grid, axis=0) * direction < 0) or not direction.all():
            return None
        for _ in range(40):
            middle = (low + high) / 2
            is_short = self.disturbed(misfits, middle) * direction < 0
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        slopes = (self.disturbed(misfits, low + 1e-3) - self.disturbed(misfits, low - 1e-3)) / 2e-3
        return low, np.maximum(np.abs(slopes), 1e-6)


def apply_noise(
    function: Callable[[Array, Array], Array], predictions: Array, normal: Array
) -> Array:
    """A user's h(y, v), checked."""
    readings = np.asarray(function(predictions, normal), dtype=float)
    if readings.shape != predictions.shape or not np.isfinite(readings).all():
        raise InputError(
            f"noise(y, v) must return finite readings in the shape of y, {predictions.shape}, "
            f"but returned shape {readings.shape} with {np.sum(~np.isfinite(readings))} not finite"
        )
    return readings


def correlation_roots(correlation: Array) -> tuple[Array, Array]:
    """The symmetric powers 1/2 and −1/2. Combinations without noise become nearly exact."""
    variances, directions = np.linalg.eigh(correlation)
    if variances[0] < -1e-8 * variances[-1]:
        raise InputError(
            "covariance must be positive semi-definite, but its correlation matrix has the "
            f"eigenvalue {variances[0]:.3g}"
        )
    roots = np.sqrt(np.maximum(variances, 1e-14 * variances[-1]))
    return (directions * roots) @ directions.T, (directions / roots) @ directions.T
