"""The joint variable (ξ, y) of a chaos surrogate with noise, on points fit for integration."""

import numpy as np

from cefem.arrays import Array
from cefem.chaos.designs import antithetic_design, whitened
from cefem.chaos.expansion import Expansion
from cefem.chaos.grids import tensor_rule
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.law import pool_size
from cefem.updates.noise import Noise

_MAX_EXACT_POINTS = 200_000
_MAX_POINTS_PER_VARIABLE = 200
_MAX_SAMPLE_ENTRIES = 2**25


def signal(surrogate: Expansion, error: Discrepancy) -> Expansion:
    """The combinations of the misfits that vary with ξ, each with standard normal noise.

    All others are independent of ξ and of these, so no information is lost.
    """
    coefficients = surrogate.coefficients.copy()
    coefficients[0] += error.bias
    coefficients = error.power(coefficients, -0.5)
    if len(coefficients) == 1:
        return Expansion(surrogate.indices, coefficients[:, :1])
    _, singular, directions = np.linalg.svd(coefficients[1:], full_matrices=False)
    count = max(1, np.count_nonzero(singular > max(1e-9, 1e-13 * singular[0])))
    return Expansion(surrogate.indices, coefficients @ directions[:count].T)


def exact_forecast(readings: Expansion, degree: int) -> tuple[Array, Array, Array] | None:
    """ξ, y and weights that integrate polynomials of `degree` in them; None if too many."""
    dimension, count = readings.dimension, readings.coefficients.shape[1]
    orders = np.maximum(readings.indices.max(axis=0), 1).tolist() + [1] * count
    counts = [order * degree // 2 + 1 for order in orders]
    if max(counts) > _MAX_POINTS_PER_VARIABLE or np.log(counts).sum() > np.log(_MAX_EXACT_POINTS):
        return None
    points, weights = tensor_rule(counts)
    return points[:, :dimension], readings(points[:, :dimension]) + points[:, dimension:], weights


def sampled_forecast(readings: Expansion, rng: np.random.Generator) -> tuple[Array, Array]:
    """Samples of ξ and y whose joint mean and covariance are exactly those of the chaos."""
    dimension, count = readings.dimension, readings.coefficients.shape[1]
    normal = rng.permutation(
        antithetic_design(pool_size(dimension + count), dimension + count, rng)
    )
    curved = readings.indices.sum(axis=1) > 1
    left, singular, directions = np.linalg.svd(readings.coefficients[curved], full_matrices=False)
    standard = Expansion(readings.indices[curved], left)
    parts = [normal, standard(normal[:, :dimension])] if curved.any() else [normal]
    variables = whitened(np.hstack(parts))
    loadings = np.vstack([readings.slopes, np.eye(count), singular[:, None] * directions])
    return variables[:, :dimension], readings.mean + variables @ loadings


def simulated_forecast(
    surrogate: Expansion, error: Discrepancy, noise: Noise, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Samples of ξ and of every reading's misfit, for any noise."""
    dimension, count = surrogate.dimension, len(noise.observed)
    size = min(pool_size(dimension), max(2 ** int(np.log2(_MAX_SAMPLE_ENTRIES / count)), 2**12))
    spread = min(count, 200)  # Sobol points gain nothing in more variables
    normal = whitened(rng.permutation(antithetic_design(size, dimension + spread, rng)))
    disturbance = np.hstack([normal[:, dimension:], rng.standard_normal((size, count - spread))])
    points = normal[:, :dimension]
    return points, noise.disturbed(surrogate(points) + error.draw(size, rng), disturbance)
