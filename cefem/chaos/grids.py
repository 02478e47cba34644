"""Tensor and Smolyak Gauss–Hermite grids, and projection on the chaos by them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from cefem.arrays import Array, Indices
from cefem.chaos.expansion import Expansion
from cefem.chaos.hermite import HermiteBasis, total_degree_indices


@functools.cache
def _gauss_hermite(count: int) -> tuple[Array, Array]:
    points, weights = hermegauss(count)
    return points, weights / weights.sum()


def tensor_rule(counts: Sequence[int]) -> tuple[Array, Array]:
    """Points (n, d) and weights (n,) that integrate degree 2 counts[i] − 1 in variable i."""
    points, weights = np.zeros((math.prod(counts), len(counts))), np.ones(math.prod(counts))
    stride = 1
    for variable, count in enumerate(counts):
        if count > 1:
            position = np.arange(len(weights)) // stride % count
            line_points, line_weights = _gauss_hermite(count)
            points[:, variable] = line_points[position]
            weights *= line_weights[position]
            stride *= count
    return points, weights


@dataclass(frozen=True, eq=False)
class _Part:
    counts: Indices
    rows: Indices
    weights: Array


class Grid:
    """A signed sum of tensor rules, with each distinct point listed once in `points` (n, d)."""

    def __init__(self, counts: Indices, factors: Sequence[int]) -> None:
        rules = [tensor_rule(row.tolist()) for row in counts]
        every_point = np.concatenate([points for points, _ in rules]) + 0.0  # −0.0 becomes 0.0
        self.points, rows = np.unique(every_point, axis=0, return_inverse=True)
        ends = np.cumsum([len(weights) for _, weights in rules])
        self._parts = [
            _Part(part_counts, part_rows, factor * weights)
            for part_counts, part_rows, factor, (_, weights) in zip(
                counts, np.split(rows.ravel(), ends[:-1]), factors, rules, strict=True
            )
        ]

    def project(self, values: Array, degree: int) -> Expansion:
        """y_α = E[y H_α] from `values` (n, outputs) at the points.

        Each tensor rule gives only the terms that it resolves, so no polynomial of the
        expansion is mistaken for another.
        """
        indices = total_degree_indices(self.points.shape[1], degree)
        orders = indices.sum(axis=1)
        coefficients = np.zeros((len(indices), values.shape[1]))
        for part in self._parts:
            active = np.flatnonzero(part.counts > 1)
            resolved = np.all(indices[:, active] < part.counts[active], axis=1)
            resolved &= indices[:, active].sum(axis=1) == orders
            basis = HermiteBasis(indices[resolved])(self.points[part.rows])
            coefficients[resolved] += (basis.T * part.weights) @ values[part.rows]
        return Expansion(indices, coefficients)


def tensor_grid(dimension: int, count: int) -> Grid:
    """`count` Gauss–Hermite points in each variable."""
    return Grid(np.full((1, dimension), count), [1])


def smolyak_grid(dimension: int, stages: int) -> Grid:
    """Smolyak's combination, with l points at level l; exact to total degree 2 stages − 1."""
    excess = total_degree_indices(dimension, stages - 1)
    gaps = stages - 1 - excess.sum(axis=1)
    used = gaps < dimension
    factors = [(-1) ** gap * math.comb(dimension - 1, gap) for gap in gaps[used].tolist()]
    return Grid(excess[used] + 1, factors)


def smolyak_size(dimension: int, stages: int) -> int:
    """The number of points of `smolyak_grid`, counted without building it."""
    if dimension == 1:
        return stages
    # Rules share only the origin. A coordinate off it belongs to one level, 1 + its excess.
    off_origin = [0] + [2 * ((excess + 1) // 2) for excess in range(1, stages)]
    ways, size = [1] + [0] * (stages - 1), 0
    for moving in range(min(dimension, stages - 1) + 1):
        for excess, count in enumerate(ways):
            # A coordinate at the origin can take up any even excess.
            if moving < dimension or stages - 1 - excess < dimension:
                size += math.comb(dimension, moving) * count
        ways = [sum(ways[k] * off_origin[n - k] for k in range(n + 1)) for n in range(stages)]
    return size
