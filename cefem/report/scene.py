"""A mesh as the triangles and lines that a map shows, in the coordinates of the view."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from cefem.arrays import Array, Indices
from cefem.mesh import Mesh
from cefem.mesh.cells import CELLS
from cefem.report.wording import coordinates

_CREASE_COSINE = np.cos(np.radians(35))


@dataclass(frozen=True)
class Scene:
    """`points` (k, 3) run right, up and towards the viewer; `weights` (k, n_nodes) give values.

    `view` (dim, 3) takes the mesh's coordinates to the view's; `outline` is (lines, 2, 3).
    """

    points: Array
    triangles: Indices
    weights: sparse.csr_array
    outline: Array
    view: Array
    bounds: Array
    caption: str

    @property
    def is_solid(self) -> bool:
        return len(self.view) == 3

    @property
    def aspect(self) -> float:
        """Width over height."""
        width, height = self.bounds[1] - self.bounds[0]
        return float(width / height)


def scenes_of(mesh: Mesh) -> list[Scene]:
    """A plane mesh as it is; a solid one by its surface, and by three sections."""
    view = np.eye(2, 3) if mesh.dim == 2 else _oblique_view()
    nodes = mesh.points @ view
    bounds = np.array([nodes[mesh.used, :2].min(axis=0), nodes[mesh.used, :2].max(axis=0)])
    simplices = np.vstack([_split(block.kind, block.nodes) for block in mesh.blocks])
    facets = _exterior(mesh)
    shown = simplices if mesh.dim == 2 else facets
    outline = nodes[facets if mesh.dim == 2 else _creases(nodes, facets)]
    kept, triangles = np.unique(shown, return_inverse=True)
    weights = sparse.eye_array(mesh.n_nodes, format="csr")[kept]
    caption = "" if mesh.dim == 2 else "surface"
    outer = Scene(nodes[kept], triangles.reshape(-1, 3), weights, outline, view, bounds, caption)
    if mesh.dim == 2:
        return [outer]
    centre = _inner_point(mesh, simplices)
    cuts = [_section(mesh.points[:, axis] - centre[axis], simplices) for axis in range(3)]
    weights = sparse.csr_array(sparse.vstack(cuts))
    triangles = np.arange(weights.shape[0]).reshape(-1, 3)
    digits = coordinates(centre, np.ptp(bounds, axis=0).max())
    planes = ", ".join(f"{axis} = {at}" for axis, at in zip("xyz", digits, strict=True))
    caption = f"sections at {planes}"
    return [outer, Scene(weights @ nodes, triangles, weights, outline, view, bounds, caption)]


def close_up(scene: Scene, sensors: Array | None) -> list[Scene]:
    """The sensors' surroundings, if they are a speck in a plane mesh, as wells in an aquifer."""
    if sensors is None or scene.is_solid or sensors.shape[1] != 2:
        return []
    reach = np.ptp(sensors, axis=0).max()
    if not 0 < 6 * reach < np.ptp(scene.bounds, axis=0).min():
        return []
    middle = (sensors.min(axis=0) + sensors.max(axis=0)) / 2
    half = reach * np.array([min(scene.aspect, 2.0), 1.0])
    bounds = np.clip([middle - half, middle + half], *scene.bounds)
    if not np.all(bounds[1] > bounds[0]):
        return []
    return [replace(scene, bounds=bounds, caption="near the sensors")]


def _oblique_view() -> Array:
    """From above and in front, with z up."""
    towards = np.array([0.55, -0.72, 0.45])
    right = np.cross([0.0, 0.0, 1.0], towards)
    axes = np.array([right, np.cross(towards, right), towards]).T
    return axes / np.linalg.norm(axes, axis=0)


def _split(kind: str, nodes: Indices) -> Indices:
    """Cells as straight simplices on all their nodes."""
    local = _local_simplices(kind)
    return nodes[:, local].reshape(-1, local.shape[1])


@cache
def _local_simplices(kind: str) -> Indices:
    nodes = CELLS[kind].nodes
    if nodes.shape[1] == 1:
        order = np.argsort(nodes[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    simplices = Delaunay(nodes).simplices
    volumes = np.linalg.det(nodes[simplices[:, 1:]] - nodes[simplices[:, :1]])
    return simplices[np.abs(volumes) > 1e-9]


def _exterior(mesh: Mesh) -> Indices:
    cells, sides = mesh.exterior_facets.T
    parts, start = [], 0
    for block in mesh.blocks:
        own = (start <= cells) & (cells < start + len(block))
        nodes = block.nodes[cells[own, None] - start, block.reference.facets[sides[own]]]
        parts.append(_split(block.reference.facet_kind, nodes))
        start += len(block)
    return np.vstack(parts)


def _creases(points: Array, triangles: Indices) -> Indices:
    """The edges at which a closed surface bends sharply."""
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    edges, normals = edges[order], normals[order // 3]
    shared = (edges[1:] == edges[:-1]).all(axis=1)
    sharp = np.abs((normals[1:] * normals[:-1]).sum(axis=1)) < _CREASE_COSINE
    return edges[1:][shared & sharp]


def _inner_point(mesh: Mesh, tetrahedra: Indices) -> Array:
    """The middle of the mesh's box, or else the nearest point that is well inside the body."""
    used = mesh.points[mesh.used]
    middle = (used.min(axis=0) + used.max(axis=0)) / 2
    steps = np.diag(np.ptp(used, axis=0)) / 100
    if not mesh.distance_outside(middle + np.vstack([steps, -steps])).any():
        return middle
    centres = mesh.points[tetrahedra].mean(axis=1)
    return centres[np.linalg.norm(centres - middle, axis=1).argmin()]


def _section(heights: Array, tetrahedra: Indices) -> sparse.csr_array:
    """Weights (3 triangles, n_nodes) of the corners of the cut where `heights` change sign."""
    below = (heights[tetrahedra] < 0).sum(axis=1)
    # With a tetrahedron's nodes sorted by height, these of its edges cross the plane.
    crossings = {
        1: [(0, 1), (0, 2), (0, 3)],
        2: [(0, 2), (0, 3), (1, 3), (0, 2), (1, 3), (1, 2)],
        3: [(0, 3), (1, 3), (2, 3)],
    }
    parts = []
    for count, pairs in crossings.items():
        cut = tetrahedra[below == count]
        cut = np.take_along_axis(cut, heights[cut].argsort(axis=1), axis=1)
        parts.append(cut[:, pairs].reshape(-1, 2))
    edges = np.vstack(parts)
    low, high = heights[edges].T
    shares = np.column_stack([high, -low]) / (high - low)[:, None]
    rows = np.repeat(np.arange(len(edges)), 2)
    return sparse.csr_array((shares.ravel(), (rows, edges.ravel())), (len(edges), len(heights)))
