"""Where and when a model is read."""

import copy
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices, finite_array
from cefem.errors import InputError
from cefem.physics.names import AXES


class Sensors:
    """One entry for each reading. An option given as a single value holds for all readings.

    points      (n_readings, dim), in the undeformed mesh
    time        of transient diffusion, from 0
    step        of a solid: counts its load factors from 1
    component   of a solid's displacement: "x", "y" or "z" (kept as the axis 0, 1 or 2)
    experiment  its name, if the model has several
    """

    def __init__(
        self,
        points: Any,
        *,
        time: Any = None,
        step: Any = None,
        component: Any = None,
        experiment: Any = None,
    ) -> None:
        self.points = _points(points)
        self.time: Array | None = self._column(time, "time", _times)
        self.step: Indices | None = self._column(step, "step", _steps)
        self.component: Indices | None = self._column(component, "component", _axes)
        self.experiment: Any = self._column(experiment, "experiment", _names)
        if time is not None and step is not None:
            raise InputError("readings have a time (diffusion) or a step (solid), not both")

    @classmethod
    def product(
        cls,
        points: Any,
        *,
        time: Any = None,
        step: Any = None,
        component: Any = None,
        experiment: Any = None,
    ) -> "Sensors":
        """Every combination, in the order of an array (experiment, time or step, point, axis)."""
        points = _points(points)
        options = [experiment, time, step, range(len(points)), component]
        lists = [[option] if np.ndim(option) == 0 else list(option) for option in options]
        if not all(lists):
            raise InputError("a list of times, steps, components or experiments is empty")
        columns = zip(*itertools.product(*lists), strict=True)
        experiment, time, step, point, component = (
            None if column[0] is None else list(column) for column in columns
        )
        return cls(points[point], time=time, step=step, component=component, experiment=experiment)

    def moved_to(self, points: Array) -> "Sensors":
        """The same readings at other points."""
        moved = copy.copy(self)
        moved.points = points
        return moved

    def __len__(self) -> int:
        return len(self.points)

    def _column(self, given: Any, name: str, convert: Callable[[Any], Any]) -> Any:
        if given is None:
            return None
        column = convert(given)
        if column.shape not in ((), (len(self),)):
            raise InputError(
                f"the sensors have {len(self)} points but {name} has shape {column.shape}; give "
                "one for each reading, or use Sensors.product for every combination"
            )
        return np.broadcast_to(column, len(self)).copy()


def _points(given: Any) -> Array:
    points = np.atleast_2d(finite_array(given, "the sensors' points"))
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not len(points):
        raise InputError(f"the sensors' points must have shape (n, 2 or 3), not {points.shape}")
    return points


def _times(given: Any) -> Array:
    times = finite_array(given, "time")
    if np.any(times < 0):
        raise InputError(f"time starts at 0, but a reading is at {times.min():g}")
    return times


def _steps(given: Any) -> Indices:
    steps = finite_array(given, "step")
    wrong = (steps < 1) | (steps != np.round(steps)) | (steps > np.iinfo(np.int32).max)
    if np.any(wrong):
        raise InputError(f"step counts the load factors from 1, but one is {steps[wrong][0]:g}")
    return steps.astype(np.int64)


def _axes(given: Any) -> Indices:
    known = {word: axis for axis, letter in enumerate(AXES) for word in (letter, axis)}
    words = np.asarray(given, dtype=object)
    if wrong := [w for w in words.flat if not np.isscalar(w) or w not in known]:
        raise InputError(f'component must be "x", "y" or "z", but one is {wrong[0]!r}')
    return np.array([known[word] for word in words.flat], dtype=np.int64).reshape(words.shape)


def _names(given: Any) -> Any:
    return np.asarray(given).astype(str)
