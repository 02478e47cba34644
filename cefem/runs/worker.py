"""A worker process: the handle that the run holds, and the loop on the other side.

`multiprocessing` would run the user's script again in each worker, and its pools can neither end
one solve nor outlive one worker. So a worker is a plain subprocess that speaks through its
standard input and output, and ends, with any solver that it started, when that input closes.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

from cefem.runs.packing import unpack
from cefem.runs.solve import failure_from, solve_once

READY = "ready"
ENDED = "ended"
LEAVE = "leave"

_ONE_THREAD = dict.fromkeys(
    [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")]
    + ["VECLIB_MAXIMUM_THREADS"],
    "1",
)

# The pipes move aside before any import can print into them; prints go to standard error.
_BOOTSTRAP = """
import json, os, sys
requests, replies = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = json.loads(sys.argv.pop())
from cefem.runs.worker import serve
serve(open(requests, "rb"), open(replies, "wb"))
"""


class Worker:
    """Posts (self, message) to `inbox`: READY, then an Outcome for each request, at last ENDED."""

    def __init__(self, packed_model: bytes, inbox: SimpleQueue[tuple["Worker", Any]]) -> None:
        _survive_broken_pipes()
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOTSTRAP, json.dumps([str(p) for p in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
        )
        self._listener = threading.Thread(
            target=self._listen, args=(packed_model, inbox), daemon=True
        )
        self._listener.start()

    def send(self, message: Any) -> None:
        """Write to the worker. If it has died, ENDED is on its way."""
        assert self._process.stdin is not None
        with suppress(OSError):
            _write(self._process.stdin, message)

    def check(self) -> None:
        """End a dead worker's children, which could hold its pipe open and so hide its death."""
        if self._process.poll() is not None:
            _kill_group(self._process.pid)

    def kill(self, patience: float = 0.0) -> str:
        """End the worker and its children within `patience` seconds, and say how it ended."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        _kill_group(self._process.pid)
        code = self._process.wait()
        self._listener.join(timeout=1.0)
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"

    def _listen(self, packed_model: bytes, inbox: SimpleQueue[tuple["Worker", Any]]) -> None:
        assert self._process.stdout is not None
        try:
            self.send(packed_model)
            with self._process.stdout as replies, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    inbox.put((self, pickle.load(replies)))
        finally:
            inbox.put((self, ENDED))


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """The worker's life: build the model once, then solve until told to leave."""
    queue: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_follow, args=(requests, queue), daemon=True).start()
    try:
        try:
            model = unpack(queue.get())
        except Exception as error:
            _write(replies, failure_from(error))
            return
        _write(replies, READY)
        while (message := queue.get()) != LEAVE:
            _write(replies, solve_once(model, *message))
    except BrokenPipeError:
        _kill_group(os.getpid())


def _follow(requests: IO[bytes], queue: SimpleQueue[Any]) -> None:
    try:
        while (message := pickle.load(requests)) != LEAVE:
            queue.put(message)
        queue.put(LEAVE)
    except Exception:
        _kill_group(os.getpid())


def _survive_broken_pipes() -> None:
    """Undo a library's handler, such as PETSc's, which would end the run with a dead worker."""
    if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.getsignal(signal.SIGPIPE) or signal.SIG_IGN)


def _write(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _kill_group(pid: int) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)
        else:
            os.killpg(pid, signal.SIGKILL)
