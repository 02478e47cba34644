"""Progress on standard error: a bar in a terminal, a line now and then in a log file."""

import time

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LOG_LINES = 30.0


class ProgressBar:
    """Shows the current stage of a run; batches with one label add up."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._live = self._console.is_interactive or self._console.is_jupyter
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
            disable=not self._live,
        )
        self._task = self._bar.add_task("")
        self._label: str | None = None
        self._done = self._total = 0
        self._shown = time.monotonic()

    def begin(self, label: str, count: int) -> None:
        """Announce `count` more solves."""
        if label != self._label:
            self._label, self._done, self._total = label, 0, 0
            self._bar.reset(self._task, total=count, description=label)
            self._bar.start()
        self._total += count

    def advance(self) -> None:
        """Count one solve as ended."""
        self._done += 1
        now = time.monotonic()
        if now - self._shown < (0.05 if self._live else _SECONDS_BETWEEN_LOG_LINES):
            return
        self._shown = now
        if self._live:
            self._bar.update(self._task, completed=self._done, total=self._total)
        else:
            self._console.out(f"{self._label}: {self._done} of {self._total}", highlight=False)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._live:
            self._bar.stop()
        self._label = None
