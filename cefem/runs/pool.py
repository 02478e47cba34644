"""Worker processes on this machine, replaced when a solve kills one or runs past its time."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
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
    jobs: list[Job] = field(default_factory=list)  # the first is under way
    room: int = 1  # for so many jobs
    started: float = 0.0


class LocalPool:
    """Up to `size` workers, started when there is work for them, with one solve each at a time.

    A worker whose last solve took under `quick` seconds also holds its next job, since waiting
    for that would take a good part of its time.
    """

    def __init__(
        self, packed_model: bytes, size: int, limit: TimeLimit, quick: float = 0.0
    ) -> None:
        self._packed_model = packed_model
        self._size = size
        self._limit = limit
        self._quick = quick
        self._slots: dict[Worker, _Slot] = {}
        self._waiting: list[Job] = []
        self._inbox: SimpleQueue[tuple[Worker, Any]] = SimpleQueue()

    def solve(self, jobs: Iterable[Job], request: Request) -> Iterator[tuple[Job, Outcome]]:
        source, self._waiting = iter(jobs), []
        while True:
            # Messages first, so that no job goes to a worker that is known to be dead.
            while not self._inbox.empty():
                yield from self._receive()
            self._dispatch(source, request)
            if not self._unfinished():
                return
            yield from self._receive()

    def close(self) -> None:
        """Idle workers get a moment to run their exit handlers, such as MPI's."""
        slots, self._slots = self._slots, {}
        idle = [worker for worker, slot in slots.items() if slot.ready and not slot.jobs]
        for worker in idle:
            worker.send(LEAVE)
        for worker in slots.keys() - idle:
            worker.kill()
        deadline = time.monotonic() + _SECONDS_TO_LEAVE
        for worker in idle:
            worker.kill(max(deadline - time.monotonic(), 0))

    def _unfinished(self) -> int:
        return len(self._waiting) + sum(len(slot.jobs) for slot in self._slots.values())

    def _dispatch(self, source: Iterator[Job], request: Request) -> None:
        room = self._size + sum(slot.room - 1 for slot in self._slots.values())
        self._waiting += itertools.islice(source, max(room - self._unfinished(), 0))
        while len(self._slots) < min(self._unfinished(), self._size):
            self._slots[Worker(self._packed_model, self._inbox)] = _Slot()
        for held in (0, 1):
            for worker, slot in self._slots.items():
                if self._waiting and slot.ready and held == len(slot.jobs) < slot.room:
                    slot.jobs.append(self._waiting.pop(0))
                    worker.send((dict(slot.jobs[-1][1]), request))
                    slot.started = slot.started if held else time.monotonic()

    def _deadline(self, slot: _Slot) -> float:
        extra = 0.0 if slot.warm else self._limit.first_extra
        return slot.started + self._limit.seconds + extra if slot.jobs else math.inf

    def _receive(self) -> Iterator[tuple[Job, Outcome]]:
        """Wait for one message, or for the next time limit."""
        deadline = min(map(self._deadline, self._slots.values()), default=math.inf)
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
            if slot.jobs:
                yield slot.jobs[0], Outcome(reason=reason, accident=True)
        elif slot.jobs:
            now = time.monotonic()
            slot.room = 2 if now - slot.started < self._quick else 1
            slot.warm, slot.started = True, now
            yield slot.jobs.pop(0), message

    def _end_overdue(self) -> Iterator[tuple[Job, Outcome]]:
        now = time.monotonic()
        for worker, slot in list(self._slots.items()):
            worker.check()
            if self._deadline(slot) <= now:
                self._remove(worker)
                reason = f"the solve ran past its time limit (timeout = {self._limit.seconds:g} s)"
                yield slot.jobs[0], Outcome(reason=reason)

    def _remove(self, worker: Worker) -> str:
        ending = worker.kill()
        self._waiting += self._slots.pop(worker).jobs[1:]
        return ending
