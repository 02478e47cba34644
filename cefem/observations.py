"""Readings, and what is known of their noise."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array, finite_array, positive_array
from cefem.chaos.designs import antithetic_design
from cefem.errors import InputError
from cefem.priors import LogNormal, Prior, Uniform
from cefem.updates.noise import Noise, apply_noise, correlation_roots

MAX_READINGS = 200_000
MAX_CORRELATED_READINGS = 10_000
NOISE_NAME = "noise_std"


class Observations:
    """Measured `values`, in the order of the model's predictions, with one of three noises.

    `std`: Gaussian; a number, one per reading, or a LogNormal or Uniform prior for one unknown
    level, which is inferred as "noise_std"; independent unless a `correlation` (m, m) is given.
    `covariance`: correlated Gaussian, (m, m). `noise`: any function h(y, v) that makes readings
    (n, m) from predictions y (n, m) and standard normal v (n, m). `labels` name the readings in
    warnings.
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        std: ArrayLike | Prior | None = None,
        correlation: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        noise: Callable[[Array, Array], Array] | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        given = finite_array(values, "values")
        self.values = given.ravel()
        if not 0 < len(self) <= MAX_READINGS:
            raise InputError(
                f"There must be 1 to {MAX_READINGS:,} readings, but there are {len(self):,}; "
                f"2,000 solves of them would take {16 * len(self) // 1000:,} MB"
            )
        if sum(option is not None for option in (std, covariance, noise)) != 1:
            raise InputError("Observations need exactly one of std, covariance and noise")
        if noise is not None and not callable(noise):
            raise InputError(f"noise must be a function h(y, v), but is {noise!r:.40}; use std")
        if correlation is not None and std is None:
            raise InputError("correlation needs std, and takes the place of covariance and noise")
        self.correlation = None if correlation is None else _checked_correlation(correlation, self)
        self.std = None if std is None else _checked_std(std, given.shape)
        self.covariance = None if covariance is None else _checked_covariance(covariance, len(self))
        self.noise = noise
        numbered = [f"reading {index}" for index in range(len(self))]
        self.labels = numbered if labels is None else [str(label) for label in labels]
        if len(self.labels) != len(self):
            raise InputError(f"There are {len(self.labels)} labels for {len(self)} readings")
        self._whitening = self._noise_model()

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Observations: {len(self):,} readings>"

    def _noise_model(self) -> Noise:
        roots = None if self.correlation is None else correlation_roots(self.correlation)
        if isinstance(self.std, Prior):
            prior, median = self.std, self.std.transform(np.zeros((1, 1)))[0]
            units = np.full(len(self), median)
            return Noise(self.values, units, roots, _RelativeLevel(prior, float(median)))
        if self.std is not None:
            return Noise(self.values, self.std, roots)
        if self.noise is not None:
            return Noise(self.values, _spread(self.noise, self.values), general=self.noise)
        assert self.covariance is not None
        std = np.sqrt(np.diag(self.covariance))
        return Noise(self.values, std, correlation_roots(self.covariance / np.outer(std, std)))


def noise_of(observations: Observations) -> Noise:
    """The noise in the form that the updates work with."""
    if not isinstance(observations, Observations):
        raise InputError(
            f"observations must be cefem.Observations(values, std=...), not {observations!r:.80}"
        )
    return observations._whitening


class _RelativeLevel:
    def __init__(self, prior: Prior, median: float) -> None:
        self._prior, self._median = prior, median

    def __call__(self, coefficients: Array) -> Array:
        return self._prior.transform(coefficients)[:, None] / self._median


def _checked_std(std: ArrayLike | Prior, shape: tuple[int, ...]) -> Array | Prior:
    if isinstance(std, Prior):
        is_positive = isinstance(std, LogNormal) or (
            isinstance(std, Uniform) and np.all(std.low >= 0)
        )
        if std.shape or not is_positive:
            raise InputError(
                f"A prior for std must be one LogNormal, or a Uniform from 0 up, but is {std!r}"
            )
        return std
    values, count = positive_array(std, "std"), int(np.prod(shape))
    if values.size != 1 and values.shape not in [shape, (count,)]:
        raise InputError(
            f"std must be one number or one for each of the {count} readings, but has shape "
            f"{values.shape}. Give a covariance matrix as covariance=."
        )
    return np.broadcast_to(values.ravel(), count).copy()


def _checked_correlation(correlation: ArrayLike, readings: Observations) -> Array:
    matrix = _checked_covariance(correlation, len(readings), "correlation")
    if not np.allclose(np.diag(matrix), 1.0):
        raise InputError("correlation must have ones on its diagonal; std sets the size")
    return matrix


def _checked_covariance(covariance: ArrayLike, count: int, name: str = "covariance") -> Array:
    if count > MAX_CORRELATED_READINGS:
        raise InputError(
            f"A {name} of {count:,} readings needs about {40 * count**2 // 10**9} GB; the "
            f"limit is {MAX_CORRELATED_READINGS:,} readings"
        )
    matrix = np.atleast_2d(finite_array(covariance, name))
    if matrix.shape != (count, count):
        raise InputError(f"{name} must have shape {(count, count)}, but has {matrix.shape}")
    std = np.sqrt(positive_array(np.diag(matrix), f"the diagonal of {name}"))
    if np.abs((matrix - matrix.T) / np.outer(std, std)).max() > 1e-8:
        raise InputError(f"{name} must be symmetric")
    return (matrix + matrix.T) / 2


def _spread(noise: Callable[[Array, Array], Array], values: Array) -> Array:
    """The std of h(ŷ, v), which sets the units of the misfits."""
    normal = np.tile(antithetic_design(128, 1, np.random.default_rng(0)), len(values))
    normal = np.random.default_rng(0).permuted(normal, axis=0)
    spread = apply_noise(noise, np.tile(values, (len(normal), 1)), normal).std(axis=0)
    if not spread.any():
        raise InputError("noise(y, v) must depend on v, but at the measured values it does not")
    return np.where(spread > 0, spread, spread[spread > 0].min())
