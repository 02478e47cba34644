"""Look for a peak of the true posterior that the rounds have passed by."""

import numpy as np

from cefem.arrays import Array
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.law import Law
from cefem.updates.problem import InverseProblem

RIVAL_PEAK = (
    "The readings are explained about as well by quite other values: the true posterior has a "
    "second peak, which this one leaves out. Narrow the prior to the peak that you believe, or add "
    "readings that tell them apart."
)

_STARTS = 3
_ITERATIONS = 10
_DIFFERENCE = 1e-3
_DAMPINGS = np.array([0.0, 1e-4, 1e-2, 0.1, 1.0])  # times the largest curvature
_NEGLIGIBLE_RISE = 5.0  # a peak this much lower in log density holds under 1 %


class PeakSearch:
    """Levenberg–Marquardt descents on the true model, from far starts, with spare solves.

    The first start is the posterior's mirror image, since a lost sign is the usual cause.
    """

    def __init__(self, problem: InverseProblem, error: Discrepancy, level: float, solves: int):
        self._problem, self._error, self._level = problem, error, level
        self._cost = problem.dimension + len(_DAMPINGS)
        self.remaining = solves

    @property
    def is_affordable(self) -> bool:
        return self.remaining > 4 * self._cost

    def finds_rival(self, law: Law) -> bool:
        """Whether a point far from `law` is about as probable as its best."""
        dimension, rng = self._problem.dimension, self._problem.random("peaks")
        own = Law.of_samples(law.points[:, :dimension])
        squares = np.sum(self._residuals(own.points[: len(_DAMPINGS)]) ** 2, axis=1)
        # A draw lies d/2 above the lowest potential, on average.
        threshold = np.median(squares) - dimension + 2 * _NEGLIGIBLE_RISE
        for start in [-own.mean, *rng.standard_normal((_STARTS - 1, dimension))]:
            if self.is_affordable and self._descend(start, own) < threshold:
                return True
        return False

    def _descend(self, point: Array, known: Law) -> float:
        """The least sum of squares reached; infinite if the way leads to the `known` peak."""
        residual = self._residuals(point[None])[0]
        for _ in range(_ITERATIONS):
            if self.remaining < self._cost or not np.isfinite(residual).all():
                break
            shifted = self._residuals(point + _DIFFERENCE * np.eye(len(point)))
            if not np.isfinite(shifted).all():
                break
            left, singular, right = np.linalg.svd((shifted - residual) / _DIFFERENCE, False)
            gains = singular / (singular**2 + _DAMPINGS[:, None] * singular[0] ** 2)
            steps = -(gains * (right @ residual)) @ left.T
            # Longer steps leave the prior, and ask for solves that are likely to fail.
            steps *= 3 / np.maximum(np.abs(steps).max(axis=1, keepdims=True), 3)
            trials = self._residuals(point + steps)
            best = int(np.argmin(np.sum(trials**2, axis=1)))
            gain = residual @ residual - trials[best] @ trials[best]
            if gain > 0:
                point, residual = point + steps[best], trials[best]
            if gain < 0.5 or self._is_near(point, known):
                break
        return np.inf if self._is_near(point, known) else float(residual @ residual)

    @staticmethod
    def _is_near(point: Array, known: Law) -> bool:
        return bool(known.gaussian_potential(point[None])[0] < len(point) + 4 * _NEGLIGIBLE_RISE)

    def _residuals(self, points: Array) -> Array:
        """Rows whose squares sum to twice the potential; infinite where a solve fails."""
        self.remaining -= len(points)
        misfits, solved = self._problem.solve(points, "Looking for other peaks")
        standardised = self._error.power(misfits + self._error.bias, -0.5, self._level)
        return np.where(solved[:, None], np.hstack([standardised, points]), np.inf)
