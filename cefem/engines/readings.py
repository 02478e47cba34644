"""Which experiment, frame, point and component each reading takes."""

from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array, Indices
from cefem.errors import InputError
from cefem.physics import Diffusion, Physics, Sensors, Solid
from cefem.physics.names import choices


@dataclass(frozen=True, eq=False)
class Readings:
    """`experiment`, `frame`, `point` and `component` are (n_readings,).

    They index `experiments`, `times`, the distinct points (`cells`, `xi`), and the axes.
    """

    experiments: tuple[str, ...]
    times: Array
    cells: Indices
    xi: Array
    experiment: Indices
    frame: Indices
    point: Indices
    component: Indices

    def by_frame(self) -> dict[tuple[int, int], Indices]:
        """{(experiment, frame): its readings}."""
        keys = self.experiment * len(self.times) + self.frame
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        groups = zip(distinct.tolist(), np.split(order, starts[1:]), strict=True)
        return {divmod(key, len(self.times)): rows for key, rows in groups}


def match_readings(physics: Physics, sensors: Sensors) -> Readings:
    """Check the sensors against the physics, and find them in the mesh."""
    try:
        cells, xi = physics.mesh.locate(sensors.points)
    except InputError as error:
        raise InputError(f"sensors: {error}") from None
    _, first, point = np.unique(sensors.points, axis=0, return_index=True, return_inverse=True)
    experiments, experiment = _experiments(physics, sensors)
    if isinstance(physics, Solid):
        times, frame = _load_steps(physics, sensors, experiments, experiment)
        component = _components(sensors, physics.mesh.dim)
    else:
        assert isinstance(physics, Diffusion)
        times, frame = _times(physics, sensors)
        component = np.zeros(len(sensors), dtype=np.int64)
    return Readings(
        experiments, times, cells[first], xi[first], experiment, frame, point.ravel(), component
    )


def _experiments(physics: Physics, sensors: Sensors) -> tuple[tuple[str, ...], Indices]:
    known = physics.experiments
    if sensors.experiment is None:
        if len(known) > 1:
            raise InputError(
                f"the model has the experiments {', '.join(map(repr, known))}, so each reading "
                "needs an experiment"
            )
        return known or ("",), np.zeros(len(sensors), dtype=np.int64)
    names, numbers = np.unique(sensors.experiment, return_inverse=True)
    if not known and len(names) == 1:
        return ("",), numbers
    for name in names.tolist():
        if name not in known:
            raise InputError(
                f"a reading belongs to experiment {name!r}, which the model does not have; "
                f"{choices(name, known)}. Name it in a boundary, a point source or `experiments`"
            )
    return tuple(names.tolist()), numbers


def _times(physics: Diffusion, sensors: Sensors) -> tuple[Array, Indices]:
    for column in ("step", "component"):
        if getattr(sensors, column) is not None:
            raise InputError(f"readings of diffusion have no {column}; leave it out")
    if sensors.time is not None:
        times, frame = np.unique(sensors.time, return_inverse=True)
        return times, frame
    if physics.time_tables:
        raise InputError(
            f"{next(iter(physics.time_tables))} is a table in time, but the readings have no "
            "time, so the model is steady; give them times, or make it a number"
        )
    return np.zeros(1), np.zeros(len(sensors), dtype=np.int64)


def _load_steps(
    physics: Solid, sensors: Sensors, experiments: tuple[str, ...], experiment: Indices
) -> tuple[Array, Indices]:
    counts = np.array([len(physics.load_factors_in(name)) for name in experiments])
    if sensors.time is not None:
        raise InputError("readings of a solid have a step, which counts load_factors, not a time")
    if sensors.step is None and counts.max() > 1:
        raise InputError(
            f"the solid has {counts.max()} load_factors, so each reading needs a step from 1 to "
            f"{counts.max()}"
        )
    step = np.ones(len(sensors), dtype=np.int64) if sensors.step is None else sensors.step
    if late := np.flatnonzero(step > counts[experiment]).tolist():
        raise InputError(
            f"a reading is at step {step[late[0]]}, but load_factors ends at step "
            f"{counts[experiment[late[0]]]}"
        )
    return np.arange(1.0, counts.max() + 1), step - 1


def _components(sensors: Sensors, dim: int) -> Indices:
    if sensors.component is None:
        raise InputError('each reading of a solid needs a component: "x", "y" or, in 3-D, "z"')
    if sensors.component.max() >= dim:
        raise InputError('a reading has the component "z", but the mesh is 2-D')
    return sensors.component
