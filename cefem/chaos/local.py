"""A surrogate for one region: a linear chaos plus radial terms for all higher degrees.

    y(ξ) = c + Bᵀ ξ + Σ_i a_i / (1 + |Pᵀ(ξ − ξ_i)|²)

Expanding the radial terms gives polynomials of every degree in Pᵀξ with falling weights, so
this is a chaos regression with a decaying prior on its coefficients, solved through the n
solves in place of the far more numerous terms. P sets the directions that get the curvature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, lstsq, qr

from cefem.arrays import Array, Mask

_CHUNK_ENTRIES = 60_000  # keeps the radial terms in the processor's cache
_RIDGES = 10.0 ** np.arange(-12.0, 2.5, 0.75)
_SCALE_EXPONENTS = range(-4, 7)
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class LocalSurrogate:
    """y = offset + a(ξ) @ basis, with the k components a(ξ) of the form above."""

    centre: Array  # (d,)
    metric: Array  # P, (d, r)
    nodes: Array  # Pᵀ(ξ_i − centre), (n, r)
    radial: Array  # (n, k)
    slopes: Array  # (d, k)
    constant: Array  # (k,)
    offset: Array  # (m,)
    basis: Array  # (k, m), orthonormal rows

    @property
    def is_linear(self) -> bool:
        return len(self.nodes) == 0

    def __call__(self, points: Array) -> Array:
        """y at `points` (N, d), shape (N, m)."""
        parts = [self.components(chunk)[0] for chunk in self.chunks(points)]
        return self.offset + np.concatenate(parts) @ self.basis

    def chunks(self, points: Array) -> list[Array]:
        step = max(64, _CHUNK_ENTRIES // max(len(self.nodes), 1))
        return [points[start : start + step] for start in range(0, len(points), step)]

    def components(self, points: Array) -> tuple[Array, Callable[[Array], Array]]:
        """a(ξ), shape (N, k), and the map from ∂f/∂a (N, k) to ∂f/∂ξ (N, d)."""
        shifted = points - self.centre
        reduced = shifted @ self.metric
        terms = _radial_terms(reduced, self.nodes)

        def pull_back(gradient: Array) -> Array:
            weights = gradient @ self.radial.T
            weights *= terms
            weights *= terms
            towards = weights @ self.nodes - weights.sum(axis=1)[:, None] * reduced
            return gradient @ self.slopes.T + 2 * towards @ self.metric.T

        return self.constant + shifted @ self.slopes + terms @ self.radial, pull_back

    def jacobians(self, points: Array) -> Array:
        """∂a/∂ξ at `points` (N, d), shape (N, d, k)."""
        reduced = (points - self.centre) @ self.metric
        squares = _radial_terms(reduced, self.nodes) ** 2
        return np.array(
            [
                self.slopes + 2 * self.metric @ (((self.nodes - point).T * square) @ self.radial)
                for point, square in zip(reduced, squares, strict=True)
            ]
        )

    def in_frame(self, frame: Array) -> "LocalSurrogate":
        """The same function on the orthonormal rows of `frame`, which span those of the basis."""
        change = self.basis @ frame.T
        return replace(
            self,
            radial=self.radial @ change,
            slopes=self.slopes @ change,
            constant=self.constant @ change,
            basis=frame,
        )


@dataclass(frozen=True, eq=False)
class LocalFit:
    surrogate: LocalSurrogate
    errors: Array  # leave-one-out, at the scored points, (scored, m)
    choice: tuple[int, int]  # which metric, and the exponent of its scale


def fit_local(
    points: Array,
    values: Array,
    tolerances: Array,
    scored: Mask,
    metrics: Sequence[Array],
    *,
    resolution: float,
    first_exponent: int = -1,
) -> LocalFit:
    """Fit `values` (n, m) at `points` (n, d), allowing errors in proportion to `tolerances` (n,).

    The metric, its scale and the ridge are those with the least leave-one-out error at the
    `scored` points. Variation below `resolution` is not fitted.
    """
    fitter = _Fitter(points, values, tolerances, scored, resolution)
    if fitter.linear_suffices():
        return fitter.result(fitter.linear(), (0, first_exponent))
    trials = {
        (index, first_exponent): fitter.radial(metric, first_exponent)
        for index, metric in enumerate(metrics)
    }
    while True:
        index, exponent = choice = min(trials, key=lambda key: trials[key].score)
        neighbours = [(index, exponent + step) for step in (-1, 1)]
        untried = [key for key in neighbours if key not in trials and key[1] in _SCALE_EXPONENTS]
        if not untried:
            return fitter.result(trials[choice], choice)
        trials[untried[0]] = fitter.radial(metrics[index], untried[0][1])


@dataclass(frozen=True, eq=False)
class _Trial:
    metric: Array
    nodes: Array
    radial: Array
    fitted: Array  # the part of the weighted values that is left to the linear terms
    errors: Array

    @property
    def score(self) -> float:
        return float(np.sum(self.errors**2))


class _Fitter:
    """Kernel ridge regression beside unpenalised linear terms, with its exact leave-one-out."""

    def __init__(
        self, points: Array, values: Array, tolerances: Array, scored: Mask, resolution: float
    ) -> None:
        self._scored, self._weights, self._resolution = scored, 1 / tolerances[:, None], resolution
        self._centre, self._offset = points[scored].mean(axis=0), values[scored].mean(axis=0)
        self._shifted = points - self._centre
        count, dimension = points.shape
        # With too few points for every slope, the radial terms stand in for them.
        self._slope_count = dimension if count > 1.1 * dimension + 3 else 0
        trend = np.column_stack([np.ones(count), self._shifted[:, : self._slope_count]])
        self._trend = self._weights * trend
        self._free = qr(self._trend)[0][:, trend.shape[1] :]

        weighted = self._weights * (values - self._offset)
        _, singular, basis = np.linalg.svd(weighted, full_matrices=False)
        basis = basis[: max(1, np.count_nonzero(singular > 0.1 * resolution))]
        # Components ordered by their nonlinear part can each take the ridge that suits them.
        self._basis = np.linalg.svd(self._free.T @ weighted @ basis.T)[2] @ basis
        self._values = weighted @ self._basis.T
        self._size = float(np.abs(self._values).max())

    def linear_suffices(self) -> bool:
        limit = max(0.1 * self._resolution, _ROUNDING * self._size)
        return bool(np.abs(self._free.T @ self._values).max() <= limit)

    def linear(self) -> _Trial:
        free = self._free[self._scored]
        residuals = free @ (self._free.T @ self._values)
        errors = residuals / np.maximum(np.sum(free**2, axis=1, keepdims=True), 1e-12)
        dimension, components = len(self._centre), len(self._basis)
        empty = np.zeros((dimension, 0)), np.zeros((0, 0)), np.zeros((0, components))
        return _Trial(*empty, self._values, errors)

    def radial(self, metric: Array, exponent: int) -> _Trial:
        spread = np.sqrt(np.mean(np.sum((self._shifted[self._scored] @ metric) ** 2, axis=1)))
        metric = metric * (2.0**exponent / max(spread, 1e-150))
        nodes = self._shifted @ metric
        kernel = self._weights * _radial_terms(nodes, nodes) * self._weights.T
        eigenvalues, vectors = eigh(self._free.T @ kernel @ self._free, driver="evd")
        vectors = self._free @ vectors
        ridges = np.maximum(eigenvalues[-1] * _RIDGES, 1e-14 * len(nodes))
        filters = 1 / (np.maximum(eigenvalues, 0.0)[:, None] + ridges)
        amounts, scored = vectors.T @ self._values, vectors[self._scored]
        leverages = np.maximum(scored**2 @ filters, 1e-300)
        errors = np.array(
            [scored @ (amounts * filters[:, [j]]) / leverages[:, [j]] for j in range(len(ridges))]
        )
        best = np.sum(errors**2, axis=1).argmin(axis=0)
        radial = vectors @ (amounts * filters[:, best])
        fitted = self._values - kernel @ radial - ridges[best] * radial
        chosen = errors[best, :, np.arange(len(best))].T
        return _Trial(metric, nodes, self._weights * radial, fitted, chosen)

    def result(self, trial: _Trial, choice: tuple[int, int]) -> LocalFit:
        norms = np.maximum(np.linalg.norm(self._trend, axis=0), 1e-300)
        trend = lstsq(self._trend / norms, trial.fitted)[0] / norms[:, None]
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
        return LocalFit(surrogate, trial.errors / self._weights[self._scored] @ self._basis, choice)


def _radial_terms(points: Array, nodes: Array) -> Array:
    """1 / (1 + |z − z_i|²), shape (points, nodes), in one matrix product."""
    left = np.column_stack([points, np.sum(points**2, axis=1) + 1, np.ones(len(points))])
    right = np.column_stack([-2 * nodes, np.ones(len(nodes)), np.sum(nodes**2, axis=1)])
    terms = left @ right.T
    return np.reciprocal(terms, out=terms)
