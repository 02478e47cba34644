"""One block of cells as a Firedrake mesh, and how the numberings of the two correspond.

Firedrake renumbers cells and nodes, and turns each cell its own way. Everything here is matched
through the cells' corners, never through positions, so coincident nodes stay apart.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.firedrake.runtime import PETSc, fd
from cefem.engines.space import QUADRATIC
from cefem.mesh import CellBlock
from cefem.mesh.cells import CELLS, ReferenceCell
from cefem.mesh.topology import row_keys

# isort: split
import gem
from finat.point_set import PointSet
from gem.interpreter import evaluate

_PLEX_HEXAHEDRON = [0, 3, 2, 1, 4, 5, 6, 7]


class Domain:
    """`mesh` is the Firedrake mesh of `block`, and `cells` the block's number of each of its cells.

    `facet_markers` maps numbers for `ds` to rows [cell, local facet], and `cell_markers` maps
    numbers for `dx` to cells.
    """

    def __init__(
        self,
        points: Array,
        block: CellBlock,
        facet_markers: Mapping[int, Indices] | None = None,
        cell_markers: Mapping[int, Indices] | None = None,
    ) -> None:
        self._linear = CELLS[block.reference.linear_kind]
        vertices, corners = np.unique(block.nodes[:, : self._linear.n_nodes], return_inverse=True)
        corners = corners.reshape(len(block), -1)
        plex = self._plex(points[vertices], corners, facet_markers or {}, cell_markers or {})
        self.mesh = fd.Mesh(plex, comm=fd.COMM_SELF, reorder=False)
        self._match_cells(corners)
        if _is_curved(points, block):
            self.mesh = self._curved(points, block)

    def own_coordinates(self, cells: Indices, xi: Array) -> tuple[Indices, Array]:
        """Firedrake's cells and reference coordinates (k, dim) for those of the block."""
        own = np.argsort(self.cells)[cells]
        inverses = np.argsort(self._turns, axis=1)[self._turn[own]]
        weights = self._linear.shape_functions(xi)
        return own, np.einsum("ka,kai->ki", weights, self._linear.nodes[inverses])

    def matched(self, own_points: Array, points: Array) -> Indices:
        """(cells, k): which of the reference `points` each of Firedrake's is, in each cell."""
        turned = self._turned(own_points)
        distances = np.abs(turned[:, :, None] - points).sum(axis=-1)
        assert distances.min(axis=-1).max() < 1e-12
        return distances.argmin(axis=-1).astype(np.int8)[self._turn]

    def numbers(self, space: Any, own_points: Array, points: Array, table: Indices) -> Indices:
        """For each node of `space`, its entry in `table` (cells of the block, `points`)."""
        numbers = np.empty(space.node_count, dtype=np.int64)
        local = self.matched(own_points, points)
        numbers[space.cell_node_map().values] = table[self.cells[:, None], local]
        return numbers

    def interpolated(self, space: Any, block: CellBlock, nodal: Array) -> Array:
        """The data of a Function in `space`, from values (n_nodes, ...) on the block's nodes."""
        data = np.empty((space.node_count, *nodal.shape[1:]))
        nodes = space.cell_node_map().values
        linear = space.ufl_element().degree() == 1
        cell = self._linear if linear else CELLS[QUADRATIC[self._linear.kind]]
        for turn, xi in enumerate(self._turned(node_points(space, cell))):
            chosen = self._turn == turn
            local = nodal[block.nodes[self.cells[chosen]]]
            shapes = block.reference.shape_functions(xi)
            data[nodes[chosen]] = np.einsum("ka,ca...->ck...", shapes, local)
        return data

    def _turned(self, own_points: Array) -> Array:
        """Firedrake's reference points in our reference cell, for each turn: (turns, k, dim)."""
        return self._linear.shape_functions(own_points) @ self._linear.nodes[self._turns]

    def _plex(
        self,
        points: Array,
        corners: Indices,
        facet_markers: Mapping[int, Indices],
        cell_markers: Mapping[int, Indices],
    ) -> Any:
        cells = corners[:, _PLEX_HEXAHEDRON] if self._linear.kind == "hexahedron" else corners
        plex = PETSc.DMPlex().createFromCellList(
            self._linear.dim, cells.astype(PETSc.IntType), points, comm=PETSc.COMM_SELF
        )
        for marker, facets in facet_markers.items():
            # A DMPlex numbers its cells first and its vertices next.
            for vertices in len(cells) + corners[facets[:, :1], self._linear.facets[facets[:, 1]]]:
                plex.setLabelValue("Face Sets", plex.getFullJoin(vertices.tolist())[0], marker)
        for marker, marked in cell_markers.items():
            for cell in marked.tolist():
                plex.setLabelValue("Cell Sets", cell, marker)
        return plex

    def _match_cells(self, corners: Indices) -> None:
        """A turn says which of our corners Firedrake puts at each corner of the reference cell."""
        closure = self.mesh.cell_closure
        self.cells = closure[:, -1].astype(np.int64)
        reference = np.array(self.mesh.coordinates.function_space().finat_element.cell.vertices)
        order = self._linear.shape_functions(reference).argmax(axis=0)
        vertices = closure[:, order] - len(corners)
        turns = (vertices[:, :, None] == corners[self.cells, None]).argmax(axis=-1)
        _, first, self._turn = np.unique(row_keys(turns), return_index=True, return_inverse=True)
        self._turns = turns[first]

    def _curved(self, points: Array, block: CellBlock) -> Any:
        space = fd.VectorFunctionSpace(self.mesh, "Lagrange", 2)
        return fd.Mesh(fd.Function(space, val=self.interpolated(space, block, points)))


def tabulate(space: Any, points: Array) -> Array:
    """The functions of one component of `space` at reference points: (k, nodes per cell)."""
    element = getattr(space.finat_element, "base_element", space.finat_element)
    at = PointSet(points)
    (table,) = element.basis_evaluation(0, at).values()
    basis = element.get_indices()
    (found,) = evaluate([gem.ComponentTensor(gem.Indexed(table, basis), basis)])
    return np.broadcast_to(
        found.arr.reshape(-1, element.space_dimension()), (len(points), element.space_dimension())
    )


def node_points(space: Any, cell: ReferenceCell) -> Array:
    """The reference coordinates of the nodes of a Lagrange space like `cell`, in its own order."""
    return cell.nodes[tabulate(space, cell.nodes).argmax(axis=0)]


def _is_curved(points: Array, block: CellBlock) -> bool:
    """Straight cells with extra nodes get the cheaper kernels of linear geometry."""
    cell = block.reference
    if cell.degree == 1:
        return False
    local = points[block.nodes] - points[block.nodes[:, :1]]
    straight = CELLS[cell.linear_kind].shape_functions(cell.nodes) @ local[:, : cell.n_corners]
    offsets, sizes = (np.abs(each).max(axis=(1, 2)) for each in (local - straight, local))
    return bool(np.any(offsets > 1e-12 * sizes))
