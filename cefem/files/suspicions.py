"""What is allowed in a problem file, but is more often a slip than meant."""

from collections.abc import Container, Iterator

import numpy as np

from cefem.errors import SolveError
from cefem.files.tables import MeasurementTable
from cefem.files.text import listed
from cefem.files.unknowns import Unknowns
from cefem.mesh.geometry import shortest_edges
from cefem.physics import Diffusion, Physics, Solid


def suspicions(
    physics: Physics, given: Container[str], unknowns: Unknowns, table: MeasurementTable
) -> Iterator[str]:
    """A note on each; `given` are the keys that [model] states."""
    yield from _risky_priors(physics, unknowns)
    yield from _unresolved_fields(physics, unknowns)
    if isinstance(physics, Diffusion):
        yield from _time(given, table)
    units = table.units.get("value"), table.units.get("x")
    if isinstance(physics, Solid) and all(units) and units[0] != units[1]:
        yield (
            f"The displacements are in {units[0]} and the positions in {units[1]}, but cefem "
            "converts nothing; give both in the mesh's unit."
        )


def _risky_priors(physics: Physics, unknowns: Unknowns) -> Iterator[str]:
    for name, unknown in unknowns.items():
        ones = np.ones(unknown.marginal.shape)
        try:
            for deviation in (-3.0, 3.0):
                value = unknown.spread(unknown.marginal.from_normal(deviation * ones))
                physics.resolve({name: value})
        except SolveError as error:
            yield f"Within three std of the prior at {unknown.key}, solves fail: {error}."


def _unresolved_fields(physics: Physics, unknowns: Unknowns) -> Iterator[str]:
    if not (fields := [each for each in unknowns.values() if each.is_field]):
        return
    mesh = physics.mesh
    finest = min(shortest_edges(mesh.points, block).min() for block in mesh.blocks)
    for field in fields:
        if np.max(field.keys.length) < finest / 2:
            yield (
                f"{field.key}.length is {field.keys.length}, but the shortest side of a cell is "
                f"{finest:.3g}, so the nodes are unrelated and no map can be found. Check its unit."
            )


def _time(given: Container[str], table: MeasurementTable) -> Iterator[str]:
    if table.sensors is not None and table.sensors.time is None:
        if idle := [key for key in ("storage", "initial_state", "time_step") if key in given]:
            yield (
                f"{table.path.name} has no column time, so the model is steady and does not use "
                f'{listed(idle)}. If it has times, name them with columns = {{ time = "..." }}.'
            )
    elif "experiments" not in given:
        for key, default in (("initial_state", 0), ("storage", 1)):
            if key not in given:
                yield f"The model is transient and states no {key}, so that is {default}."
