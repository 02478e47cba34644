"""Batches of solves: where they run, what is reused, and what happens when some fail."""

import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cefem.arrays import Array, Mask, whole_number
from cefem.errors import InputError
from cefem.runs import failures as rules
from cefem.runs.failures import Failure
from cefem.runs.in_process import InProcess, one_blas_thread
from cefem.runs.packing import pack
from cefem.runs.pool import LocalPool, TimeLimit
from cefem.runs.solve import Backend, Inputs, Model, Outcome, is_engine_model

_SECONDS_TO_COMPILE = 600.0


@dataclass(frozen=True)
class Batch:
    """`predictions` (n, m), NaN where `ok` (n,) is false; `solutions` if they were asked for."""

    predictions: Array
    ok: Mask
    solutions: list[Any] | None


class Runner:
    """Runs a model on batches of inputs. Use it in a `with` block, which ends its workers."""

    def __init__(
        self,
        model: Model,
        *,
        n_outputs: int | None = None,
        workers: int | None = 1,
        executor: Any = None,
        store: str | os.PathLike[str] | None = None,
        timeout: float | None = None,
        progress: bool = False,
    ) -> None:
        if not callable(model):
            raise InputError(f"The model must be callable, but is {model!r:.80}")
        self.solves = 0
        self.reused = 0
        self.failures: list[Failure] = []
        self._model = model
        self._n_outputs = n_outputs
        self._asked = 0
        self._worked = False
        self._backend = _backend(model, workers, executor, timeout)
        self._progress = None
        if progress:
            from cefem.runs.progress import ProgressBar

            self._progress = ProgressBar()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._backend.close()
        if self._progress:
            self._progress.close()

    def run(self, inputs: Sequence[Inputs], *, full: bool = False, label: str = "") -> Batch:
        """Solve for each of `inputs`. With `full`, keep the solutions of a model with `.solve`."""
        full = full and callable(getattr(self._model, "solve", None))
        count = len(inputs)
        self._asked += count
        outcomes: list[Any] = [None] * count
        if self._progress:
            self._progress.begin(label or "Solving", count)
        with one_blas_thread():
            for job, outcome in self._backend.solve(((i, inputs[i]) for i in range(count)), full):
                self.solves += 1
                if outcome.predictions is not None:
                    self._n_outputs = self._n_outputs or outcome.predictions.size
                    if outcome.predictions.size != self._n_outputs:
                        outcome = Outcome(
                            reason=f"the model returned {outcome.predictions.size} values instead of {self._n_outputs}"
                        )
                outcomes[job[0]] = outcome
                if outcome.predictions is None:
                    self.failures.append(Failure(job[1], outcome.reason))
                    if not self._worked and len(self.failures) >= min(count, rules.PROBES):
                        raise rules.broken_model(self.failures, outcome)
                    if rules.too_many(len(self.failures), self._asked):
                        raise rules.too_many_failed(self.failures, self.solves)
                else:
                    self._worked = True
                if self._progress:
                    self._progress.advance()
        missing = np.full(self._n_outputs or 0, np.nan)
        rows = [missing if each.predictions is None else each.predictions for each in outcomes]
        return Batch(
            predictions=np.array(rows).reshape(len(rows), missing.size),
            ok=np.array([each.predictions is not None for each in outcomes], dtype=bool),
            solutions=[each.solution for each in outcomes] if full else None,
        )

    def warnings(self) -> list[str]:
        """What the user should know about the solves so far, as plain sentences."""
        return (
            [rules.bias_warning(self.failures, self.solves + self.reused)] if self.failures else []
        )


def _backend(model: Model, workers: int | None, executor: Any, timeout: float | None) -> Backend:
    count = _cores() if workers is None else whole_number(workers, "workers")
    if timeout is not None and not (isinstance(timeout, numbers.Real) and timeout > 0):
        raise InputError(f"timeout must be a positive number of seconds, but is {timeout!r}")
    limit = TimeLimit(timeout or math.inf, _SECONDS_TO_COMPILE if is_engine_model(model) else 0.0)
    if count == 1 and timeout is None:
        return InProcess(model)
    return LocalPool(pack(model), count, limit)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
