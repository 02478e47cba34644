"""The pressure as an unknown of its own, against locking, and its elimination.

With its equation R_p = ∫ q (θ(F) − θ*(p / K)) dx = 0, Newton's system is

    [K  Bᵀ] [du]     [R_u]
    [B  −M] [dp] = − [R_p],   so   (K + Bᵀ M⁻¹ B) du = −(R_u + Bᵀ M⁻¹ R_p),  dp = M⁻¹ (R_p + B du).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.engines.builtin.cells import Cells
from cefem.engines.builtin.jit import kernel
from cefem.engines.builtin.pattern import Pattern, scatter
from cefem.engines.builtin.stresses import Stresses


def dilation_of(pressure: Array, bulk: Array, law: str) -> tuple[Array, Array]:
    """θ* at which the law has this pressure, and ∂θ*/∂p."""
    ratio = pressure / bulk
    if law != "neo-hookean":
        return ratio, 1 / bulk
    root = np.sqrt(1 + ratio**2)  # p = K (J − 1/J) / 2, solved for J
    return ratio + ratio**2 / (1 + root), (1 + ratio / root) / bulk


class Coupling(NamedTuple):
    """B, M⁻¹ B and M⁻¹ R_p."""

    rows: Array
    solved_rows: Array
    solved_residual: Array


class CellPressure:
    """Linear in each quadratic quadrilateral or hexahedron, else constant in each cell: (c, m)."""

    def __init__(self, cells: Cells, law: str) -> None:
        self.cells, self.law = cells, law
        rule = cells.rule
        self._basis = np.ones((len(rule.xi), 1))
        if rule.element.degree == 2 and not rule.element.is_simplex:
            self._basis = np.column_stack([self._basis, rule.xi - 0.5])
        self.shape = (len(rule.dofs), self._basis.shape[1])
        self._products = np.einsum("qm,qn->qmn", self._basis, self._basis).reshape(len(rule.xi), -1)
        tested = self._basis.repeat(rule.element.dim, axis=0)[:, :, None] * cells.slopes[:, None]
        self._tested_slopes = tested.reshape(len(tested), -1)  # (q j, m a)

    def entries(self) -> list[tuple[Indices, Indices]]:
        """Those of Bᵀ M⁻¹ B that no element matrix has."""
        return []

    def at_points(self, pressure: Array) -> Array:
        return pressure @ self._basis.T

    def couple(self, pressure: Array, bulk: Array, stresses: Stresses) -> Coupling:
        """B is (c, i, m, a)."""
        (count, size), weights = self.shape, self.cells.weights
        dilation, compliance = dilation_of(self.at_points(pressure), bulk, self.law)
        residual = (weights * (stresses.dilation - dilation)) @ self._basis
        mass = ((weights * compliance) @ self._products).reshape(count, size, size)
        rows = (
            stresses.dilation_gradient.reshape(-1, len(self._tested_slopes)) @ self._tested_slopes
        )
        rows = rows.reshape(count, self.cells.components, size, -1)
        solved_rows = rows.copy()
        _solve_cells(mass, solved_rows, residual)
        return Coupling(rows, solved_rows, residual)

    def add_forces(self, coupling: Coupling, forces: Array) -> None:
        local = np.einsum("cima,cm->cia", coupling.rows, coupling.solved_residual)
        scatter(forces, self.cells.slots, local.ravel())

    def add_stiffness(
        self, coupling: Coupling, local: Array, matrix: Array, pattern: Pattern
    ) -> None:
        """Adds Bᵀ M⁻¹ B to the `local` element matrices or to the assembled `matrix`."""
        _add_products(coupling.rows, coupling.solved_rows, local)

    def change(self, coupling: Coupling, step: Array) -> Array:
        local = step.take(self.cells.unknowns)
        return coupling.solved_residual + np.einsum("cima,cia->cm", coupling.solved_rows, local)


class NodalPressure:
    """Continuous and linear, with M lumped, for linear triangles and tetrahedra: (n_corners,).

    A constant in each of these cells would lock just as the plain form does. This is the average
    nodal pressure of Bonet and Burton (1998).
    """

    def __init__(self, cells: Cells, law: str, size: int) -> None:
        self.cells, self.law, self._size = cells, law, size
        nodes, corners = np.unique(cells.rule.dofs, return_inverse=True)
        self._corners: Any = corners.reshape(cells.rule.dofs.shape)
        self.shape = (len(nodes),)
        count, width = len(self._corners), cells.rule.element.n_nodes
        where = (self._corners.ravel(), np.arange(count).repeat(width))
        self._shares = sparse.csr_array((np.full(count * width, 1 / width), where))

    def entries(self) -> list[tuple[Indices, Indices]]:
        rows = self._rows(np.ones(self.cells.unknowns.size))
        lower = sparse.tril(rows.T @ rows)
        return [(lower.row, lower.col)]

    def at_points(self, pressure: Array) -> Array:
        return pressure[self._corners].mean(axis=1, keepdims=True)

    def couple(self, pressure: Array, bulk: Array, stresses: Stresses) -> Coupling:
        """B is sparse, (n_corners, n_unknowns)."""
        corners, shares = self._corners.ravel(), self.cells.weights / self._corners.shape[1]
        dilation, compliance = dilation_of(
            pressure[self._corners], np.broadcast_to(bulk, self._corners.shape), self.law
        )
        residual = np.bincount(corners, (shares * (stresses.dilation - dilation)).ravel())
        mass = np.bincount(corners, (shares * compliance).ravel())
        rows = self._rows(self.cells.divergence(stresses.dilation_gradient))
        return Coupling(rows, sparse.diags_array(1 / mass) @ rows, residual / mass)

    def add_forces(self, coupling: Coupling, forces: Array) -> None:
        forces += coupling.solved_residual @ coupling.rows

    def add_stiffness(
        self, coupling: Coupling, local: Array, matrix: Array, pattern: Pattern
    ) -> None:
        lower = sparse.tril(coupling.rows.T @ coupling.solved_rows)
        matrix[pattern.find(lower.row, lower.col)] += lower.data

    def change(self, coupling: Coupling, step: Array) -> Array:
        return coupling.solved_residual + coupling.solved_rows @ step

    def _rows(self, by_cell: Array) -> sparse.csr_array:
        count, unknowns = len(self._corners), self.cells.unknowns
        starts = np.arange(count + 1) * unknowns[0].size
        shape = (count, self._size)
        return self._shares @ sparse.csr_array((by_cell, unknowns.ravel(), starts), shape)


def pressure_space(cells: Cells, law: str, size: int) -> CellPressure | NodalPressure:
    element = cells.rule.element
    if element.is_simplex and element.degree == 1:
        return NodalPressure(cells, law, size)
    return CellPressure(cells, law)


@kernel
def _solve_cells(mass: Array, rows: Array, residual: Array) -> None:
    """Gauss–Jordan in each cell: rows (c, i, m, a) and residual (c, m) become M⁻¹ times them."""
    count, components, size, width = rows.shape
    for c in range(count):
        for pivot in range(size):
            for m in range(size):
                keep, take = 1.0, -mass[c, m, pivot] / mass[c, pivot, pivot]
                if m == pivot:
                    keep, take = 1 / mass[c, pivot, pivot], 0.0
                for n in range(size):
                    mass[c, m, n] = keep * mass[c, m, n] + take * mass[c, pivot, n]
                residual[c, m] = keep * residual[c, m] + take * residual[c, pivot]
                for i in range(components):
                    for a in range(width):
                        rows[c, i, m, a] = keep * rows[c, i, m, a] + take * rows[c, i, pivot, a]


@kernel
def _add_products(rows: Array, solved_rows: Array, local: Array) -> None:
    """local[c, i, k, (a ≥ b)] += Σ_m rows[c, i, m, a] solved_rows[c, k, m, b]."""
    count, components, size, width = rows.shape
    entry = np.uint64(0)
    for c in range(count):
        for i in range(components):
            for k in range(components):
                for a in range(width):
                    for b in range(a + 1):
                        total = 0.0
                        for m in range(size):
                            total += rows[c, i, m, a] * solved_rows[c, k, m, b]
                        local[entry] += total
                        entry += np.uint64(1)
