"""From the columns of a table to sensors and noise levels, with each fault named by its row."""

import re
import unicodedata
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices, Mask
from cefem.errors import InputError
from cefem.files.columns import missing_column, quoted
from cefem.files.records import Records
from cefem.mesh import Mesh
from cefem.mesh.geometry import describe_point
from cefem.physics import Diffusion, Physics, Sensors, Solid

COMPONENT = re.compile(r"(?:u|d|disp|displacement)?[ _-]?([xyz])")
WIDE_COMPONENT = re.compile(r"(?:u|d|disp|displacement)[ _-]?[xyz]\b")


def positions(records: Records, rows: Indices, mesh: Mesh | None) -> Array:
    """(n, dim)."""
    dim = mesh.dim if mesh else 2 + ("z" in records.columns)
    axes = list("xyz"[:dim])
    for axis in axes:
        if axis not in records.columns:
            raise missing_column(axis, records.header, f", which a {dim}-D mesh needs")
    _same_unit(records, axes)
    if dim == 2 and "z" in records.columns:
        given = rows[~records.blank("z", rows)]
        heights = records.numbers("z", given)
        rule = 'but the mesh is 2-D. If z does not matter, set columns = { z = "" }'
        records.require("z", given, heights == heights[:1], f"unlike in the first row, {rule}")
    return np.column_stack([records.numbers(axis, rows) for axis in axes])


def onto_mesh(
    records: Records, rows: Indices, points: Array, mesh: Mesh, snap: float, drop: bool
) -> tuple[Array, Mask]:
    """The points with near misses moved onto the mesh, and which of them are kept."""
    distances = mesh.distance_outside(points)
    near, far = (distances > 0) & (distances <= snap), distances > snap
    if far.any() and (far.all() or not drop):
        first = int(far.argmax())
        others = f", as do {far.sum() - 1:,} more rows" if far.sum() > 1 else ""
        raise InputError(
            f"{records.place(rows[first])}: the sensor at {describe_point(points[first])} lies "
            f"outside the mesh by a distance of {distances[first]:.4g}{others}. The mesh has "
            f"{mesh.extent}. Check the position and its unit; snap_distance moves near misses onto "
            "the mesh, and drop_outside leaves such rows out"
        )
    if near.any():
        points = points.copy()
        points[near] = mesh.nearest_points(points[near])
        records.notes.append(
            f"{count_rows(near.sum())} moved onto the mesh, by at most "
            f"{distances[near].max():.3g}: {records.places(rows[near])}."
        )
    if far.any():
        records.notes.append(
            f"{count_rows(far.sum())} left out, outside the mesh by up to {distances.max():.3g}: "
            f"{records.places(rows[far])}."
        )
    return points, ~far


def sensors(records: Records, rows: Indices, points: Array, physics: Physics | None) -> Sensors:
    _check_columns(records, physics)
    experiment = _experiments(records, rows, physics)
    return Sensors(
        points,
        time=_times(records, rows),
        step=_steps(records, rows, physics, experiment),
        component=_components(records, rows, points.shape[1]),
        experiment=experiment,
    )


def note_repeats(records: Records, rows: Indices, found: Sensors) -> None:
    """Rows pasted twice, or a time column under another heading, would count as fresh evidence."""
    keys: list[Any] = [found.points, found.time, found.step, found.component]
    if found.experiment is not None:
        keys.append(np.unique(found.experiment, return_inverse=True)[1])
    table = np.column_stack([key for key in keys if key is not None])
    repeats = np.delete(rows, np.unique(table, axis=0, return_index=True)[1])
    if len(repeats):
        records.notes.append(
            f"{count_rows(len(repeats))} at the same place and time as an earlier one, and taken "
            f"as independent: {records.places(repeats)}. If a column tells them apart, name it in "
            "`columns`."
        )


def noise(
    records: Records, rows: Indices, std: float | None, relative_std: float | None
) -> tuple[Array, Array]:
    """The absolute and the relative std of each row. A row's own replaces the common ones."""
    absolute, relative, own = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), bool)
    roles = [role for role in ("std", "relative_std") if role in records.columns]
    for role in roles:
        given = ~records.blank(role, rows)
        values = records.numbers(role, rows[given], percent=True)
        records.require(role, rows[given], values > 0, "but must be positive")
        percent = np.array([text.endswith("%") for text in records.texts(role, rows[given])], bool)
        if role == "std" and records.units.get("value") == "%":
            percent[:] = False
        elif records.units[role] == "%":
            percent[:] = True
        elif role == "std":
            _same_unit(records, ["value", "std"])
        share = percent | (role == "relative_std")
        values = np.where(percent, values / 100, values)
        absolute[given] += np.where(share, 0.0, values)
        relative[given] = np.hypot(relative[given], np.where(share, values, 0.0))
        own |= given
    if std is None and relative_std is None:
        if not roles:
            raise InputError(
                "the readings have no std. Give `std` (a number, or a prior to infer it), "
                "`relative_std`, or a column std"
            )
        records.require(roles[0], rows, own, "and no common `std` stands in for it")
    elif own.any():
        records.notes.append(
            f"{count_rows(own.sum())} given a std by the table, which replaces the common one."
        )
    if (relative_std or 0) >= 0.5:
        records.notes.append(
            f"relative_std = {relative_std:g} is a noise of {relative_std:.0%} of each value; "
            "0.01 would be 1%."
        )
    return np.where(own, absolute, std or 0.0), np.where(own, relative, relative_std or 0.0)


