"""Replacing the results in an output folder as one set."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cefem.errors import InputError
from cefem.files.atomic import DISK_FULL, disk_full
from cefem.files.vtu import written_by_cefem


@contextmanager
def locked(out: str | os.PathLike[str]) -> Iterator[Path]:
    """Make the folder, and keep other runs from writing results into it meanwhile."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno in DISK_FULL:
            raise disk_full(folder) from None
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    if sys.platform == "win32":
        yield folder
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        # Some network file systems have no locks; each file is still replaced whole there.
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield folder
    finally:
        os.close(handle)


@contextmanager
def staged(folder: Path, *, replaces: tuple[str, ...]) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` only once all of them are written.

    Our VTU and PVD files that match the patterns `replaces`, and were not written again, go.
    """
    stage = folder / ".partial-results"
    shutil.rmtree(stage, ignore_errors=True)
    try:
        stage.mkdir()
        yield stage
        _move(stage, folder, {path for pattern in replaces for path in folder.glob(pattern)})
    except OSError as error:
        if error.errno in DISK_FULL:
            raise disk_full(f"the results in {folder}") from None
        raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _move(stage: Path, folder: Path, old: set[Path]) -> None:
    files = [path for path in stage.rglob("*") if path.is_file()]
    # Frames go before the series that lists them, and the summary last of all.
    for path in sorted(files, key=lambda path: (path.name == "summary.json", -len(path.parts))):
        target = folder / path.relative_to(stage)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
        old.discard(target)
    for path in filter(written_by_cefem, old):
        path.unlink()
        if path.parent != folder and not any(path.parent.iterdir()):
            path.parent.rmdir()
