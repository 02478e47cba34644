"""The pressure as an unknown of its own, against locking, and its elimination.

With its equation R_p = ∫ q (θ(F) − θ*(p / K)) dx = 0, Newton's system is

    [K  Bᵀ] [du]     [R_u]
    [B  −M] [dp] = − [R_p],   so   (K + Bᵀ M⁻¹ B) du = −(R_u + Bᵀ M⁻¹ R_p),  dp = M⁻¹ (R_p + B du).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.engines.builtin.cells import Cells
from cefem.engines.builtin.jit import kernel
from cefem.engines.builtin.lanes import LANES, everywhere, load, store
from cefem.engines.builtin.pattern import Pattern, scatter


def dilation_of(pressure: Array, bulk: Array, law: str) -> tuple[Array, Array]:
    """θ* at which the law has this pressure, and ∂θ*/∂p."""
    ratio = pressure / bulk
    if law != "neo-hookean":
        return ratio, 1 / bulk
    root = np.sqrt(1 + ratio * ratio)  # p = K (J − 1/J) / 2, solved for J
    return ratio + ratio * ratio / (1 + root), (1 + ratio / root) / bulk


class Coupling(NamedTuple):
    """B, M⁻¹ and M⁻¹ R_p."""

    rows: Array
    inverse: Array
    solved_residual: Array


class CellPressure:
    """Linear in each quadratic quadrilateral or hexahedron, else constant in each cell: (m, c)."""

    def __init__(self, cells: Cells, law: str) -> None:
        self.cells, self.law = cells, law
        rule = cells.rule
        self._basis = np.ones((len(rule.xi), 1))
        if rule.element.degree == 2 and not rule.element.is_simplex:
            self._basis = np.column_stack([self._basis, rule.xi - 0.5])
        self.shape = (self._basis.shape[1], len(cells.cells))
        self._products = np.einsum("qm,qn->mnq", self._basis, self._basis).reshape(-1, len(rule.xi))
        tested = self._basis.repeat(rule.element.dim, axis=0).T[:, None] * cells.slopes.T
        self._tested_slopes = tested.reshape(-1, len(cells.slopes))  # (m a, q j)

    def entries(self) -> list[tuple[Indices, Indices]]:
        """Those of Bᵀ M⁻¹ B that no element matrix has."""
        return []

    def at_points(self, pressure: Array) -> Array:
        return self._basis @ pressure

    def couple(self, pressure: Array, bulk: Array, dilation: Array, gradient: Array) -> Coupling:
        """B is (m, a i, c), and M⁻¹ is (m, m, c)."""
        (size, count), weights = self.shape, self.cells.weights
        wanted, compliance = dilation_of(self.at_points(pressure), bulk, self.law)
        residual = self._basis.T @ (weights * (dilation - wanted))
        inverse = (self._products @ (weights * compliance)).reshape(size, size, count)
        _invert(inverse)
        rows = self._tested_slopes @ gradient.reshape(len(self.cells.slopes), -1)
        return Coupling(rows.reshape(size, -1, count), inverse, _times(inverse, residual))

    def add_forces(self, coupling: Coupling, forces: Array) -> None:
        local = np.einsum("mxc,mc->xc", coupling.rows, coupling.solved_residual)
        scatter(forces, self.cells.slots, local.ravel())

    def add_stiffness(
        self, coupling: Coupling, local: Array, matrix: Array, pattern: Pattern
    ) -> None:
        """Adds Bᵀ M⁻¹ B to the `local` element matrices or to the assembled `matrix`."""
        solved = np.einsum("mnc,nxc->mxc", coupling.inverse, coupling.rows)
        shape = (self.shape[0], *self.cells.unknowns.shape)
        _add_products(coupling.rows.reshape(shape), solved.reshape(shape), local)

    def change(self, coupling: Coupling, step: Array) -> Array:
        local = step.take(self.cells.unknowns).reshape(-1, self.shape[1])
        return coupling.solved_residual + _times(coupling.inverse, _times(coupling.rows, local))


class NodalPressure:
    """Continuous and linear, with M lumped, for linear triangles and tetrahedra: (n_corners,).

    A constant in each of these cells would lock just as the plain form does. This is the average
    nodal pressure of Bonet and Burton (1998).
    """

    def __init__(self, cells: Cells, law: str, size: int) -> None:
        self.cells, self.law, self._size = cells, law, size
        nodes, corners = np.unique(cells.unknowns[:, 0], return_inverse=True)
        self._corners = corners.reshape(len(cells.unknowns), -1)  # (a, c)
        self.shape = (len(nodes),)
        width, count = self._corners.shape
        owners = np.tile(np.arange(count), width)
        shares = (owners < cells.count) / width
        self._shares = sparse.csr_array((shares, (self._corners.ravel(), owners)))
        self._weights = shares.reshape(width, count) * cells.weights

    def entries(self) -> list[tuple[Indices, Indices]]:
        rows = self._rows(np.ones(self.cells.unknowns.size))
        lower = sparse.tril(rows.T @ rows)
        return [(lower.row, lower.col)]

    def at_points(self, pressure: Array) -> Array:
        return pressure[self._corners].mean(axis=0, keepdims=True)

    def couple(self, pressure: Array, bulk: Array, dilation: Array, gradient: Array) -> Coupling:
        """B is sparse, (n_corners, n_unknowns), and M⁻¹ is (n_corners,)."""
        corners = self._corners.ravel()
        wanted, compliance = dilation_of(pressure[self._corners], bulk, self.law)
        residual = np.bincount(corners, (self._weights * (dilation - wanted)).ravel())
        mass = np.bincount(corners, (self._weights * compliance).ravel())
        return Coupling(self._rows(self.cells.divergence(gradient)), 1 / mass, residual / mass)

    def add_forces(self, coupling: Coupling, forces: Array) -> None:
        forces[: self._size] += coupling.solved_residual @ coupling.rows

    def add_stiffness(
        self, coupling: Coupling, local: Array, matrix: Array, pattern: Pattern
    ) -> None:
        lower = sparse.tril(
            coupling.rows.T @ (sparse.diags_array(coupling.inverse) @ coupling.rows)
        )
        matrix[pattern.find(lower.row, lower.col)] += lower.data

    def change(self, coupling: Coupling, step: Array) -> Array:
        return coupling.solved_residual + coupling.inverse * (coupling.rows @ step)

    def _rows(self, by_cell: Array) -> sparse.csr_array:
        count = len(self.cells.cells)
        values, columns = (a.reshape(-1, count).T.ravel() for a in (by_cell, self.cells.unknowns))
        starts = np.arange(count + 1) * (len(values) // count)
        return self._shares @ sparse.csr_array((values, columns, starts), (count, self._size))


def pressure_space(cells: Cells, law: str, size: int) -> CellPressure | NodalPressure:
    element = cells.rule.element
    if element.is_simplex and element.degree == 1:
        return NodalPressure(cells, law, size)
    return CellPressure(cells, law)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("mnc,nc->mc", matrices, vectors)


@kernel
def _invert(matrices: Array) -> None:
    """Gauss–Jordan in place on positive definite matrices (m, m, c)."""
    size = len(matrices)
    for c in range(0, matrices.shape[2], LANES):
        for pivot in range(size):
            scale = 1 / load(matrices, (pivot, pivot, c))
            store(matrices, (pivot, pivot, c), everywhere(1.0))
            for n in range(size):
                store(matrices, (pivot, n, c), scale * load(matrices, (pivot, n, c)))
            for m in range(size):
                if m != pivot:
                    share = load(matrices, (m, pivot, c))
                    store(matrices, (m, pivot, c), everywhere(0.0))
                    for n in range(size):
                        taken = share * load(matrices, (pivot, n, c))
                        store(matrices, (m, n, c), load(matrices, (m, n, c)) - taken)


@kernel
def _add_products(rows: Array, solved: Array, local: Array) -> None:
    """local[(a ≥ b), i, k, c] += Σ_m rows[m, a, i, c] solved[m, b, k, c], for a flat `local`."""
    size, width, components, count = rows.shape
    entry = 0
    for a in range(width):
        for b in range(a + 1):
            for i in range(components):
                for k in range(components):
                    for c in range(0, count, LANES):
                        value = load(local, (entry + c,))
                        for m in range(size):
                            value += load(rows, (m, a, i, c)) * load(solved, (m, b, k, c))
                        store(local, (entry + c,), value)
                    entry += count
