"""A surrogate for one region: a linear chaos plus radial terms for all higher degrees.

    y(ξ) = c + Bᵀ ξ + Σ_i a_i / (1 + |Pᵀ(ξ − ξ_i)|²)

Expanding the radial terms gives polynomials of every degree in Pᵀξ with falling weights, so
this is a chaos regression with a decaying prior on its coefficients, solved through the n
solves in place of the far more numerous terms. P sets the directions that get the curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cefem.arrays import Array

_CHUNK_ENTRIES = 60_000  # keeps the radial terms in the processor's cache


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

    @cached_property
    def _lifted(self) -> Array:
        return lift(self.nodes)

    def chunks(self, points: Array) -> list[Array]:
        step = max(128, _CHUNK_ENTRIES // max(len(self.nodes), 1))
        return [points[start : start + step] for start in range(0, len(points), step)]

    def components(self, points: Array) -> tuple[Array, Callable[[Array], Array]]:
        """a(ξ), shape (N, k), and the map from ∂f/∂a (N, k) to ∂f/∂ξ (N, d)."""
        shifted = points - self.centre
        reduced = shifted @ self.metric
        terms = radial_terms(reduced, self._lifted)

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
        squares = radial_terms(reduced, self._lifted) ** 2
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


def lift(nodes: Array) -> Array:
    """Nodes (n, r) in the form that `radial_terms` takes."""
    return np.column_stack([-2 * nodes, np.ones(len(nodes)), np.sum(nodes**2, axis=1)])


def radial_terms(points: Array, lifted: Array) -> Array:
    """1 / (1 + |z − z_i|²), shape (points, nodes), in one matrix product."""
    left = np.column_stack([points, np.sum(points**2, axis=1) + 1, np.ones(len(points))])
    terms = left @ lifted.T
    return np.reciprocal(terms, out=terms)
