"""A few nodes that stand for a whole mesh, and what they leave undetermined."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cefem.arrays import Array, Indices
from cefem.priors.kernels import Kernel

JITTER = 1e-8  # lets smooth kernels and coincident nodes be factorised
_NEIGHBOURS = 12
_COARSEST_LEVEL = 5  # out of focus, anchors are up to 2⁵ times as far apart


def choose_anchors(
    points: Array, mass: sparse.csr_array, limit: int, focus: Array | None
) -> tuple[Indices, sparse.csr_array]:
    """All nodes that have mass, or one per box of a lattice with that box's mass."""
    weights = mass.diagonal()
    nodes = np.lexsort(points.T)
    nodes = nodes[weights[nodes] > 0]
    if len(nodes) <= limit:
        return nodes, mass[nodes][:, nodes]
    places = points[nodes] if focus is None else _shrunk(points[nodes], focus[nodes])
    boxes = _lattice_boxes(places, limit)
    box_mass = np.bincount(boxes, weights[nodes])
    centres = np.column_stack([np.bincount(boxes, weights[nodes] * x) for x in points[nodes].T])
    offsets = np.linalg.norm(points[nodes] - (centres / box_mass[:, None])[boxes], axis=1)
    # Single precision lets the sorted order, not rounding, break ties on regular meshes.
    order = np.lexsort([offsets.astype(np.float32), boxes])
    nearest = order[np.searchsorted(boxes[order], np.arange(len(box_mass)))]
    return nodes[nearest], sparse.diags_array(box_mass).tocsr()


def _shrunk(points: Array, focus: Array) -> Array:
    """Places at which one lattice has boxes twice as wide for each quartering of the focus.

    The points of each level are shrunk towards a corner, and set beside those of the last.
    """
    scales = 0.5 ** np.minimum(np.floor(-np.log2(focus) / 2), _COARSEST_LEVEL)
    places = (points - points.min(axis=0)) / np.ptp(points, axis=0).max() * scales[:, None]
    places[:, 0] += 4 * (1 - scales)
    return places


def _lattice_boxes(points: Array, limit: int) -> Indices:
    """Each point's box in about the finest lattice that has at most `limit` occupied boxes."""
    relative = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()

    def keys(divisions: float) -> Indices:
        return (relative * divisions).astype(np.int64) @ (2**21) ** np.arange(points.shape[1])

    coarse, fine = 1.0, 2.0**20
    while fine > 1.02 * coarse:
        middle = (coarse * fine) ** 0.5
        occupied = 1 + np.count_nonzero(np.diff(np.sort(keys(middle))))
        coarse, fine = (middle, fine) if occupied <= limit else (coarse, middle)
    return np.unique(keys(coarse), return_inverse=True)[1]


def kriging_variance(kernel: Kernel, anchors: Array, points: Array) -> Array:
    """The field's variance at `points` (n, dim) given its values at the nearest `anchors`."""
    tree, ranks = KDTree(anchors), 1 + np.arange(min(_NEIGHBOURS, len(anchors)))
    explained = []
    for chunk in np.array_split(points, 1 + len(points) // 2000):
        distances, nearest = tree.query(chunk, ranks)
        gaps = anchors[nearest][:, :, None] - anchors[nearest][:, None]
        among = kernel(np.sqrt(np.einsum("...i,...i", gaps, gaps))) + JITTER * np.eye(len(ranks))
        towards = kernel(distances)[..., None]
        explained.append(np.sum(towards * np.linalg.solve(among, towards), axis=(1, 2)))
    return np.maximum(1 - np.concatenate(explained), 0.0)
