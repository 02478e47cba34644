"""Finding the cell that holds a point, and the boundary point nearest to one outside."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from cefem.arrays import Array, Indices, Mask
from cefem.mesh.cells import CELLS, CellBlock, ReferenceCell
from cefem.mesh.geometry import chunks, determinant
from cefem.mesh.topology import by_block, facet_nodes, nodes_of_facets

BRANCHES = 4
POINTS_AT_ONCE = 2_000
NEWTON_STEPS = 30


class BoxTree:
    """Nested bounding boxes of cells. Unlike nearest centres, they miss no cell of any shape."""

    def __init__(self, points: Array, blocks: Sequence[CellBlock]) -> None:
        boxes = np.concatenate([_boxes(points, block) for block in blocks])
        self._order = KDTree(boxes.mean(axis=1), leafsize=BRANCHES, compact_nodes=False).indices
        self._levels = [boxes[self._order]]
        while len(boxes := self._levels[0]) > 1:
            starts = np.arange(0, len(boxes), BRANCHES)
            low = np.minimum.reduceat(boxes[:, 0], starts)
            self._levels.insert(0, np.stack([low, np.maximum.reduceat(boxes[:, 1], starts)], 1))

    def near(self, targets: Array, radii: Array) -> tuple[Indices, Indices]:
        """All pairs (target, cell) where the cell's box is within the target's radius."""
        target, box = np.arange(len(targets)), np.zeros(len(targets), dtype=np.int64)
        for level in self._levels:
            target = np.repeat(target, BRANCHES)
            box = (BRANCHES * box[:, None] + np.arange(BRANCHES)).ravel()
            target, box = target[box < len(level)], box[box < len(level)]
            bounds, position = level[box], targets[target]
            gaps = np.maximum(np.maximum(bounds[:, 0] - position, position - bounds[:, 1]), 0)
            close = np.einsum("ki,ki->k", gaps, gaps) <= radii[target] ** 2
            target, box = target[close], box[close]
        return target, self._order[box]


class Locator:
    """Searches one mesh."""

    def __init__(self, points: Array, blocks: Sequence[CellBlock], exterior: Indices) -> None:
        self._points, self._blocks, self._exterior = points, blocks, exterior
        rim = points[nodes_of_facets(blocks, exterior)]
        self._rounding = 1e-13 * np.ptp(rim, axis=0).max() + 1e-15 * np.abs(rim).max()
        self._rim = KDTree(rim)
        self._cells = BoxTree(points, blocks)
        # The exterior facets are listed block by block, so this tree numbers them alike.
        self._facets = BoxTree(points, [facet for _, facet in facet_nodes(blocks, exterior)])

    def closest(self, targets: Array) -> tuple[Indices, Array, Array]:
        """The mesh's point closest to each target: its cell (k,), ξ (k, dim) and distance (k,)."""
        best = _Best(targets)
        for some in _batches(len(targets)):
            self._search_cells(best, some, from_nodes=False)
            self._search_cells(best, some[best.distances[some] > self._rounding], from_nodes=True)
            self._search_boundary(best, some[best.distances[some] > self._rounding])
        return best.cells, best.xi, np.where(best.distances > self._rounding, best.distances, 0.0)

    def contains(self, targets: Array) -> Mask:
        """A quick look for targets inside; it may miss one in a badly distorted cell."""
        best = _Best(targets)
        for some in _batches(len(targets)):
            self._search_cells(best, some, from_nodes=False)
        return best.distances <= self._rounding

    def _search_cells(self, best: "_Best", some: Indices, from_nodes: bool) -> None:
        """Newton's method from the cell's centre; in a distorted cell it can need another start."""
        target, cells = self._cells.near(best.targets[some], np.full(len(some), self._rounding))
        for block, positions, nodes in by_block(self._blocks, cells):
            cell, which = block.reference, some[target[positions]]
            if from_nodes and cell.is_simplex and cell.degree == 1:
                continue
            offsets = self._points[nodes] - best.targets[which, None]
            for start in 0.9 * cell.nodes + 0.1 * cell.centre if from_nodes else [cell.centre]:
                best.offer(which, cells[positions], *_project(cell, offsets, start))

    def _search_boundary(self, best: "_Best", some: Indices) -> None:
        radii = self._rim.query(best.targets[some])[0] * (1 + 1e-9) + self._rounding
        target, found = self._facets.near(best.targets[some], radii)
        facets = self._exterior[found]
        for block, positions, nodes in by_block(self._blocks, facets[:, 0]):
            cell, which = block.reference, some[target[positions]]
            local, facet = cell.facets[facets[positions, 1]], CELLS[cell.facet_kind]
            parts = [(facet, local)]
            if facet.dim == 2:
                parts += [(CELLS[facet.facet_kind], local[:, edge]) for edge in facet.facets]
            for part, columns in parts:
                offsets = self._points[np.take_along_axis(nodes, columns, axis=1)]
                eta, distances = _project(part, offsets - best.targets[which, None], part.centre)
                xi = np.einsum("kn,knd->kd", part.shape_functions(eta), cell.nodes[columns])
                best.offer(which, facets[positions, 0], xi, distances)


