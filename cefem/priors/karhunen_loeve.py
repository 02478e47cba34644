"""Karhunen–Loève modes of a unit-variance field on the nodes of a mesh.

The modes solve C M φ = λ φ with φᵀ M φ = 1, for the correlation C and the mass matrix M. They
are found on at most a few thousand anchor nodes, and carried to all nodes by Nyström's formula,
which is kriging: so the modes never claim more variance at a node than the field has.

With a focus w, M is the mass matrix of ∫ w u v: the leading modes then keep the most variance
where w is large. The field is the same; only its split into modes and remainder changes.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, qr, solve_triangular
from scipy.spatial import KDTree

from cefem.arrays import Array, Indices
from cefem.priors.kernels import Kernel

ANCHORS = 4000
_ITERATIONS = 6
_COARSEST_LEVEL = 5  # out of focus, anchors are up to 2⁵ times as far apart
_JITTER = 1e-8  # lets smooth kernels and coincident nodes be factorised


@dataclass(frozen=True, eq=False)
class KarhunenLoeve:
    """z = Σ_k √λ_k φ_k ξ_k + remainder."""

    kernel: Kernel
    points: Array  # (nodes, dim), in correlation lengths
    anchors: Indices
    eigenvalues: Array  # λ, (modes,)
    scaled_modes: Array  # √λ φ, (nodes, modes)
    functionals: Array  # (anchors, modes), with ξ = functionalsᵀ z[anchors]
    total_variance: float  # tr(C M), the sum of all eigenvalues

    def truncated(self, count: int) -> "KarhunenLoeve":
        return KarhunenLoeve(
            self.kernel,
            self.points,
            self.anchors,
            self.eigenvalues[:count],
            np.ascontiguousarray(self.scaled_modes[:, :count]),
            np.ascontiguousarray(self.functionals[:, :count]),
            self.total_variance,
        )

    @functools.cached_property
    def remainder_variance(self) -> Array:
        """1 − Σ_k λ_k φ_k² at each node."""
        return np.maximum(1 - np.einsum("ij,ij->i", self.scaled_modes, self.scaled_modes), 0.0)

    def remainder_covariance(self) -> Array:
        """C − Σ_k λ_k φ_k φ_kᵀ, shape (nodes, nodes)."""
        correlation = self.kernel.matrix(self.points, self.points)
        return correlation - self.scaled_modes @ self.scaled_modes.T

    def draw_remainder(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the whole field less their part in the modes, shape (count, nodes)."""
        normal = rng.standard_normal((len(self.anchors), count))
        field = np.empty((len(self.points), count))
        field[self.anchors] = self._anchor_factor @ normal
        others = self._other_nodes
        if len(others):
            weights = solve_triangular(self._anchor_factor, normal, lower=True, trans="T")
            kriged = self.kernel.apply(self.points[others], self.points[self.anchors], weights)
            field[others] = kriged + self._kriging_std * rng.standard_normal(kriged.shape)
        return (field - self.scaled_modes @ (self.functionals.T @ field[self.anchors])).T

    @functools.cached_property
    def _anchor_factor(self) -> Array:
        correlation = self.kernel.matrix(self.points[self.anchors], self.points[self.anchors])
        correlation[np.diag_indices_from(correlation)] += _JITTER * (1 + len(correlation) / 100)
        return cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)

    @functools.cached_property
    def _other_nodes(self) -> Indices:
        order = np.lexsort(self.points.T)
        return order[~np.isin(order, self.anchors)]

    @functools.cached_property
    def _kriging_std(self) -> Array:
        """What the nearest anchors leave undetermined at the other nodes, shape (others, 1)."""
        anchors, count = self.points[self.anchors], min(12, len(self.anchors))
        tree, others = KDTree(anchors), self.points[self._other_nodes]
        explained = []
        for chunk in np.array_split(others, 1 + len(others) // 2000):
            distances, nearest = tree.query(chunk, count)
            gaps = anchors[nearest][:, :, None] - anchors[nearest][:, None]
            among = self.kernel(np.linalg.norm(gaps, axis=-1)) + _JITTER * np.eye(count)
            towards = self.kernel(distances)[..., None]
            explained.append(np.sum(towards * np.linalg.solve(among, towards), axis=1))
        return np.sqrt(np.maximum(1 - np.concatenate(explained), 0.0))


def karhunen_loeve(
    kernel: Kernel, points: Array, mass: sparse.csr_array, count: int, focus: Array | None = None
) -> KarhunenLoeve:
    """The `count` leading modes on `points` (nodes, dim), given in correlation lengths.

    `focus` (nodes,) holds weights in (0, 1].
    """
    if focus is not None:
        roots = sparse.diags_array(np.sqrt(focus))
        mass = sparse.csr_array(roots @ mass @ roots)
    anchors, anchor_mass = _choose_anchors(points, mass, max(ANCHORS, 4 * count), focus)
    correlation = kernel.matrix(points[anchors], points[anchors])
    width = min(len(anchors), count + max(20, count // 2))
    # Fixed probes on sorted anchors make the modes a function of the geometry alone.
    probes = np.random.default_rng(0).standard_normal((width, len(anchors))).T
    subspace = probes
    for _ in range(_ITERATIONS):
        subspace = qr(correlation @ (anchor_mass @ subspace), mode="economic")[0]

    functionals = anchor_mass @ subspace
    variances, directions = np.linalg.eigh(functionals.T @ (correlation @ functionals))
    resolved = variances > 1e-13 * variances[-1]
    functionals = functionals @ (directions * resolved / np.sqrt(np.where(resolved, variances, 1)))
    if len(anchors) == len(points):
        modes = np.empty_like(functionals)
        modes[anchors] = correlation @ functionals
    else:
        modes = kernel.apply(points, points[anchors], functionals)

    eigenvalues, rotation = np.linalg.eigh(modes.T @ (mass @ modes))
    eigenvalues, rotation = np.maximum(eigenvalues[::-1], 0.0), rotation[:, ::-1]
    rotation = rotation @ _alignment(eigenvalues, (modes[anchors] @ rotation).T @ probes)
    pairs = mass.tocoo()
    distances = np.linalg.norm(points[pairs.row] - points[pairs.col], axis=1)
    return KarhunenLoeve(
        kernel,
        points,
        anchors,
        eigenvalues[:count],
        modes @ rotation[:, :count],
        functionals @ rotation[:, :count],
        float(kernel(distances) @ pairs.data),
    )


def _alignment(eigenvalues: Array, overlaps: Array) -> Array:
    """The rotation that settles signs, and bases of repeated eigenvalues, against the probes."""
    ends = np.flatnonzero(-np.diff(eigenvalues) > 1e-9 * eigenvalues[:-1]) + 1
    alignment = np.zeros_like(overlaps)
    for group in np.split(np.arange(len(eigenvalues)), ends):
        block = np.ix_(group, group)
        rotation, triangle = np.linalg.qr(overlaps[block])
        alignment[block] = rotation * np.where(np.diag(triangle) < 0, -1.0, 1.0)
    return alignment


def _choose_anchors(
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
        coarse, fine = (middle, fine) if len(np.unique(keys(middle))) <= limit else (coarse, middle)
    return np.unique(keys(coarse), return_inverse=True)[1]