def count_rows(count: Any) -> str:
    return "1 row is" if count == 1 else f"{count:,} rows are"


def _same_unit(records: Records, roles: list[str]) -> None:
    units = {role: records.units[role] for role in roles if records.units.get(role)}
    # A difference of temperatures is the same in kelvin and in degrees Celsius.
    if len({"K" if unit in ("°C", "degC", "C") else unit for unit in units.values()}) > 1:
        stated = " and ".join(f"{role} is in {unit}" for role, unit in units.items())
        raise InputError(f"{stated}, but cefem converts nothing; give them in one unit")


def _check_columns(records: Records, physics: Physics | None) -> None:
    foreign = {Diffusion: ("step", "component"), Solid: ("time",)}
    for kind, roles in foreign.items():
        for role in roles:
            if isinstance(physics, kind) and role in records.columns:
                own = "x, y, z and time" if kind is Diffusion else "step and component"
                raise InputError(
                    f'it has a column "{role}", but readings of a {kind.__name__.lower()} model '
                    f'go by {own}. Rename it, or set columns = {{ {role} = "" }} to pass it over'
                )
    if isinstance(physics, Solid) and "component" not in records.columns:
        if wide := [h for h in records.header if WIDE_COMPONENT.match(h.lower())]:
            raise InputError(
                f"it has the columns {quoted(wide)}, but a row holds one reading. Give each "
                'displacement its own row, with the columns "component" and "value"'
            )
        raise missing_column("component", records.header, " (x, y or z of the displacement)")


def _times(records: Records, rows: Indices) -> Array | None:
    if "time" not in records.columns:
        return None
    times = records.numbers("time", rows)
    records.require("time", rows, times >= 0, "but time starts at 0")
    return times


def _steps(
    records: Records, rows: Indices, physics: Physics | None, experiment: list[str] | None
) -> Array | None:
    last = np.full(len(rows), np.inf)
    if isinstance(physics, Solid):
        last[:] = [len(physics.load_factors_in(name)) for name in experiment or [""]]
        if "step" not in records.columns and last.max() > 1:
            raise missing_column("step", records.header, ", which counts the load factors from 1")
    if "step" not in records.columns:
        return None
    steps = records.numbers("step", rows)
    right = (steps >= 1) & (steps <= last) & (steps % 1 == 0)
    bound = f" to {last[np.argmin(right)]:.0f}" if np.isfinite(last).all() else ""
    records.require("step", rows, right, f"but must count the load factors from 1{bound}")
    return steps


def _components(records: Records, rows: Indices, dim: int) -> list[str] | None:
    if "component" not in records.columns:
        return None
    matches = [COMPONENT.fullmatch(text.lower()) for text in records.texts("component", rows)]
    axes = [match[1] if match else "?" for match in matches]
    rule = f"but must be {'x or y' if dim == 2 else 'x, y or z'}"
    records.require("component", rows, np.isin(axes, list("xyz"[:dim])), rule)
    return axes


def _experiments(records: Records, rows: Indices, physics: Physics | None) -> list[str] | None:
    known = list(physics.experiments) if physics else []
    if "experiment" not in records.columns:
        if len(known) > 1:
            raise missing_column("experiment", records.header, f" to tell {quoted(known)} apart")
        return known * len(rows) or None
    # Written tables put an apostrophe before text that a spreadsheet would take for a formula.
    names = [re.sub("^'(?=[-=+@])", "", name) for name in records.texts("experiment", rows)]
    if physics is None:
        records.require("experiment", rows, np.array(names) != "", "but must be a name")
        return names
    if not known and len(set(names)) == 1:
        return None
    spellings = {_folded(name): name for name in known} | {name: name for name in known}
    names = [spellings.get(name) or spellings.get(_folded(name), "") for name in names]
    rule = f"but the model's experiments are {quoted(known)}"
    if not known:
        rule = 'but the model names no experiments. Name them, or set columns = { experiment = "" }'
    records.require("experiment", rows, np.array(names) != "", rule)
    return names


def _folded(name: str) -> str:
    """Without letter case, and with accents and spaces in one form."""
    return unicodedata.normalize("NFKC", name).casefold()
