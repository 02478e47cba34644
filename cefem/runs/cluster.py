"""Solves on a Dask cluster. Import this only when one is asked for."""

import sys
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cefem.errors import InputError
from cefem.runs import resident
from cefem.runs.executors import ExecutorBackend, executor_failed
from cefem.runs.pool import TimeLimit
from cefem.runs.solve import Job, Model, Outcome

try:
    import distributed
except ImportError:
    raise InputError("A scheduler address needs Dask: pip install 'cefem[dask]'") from None

# A queue longer than the cluster is wide keeps workers fed and lets an adaptive cluster grow.
_SHORTEST_QUEUE = 32
_SECONDS_BETWEEN_COUNTS = 2.0


class _Delivery(distributed.WorkerPlugin):
    """The scheduler hands this once to every worker, those that join later included."""

    def __init__(self, token: str, packed_model: bytes) -> None:
        self.name = f"cefem-{token}"
        self._token = token
        self._packed_model = packed_model

    def setup(self, worker: Any) -> None:
        resident.install(self._token, self._packed_model)

    def teardown(self, worker: Any) -> None:
        resident.forget(self._token)


class DaskBackend(ExecutorBackend):
    """`cluster` is a scheduler's address, a `Client`, or the executor that a client gave."""

    def __init__(self, model: Model, cluster: Any, limit: TimeLimit) -> None:
        super().__init__(model, cluster, _SHORTEST_QUEUE, limit)
        self._owns_client = isinstance(cluster, str)
        self._client = _join(cluster) if self._owns_client else getattr(cluster, "_client", cluster)
        # `Client.get_executor` takes options such as `resources` for every task.
        self._options = getattr(cluster, "_kwargs", {}) | {"pure": False}
        self._models_to_send = 0
        self._suspects: list[Job] = []
        self._counted = -_SECONDS_BETWEEN_COUNTS
        self._delivery: _Delivery | None = None

    def close(self) -> None:
        # The scheduler may be gone, and the error that says so must not be replaced.
        with suppress(Exception):
            super().close()
            if self._delivery and self._client.status == "running":
                self._client.unregister_worker_plugin(self._delivery.name)
        self._delivery = None
        if self._owns_client:
            self._client.close()

    def _width(self) -> int:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._counted = time.monotonic()
            try:
                self._size = max(_SHORTEST_QUEUE, 2 * sum(self._client.nthreads().values()))
            except Exception as error:
                raise executor_failed(error) from error
        return self._size

    def _submit(self, function: Any, *arguments: Any) -> Any:
        if self._delivery is None and self._packed_model is not None:
            self._delivery = _Delivery(self._token, self._packed_model)
            self._client.register_plugin(self._delivery)
        return self._client.submit(function, *arguments, **self._options)

    def _lost(self, error: BaseException, job: Job) -> Outcome | None:
        if not isinstance(error, distributed.KilledWorker):
            return super()._lost(error, job)
        if any(job is suspect for suspect in self._suspects):
            return Outcome(reason="the solve ended every Dask worker that tried it", accident=True)
        # Dask also blames the tasks that waited behind the one that crashed. Under a time limit
        # each solve runs in a subprocess, where only the guilty one fails.
        self._suspects.append(job)
        self._limit = replace(self._limit, seconds=min(self._limit.seconds, sys.float_info.max))
        return None


def _join(address: str) -> Any:
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot join the Dask scheduler at {address!r} ({error}). Give the address that "
            "the scheduler printed, such as tcp://HOST:8786."
        ) from None
