"""The map x(ξ) = Σ N_i(ξ) x_i of each cell, and integrals over cells."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.mesh.cells import CellBlock, ReferenceCell

CHUNK = 20_000


def chunks(count: int) -> Iterator[slice]:
    """Slices of range(count), short enough that work arrays stay small."""
    return (slice(start, start + CHUNK) for start in range(0, count, CHUNK))


def local_coordinates(points: Array, nodes: Indices) -> Array:
    """(k, n, dim) relative to each cell's first node, which keeps digits far from the origin."""
    coordinates = points[nodes]
    return coordinates - coordinates[:, :1]


def determinant(matrices: Array) -> Array:
    """Of (..., d, d) matrices with d ≤ 3; several times as fast as LAPACK on each."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    normal = np.cross(matrices[..., 0, :], matrices[..., 1, :])
    return np.einsum("...i,...i->...", normal, matrices[..., 2, :])


def jacobian_determinants(points: Array, block: CellBlock, xi: Array) -> Array:
    """det ∂x/∂ξ of each cell at the reference points `xi`: (n_cells, q)."""
    cell = block.reference
    affine = cell.is_simplex and cell.degree == 1
    gradients = cell.shape_gradients(xi[:1] if affine else xi)
    values = np.empty((len(block), len(gradients)))
    for part in chunks(len(block)):
        jacobians = np.tensordot(local_coordinates(points, block.nodes[part]), gradients, (1, 1))
        values[part] = determinant(jacobians.swapaxes(1, 2))
    return np.broadcast_to(values, (len(block), len(xi)))


def _accurate_quadrature(cell: ReferenceCell) -> tuple[Array, Array]:
    """A rule with one more point per axis where the Jacobian can vary."""
    return cell.quadrature(2 if cell.is_simplex and cell.degree == 1 else cell.degree + 2)


def cell_volumes(points: Array, block: CellBlock) -> Array:
    """Areas or volumes, (n_cells,)."""
    xi, weights = block.reference.quadrature()
    return jacobian_determinants(points, block, xi) @ weights


def mass_matrix(points: Array, blocks: Sequence[CellBlock]) -> sparse.csr_array:
    """M_ij = ∫ N_i N_j dx."""
    shape = (len(points), len(points))
    parts = []
    for block in blocks:
        xi, weights = _accurate_quadrature(block.reference)
        shapes = block.reference.shape_functions(xi)
        products = np.einsum("q,qi,qj->qij", weights, shapes, shapes).reshape(len(xi), -1)
        width = block.reference.n_nodes
        for part in chunks(len(block)):
            nodes = block.nodes[part].astype(np.int32)
            values = jacobian_determinants(points, CellBlock(block.kind, block.nodes[part]), xi)
            where = (np.repeat(nodes, width, axis=1).ravel(), np.tile(nodes, width).ravel())
            parts.append(sparse.csr_array(((values @ products).ravel(), where), shape))
    # Added in pairs, so that no entry is copied once for every part.
    while len(parts) > 1:
        parts = [*parts[2:], parts[0] + parts[1]]
    return parts[0]


def shortest_edges(points: Array, block: CellBlock) -> Array:
    """The least distance between two corners of each cell, (n_cells,)."""
    first, second = np.triu_indices(block.reference.n_corners, 1)
    lengths = np.empty(len(block))
    for part in chunks(len(block)):
        corners = points[block.nodes[part]]
        lengths[part] = np.linalg.norm(corners[:, first] - corners[:, second], axis=-1).min(axis=1)
    return lengths


def describe_point(point: Array) -> str:
    """A position for a message, with enough digits for map coordinates."""
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"
