"""The filter on polynomial chaos."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cefem.arrays import Array, Indices, Mask
from cefem.errors import InputError
from cefem.tracking.germ import (
    MAX_NODES,
    Design,
    compress,
    largest_germ,
    node_count,
    normal_points,
    pool_size,
)
from cefem.tracking.nonlinear import JointChaos, analyse
from cefem.tracking.readings import Readings
from cefem.tracking.vectors import Form, Nodes, Placed, RandomVector, Update
from cefem.updates.bases import Basis
from cefem.updates.galerkin import kalman_gain
from cefem.updates.single import Galerkin, Polynomial, Quadratic, SingleUpdate

MAX_ENTRIES = 250_000_000


class Chaos(RandomVector):
    """x = mean + z factor, for uncorrelated variables z of unit variance.

    `leading()` gives draws (count, j) of the first j of them. The others are standard normal.
    """

    def __init__(
        self, mean: Array, factor: Array, seed: int, leading: Callable[[], Array] | None = None
    ) -> None:
        self.mean, self.factor, self._seed, self._leading = mean, factor, seed, leading

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self._leading()) if self._leading else pool_size(min(self.factor.shape))

    def points(self, columns: slice, rows: slice | Indices = slice(None)) -> Array:
        leading = self._leading() if self._leading else np.zeros((self.count, 0))
        shaped, gaussian = np.split(self.factor, [leading.shape[1]])
        if len(gaussian) > gaussian.shape[1]:
            gaussian = np.linalg.qr(gaussian).R
        points = self.mean[columns] + leading[rows] @ shaped[:, columns]
        if not len(gaussian):
            return points
        count = max(self.count, 2 ** int(np.ceil(np.log2(4 * len(gaussian)))))
        normal = normal_points(count, len(gaussian), self._seed + 1)[: self.count]
        return points + normal[rows] @ gaussian[:, columns]


class ChaosForm(Form):
    """Before each forecast the state is given a new, small Gaussian germ."""

    def __init__(self, method: SingleUpdate, seed: int) -> None:
        self._method, self._seed = method, seed

    def prior(self, size: int, rng: np.random.Generator) -> RandomVector:
        return Chaos(np.zeros(size), np.eye(size), self._seed)

    def check_size(self, germ: int, size: int) -> None:
        rule, count = node_count(germ, self._method.chaos_degree, self._method.collocation)
        if count > MAX_NODES or count * size > MAX_ENTRIES:
            shown = min(count, 10**15)
            raise InputError(
                f"A chaos in {germ:,} variables needs {shown:,} solves for each forecast by the "
                f"rule {rule!r}, and about {(40 * size + 8 * shown) * shown // 10**6:,} MB. The "
                f"limits are {MAX_NODES:,} solves, and {MAX_ENTRIES:,} for solves × values. "
                "Lower chaos_degree or the number of modes, or use Ensemble."
            )

    def place(
        self, vector: RandomVector, parameters: Mask, noises: int, rng: np.random.Generator
    ) -> Placed:
        degree, rule = self._method.chaos_degree, self._method.collocation
        loadings, lost = compress(vector, parameters, largest_germ(degree, rule) - noises)
        germ = max(len(loadings) + noises, 1)
        self.check_size(germ, len(vector.mean))
        nodes = Collocation(self._method, _design(germ, degree, rule, self._seed), self._seed)
        own, normal = np.split(nodes.design.points, [len(loadings)], axis=1)
        return Placed(nodes, vector.mean + own @ loadings, normal[:, :noises], lost)


class Collocation(Nodes):
    """What a chaos fitted at these nodes misses stays in the state, as Gaussian variables."""

    def __init__(self, method: SingleUpdate, design: Design, seed: int) -> None:
        self.design, self._method, self._seed = design, method, seed

    def vector(self, values: Array) -> RandomVector:
        coefficients, missed = self.design.fit(values)
        return self._chaos(coefficients[0], np.vstack([coefficients[1:], missed]))

    def repaired(self, values: Array, solved: Mask, rng: np.random.Generator) -> Array:
        """The missing values are those of the chaos that fits the others."""
        basis, offset = self.design.basis, values[solved].mean(axis=0)
        coefficients = np.linalg.lstsq(basis[solved], values[solved] - offset)[0]
        return np.where(solved[:, None], values, offset + basis @ coefficients)

    def update(
        self, state: Array, predictions: Array, readings: Readings, rng: np.random.Generator
    ) -> Update:
        basis, correct = _basis(self._method), self._method.correct
        is_simulated = callable(basis) or readings.function is not None
        outputs = predictions if is_simulated else self._signal(readings.misfits(predictions))
        forecast, predicted = self.vector(state), self.vector(outputs)
        is_gaussian = self.design.degree == 1 and not is_simulated
        if is_gaussian or (basis, correct, is_simulated) == (1, "mean", False):
            # All updates of jointly Gaussian variables are the linear one.
            is_meant = (basis, correct) == (1, "mean") or self._method.chaos_degree == 1
            return Update(self._linear_update(forecast, predicted), fell_back=not is_meant)
        joint = JointChaos(self.design, forecast, predicted, self._seed)
        mean, factor, leading, indefinite = analyse(
            joint, basis, correct, readings if is_simulated else None
        )
        return Update(Chaos(mean, factor, self._seed, lambda: leading), indefinite)

    def _signal(self, misfits: Array) -> Array:
        """The combinations of the misfits that vary; the others say nothing of the state."""
        _, singular, directions = np.linalg.svd(misfits - misfits[0], full_matrices=False)
        count = np.count_nonzero(singular > max(1e-9, 1e-13 * singular[0]))
        return misfits @ directions[: max(count, 1)].T

    def _linear_update(self, state: RandomVector, misfits: RandomVector) -> RandomVector:
        """Term by term, x_α − K y_α, and −K on the noise's own variables."""
        gain = kalman_gain(state.factor, misfits.factor)
        factor = np.vstack([state.factor - misfits.factor @ gain, -gain])
        return self._chaos(state.mean - misfits.mean @ gain, factor)

    def _chaos(self, mean: Array, factor: Array) -> RandomVector:
        design = self.design
        leading = (lambda: design.samples) if design.degree > 1 else None
        return Chaos(mean, factor, self._seed, leading)


_design = lru_cache(maxsize=4)(Design)


def _basis(method: SingleUpdate) -> Basis:
    if isinstance(method, Galerkin):
        return method.basis
    if isinstance(method, Polynomial):
        return int(method.degree)
    return 2 if isinstance(method, Quadratic) else 1
