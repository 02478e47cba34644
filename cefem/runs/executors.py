"""Solves on a `concurrent.futures` executor that the user owns."""

import math
import os
import secrets
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

from cefem.errors import SolveError
from cefem.runs import resident
from cefem.runs.packing import pack
from cefem.runs.pool import TimeLimit
from cefem.runs.solve import Job, Model, Outcome, Request


class ExecutorBackend:
    """Keeps one task per worker under way. Only the first tasks carry the model.

    A worker that missed those says so, and its task is sent again with the model.
    """

    def __init__(self, model: Model, executor: Any, workers: int, limit: TimeLimit) -> None:
        self._model = model
        self._executor = executor
        self._limit = limit
        self._token = secrets.token_hex(16)
        stated = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        self._size = workers if workers > 1 else stated or os.cpu_count() or 1
        self._models_to_send = self._size
        shares_memory = isinstance(executor, ThreadPoolExecutor) and math.isinf(limit.seconds)
        self._packed_model = None if shares_memory else pack(model)
        self._pending: dict[int, tuple[Any, Job]] = {}
        self._ended: SimpleQueue[int] = SimpleQueue()

    def solve(self, jobs: Iterable[Job], request: Request) -> Iterator[tuple[Job, Outcome]]:
        source = iter(jobs)
        while True:
            while len(self._pending) < self._width() and (job := next(source, None)):
                self._start(job, request)
            if not self._pending:
                return
            ticket = self._ended.get()
            if ticket not in self._pending:
                continue
            future, job = self._pending.pop(ticket)
            if (outcome := self._outcome(future, job)) is None:
                self._start(job, request)
            else:
                yield job, outcome

    def close(self) -> None:
        for future, _ in self._pending.values():
            future.cancel()
        self._pending.clear()
        resident.forget(self._token)

    def _width(self) -> int:
        return self._size

    def _start(self, job: Job, request: Request) -> None:
        inputs = dict(job[1])
        try:
            if self._packed_model is None:
                future = self._submit(resident.solve_in_thread, self._model, inputs, request)
            else:
                packed = self._packed_model if self._models_to_send else None
                self._models_to_send = max(self._models_to_send - 1, 0)
                task = self._token, packed, inputs, request, self._limit
                future = self._submit(resident.solve_task, *task)
        except Exception as error:
            raise executor_failed(error) from error
        ticket = secrets.randbits(63)
        self._pending[ticket] = future, job
        future.add_done_callback(lambda _: self._ended.put(ticket))

    def _submit(self, function: Any, *arguments: Any) -> Any:
        return self._executor.submit(function, *arguments)

    def _outcome(self, future: Any, job: Job) -> Outcome | None:
        """None if the job must be sent again."""
        try:
            outcome = future.result()
        except SolveError:
            raise
        except (Exception, CancelledError) as error:
            return self._lost(error, job)
        self._models_to_send += outcome is None
        return outcome

    def _lost(self, error: BaseException, job: Job) -> Outcome | None:
        """The outcome of a task that the executor itself could not finish."""
        raise executor_failed(error) from error


def executor_failed(error: BaseException) -> SolveError:
    """The error for an executor that takes no more work."""
    return SolveError(
        f"The executor stopped working ({type(error).__name__}: {error}). Finished solves are in "
        "the store, if the run has one. If a solve crashed its worker, set a timeout: each solve "
        "then runs in a process of its own, and a crash fails that solve alone."
    )
