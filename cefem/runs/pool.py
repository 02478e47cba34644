"""Worker processes on this machine, replaced when a solve kills one or runs past its time."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from cefem.errors import SolveError
from cefem.runs.solve import Job, Outcome, Request
from cefem.runs.worker import ENDED, LEAVE, READY, Worker

_SECONDS_TO_LEAVE = 5.0


@dataclass(frozen=True)
class TimeLimit:
    """Seconds that a solve may take, and how many more a worker's first, which compiles."""

    seconds: float = math.inf
    first_extra: float = 0.0


@dataclass
class _Slot:
    ready: bool = False
    warm: bool = False
    job: Job | None = None
    deadline: float = math.inf


class LocalPool:
    """Up to `size` workers, started when there is work for them, with one solve each at a time."""

    def __init__(self, packed_model: bytes, size: int, limit: TimeLimit) -> None:
        self._packed_model = packed_model
        self._size = size
        self._limit = limit
        self._slots: dict[Worker, _Slot] = {}
        self._inbox: SimpleQueue[tuple[Worker, Any]] = SimpleQueue()

    def solve(self, jobs: Iterable[Job], request: Request) -> Iterator[tuple[Job, Outcome]]:
        source = iter(jobs)
        waiting: list[Job] = []
        while True:
            # Messages first, so that no job goes to a worker that is known to be dead.
            while not self._inbox.empty():
                yield from self._receive()
            self._dispatch(source, waiting, request)
            if not waiting and not self._busy():
                return
            yield from self._receive()

    def close(self) -> None:
        """Idle workers get a moment to run their exit handlers, such as MPI's."""
        slots, self._slots = self._slots, {}
        idle = [worker for worker, slot in slots.items() if slot.ready and slot.job is None]
        for worker in idle:
            worker.send(LEAVE)
        for worker in slots.keys() - idle:
            worker.kill()
        deadline = time.monotonic() + _SECONDS_TO_LEAVE
        for worker in idle:
            worker.kill(max(deadline - time.monotonic(), 0))

    def _busy(self) -> int:
        return sum(slot.job is not None for slot in self._slots.values())

    def _dispatch(self, source: Iterator[Job], waiting: list[Job], request: Request) -> None:
        while len(waiting) + self._busy() < self._size and (job := next(source, None)):
            waiting.append(job)
        while len(self._slots) < len(waiting) + self._busy():
            self._slots[Worker(self._packed_model, self._inbox)] = _Slot()
        for worker, slot in self._slots.items():
            if waiting and slot.ready and slot.job is None:
                slot.job = waiting.pop(0)
                worker.send((dict(slot.job[1]), request))
                extra = 0.0 if slot.warm else self._limit.first_extra
                slot.deadline = time.monotonic() + self._limit.seconds + extra

    def _receive(self) -> Iterator[tuple[Job, Outcome]]:
        """Wait for one message, or for the next time limit."""
        deadline = min((slot.deadline for slot in self._slots.values()), default=math.inf)
        try:
            worker, message = self._inbox.get(timeout=min(max(deadline - time.monotonic(), 0), 1))
        except Empty:
            yield from self._end_overdue()
            return
        slot = self._slots.get(worker)
        if slot is None:
            return
        if message == READY:
            slot.ready = True
        elif not slot.ready:
            ending = self._remove(worker)
            cause = ending if message == ENDED else message.reason
            raise SolveError(
                f"A worker could not load the model ({cause}). With workers=1 and no timeout "
                "the model runs in this process."
            )
        elif message == ENDED:
            reason = f"the solve ended its worker process ({self._remove(worker)})"
            if slot.job is not None:
                yield slot.job, Outcome(reason=reason, accident=True)
        elif (job := slot.job) is not None:
            self._slots[worker] = _Slot(ready=True, warm=True)
            yield job, message

    def _end_overdue(self) -> Iterator[tuple[Job, Outcome]]:
        now = time.monotonic()
        for worker, slot in list(self._slots.items()):
            worker.check()
            if slot.job is not None and slot.deadline <= now:
                self._remove(worker)
                reason = f"the solve ran past its time limit (timeout = {self._limit.seconds:g} s)"
                yield slot.job, Outcome(reason=reason)

    def _remove(self, worker: Worker) -> str:
        ending = worker.kill()
        del self._slots[worker]
        return ending
