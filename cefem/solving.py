"""Join a prior, a model and a runner into the function of coefficients that updates call."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from cefem.arrays import Array, Mask
from cefem.errors import InputError, SolveError
from cefem.priors import RandomField
from cefem.priors.joint import JointPrior
from cefem.runs import Runner
from cefem.runs.solve import is_engine_model
from cefem.updates.noise import Noise

_LARGEST_MISFIT = 1e100  # beyond it, squares overflow


def check_model(model: Callable[..., Any], prior: JointPrior, readings: int | None = None) -> None:
    """Refuse, without solving, a model that cannot take these unknowns or give these readings."""
    if not callable(model):
        raise InputError(f"The model must be callable, but is {model!r:.80}")
    if not is_engine_model(model):
        call = "The model is called with one keyword for each entry of the prior"
        return check_keywords(model, list(prior.priors), call)
    engine_model: Any = model
    engine_model.check_unknowns({name: entry.shape for name, entry in prior.priors.items()})
    for name, entry in prior.priors.items():
        if isinstance(entry, RandomField) and not np.array_equal(
            entry.mesh.points, engine_model.mesh.points
        ):
            raise InputError(f"The field '{name}' is on another mesh than the model")
    if readings is not None and len(engine_model.sensors) != readings:
        raise InputError(
            f"The model has {len(engine_model.sensors)} sensor readings, but the observations "
            f"have {readings} values"
        )


def check_keywords(function: Callable[..., Any], names: list[str], call: str) -> None:
    """Refuse a `function` that cannot take these keywords; `call` says how it is called."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a compiled function need not have one
        return
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"{call}, {names}, but it takes {signature}: {error}") from None


class MisfitSolver:
    """An `updates.problem.Solver` on a runner. `first` are its first predictions, the prior's."""

    def __init__(self, runner: Runner, prior: JointPrior, noise: Noise) -> None:
        self._runner, self._prior, self._noise = runner, prior, noise
        self.first = np.empty((0, len(noise.observed)))

    def __call__(
        self, points: Array, label: str, remainders: np.random.Generator | None = None
    ) -> tuple[Array, Mask]:
        batch = self._runner.run(self._prior.inputs(points, remainders), label=label)
        if len(self.first) == 0:
            self.first = batch.predictions[batch.ok]
        return self.misfits(batch.predictions), batch.ok

    def misfits(self, predictions: Array) -> Array:
        misfits = self._noise.misfits(predictions)
        if np.any(np.abs(misfits) > _LARGEST_MISFIT):
            raise SolveError(
                f"The model returned {np.nanmax(np.abs(predictions)):.3g}, which no update can "
                "weigh against the noise. Narrow the prior, or let the model raise an error there."
            )
        return misfits
