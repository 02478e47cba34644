"""The quadrature points of a mesh, and how coefficients reach them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.engines.rules import rule
from cefem.engines.space import Space, evaluation
from cefem.mesh import CellBlock, Mesh
from cefem.mesh.cells import CELLS, ReferenceCell
from cefem.mesh.geometry import determinant, local_coordinates
from cefem.mesh.topology import by_block
from cefem.physics.coefficients import ANY, POSITIVE, Bounds, ByRegion, PerCell


@dataclass(frozen=True, eq=False)
class BlockRule:
    """The rule on one block: `xi` (q, dim) and `xi_weights` (q,) on the reference cell.

    `cells` and `points` are its ranges among all cells and points. `shape` gives the geometry.
    """

    mesh: Mesh
    shape: CellBlock
    element: ReferenceCell
    dofs: Indices
    cells: slice
    points: slice
    xi: Array
    xi_weights: Array

    def jacobians(self) -> Array:
        """∂x_i/∂ξ_j: (n_cells, q, i, j)."""
        gradients = self.shape.reference.shape_gradients(self.xi)
        coordinates = local_coordinates(self.mesh.points, self.shape.nodes)
        return np.tensordot(coordinates, gradients, (1, 1)).swapaxes(1, 2)

    def part(self, values: Any) -> Any:
        """Its share of `values` (n_points, ...), as (n_cells, q, ...)."""
        return values[self.points].reshape(len(self.dofs), len(self.xi), *values.shape[1:])

    @cached_property
    def shapes(self) -> Array:
        """The element's functions at the points: (q, dofs per cell)."""
        return self.element.shape_functions(self.xi)

    @cached_property
    def node_shapes(self) -> Array:
        """(nodes per cell, q)."""
        return np.ascontiguousarray(self.shape.reference.shape_functions(self.xi).T)


