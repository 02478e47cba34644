"""Run an engine's solver through the experiments and frames, and read the results off."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cefem.arrays import Array
from cefem.engines.discrete import Discrete, DiscreteDiffusion, DiscreteSolid
from cefem.engines.loadsteps import plan_increments
from cefem.engines.protocol import Engine
from cefem.engines.readings import Readings
from cefem.engines.timesteps import plan_steps
from cefem.engines.wellposed import check_level
from cefem.errors import InputError, SolveError
from cefem.physics import Diffusion, Solid, Solution
from cefem.physics.description import Values

# (experiment, frame, {field: values at the dofs}); sensors read the first field.
Frame = tuple[int, int, dict[str, Array]]


class Simulation(ABC):
    """All that one process prepares for a model. It keeps nothing from one solve to the next."""

    def __init__(self, discrete: Discrete, readings: Readings) -> None:
        self.space, self.readings = discrete.space, readings
        self._probes = self.space.probes(readings.cells, readings.xi)
        self._rows = readings.by_frame()
        several = len(discrete.physics.experiments) > 1
        self._suffixes = [f"_{name}" if several else "" for name in readings.experiments]

    @abstractmethod
    def frames(self, values: Values, full: bool) -> Iterator[Frame]:
        """The frames that are read; if `full`, all frames with all fields."""

    def predict(self, values: Values) -> Array:
        predictions = np.empty(len(self.readings.point))
        for frame in self.frames(values, full=False):
            self._read(frame, predictions)
        return finite(predictions)

    def solve(self, values: Values) -> Solution:
        predictions, times = np.empty(len(self.readings.point)), self.readings.times
        fields: dict[str, Array] = {}
        for experiment, frame, found in self.frames(values, full=True):
            self._read((experiment, frame, found), predictions)
            for name, at_dofs in found.items():
                nodal = finite(self.space.to_nodes @ at_dofs)
                key = name + self._suffixes[experiment]
                if key not in fields:
                    fields[key] = np.empty((len(times), *nodal.shape))
                fields[key][frame] = nodal
        return Solution(predictions, times.copy(), fields)

    def _read(self, frame: Frame, predictions: Array) -> None:
        experiment, number, fields = frame
        if (rows := self._rows.get((experiment, number))) is not None:
            probed = self._probes @ next(iter(fields.values()))
            probed = probed.reshape(len(probed), -1)
            predictions[rows] = probed[self.readings.point[rows], self.readings.component[rows]]


class DiffusionSimulation(Simulation):
    def __init__(
        self,
        physics: Diffusion,
        readings: Readings,
        steady: bool,
        engine: Engine,
        options: Mapping[str, Any],
    ) -> None:
        self.discrete = DiscreteDiffusion(physics, readings.experiments)
        super().__init__(self.discrete, readings)
        self._solver = engine.diffusion_solver(self.discrete, options)
        self._steps = None if steady else plan_steps(physics, 0.0, readings.times)

    def frames(self, values: Values, full: bool) -> Iterator[Frame]:
        for frame, states in enumerate(self._states(values)):
            for experiment, state in enumerate(states):
                yield experiment, frame, {"temperature": state}

    def advance(self, values: Values, nodal: Array, start: float, end: float) -> Array:
        initial = (self.space.from_nodes @ nodal)[None]
        steps = plan_steps(self.discrete.physics, start, np.array([end]))
        (states,) = deque(self._solver.march(values, initial, steps), maxlen=1)
        return np.where(self.space.mesh.used, finite(self.space.to_nodes @ states[0]), nodal)

    def _states(self, values: Values) -> Iterator[Array]:
        if self._steps is None:
            self._check_transfers(values)
            yield self._solver.steady(values)
            return
        experiments, times = self.readings.experiments, set(self.readings.times.tolist())
        initial = np.array([self.discrete.initial_state(values, name) for name in experiments])
        if 0 in times:
            yield initial
        marching = self._solver.march(values, initial, self._steps)
        for step, states in zip(self._steps, marching, strict=True):
            if step.end in times:
                times.remove(step.end)
                yield states

    def _check_transfers(self, values: Values) -> None:
        """A transfer overridden with zero can leave a matrix that only rounding keeps regular."""
        physics = self.discrete.physics
        transfers: list[Any] = [values[c.key] for c in physics.conditions if c.ambient]
        if not all(np.all(transfer) for transfer in transfers):
            try:
                for experiment in self.readings.experiments:
                    check_level(physics, physics.conditions_in(experiment), values)
            except InputError as error:
                raise SolveError(str(error)) from None


class SolidSimulation(Simulation):
    def __init__(
        self, physics: Solid, readings: Readings, engine: Engine, options: Mapping[str, Any]
    ) -> None:
        self.discrete = DiscreteSolid(physics, readings.experiments)
        super().__init__(self.discrete, readings)
        self._solver = engine.solid_solver(self.discrete, options)
        self._plans = [plan_increments(physics, name) for name in readings.experiments]

    def frames(self, values: Values, full: bool) -> Iterator[Frame]:
        for experiment, (factors, ends) in enumerate(self._plans):
            if not full:
                ends = ends[: self.readings.frame[self.readings.experiment == experiment].max() + 1]
            name = self.readings.experiments[experiment]
            for frame, fields in enumerate(self._steps(values, name, factors, ends, full)):
                yield experiment, frame, fields
            # A history shorter than another experiment's stays at its last step.
            for frame in range(len(ends), len(self.readings.times) if full else 0):
                yield experiment, frame, fields

    def _steps(
        self, values: Values, experiment: str, factors: Sequence[float], ends: list[int], full: bool
    ) -> Iterator[dict[str, Array]]:
        history = self._solver.history(values, experiment, factors[: ends[-1] + 1])
        wanted = set(ends)
        for increment, (displacement, plastic_strain) in enumerate(history):
            if increment in wanted:
                fields = {"displacement": displacement}
                if full and self.discrete.physics.plastic:
                    fields["plastic_strain"] = self.discrete.quadrature.average(plastic_strain)
                yield fields


def finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SolveError("the solution is not finite; check the coefficients and their units")
    return values
