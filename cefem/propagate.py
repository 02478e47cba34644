"""Carry a prior through a model, before any measurement."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cefem.arrays import whole_number
from cefem.chaos.collocation import Rule, check_options, plan_collocation
from cefem.priors import Prior
from cefem.priors.joint import JointPrior
from cefem.runs import Runner
from cefem.solving import check_model
from cefem.surrogate import Surrogate, root_mean_square
from cefem.threads import one_blas_thread


def propagate(
    model: Callable[..., Any],
    *,
    prior: Mapping[str, Prior],
    chaos_degree: int | None = None,
    collocation: Rule = "auto",
    max_solves: int = 600,
    seed: int = 0,
    workers: int | None = 1,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    progress: bool = False,
) -> Surrogate:
    """The chaos of the predictions in the prior's coefficients, from at most `max_solves`.

    Fields vary in their modes alone. The options are those of `identify` and `Linear`.
    """
    joint = JointPrior(prior)
    check_model(model, joint)
    check_options(chaos_degree, collocation)
    checks = int(np.clip(whole_number(max_solves, "max_solves", minimum=4) // 8, 1, 100))
    rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
    plan = plan_collocation(joint.size, max_solves - checks, chaos_degree, collocation, rng)
    points = rng.standard_normal((checks, joint.size))
    runner = Runner(
        model, workers=workers, executor=executor, store=store, timeout=timeout, progress=progress
    )
    with runner, one_blas_thread():
        batch = runner.run(joint.inputs(plan.points), label="Collocation")
        expansion = plan.fit(batch.predictions, batch.ok)
        batch = runner.run(joint.inputs(points), label="Validation")
    error = root_mean_square((batch.predictions - expansion(points))[batch.ok])
    return Surrogate(expansion, joint.slices, error, tuple(runner.warnings()))
