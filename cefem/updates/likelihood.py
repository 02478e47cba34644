"""The posterior's negative log density, on true solves or on a surrogate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array
from cefem.chaos.local import LocalSurrogate
from cefem.updates.discrepancy import Discrepancy

_LOWEST_LEVEL = 1e-12


@dataclass(frozen=True, eq=False)
class Likelihood:
    """0 = e(ξ) + error + level · v, for misfits e and standard normal v.

    Points are (n, d), or (n, d + 1) with the coefficient of an unknown noise level last.
    """

    error: Discrepancy
    level: Callable[[Array], Array] | None = None

    def levels(self, points: Array) -> Array:
        """The std of the noise at each point, shape (n, 1)."""
        if self.level is None:
            return np.ones((len(points), 1))
        return np.maximum(self.level(points[:, -1:]), _LOWEST_LEVEL)

    def standardised(self, points: Array, misfits: Array) -> Array:
        """Misfits (n, m) in units that make them standard normal if the points are the truth."""
        return self.error.power(misfits + self.error.bias, -0.5, self.levels(points))

    def potential(self, points: Array, misfits: Array) -> Array:
        """−log(prior × likelihood), up to a constant, shape (n,)."""
        squares = np.sum(points**2, axis=1) + np.sum(self.standardised(points, misfits) ** 2, 1)
        return (squares + self.log_determinant(self.levels(points) ** 2 + self.error.floor)) / 2

    def log_determinant(self, base: Array) -> Array:
        """log det(base I + Uᵀ Λ U) for `base` (n, 1); left out where it is a constant."""
        if self.level is None:
            return np.zeros(len(base))
        others = len(self.error.bias) - len(self.error.variances)
        return np.log(base + self.error.variances).sum(axis=1) + others * np.log(base[:, 0])


class SurrogatePosterior:
    """`Likelihood.potential` with e from a surrogate, at a cost independent of the readings."""

    def __init__(self, surrogate: LocalSurrogate, likelihood: Likelihood) -> None:
        error = likelihood.error.spanning(surrogate.basis)
        self.likelihood = Likelihood(error, likelihood.level)
        self.surrogate = surrogate.in_frame(error.directions)
        self._unknowns = len(surrogate.centre)
        self.dimension = self._unknowns + (likelihood.level is not None)
        offset = surrogate.offset + error.bias
        self._offset = error.directions @ offset
        self._unreachable = float(np.sum((offset - self._offset @ error.directions) ** 2))

    @property
    def is_gaussian(self) -> bool:
        return self.surrogate.is_linear and self.likelihood.level is None

    def gaussian(self) -> tuple[Array, Array]:
        """The mean (d,) and a covariance factor (d, d) where the posterior `is_gaussian`."""
        error, origin = self.likelihood.error, np.zeros((1, self.dimension))
        spread = np.sqrt(1 + error.floor + error.variances)
        misfit = (self._offset + self.surrogate.components(origin)[0][0]) / spread
        directions, singular, readings = np.linalg.svd(self.surrogate.slopes / spread)
        count = len(singular)
        mean = -directions[:, :count] @ (singular / (1 + singular**2) * (readings[:count] @ misfit))
        return mean, directions / np.sqrt(1 + np.pad(singular, (0, self.dimension - count)) ** 2)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The potential (n,) and its gradient (n, dimension)."""
        values, gradients = zip(*map(self._evaluate, self.surrogate.chunks(points)), strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        error = self.likelihood.error
        components, pull_back = self.surrogate.components(points[:, : self._unknowns])
        misfits, levels = components + self._offset, self.likelihood.levels(points)
        base = levels**2 + error.floor
        weighted = misfits / (base + error.variances)
        squares = np.sum(misfits * weighted, axis=1) + self._unreachable / base[:, 0]
        gradient = points.copy()
        gradient[:, : self._unknowns] += pull_back(weighted)
        if self.dimension > self._unknowns:
            others = len(error.bias) - len(error.variances)
            by_base = np.sum(1 / (base + error.variances) - weighted**2, axis=1, keepdims=True)
            by_base += others / base - self._unreachable / base**2
            gradient[:, -1:] += by_base * levels * self._level_slopes(points)
        squares += np.sum(points**2, axis=1) + self.likelihood.log_determinant(base)
        return squares / 2, gradient

    def curvature(self, points: Array) -> Array:
        """The potential's Gauss–Newton Hessian, averaged over `points` (n, dimension)."""
        error, levels = self.likelihood.error, self.likelihood.levels(points)
        variances = levels**2 + error.floor + error.variances
        scaled = self.surrogate.jacobians(points[:, : self._unknowns]) / np.sqrt(variances)[:, None]
        columns = np.concatenate(list(scaled), axis=1)
        hessian = np.eye(self.dimension)
        hessian[: self._unknowns, : self._unknowns] += columns @ columns.T / len(points)
        if self.dimension > self._unknowns:
            others = len(error.bias) - len(error.variances)
            trace = np.sum(variances**-2.0, axis=1, keepdims=True)
            trace += others / (levels**2 + error.floor) ** 2
            hessian[-1, -1] += np.median(2 * trace * (levels * self._level_slopes(points)) ** 2)
        return hessian

    def _level_slopes(self, points: Array) -> Array:
        step, last = 1e-5, points[:, -1:]
        levels = self.likelihood.levels
        return (levels(last + step) - levels(last - step)) / (2 * step)
