"""Which arrays go into which of ParaView's files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cefem.arrays import Array
from cefem.files.vtu import write_points, write_series, write_vtu
from cefem.mesh import Mesh
from cefem.physics import Sensors, Solution
from cefem.physics.coefficients import cell_values
from cefem.priors import RandomField
from cefem.report.content import Results, Unknown
from cefem.report.domains import region_of

POSTERIOR_FILES = ("posterior*.vtu", "posterior.pvd", "posterior_frames/*.vtu", "sensors.vtu")
FORWARD_FILES = ("solution.vtu", "solution.pvd", "solution_frames/*.vtu", "sensors.vtu")

_SAMPLES = 3


def write_posterior(results: Results, folder: Path) -> None:
    """posterior.vtu with the solution's last frame, and posterior.pvd if it has several."""
    if results.mesh is None:
        return
    meshes = {results.mesh.fingerprint: results.mesh}
    meshes |= {prior.mesh.fingerprint: prior.mesh for _, prior in results.fields}
    seed = results.posterior.settings.get("seed", 0)
    samples = results.posterior.sample(_SAMPLES, seed=seed) if results.fields else {}
    for number, (key, mesh) in enumerate(meshes.items(), start=1):
        arrays: dict[str, Array] = {}
        for field, prior in results.fields:
            if prior.mesh.fingerprint == key:
                arrays |= _field_arrays(field, samples[field.name])
        if number == 1:
            _write_with_solution(results, folder, mesh, arrays)
        else:
            write_vtu(folder / f"posterior_{number}.vtu", mesh, arrays)


def write_solution(solution: Solution, folder: Path, mesh: Mesh) -> None:
    """solution.vtu with the last frame, and solution.pvd if there are several."""
    write_vtu(folder / "solution.vtu", mesh, _frame(solution.fields, -1))
    if len(solution.times) > 1:
        frames = (_frame(solution.fields, index) for index in range(len(solution.times)))
        write_series(folder / "solution.pvd", mesh, solution.times, frames)


def write_sensors(sensors: Sensors, folder: Path, values: Mapping[str, Array]) -> None:
    """sensors.vtu: a point for each reading, in the readings' order."""
    columns = {"time": sensors.time, "step": sensors.step, "component": sensors.component}
    if sensors.experiment is not None:
        columns["experiment"] = np.unique(sensors.experiment, return_inverse=True)[1]
    known = {name: column for name, column in columns.items() if column is not None}
    write_points(folder / "sensors.vtu", sensors.points, {**values, **known})


def _write_with_solution(
    results: Results, folder: Path, mesh: Mesh, arrays: dict[str, Array]
) -> None:
    solution = results.posterior.solution
    moving: dict[str, Array] = {}
    for name, mean in solution.mean.items() if solution else ():
        assert solution is not None
        if mean.shape[1] == mesh.n_nodes:
            variance = solution.variance[name]
            moving |= {f"{name}_mean": mean, f"{name}_variance": variance}
            moving[f"{name}_std"] = np.sqrt(variance)
    regional = _region_arrays(results, mesh)
    write_vtu(folder / "posterior.vtu", mesh, _frame(moving, -1) | arrays, regional)
    if solution and moving and len(solution.times) > 1:
        frames = (_frame(moving, index) for index in range(len(solution.times)))
        series = folder / "posterior.pvd"
        write_series(series, mesh, solution.times, frames, constant=arrays, cell_data=regional)


def _field_arrays(field: Unknown, samples: Array) -> dict[str, Array]:
    arrays = {
        "mean": field.mean,
        "variance": field.std**2,
        "std": field.std,
        "q05": field.low,
        "q95": field.high,
        "prior_mean": field.prior.mean,
        "prior_variance": field.prior.std**2,
        "variance_reduction": field.variance_reduction,
    }
    if field.truth is not None:
        arrays["truth"] = field.truth
    arrays |= {f"sample_{number}": sample for number, sample in enumerate(samples, start=1)}
    if field.domain is not getattr(field.prior, "mesh", None):
        arrays = {key: np.where(field.domain.used, each, np.nan) for key, each in arrays.items()}
    return {f"{field.name}_{suffix}": values for suffix, values in arrays.items()}


def _region_arrays(results: Results, mesh: Mesh) -> dict[str, Array]:
    """Each coefficient that is unknown by region, on the cells; NaN where it is known."""
    arrays: dict[str, Array] = {}
    for unknown in results.unknowns:
        region = region_of(unknown.name, mesh)
        is_nodal = isinstance(unknown.prior, RandomField) and unknown.mean.shape == (mesh.n_nodes,)
        if region is None or (unknown.prior.shape and not is_nodal):
            continue
        coefficient, inside = unknown.name.removesuffix(f".{region}"), mesh.regions[region]
        values = {"mean": unknown.mean, "variance": unknown.std**2, "std": unknown.std}
        for suffix, value in values.items():
            cells = arrays.setdefault(f"{coefficient}_{suffix}", np.full(mesh.n_cells, np.nan))
            cells[inside] = cell_values(value, mesh)[inside] if is_nodal else value
    return arrays


def _frame(fields: Mapping[str, Array], index: int) -> dict[str, Array]:
    return {name: values[index] for name, values in fields.items()}
