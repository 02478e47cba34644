"""From a model, a prior and readings to a checked posterior."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices, whole_number
from cefem.chaos.expansion import Expansion
from cefem.errors import InputError, SolveError
from cefem.observations import NOISE_NAME, Observations, noise_of
from cefem.physics import Sensors
from cefem.posterior import Posterior
from cefem.predictions import SolutionStatistics, fit_to_readings
from cefem.priors import Prior
from cefem.priors.joint import JointPrior
from cefem.runs import Batch, Runner
from cefem.solving import MisfitSolver, check_model
from cefem.surrogate import Surrogate, root_mean_square
from cefem.threads import one_blas_thread
from cefem.updates.checks import Checks, mesh_verdict
from cefem.updates.iterated import Iterated
from cefem.updates.neighbours import in_succession, neighbours
from cefem.updates.noise import Noise
from cefem.updates.problem import Estimate, InverseProblem, Method
from cefem.updates.reach import out_of_reach

FEWEST_SOLVES = 10


def identify(
    model: Callable[..., Any],
    *,
    prior: Mapping[str, Prior],
    observations: Observations,
    method: Method | None = None,
    max_solves: int | None = None,
    seed: int = 0,
    workers: int | None = 1,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    progress: bool = False,
    check_mesh: bool = False,
) -> Posterior:
    """The posterior of the unknowns in `prior`, by `method` (default: `Iterated`).

    `model` is called with one keyword per unknown, and returns the predicted readings. It is
    solved at most `max_solves` times, checks included (default: 600, or 15 per coefficient).
    Solves run in this process, on `workers` processes (None: all cores) or on an `executor`,
    each for at most `timeout` seconds, and are kept in the folder `store`. `check_mesh` spends
    one of them on a refined mesh. The same `seed` gives the same result wherever they run.
    """
    joint, noise = JointPrior(prior), noise_of(observations)
    unknowns = _with_noise_level(joint, observations)
    check_model(model, joint, len(observations))
    method = _checked_method(method)
    seed = whole_number(seed, "seed", minimum=0)
    if max_solves is None:
        max_solves = method.default_solves(joint.size)
    max_solves = whole_number(max_solves, "max_solves", minimum=FEWEST_SOLVES)
    refined = _refined(model) if check_mesh else None
    check_solves = int(np.clip(max_solves // 12, min(max_solves // 5, 16), 64))
    settings = {"method": type(method).__name__, **_options(method)}
    settings |= {"max_solves": max_solves, "seed": seed}

    def runner_for(function: Callable[..., Any], count: int | None) -> Runner:
        return Runner(
            function,
            n_outputs=len(observations),
            workers=count,
            executor=executor,
            store=store,
            timeout=timeout if function is model else None,
            progress=progress,
        )

    # One BLAS thread gives the same bits on every run, which lets stored solves be reused.
    with runner_for(model, workers) as runner, one_blas_thread():
        solve = MisfitSolver(runner, joint, noise)
        budget = max_solves - check_solves - bool(check_mesh)
        problem = InverseProblem(joint.size, noise, solve, budget, joint.has_remainder, seed)
        try:
            estimate = method.estimate(problem)
            points = estimate.law.draw_distinct(check_solves, problem.random("checks"))
            batch = _check_solves(runner, joint, points)
        except SolveError as error:
            for cause in out_of_reach(solve.first, noise, observations.labels):
                raise SolveError(f"{cause} The update went after them, and then: {error}") from None
            raise
        points, misfits = points[batch.ok], solve.misfits(batch.predictions[batch.ok])
        owners = [name for name, entry in unknowns.priors.items() for _ in range(entry.size)]
        pairs = _neighbours(getattr(model, "sensors", None), len(observations))
        checks = Checks(
            problem, estimate, points, misfits, method.remedy, observations.labels, owners, pairs
        ).run()
        if checks.warnings:
            checks.warnings[:0] = out_of_reach(solve.first, noise, observations.labels)
        fit = fit_to_readings(problem, estimate, points, misfits)

    runners = [runner]
    if refined is not None:
        with runner_for(refined, 1) as fine:
            finer = _solve_refined(fine, joint, points[:1])
        runners.append(fine)
        change = (finer - noise.predictions(misfits[0])) / fit.noise_std
        checks.figures["mesh_error"], sentences = mesh_verdict(change, observations.labels)
        checks.warnings += sentences

    surrogate = _prior_surrogate(estimate, noise, joint)
    diagnostics = estimate.diagnostics | checks.figures
    diagnostics |= {"converged": estimate.converged, "truncation_error": estimate.truncation.size}
    if len(estimate.prior_chaos_errors):
        diagnostics["prior_chaos_error"] = float(np.sqrt(np.mean(estimate.prior_chaos_errors**2)))
    solutions = [solution for solution in batch.solutions or [] if solution is not None]
    return Posterior(
        unknowns.priors,
        observations,
        sum(each.solves for each in runners),
        sum(each.reused for each in runners),
        checks.warnings + estimate.warnings + runner.warnings(),
        diagnostics,
        settings,
        surrogate,
        SolutionStatistics.of(solutions) if solutions else None,
        estimate.law,
        fit,
    )


def _check_solves(runner: Runner, prior: JointPrior, points: Array) -> Batch:
    batch = runner.run(prior.inputs(points), full=True, label="Checking the posterior")
    if not batch.ok.any():
        raise SolveError(
            "Every solve at draws of the posterior failed, so it lies where the model cannot "
            f"be solved. Check the readings and the prior. {' '.join(runner.warnings())}"
        )
    return batch


def _with_noise_level(prior: JointPrior, observations: Observations) -> JointPrior:
    if not isinstance(observations.std, Prior):
        return prior
    if NOISE_NAME in prior.priors:
        raise InputError(f"'{NOISE_NAME}' names the inferred noise level; rename that unknown")
    return JointPrior(prior.priors | {NOISE_NAME: observations.std})


def _neighbours(sensors: Any, count: int) -> dict[str, Indices]:
    if not isinstance(sensors, Sensors) or len(sensors) != count:
        return in_succession(count)
    columns = [each for each in (sensors.component, sensors.experiment) if each is not None]
    moments: Any = sensors.step if sensors.time is None else sensors.time
    return neighbours(sensors.points, columns, moments)


def _checked_method(method: Method | None) -> Method:
    if method is None:
        return Iterated()
    if not isinstance(method, Method):
        raise InputError(
            f"method must be a method with its brackets, such as cefem.Linear(), not {method!r}"
        )
    return method


def _options(method: Any) -> dict[str, Any]:
    """The method's options as JSON values."""
    options = {option.name: getattr(method, option.name) for option in dataclasses.fields(method)}
    return {
        name: getattr(value, "__name__", "function") if callable(value) else np.array(value).item()
        for name, value in options.items()
    }


def _refined(model: Any) -> Callable[..., Any]:
    if not callable(getattr(model, "refined", None)):
        raise InputError(
            "check_mesh needs a cefem.Model, or a model with a method refined() that returns "
            "the same model on a finer mesh"
        )
    return model.refined()


def _solve_refined(runner: Runner, prior: JointPrior, point: Array) -> Array:
    """The predictions, or NaN: a failure here must not cost the posterior."""
    try:
        return runner.run(prior.inputs(point), label="Refined mesh").predictions[0]
    except SolveError:
        return np.array(np.nan)


def _prior_surrogate(estimate: Estimate, noise: Noise, prior: JointPrior) -> Surrogate:
    """The chaos of the misfits, in the readings' own units."""
    coefficients = noise.differences(estimate.prior_chaos.coefficients)
    coefficients[0] += noise.observed
    error = root_mean_square(noise.differences(estimate.prior_chaos_errors))
    return Surrogate(Expansion(estimate.prior_chaos.indices, coefficients), prior.slices, error)
