"""The kernel that applies a law at every quadrature point of a block.

Its results are weighted and refer to the reference cell, so that one matrix product with the
shape gradients integrates all cells at once.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from cefem.arrays import Array
from cefem.engines.builtin.jit import inline, kernel
from cefem.engines.builtin.laws import Constants, History, Tangent, additive, multiplicative
from cefem.engines.builtin.tensors import (
    IDENTITY,
    Tensor,
    congruent,
    determinant,
    mix,
    scaled,
    times_transposed,
    transposed,
)

HISTORY_SIZE = 7


class Points(NamedTuple):
    """What is fixed during an increment, for cells c and points q."""

    inverse_jacobians: Array  # (c, q, j, J): ∂ξ_j/∂X_J
    weights: Array  # (c, q)
    constants: Array  # (c, q, 6), as Constants
    history: Array  # (c, q, HISTORY_SIZE): xx, yy, zz, xy, xz, yz of the flow, then the strain


class Stresses(NamedTuple):
    """What the kernel writes; i and k are components, j and l reference directions."""

    stress: Array  # (c, i, q, j)
    tangent: Array  # (c, i, k, q, j, l)
    dilation: Array  # (c, q), not weighted
    dilation_gradient: Array  # (c, i, q, j)
    history: Array  # as in Points


@cache
def stress_kernel(law: str, dim: int) -> Callable[[Array, Array, Points, Stresses], float]:
    """(∂u_i/∂ξ_j as (c, i, q, j), pressure (c, q), points, out) -> the least det F."""
    large, neo_hookean = law != "small-strain", law == "neo-hookean"

    def stresses(gradients: Array, pressure: Array, points: Points, out: Stresses) -> float:
        least = 1.0
        for c in range(points.weights.shape[0]):
            for q in range(points.weights.shape[1]):
                inverse = _load(points.inverse_jacobians[c, q], dim)
                gradient = times_transposed(_load(gradients[c, :, q], dim), transposed(inverse))
                if large:
                    least = min(least, determinant(mix(1.0, IDENTITY, 1.0, gradient)))
                constants = _constants(points.constants[c, q])
                history = _history(points.history[c, q], dim)
                if not neo_hookean:
                    response = additive(gradient, pressure[c, q], constants, history, large)
                elif least > 0:
                    response = multiplicative(gradient, pressure[c, q], constants, history)
                else:
                    return least
                weight = points.weights[c, q]
                pull = scaled(weight, inverse)
                _store(times_transposed(response.stress, pull), out.stress[c, :, q], dim)
                _store(
                    times_transposed(response.dilation_gradient, pull),
                    out.dilation_gradient[c, :, q],
                    dim,
                )
                _store_tangent(response.tangent, inverse, weight, out.tangent[c, :, :, q], dim)
                _store_history(response.history, out.history[c, q])
                out.dilation[c, q] = response.dilation
        return least

    stresses.__qualname__ = f"stresses_{law.replace('-', '_')}_{dim}d"
    return kernel(stresses)


@inline
def _load(a: Array, dim: int) -> Tensor:
    if dim == 2:
        return (a[0, 0], a[0, 1], 0.0), (a[1, 0], a[1, 1], 0.0), (0.0, 0.0, 0.0)
    return (a[0, 0], a[0, 1], a[0, 2]), (a[1, 0], a[1, 1], a[1, 2]), (a[2, 0], a[2, 1], a[2, 2])


@inline
def _store(tensor: Tensor, out: Array, dim: int) -> None:
    for i in range(dim):
        for j in range(dim):
            out[i, j] = tensor[i][j]


@inline
def _constants(row: Array) -> Constants:
    return Constants(row[0], row[1], row[2], row[3], row[4], row[5])


@inline
def _history(row: Array, dim: int) -> History:
    xz, yz = (0.0, 0.0) if dim == 2 else (row[4], row[5])
    return History(((row[0], row[3], xz), (row[3], row[1], yz), (xz, yz, row[2])), row[6])


@inline
def _store_history(history: History, row: Array) -> None:
    flow = history.flow
    row[0], row[1], row[2] = flow[0][0], flow[1][1], flow[2][2]
    row[3], row[4], row[5] = flow[0][1], flow[0][2], flow[1][2]
    row[6] = history.strain


@inline
def _store_tangent(tangent: Tangent, inverse: Tensor, weight: float, out: Array, dim: int) -> None:
    """Writes out[i, k, j, m], the Tangent with its J and L turned into reference directions."""
    right, metric = congruent(inverse, tangent.right), times_transposed(inverse, inverse)
    x, y = times_transposed(tangent.x, inverse), times_transposed(tangent.y, inverse)
    n, z = times_transposed(tangent.n, inverse), times_transposed(tangent.z, inverse)
    for i in range(dim):
        for k in range(dim):
            for j in range(dim):
                for m in range(dim):
                    value = tangent.left[i][k] * metric[j][m] + tangent.swap * x[i][m] * x[k][j]
                    value += (x[i][j] * y[k][m] + y[i][j] * x[k][m]) / 2
                    value += (n[i][j] * z[k][m] + z[i][j] * n[k][m]) / 2
                    out[i, k, j, m] = weight * (value + right[j][m] if i == k else value)
