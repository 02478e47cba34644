"""Gaussian and lognormal random fields on a mesh."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cefem.arrays import Array, finite_array, positive_array, whole_number
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.mesh.topology import by_block
from cefem.priors.base import Prior
from cefem.priors.distributions import LogNormal, Normal
from cefem.priors.karhunen_loeve import KarhunenLoeve, karhunen_loeve
from cefem.priors.kernels import Kernel
from cefem.threads import one_blas_thread

MAX_MODES = 2000
MAX_MODE_ENTRIES = 500_000_000
DEFAULT_VARIANCE_SHARE = 0.95
LEAST_FOCUS = 1e-12  # keeps every node among those from which the remainder is drawn
MARGINALS: dict[str, type[Normal] | type[LogNormal]] = {"lognormal": LogNormal, "normal": Normal}


class RandomField(Prior):
    """A field on the nodes of `mesh`: μ + σ z, or its exponential, with z = Σ_k √λ_k φ_k ξ_k + r.

    `mean` and `std` are those of the physical quantity, as numbers or nodal arrays. z has the
    correlation `covariance`, with `length` a number or one per direction. Give the number of
    `modes`, or the `variance_share` that they must keep (default 0.95). The remainder r is not
    identified, but counts as error in the predictions and stays in the posterior's variance;
    with `remainder=False` the truncated field is the whole prior.

    `common_share` of the variance of z is one unknown level, the same at all nodes. `focus`, a
    region's name or a weight for each node, says where the modes are to be spent; the variance
    that they keep is then counted with these weights.
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        mean: ArrayLike,
        std: ArrayLike,
        length: ArrayLike,
        distribution: Literal["lognormal", "normal"] = "lognormal",
        covariance: Literal["matern", "exponential", "gaussian"] = "matern",
        smoothness: float = 1.5,
        common_share: float = 0.0,
        modes: int | None = None,
        variance_share: float | None = None,
        focus: str | ArrayLike | None = None,
        remainder: bool = True,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"A RandomField needs a Mesh (see read_mesh), but got {mesh!r:.80}")
        if distribution not in MARGINALS:
            raise InputError(f"distribution must be 'lognormal' or 'normal', not {distribution!r}")
        marginal = MARGINALS[distribution](mean, std)
        if marginal.shape not in [(), (mesh.n_nodes,)]:
            raise InputError(
                f"A field's mean and std must be numbers, or one for each of the {mesh.n_nodes} "
                f"nodes, but have shape {marginal.shape}"
            )
        lengths = positive_array(length, "length")
        if lengths.shape not in [(), (mesh.dim,)]:
            raise InputError(f"length must be a number, or {mesh.dim} numbers, but is {lengths}")
        kernel = Kernel(covariance, smoothness, common_share)
        weights = None if focus is None else _focus_weights(focus, mesh)
        points = (mesh.points - mesh.points[mesh.used].min(axis=0)) / lengths
        # One thread gives the same bits on every run, which lets stored solves be reused.
        with one_blas_thread():
            expansion = _truncate(kernel, points, mesh, modes, variance_share, weights)
        self._assemble(mesh, marginal, expansion, bool(remainder))

    @classmethod
    def from_parts(
        cls, mesh: Mesh, marginal: Normal | LogNormal, expansion: KarhunenLoeve, remainder: bool
    ) -> "RandomField":
        """A field whose modes are already known."""
        field = cls.__new__(cls)
        field._assemble(mesh, marginal, expansion, remainder)
        return field

    def _assemble(
        self, mesh: Mesh, marginal: Normal | LogNormal, expansion: KarhunenLoeve, remainder: bool
    ) -> None:
        self.mesh, self.marginal, self.expansion = mesh, marginal, expansion
        self.remainder = remainder
        self.shape, self.size = (mesh.n_nodes,), len(expansion.eigenvalues)
        variance = np.ones(self.shape) if remainder else 1 - expansion.remainder_variance
        if isinstance(marginal, LogNormal):
            log_variance = marginal.log_std**2 * variance
            self.mean = np.exp(marginal.log_mean + log_variance / 2)
            self.std = self.mean * np.sqrt(np.expm1(log_variance))
        else:
            self.mean = marginal.mean + np.zeros(self.shape)
            self.std = marginal.std * np.sqrt(variance)

    @property
    def eigenvalues(self) -> Array:
        """λ_k of the unit-variance field z, shape (modes,)."""
        return self.expansion.eigenvalues

    @property
    def variance_share(self) -> float:
        """The share of the variance of z on this mesh that the modes keep."""
        return min(float(self.eigenvalues.sum()) / self.expansion.total_variance, 1.0)

    @property
    def remainder_variance(self) -> Array:
        """The variance of r at the nodes."""
        return self.expansion.remainder_variance * self.remainder

    def modes_at(self, points: ArrayLike | None = None) -> Array:
        """φ_k at the nodes, or at `points` such as `mesh.quadrature_points()`: (n, modes)."""
        scales = np.sqrt(np.where(self.eigenvalues > 0, self.eigenvalues, 1.0))
        modes = self.expansion.scaled_modes / scales
        if points is None:
            return modes
        return self.mesh.interpolation(finite_array(points, "points")) @ modes

    def transform(self, coefficients: Array) -> Array:
        return self.marginal.from_normal(coefficients @ self.expansion.scaled_modes.T)

    def draw(self, coefficients: Array, rng: np.random.Generator) -> Array:
        normal = coefficients @ self.expansion.scaled_modes.T
        if self.remainder:
            normal += self.expansion.draw_remainder(len(coefficients), rng)
        return self.marginal.from_normal(normal)

    def __repr__(self) -> str:
        return (
            f"RandomField({type(self.marginal).__name__.lower()}, {self.expansion.kernel.kind}, "
            f"{self.size} modes keeping {self.variance_share:.1%} of the variance)"
        )


