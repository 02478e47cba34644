"""Markov chain Monte Carlo, as the reference for the other methods."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cefem.arrays import Array, whole_number
from cefem.errors import InputError
from cefem.updates.chains import effective_sample_size, scale_reduction
from cefem.updates.iterated import Iteration
from cefem.updates.law import Law
from cefem.updates.likelihood import Likelihood
from cefem.updates.peaks import RIVAL_PEAK
from cefem.updates.problem import Estimate, InverseProblem, Method
from cefem.updates.tempering import Particles, Sampler

_FEWEST_STEPS = 10
_SURROGATE_STEPS = 1000
_BURN_IN_SHARE = 0.15
_ENOUGH_SAMPLES = 200
_LARGEST_SCALE_REDUCTION = 1.05


@dataclass(frozen=True, kw_only=True)
class MCMC(Method):
    """Metropolis–Hastings `chains` on the true "model", or on the "surrogate" of `Iterated`.

    On the model, `Iterated` first spends a part of the budget. Its surrogate only proposes:
    every step is accepted or not by a true solve, so the chains tend to the true posterior.
    """

    chains: int = 16
    on: Literal["model", "surrogate"] = "model"

    remedy = "Raise max_solves, or run the chains on the model."

    def __post_init__(self) -> None:
        whole_number(self.chains, "chains", minimum=2)
        if self.on not in ("model", "surrogate"):
            raise InputError(f"on must be 'model' or 'surrogate', but is {self.on!r}")

    def default_solves(self, dimension: int) -> int:
        return super().default_solves(dimension) * (10 if self.on == "model" else 1)

    def estimate(self, problem: InverseProblem) -> Estimate:
        on_model = self.on == "model"
        warm_up = problem.budget
        if on_model:
            warm_up = min(problem.budget // 3, super().default_solves(problem.dimension))
            if problem.budget - warm_up < self.chains * (_FEWEST_STEPS + 1):
                raise InputError(
                    f"max_solves is too small for {self.chains} chains on the model. Give at "
                    f"least {18 * self.chains + 64}, and thousands for a useful result."
                )
        iteration = Iteration(replace(problem, budget=warm_up))
        estimate = iteration.run()
        rng = problem.random("chains")
        start = estimate.law.points[rng.integers(len(estimate.law.points), size=self.chains)]
        sampler = iteration.sampler()
        if on_model:
            steps = (problem.budget - warm_up + iteration.remaining) // self.chains - 1
            history = _TrueChains(problem, estimate, sampler, start, rng).run(steps)
            # Chains outgrow their surrogate's faults, but not a peak that they never visit.
            rivals = [each for each in estimate.warnings if each == RIVAL_PEAK]
            estimate = replace(estimate, converged=True, is_exact=True, warnings=rivals)
        else:
            history = _surrogate_chains(sampler, start)
        history = history[int(_BURN_IN_SHARE * len(history)) :]
        sizes, reduction = effective_sample_size(history), float(scale_reduction(history).max())
        estimate.law = Law.of_samples(rng.permutation(history.reshape(-1, history.shape[2])))
        estimate.diagnostics |= {
            "effective_sample_sizes": sizes.tolist(),
            "scale_reduction": min(reduction, 1e9),
            "acceptance": float(np.any(history[1:] != history[:-1], axis=2).mean()),
        }
        if sizes.min() < _ENOUGH_SAMPLES or reduction > _LARGEST_SCALE_REDUCTION:
            estimate.warnings.append(
                f"The chains have not converged: they are worth {sizes.min():.0f} independent "
                f"samples of the worst coefficient, and R-hat is {reduction:.3g}. Raise max_solves."
            )
        return estimate


def _surrogate_chains(sampler: Sampler, start: Array) -> Array:
    particles, history = sampler.at(start), []
    for _ in range(_SURROGATE_STEPS):
        particles = sampler.transition(particles)[0]
        history.append(particles.points)
    return np.array(history)


class _TrueChains:
    """Two kinds of proposal, each reversible under some density q, accepted by the ratio of π/q.

    Hamiltonian moves on the surrogate go far where it is good. Preconditioned Crank–Nicolson
    steps about the posterior's Gaussian need nothing of it, and take over where it is not.
    """

    def __init__(
        self,
        problem: InverseProblem,
        estimate: Estimate,
        sampler: Sampler,
        start: Array,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._sampler, self._rng, self._law = problem, sampler, rng, estimate.law
        self._likelihood = Likelihood(estimate.truncation, problem.noise.level)
        variances, axes = np.linalg.eigh(estimate.law.covariance)
        self._factor = axes * np.sqrt(np.maximum(variances, 0.0))
        self._angle, self._surrogate_acceptance = 0.5, 0.7
        self._points, self._potentials = start, self._true_potentials(start)

    def run(self, steps: int) -> Array:
        """The chains' states, shape (steps, chains, d)."""
        history = []
        for step in range(steps):
            is_adapting = step < _BURN_IN_SHARE * steps - 1
            if self._rng.uniform() < np.clip(3 * self._surrogate_acceptance, 0.1, 0.9):
                acceptance = self._accept(*self._follow_surrogate())
                if is_adapting:
                    self._surrogate_acceptance += 0.2 * (acceptance - self._surrogate_acceptance)
            else:
                acceptance = self._accept(*self._crank_nicolson())
                if is_adapting:
                    self._angle = min(self._angle * np.exp(acceptance - 0.3), np.pi / 2)
            history.append(self._points)
        return np.array(history)

    def _follow_surrogate(self) -> tuple[Array, Array]:
        start: Particles = self._sampler.at(self._points)
        end = self._sampler.transition(self._sampler.transition(start)[0])[0]
        return end.points, end.potentials - start.potentials

    def _crank_nicolson(self) -> tuple[Array, Array]:
        law, angle = self._law, self._angle
        fresh = self._rng.standard_normal(self._points.shape) @ self._factor.T
        proposed = law.mean + np.cos(angle) * (self._points - law.mean) + np.sin(angle) * fresh
        return proposed, law.gaussian_potential(proposed) - law.gaussian_potential(self._points)

    def _accept(self, proposed: Array, reference_rise: Array) -> float:
        potentials = self._true_potentials(proposed)
        with np.errstate(invalid="ignore"):  # from one failed solve to another
            rise = potentials - self._potentials - reference_rise
        accepted = rise < self._rng.exponential(size=len(rise))
        self._points = np.where(accepted[:, None], proposed, self._points)
        self._potentials = np.where(accepted, potentials, self._potentials)
        return float(accepted.mean())

    def _true_potentials(self, points: Array) -> Array:
        misfits, solved = self._problem.solve(points[:, : self._problem.dimension], "Chains")
        return np.where(solved, self._likelihood.potential(points, misfits), np.inf)
