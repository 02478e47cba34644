"""Run a filter's model and its observation at all nodes."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cefem.arrays import Array, Mask
from cefem.engines import Model
from cefem.errors import InputError, SolveError
from cefem.priors import Prior
from cefem.priors.joint import JointPrior
from cefem.runs import Runner
from cefem.runs.failures import LARGEST_SHARE
from cefem.solving import check_model
from cefem.tracking.calls import SPAN, TEMPERATURE, Heat, Named, Transition

_LARGEST_VALUE = 1e100  # beyond it, squares overflow


@dataclass(frozen=True)
class Where:
    """Where the solves run: as in `identify`, or all in one `vectorised` call."""

    vectorised: bool
    workers: int | None
    executor: Any
    timeout: float | None

    def __post_init__(self) -> None:
        if self.vectorised and (self.workers, self.executor, self.timeout) != (1, None, None):
            raise InputError(
                "A vectorised model is called once for all nodes, in this process: leave out "
                "workers, executor and timeout"
            )


class Evaluator:
    """Calls `function` at every node. It counts its `solves` and those `failed`."""

    def __init__(
        self, function: Callable[..., Any], title: str, where: Where, *, on_engine: bool
    ) -> None:
        self._function, self._title = function, title
        self._resources, self._runner = ExitStack(), None
        self.solves, self.failed, self.reason = 0, 0, ""
        if not where.vectorised:
            # A runner takes any of cefem's classes for an engine, which it locks and lets compile.
            function = function if on_engine else partial(function)
            runner = Runner(
                function, workers=where.workers, executor=where.executor, timeout=where.timeout
            )
            self._runner = self._resources.enter_context(runner)

    def __call__(
        self, values: Mapping[str, Array], common: Mapping[str, Any]
    ) -> tuple[Array, Mask]:
        """Results (n, k) for `values`, each (n, ...), and where they exist; elsewhere NaN."""
        count = len(next(iter(values.values())))
        self.solves += count
        if self._runner is None:
            table, reason = self._at_once(values, common, count), ""
        else:
            table, reason = self._one_by_one(self._runner, values, common, count)
        solved = np.all(np.abs(table) < _LARGEST_VALUE, axis=1) & (table.shape[1] > 0)
        if failed := int(np.sum(~solved)):
            self.failed += failed
            self.reason = (reason or "it returned NaN, nothing or a huge value").strip().rstrip(".")
            table[~solved] = np.nan
        if failed > LARGEST_SHARE * count or count - failed < 2:
            raise SolveError(
                f"{self._title} failed in {failed} of {count} solves: {self.reason}. The filter "
                "is unchanged. Narrow the prior, take a shorter step, or mend the model."
            )
        return table, solved

    def close(self) -> None:
        self._resources.close()

    def _at_once(self, values: Mapping[str, Array], common: Mapping[str, Any], count: int) -> Array:
        # The function may overwrite its arguments.
        returned = self._function(**{name: np.array(v) for name, v in values.items()}, **common)
        table = np.asarray(returned)
        if table.dtype.kind not in "fiub" or table.shape[:1] != (count,):
            raise InputError(
                f"{self._title} is vectorised, so it must return real numbers with a row for each "
                f"of the {count} nodes, but returned {table.dtype} of shape {table.shape}"
            )
        return table.reshape(count, -1).astype(float)

    def _one_by_one(
        self, runner: Runner, values: Mapping[str, Array], common: Mapping[str, Any], count: int
    ) -> tuple[Array, str]:
        columns = {name: v.tolist() if v.ndim == 1 else v for name, v in values.items()}
        inputs = [{n: v[row] for n, v in columns.items()} | dict(common) for row in range(count)]
        try:
            table = runner.run(inputs).predictions
            return table, min((failure.reason for failure in runner.failures), default="")
        finally:
            # Each step is judged alone, and a long run must not pile up the failed inputs.
            runner.failures.clear()


class System:
    """The model f and the observation h of a filter.

    `prior` names the entries of the state, and `noise` the further keywords of f.
    """

    def __init__(
        self,
        model: Callable[..., Any] | None,
        observe: Callable[..., Any] | None,
        prior: Mapping[str, Prior],
        noise: Mapping[str, Prior],
        where: Where,
    ) -> None:
        self.shapes = {name: entry.shape for name, entry in prior.items()}
        self.heat = _heat(model, prior, noise, where) if isinstance(model, Model) else None
        self._readings: int | None = None  # how many `observe` gives, once that is known
        if self.heat is not None:
            self.shapes[TEMPERATURE] = (self.heat.model.mesh.n_nodes,)
        self._observed, self._observe = self._observer(observe, prior, where)
        self._model: tuple[Transition, Evaluator] | None = None
        used = []
        if model is not None:
            named = Named(self.heat or model, "The model", [*self.shapes, *noise], leading=2)
            transition = Transition(self.heat or named, self.shapes, where.vectorised)
            runs = Evaluator(transition, "The model", where, on_engine=self.heat is not None)
            self._model, used = (transition, runs), named.names
        _check_use(prior, noise, used, self._observed)
        self._evaluators = [self._model[1], self._observe] if self._model else [self._observe]

    @property
    def solves(self) -> int:
        """Calls of the model, or of `observe` if there is none."""
        return self._evaluators[0].solves

    @property
    def failures(self) -> tuple[int, str]:
        """How many solves failed since `forget_failures`, and one reason."""
        reasons = [each.reason for each in self._evaluators if each.failed]
        return sum(each.failed for each in self._evaluators), min(reasons, default="")

    def forget_failures(self) -> None:
        for evaluator in self._evaluators:
            evaluator.failed = 0

    def advance(
        self, values: Mapping[str, Array], start: float, end: float
    ) -> tuple[dict[str, Array], Mask]:
        """The entries that the model moves, each (n, values), and where it succeeded."""
        if self._model is None:
            return {}, np.ones(len(next(iter(values.values()))), dtype=bool)
        transition, runs = self._model
        table, solved = runs(values, {SPAN: (start, end)})
        return transition.entries(table), solved

    def observe(self, values: Mapping[str, Array]) -> tuple[Array, Mask]:
        """Predictions (n, m), and where `observe` succeeded."""
        predictions, solved = self._observe({name: values[name] for name in self._observed}, {})
        self._readings = predictions.shape[1]
        return predictions, solved

    def check_readings(self, count: int) -> None:
        if self._readings not in (None, count):
            raise InputError(
                f"There are {count} values, but {self._readings} readings are predicted at each "
                "time. Give NaN for those that are missing."
            )

    def close(self) -> None:
        for evaluator in self._evaluators:
            evaluator.close()

    def _observer(
        self, observe: Callable[..., Any] | None, prior: Mapping[str, Prior], where: Where
    ) -> tuple[list[str], Evaluator]:
        """The entries that h takes, and its runs."""
        if observe is None and self.heat is not None:
            observe, where = self.heat.read, Where(True, 1, None, None)
            self._readings = self.heat.probes.shape[0]
        if observe is None:
            raise InputError("Give observe, the function that predicts the readings from the state")
        if isinstance(observe, Model):
            _refuse_vectorised(where)
            check_model(observe, JointPrior(prior))
            self._readings = len(observe.sensors)
            return list(prior), Evaluator(observe, "observe", where, on_engine=True)
        named = Named(observe, "observe", self.shapes)
        return named.names, Evaluator(named, "observe", where, on_engine=False)


def _heat(
    model: Model, prior: Mapping[str, Prior], noise: Mapping[str, Prior], where: Where
) -> Heat:
    _refuse_vectorised(where)
    if TEMPERATURE in {*prior, *noise}:
        raise InputError(
            "The temperature takes no prior or noise of its own. Give 'initial_state' a prior, "
            "and 'source' or a boundary's value one in model_noise."
        )
    heat = Heat(model)
    check_model(heat.model, JointPrior({**prior, **noise}))
    return heat


def _refuse_vectorised(where: Where) -> None:
    if where.vectorised:
        raise InputError("A cefem.Model is not vectorised: leave that out, and use workers")


def _check_use(
    prior: Mapping[str, Prior], noise: Mapping[str, Prior], by_model: list[str], observed: list[str]
) -> None:
    if not observed:
        raise InputError(f"observe must take at least one of the keywords {list(prior)}")
    if unused := [name for name in noise if name not in by_model]:
        raise InputError(
            f"model_noise names {unused[0]!r}, which is neither an entry of the prior, "
            f"{list(prior)}, nor a keyword of the model"
        )
    if unused := [name for name in prior if name not in {*by_model, *observed}]:
        raise InputError(f"The prior names {unused[0]!r}, but neither model nor observe takes it")
