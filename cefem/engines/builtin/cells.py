"""Integrals over the cells of one block, as matrix products with tables of the reference cell.

Arrays have the cell as their last index c, so that kernels take several cells at a time. Copies
of the last cell fill up the lanes, and what they give is dropped. Other indices: a and b shape
functions, i and k components, q points, j and l reference directions.
"""

from typing import Any

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.builtin.lanes import LANES, aligned
from cefem.engines.quadrature import BlockRule
from cefem.mesh.geometry import determinant


class Cells:
    """For an unknown with `components` at each dof, numbered dof · components + component.

    unknowns           (a, i, c)
    slots              the same, flat, but −1 for the copies
    inverse_jacobians  (q, j, J, c): ∂ξ_j/∂X_J
    weights            (q, c)
    pairs              the a ≥ b that an element matrix is kept for
    """

    def __init__(self, rule: BlockRule, weights: Array, components: int) -> None:
        self.rule, self.components, self.count = rule, components, len(rule.dofs)
        self.cells = np.minimum(np.arange(_padded(self.count)), self.count - 1)
        self._points = self._cell_last(rule.part(np.arange(len(weights))))
        self.weights = self.spread(weights)
        self.inverse_jacobians = self._cell_last(_inverses(rule.jacobians()))
        self.unknowns = self._cell_last(rule.dofs[..., None] * components + np.arange(components))
        self._by_function = self.unknowns.reshape(len(self.unknowns), -1)
        self._gradient_shape = (len(rule.xi), rule.element.dim, *self.unknowns.shape[1:])
        self.slots = self._without_copies(self.unknowns).ravel()
        self.pairs = first, second = np.tril_indices(rule.element.n_nodes)
        slopes = rule.element.shape_gradients(rule.xi).swapaxes(1, 2)
        self.slopes = np.ascontiguousarray(slopes).reshape(-1, rule.element.n_nodes)  # (q j, a)
        products = slopes[:, :, None, first] * slopes[:, None, :, second]
        self._stiffness_table = products.reshape(-1, len(first)).T.copy()  # (pair, q j l)

    def spread(self, values: Array) -> Array:
        """Values at all the mesh's quadrature points as (q, c)."""
        return values.take(self._points)

    def collected(self, values: Array) -> Array:
        """(q, c) in the order of the mesh's quadrature points."""
        return values[:, : self.count].T.ravel()

    def entries(self) -> tuple[Indices, Indices]:
        """Rows and columns (pair, i, k, c) of the element matrices; row −1 marks a repeat."""
        first, second = self.pairs
        rows, columns = np.broadcast_arrays(
            self._without_copies(self.unknowns)[first, :, None], self.unknowns[second, None]
        )
        repeated = (first == second)[:, None, None, None] & (rows < columns)
        return np.where(repeated, -1, rows), columns

    def gradients(self, vector: Array) -> Array:
        """∂u_i/∂ξ_j: (q, j, i, c)."""
        return self.slopes.dot(vector[self._by_function]).reshape(self._gradient_shape)

    def divergence(self, flux: Array) -> Array:
        """Σ_qj flux[q, j, i, c] ∂N_a/∂ξ_j, flat like `slots`."""
        return self.slopes.T.dot(flux.reshape(len(self.slopes), -1)).ravel()

    def stiffness(self, tangent: Array) -> Array:
        """Σ_qjl ∂N_a/∂ξ_j tangent[q, j, l, i, k, c] ∂N_b/∂ξ_l, flat like `entries`."""
        table = self._stiffness_table
        return (table @ tangent.reshape(table.shape[1], -1)).ravel()

    def mass(self, density: Array) -> Array:
        """∫ density N_a N_b dx for a scalar unknown and `density` (q, c); flat like `entries`."""
        first, second = self.pairs
        shapes = self.rule.shapes.T
        return ((shapes[first] * shapes[second]) @ (density * self.weights)).ravel()

    def work_array(self, *shape: int) -> Array:
        """(*shape, c), empty."""
        return aligned(*shape, len(self.cells))

    def _cell_last(self, array: Any) -> Any:
        return np.ascontiguousarray(np.moveaxis(array[self.cells], 0, -1))

    def _without_copies(self, array: Indices) -> Indices:
        return np.where(np.arange(len(self.cells)) < self.count, array, -1)


def _padded(count: int) -> int:
    """Whole lanes; an odd number of them if many, or rows would evict each other from the cache."""
    batches = -(-count // LANES)
    return LANES * (batches | 1 if batches > 16 else batches)


def _inverses(matrices: Array) -> Array:
    """Of (..., d, d) matrices, by their adjugates; many times as fast as LAPACK on each."""
    if matrices.shape[-1] == 2:
        adjugates = matrices[..., ::-1, ::-1].swapaxes(-1, -2) * np.array([[1, -1], [-1, 1]])
    else:
        columns = matrices.swapaxes(-1, -2)
        adjugates = np.cross(columns[..., [1, 2, 0], :], columns[..., [2, 0, 1], :])
    return adjugates / determinant(matrices)[..., None, None]
