"""The kernel that applies a law at every quadrature point of a block, in the layout of Cells.

Its results are weighted and refer to the reference cell, so that one matrix product with the
shape gradients integrates all cells at once.
"""

from collections.abc import Callable
from functools import cache

from cefem.arrays import Array
from cefem.engines.builtin.jit import inline, kernel
from cefem.engines.builtin.lanes import LANES, Lanes, everywhere, least, load, store
from cefem.engines.builtin.laws import Constants, History, Tangent, additive, multiplicative
from cefem.engines.builtin.tensors import (
    Tensor,
    congruent,
    determinant,
    plus_identity,
    scaled,
    times_transposed,
    transposed,
)

HISTORY_SIZE = 7


@cache
def stress_kernel(law: str, dim: int, projected: bool) -> Callable[..., float]:
    """The kernel gives the least det F, and stops early if the law is not defined there."""
    large, neo_hookean = law != "small-strain", law == "neo-hookean"

    def stresses(
        gradients: Array,  # (q, j, i, c)
        pressure: Array,  # (q, c), if projected
        inverse_jacobians: Array,  # (q, j, J, c)
        weights: Array,  # (q, c)
        constants: Array,  # (q, 6, c), as Constants
        history: Array,  # (q, HISTORY_SIZE, c): xx, yy, zz, xy, xz, yz of the flow, and the strain
        stress: Array,  # (q, j, i, c); this and the rest are written
        tangent: Array,  # (q, j, l, i, k, c)
        new_history: Array,
        dilation: Array,  # (q, c), not weighted, if projected
        dilation_gradient: Array,  # (q, j, i, c), if projected
    ) -> float:
        volume = 1.0
        for q in range(weights.shape[0]):
            for c in range(0, weights.shape[1], LANES):
                inverse, weight = _load(inverse_jacobians, q, c, dim), load(weights, (q, c))
                slopes = transposed(_load(gradients, q, c, dim))
                gradient = times_transposed(slopes, transposed(inverse))
                if large:
                    volume = min(volume, least(determinant(plus_identity(gradient, 1.0))))
                given = load(pressure, (q, c)) if projected else everywhere(0.0)
                material, past = _constants(constants, q, c), _history(history, q, c, dim)
                if neo_hookean:
                    if volume <= 0:
                        return volume
                    response = multiplicative(gradient, given, material, past)
                else:
                    response = additive(gradient, given, material, past, large)
                pull = scaled(weight, inverse)
                _store(times_transposed(pull, response.stress), stress, q, c, dim)
                _store_tangent(response.tangent, inverse, weight, tangent, q, c, dim)
                _store_history(response.history, new_history, q, c)
                if projected:
                    store(dilation, (q, c), response.dilation)
                    pulled = times_transposed(pull, response.dilation_gradient)
                    _store(pulled, dilation_gradient, q, c, dim)
        return volume

    stresses.__qualname__ = f"stresses_{law.replace('-', '_')}_{dim}d_{projected}"
    return kernel(stresses)


@inline
def _load(a: Array, q: int, c: int, dim: int) -> Tensor:
    return _row(a, q, 0, c, dim), _row(a, q, 1, c, dim), _row(a, q, 2, c, dim)


@inline
def _row(a: Array, q: int, j: int, c: int, dim: int) -> tuple[Lanes, Lanes, Lanes]:
    zero = everywhere(0.0)
    if j >= dim:
        return zero, zero, zero
    return load(a, (q, j, 0, c)), load(a, (q, j, 1, c)), zero if dim == 2 else load(a, (q, j, 2, c))


@inline
def _store(tensor: Tensor, out: Array, q: int, c: int, dim: int) -> None:
    for j in range(dim):
        for i in range(dim):
            store(out, (q, j, i, c), tensor[j][i])


@inline
def _constants(a: Array, q: int, c: int) -> Constants:
    return Constants(
        load(a, (q, 0, c)), load(a, (q, 1, c)), load(a, (q, 2, c)),
        load(a, (q, 3, c)), load(a, (q, 4, c)), load(a, (q, 5, c)),
    )  # fmt: skip


@inline
def _history(a: Array, q: int, c: int, dim: int) -> History:
    xx, yy, zz, xy = load(a, (q, 0, c)), load(a, (q, 1, c)), load(a, (q, 2, c)), load(a, (q, 3, c))
    xz = yz = everywhere(0.0)
    if dim == 3:
        xz, yz = load(a, (q, 4, c)), load(a, (q, 5, c))
    return History(((xx, xy, xz), (xy, yy, yz), (xz, yz, zz)), load(a, (q, 6, c)))


@inline
def _store_history(history: History, out: Array, q: int, c: int) -> None:
    flow = history.flow
    values = flow[0][0], flow[1][1], flow[2][2], flow[0][1], flow[0][2], flow[1][2], history.strain
    for place in range(HISTORY_SIZE):
        store(out, (q, place, c), values[place])


@inline
def _store_tangent(
    tangent: Tangent, inverse: Tensor, weight: Lanes, out: Array, q: int, c: int, dim: int
) -> None:
    """Writes the Tangent with its J and L turned into the reference directions j and m."""
    right, metric = congruent(inverse, tangent.right), times_transposed(inverse, inverse)
    x, y = times_transposed(tangent.x, inverse), times_transposed(tangent.y, inverse)
    n, z = times_transposed(tangent.n, inverse), times_transposed(tangent.z, inverse)
    for j in range(dim):
        for m in range(dim):
            for i in range(dim):
                for k in range(i + (m <= j)):  # the other half follows by symmetry
                    value = x[i][j] * y[k][m] + y[i][j] * x[k][m]
                    value = (value + n[i][j] * z[k][m] + z[i][j] * n[k][m]) / 2
                    value += tangent.left[i][k] * metric[j][m] + tangent.swap * x[i][m] * x[k][j]
                    if i == k:
                        value += right[j][m]
                    store(out, (q, j, m, i, k, c), weight * value)
                    store(out, (q, m, j, k, i, c), weight * value)
