"""How much a set of Markov chains is worth."""

import numpy as np

from cefem.arrays import Array


def _halves(chains: Array) -> Array:
    half = len(chains) // 2
    return np.concatenate([chains[:half], chains[half : 2 * half]], axis=1)


def _variances(chains: Array) -> tuple[Array, Array]:
    """The variance within chains, and the pooled one that also counts their disagreement."""
    within = np.maximum(chains.var(axis=0, ddof=1).mean(axis=0), 1e-300)
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(axis=0, ddof=1)


def scale_reduction(chains: Array) -> Array:
    """Gelman and Rubin's split R̂ for each coordinate of `chains` (steps, chains, d)."""
    within, pooled = _variances(_halves(chains))
    return np.sqrt(pooled / within)


def effective_sample_size(chains: Array) -> Array:
    """n / (1 + 2 Σ ρ_t) for each coordinate, summed by Geyer's initial monotone sequence."""
    chains = _halves(chains)
    steps, count = chains.shape[:2]
    spectrum = np.fft.rfft(chains - chains.mean(axis=0), 2 * steps, axis=0)
    covariances = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=1), axis=0)[:steps] / steps
    within, pooled = _variances(chains)
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1.0
    pairs = correlations[: steps - 1 : 2] + correlations[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0.0).sum(axis=0) - 1
    return steps * count / np.maximum(time, 1.0)
