"""A physics description with its sensors, as a function of its coefficients."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from cefem.arrays import Array, finite_array
from cefem.engines.fingerprint import fingerprint
from cefem.engines.loadsteps import plan_increments
from cefem.engines.protocol import engine_name, load_engine
from cefem.engines.readings import match_readings
from cefem.engines.simulation import DiffusionSimulation, Simulation, SolidSimulation
from cefem.engines.threads import blas_threads_for
from cefem.engines.timesteps import plan_steps
from cefem.engines.wellposed import check_conditions
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.physics import Diffusion, PerCell, Physics, Sensors, Solid, Solution
from cefem.physics.coefficients import ANY, POSITIVE, Bounds, ByRegion
from cefem.physics.description import Values

TRANSIENT_ONLY = {"storage", "initial_state"}


class Model:
    """`model(**values)` solves `physics` and gives the readings of `sensors`, (n_readings,).

    Each keyword overrides the coefficient of that name with a number, nodal values or PerCell.
    "conductivity.REGION" overrides one region, and "NAME.flux" a boundary's number.

    `engine` is "builtin" or "firedrake"; by default $CEFEM_ENGINE, else "builtin".
    `solver_options` are PETSc options for the Firedrake engine.
    """

    def __init__(
        self,
        physics: Physics,
        sensors: Sensors,
        *,
        engine: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(physics, Diffusion | Solid) or not isinstance(sensors, Sensors):
            raise InputError(
                "a Model takes a Diffusion or a Solid and then Sensors, but was given "
                f"{type(physics).__name__} and {type(sensors).__name__}"
            )
        self.physics, self.sensors = physics, sensors
        self._lock = threading.Lock()
        self.engine = engine_name(engine)
        self.solver_options = dict(solver_options or {})
        load_engine(self.engine).check(physics, self.solver_options)
        self._readings = match_readings(physics, sensors)
        check_conditions(physics, self._readings.experiments, self._steady)
        # Planning refuses histories that are too long.
        if isinstance(physics, Diffusion):
            plan_steps(physics, 0.0, self._readings.times)
        else:
            for experiment in self._readings.experiments:
                plan_increments(physics, experiment)

    @property
    def mesh(self) -> Mesh:
        return self.physics.mesh

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that the results depend on, apart from the overrides."""
        return fingerprint(self.engine, self.solver_options, self.physics, self.sensors)

    def __call__(self, /, **values: Any) -> Array:
        return self._predict(self.physics.resolve(values))

    def solve(self, /, **values: Any) -> Solution:
        """The readings together with the fields on the mesh's nodes."""
        resolved = self.physics.resolve(values)
        with self._solving() as simulation:
            return simulation.solve(resolved)

    def advance(self, state: Any, start: float, end: float, /, **values: Any) -> Array:
        """The nodal state of transient diffusion at time `end`, given that at `start`."""
        if not isinstance(self.physics, Diffusion) or len(self._readings.experiments) > 1:
            raise InputError("advance needs a diffusion model with a single experiment")
        nodal = finite_array(state, "the state")
        if nodal.shape not in ((), (self.mesh.n_nodes,)):
            raise InputError(
                f"the state needs a value for each of the mesh's {self.mesh.n_nodes} nodes, "
                f"but has shape {nodal.shape}"
            )
        start, end = finite_array([start, end], "[start, end]").tolist()
        if end < start:
            raise InputError(f"time cannot run backwards from {start:g} to {end:g}")
        nodal, resolved = np.full(self.mesh.n_nodes, nodal), self.physics.resolve(values)
        with self._solving() as simulation:
            assert isinstance(simulation, DiffusionSimulation)
            return nodal if end == start else simulation.advance(resolved, nodal, start, end)

    def check_unknowns(self, shapes: Mapping[str, Sequence[int]]) -> None:
        """Refuse a name or shape that a solve would refuse, and one that a steady model ignores."""
        self.physics.check_unknowns(shapes)
        for name in shapes:
            if self._steady and TRANSIENT_ONLY & set(name.split(".")[:2]):
                raise InputError(
                    f"{name} has no effect on a steady model; give the readings times, or do not "
                    "make it an unknown"
                )

    def refined(self) -> "RefinedModel":
        """This model with every edge and time step halved; it takes values on the present mesh."""
        return RefinedModel(self)

    @property
    def _steady(self) -> bool:
        return isinstance(self.physics, Diffusion) and self.sensors.time is None

    def _predict(self, resolved: Values) -> Array:
        with self._solving() as simulation:
            return simulation.predict(resolved)

    @contextmanager
    def _solving(self) -> Iterator[Simulation]:
        """An engine may share its work arrays between solves, so threads take turns."""
        with self._lock, blas_threads_for(self._simulation.space.n_dofs):
            yield self._simulation

    @cached_property
    def _simulation(self) -> Simulation:
        engine, options = load_engine(self.engine), self.solver_options
        if isinstance(self.physics, Solid):
            return SolidSimulation(self.physics, self._readings, engine, options)
        return DiffusionSimulation(self.physics, self._readings, self._steady, engine, options)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_simulation", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __repr__(self) -> str:
        kind = type(self.physics).__name__
        return f"<Model: {kind} on {self.mesh!r}, {len(self.sensors):,} readings, {self.engine}>"


class RefinedModel:
    """Calls `model`, which is on the refined mesh, with values given on the coarse one."""

    def __init__(self, coarse: Model) -> None:
        mesh, self._prolongation, self._parents = coarse.mesh.refined()
        self._coarse = coarse.physics
        physics = coarse.physics.moved_to(mesh, self._carried)
        if isinstance(physics, Diffusion):
            physics.time_resolution *= 2
            physics.time_step = physics.time_step and physics.time_step / 2
        self.model = Model(
            physics,
            coarse.sensors.moved_to(mesh.nearest_points(coarse.sensors.points)),
            engine=coarse.engine,
            solver_options=coarse.solver_options,
        )
        self.fingerprint = fingerprint("refined", coarse.fingerprint)

    def __call__(self, /, **values: Any) -> Array:
        coefficients = self._coarse.coefficients
        resolved = {
            key: self._carried(value, coefficients[key].bounds)
            for key, value in self._coarse.resolve(values).items()
        }
        return self.model._predict(resolved)

    def _carried(self, value: Any, bounds: Bounds) -> Any:
        """A coefficient on the refined mesh, interpolated as the quadrature does it."""
        if isinstance(value, ByRegion):
            parts = {region: self._carried(part, bounds) for region, part in value.parts.items()}
            return ByRegion(self._carried(value.rest, bounds), parts)
        if isinstance(value, PerCell):
            return PerCell(value.values[self._parents])
        if not isinstance(value, np.ndarray):
            return value
        used = self._coarse.mesh.used
        if bounds == POSITIVE:
            return np.exp(self._prolongation @ np.log(np.where(used, value, 1.0)))
        fine = self._prolongation @ value
        return fine if bounds == ANY else np.clip(fine, value[used].min(), value[used].max())