def _focus_weights(focus: str | ArrayLike, mesh: Mesh) -> Array:
    """Nodal weights, of which the largest is 1."""
    if isinstance(focus, str):
        if focus not in mesh.regions:
            raise InputError(
                f"focus is {focus!r}, but the mesh's regions are {list(mesh.regions)}; name one "
                "of them, or give a weight for each node"
            )
        weights = np.zeros(mesh.n_nodes)
        for _, _, nodes in by_block(mesh.blocks, mesh.regions[focus]):
            weights[nodes] = 1.0
    else:
        weights = finite_array(focus, "focus")
    if weights.shape != (mesh.n_nodes,):
        raise InputError(
            f"focus must be a region's name, or a weight for each of the {mesh.n_nodes} nodes, "
            f"but has shape {weights.shape}"
        )
    if weights.min() < 0 or not weights[mesh.used].any():
        raise InputError("focus must not be negative, and must be positive at a node of some cell")
    return np.clip(weights / weights[mesh.used].max(), LEAST_FOCUS, 1.0)


def _truncate(
    kernel: Kernel,
    points: Array,
    mesh: Mesh,
    modes: int | None,
    share: float | None,
    focus: Array | None,
) -> KarhunenLoeve:
    if modes is not None and share is not None:
        raise InputError("Give a field either modes or variance_share, not both")
    nodes = int(mesh.used.sum())
    limit = min(nodes, MAX_MODES, MAX_MODE_ENTRIES // mesh.n_nodes)
    mass = sparse.csr_array(mesh.mass_matrix())
    if modes is not None:
        if whole_number(modes, "modes") > limit:
            raise InputError(
                f"modes is {modes:,}, which needs about {24 * modes * mesh.n_nodes // 10**6:,} MB, "
                f"but the limit on this mesh of {nodes:,} nodes is {limit:,}: at most one per "
                f"node, {MAX_MODES:,} in all, and {MAX_MODE_ENTRIES:,} for modes × nodes"
            )
        return karhunen_loeve(kernel, points, mass, int(modes), focus)

    wanted = positive_array(DEFAULT_VARIANCE_SHARE if share is None else share, "variance_share")
    if wanted.ndim or wanted > 1:
        raise InputError(f"variance_share must be a number in (0, 1], but is {share}")
    count = min(64, limit)
    while True:
        expansion = karhunen_loeve(kernel, points, mass, count, focus)
        kept = np.cumsum(expansion.eigenvalues) / expansion.total_variance
        if kept[-1] >= wanted - 1e-9:
            return expansion.truncated(int(np.argmax(kept >= wanted - 1e-9)) + 1)
        best_case = (
            kept[-1] + (limit - count) * expansion.eigenvalues[-1] / expansion.total_variance
        )
        if count == limit or best_case < wanted - 1e-3:
            raise InputError(
                f"variance_share {wanted} needs more than the limit of {limit:,} modes: {count:,} "
                f"keep {kept[-1]:.1%}. Lower it, or give a longer length or a smoother covariance."
            )
        count = min(3 * count, limit)
