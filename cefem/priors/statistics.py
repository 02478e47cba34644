"""Moments and quantiles of an unknown, from a distribution of its coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cefem.arrays import Array
from cefem.errors import InputError
from cefem.priors.base import Prior
from cefem.priors.distributions import LogNormal, Normal
from cefem.priors.field import RandomField

MAX_COVARIANCE_NODES = 10_000
_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Marginal:
    """The unknown of `prior` when its coefficients have this `mean`, `covariance` and `points`.

    A field's remainder is independent of the coefficients, and keeps its prior variance.
    """

    prior: Prior
    points: Array  # (n, size)
    mean: Array
    covariance: Array

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, each of the prior's shape."""
        prior = self.prior
        if isinstance(prior, RandomField):
            return self._field_moments(prior)
        if isinstance(prior, Normal):
            variance = prior.std**2 * np.diag(self.covariance).reshape(prior.shape)
            return prior.transform(self.mean[None])[0], variance[()]
        values = prior.transform(self.points)
        return values.mean(axis=0), values.var(axis=0)

    def quantile(self, levels: Array) -> Array:
        """Shape (*levels.shape, *prior.shape)."""
        prior = self.prior
        if not isinstance(prior, RandomField):
            return np.quantile(prior.transform(self.points), levels, axis=0)
        # The points are in random order, so evenly spaced quantiles serve as independent draws.
        normal = ndtri((np.arange(len(self.points)) + 0.5) / len(self.points))
        spread = np.sqrt(prior.remainder_variance)
        parts = [
            np.quantile(values + spread[nodes, None] * normal, levels, axis=1)
            for nodes, values in self._in_modes(prior)
        ]
        return prior.marginal.from_normal(np.concatenate(parts, axis=-1))

    def covariance_matrix(self) -> Array:
        """Of the flattened unknown."""
        prior = self.prior
        if isinstance(prior, RandomField):
            return self._field_covariance(prior)
        if isinstance(prior, Normal):
            return np.outer(prior.std, prior.std) * self.covariance
        values = prior.transform(self.points).reshape(len(self.points), -1)
        return np.atleast_2d(np.cov(values.T, bias=True))

    def _in_modes(self, field: RandomField) -> Iterator[tuple[slice, Array]]:
        """Slices of the nodes, and Σ √λ φ ξ on them at every point, (nodes, n)."""
        step = max(1, _CHUNK_ENTRIES // len(self.points))
        for start in range(0, field.shape[0], step):
            nodes = slice(start, start + step)
            yield nodes, field.expansion.scaled_modes[nodes] @ self.points.T

    def _field_moments(self, field: RandomField) -> tuple[Array, Array]:
        marginal, modes = field.marginal, field.expansion.scaled_modes
        if not isinstance(marginal, LogNormal):
            variance = np.einsum("ij,ij->i", modes @ self.covariance, modes)
            variance += field.remainder_variance
            return marginal.from_normal(modes @ self.mean), marginal.std**2 * variance
        log_std = np.broadcast_to(marginal.log_std, field.shape)
        mean, variance = np.empty(field.shape), np.empty(field.shape)
        for nodes, values in self._in_modes(field):
            values = np.exp(log_std[nodes, None] * values)
            mean[nodes], variance[nodes] = values.mean(axis=1), values.var(axis=1)
        left_out = log_std**2 * field.remainder_variance
        factor = np.exp(marginal.log_mean + left_out / 2)
        return factor * mean, factor**2 * (variance + np.expm1(left_out) * (variance + mean**2))

    def _field_covariance(self, field: RandomField) -> Array:
        nodes, marginal, modes = field.shape[0], field.marginal, field.expansion.scaled_modes
        if nodes > MAX_COVARIANCE_NODES:
            raise InputError(
                f"The covariance of a field on {nodes:,} nodes needs {8 * nodes**2 // 10**6:,} MB; "
                f"the limit is {MAX_COVARIANCE_NODES:,} nodes. Take it from sample() instead."
            )
        left_out = field.expansion.remainder_covariance() * field.remainder
        if not isinstance(marginal, LogNormal):
            std = np.broadcast_to(marginal.std, field.shape)
            return np.outer(std, std) * (modes @ self.covariance @ modes.T + left_out)
        log_std = np.broadcast_to(marginal.log_std, field.shape)
        left_out *= np.outer(log_std, log_std)
        values = field.transform(self.points) * np.exp(np.diag(left_out) / 2)
        mean, covariance = values.mean(axis=0), np.cov(values.T, bias=True)
        return covariance + np.expm1(left_out) * (covariance + np.outer(mean, mean))
