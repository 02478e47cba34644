"""The files that a user's model reads or runs during a solve, which are part of what it is."""

import importlib.util
import os
import re
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cefem.runs.libraries import is_library_file

_EVENTS = frozenset({"open", "subprocess.Popen", "os.system", "ctypes.dlopen", "sqlite3.connect"})
_SYSTEM = ("/proc/", "/sys/", "/dev/")
_CACHES = ("__pycache__", "/.cache/", ".nbi", ".nbc")
_thread = threading.local()


@contextmanager
def files_read() -> Iterator[list[str]]:
    """Yield a list that holds, once the block ends, the user's files that this thread read."""
    _listen()
    found: list[str] = []
    events: list[tuple[str, tuple[Any, ...]]] = []
    _thread.events = events
    try:
        yield found
    finally:
        _thread.events = None
    uses = [use for event, arguments in events for use in _uses(event, arguments)]
    written = {path for path, writes in uses if writes}
    found.extend(path for path in sorted({path for path, _ in uses} - written) if _is_input(path))


@cache
def _listen() -> None:
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (events := getattr(_thread, "events", None)) is not None:
        events.append((event, arguments))


def _uses(event: str, arguments: tuple[Any, ...]) -> Iterator[tuple[str, bool]]:
    """The paths that an audit event names, and whether each is written."""
    if event == "subprocess.Popen":
        yield from _command_files(arguments[1], arguments[2])
    elif event == "os.system":
        yield from _command_files(arguments[0], None)
    elif isinstance(arguments[0], str | bytes | os.PathLike):
        path = os.fsdecode(arguments[0])
        writes = event == "open" and bool(arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND))
        if path.endswith(".pyc"):
            with suppress(ValueError):
                path = importlib.util.source_from_cache(path)
        yield path, writes


def _command_files(command: Any, folder: Any) -> Iterator[tuple[str, bool]]:
    arguments = [os.fsdecode(a) for a in (command if isinstance(command, list) else [command])]
    words = [word for argument in arguments for word in re.split(r"[\s<>|&;='\"]+", argument)]
    for word in filter(None, arguments + words):
        yield str(Path(os.fsdecode(folder or ""), word)), False
    if program := shutil.which(arguments[0]):
        yield program, False


def _is_input(path: str) -> bool:
    if path.startswith(_SYSTEM) or any(mark in path for mark in _CACHES):
        return False
    try:
        return not is_library_file(path) and Path(path).is_file()
    except (OSError, ValueError):
        return False
