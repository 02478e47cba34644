"""Scalars and arrays with independent entries."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cefem.arrays import Array, finite_array, positive_array
from cefem.errors import InputError
from cefem.priors.base import Prior


class Distribution(Prior):
    """An increasing function of one standard normal per entry."""

    def __init__(self, mean: Array, std: Array) -> None:
        self.mean, self.std = mean[()], std[()]
        self.shape, self.size = mean.shape, mean.size

    @abstractmethod
    def from_normal(self, normal: Array) -> Array:
        """The values for standard normal ones of shape (..., *shape)."""

    def transform(self, coefficients: Array) -> Array:
        return self.from_normal(coefficients.reshape(len(coefficients), *self.shape))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.mean}, {self.std})"


class Normal(Distribution):
    """mean + std ξ. Arrays give a vector with independent entries."""

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        super().__init__(*_same_shape(finite_array(mean, "mean"), positive_array(std, "std")))

    def from_normal(self, normal: Array) -> Array:
        return self.mean + self.std * normal


class LogNormal(Distribution):
    """exp(μ + σ ξ), given by the mean and std of the quantity itself, not of its logarithm.

    σ² = ln(1 + std²/mean²) and μ = ln(mean) − σ²/2.
    """

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        super().__init__(
            *_same_shape(positive_array(mean, "a lognormal mean"), positive_array(std, "std"))
        )
        self.log_std = np.sqrt(np.log1p((self.std / self.mean) ** 2))
        self.log_mean = np.log(self.mean) - self.log_std**2 / 2

    def from_normal(self, normal: Array) -> Array:
        with np.errstate(over="ignore"):  # the solve at infinity fails, and says so
            return np.exp(self.log_mean + self.log_std * normal)


class Uniform(Distribution):
    """low + (high − low) Φ(ξ), with Φ the normal distribution function."""

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        self.low, self.high = _same_shape(finite_array(low, "low"), finite_array(high, "high"))
        width = positive_array(self.high - self.low, "(high − low)")
        super().__init__(self.low + width / 2, width / np.sqrt(12))

    def from_normal(self, normal: Array) -> Array:
        return self.low + (self.high - self.low) * ndtr(normal)

    def __repr__(self) -> str:
        return f"Uniform({self.low}, {self.high})"


def _same_shape(first: Array, second: Array) -> tuple[Array, Array]:
    try:
        shape = np.broadcast_shapes(first.shape, second.shape)
    except ValueError:
        raise InputError(
            f"A prior's two parameters must have the same shape, or one must be a number, but "
            f"they have shapes {first.shape} and {second.shape}"
        ) from None
    if 0 in shape:
        raise InputError("A prior's parameters must not be empty")
    return np.broadcast_to(first, shape), np.broadcast_to(second, shape)
