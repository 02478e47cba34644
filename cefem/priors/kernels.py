"""Correlation as a function of the distance r, measured in correlation lengths."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln, kve

from cefem.arrays import Array, finite_array, positive_array
from cefem.errors import InputError

KINDS = ("matern", "exponential", "gaussian")
MAX_SMOOTHNESS = 20.0
_TABLE_SIZE, _TABLE_END = 2**18, 40.0
_CHUNK_ENTRIES = 40_000  # keeps the temporaries in the processor's cache


@dataclass(frozen=True)
class Kernel:
    """exp(−r), exp(−r²/2), or Matérn's 2^(1−ν)/Γ(ν) s^ν K_ν(s) with s = √(2ν) r.

    With a share c = `common` of the variance the same everywhere, it is c + (1 − c) times that.
    """

    kind: str
    smoothness: float
    common: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"covariance must be one of {KINDS}, but is {self.kind!r}")
        smoothness = positive_array(self.smoothness, "smoothness")
        if smoothness.ndim or smoothness > MAX_SMOOTHNESS:
            raise InputError(
                f"smoothness must be one number up to {MAX_SMOOTHNESS:g}, but is {smoothness}; "
                "covariance 'gaussian' is the limit of high smoothness"
            )
        common = finite_array(self.common, "common_share")
        if common.ndim or not 0 <= common < 1:
            raise InputError(
                f"common_share must be one number from 0 to below 1, but is {common}; a field "
                "that is the same everywhere is a Normal or a LogNormal"
            )
        object.__setattr__(self, "common", float(common))

    def __call__(self, distance: Array) -> Array:
        local = self._local(distance)
        return self.common + (1 - self.common) * local if self.common else local

    def _local(self, distance: Array) -> Array:
        if self.kind == "gaussian":
            # The cap avoids subnormal numbers, which slow down every later product.
            return np.exp(-np.minimum(distance**2 / 2, 200.0))
        order = 0.5 if self.kind == "exponential" else self.smoothness
        if order in (0.5, 1.5, 2.5):
            t = distance * -math.sqrt(2 * order)
            if t.min(initial=0.0) < -200.0:
                t = np.maximum(t, -200.0)
            values = np.exp(t)
            if order > 0.5:
                values *= 1 - (t if order == 1.5 else t * (1 - t / 3))
            return values
        table = _matern_table(order)
        position = np.sqrt(np.minimum(distance / _TABLE_END, 1.0)) * _TABLE_SIZE
        below = position.astype(np.int64)
        return table[below] + (position - below) * (table[below + 1] - table[below])

    def matrix(self, first: Array, second: Array) -> Array:
        """Correlations between points (n, dim) and (k, dim), shape (n, k)."""
        values = np.empty((len(first), len(second)))
        step = max(1, _CHUNK_ENTRIES // len(second))
        for start in range(0, len(first), step):
            values[start : start + step] = self(cdist(first[start : start + step], second))
        return values

    def apply(self, first: Array, second: Array, vectors: Array) -> Array:
        """`matrix(first, second) @ vectors`, without holding the matrix."""
        products = np.empty((len(first), vectors.shape[1]))
        step = max(_CHUNK_ENTRIES // len(second), 64)
        for start in range(0, len(first), step):
            rows = slice(start, start + step)
            products[rows] = self(cdist(first[rows], second)) @ vectors
        return products


@functools.lru_cache(maxsize=4)
def _matern_table(order: float) -> Array:
    """Matérn's function at equal steps of √r; Bessel functions are too slow for every pair."""
    s = math.sqrt(2 * order) * _TABLE_END * (np.arange(1, _TABLE_SIZE + 2) / _TABLE_SIZE) ** 2
    logarithm = (1 - order) * math.log(2) - gammaln(order) + order * np.log(s) - s
    return np.concatenate([[1.0], np.minimum(np.exp(logarithm + np.log(kve(order, s))), 1.0)])
