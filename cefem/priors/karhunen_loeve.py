"""Karhunen–Loève modes of a unit-variance field on the nodes of a mesh.

The modes solve C M φ = λ φ with φᵀ M φ = 1, for the correlation C and the mass matrix M. They
are found on at most a few thousand anchor nodes, and carried to all nodes by Nyström's formula,
which is kriging: so the modes never claim more variance at a node than the field has.

With a focus w, M is the mass matrix of ∫ w u v: the leading modes then keep the most variance
where w is large. The field is the same; only its split into modes and remainder changes.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, qr, solve_triangular

from cefem.arrays import Array, Indices
from cefem.priors.anchors import JITTER, choose_anchors, kriging_variance
from cefem.priors.kernels import Kernel

ANCHORS = 4000
_FEW_ANCHORS = 1000  # up to which fewer would save nothing
_EIGENVALUE_TOLERANCE = 0.005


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
        correlation[np.diag_indices_from(correlation)] += JITTER * (1 + len(correlation) / 100)
        return cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)

    @functools.cached_property
    def _other_nodes(self) -> Indices:
        order = np.lexsort(self.points.T)
        return order[~np.isin(order, self.anchors)]

    @functools.cached_property
    def _kriging_std(self) -> Array:
        """What the nearest anchors leave undetermined at the other nodes, shape (others, 1)."""
        anchors, others = self.points[self.anchors], self.points[self._other_nodes]
        return np.sqrt(kriging_variance(self.kernel, anchors, others))[:, None]


def karhunen_loeve(
    kernel: Kernel, points: Array, mass: sparse.csr_array, count: int, focus: Array | None = None
) -> KarhunenLoeve:
    """The `count` leading modes on `points` (nodes, dim), given in correlation lengths.

    `focus` (nodes,) holds weights in (0, 1].
    """
    if focus is not None:
        roots = sparse.diags_array(np.sqrt(focus))
        mass = sparse.csr_array(roots @ mass @ roots)
    anchors, anchor_mass = choose_anchors(points, mass, max(ANCHORS, 4 * count), focus)
    pairs = mass.tocoo()
    distances = np.sqrt(sum((x[pairs.row] - x[pairs.col]) ** 2 for x in points.T))
    total_variance = float(kernel(distances) @ pairs.data)

    # Smooth fields need far fewer anchors for their modes than for drawing the remainder.
    places, weights = points[anchors], None if focus is None else focus[anchors]
    limit = max(15 * count, 200)
    while len(anchors) > max(_FEW_ANCHORS, 2 * limit):
        rows, row_mass = choose_anchors(places, anchor_mass, limit, weights)
        span = _Span(kernel, places[rows], row_mass, count, iterations=3)
        # What these anchors miss acts as white noise, of this size in every mode.
        probes = np.random.default_rng(0).choice(places, 48)
        missed = kriging_variance(kernel, places[rows], probes).mean() * total_variance / len(rows)
        if missed <= _EIGENVALUE_TOLERANCE * span.smallest_eigenvalue:
            break
        limit *= 2
    else:
        rows, span = (
            np.arange(len(anchors)),
            _Span(kernel, places, anchor_mass, count, iterations=6),
        )

    if len(rows) == len(points):
        modes = np.empty_like(span.at_anchors)
        modes[anchors] = span.at_anchors
    else:
        modes = kernel.apply(points, places[rows], span.functionals)
    eigenvalues, rotation = np.linalg.eigh(modes.T @ (mass @ modes))
    eigenvalues, rotation = np.maximum(eigenvalues[::-1], 0.0), rotation[:, ::-1]
    rotation = rotation @ _alignment(eigenvalues, (span.at_anchors @ rotation).T @ span.probes)
    functionals = np.zeros((len(anchors), count))
    functionals[rows] = span.functionals @ rotation[:, :count]
    modes = modes @ rotation[:, :count]
    return KarhunenLoeve(
        kernel, points, anchors, eigenvalues[:count], modes, functionals, total_variance
    )


class _Span:
    """Independent standard normal `functionals` of the field at some anchors.

    Subspace iteration makes them hold the leading `count` modes, and some to spare.
    `at_anchors` is the field's covariance with them.
    """

    def __init__(
        self, kernel: Kernel, anchors: Array, mass: sparse.csr_array, count: int, iterations: int
    ) -> None:
        correlation = kernel.matrix(anchors, anchors)
        width = min(len(anchors), count + max(20, count // 2))
        # Fixed probes on sorted anchors make the modes a function of the geometry alone.
        subspace = self.probes = np.random.default_rng(0).standard_normal((width, len(anchors))).T
        for _ in range(iterations):
            subspace = qr(correlation @ (mass @ subspace), mode="economic", check_finite=False)[0]
        functionals = mass @ subspace
        products = correlation @ functionals
        variances, directions = np.linalg.eigh(functionals.T @ products)
        resolved = variances > 1e-13 * variances[-1]
        normalise = directions * resolved / np.sqrt(np.where(resolved, variances, 1))
        self.functionals, self.at_anchors = functionals @ normalise, products @ normalise

        eigenvalues = np.linalg.eigvalsh(self.at_anchors.T @ (mass @ self.at_anchors))
        self.smallest_eigenvalue = eigenvalues[-count] if width >= count else 0.0


def _alignment(eigenvalues: Array, overlaps: Array) -> Array:
    """The rotation that settles signs, and bases of repeated eigenvalues, against the probes."""
    ends = np.flatnonzero(-np.diff(eigenvalues) > 1e-9 * eigenvalues[:-1]) + 1
    alignment = np.diag(np.where(np.diag(overlaps) < 0, -1.0, 1.0))
    bounds = itertools.pairwise([0, *ends.tolist(), len(eigenvalues)])
    for block in (np.s_[first:end, first:end] for first, end in bounds if end > first + 1):
        rotation, triangle = np.linalg.qr(overlaps[block])
        alignment[block] = rotation * np.where(np.diag(triangle) < 0, -1.0, 1.0)
    return alignment
