"""From a user's `workers`, `executor` and `timeout` to the place where solves run."""

import math
import numbers
import os
from typing import Any

from cefem.arrays import whole_number
from cefem.errors import InputError
from cefem.runs.executors import ExecutorBackend
from cefem.runs.in_process import InProcess
from cefem.runs.packing import pack
from cefem.runs.pool import LocalPool, TimeLimit
from cefem.runs.solve import Backend, Model, is_engine_model

_SECONDS_TO_COMPILE = 600.0
_QUICK_SECONDS = 0.1


def choose_backend(
    model: Model, workers: int | None, executor: Any, timeout: float | None
) -> Backend:
    """Check the options. No worker starts until there is something to solve."""
    count = _cores() if workers is None else whole_number(workers, "workers")
    if timeout is not None and not (isinstance(timeout, numbers.Real) and timeout > 0):
        raise InputError(f"timeout must be a positive number of seconds, but is {timeout!r}")
    limit = TimeLimit(timeout or math.inf, _SECONDS_TO_COMPILE if is_engine_model(model) else 0.0)
    if executor is None:
        in_process = count == 1 and timeout is None
        # A kill repeats the jobs that workers hold, and a user's solver may have side effects.
        quick = _QUICK_SECONDS if is_engine_model(model) else 0.0
        return InProcess(model) if in_process else LocalPool(pack(model), count, limit, quick)
    if not isinstance(executor, str) and not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor, a Dask client or a Dask scheduler's "
            f"address, but is {executor!r:.80}"
        )
    packages = {kind.__module__.partition(".")[0] for kind in type(executor).__mro__}
    if isinstance(executor, str) or "distributed" in packages:
        from cefem.runs.cluster import DaskBackend

        return DaskBackend(model, executor, limit)
    return ExecutorBackend(model, executor, 1 if workers is None else count, limit)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
