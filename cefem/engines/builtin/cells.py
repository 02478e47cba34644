"""Integrals over the cells of one block, as matrix products with tables of the reference cell.

An element matrix is kept for the pairs a ≥ b of its shape functions.
"""

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.quadrature import BlockRule
from cefem.mesh.geometry import determinant


class Cells:
    """For an unknown with `components` at each dof, numbered dof · components + component.

    unknowns  (c, components, a)
    entries   rows and columns of the element matrices, each (c, i, k, pair); row −1 marks the
              second copy of an entry
    """

    def __init__(self, rule: BlockRule, weights: Array, components: int) -> None:
        self.rule, self.components = rule, components
        self.weights = rule.part(weights)
        self.inverse_jacobians = _inverses(rule.jacobians())
        self.unknowns = rule.dofs[:, None] * components + np.arange(components)[:, None]
        self.slots = self.unknowns.ravel().astype(np.uint32)
        self.pairs = first, second = np.tril_indices(rule.element.n_nodes)
        slopes = rule.element.shape_gradients(rule.xi).swapaxes(1, 2)
        self.slopes = np.ascontiguousarray(slopes).reshape(-1, rule.element.n_nodes)  # (q j, a)
        self._slopes_transposed = np.ascontiguousarray(self.slopes.T)
        products = slopes[:, :, None, first] * slopes[:, None, :, second]
        self._stiffness_table = products.reshape(-1, len(first))  # (q j l, pair)

    def entries(self) -> tuple[Indices, Indices]:
        first, second = self.pairs
        rows, columns = np.broadcast_arrays(
            self.unknowns[:, :, None, first], self.unknowns[:, None, :, second]
        )
        return np.where((first == second) & (rows < columns), -1, rows), columns

    def gradients(self, vector: Array) -> Array:
        """∂u_i/∂ξ_j: (c, i, q, j)."""
        local = vector.take(self.unknowns).reshape(-1, self.slopes.shape[1])
        return (local @ self._slopes_transposed).reshape(
            *self.unknowns.shape[:2], len(self.rule.xi), -1
        )

    def divergence(self, flux: Array) -> Array:
        """Σ_qj flux[c, i, q, j] ∂N_a/∂ξ_j, flat and in the order of `slots`."""
        return (flux.reshape(-1, len(self.slopes)) @ self.slopes).ravel()

    def stiffness(self, tangent: Array) -> Array:
        """Σ_qjl ∂N_a/∂ξ_j tangent[c, i, k, q, j, l] ∂N_b/∂ξ_l, flat like `entries`."""
        return (tangent.reshape(-1, len(self._stiffness_table)) @ self._stiffness_table).ravel()

    def mass(self, density: Array) -> Array:
        """∫ density N_a N_b dx for a scalar unknown and `density` (c, q); flat like `entries`."""
        first, second = self.pairs
        shapes = self.rule.shapes
        return ((density * self.weights) @ (shapes[:, first] * shapes[:, second])).ravel()


def _inverses(matrices: Array) -> Array:
    """Of (..., d, d) matrices, by their adjugates; many times as fast as LAPACK on each."""
    if matrices.shape[-1] == 2:
        adjugates = matrices[..., ::-1, ::-1].swapaxes(-1, -2) * np.array([[1, -1], [-1, 1]])
    else:
        columns = matrices.swapaxes(-1, -2)
        adjugates = np.cross(columns[..., [1, 2, 0], :], columns[..., [2, 0, 1], :])
    return np.ascontiguousarray(adjugates / determinant(matrices)[..., None, None])
