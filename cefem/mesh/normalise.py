"""Checks that turn a user's points and cells into positively oriented blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices, finite_array
from cefem.errors import InputError
from cefem.mesh.cells import CELLS, KINDS, CellBlock
from cefem.mesh.geometry import describe_point, jacobian_determinants

MAX_NODES = 5_000_000
MAX_CELLS = 15_000_000


def check_size(n_nodes: int, n_cells: int) -> None:
    """Refuse a mesh past the limits, before it is allocated."""
    if n_nodes > MAX_NODES or n_cells > MAX_CELLS:
        gigabytes = (200 * n_nodes + 700 * n_cells) / 1e9
        raise InputError(
            f"a mesh of {n_nodes:,} nodes and {n_cells:,} cells would take about {gigabytes:,.0f} "
            f"GB before any solve; the limits are {MAX_NODES:,} nodes and {MAX_CELLS:,} cells. "
            "Use a coarser mesh"
        )


def index_array(values: Any, name: str, count: int) -> Indices:
    """An int64 copy of `values`, each in range(count)."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have rows of equal length") from None
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{name} must be whole numbers, but are of type {array.dtype}")
    wrong = (array < 0) | (array >= count)
    if wrong.any():
        raise InputError(
            f"{name} hold the index {array[wrong][0]}, but indices run from 0 to {count - 1}"
        )
    return np.array(array, dtype=np.int64, order="C")


def cell_blocks(cells: Mapping[str, Any], n_nodes: int) -> list[CellBlock]:
    """The non-empty blocks of `cells`, which must fit together."""
    if not isinstance(cells, Mapping):
        raise InputError('cells must map a kind to its nodes, such as {"triangle": [[0, 1, 2]]}')
    check_size(n_nodes, sum(len(nodes) for nodes in cells.values()))
    blocks = [_block(kind, nodes, n_nodes) for kind, nodes in cells.items() if len(nodes)]
    if not blocks:
        raise InputError("the mesh has no cells")
    if len({block.reference.facet_kind for block in blocks}) > 1:
        raise InputError(
            f"the mesh mixes {' and '.join(block.kind for block in blocks)} cells, whose sides do "
            "not fit together. Use one order of cell throughout, and in 3-D one kind"
        )
    return blocks


def node_coordinates(points: Any, dim: int, used: Any) -> Array:
    """(n_nodes, dim); a plane mesh may come with a third coordinate that is the same everywhere."""
    points = finite_array(points, "the mesh's points")
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise InputError(f"the mesh's points must have shape (n, {dim}), but have {points.shape}")
    if points.shape[1] > dim:
        spans = np.ptp(points[used], axis=0)
        if spans[2] > 1e-7 * spans.max():
            raise InputError(
                "the mesh has only surface cells, and they do not lie in a plane z = constant. "
                "Put a 2-D mesh in the x-y plane. For a 3-D body, save the volume cells too (in "
                "Gmsh: mesh in 3-D, and add a Physical Volume)"
            )
    return np.ascontiguousarray(points[:, :dim])


def oriented(points: Array, block: CellBlock) -> CellBlock:
    """`block` with inside-out cells mirrored. Refuses flat and tangled cells."""
    cell = block.reference
    affine = cell.is_simplex and cell.degree == 1
    inner = cell.centre[None] if affine else cell.quadrature()[0]
    inside = jacobian_determinants(points, block, inner)
    signs = np.sign(inside.mean(axis=1, keepdims=True))
    flat = (inside * signs).min(axis=1) <= _rounding_of_volume(points, block)
    _refuse(points, block, flat, f"has no {'area' if cell.dim == 2 else 'volume'} or is tangled")
    if not affine:
        # Zero is allowed at a node: quarter-point cells and straight angles have it.
        at_nodes = jacobian_determinants(points, block, cell.nodes) * signs
        tangled = at_nodes.min(axis=1) < -1e-4 * at_nodes.max(axis=1)
        _refuse(points, block, tangled, "is tangled or not convex")
    repeated = (np.diff(np.sort(block.nodes, axis=1), axis=1) == 0).any(axis=1)
    _refuse(points, block, repeated, "lists a node twice")
    return CellBlock(block.kind, np.where(signs < 0, block.nodes[:, cell.mirror], block.nodes))


def _block(kind: str, nodes: Any, n_nodes: int) -> CellBlock:
    if kind not in KINDS:
        raise InputError(
            f"the mesh has {len(nodes):,} {kind} cells, which cefem cannot use. Mesh it again "
            f"with cells of these kinds: {', '.join(KINDS)}"
        )
    nodes = index_array(nodes, f"the nodes of the {kind} cells", n_nodes)
    if nodes.ndim != 2 or nodes.shape[1] != CELLS[kind].n_nodes:
        raise InputError(
            f"{kind} cells must have shape (n, {CELLS[kind].n_nodes}), but have {nodes.shape}"
        )
    return CellBlock(kind, nodes)


def _rounding_of_volume(points: Array, block: CellBlock) -> Array:
    """The size of a determinant that rounding of the coordinates alone could produce."""
    origin = points[block.nodes[:, 0]]
    size = np.zeros(len(block))
    for corner in range(1, block.reference.n_corners):
        size = np.maximum(size, np.linalg.norm(points[block.nodes[:, corner]] - origin, axis=1))
    rounding = 1e-12 * size + 4 * np.finfo(float).eps * np.linalg.norm(origin, axis=1)
    return rounding * size ** (points.shape[1] - 1)


def _refuse(points: Array, block: CellBlock, wrong: Any, fault: str) -> None:
    if wrong.any():
        first = int(wrong.argmax())
        others = f" (like {wrong.sum() - 1:,} more)" if wrong.sum() > 1 else ""
        raise InputError(
            f"{block.kind} cell {first + 1} (counting from 1) near "
            f"{describe_point(points[block.nodes[first]].mean(axis=0))} is degenerate: it {fault}"
            f"{others}. Remove it, or mesh that place again"
        )
