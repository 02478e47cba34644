"""Batches of solves: where they run, what is reused, and what happens when some fail."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from cefem.arrays import Array, Mask
from cefem.errors import InputError
from cefem.runs import failures as rules
from cefem.runs.backends import choose_backend
from cefem.runs.failures import Failure
from cefem.runs.identity import inputs_key
from cefem.runs.solve import Inputs, Job, Model, Outcome, Request, has_solutions
from cefem.runs.store import Store
from cefem.threads import one_blas_thread


@dataclass(frozen=True)
class Batch:
    """`predictions` (n, m), NaN where `ok` (n,) is false; `solutions` if they were asked for."""

    predictions: Array
    ok: Mask
    solutions: list[Any] | None


@dataclass
class _Work:
    """A batch under way. `probes` go first, while the model has yet to work once."""

    inputs: Sequence[Inputs]
    request: Request
    probes: list[int]
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    keys: dict[int, bytes] = field(default_factory=dict)

    def order(self) -> Sequence[int]:
        everything = range(len(self.inputs))
        if not self.probes:
            return everything
        return self.probes + [index for index in everything if index not in self.probes]


class Runner:
    """Runs a model on batches of inputs. Use it in a `with` block, which ends its workers.

    `solves` counts the calls of the model, and `reused` the solves taken from the store.
    """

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
        self._has_solutions = has_solutions(model)
        self._n_outputs = n_outputs
        self._asked = 0
        self._store: Store | None = None
        self._progress = None
        with ExitStack() as resources:
            if store is not None:
                self._store = Store(store, model, timeout)
                resources.callback(self._store.close)
            if progress:
                from cefem.runs.progress import ProgressBar

                self._progress = ProgressBar()
                resources.callback(self._progress.close)
            self._backend = choose_backend(model, workers, executor, timeout)
            resources.callback(self._backend.close)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def run(self, inputs: Sequence[Inputs], *, full: bool = False, label: str = "") -> Batch:
        """Solve for each of `inputs`. With `full`, keep the solutions of a `cefem.Model`."""
        watch_files = self._store is not None and self._store.watches_files
        request = Request(full and self._has_solutions, watch_files)
        work = _Work(inputs, request, [] if self._worked() else rules.probe_indices(len(inputs)))
        self._asked += len(inputs)
        if self._progress:
            self._progress.begin(label or "Solving", len(inputs))
        try:
            with one_blas_thread():
                for job, outcome in self._backend.solve(self._unsolved(work), request):
                    self.solves += 1
                    if self._store:
                        self._store.save(work.keys.pop(job[0]), job[1], self._sized(outcome))
                    self._accept(work, job, outcome)
        except BaseException:
            # Solves still under way must not turn up in a later batch.
            self._backend.close()
            raise
        return self._collected(work)

    def warnings(self) -> list[str]:
        """What the user should know about the solves so far, as plain sentences."""
        ended = self.solves + self.reused
        sentences = [rules.bias_warning(self.failures, ended)] if self.failures else []
        return sentences + (self._store.warnings if self._store else [])

    def _worked(self) -> bool:
        return self.solves + self.reused > len(self.failures)

    def _unsolved(self, work: _Work) -> Iterator[Job]:
        """The jobs that need a solve; those in the store are accepted on the way."""
        for index in work.order():
            job = index, work.inputs[index]
            if self._store:
                key = inputs_key(job[1])
                if (stored := self._store.find(key, work.request.full)) is not None:
                    self.reused += 1
                    self._accept(work, job, stored)
                    continue
                work.keys[index] = key
            yield job

    def _accept(self, work: _Work, job: Job, outcome: Outcome) -> None:
        work.outcomes[job[0]] = outcome = self._sized(outcome)
        if self._progress:
            self._progress.advance()
        if outcome.predictions is None:
            self.failures.append(Failure(job[1], outcome.reason))
            if error := self._reason_to_stop(work, outcome):
                if self._store:
                    self._store.retry_failures_next_time()
                raise error

    def _sized(self, outcome: Outcome) -> Outcome:
        """`outcome`, or a failure if it has the wrong number of predictions."""
        if outcome.predictions is None or outcome.predictions.size == self._n_outputs:
            return outcome
        if self._n_outputs is None:
            self._n_outputs = outcome.predictions.size
            return outcome
        return rules.wrong_size(outcome, self._n_outputs)

    def _reason_to_stop(self, work: _Work, last: Outcome) -> Exception | None:
        probes = [work.outcomes.get(index) for index in work.probes]
        probes_failed = bool(probes) and all(p and p.predictions is None for p in probes)
        too_many = rules.too_many(len(self.failures), self._asked)
        if probes_failed or (too_many and not self._worked()):
            return rules.broken_model(self.failures, last)
        if too_many:
            return rules.too_many_failed(self.failures, self.solves + self.reused)
        return None

    def _collected(self, work: _Work) -> Batch:
        outcomes = [work.outcomes[index] for index in range(len(work.inputs))]
        missing = np.full(self._n_outputs or 0, np.nan)
        rows = [missing if each.predictions is None else each.predictions for each in outcomes]
        return Batch(
            predictions=np.array(rows).reshape(len(rows), missing.size),
            ok=np.array([each.predictions is not None for each in outcomes], dtype=bool),
            solutions=[each.solution for each in outcomes] if work.request.full else None,
        )
