"""One call of a model, turned into data that can cross a pipe or go into the store."""

import math
import subprocess
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from cefem.arrays import Array
from cefem.errors import InputError, SolveError
from cefem.physics import Sensors
from cefem.runs.libraries import is_library_file
from cefem.runs.watch import files_read

Model = Callable[..., Any]
Inputs = Mapping[str, Any]
Job = tuple[int, Inputs]

# These speak of the machine rather than of the inputs, so a later run tries again.
_ACCIDENTS = (OSError, MemoryError, ImportError, subprocess.SubprocessError)
_ENGINE_USERS = ("cefem.engines", "cefem.tracking")


@dataclass(slots=True)
class Outcome:
    """What a solve gave: predictions (m,) and perhaps the whole solution, or why it failed."""

    predictions: Array | None = None
    solution: Any = None
    reason: str = ""
    trace: str = ""
    accident: bool = False
    bad_input: bool = False
    files_read: tuple[str, ...] = ()


class Request(NamedTuple):
    """What is wanted beside the predictions: the whole solution, and which files were read."""

    full: bool
    watch_files: bool


class Backend(Protocol):
    """A place where solves run."""

    def solve(self, jobs: Iterable[Job], request: Request) -> Iterator[tuple[Job, Outcome]]:
        """Yield each job with its outcome, in the order in which they end."""

    def close(self) -> None:
        """Give up the solves under way and release the workers."""


def is_engine_model(model: Model) -> bool:
    """Whether one of cefem's engines solves `model`, which the floors forbid us to import."""
    return any(str(kind.__module__).startswith(_ENGINE_USERS) for kind in type(model).__mro__)


def has_solutions(model: Model) -> bool:
    """Whether `model.solve` gives a Solution with the same predictions as a call.

    A user's class may have a `solve` of another meaning, or wrap a model and change its readings.
    """
    kinds = [vars(kind) for kind in type(model).__mro__]
    defined = next(names for names in kinds if "solve" in names or "__call__" in names)
    return "solve" in defined and isinstance(getattr(model, "sensors", None), Sensors)


def solve_once(model: Any, inputs: Inputs, request: Request) -> Outcome:
    """Call the model. Only Ctrl-C gets out as an exception."""
    if not request.watch_files:
        return _called(model, inputs, request.full)
    with files_read() as paths:
        outcome = _called(model, inputs, request.full)
    outcome.files_read = tuple(paths)
    return outcome


def _called(model: Any, inputs: Inputs, full: bool) -> Outcome:
    # A model may overwrite its arguments.
    values = {
        name: value.copy() if isinstance(value, np.ndarray) else value
        for name, value in inputs.items()
    }
    try:
        if full:
            solution = model.solve(**values)
            return _checked(solution.predictions, solution)
        return _checked(model(**values), None)
    except (Exception, SystemExit) as error:
        return failure_from(error)


def failure_from(error: BaseException) -> Outcome:
    """The outcome of a solve that raised `error`."""
    ours = isinstance(error, SolveError | InputError)
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return Outcome(
        reason=str(error) if ours else f"{type(error).__name__}: {error}{_place(error)}",
        trace="" if ours else "".join(traceback.format_exception(type(error), error, frames)),
        accident=isinstance(error, _ACCIDENTS),
        bad_input=isinstance(error, InputError),
    )


def _place(error: BaseException) -> str:
    """The last line of the user's own code on the way to `error`."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        file = frame.f_code.co_filename
        if file.endswith(".py") and not is_library_file(file):
            return f" (line {line} of {Path(file).name})"
    return ""


def _checked(returned: Any, solution: Any) -> Outcome:
    if isinstance(returned, np.ma.MaskedArray):
        returned = np.ma.filled(returned.astype(float), np.nan)
    predictions = np.array(returned)
    if predictions.dtype.kind not in "fiub":
        return Outcome(reason=f"the model returned {returned!r:.60} instead of real numbers")
    if predictions.ndim != 1:
        if predictions.squeeze().ndim > 1:
            return Outcome(
                reason=f"the model returned an array of shape {predictions.shape} instead of a "
                "vector: flatten it in the order of the observations"
            )
        predictions = predictions.ravel()
    predictions = predictions.astype(np.float64, copy=False)
    if not _all_finite(predictions):
        first = int(np.flatnonzero(~np.isfinite(predictions))[0])
        value = "NaN" if math.isnan(predictions[first]) else "infinity"
        return Outcome(reason=f"the model returned {value} at position {first}")
    return Outcome(predictions, solution)


def _all_finite(values: Array) -> bool:
    # Three times as quick as `.all()` on the short vectors of a cheap model.
    return np.count_nonzero(np.isfinite(values)) == values.size
