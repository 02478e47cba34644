"""One validated mesh with named regions and boundaries."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from cefem.arrays import Array, Indices, Mask, finite_array
from cefem.errors import InputError
from cefem.mesh import geometry, groups, normalise, refine, topology
from cefem.mesh.cells import CellBlock
from cefem.mesh.search import Locator
from cefem.mesh.selection import Where, describe_extent, describe_where, nodes_at

# Coordinates are typed and exported with about seven digits.
RELATIVE_TOLERANCE = 1e-6


class Mesh:
    """A plane or solid mesh; immutable.

    `points` is (n_nodes, 2 or 3), and `cells` maps meshio's name of a kind to its nodes, counted
    from 0. Cells are numbered through the kinds in the order given, and may be listed either way
    round. `regions` maps names to cell numbers. `boundaries` maps names to facets, each a row of
    its nodes, or to a flat set of nodes, which stands for the outer facets that it covers.
    `point_data` and `cell_data` are named arrays with one row per node or cell. `notes` tell what
    a reader left out.
    """

    points: Array
    blocks: tuple[CellBlock, ...]
    used: Mask
    exterior_facets: Indices
    regions: Mapping[str, Indices]
    boundaries: Mapping[str, Indices]
    """[cell, local facet] of each named boundary; empty for nodes that cover no facet."""
    node_sets: Mapping[str, Indices]
    """The nodes of those boundaries that were given as nodes."""
    point_data: Mapping[str, NDArray[Any]]
    cell_data: Mapping[str, NDArray[Any]]
    notes: tuple[str, ...]

    def __init__(
        self,
        points: ArrayLike,
        cells: Mapping[str, ArrayLike],
        *,
        regions: Mapping[str, ArrayLike] | None = None,
        boundaries: Mapping[str, Any] | None = None,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        n_nodes = len(np.atleast_1d(finite_array(points, "the mesh's points")))
        blocks = normalise.cell_blocks(cells, n_nodes)
        n_cells = sum(len(block) for block in blocks)
        used = np.zeros(n_nodes, dtype=bool)
        for block in blocks:
            used[block.nodes] = True
        coordinates = normalise.node_coordinates(points, blocks[0].reference.dim, used)
        blocks = [normalise.oriented(coordinates, block) for block in blocks]
        exterior = topology.exterior_facets(coordinates, blocks)
        facets, node_sets = groups.boundaries(boundaries or {}, coordinates, blocks, exterior)
        self.__setstate__(
            {
                "points": coordinates,
                "blocks": tuple(blocks),
                "used": used,
                "exterior_facets": exterior,
                "regions": groups.regions(regions or {}, n_cells),
                "boundaries": facets,
                "node_sets": node_sets,
                "point_data": groups.arrays(point_data or {}, n_nodes, "node"),
                "cell_data": groups.arrays(cell_data or {}, n_cells, "cell"),
                "notes": tuple(notes),
            }
        )

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def n_nodes(self) -> int:
        return len(self.points)

    @property
    def n_cells(self) -> int:
        return sum(len(block) for block in self.blocks)

    @cached_property
    def cell_volumes(self) -> Array:
        """Areas or volumes, (n_cells,)."""
        volumes = [geometry.cell_volumes(self.points, block) for block in self.blocks]
        return _frozen(np.concatenate(volumes))

    @property
    def volume(self) -> float:
        """The area of a plane mesh, the volume of a solid one."""
        return float(self.cell_volumes.sum())

    @cached_property
    def pieces(self) -> Indices:
        """For each node, the number of its connected piece of the mesh; −1 if it is unused."""
        return _frozen(topology.pieces(self.blocks, self.used))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the nodes, cells and groups."""
        content = {"points": self.points, **{block.kind: block.nodes for block in self.blocks}}
        for family in ("regions", "boundaries", "node_sets", "point_data", "cell_data"):
            named = sorted(getattr(self, family).items())
            content |= {f"{family}/{name}": array for name, array in named}
        digest = hashlib.sha256()
        for name, array in content.items():
            digest.update(repr((name, array.shape, array.dtype.str)).encode())
            digest.update(array.tobytes())
        return digest.hexdigest()

    def select_facets(self, where: Where, *, allow_empty: bool = False) -> Indices:
        """(k, 2) [cell, local facet]: a named boundary, "all", or outer facets at a position."""
        if not isinstance(where, str):
            chosen = nodes_at(self.points, where, self._node_tolerances)
            facets = topology.facets_within(self.blocks, self.exterior_facets, chosen)
        elif where in self.boundaries:
            facets = self.boundaries[where]
        elif where == "all":
            facets = self.exterior_facets
        else:
            raise groups.unknown_boundary(where, self.boundaries, self.regions)
        if not len(facets) and not allow_empty:
            raise self._selects_nothing(where, "edge" if self.dim == 2 else "face")
        return facets

    def select_nodes(self, where: Where) -> Indices:
        """The nodes of `select_facets(where)`, or of a node set, or else those at the position."""
        nodes = topology.nodes_of_facets(self.blocks, self.select_facets(where, allow_empty=True))
        if isinstance(where, str):
            nodes = np.union1d(nodes, self.node_sets.get(where, nodes))
        elif not len(nodes):
            nodes = np.flatnonzero(nodes_at(self.points, where, self._node_tolerances))
        nodes = nodes[self.used[nodes]]
        if not len(nodes):
            raise self._selects_nothing(where, "node")
        return nodes

    def locate(self, points: ArrayLike) -> tuple[Indices, Array]:
        """The cell (k,) and reference coordinates (k, dim) of each point; edges are inside."""
        targets = self._targets(points)
        cells, xi, distances = self._closest(targets)
        outside = np.flatnonzero(distances)
        if len(outside):
            first = outside[0]
            others = f", as do {len(outside) - 1:,} more" if len(outside) > 1 else ""
            raise InputError(
                f"point {first} at {geometry.describe_point(targets[first])} lies outside the mesh "
                f"by a distance of {distances[first]:.4g}{others}. The mesh has {self.extent}: "
                "check the position and its unit"
            )
        return cells, xi

    def distance_outside(self, points: ArrayLike) -> Array:
        """Each point's distance from the mesh, (k,); exactly 0 for those that `locate` accepts."""
        return self._closest(self._targets(points))[2]

    def nearest_points(self, points: ArrayLike) -> Array:
        """The point of the mesh nearest to each point, (k, dim)."""
        targets = self._targets(points)
        cells, xi, distances = self._closest(targets)
        return np.where(distances[:, None] > 0, self._weights(cells, xi) @ self.points, targets)

    def interpolation(self, points: ArrayLike) -> sparse.csr_array:
        """The (k, n_nodes) matrix that takes nodal values to values at `points`."""
        return self._weights(*self.locate(points))

    def mass_matrix(self) -> sparse.csr_array:
        """M_ij = ∫ N_i N_j dx, (n_nodes, n_nodes); rows of unused nodes are empty."""
        return geometry.mass_matrix(self.points, self.blocks)

    def quadrature_points(self) -> Array:
        """Where `ReferenceCell.quadrature()` samples each cell, cell by cell: (k, dim)."""
        parts = [
            block.reference.shape_functions(block.reference.quadrature()[0])
            @ self.points[block.nodes]
            for block in self.blocks
        ]
        return np.concatenate([part.reshape(-1, self.dim) for part in parts])

    def refined(self) -> tuple["Mesh", sparse.csr_array, Indices]:
        """The mesh with every edge halved, the prolongation of nodal values, each cell's parent.

        The nodes of this mesh come first, under the same numbers. Groups and arrays carry over.
        """
        normalise.check_size(self.n_nodes * 2**self.dim, self.n_cells * 2**self.dim)
        blocks, prolongation, parents = refine.split(self.blocks, self.n_nodes)
        points = prolongation @ (self.points - self.points[self.used][0])
        points += self.points[self.used][0]
        points[: self.n_nodes] = self.points
        finer = Mesh(
            points,
            {block.kind: block.nodes for block in blocks},
            regions={
                name: np.flatnonzero(np.isin(parents, cells))
                for name, cells in self.regions.items()
            },
            boundaries=refine.boundaries(
                self.blocks, blocks, self.boundaries, self.node_sets, prolongation
            ),
            point_data={
                name: (prolongation @ values.reshape(self.n_nodes, -1)).reshape(
                    -1, *values.shape[1:]
                )
                for name, values in self.point_data.items()
            },
            cell_data={name: values[parents] for name, values in self.cell_data.items()},
        )
        return finer, prolongation, parents

    @property
    def extent(self) -> str:
        """The ranges of the coordinates, in words."""
        return describe_extent(self.points[self.used])

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self.blocks, self.exterior_facets)

    @cached_property
    def _cell_tolerances(self) -> Array:
        """How far off a position may be: a millionth of the mesh, less beside tiny cells."""
        points = self.points[self.used]
        sizes = np.concatenate([geometry.shortest_edges(self.points, b) for b in self.blocks])
        typing_error = RELATIVE_TOLERANCE * np.linalg.norm(np.ptp(points, axis=0))
        return np.minimum(typing_error, sizes / 100) + 1e-15 * np.abs(points).max()

    @cached_property
    def _node_tolerances(self) -> Array:
        tolerances = np.full(self.n_nodes, self._cell_tolerances.max())
        for first, block in topology.numbered(self.blocks):
            for column in block.nodes.T:
                np.minimum.at(tolerances, column, self._cell_tolerances[first : first + len(block)])
        return tolerances

    def _targets(self, points: ArrayLike) -> Array:
        targets = np.atleast_2d(finite_array(points, "points"))
        if targets.ndim != 2 or targets.shape[1] != self.dim:
            raise InputError(
                f"points in a {self.dim}-D mesh must have shape (k, {self.dim}), "
                f"but have {targets.shape}"
            )
        if np.abs(targets).max(initial=0) > 1e100:  # squares of distances would overflow
            raise InputError(f"a point has the coordinate {np.abs(targets).max():g}; check it")
        return targets

    def _closest(self, targets: Array) -> tuple[Indices, Array, Array]:
        # One sensor often gives many readings.
        distinct, inverse = np.unique(targets, axis=0, return_inverse=True)
        cells, xi, distances = self._locator.closest(distinct)
        if distances.any():
            distances[distances <= self._cell_tolerances[cells]] = 0.0
        return cells[inverse.ravel()], xi[inverse.ravel()], distances[inverse.ravel()]

    def _weights(self, cells: Indices, xi: Array) -> sparse.csr_array:
        matrix = sparse.csr_array((len(cells), self.n_nodes))
        for block, positions, nodes in topology.by_block(self.blocks, cells):
            values = block.reference.shape_functions(xi[positions]).ravel()
            rows = np.repeat(positions, nodes.shape[1])
            matrix = matrix + sparse.csr_array((values, (rows, nodes.ravel())), matrix.shape)
        return matrix

    def _selects_nothing(self, where: Where, what: str) -> InputError:
        if isinstance(where, str):
            reason = f"that group covers no whole {what} of the mesh. Choose another"
        else:
            reason = f"no {what} of the mesh's boundary lies there. The mesh has {self.extent}"
        return InputError(f"the boundary {describe_where(where)} selects nothing: {reason}")

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in Mesh.__annotations__}
        return {name: dict(v) if isinstance(v, Mapping) else v for name, v in state.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: _frozen(value) for name, value in state.items()})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Mesh cannot be changed; make a new one")

    def __repr__(self) -> str:
        cells = ", ".join(f"{len(block):,} {block.kind}" for block in self.blocks)
        return f"<Mesh: {self.n_nodes:,} nodes, {cells}>"


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({name: _frozen(array) for name, array in value.items()})
    if isinstance(value, tuple):
        return tuple(_frozen(item) for item in value)
    if isinstance(value, CellBlock):
        _frozen(value.nodes)
    elif isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value