class Quadrature:
    """Points are numbered cell by cell. `weights` (n_points,) include the cells' Jacobians."""

    def __init__(self, space: Space, simplex_degree: int) -> None:
        self.space, self.mesh = space, space.mesh
        self.blocks: list[BlockRule] = []
        degree = space.degree
        cell = point = 0
        for shape, block in zip(self.mesh.blocks, space.blocks, strict=True):
            xi, weights = rule(block.reference, degree, simplex_degree)
            cells, points = (
                slice(cell, cell + len(block)),
                slice(point, point + len(block) * len(xi)),
            )
            self.blocks.append(
                BlockRule(
                    self.mesh, shape, block.reference, block.nodes, cells, points, xi, weights
                )
            )
            cell, point = cells.stop, points.stop
        self.n_points = point
        self.weights = join([determinant(b.jacobians()) * b.xi_weights for b in self.blocks])

    @cached_property
    def cells(self) -> Indices:
        """The cell of each point."""
        return join([np.arange(b.cells.start, b.cells.stop).repeat(len(b.xi)) for b in self.blocks])

    def positions(self) -> Array:
        """(n_points, dim)."""
        return np.column_stack([self.sample(axis) for axis in self.mesh.points.T])

    def sample(self, value: Any, bounds: Bounds = ANY) -> Array:
        """A scalar coefficient at the points, (n_points,).

        Nodal values of a positive quantity are interpolated in their logarithm. Those of another
        bounded quantity are kept within the range of each cell's nodes.
        """
        if isinstance(value, ByRegion):
            return self._layered(value, bounds)
        if isinstance(value, PerCell):
            return value.values[self.cells]
        if not isinstance(value, np.ndarray):
            return np.full(self.n_points, value)
        if bounds == POSITIVE:
            return np.exp(self.sample(np.log(np.where(self.mesh.used, value, 1.0))))
        return join([_interpolated(block, value, bounds != ANY) for block in self.blocks])

    def integrate(self, density: Array) -> Array:
        """∫ density N_a dx for every dof a."""
        weighted = density * self.weights
        total = np.zeros(self.space.n_dofs)
        for block in self.blocks:
            local = block.part(weighted) @ block.shapes
            total += np.bincount(block.dofs.ravel(), local.ravel(), self.space.n_dofs)
        return total

    def average(self, values: Array, density: Array | float = 1.0) -> Array:
        """Values at the points as a linear function at the dofs, by a lumped projection.

        It never overshoots, and it keeps ∫ density · values dx.
        """
        hats, from_corners = self._hats
        weights = density * self.weights
        return from_corners @ (hats @ (weights * values) / (hats @ weights))

    @cached_property
    def _hats(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The linear functions at the points, (n_corners, n_points), and at the dofs."""
        linear = Space(self.mesh, 1)
        xi = np.concatenate([np.tile(block.xi, (len(block.dofs), 1)) for block in self.blocks])
        return linear.probes(self.cells, xi).T.tocsr(), self.space.interpolation_of(linear)

    def _layered(self, value: ByRegion, bounds: Bounds) -> Array:
        sampled = self.sample(0.0 if value.rest is None else value.rest, bounds)
        for region, part in value.parts.items():
            inside = np.zeros(self.mesh.n_cells, dtype=bool)
            inside[self.mesh.regions[region]] = True
            np.copyto(sampled, self.sample(part, bounds), where=inside[self.cells])
        return sampled


class FacetQuadrature:
    """The quadrature points on some facets.

    weights (k,) are lengths or areas, normals (k, dim) point outwards, and the sparse matrices
    `shapes` (k, n_dofs) and `from_nodes` (k, n_nodes) evaluate dofs and nodal values there.
    """

    def __init__(self, space: Space, facets: Indices) -> None:
        mesh = space.mesh
        parts = [
            _facet_points(mesh, block, facets[positions], nodes, space.degree)
            for block, positions, nodes in by_block(mesh.blocks, facets[:, 0])
        ]
        cells, xi, areas = (np.concatenate(column) for column in zip(*parts, strict=True))
        self.weights = np.linalg.norm(areas, axis=1)
        self.normals = areas / self.weights[:, None]
        self.shapes = _on_facet(space.probes(cells, xi))
        self.from_nodes = _on_facet(evaluation(mesh.blocks, cells, xi, mesh.n_nodes))
        self._integration = sparse.csr_array(self.shapes.T * self.weights)

    def sample(self, value: Any, bounds: Bounds = ANY) -> Array:
        """A number or nodal values at the points; undershoots are cut off at the lower bound."""
        if isinstance(value, np.ndarray):
            return np.maximum(self.from_nodes @ value, bounds.low)
        return np.full(len(self.weights), value)

    def integrate(self, density: Array) -> Array:
        """∫ density N_a ds for every dof a."""
        return self._integration @ density


def join(parts: list[Any]) -> Any:
    """The blocks' (n_cells, q) arrays as one flat array."""
    return parts[0].ravel() if len(parts) == 1 else np.concatenate([p.ravel() for p in parts])


def _interpolated(block: BlockRule, nodal: Array, bounded: bool) -> Array:
    local = nodal[block.shape.nodes]
    values = local @ block.node_shapes
    if bounded and block.shape.reference.degree > 1:
        return np.clip(values, local.min(axis=1)[:, None], local.max(axis=1)[:, None])
    return values


def _on_facet(matrix: sparse.csr_array) -> sparse.csr_array:
    """Without the rounding errors of the functions that vanish on the facet."""
    matrix.data[np.abs(matrix.data) < 1e-13] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _facet_points(
    mesh: Mesh, block: CellBlock, facets: Indices, nodes: Indices, degree: int
) -> tuple[Indices, Array, Array]:
    """For each point: its cell, its reference coordinates there, and its outward area vector."""
    cell = block.reference
    facet = CELLS[cell.facet_kind]
    eta, weights = rule(facet, degree, 2 * degree)
    local = cell.facets[facets[:, 1]]
    xi = facet.shape_functions(eta) @ cell.nodes[local]
    coordinates = local_coordinates(mesh.points, np.take_along_axis(nodes, local, axis=1))
    tangents = np.einsum("qaj,fai->jfqi", facet.shape_gradients(eta), coordinates)
    normals = np.cross(*tangents) if mesh.dim == 3 else tangents[0][..., ::-1] * [1, -1]
    areas = normals * weights[:, None]
    return facets[:, 0].repeat(len(eta)), xi.reshape(-1, mesh.dim), areas.reshape(-1, mesh.dim)
