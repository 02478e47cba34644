"""One update x_a = x_f + φ(ŷ) − φ(y_f) on a chaos surrogate of the whole prior."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from cefem.arrays import Array, whole_number
from cefem.chaos.collocation import Rule, check_options, plan_collocation
from cefem.chaos.expansion import Expansion
from cefem.errors import InputError
from cefem.updates import forecast
from cefem.updates.bases import (
    MAX_DEGREE,
    Basis,
    Functions,
    check_functions,
    evaluate_basis,
    try_own_basis,
)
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

MAX_SIMULATED_READINGS = 2000


def check_correction(correct: str) -> None:
    if correct not in get_args(Correction):
        raise InputError(f"correct must be one of {get_args(Correction)}, but is {correct!r}")


def check_degree(degree: int) -> None:
    if whole_number(degree, "degree") > MAX_DEGREE:
        raise InputError(f"degree is {degree}, but the limit is {MAX_DEGREE}")


@dataclass(frozen=True, kw_only=True)
class SingleUpdate(Method):
    """`chaos_degree` and `collocation` set the surrogate; by default the budget decides.

    `correct` says which moments of the posterior x_a is given: the "mean" alone, or also the
    total "variance" or the whole "covariance".
    """

    chaos_degree: int | None = None
    collocation: Rule = "auto"
    correct: Correction = "mean"

    def __post_init__(self) -> None:
        check_options(self.chaos_degree, self.collocation)
        check_correction(self.correct)

    def _estimate(self, problem: InverseProblem, basis: Basis) -> Estimate:
        self.require_known_noise_level(problem)
        try_own_basis(basis, problem.noise.observed)
        if _needs_every_reading(basis, problem.noise) and problem.readings > MAX_SIMULATED_READINGS:
            raise InputError(
                f"With a basis or noise function of your own the limit is "
                f"{MAX_SIMULATED_READINGS:,} readings, but there are {problem.readings:,}"
            )
        checks = int(np.clip(problem.budget // 8, 1, 100))
        pairs = checks if problem.has_remainder else 0
        plan = plan_collocation(
            problem.dimension,
            problem.budget - checks - pairs,
            self.chaos_degree,
            self.collocation,
            problem.random("collocation"),
        )
        surrogate = plan.fit(*problem.solve(plan.points, "Collocation"))

        rng = problem.random("validation")
        checks = min(checks, max(len(plan.points) // 2, 16, pairs))
        points = rng.standard_normal((checks, problem.dimension))
        misfits, solved = problem.solve(points, "Validation")
        points, misfits = points[solved], misfits[solved]
        errors = misfits - surrogate(points)
        truncation = problem.truncation(points[:pairs], misfits[:pairs], rng)

        error = Discrepancy.estimate(errors) + truncation
        law, indefinite = update_chaos(
            surrogate, error, problem.noise, basis, self.correct, problem.random("integration")
        )
        return Estimate(
            law,
            truncation,
            surrogate,
            errors,
            surrogate=surrogate,
            warnings=indefinite_warnings(indefinite),
            diagnostics={"chaos_degree": plan.degree, "collocation": plan.rule},
        )


@dataclass(frozen=True, kw_only=True)
class Linear(SingleUpdate):
    """The Gauss–Markov–Kalman update: x_a = x_f + K (ŷ − y_f), K = cov(x, y) cov(y)⁺."""

    def estimate(self, problem: InverseProblem) -> Estimate:
        return self._estimate(problem, 1)


@dataclass(frozen=True, kw_only=True)
class Quadratic(SingleUpdate):
    """φ is a polynomial of degree 2 in the readings."""

    def estimate(self, problem: InverseProblem) -> Estimate:
        return self._estimate(problem, 2)


@dataclass(frozen=True, kw_only=True)
class Polynomial(SingleUpdate):
    """φ is a polynomial of `degree` in the readings."""

    degree: int

    def __post_init__(self) -> None:
        super().__post_init__()
        check_degree(self.degree)

    def estimate(self, problem: InverseProblem) -> Estimate:
        return self._estimate(problem, int(self.degree))


@dataclass(frozen=True, kw_only=True)
class Galerkin(SingleUpdate):
    """φ is a constant plus a combination of the functions `basis`.

    That is "local", for polynomials on shells about the observation, or your own map from
    readings (n, m) to values (n, functions).
    """

    basis: Functions

    def __post_init__(self) -> None:
        super().__post_init__()
        check_functions(self.basis)

    def estimate(self, problem: InverseProblem) -> Estimate:
        return self._estimate(problem, self.basis)


def update_chaos(
    surrogate: Expansion,
    error: Discrepancy,
    noise: Noise,
    basis: Basis,
    correct: Correction,
    rng: np.random.Generator,
) -> tuple[Law, int]:
    """The law of ξ_a for misfits `surrogate`(ξ) + `error` + noise, and `Analysis.indefinite`."""
    if _needs_every_reading(basis, noise):
        points, misfits = forecast.simulated_forecast(surrogate, error, noise, rng)
        analysis = _analyse(points, noise.predictions(misfits), basis, correct, noise.observed)
        return Law.of_samples(analysis.points, (points, analysis.rule)), analysis.indefinite

    readings = forecast.signal(surrogate, error)
    if basis == 1 and correct == "mean":
        return _update_coefficients(readings, rng), 0

    points, sampled = forecast.sampled_forecast(readings, rng)
    analysis = _analyse(points, sampled, basis, correct)
    exact = None
    if isinstance(basis, int):
        exact = forecast.exact_forecast(readings, basis * (2 if correct == "mean" else 3))
    if exact is None:
        return Law.of_samples(analysis.points, (points, analysis.rule)), analysis.indefinite

    # The samples ride along with no weight, and so get the exactly integrated map.
    weights, count = np.pad(exact[2], (len(points), 0)), len(points)
    state, both = np.vstack([points, exact[0]]), np.vstack([sampled, exact[1]])
    joint = _analyse(state, both, basis, correct, weights=weights)
    deviations = joint.points - joint.mean
    rule = analysis.rule + points @ (joint.mean - analysis.mean) / count
    covariance = (deviations.T * weights) @ deviations
    law = Law.with_moments(joint.points[:count], joint.mean, covariance, (points, rule))
    return law, joint.indefinite


def _update_coefficients(readings: Expansion, rng: np.random.Generator) -> Law:
    """The linear update, term by term: (ξ_a)_α = ξ_α − K y_α, and −K on the noise's terms."""
    linear = readings.indices[1:].sum(axis=1) == 1
    state = readings.indices[1:] * linear[:, None].astype(float)
    gain = kalman_gain(state, readings.coefficients[1:])
    # Variables that the chaos has no linear term for keep their own.
    unseen = np.eye(readings.dimension)[~state.any(axis=0)]
    updated = np.vstack([state - readings.coefficients[1:] @ gain, unseen, -gain])

    used = np.linalg.qr(gain)[0]
    reduced = Expansion(readings.indices, readings.coefficients @ used)
    points, sampled = forecast.sampled_forecast(reduced, rng)
    rule = (points, _analyse(points, sampled, 1, "mean").rule)
    return Law(points - sampled @ (used.T @ gain), -readings.mean @ gain, updated.T @ updated, rule)


def _analyse(
    state: Array,
    readings: Array,
    basis: Basis,
    correct: Correction,
    observed: Array | None = None,
    weights: Array | None = None,
) -> Analysis:
    observed = np.zeros(readings.shape[1]) if observed is None else observed
    weights = np.full(len(state), 1 / len(state)) if weights is None else weights
    features = evaluate_basis(basis, state, readings, observed, weights)
    return assimilate(state, *features, weights, correct)


def _needs_every_reading(basis: Basis, noise: Noise) -> bool:
    return callable(basis) or noise.general is not None
