"""The germ of the chaos form: where to run the model, and how to keep the germ small."""

import itertools
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from cefem.arrays import Array, Mask
from cefem.chaos.collocation import Rule
from cefem.chaos.designs import antithetic_design, whitened
from cefem.chaos.grids import smolyak_grid, smolyak_size, tensor_rule
from cefem.chaos.hermite import HermiteBasis, term_count, total_degree_indices
from cefem.tracking.vectors import RandomVector, principal_axes

MAX_NODES = 8000
MAX_STATE_VARIABLES = 200
_KEPT_WHOLE = 100  # a state of up to so many values loses no variance at all
_NEGLIGIBLE_SHARE = 1e-3
_COMFORTABLE_NODES = 400
_NODES_PER_TERM = 4


class Design:
    """`points` (n, dimension), and the `projection` (terms, n) of values there on the chaos.

    `weights` are positive, or None for a sparse grid.
    """

    def __init__(self, dimension: int, degree: int | None, rule: Rule, seed: int) -> None:
        self.degree = degree or _automatic_degree(dimension)
        rule, count = node_count(dimension, self.degree, rule)
        self.indices, self._seed = total_degree_indices(dimension, self.degree), seed
        self.weights: Array | None = None
        if rule == "smolyak":
            grid = smolyak_grid(dimension, self.degree + 1)
            self.points = grid.points
            self.projection = grid.project(np.eye(count), self.degree).coefficients
            self.basis = HermiteBasis(self.indices)(self.points)
            return
        if rule == "tensor":
            self.points, self.weights = tensor_rule([round(count ** (1 / dimension))] * dimension)
        else:
            self.points = normal_points(count, dimension, seed)
            self.weights = np.full(count, 1 / count)
        self.basis, roots = HermiteBasis(self.indices)(self.points), np.sqrt(self.weights)
        orthogonal, triangle = np.linalg.qr(roots[:, None] * self.basis)
        self.projection = solve_triangular(triangle, orthogonal.T * roots)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """The chaos coefficients (terms, k) of `values` (n, k), and a factor of what they miss."""
        # Without the offset, a large mean would leave its rounding error in every term.
        offset = values[len(values) // 2]
        coefficients = self.projection @ (values - offset)
        residuals = values - offset - self.basis @ coefficients
        coefficients[0] += offset
        if self.weights is None:
            return coefficients, residuals[:0]
        return coefficients, np.sqrt(self.weights)[:, None] * residuals

    @cached_property
    def samples(self) -> Array:
        """Draws of all terms but the constant, with mean 0 and covariance I."""
        count = pool_size(len(self.indices))
        germ = normal_points(count, self.points.shape[1], self._seed)
        return whitened(HermiteBasis(self.indices[1:])(germ))


def pool_size(variables: int) -> int:
    """How many points stand for a chaos in so many `variables`."""
    return max(2**13 if variables <= 32 else 2**12, 2 ** int(np.ceil(np.log2(4 * variables))))


@lru_cache(maxsize=6)
def normal_points(count: int, dimension: int, seed: int) -> Array:
    """An even `count` of mirrored points in random order, with mean 0 and covariance I."""
    rng = np.random.default_rng([seed, dimension])
    if count < 2**10:  # so few Sobol points are nearly dependent in many variables
        half = rng.standard_normal((count // 2, dimension))
        points = whitened(np.concatenate([half, -half]))
    else:
        points = whitened(rng.permutation(antithetic_design(count, dimension, rng)))
    points.flags.writeable = False
    return points


def compress(vector: RandomVector, parameters: Mask, limit: int) -> tuple[Array, float]:
    """L (r, k) such that mean + ξ L, for a new germ ξ, has the moments of `vector`.

    The `parameters` keep their covariance with everything. What they leave unexplained in the
    rest is cut to its principal directions, so that r stays within `limit`. The share of the
    variance thus lost is returned too.
    """
    factor, mean = vector.factor, vector.mean
    left = principal_axes(factor[:, parameters], mean[parameters])[0]
    explained = left.T @ factor
    states = factor[:, ~parameters]
    # Rounding error is judged against the whole spread, not just the part that is left.
    spread = np.linalg.norm(states, axis=0)
    units = np.maximum(spread, 1e-6 * np.abs(mean[~parameters]))
    units[units == 0] = 1.0
    rest = (states - left @ explained[:, ~parameters]) / units
    _, singular, directions = np.linalg.svd(rest, full_matrices=False)
    tails = np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)
    total = max(float(np.sum((spread / units) ** 2)), 1e-300)
    negligible = 1e-18 if states.shape[1] <= _KEPT_WHOLE else _NEGLIGIBLE_SHARE * total
    count = min(int(np.sum(tails > negligible)), MAX_STATE_VARIABLES, limit - len(explained))
    own = np.zeros((count, len(mean)))
    own[:, ~parameters] = singular[:count, None] * directions[:count] * units
    return np.vstack([explained, own]), float(tails[count] / total)


def node_count(dimension: int, degree: int | None, rule: Rule) -> tuple[Rule, int]:
    """The rule that `rule` comes to, and its number of nodes."""
    degree = degree or _automatic_degree(dimension)
    scattered = max(_NODES_PER_TERM * term_count(dimension, degree), 16)
    # A spare point in each variable shows what the chaos misses.
    roomy, lean = (degree + 2) ** dimension, (degree + 1) ** dimension
    tensor = roomy if roomy <= 2 * scattered else lean
    if rule == "auto":
        rule = "tensor" if tensor <= min(2 * scattered, MAX_NODES) and degree > 1 else "regression"
    if rule == "smolyak":
        return rule, smolyak_size(dimension, degree + 1)
    return rule, tensor if rule == "tensor" else scattered


@cache
def largest_germ(degree: int | None, rule: Rule) -> int:
    """The most variables whose nodes stay within the limit."""
    return next(
        size for size in itertools.count() if node_count(size + 1, degree, rule)[1] > MAX_NODES
    )


def _automatic_degree(dimension: int) -> int:
    terms = _COMFORTABLE_NODES // _NODES_PER_TERM
    return next((degree for degree in (3, 2) if term_count(dimension, degree) <= terms), 1)
