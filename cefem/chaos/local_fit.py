"""Fit a `LocalSurrogate`, choosing its free parts by the leave-one-out error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, lstsq, qr

from cefem.arrays import Array, Mask
from cefem.chaos.local import LocalSurrogate, lift, radial_terms

_RIDGES = 10.0 ** np.arange(-12.0, 2.5, 0.75)
_SCALE_EXPONENTS = range(-4, 7)
_SOLVES_TO_CHOOSE_BY = 700
_ROUNDING = 1e-9
_FAR_WEIGHT = 0.05


@dataclass(frozen=True, eq=False)
class Solves:
    """`values` (n, m) at `points` (n, d), the most relevant first.

    The fit may miss each in proportion to its `tolerances`. It is judged by its errors where
    `near` is true and, if `everywhere`, also by its relative errors elsewhere.
    """

    points: Array
    values: Array
    tolerances: Array
    near: Mask
    everywhere: bool

    def first(self, count: int) -> "Solves":
        rows = (self.points, self.values, self.tolerances)
        points, values, tolerances = (array[:count] for array in rows)
        return Solves(points, values, tolerances, self.near[:count], self.everywhere)


@dataclass(frozen=True, eq=False)
class LocalFit:
    surrogate: LocalSurrogate
    errors: Array  # leave-one-out, at the near points, (near, m)
    score: float
    exponent: int  # of 2, in the scale of the metric


def fit_local(
    solves: Solves, metrics: Sequence[Array], *, resolution: float, first_exponent: int
) -> LocalFit:
    """The best fit over `metrics` (d, r) and their scales; nothing below `resolution` is fitted."""
    whole = _Fitter(solves, resolution)
    if whole.linear_suffices():
        return whole.result(whole.linear(), first_exponent)
    enough = max(_SOLVES_TO_CHOOSE_BY, 3 * solves.points.shape[1])
    fitter = whole if len(solves.points) <= enough else _Fitter(solves.first(enough), resolution)
    trials = {
        (index, first_exponent): fitter.radial(metric, first_exponent)
        for index, metric in enumerate(metrics)
    }
    while True:
        index, exponent = min(trials, key=lambda key: trials[key].score)
        neighbours = [(index, exponent + step) for step in (-1, 1)]
        untried = [key for key in neighbours if key not in trials and key[1] in _SCALE_EXPONENTS]
        if not untried:
            break
        trials[untried[0]] = fitter.radial(metrics[index], untried[0][1])
    best = trials[index, exponent] if fitter is whole else whole.radial(metrics[index], exponent)
    return whole.result(best, exponent)


@dataclass(frozen=True, eq=False)
class _Trial:
    metric: Array
    nodes: Array
    radial: Array
    rest: Array  # the part of the weighted values that is left to the linear terms
    errors: Array  # at the judged points
    score: float


class _Fitter:
    """Kernel ridge regression beside unpenalised linear terms.

    With Q the complement of the linear terms and P = Q (QᵀKQ + ridge)⁻¹ Qᵀ, the radial
    coefficients are P y, and leaving point i out misses it by (P y)_i / P_ii.
    """

    def __init__(self, solves: Solves, resolution: float) -> None:
        points, values, near = solves.points, solves.values, solves.near
        self._judged = near | solves.everywhere
        self._near, self._weights = near[self._judged], 1 / solves.tolerances[:, None]
        self._sizes = np.sum(values[self._judged] ** 2, axis=1, keepdims=True) + resolution**2
        self._centre, self._offset = points[near].mean(axis=0), values[near].mean(axis=0)
        self._shifted = points - self._centre
        count, dimension = points.shape
        # With too few points for every slope, the radial terms stand in for them.
        self._slope_count = dimension if count > 1.1 * dimension + 3 else 0
        trend = np.column_stack([np.ones(count), self._shifted[:, : self._slope_count]])
        self._trend = self._weights * trend
        self._free = qr(self._trend)[0][:, trend.shape[1] :]

        weighted = self._weights * (values - self._offset)
        _, singular, basis = np.linalg.svd(weighted, full_matrices=False)
        basis = basis[: max(1, np.count_nonzero(singular > resolution))]
        # Components ordered by their nonlinear part can each take the ridge that suits them.
        self._basis = np.linalg.svd(self._free.T @ (weighted @ basis.T))[2] @ basis
        self._values = weighted @ self._basis.T
        self._negligible = max(0.1 * resolution, _ROUNDING * float(np.abs(self._values).max()))

    def linear_suffices(self) -> bool:
        return bool(np.abs(self._free.T @ self._values).max() <= self._negligible)

    def linear(self) -> _Trial:
        free = self._free[self._judged]
        residuals = free @ (self._free.T @ self._values) / self._weights[self._judged]
        errors = residuals / np.maximum(np.sum(free**2, axis=1, keepdims=True), 1e-12)
        metric, radial = np.zeros((len(self._centre), 0)), np.zeros((0, len(self._basis)))
        score = float(self._losses(errors).sum())
        return _Trial(metric, np.zeros((0, 0)), radial, self._values, errors, score)

    def radial(self, metric: Array, exponent: int) -> _Trial:
        spread = np.sqrt(np.mean(np.sum((self._shifted[self._judged] @ metric) ** 2, axis=1)))
        metric = metric * (2.0**exponent / max(spread, 1e-150))
        nodes = self._shifted @ metric
        kernel = self._weights * radial_terms(nodes, lift(nodes)) * self._weights.T
        eigenvalues, vectors = eigh(self._free.T @ kernel @ self._free, driver="evd")
        vectors = self._free @ vectors
        ridges = np.maximum(eigenvalues[-1] * _RIDGES, 1e-14 * len(nodes))
        filters = 1 / (np.maximum(eigenvalues, 0.0)[:, None] + ridges)
        amounts, judged = vectors.T @ self._values, vectors[self._judged]
        leverages = np.maximum(judged**2 @ filters, 1e-100) * self._weights[self._judged]
        errors = np.array(
            [judged @ (amounts * filters[:, [j]]) / leverages[:, [j]] for j in range(len(ridges))]
        )
        losses = self._losses(errors)
        best = losses.argmin(axis=0)
        radial = vectors @ (amounts * filters[:, best])
        rest = self._values - kernel @ radial - ridges[best] * radial
        chosen = errors[best, :, np.arange(len(best))].T
        score = float(losses.min(axis=0).sum())
        return _Trial(metric, nodes, self._weights * radial, rest, chosen, score)

    def result(self, trial: _Trial, exponent: int) -> LocalFit:
        norms = np.maximum(np.linalg.norm(self._trend, axis=0), 1e-300)
        trend = lstsq(self._trend / norms, trial.rest)[0] / norms[:, None]
        slopes = np.zeros((len(self._centre), len(self._basis)))
        slopes[: self._slope_count] = trend[1:]
        surrogate = LocalSurrogate(
            self._centre,
            trial.metric,
            trial.nodes,
            trial.radial,
            slopes,
            trend[0],
            self._offset,
            self._basis,
        )
        return LocalFit(surrogate, trial.errors[self._near] @ self._basis, trial.score, exponent)

    def _losses(self, errors: Array) -> Array:
        """Summed over the judged points of `errors` (..., judged, k).

        A far point only has to stay far: missed by its own size, it could become a false peak.
        """
        relative = _FAR_WEIGHT * np.minimum(errors**2 / self._sizes, 1.0)
        return np.where(self._near[:, None], errors**2, relative).sum(axis=-2)
