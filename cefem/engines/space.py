"""Continuous Lagrange functions of degree 1 or 2 on a mesh of either degree."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.mesh import CellBlock, Mesh
from cefem.mesh.cells import CELLS, ReferenceCell
from cefem.mesh.topology import by_block, nodes_of_facets, row_keys

# Serendipity cells keep their shape, and get the full tensor-product functions.
QUADRATIC = {
    "triangle": "triangle6",
    "quad": "quad9",
    "tetra": "tetra10",
    "hexahedron": "hexahedron27",
}


@dataclass(frozen=True, eq=False)
class _Entities:
    """The local nodes of a block that lie between equally many corners, and those corners."""

    block: int
    local: Indices
    corners: Indices


class Space:
    """`blocks` mirror the mesh's, with the element as their kind and dofs as their nodes."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh = mesh
        self.degree = degree
        kinds = [block.reference.linear_kind for block in mesh.blocks]
        elements = [CELLS[QUADRATIC[kind] if degree == 2 else kind] for kind in kinds]
        dofs, self.n_dofs = _number_dofs(mesh.blocks, elements)
        self.blocks = tuple(CellBlock(e.kind, d) for e, d in zip(elements, dofs, strict=True))

    @cached_property
    def from_nodes(self) -> sparse.csr_array:
        """(n_dofs, n_nodes): interpolates values on the mesh's nodes."""
        return _transfer(self.mesh.blocks, self.blocks, (self.n_dofs, self.mesh.n_nodes))

    @cached_property
    def to_nodes(self) -> sparse.csr_array:
        """(n_nodes, n_dofs): values at the mesh's nodes; 0 at a node in no cell."""
        return _transfer(self.blocks, self.mesh.blocks, (self.mesh.n_nodes, self.n_dofs))

    @cached_property
    def points(self) -> Array:
        """The position of each dof, (n_dofs, dim)."""
        return self.from_nodes @ self.mesh.points

    def interpolation_of(self, other: "Space") -> sparse.csr_array:
        """(n_dofs, other.n_dofs): a function of another space on this mesh, at the dofs."""
        return _transfer(other.blocks, self.blocks, (self.n_dofs, other.n_dofs))

    def probes(self, cells: Indices, xi: Array) -> sparse.csr_array:
        """(k, n_dofs): values at the reference coordinates `xi` of `cells`."""
        return evaluation(self.blocks, cells, xi, self.n_dofs)

    def dofs_on(self, facets: Indices, nodes: Indices) -> Indices:
        """The sorted dofs on `facets` or at any of the mesh's `nodes`."""
        rows = self.to_nodes[nodes]
        return np.union1d(nodes_of_facets(self.blocks, facets), rows.indices).astype(np.int64)


def evaluation(
    blocks: tuple[CellBlock, ...], cells: Indices, xi: Array, width: int
) -> sparse.csr_array:
    """(k, width): the shape functions of `blocks` at the reference coordinates `xi` of `cells`."""
    parts = [
        (positions, nodes, block.reference.shape_functions(xi[positions]))
        for block, positions, nodes in by_block(blocks, cells)
    ]
    return _sparse_rows(parts, (len(cells), width))


def _sparse_rows(
    parts: Iterable[tuple[Indices, Indices, Array]], shape: tuple[int, int]
) -> sparse.csr_array:
    """From groups of (rows (k,), columns (k, m), values (k, m)), without stored zeros."""
    matrix = sparse.csr_array(shape)
    for rows, columns, values in parts:
        where = (np.repeat(rows, columns.shape[1]), columns.ravel())
        matrix = matrix + sparse.csr_array((values.ravel(), where), shape)
    matrix.eliminate_zeros()
    return matrix


def _transfer(
    sources: tuple[CellBlock, ...], targets: tuple[CellBlock, ...], shape: tuple[int, int]
) -> sparse.csr_array:
    """Evaluates the functions of `sources` at the nodes of `targets`, which are the same cells."""
    done = np.zeros(shape[0], dtype=bool)
    parts = []
    for source, target in zip(sources, targets, strict=True):
        rows, first = np.unique(target.nodes, return_index=True)
        cells, local = np.divmod(first[~done[rows]], target.reference.n_nodes)
        rows = rows[~done[rows]]
        done[rows] = True
        shapes = source.reference.shape_functions(target.reference.nodes)
        parts.append((rows, source.nodes[cells], shapes[local]))
    return _sparse_rows(parts, shape)


def _number_dofs(
    blocks: tuple[CellBlock, ...], elements: list[ReferenceCell]
) -> tuple[list[Indices], int]:
    """A dof is known by the corners that it lies between: 1, 2, 4 or 8 of them."""
    dofs = [np.empty((len(b), e.n_nodes), np.int64) for b, e in zip(blocks, elements, strict=True)]
    count = 0
    for width in (1, 2, 4, 8):
        groups = [_entities(n, blocks[n], element, width) for n, element in enumerate(elements)]
        corners = np.concatenate([group.corners for group in groups])
        distinct, numbers = np.unique(row_keys(corners), return_inverse=True)
        ends = np.cumsum([len(group.corners) for group in groups])
        for group, part in zip(groups, np.split(numbers, ends[:-1]), strict=True):
            table = dofs[group.block]
            table[:, group.local] = count + part.reshape(len(table), len(group.local))
        count += len(distinct)
    return dofs, count


def _entities(number: int, block: CellBlock, element: ReferenceCell, width: int) -> _Entities:
    between = CELLS[element.linear_kind].shape_functions(element.nodes) > 0
    local = np.flatnonzero(between.sum(axis=1) == width)
    corners = block.nodes[:, np.nonzero(between[local])[1]].reshape(-1, width)
    return _Entities(number, local, np.sort(corners, axis=1))
