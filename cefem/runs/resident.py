"""The side of a run that lives in an executor's worker: the model, kept between tasks."""

import math
import threading
from contextlib import nullcontext

from cefem.errors import SolveError
from cefem.runs.packing import unpack
from cefem.runs.pool import LocalPool, TimeLimit
from cefem.runs.solve import Inputs, Model, Outcome, Request, is_engine_model, solve_once
from cefem.threads import one_blas_thread

# A plain executor cannot tell all its workers that a run has ended, so they keep the last few.
_MODELS_KEPT = 4

_residents: dict[str, "_Resident"] = {}
_registry_lock = threading.RLock()
_engine_lock = threading.Lock()


class _Resident:
    def __init__(self, packed_model: bytes) -> None:
        self._packed_model = packed_model
        self._model: Model | None = None
        self._lock = threading.Lock()
        self._pools: dict[int, LocalPool] = {}

    def solve(self, inputs: Inputs, request: Request, limit: TimeLimit) -> Outcome:
        if math.isinf(limit.seconds):
            return solve_in_thread(self._built(), inputs, request)
        # Only a process can be stopped, so each of the executor's threads keeps one.
        pool = self._pools.setdefault(
            threading.get_ident(), LocalPool(self._packed_model, 1, limit)
        )
        [(_, outcome)] = pool.solve([(0, inputs)], request)
        return outcome

    def close(self) -> None:
        for pool in list(self._pools.values()):
            pool.close()

    def _built(self) -> Model:
        with self._lock:
            if self._model is None:
                try:
                    self._model = unpack(self._packed_model)
                except Exception as error:
                    raise SolveError(
                        f"A worker could not load the model ({type(error).__name__}: {error}). "
                        "Workers need the same packages and modules as this process."
                    ) from error
            return self._model


def install(token: str, packed_model: bytes) -> None:
    """Keep a run's model in this process."""
    with _registry_lock:
        if token not in _residents:
            _residents[token] = _Resident(packed_model)
        while len(_residents) > _MODELS_KEPT:
            forget(next(iter(_residents)))


def forget(token: str) -> None:
    """Drop a run's model from this process, with any workers that it started."""
    with _registry_lock:
        if resident := _residents.pop(token, None):
            resident.close()


def solve_task(
    token: str, packed_model: bytes | None, inputs: Inputs, request: Request, limit: TimeLimit
) -> Outcome | None:
    """One solve, or None if this worker has yet to be sent the model."""
    if packed_model is not None:
        install(token, packed_model)
    resident = _residents.get(token)
    return None if resident is None else resident.solve(inputs, request, limit)


def solve_in_thread(model: Model, inputs: Inputs, request: Request) -> Outcome:
    """One solve beside others. PETSc is not safe in threads, so its solves take turns."""
    # The limit is left in place: lifting it would reach into another thread's solve.
    one_blas_thread()
    takes_turns = is_engine_model(model) and getattr(model, "engine", None) != "builtin"
    with _engine_lock if takes_turns else nullcontext():
        return solve_once(model, inputs, request)
