"""Writing files so that a reader finds the old content or the new, never a part."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def disk_full(what: object) -> OSError:
    """The error for a write that found no room."""
    message = f"The disk is full: could not write {what}. Free some space and run again"
    return OSError(errno.ENOSPC, message)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.errno in DISK_FULL:
            raise disk_full(target) from None
        raise
    finally:
        if temporary.exists():
            temporary.unlink()
