"""Conditional expectation with the noise's density as a kernel about the observation.

For Gaussian noise, E[Ψ | ŷ] ≈ Σ_i ω_i Ψ(x_i) with ω_i ∝ exp(−|e_i|²/2), for any Ψ at once.
"""

import numpy as np
from scipy.optimize import brentq

from cefem.arrays import Array

_EFFECTIVE_SHARE = 0.02
_EFFECTIVE_PER_DIRECTION = 10
_BANDWIDTH = 0.6


def kernel_weights(misfits: Array, dimension: int) -> tuple[Array, float]:
    """Weights ∝ exp(−α |e|²/2) for `misfits` e (n, m), and the share α of the data in them.

    α is 1, unless too few members would then carry the weight to span `dimension` directions.
    """
    count = len(misfits)
    energies = np.sum(misfits**2, axis=1) / 2
    energies -= energies.min()
    fewest = max(_EFFECTIVE_SHARE * count, _EFFECTIVE_PER_DIRECTION * dimension)

    def weights(share: float) -> Array:
        kernel = np.exp(-share * energies)
        return kernel / kernel.sum()

    def spare(log_share: float) -> float:
        return float(1 / np.sum(weights(np.exp(log_share)) ** 2) - fewest)

    if spare(0.0) >= 0:
        return weights(1.0), 1.0
    if fewest >= 0.99 * count:
        return weights(0.0), 0.0
    share = float(np.exp(brentq(spare, np.log(1e-3 / energies.max()), 0.0, xtol=1e-3)))
    return weights(share), share


def resampled(rows: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Equally likely, distinct rows (n, k) with the mean and covariance of the weighted ones.

    1. Copy each row in proportion to its weight, by systematic sampling.
    2. Part the copies by a small Gaussian step.
    3. Map them affinely on to the weighted mean and covariance.
    """
    count, mean = len(rows), weights @ rows
    deviations = rows - mean
    scales = np.sqrt(weights @ deviations**2)
    scales[scales == 0] = 1.0
    weighted = np.sqrt(weights / (1 - weights @ weights))[:, None] * deviations / scales
    _, singular, directions = np.linalg.svd(weighted, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    singular, directions = singular[kept], directions[kept]

    ends = np.cumsum(weights)
    copies = np.searchsorted(ends, ends[-1] * (rng.random() + rng.permutation(count)) / count)
    standard = (deviations[copies] / scales) @ directions.T / singular
    step = _BANDWIDTH * count ** (-1 / (len(singular) + 4))
    standard += step * rng.standard_normal(standard.shape)

    left, _, right = np.linalg.svd(standard - standard.mean(axis=0), full_matrices=False)
    return mean + np.sqrt(count - 1) * (left @ right * singular) @ directions * scales
