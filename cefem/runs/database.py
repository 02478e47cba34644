"""The SQLite file of the store: its schema, how it is opened, and its errors in plain words."""

import errno
import sqlite3
import time
from pathlib import Path

from cefem.errors import InputError

FILE_NAME = "solves.sqlite"
FORMAT_VERSION = 1

_APPLICATION_ID = int.from_bytes(b"cefm")
_SECONDS_TO_WAIT = 120.0
_SHARED_DISKS = ("nfs", "cifs", "smb", "lustre", "gpfs", "beegfs", "ceph", "fuse", "9p", "virtiofs")
_SCHEMA = (
    "CREATE TABLE models (id INTEGER PRIMARY KEY, key TEXT NOT NULL)",
    "CREATE TABLE files (model INTEGER, path BLOB, digest TEXT, UNIQUE (model, path, digest))",
    # No index, which would double the pages that each commit writes: a run keeps its own.
    """CREATE TABLE solves (id INTEGER PRIMARY KEY, model INTEGER, key BLOB, checksum INTEGER,
        predictions BLOB, solution BLOB)""",
    """CREATE TABLE failures (model INTEGER, key BLOB, reason TEXT, timeout REAL,
        try_again INTEGER, inputs TEXT, PRIMARY KEY (model, key))""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


def connect(path: Path) -> sqlite3.Connection:
    """Open or create the file. Each statement outside a transaction commits at once."""
    connection = sqlite3.connect(path, timeout=_SECONDS_TO_WAIT, isolation_level=None)
    try:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            _create_or_check(connection, path)
        _choose_journal(connection, path)
    except BaseException:
        connection.close()
        raise
    return connection


def damaged(path: Path, cause: object) -> InputError:
    """The error for a store that cannot be trusted."""
    return InputError(
        f"The solve store {path} is damaged ({cause}). Delete it, with any -wal and -shm files "
        "beside it, to solve again, or use another output folder."
    )


def explained(error: sqlite3.Error, path: Path) -> Exception:
    """SQLite's error as one that says what to do."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
        cause = "The disk is full" if code == sqlite3.SQLITE_FULL else "The disk is full or faulty"
        return OSError(
            errno.ENOSPC,
            f"{cause}: could not write the solve store {path}. The solves so far are kept: "
            "free some space and run again",
        )
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return InputError(f"Another program keeps the solve store {path} locked. Close it.")
    if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
        return InputError(f"Cannot write the solve store {path} ({error}). Use another folder.")
    return damaged(path, error)


def _create_or_check(connection: sqlite3.Connection, path: Path) -> None:
    if not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        for statement in _SCHEMA:
            connection.execute(statement)
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is not a cefem solve store. Move it, or use another folder.")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version != FORMAT_VERSION:
        raise InputError(
            f"The solve store {path} has format version {version}, and this cefem reads version "
            f"{FORMAT_VERSION}. Upgrade cefem, or use another output folder."
        )


def _choose_journal(connection: sqlite3.Connection, path: Path) -> None:
    """A write-ahead log commits without waiting for the disk, but is safe on one machine only."""
    mode = "DELETE" if _file_system(path).startswith(_SHARED_DISKS) else "WAL"
    deadline = time.monotonic() + _SECONDS_TO_WAIT
    while True:
        try:
            connection.execute(f"PRAGMA journal_mode = {mode}")
            break
        except sqlite3.OperationalError as error:
            # This statement does not wait for another run's lock as the others do.
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    connection.execute("PRAGMA synchronous = NORMAL")


def _file_system(path: Path) -> str:
    try:
        lines = Path("/proc/mounts").read_text(errors="replace").splitlines()
    except OSError:
        return "unknown"
    kinds = {fields[1].replace("\\040", " "): fields[2] for fields in map(str.split, lines)}
    return next((kinds[str(up)] for up in path.resolve().parents if str(up) in kinds), "unknown")
