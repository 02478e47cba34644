"""The same updates on samples."""

from dataclasses import dataclass
from typing import Literal, get_args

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
from cefem.updates.resampling import kernel_weights, resampled
from cefem.updates.single import check_degree

_MEMBERS_PER_TERM = 10  # fewer would fit the noise, and shrink the spread
_SURVEYED_MEMBERS = 1000


@dataclass(frozen=True, kw_only=True)
class Ensemble(Method):
    """x_a = x_f + φ(ŷ) − φ(y_f) for each of `members` draws; the EnKF at `degree` 1.

    By default the members use up the budget. `basis`, as in `Galerkin`, replaces the
    polynomials. `inflation` multiplies the members' spread after the update.

    `correct` is as in `Linear`, or "distribution": the members are first resampled by their
    likelihood, as far as their number allows, and φ takes the rest of the data.
    """

    members: int | None = None
    degree: int = 1
    basis: Functions | None = None
    correct: Correction | Literal["distribution"] = "mean"
    inflation: float = 1.0

    def __post_init__(self) -> None:
        if self.members is not None:
            whole_number(self.members, "members", minimum=3)
        check_degree(self.degree)
        if self.correct not in (options := (*get_args(Correction), "distribution")):
            raise InputError(f"correct must be one of {options}, but is {self.correct!r}")
        if positive_array(self.inflation, "inflation").ndim or self.inflation < 1:
            raise InputError(f"inflation must be a number of at least 1, not {self.inflation}")
        if self.basis is not None:
            check_functions(self.basis)
            if self.degree != 1:
                raise InputError("Give an Ensemble either a degree or a basis, not both")
        if self.correct == "distribution" and callable(self.basis):
            raise InputError("correct='distribution' cannot take a basis of your own")

    def check_noise(self, is_gaussian: bool) -> None:
        """Refuse a noise that this update cannot take."""
        if self.correct == "distribution" and not is_gaussian:
            raise InputError(
                "correct='distribution' needs the noise's density, so give std or covariance. "
                "For a noise function use Ensemble(basis='local', correct='covariance')."
            )

    def default_solves(self, dimension: int) -> int:
        return super().default_solves(dimension) if self.members is None else self.members + 200

    def estimate(self, problem: InverseProblem) -> Estimate:
        self.require_known_noise_level(problem)
        self.check_noise(problem.noise.general is None)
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
        rule = None if self.correct == "distribution" else (points, analysis.rule)
        law = Law.of_samples(analysis.points, rule)
        return Estimate(
            law,
            truncation,
            *survey(points[:_SURVEYED_MEMBERS], misfits[:_SURVEYED_MEMBERS]),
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
        """Update members `state` (n, k), whose noise-free `misfits` (n, m) have an `error`."""
        normal = centred_normal(misfits.shape, rng)
        if callable(self.basis) or noise.general is not None:
            misfits = misfits + error.draw(len(state), rng)
            simulated = noise.predictions(noise.disturbed(misfits, normal))
            return self.update_by_simulation(state, misfits, simulated, noise)
        misfits = error.power(misfits + error.bias, -0.5)
        if self.correct == "distribution":
            state, misfits = _resample(state, misfits, rng)
        if (self.degree, self.basis, self._correction) == (1, None, "mean"):
            return self._inflated(_kalman(state, misfits, normal))
        directions = _varying_directions(misfits)
        simulated = (misfits + normal) @ directions.T
        return self._inflated(self._project(state, simulated, np.zeros(len(directions))))

    def update_by_simulation(
        self, state: Array, misfits: Array, simulated: Array, noise: Noise
    ) -> Analysis:
        """As `update`, given each member's noisy readings, `simulated` (n, m)."""
        observed = noise.observed
        if not callable(self.basis) and len(observed) > len(state) // _MEMBERS_PER_TERM:
            simulated = noise.misfits(simulated) @ _varying_directions(misfits).T
            observed = np.zeros(simulated.shape[1])
        return self._inflated(self._project(state, simulated, observed))

    @property
    def _correction(self) -> Correction:
        return "mean" if self.correct == "distribution" else self.correct

    def _project(self, state: Array, readings: Array, observed: Array) -> Analysis:
        weights = np.full(len(state), 1 / len(state))
        terms = min(MAX_TERMS, len(state) // _MEMBERS_PER_TERM)
        basis = self.basis or int(self.degree)
        features = evaluate_basis(basis, state, readings, observed, weights, terms)
        return assimilate(state, *features, weights, self._correction)

    def _inflated(self, analysis: Analysis) -> Analysis:
        inflated = analysis.mean + self.inflation * (analysis.points - analysis.mean)
        return Analysis(inflated, analysis.mean, analysis.rule, analysis.indefinite)


def centred_normal(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Standard normal draws whose mean over the members, the first axis, is 0."""
    normal = rng.standard_normal(shape)
    return (normal - normal.mean(axis=0)) * np.sqrt(shape[0] / (shape[0] - 1))


def _resample(state: Array, misfits: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Members given a share α of the data, and their misfits for the rest: noise / √(1 − α)."""
    weights, share = kernel_weights(misfits, state.shape[1])
    if share == 0:
        return state, misfits
    joint = resampled(np.hstack([state, misfits]), weights, rng)
    return joint[:, : state.shape[1]], np.sqrt(1 - share) * joint[:, state.shape[1] :]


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
