"""The default method: move the surrogate to where the posterior lives."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cefem.arrays import Array, Mask
from cefem.chaos.collocation import survey
from cefem.chaos.designs import normal_design
from cefem.chaos.expansion import Expansion
from cefem.errors import InputError
from cefem.updates.law import Law
from cefem.updates.likelihood import Likelihood
from cefem.updates.peaks import RIVAL_PEAK, PeakSearch
from cefem.updates.problem import Estimate, InverseProblem, Method
from cefem.updates.rounds import Rounds, Stage
from cefem.updates.steps import shortened
from cefem.updates.strays import credible
from cefem.updates.tempering import Sampler

_TOLERANCE = 0.02  # in posterior std: the surrogate's effect at which the rounds stop
_SAMPLING_TOLERANCE = 0.04
_MAX_ROUNDS = 40
_MOST_RUNS = 6
_UNKNOWN_EFFECT = 1e9  # of a round whose solves failed
_REMAINDER_SHARE = 0.25  # of the budget, for the effect of the modes left out
_MOST_PAIRS = 400
_MOST_STRAY_TESTS = 12
_REFUTING_GAP = 7.0  # in the potential: a thousand times less probable than believed


@dataclass(frozen=True)
class Iterated(Method):
    """Solve at draws of the current posterior, refit, update the original prior, and repeat.

    The surrogate's error counts as noise, so early rounds stay wide and later ones sharpen. It
    stops when fresh solves agree with the surrogate, or when the budget is spent.
    """

    remedy = "Raise max_solves, or confirm it with MCMC."

    def estimate(self, problem: InverseProblem) -> Estimate:
        return Iteration(problem).run()


class Iteration:
    """The state of one run of `Iterated`."""

    def __init__(self, problem: InverseProblem) -> None:
        if problem.noise.general is not None:
            raise InputError(
                "Iterated and MCMC need Gaussian noise, given by std or covariance. With a noise "
                "function, choose Linear, Quadratic, Polynomial, Galerkin or Ensemble."
            )
        self._problem, self._rounds = problem, Rounds(problem)
        self._rng = problem.random("iterated")
        self._stray_tests = min(problem.budget // 40, _MOST_STRAY_TESTS)
        self.remaining = problem.budget - self._stray_tests
        self._usual_gap = 0.0  # of the true potential above the believed one
        dimension = problem.dimension
        self._size = int(np.clip(problem.budget / 9, 1.3 * dimension + 12, 4 * dimension + 28))
        self._size = max(min(self._size, problem.budget // 2), 4)
        pairs = min(int(_REMAINDER_SHARE * problem.budget), 60 + 4 * problem.readings, _MOST_PAIRS)
        self._remainders_wanted = pairs if problem.has_remainder else 0

    def run(self) -> Estimate:
        chaos, chaos_errors = self._survey_prior()
        stage = self._rounds.refit(None)
        effects: list[float] = []
        converged, size = False, stage.target.dimension
        last = Law(np.empty((0, size)), np.zeros(size), np.eye(size))
        while self.remaining >= 4 and not converged and len(effects) < _MAX_ROUNDS:
            last = shortened(last, stage.law, self._true_potential, self.remaining - 4)
            is_whole_step, stage = last is stage.law, replace(stage, law=last)
            effects.append(self._solve_round(stage, len(effects) + 2))
            # In few dimensions a round is small and cheap, and one may agree by luck.
            converged = (
                max(effects[-2:] if self._is_exploring(stage) else effects[-1:]) < _TOLERANCE
            )
            converged &= is_whole_step and (len(effects) > 1 or not self._is_exploring(stage))
            self._measure_truncation(everything=converged)
            stage = self._rounds.refit(stage)
        self.remaining += self._stray_tests
        stage, sampling_error = self._polish(stage)
        self._last = stage
        estimate = Estimate(
            stage.law,
            self._rounds.truncation,
            chaos,
            chaos_errors,
            surrogate=stage.fit.surrogate,
            potential=lambda points: stage.target(points)[0],
            converged=converged,
            diagnostics={"rounds": len(effects) + 1, "surrogate_effect_by_round": effects},
        )
        estimate.diagnostics["sampling_error"] = sampling_error
        if sampling_error > 2 * _SAMPLING_TOLERANCE:
            estimate.warnings.append(
                "The posterior is hard to sample: independent runs on its surrogate leave an "
                f"error of {sampling_error:.2g} std. Narrow the prior, or confirm it with MCMC."
            )
        if not (self._rounds.is_global or stage.fit.surrogate.is_linear):
            self._search_peaks(estimate)
        return estimate

    def sampler(self) -> Sampler:
        """Tuned moves on the last surrogate's posterior."""
        return self._last.sampler or self._rounds.sample(self._last.target, self._last, 400)

    def _search_peaks(self, estimate: Estimate) -> None:
        level = self._rounds.noise_level(self._last)
        search = PeakSearch(self._problem, estimate.truncation, level, self.remaining)
        estimate.diagnostics["searched_for_other_peaks"] = search.is_affordable
        if search.is_affordable and search.finds_rival(estimate.law):
            estimate.warnings.append(RIVAL_PEAK)
        self.remaining = search.remaining

    def _survey_prior(self) -> tuple[Expansion, Array]:
        """The first round, which also gives a chaos over the whole prior and its errors."""
        dimension, count = self._problem.dimension, self._size
        if self._rounds.is_global:
            count = max(count, min(self.remaining // 4, 48 * dimension))
        points = normal_design(count, dimension, self._problem.random("collocation"))
        points, misfits = self._solve(points, "Round 1")
        self._rounds.add(points, misfits, from_posterior=True)
        if self._rounds.is_global and count >= 24:
            # Wider than the prior, for peaks in its tails.
            wide = 2 * normal_design(count // 4, dimension, self._rng)
            self._rounds.add(*self._solve(wide, "Round 1"), from_posterior=False)
        return survey(points, misfits)

    def _solve_round(self, stage: Stage, number: int) -> float:
        """Solve at draws of `stage`, and say by how many std its surrogate misleads."""
        count = self._size if self.remaining >= 1.5 * self._size else self.remaining
        count = min(count, self.remaining - min(self._remainders_wanted, count // 3))
        explored = count // 3 if self._is_exploring(stage) else 0
        drawn = stage.law.draw_distinct(count - explored, self._rng)
        label = f"Round {number}"
        drawn, misfits = self._solve(drawn, label)
        if len(drawn) < 3:
            return _UNKNOWN_EFFECT
        self._rounds.add(drawn, misfits, from_posterior=True)
        believed, true = self._potentials(stage, drawn, misfits)
        self._usual_gap = float(np.quantile(true - believed, 0.9))
        effect = float(np.std(believed - true, ddof=1) / np.sqrt(self._problem.dimension))
        if explored < 2 or stage.sampler is None:
            return effect
        # The way from the prior passes the flanks of the posterior and its rival peaks.
        passed = self._rng.choice(np.concatenate(stage.sampler.stages), explored // 2)
        beside = np.tile(stage.law.mean, (explored - len(passed), 1))
        beside[:, : self._problem.dimension] = self._rounds.frontier(len(beside), stage)
        points, misfits = self._solve(np.unique(np.vstack([passed, beside]), axis=0), label)
        if len(points) == 0:
            return effect
        self._rounds.add(points, misfits, from_posterior=False)
        # Draws cannot show mass that the surrogate has missed; these points can.
        densities = [
            np.exp(np.minimum(np.median(typical) - there, 1.0))
            for typical, there in zip(
                (believed, true), self._potentials(stage, points, misfits), strict=True
            )
        ]
        return max(effect, float(np.abs(densities[0] - densities[1]).max()))

    def _true_potential(self, point: Array) -> float:
        """Infinite if the solve fails."""
        points, misfits = self._solve(point[None], "Shortening a step")
        true = Likelihood(self._rounds.truncation, self._problem.noise.level)
        return float(true.potential(points, misfits)[0]) if len(points) else np.inf

    def _is_exploring(self, stage: Stage) -> bool:
        return self._rounds.is_global and not stage.fit.surrogate.is_linear

    def _potentials(self, stage: Stage, points: Array, misfits: Array) -> tuple[Array, Array]:
        """As the surrogate has them, and as the true `misfits` do."""
        true = Likelihood(self._rounds.truncation, self._problem.noise.level)
        return stage.target(points)[0], true.potential(points, misfits)

    def _measure_truncation(self, *, everything: bool) -> None:
        count = min(self._remainders_wanted, self.remaining)
        if not everything and self.remaining - count >= 4:
            count = min(count, max(self._size // 3, 10))
        if count:
            self._rounds.measure_truncation(count)
            self.remaining -= count
            self._remainders_wanted -= count

    def _polish(self, stage: Stage) -> tuple[Stage, float]:
        """Samples of the last surrogate, and their error, from independent sets of particles."""
        if stage.sampler is None:
            return stage, 0.0
        runs: list[Array] = []
        error = np.inf
        while error > _SAMPLING_TOLERANCE and len(runs) < _MOST_RUNS:
            for _ in range(2):
                sampler = self._rounds.sample(stage.target, stage, max(750, stage.target.dimension))
                runs.append(np.concatenate([sampler.sweep() for _ in range(10)][2:]))
            error = _sampling_error(runs)
        points, tests = np.concatenate(runs), min(self.remaining, _MOST_STRAY_TESTS)
        kept = credible(points, partial(self._is_false, stage), tests, self._rng)
        runs = [run[rows] for run, rows in zip(runs, np.split(kept, len(runs)), strict=True)]
        law = Law.of_samples(self._rng.permutation(points[kept]))
        return replace(stage, law=law, sampler=sampler), _sampling_error(runs)

    def _is_false(self, stage: Stage, points: Array) -> Mask:
        """Where true solves show `points` to be far less probable than the surrogate has them."""
        self.remaining -= len(points)
        coefficients = points[:, : self._problem.dimension]
        misfits, solved = self._problem.solve(coefficients, "Testing remote draws")
        refuted = np.zeros(len(points), dtype=bool)
        if solved.any():
            believed, true = self._potentials(stage, points[solved], misfits[solved])
            refuted[solved] = true - believed > self._usual_gap + _REFUTING_GAP
        return refuted

    def _solve(self, points: Array, label: str) -> tuple[Array, Array]:
        self.remaining -= len(points)
        misfits, solved = self._problem.solve(points[:, : self._problem.dimension], label)
        return points[solved], misfits[solved]


def _sampling_error(runs: list[Array]) -> float:
    """The largest standard error of a mean or std over `runs`, each (n, d), in units of the std."""
    moments = np.array([[run.mean(axis=0), run.std(axis=0)] for run in runs if len(run)])
    errors = moments.std(axis=0, ddof=1) / np.concatenate(runs).std(axis=0)
    return float(errors.max() / np.sqrt(len(moments)))
