"""One model's solves on disk, each committed as it ends."""

import io
import json
import os
import secrets
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cefem.errors import InputError
from cefem.physics import Solution
from cefem.runs import database
from cefem.runs.identity import model_key, stated_fingerprint
from cefem.runs.libraries import file_digest
from cefem.runs.references import UnidentifiableError
from cefem.runs.solve import Inputs, Model, Outcome

# SQLite refuses a value above 1 GB. Larger solutions are stored by their predictions alone.
_LARGEST_SOLUTION = 2**28
_CLOCK_SKEW_SECONDS = 60.0


class Store:
    """`solves.sqlite` in `folder`. Several runs, of any models, may have it open at once."""

    def __init__(self, folder: str | os.PathLike[str], model: Model, timeout: float | None) -> None:
        self._opened = time.time()
        self._path = Path(folder) / database.FILE_NAME
        self._timeout = timeout
        self._files_seen: set[str] = set()
        self.warnings: list[str] = []
        self.watches_files = stated_fingerprint(model) is None
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
        with self._plain_errors():
            self._connection = database.connect(self._path)
            self._model = self._register(self._key_of(model))
            self._rows = self._by_key("id", "solves", "ORDER BY id")
            self._reasons = self._by_key(
                "reason", "failures", "AND NOT try_again AND timeout IS ?", timeout
            )

    def find(self, key: bytes, full: bool) -> Outcome | None:
        """The stored outcome for these inputs, unless they must be solved again."""
        if key not in self._rows:
            return Outcome(reason=self._reasons[key]) if key in self._reasons else None
        with self._plain_errors():
            row = self._connection.execute(
                "SELECT checksum, predictions, solution FROM solves WHERE id = ?",
                (self._rows[key],),
            ).fetchone()
        checksum, *blobs = row or (None, b"", b"")
        if not all(isinstance(b, bytes) for b in blobs) or checksum != _checksum(key, *blobs):
            raise database.damaged(self._path, "a solve does not match its checksum")
        predictions = np.frombuffer(blobs[0], "<f8")
        if not full:
            return Outcome(predictions)
        return Outcome(predictions, _decoded(blobs[1], predictions.copy())) if blobs[1] else None

    def save(self, key: bytes, inputs: Inputs, outcome: Outcome) -> None:
        """Commit a solve, or a failure with its inputs and reason."""
        with self._plain_errors():
            if outcome.files_read:
                self._note_files(outcome.files_read)
            if outcome.predictions is None:
                values = json.dumps(dict(inputs), default=_plain)
                reason = outcome.reason.encode(errors="replace").decode()
                self._insert("failures", key, reason, self._timeout, outcome.accident, values)
                return
            blobs = outcome.predictions.astype("<f8").tobytes(), _encoded(outcome.solution)
            self._rows[key] = self._connection.execute(
                "INSERT INTO solves VALUES (NULL, ?, ?, ?, ?, ?)",
                (self._model, key, _checksum(key, *blobs), *blobs),
            ).lastrowid

    def retry_failures_next_time(self) -> None:
        """After a run has stopped over its failures, the user may mend a cause we cannot see."""
        with self._plain_errors():
            self._connection.execute(
                "UPDATE failures SET try_again = 1 WHERE model = ?", (self._model,)
            )

    def close(self) -> None:
        """Release the file."""
        self._connection.close()

    def _key_of(self, model: Model) -> str:
        try:
            return model_key(model)
        except UnidentifiableError as cause:
            self.warnings.append(
                "This run cannot be resumed, because cefem cannot tell whether the model has "
                f"changed ({cause}). Give the model a `fingerprint` attribute: a text that you "
                "change whenever the model changes."
            )
            return f"unidentified {secrets.token_hex(16)}"

    def _register(self, key: str) -> int:
        """The number of the model with this key whose data files are as they are now."""
        execute = self._connection.execute
        for (model,) in execute("SELECT id FROM models WHERE key = ?", (key,)).fetchall():
            files = execute("SELECT path, digest FROM files WHERE model = ?", (model,)).fetchall()
            if all(file_digest(os.fsdecode(path)) == digest for path, digest in files):
                return model
        return execute("INSERT INTO models (key) VALUES (?)", (key,)).lastrowid or 0

    def _by_key(self, column: str, table: str, clause: str, *values: Any) -> dict[bytes, Any]:
        query = f"SELECT key, {column} FROM {table} WHERE model = ? {clause}"
        return dict(self._connection.execute(query, (self._model, *values)))

    def _note_files(self, paths: tuple[str, ...]) -> None:
        for path in set(paths) - self._files_seen:
            self._files_seen.add(path)
            with suppress(OSError):
                # What was written since the run began is a solver's output, not its input.
                if self._opened <= Path(path).stat().st_mtime <= time.time() + _CLOCK_SKEW_SECONDS:
                    continue
            self._insert("files", os.fsencode(path), file_digest(path))

    def _insert(self, table: str, *values: Any) -> None:
        slots = ", ?" * len(values)
        self._connection.execute(
            f"INSERT OR REPLACE INTO {table} VALUES (?{slots})", (self._model, *values)
        )

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise database.explained(error, self._path) from None


def _checksum(key: bytes, predictions: bytes, solution: bytes) -> int:
    return zlib.crc32(solution, zlib.crc32(predictions, zlib.crc32(key)))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def _encoded(solution: Solution | None) -> bytes:
    """Arrays in NumPy's format, end to end: the times, the fields' names, then each field."""
    if solution is None or sum(f.nbytes for f in solution.fields.values()) > _LARGEST_SOLUTION:
        return b""
    buffer = io.BytesIO()
    for array in (solution.times, np.array(list(solution.fields)), *solution.fields.values()):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _decoded(blob: bytes, predictions: np.ndarray) -> Solution:
    buffer = io.BytesIO(blob)
    times, names = np.load(buffer), np.load(buffer)
    return Solution(predictions, times, {str(name): np.load(buffer) for name in names})
