"""The solves of an iterated update, and the surrogate posterior that they support."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cefem.arrays import Array
from cefem.chaos.local_fit import LocalFit, Solves, fit_local
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.law import Law
from cefem.updates.likelihood import Likelihood, SurrogatePosterior
from cefem.updates.problem import InverseProblem
from cefem.updates.tempering import Sampler

_FEW_DIMENSIONS = 4  # up to which any budget covers the whole prior; a good one covers twice that
_GOOD_SOLVES_PER_DIMENSION = 60
MAX_FITTED_SOLVES = 2000
_PROBABLE_RISE = 6.0  # of the potential above that of a typical draw
_WIDENING = 15.0
_WIDEST_HEIGHTS = 1.5  # about the ratio of those quantiles among draws of a Gaussian
_RESOLUTION = 1e-3  # of the noise: smaller effects are not worth fitting


@dataclass(frozen=True, eq=False)
class Stage:
    """One round's posterior."""

    fit: LocalFit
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
        affordable = problem.budget / _GOOD_SOLVES_PER_DIMENSION
        self.is_global = problem.dimension <= np.clip(
            affordable, _FEW_DIMENSIONS, 2 * _FEW_DIMENSIONS
        )
        self._latest = slice(0, 0)
        self._paired = np.empty(0, dtype=np.int64)
        self._truncation_errors = np.empty((0, problem.readings))
        self._rng = problem.random("rounds")

    def add(self, points: Array, misfits: Array, *, from_posterior: bool) -> None:
        if from_posterior:
            self._latest = slice(len(self.points), len(self.points) + len(points))
        self.points = np.concatenate([self.points, points[:, : self.problem.dimension]])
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
            return Stage(fit, target, Law.gaussian(*target.gaussian(), self._rng), None)
        sampler = self.sample(target, previous, max(400, 3 * target.dimension))
        points = np.concatenate([sampler.sweep(), sampler.sweep()])
        return Stage(fit, target, Law.of_samples(points), sampler)

    def sample(self, target: SurrogatePosterior, start: Stage | None, count: int) -> Sampler:
        """Particles of `target`: from the prior in few dimensions, which finds every peak.

        In many, the surrogate is known near the latest posterior alone, and they start there.
        """
        mean, covariance = np.zeros(target.dimension), np.eye(target.dimension)
        if start is not None and not self.is_global:
            # Somewhat wider, so that tails which one round has thinned can come back.
            widening = 1 + min(_WIDENING / target.dimension, 1.0)
            mean, covariance = start.law.mean, widening * _definite(start.law.covariance)
        sampler = Sampler(target, mean, covariance, count * (3 if self.is_global else 1), self._rng)
        sampler.temper()
        return sampler

    def frontier(self, count: int, stage: Stage) -> Array:
        """New points beside probable solves that have no close neighbour: tails and lone peaks."""
        potentials = self._potentials(stage)
        gaps = KDTree(self.points).query(self.points, 3)[0][:, -1]
        is_probable = potentials <= np.median(potentials[self._latest]) + _PROBABLE_RISE
        chances = (gaps + 1e-300) * is_probable
        rows = self._rng.choice(len(gaps), count, p=chances / chances.sum())
        steps = self._rng.standard_normal((count, self.problem.dimension))
        return self.points[rows] + gaps[rows, None] * steps / np.sqrt(self.problem.dimension)

    def noise_level(self, stage: Stage | None) -> float:
        if stage is None:
            return 1.0
        return float(stage.target.likelihood.levels(stage.law.mean[None])[0, 0])

    def _remoteness(self, previous: Stage | None) -> Array:
        """1 for solves as probable as the latest draws; else about their squared distance.

        Unlike a distance from the mean, this holds for ridges and for several peaks.
        """
        potentials = self._potentials(previous)
        heights = potentials - potentials.min() + self.problem.dimension / 2
        good, most = np.quantile(heights[self._latest], [0.3, 0.9])
        # The errors at a few wild draws would widen the next posterior, and so bring wilder ones.
        typical = most if self.is_global else min(most, _WIDEST_HEIGHTS * good)
        return np.maximum(heights / typical, 1.0)

    def _potentials(self, stage: Stage | None) -> Array:
        """Of every solve, with the errors that `stage` allows for."""
        if stage is None:
            standardised = self.misfits / np.hypot(1, np.median(np.abs(self.misfits), axis=0))
        else:
            error = stage.target.likelihood.error
            standardised = error.power(self.misfits + error.bias, -0.5, self.noise_level(stage))
        return (np.sum(standardised**2, axis=1) + np.sum(self.points**2, axis=1)) / 2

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
        remoteness, metrics = remoteness[rows], self._metrics(previous)
        exponent = -1 if previous is None else previous.fit.exponent

        def fit(power: float) -> LocalFit:
            tolerances = np.minimum(remoteness**power, 1e12)
            solves = Solves(
                self.points[rows], self.misfits[rows], tolerances, remoteness <= 1.5, self.is_global
            )
            return fit_local(solves, metrics, resolution=resolution, first_exponent=exponent)

        # A quadratic's error grows with the cube of the distance. In few dimensions far solves
        # may weigh more, because they keep false peaks out of the surrogate.
        powers = (0.5, 1.0) if self.is_global else (1.5,)
        return min(map(fit, powers), key=lambda candidate: candidate.score)

    def _metrics(self, previous: Stage | None) -> list[Array]:
        """Candidates for the directions that get the curvature: those that the data inform."""
        dimension = self.problem.dimension
        if previous is None or dimension == 1:
            return [np.eye(dimension)]
        jacobians = previous.fit.surrogate.jacobians(previous.law.points[:32, :dimension])
        columns = np.concatenate(list(jacobians), axis=1)
        information = columns @ columns.T
        strengths, directions = np.linalg.eigh(information)
        sensitivities = np.sqrt(np.diag(information))
        metrics = [
            np.diag(sensitivities),
            np.diag(np.sqrt(sensitivities)),
            directions * np.maximum(strengths, 0.0) ** 0.125,
        ]
        if self.is_global:
            return [*metrics[:2], np.eye(dimension)]
        covariance = _definite(previous.law.covariance)[:dimension, :dimension]
        return [*metrics, np.linalg.inv(np.linalg.cholesky(covariance)).T]


def _definite(covariance: Array) -> Array:
    return covariance + np.diag(1e-12 * np.diag(covariance) + 1e-28)
