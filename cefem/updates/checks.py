"""Test a posterior against true solves at its own draws, and say what fails in plain words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri

from cefem.arrays import Array, Indices
from cefem.updates.likelihood import Likelihood
from cefem.updates.neighbours import correlation
from cefem.updates.problem import Estimate, InverseProblem
from cefem.updates.tempering import effective_share

FALSE_ALARMS = 1e-3  # the chance that one statistical check fires on a healthy run
SURROGATE_ERROR_LIMIT = 1.0  # of the noise, as a root mean square
FEWEST_CHECKS = 8
CORRELATION_LIMIT = 0.2  # between neighbours; along a series it widens a std by 22 %
_GROSS_MISFIT = 3.0  # times both the noise and the spread of the predictions


@dataclass(eq=False)
class Checks:
    """Holds `points` (n, d[+1]) drawn from the estimate, and their true `misfits` (n, m).

    `remedy` is the sentence that says how to make the method more exact, `labels` names the
    readings, and `owners` the unknown behind each coefficient. `neighbours` are pairs of readings.
    """

    problem: InverseProblem
    estimate: Estimate
    points: Array
    misfits: Array
    remedy: str
    labels: Sequence[str]
    owners: Sequence[str]
    neighbours: Mapping[str, Indices]
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)

    def run(self) -> "Checks":
        self._likelihood = Likelihood(self.estimate.truncation, self.problem.noise.level)
        self._is_surrogate_biased = False
        self.figures["check_solves"] = len(self.points)
        if len(self.points) < FEWEST_CHECKS:
            self.warnings.append(
                f"Only {len(self.points)} solves were there to check this posterior, which is "
                f"too few to vouch for it. Raise max_solves to at least {5 * FEWEST_CHECKS}."
            )
        weighed = self._weigh()
        if weighed is None:
            self._check_surrogate()
            self.warnings.append(
                "This posterior could not be checked against Bayes's theorem, because the noise "
                "function does not give each reading as a monotonic function of its own v. "
                "Compare it with that of Galerkin(basis='local', correct='covariance')."
            )
        elif len(self.points) >= 2:
            is_faithful = self._check_surrogate() & self._check_weights(weighed[1])
            if not (is_faithful or self.estimate.converged):
                self.warnings.append(
                    "The budget of solves or rounds was spent before the iteration converged. "
                    "Raise max_solves, or use fewer modes."
                )
            self._check_misfit(weighed[0], is_faithful)
            if is_faithful:
                self._check_independence(weighed[0])
        self._check_inferred_noise()
        self._check_prior()
        return self

    def _check_surrogate(self) -> bool:
        if self.estimate.surrogate is None or self.estimate.is_exact:
            return True
        errors = self.misfits - self.estimate.surrogate(self.points[:, : self.problem.dimension])
        scaled = self.estimate.truncation.power(errors, -0.5, self._likelihood.levels(self.points))
        size = self.figures["surrogate_error"] = float(np.sqrt(np.mean(scaled**2)))
        scatter = scaled.var(axis=0, ddof=1).sum() / len(scaled)
        self._is_surrogate_biased = np.sum(scaled.mean(axis=0) ** 2) > 0.5**2 + 4 * scatter
        if size > SURROGATE_ERROR_LIMIT:
            self.warnings.append(
                f"The surrogate misses fresh solves from the posterior by {size:.3g} times the "
                f"noise, so the posterior may be shifted or too wide. {self.remedy}"
            )
        return size <= SURROGATE_ERROR_LIMIT

    def _check_weights(self, true: Array) -> bool:
        """Weights true posterior / ours are all equal only if the two are the same.

        Shifts of δ std in all d directions spread their logarithms by δ √d, and errors of ε in
        all correlations by about ε d.
        """
        estimate = self.estimate
        if estimate.is_exact:
            return True
        believed = estimate.potential or estimate.law.gaussian_potential
        logarithms = believed(self.points) - true
        spread, dimension = float(np.std(logarithms, ddof=1)), self.points.shape[1]
        worth = len(true) * effective_share(np.exp(logarithms - logarithms.max()))
        allowed = 0.05**2 * dimension + (0.03 * dimension) ** 2
        if estimate.potential is None or self._is_surrogate_biased:
            # So wide a spread could hide one direction that is far off.
            allowed = min(allowed, 2.5**2)
        if estimate.members:
            allowed += min(8 * dimension * (dimension + 2) / estimate.members, 0.1 * dimension)
        self.figures |= {"log_weight_spread": spread, "effective_check_solves": worth}
        if spread**2 <= allowed:
            return True
        self.warnings.append(
            f"This is not the posterior that Bayes's theorem gives: the logarithms of the "
            f"importance weights of {len(true)} true solves drawn from it spread by {spread:.2g}, "
            f"where up to {allowed**0.5:.2g} is sound. Its mean and std may be wrong. {self.remedy}"
        )
        return False

    def _weigh(self) -> tuple[Array, Array] | None:
        """The standardised misfits (n, m) and the true potentials (n,); None if there are none."""
        likelihood, error = self._likelihood, self.estimate.truncation
        if self.problem.noise.general is None:
            standardised = likelihood.standardised(self.points, self.misfits)
            return standardised, likelihood.potential(self.points, self.misfits)
        explained = self.problem.noise.explain(self.misfits + error.bias)
        if explained is None:
            return None
        normal, slopes = explained
        spread = np.sqrt(slopes**2 + error.floor + np.sum(error.factor**2, axis=0))
        standardised = normal * slopes / spread
        squares = np.sum(standardised**2, axis=1) + np.sum(self.points**2, axis=1)
        return standardised, squares / 2 + np.log(spread).sum(axis=1)

    def _check_misfit(self, standardised: Array, is_faithful: bool) -> None:
        """At a draw of the true posterior, the standardised misfits are standard normal."""
        count = standardised.shape[1]
        squares = float(np.median(np.sum(standardised**2, axis=1)))
        ratio = self.figures["misfit"] = float(np.sqrt(squares / count))
        doubt = "" if is_faithful else " The update's own error, named above, may be the cause."
        if squares > chdtri(count, FALSE_ALARMS):
            # An iteration cannot settle on readings that the model is far from fitting.
            is_cause = self.estimate.potential is not None and ratio > _GROSS_MISFIT * max(
                1.0, float(standardised.var(axis=0).mean() ** 0.5)
            )
            doubt = "" if is_cause else doubt
            self.warnings.insert(
                0 if is_cause else len(self.warnings),
                f"The model misses the readings by {ratio:.3g} times the stated noise, so the "
                "posterior may be wrong and too narrow. Check units, signs, loads and boundary "
                f"conditions; raise std, or give it a prior so that it is inferred.{doubt}",
            )
        residuals = np.abs(np.median(standardised, axis=0))
        # Outliers are those that stand out from the rest, even if all fit badly.
        typical = max(1.0, float(np.median(residuals)) / 0.675) if count >= 5 else 1.0
        outliers = np.flatnonzero(residuals > -typical * ndtri(FALSE_ALARMS / (2 * count)))
        outliers = outliers[np.argsort(-residuals[outliers])]
        self.figures["outliers"] = outliers.tolist()
        if len(outliers) and count > 1:
            named = ", ".join(f"{self.labels[i]} ({residuals[i]:.3g} std)" for i in outliers[:5])
            more = f" and {len(outliers) - 5} more" if len(outliers) > 5 else ""
            self.warnings.append(
                f"Some readings contradict the others or the model: {named}{more}. Check their "
                f"values and positions, or leave them out.{doubt}"
            )

    def _check_independence(self, standardised: Array) -> None:
        """An inferred noise level hides the size of a model's error, but not its smoothness."""
        significant = {
            words: value
            for words, pairs in self.neighbours.items()
            if len(pairs)
            and (value := correlation(standardised, pairs)) > CORRELATION_LIMIT
            and value * np.sqrt(len(pairs)) > -ndtri(FALSE_ALARMS / 2)
        }
        if significant:
            words = max(significant, key=significant.__getitem__)
            self.figures["residual_correlation"] = significant[words]
            self.warnings.append(
                f"The residuals of readings {words} are correlated by {significant[words]:.2f} "
                "beyond the stated noise, so the posterior may be far too narrow. Look for what "
                "the model lacks, give the observations a correlation, or thin them."
            )

    def _check_inferred_noise(self) -> None:
        """An inferred level grows until any model fits, so ask what is left of the readings."""
        noise, count = self.problem.noise, self.problem.readings
        if noise.level is None or count < 4:
            return
        residuals = noise.differences(np.median(self.misfits, axis=0))
        squares, spread = residuals @ residuals, count * noise.observed.var()
        # A constant that is fitted to noise gains χ² with one degree of freedom.
        is_worse_than_constant = squares > spread * (1 + chdtri(1, FALSE_ALARMS) / (count - 1)) > 0
        if is_worse_than_constant or squares > noise.observed @ noise.observed / 2:
            self.warnings.insert(
                0,
                "The model explains little of the readings, and the inferred noise has taken up "
                f"the rest: it misses them by {(squares / count) ** 0.5:.3g}, and they spread by "
                f"{noise.observed.std():.3g}. Check units, signs, loads and boundary conditions.",
            )

    def _check_prior(self) -> None:
        """Over repeated experiments the posterior mean has the covariance I − posterior's."""
        law = self.estimate.law
        variances, axes = np.linalg.eigh(law.covariance)
        informed = variances < 0.8
        shifts = (law.mean @ axes)[informed] / np.sqrt(1 - variances[informed])
        # Without an informed direction, the prior's own variance bounds that of the mean.
        squares, count = float(shifts @ shifts), max(int(informed.sum()), 1)
        worst = int(np.abs(law.mean).argmax())
        is_far = abs(law.mean[worst]) > -ndtri(FALSE_ALARMS / (2 * len(law.mean)))
        self.figures["prior_distance"] = float(np.sqrt(squares / count))
        if is_far or squares > chdtri(count, FALSE_ALARMS):
            self.warnings.append(
                f"The readings contradict the prior: they move a coefficient of "
                f"'{self.owners[worst]}' by {abs(law.mean[worst]):.3g} prior std, and the informed "
                f"ones by {self.figures['prior_distance']:.3g} on average. Check the prior's "
                "mean and units, or widen it."
            )


def mesh_verdict(change: Array, labels: Sequence[str]) -> tuple[float | None, list[str]]:
    """The largest `change` (m,) on a refined mesh, in units of the noise, and its warning."""
    if not np.isfinite(change).all():
        return None, [
            "The solve on the refined mesh failed, so the mesh error is unknown. Try a forward "
            "solve on a finer mesh to see why."
        ]
    worst = int(np.abs(change).argmax())
    size = float(abs(change[worst]))
    if size <= 1:
        return size, []
    return size, [
        f"The mesh error exceeds the noise: halving the cells moves {labels[worst]} by "
        f"{size:.3g} times its noise, and the posterior takes that error for information. Refine "
        "the mesh, or raise element_degree."
    ]
