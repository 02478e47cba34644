"""What a posterior says about the readings and the solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array
from cefem.physics import Solution
from cefem.updates.likelihood import Likelihood
from cefem.updates.problem import Estimate, InverseProblem

_SURROGATE_ENTRIES = 8_000_000


@dataclass(frozen=True, eq=False)
class SolutionStatistics:
    """The mean and variance of `count` true solves from the posterior, as in `Solution.fields`."""

    times: Array
    mean: dict[str, Array]
    variance: dict[str, Array]
    count: int

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> "SolutionStatistics":
        count, mean, variance = len(solutions), {}, {}
        for name, first in solutions[0].fields.items():
            mean[name], variance[name] = np.zeros(first.shape), np.zeros(first.shape)
            for solution in solutions:
                mean[name] += solution.fields[name] / count
            for solution in solutions:
                variance[name] += (solution.fields[name] - mean[name]) ** 2 / max(count - 1, 1)
        return cls(solutions[0].times, mean, variance, count)


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior mean and std (m,) of the noise-free readings, and the std of the noise."""

    predicted: Array
    predicted_std: Array
    noise_std: Array


def fit_to_readings(
    problem: InverseProblem, estimate: Estimate, points: Array, misfits: Array
) -> Fit:
    """From the true `misfits` (n, m) at `points`, refined by the surrogate where it is good."""
    likelihood = Likelihood(estimate.truncation, problem.noise.level)
    level = float(likelihood.levels(estimate.law.points).mean())
    error, noise = estimate.truncation, problem.noise

    def with_remainder(values: Array) -> Array:
        # The modes left out explain their share of each misfit.
        return noise.predictions(level**2 * error.power(values + error.bias, -1.0, level))

    true = with_remainder(misfits)
    mean, variance = true.mean(axis=0), true.var(axis=0, ddof=min(1, len(true) - 1))
    if estimate.surrogate is not None:
        count = int(np.clip(_SURROGATE_ENTRIES // problem.readings, 100, 8000))
        many = with_remainder(
            estimate.surrogate(estimate.law.thinned(count)[:, : problem.dimension])
        )
        gaps = true - with_remainder(estimate.surrogate(points[:, : problem.dimension]))
        is_good = gaps.var(axis=0) < 0.1 * variance
        mean = np.where(is_good, many.mean(axis=0) + gaps.mean(axis=0), mean)
        variance = np.where(is_good, many.var(axis=0) + gaps.var(axis=0), variance)

    # Given the misfit, an error of variance λ keeps the variance λ σ² / (λ + σ²).
    base, along = (
        level**2 * v / (level**2 + v) for v in (error.floor, error.floor + error.variances)
    )
    variance += base * noise.std**2 + (along - base) @ noise.differences(error.directions) ** 2
    return Fit(mean, np.sqrt(variance), level * noise.std)