class _Best:
    """The closest point found so far for each target."""

    def __init__(self, targets: Array) -> None:
        self.targets = targets
        self.cells = np.zeros(len(targets), dtype=np.int64)
        self.xi = np.zeros_like(targets)
        self.distances = np.full(len(targets), np.inf)

    def offer(self, which: Indices, cells: Indices, xi: Array, distances: Array) -> None:
        order = np.lexsort((cells, distances, which))
        order = order[np.append(True, np.diff(which[order]) != 0)]
        order = order[distances[order] < self.distances[which[order]]]
        chosen = which[order]
        self.cells[chosen], self.xi[chosen] = cells[order], xi[order]
        self.distances[chosen] = distances[order]


def _batches(count: int) -> list[Indices]:
    return np.array_split(np.arange(count), 1 + count // POINTS_AT_ONCE)


def _project(cell: ReferenceCell, offsets: Array, start: Array) -> tuple[Array, Array]:
    """Gauss–Newton for min |x(ξ)|, where `offsets` (k, n, dim) are nodes relative to the target.

    Returns ξ moved into the cell, and |x(ξ)| there.
    """
    xi = np.tile(start, (len(offsets), 1))
    active = np.arange(len(offsets))
    for _ in range(NEWTON_STEPS):
        here, nodes = xi[active], offsets[active]
        residuals = np.einsum("kn,knd->kd", cell.shape_functions(here), nodes)
        jacobians = nodes.swapaxes(1, 2) @ cell.shape_gradients(here)
        xi[active] = np.clip(here - _least_squares(jacobians, residuals), -0.25, 1.25)
        active = active[np.abs(xi[active] - here).max(axis=1) > 1e-13]
        if not len(active):
            break
    xi = cell.clamp(xi)
    return xi, np.linalg.norm(np.einsum("kn,knd->kd", cell.shape_functions(xi), offsets), axis=1)


def _least_squares(matrices: Array, vectors: Array) -> Array:
    """By Cramer's rule; zero where a matrix is singular."""
    if matrices.shape[1] > matrices.shape[2]:
        vectors = np.einsum("kdi,kd->ki", matrices, vectors)
        matrices = matrices.swapaxes(1, 2) @ matrices
    columns = np.eye(vectors.shape[1], dtype=bool)
    tops = np.stack([determinant(np.where(c, vectors[..., None], matrices)) for c in columns], 1)
    bottom = determinant(matrices)[:, None]
    return np.divide(tops, bottom, out=np.zeros_like(tops), where=bottom != 0)


def _boxes(points: Array, block: CellBlock) -> Array:
    """(n_cells, 2, dim): lower and upper bounds of each cell, bulges included."""
    cell = block.reference
    straight = CELLS[cell.linear_kind].shape_functions(cell.nodes)
    boxes = np.empty((len(block), 2, points.shape[1]))
    for part in chunks(len(block)):
        nodes = points[block.nodes[part].T]
        corners = nodes[: cell.n_corners]
        bulge = 0.0
        if cell.degree > 1:
            # Σ |N_i| over the nodes that are no corners stays below 3 in every kind of cell.
            bulge = 3 * np.abs(nodes - np.tensordot(straight, corners, 1)).max(axis=0)
        boxes[part, 0], boxes[part, 1] = corners.min(axis=0) - bulge, corners.max(axis=0) + bulge
    return boxes
