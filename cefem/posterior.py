"""The result of an identification."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array, finite_array, whole_number
from cefem.errors import InputError
from cefem.observations import NOISE_NAME, Observations
from cefem.predictions import Fit, SolutionStatistics
from cefem.priors import Prior, RandomField
from cefem.priors.joint import JointPrior
from cefem.priors.statistics import Marginal
from cefem.runs import Runner
from cefem.solving import check_model
from cefem.surrogate import Surrogate
from cefem.updates.law import Law

_FIELD_ENTRIES = 50_000_000  # nodes × points behind a field's statistics
_FEWEST_FIELD_POINTS = 1000
_DRAWN_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The unknowns given the readings, as a random variable.

    `warnings` is empty when every check passed. `solves` counts the calls of the model, and
    `solves_reused` the results taken from a store instead.
    """

    prior: dict[str, Prior]
    observations: Observations
    solves: int
    solves_reused: int
    warnings: list[str]
    diagnostics: dict[str, Any]
    settings: dict[str, Any]
    surrogate: Surrogate
    solution: SolutionStatistics | None
    _law: Law
    _fit: Fit

    @cached_property
    def mean(self) -> dict[str, Any]:
        return {name: mean for name, (mean, _) in self._moments.items()}

    @cached_property
    def std(self) -> dict[str, Any]:
        return {name: np.sqrt(variance) for name, (_, variance) in self._moments.items()}

    @property
    def predicted(self) -> Array:
        """The posterior mean of each reading, without its noise."""
        return self._fit.predicted

    @property
    def predicted_std(self) -> Array:
        return self._fit.predicted_std

    @property
    def noise_std(self) -> Array:
        """Each reading's noise: as stated, or its posterior mean where it was inferred."""
        return self._fit.noise_std

    @property
    def residuals(self) -> Array:
        """Measured minus predicted."""
        return self.observations.values - self.predicted

    def covariance(self, name: str) -> Array:
        """Between the k entries of one unknown, shape (k, k)."""
        return self._marginal(name).covariance_matrix()

    def quantile(self, name: str, q: ArrayLike) -> Array:
        """Entry by entry; several levels `q` give a leading axis."""
        levels = finite_array(q, "q")
        if np.any((levels < 0) | (levels > 1)):
            raise InputError(f"q must lie between 0 and 1, but is {levels}")
        return self._marginal(name).quantile(levels)

    def sample(self, count: int, *, seed: int = 0) -> dict[str, Array]:
        """Joint draws of all unknowns, each of shape (count, *shape)."""
        rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
        return self._joint.draw(self._law.draw(whole_number(count, "count"), rng), rng)

    def push(
        self, model: Callable[..., Any], count: int, *, seed: int = 0, workers: int | None = 1
    ) -> Array:
        """The predictions (count, m) of any `model` at `sample(count, seed=seed)`.

        Rows are NaN, with a warning, where a solve failed. The model does not get "noise_std".
        """
        unknowns = dict(self.prior)
        if isinstance(self.observations.std, Prior):
            del unknowns[NOISE_NAME]
        joint = JointPrior(unknowns)
        check_model(model, joint)
        rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
        points = self._law.draw(whole_number(count, "count"), rng)
        with Runner(model, workers=workers) as runner:
            predictions = runner.run(joint.inputs(points, rng)).predictions
        for sentence in runner.warnings():
            warnings.warn(sentence, RuntimeWarning, stacklevel=2)
        return predictions

    def expectation(self, function: Callable[..., ArrayLike]) -> Any:
        """E[Ψ | ŷ] for Ψ = `function`, called like the model with one keyword per unknown.

        After a single update this is Ψ's own conditional expectation on the update's basis,
        which uses more than the moments that `sample` has been given.
        """
        check_model(function, self._joint)
        points, weights = self._law.rule or (self._law.points, None)
        weights = np.full(len(points), 1 / len(points)) if weights is None else weights
        rng = np.random.default_rng(self.settings["seed"])
        step = max(1, _DRAWN_ENTRIES // sum(np.size(prior.mean) for prior in self.prior.values()))
        total: Any = 0.0
        for start in range(0, len(points), step):
            inputs = self._joint.inputs(points[start : start + step], rng)
            values = finite_array([function(**each) for each in inputs], "the function's values")
            total += np.tensordot(weights[start : start + step], values, axes=1)[()]
        return total

    def probability(self, event: Callable[..., ArrayLike]) -> Any:
        """The `expectation` of an `event` that is true or false, kept between 0 and 1."""
        estimate = self.expectation(event)
        kept = np.clip(estimate, 0.0, 1.0)
        if np.any(np.abs(estimate - kept) > 0.01):
            warnings.warn(
                f"The update's basis is too poor for this event, whose probability came out as "
                f"{estimate}. Use Galerkin(basis='local') or Iterated.",
                RuntimeWarning,
                stacklevel=2,
            )
        return kept

    def __repr__(self) -> str:
        lines = [f"Posterior from {self.solves + self.solves_reused:,} solves"]
        for name, prior in self.prior.items():
            if prior.shape:
                lines.append(f"  {name}: {np.size(prior.mean):,} values")
            else:
                lines.append(f"  {name} = {self.mean[name]:.6g} ± {self.std[name]:.3g}")
        return "\n".join(lines + [f"  Warning: {sentence}" for sentence in self.warnings])

    @cached_property
    def _joint(self) -> JointPrior:
        return JointPrior(self.prior)

    @cached_property
    def _moments(self) -> Mapping[str, tuple[Array, Array]]:
        return {name: self._marginal(name).moments() for name in self.prior}

    def _marginal(self, name: str) -> Marginal:
        if name not in self.prior:
            raise InputError(f"There is no unknown {name!r}; the prior has {list(self.prior)}")
        prior, rows = self.prior[name], self._joint.slices[name]
        law = Law(self._law.points[:, rows], self._law.mean[rows], self._law.covariance[rows, rows])
        points = law.points
        if isinstance(prior, RandomField):
            points = law.thinned(max(_FIELD_ENTRIES // prior.shape[0], _FEWEST_FIELD_POINTS))
        return Marginal(prior, points, law.mean, law.covariance)
