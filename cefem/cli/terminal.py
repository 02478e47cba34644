"""What the commands print, and how they end when something is wrong."""

import errno
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from cefem.errors import InputError, SolveError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
# Names from users' files must not steer the terminal.
CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding), file=stream)
    stream.flush()


def say_each(title: str, sentences: Iterable[str]) -> None:
    for sentence in sentences:
        say(f"{title}: {sentence}")


@contextmanager
def plain_endings(*, resumable: bool = False) -> Iterator[None]:
    """End with one message and an exit status, where Python would print a traceback."""
    resume = " Finished solves are kept: the same command goes on from them." * resumable
    try:
        with _termination_as_interrupt(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    except InputError as error:
        _end(f"Error: {error}", BAD_INPUT)
    except SolveError as error:
        _end(f"Failed: {error}", FAILED)
    except KeyboardInterrupt:
        _end(f"Interrupted.{resume}", INTERRUPTED)
    except MemoryError:
        _end("Failed: out of memory. Use fewer --workers, fewer modes or a coarser mesh.", FAILED)
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = (error.strerror or str(error)).rstrip(".")
        if error.errno in (errno.ENOSPC, errno.EDQUOT) and "disk" not in reason:
            reason = "The disk is full. Free some space and run again"
        _end(f"Failed: {reason}{f': {error.filename}' if error.filename else ''}.{resume}", FAILED)


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    say(f"Warning: {message}", sys.stderr)


def _end(message: str, status: int) -> None:
    say(message, sys.stderr)
    raise SystemExit(status) from None


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which deserves the same orderly end as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
