"""The solves of an iterated update, and the surrogate posterior that they support."""

from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array, Mask
from cefem.chaos.local import LocalFit, fit_local
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.law import Law
from cefem.updates.likelihood import Likelihood, SurrogatePosterior
from cefem.updates.problem import InverseProblem
from cefem.updates.tempering import Sampler

FEW_DIMENSIONS = 4  # up to which solves can cover the whole prior
MAX_FITTED_SOLVES = 2000
_RESOLUTION = 1e-3  # of the noise: smaller effects are not worth fitting


@dataclass(frozen=True, eq=False)
class Stage:
    """One round's posterior."""

    fit: LocalFit
    surrogate_error: Discrepancy
    target: SurrogatePosterior
    law: Law
    sampler: Sampler | None  # None where the posterior is Gaussian


class Rounds:
    """Keeps every solve, and refits near the latest posterior."""

    def __init__(self, problem: InverseProblem) -> None:
        self.problem = problem
        self.points = np.empty((0, problem.dimension))
        self.misfits = np.empty((0, problem.readings))
        self.truncation = Discrepancy.none(problem.readings)
        self.is_global = problem.dimension <= FEW_DIMENSIONS
        self._latest = slice(0, 0)
        self._paired = np.empty(0, dtype=np.int64)
        self._truncation_errors = np.empty((0, problem.readings))
        self._rng = problem.random("rounds")

    def add(self, points: Array, misfits: Array, *, from_posterior: bool) -> None:
        if from_posterior:
            self._latest = slice(len(self.points), len(self.points) + len(points))
        self.points = np.concatenate([self.points, points])
        self.misfits = np.concatenate([self.misfits, misfits])

    def measure_truncation(self, count: int) -> None:
        """Solve again, with the modes left out, at `count` of the latest posterior draws."""
        rows = np.resize(np.arange(self._latest.start, self._latest.stop), count)
        whole, solved = self.problem.solve(self.points[rows], "Modes left out", self._rng)
        errors = (whole - self.misfits[rows])[solved]
        self._paired = np.concatenate([self._paired, rows[solved]])
        self._truncation_errors = np.concatenate([self._truncation_errors, errors])

    def refit(self, previous: Stage | None) -> Stage:
        """Update the original prior, so that the data count once, by a new surrogate."""
        level = self.noise_level(previous)
        remoteness = self._remoteness(previous)
        self.truncation = self._near_truncation(remoteness)
        fit = self._fit(remoteness, previous, _RESOLUTION * level)
        error = Discrepancy.estimate(fit.errors)
        likelihood = Likelihood(error + self.truncation, self.problem.noise.level)
        target = SurrogatePosterior(fit.surrogate, likelihood)
        if target.is_gaussian:
            return Stage(fit, error, target, Law.gaussian(*target.gaussian(), self._rng), None)
        sampler = self.sample(target, previous, max(400, 3 * target.dimension))
        points = np.concatenate([sampler.move(), sampler.move()])
        return Stage(fit, error, target, Law.of_samples(points), sampler)

    def sample(self, target: SurrogatePosterior, start: Stage | None, count: int) -> Sampler:
        """Particles of `target`: from the prior in few dimensions, which finds every peak.

        In many, the surrogate is known near the latest posterior alone, and they start there.
        """
        mean, covariance = np.zeros(target.dimension), np.eye(target.dimension)
        if start is not None and not self.is_global:
            mean, covariance = start.law.mean, _definite(start.law.covariance)
        sampler = Sampler(target, mean, covariance, count * (3 if self.is_global else 1), self._rng)
        sampler.temper()
        return sampler

    def noise_level(self, stage: Stage | None) -> float:
        if stage is None:
            return 1.0
        return float(stage.target.likelihood.levels(stage.law.mean[None])[0, 0])

    def _remoteness(self, previous: Stage | None) -> Array:
        """1 for solves as probable as the latest draws; else about their squared distance.

        Unlike a distance from the mean, this holds for ridges and for several peaks.
        """
        if previous is None:
            spread = np.median(np.abs(self.misfits), axis=0)
            potentials = np.sum(self.misfits**2 / (1 + spread**2), axis=1)
            potentials += np.sum(self.points**2, axis=1)
        else:
            likelihood = previous.target.likelihood
            shifted = self.misfits + likelihood.error.bias
            standardised = likelihood.error.power(shifted, -0.5, self.noise_level(previous))
            potentials = np.sum(standardised**2, axis=1) + np.sum(self.points**2, axis=1)
        heights = potentials - potentials.min() + self.problem.dimension
        return np.maximum(heights / np.quantile(heights[self._latest], 0.9), 1.0)

    def _near_truncation(self, remoteness: Array) -> Discrepancy:
        """From the pairs of solves near the posterior, or the nearer half while those are few."""
        if len(self._paired) == 0:
            return self.truncation
        distances = remoteness[self._paired]
        near = distances <= max(2.0, float(np.median(distances)))
        return Discrepancy.estimate(self._truncation_errors[near], biased=True)

    def _fit(self, remoteness: Array, previous: Stage | None, resolution: float) -> LocalFit:
        # The newest come first among equals.
        rows = np.lexsort([-np.arange(len(remoteness)), remoteness])[:MAX_FITTED_SOLVES]
        # A quadratic's error grows with the cube of the distance. In few dimensions far solves
        # weigh more, because they keep false peaks out of the surrogate.
        tolerances = np.minimum(remoteness[rows] ** (0.5 if self.is_global else 1.5), 1e6)
        scored: Mask = remoteness[rows] <= 1.5
        return fit_local(
            self.points[rows],
            self.misfits[rows],
            tolerances,
            scored,
            self._metrics(previous),
            resolution=resolution,
            first_exponent=-1 if previous is None else previous.fit.choice[1],
        )

    def _metrics(self, previous: Stage | None) -> list[Array]:
        """Candidates for where the curvature goes."""
        dimension = self.problem.dimension
        if previous is None:
            return [np.eye(dimension)]
        covariance = _definite(previous.law.covariance)[:dimension, :dimension]
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        jacobians = previous.fit.surrogate.jacobians(previous.law.points[:32, :dimension])
        sensitivity = np.sqrt(np.mean(np.sum(jacobians**2, axis=2), axis=0))
        columns = np.concatenate(list(jacobians), axis=1)
        w, v = np.linalg.eigh(columns @ columns.T)
        w = np.maximum(w, 0)
        dev = np.concatenate(list(jacobians - jacobians.mean(axis=0)), axis=1)
        w2, v2 = np.linalg.eigh(dev @ dev.T)
        w2 = np.maximum(w2, 0)
        import os

        all_ = [
            whitening,
            np.diag(sensitivity),
            np.diag(sensitivity**0.5),
            v * w**0.25,
            v * w**0.125,
            v2 * w2**0.25,
            np.eye(dimension),
        ]
        return [all_[int(c)] for c in os.environ.get("M", "0123456")]


def _definite(covariance: Array) -> Array:
    return covariance + np.diag(1e-12 * np.diag(covariance) + 1e-28)
