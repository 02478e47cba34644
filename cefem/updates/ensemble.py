"""The same updates on samples."""

from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array, positive_array, whole_number
from cefem.chaos.collocation import survey
from cefem.errors import InputError
from cefem.updates.bases import MAX_TERMS, Functions, check_functions, evaluate_basis, try_own_basis
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.galerkin import (
    Analysis,
    Correction,
    assimilate,
    indefinite_warnings,
    kalman_gain,
)
from cefem.updates.law import Law
from cefem.updates.noise import Noise
from cefem.updates.problem import Estimate, InverseProblem, Method
from cefem.updates.single import check_correction, check_degree

_MEMBERS_PER_TERM = 10  # fewer would fit the noise, and shrink the spread
_SURVEYED_MEMBERS = 1000


@dataclass(frozen=True, kw_only=True)
class Ensemble(Method):
    """x_a = x_f + φ(ŷ) − φ(y_f) for each of `members` draws; the EnKF at `degree` 1.

    By default the members use up the budget. `basis`, as in `Galerkin`, replaces the
    polynomials. `inflation` multiplies the members' spread after the update.
    """

    members: int | None = None
    degree: int = 1
    basis: Functions | None = None
    correct: Correction = "mean"
    inflation: float = 1.0

    def __post_init__(self) -> None:
        if self.members is not None:
            whole_number(self.members, "members", minimum=3)
        check_degree(self.degree)
        check_correction(self.correct)
        if positive_array(self.inflation, "inflation").ndim or self.inflation < 1:
            raise InputError(f"inflation must be a number of at least 1, not {self.inflation}")
        if self.basis is not None:
            check_functions(self.basis)
            if self.degree != 1:
                raise InputError("Give an Ensemble either a degree or a basis, not both")

    def default_solves(self, dimension: int) -> int:
        return super().default_solves(dimension) if self.members is None else self.members + 200

    def estimate(self, problem: InverseProblem) -> Estimate:
        self.require_known_noise_level(problem)
        try_own_basis(self.basis or 1, problem.noise.observed)
        pairs = int(np.clip(problem.budget // 8, 1, 100)) if problem.has_remainder else 0
        members = self.members or problem.budget - pairs
        if members + pairs > problem.budget:
            raise InputError(
                f"members is {members:,}, but after the checks max_solves leaves "
                f"{problem.budget - pairs:,} solves for them. Raise max_solves, or leave it out."
            )
        rng = problem.random("ensemble")
        points = rng.standard_normal((members, problem.dimension))
        misfits, solved = problem.solve(points, "Members")
        points, misfits = points[solved], misfits[solved]
        truncation = problem.truncation(points[:pairs], misfits[:pairs], rng)
        analysis = self.update(points, misfits, problem.noise, truncation, rng)
        law = Law.of_samples(analysis.points, (points, analysis.rule))
        return Estimate(
            law,
            truncation,
            *survey(points[:_SURVEYED_MEMBERS], misfits[:_SURVEYED_MEMBERS]),
            potential=law.gaussian_potential,
            members=len(points),
            warnings=indefinite_warnings(analysis.indefinite),
            diagnostics={"members": len(points)},
        )

    def update(
        self,
        state: Array,
        misfits: Array,
        noise: Noise,
        error: Discrepancy,
        rng: np.random.Generator,
    ) -> Analysis:
        """Update members `state` (n, k) whose noise-free `misfits` (n, m) have a further `error`."""
        count = len(state)
        normal = rng.standard_normal(misfits.shape)
        normal = (normal - normal.mean(axis=0)) * np.sqrt(count / (count - 1))
        if callable(self.basis) or noise.general is not None:
            simulated = noise.disturbed(misfits + error.draw(count, rng), normal)
            analysis = self._project(state, noise.predictions(simulated), noise.observed)
        else:
            misfits = error.power(misfits + error.bias, -0.5)
            if (self.degree, self.basis, self.correct) == (1, None, "mean"):
                analysis = _kalman(state, misfits, normal)
            else:
                directions = _varying_directions(misfits)
                simulated = (misfits + normal) @ directions.T
                analysis = self._project(state, simulated, np.zeros(len(directions)))
        inflated = analysis.mean + self.inflation * (analysis.points - analysis.mean)
        return Analysis(inflated, analysis.mean, analysis.rule, analysis.indefinite)

    def _project(self, state: Array, readings: Array, observed: Array) -> Analysis:
        weights = np.full(len(state), 1 / len(state))
        terms = min(MAX_TERMS, len(state) // _MEMBERS_PER_TERM)
        basis = self.basis or int(self.degree)
        features = evaluate_basis(basis, state, readings, observed, weights, terms)
        return assimilate(state, *features, weights, self.correct)


def _kalman(state: Array, misfits: Array, normal: Array) -> Analysis:
    """The noise's covariance is known, so only that of the predictions comes from the members."""
    count, mean_misfit = len(state), misfits.mean(axis=0)
    scale = np.sqrt(count - 1)
    readings = (misfits - mean_misfit) / scale
    gain = kalman_gain((state - state.mean(axis=0)) / scale, readings)
    left, singular, directions = np.linalg.svd(readings, full_matrices=False)
    rule = 1 / count - left @ (singular / (1 + singular**2) * (directions @ mean_misfit)) / scale
    return Analysis(
        state - (misfits + normal) @ gain, state.mean(axis=0) - mean_misfit @ gain, rule
    )


def _varying_directions(misfits: Array) -> Array:
    """The combinations of readings that vary most among the members, as many as they can fit."""
    _, singular, directions = np.linalg.svd(misfits - misfits.mean(axis=0), full_matrices=False)
    count = np.count_nonzero(singular > 0.01 * np.sqrt(len(misfits)))
    return directions[: max(1, min(count, len(misfits) // _MEMBERS_PER_TERM))]
