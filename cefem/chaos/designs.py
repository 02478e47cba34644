"""Evenly spread samples of independent standard normal variables."""

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from cefem.arrays import Array


def normal_design(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Scrambled Sobol points, shape (count, dimension). A larger count only appends to them."""
    from scipy.stats import qmc

    bits = 30
    sequence = qmc.Sobol(dimension, bits=bits, rng=rng)
    uniform = sequence.random_base2(math.ceil(math.log2(max(count, 1))))[:count]
    return ndtri(uniform + 0.5 ** (bits + 1))


def antithetic_design(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """A design and its mirror image, so that odd functions average to zero exactly."""
    half = normal_design(count // 2, dimension, rng)
    return np.concatenate([half, -half])


def whitened(samples: Array) -> Array:
    """`samples` (n, k) with mean 0 and covariance I; a column depends on earlier ones only."""
    centred = samples - samples.mean(axis=0)
    factor = np.linalg.cholesky(centred.T @ centred / len(samples))
    return solve_triangular(factor, centred.T, lower=True).T
