"""Tables of measurements, as people save them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from cefem.arrays import Array, Indices, finite_array
from cefem.errors import InputError
from cefem.files import readings
from cefem.files.columns import Columns, missing_column
from cefem.files.records import Records
from cefem.files.sheets import read_sheet
from cefem.observations import Observations
from cefem.physics import Physics, Sensors
from cefem.physics.coefficients import one_positive
from cefem.priors.base import Prior


@dataclass(frozen=True, eq=False)
class MeasurementTable:
    """A table's readings, in its order.

    sensors       where and when they are taken; None if the table gives no positions
    values        (n,), or None if they were not asked for
    notes         sentences on all that was left out, moved or assumed
    labels        each reading's place in the file
    header, rows  the table as text; `reading_rows` (n,) says which rows became readings
    columns       the position in the header of x, y, value and so on; `units` from the headings
    """

    path: Path
    sensors: Sensors | None
    values: Array | None
    notes: list[str]
    labels: list[str]
    header: list[str]
    rows: list[list[str]]
    reading_rows: Indices
    columns: dict[str, int]
    units: dict[str, str]
    _noise: Prior | tuple[Array, Array] | InputError

    @cached_property
    def observations(self) -> Observations:
        """The values with their noise, as `identify` takes them."""
        if self.values is None:
            raise InputError(f"{self.path} was read with values=False, so it has no observations")
        return Observations(self.values, std=self.noise_std(self.values), labels=self.labels)

    @property
    def has_noise(self) -> bool:
        """Whether every reading has a usable std."""
        return not isinstance(self._noise, InputError)

    def noise_std(self, values: Array) -> Prior | Array:
        """√(std² + (relative_std · value)²) of each reading, or the prior of a common std."""
        if isinstance(self._noise, Prior):
            return self._noise
        if isinstance(self._noise, InputError):
            raise InputError(f"{self.path}: {self._noise}")
        std = np.hypot(self._noise[0], self._noise[1] * values)
        if not std.all():
            raise InputError(
                f"{self.path}: {self.labels[int(np.argmin(std))]}: the value is 0, so its relative "
                "std is not positive; give an absolute `std` as well"
            )
        return std


def read_table(
    path: str | os.PathLike[str],
    physics: Physics | None = None,
    *,
    std: float | Prior | None = None,
    relative_std: float | None = None,
    values: bool | None = True,
    columns: Mapping[str, str] | None = None,
    missing: Sequence[str | float] = (),
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    snap_distance: float = 0.0,
    drop_outside: bool = False,
) -> MeasurementTable:
    """Read a CSV, TSV or xlsx table, and check each row against `physics` and its mesh.

    Its columns are x, y[, z][, time or step][, component][, experiment][, id], value
    [, std][, relative_std]; `columns` maps these to other headings. `std` and `relative_std` hold
    for rows without their own. A row whose value is blank, or among `missing`, is left out.
    With `values=False` only the sensors are read, and with None the values if there are any.
    A sensor outside the mesh is refused, unless it is within `snap_distance` and moves onto the
    mesh, or `drop_outside` leaves it out.
    """
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", but is {decimal!r}')
    snap = float(finite_array(snap_distance, "snap_distance"))
    std = std if std is None or isinstance(std, Prior) else one_positive(std, "std")
    relative_std = None if relative_std is None else one_positive(relative_std, "relative_std")
    try:
        headings = Columns(columns, optional=["value"] if values is False else [])
        records = Records(read_sheet(path, headings, sheet, encoding), headings, decimal)
        signs = [missing] if isinstance(missing, str) else missing
        values = _has_values(records) if values is None else values
        rows = _rows_with_values(records, signs) if values else _rows_with_places(records)
        sensors, rows = _sensors(records, rows, physics, max(snap, 0.0), drop_outside)
        measured = records.numbers("value", rows) if values else None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return MeasurementTable(
        path=path,
        sensors=sensors,
        values=measured,
        _noise=_noise(records, rows, std, relative_std),
        notes=records.notes,
        labels=[records.place(row) for row in rows],
        header=records.header,
        rows=records.plain_rows(),
        reading_rows=rows,
        columns=records.columns,
        units={role: unit for role, unit in records.units.items() if unit},
    )


def _has_values(records: Records) -> bool:
    rows = np.arange(len(records.rows))
    return "value" in records.columns and not records.blank("value", rows).all()


def _rows_with_values(records: Records, missing: Sequence[str | float]) -> Indices:
    if "value" not in records.columns:
        raise missing_column("value", records.header)
    rows = np.arange(len(records.rows))
    blank = records.blank("value", rows, missing)
    if blank.all():
        raise InputError("every value is blank; `cefem simulate` can make some to try with")
    if blank.any():
        records.notes.append(
            f"{readings.count_rows(blank.sum())} left out for a blank or missing value: "
            f"{records.places(rows[blank])}."
        )
    return rows[~blank]


def _rows_with_places(records: Records) -> Indices:
    """All rows but remarks, which have neither a value nor a number among their coordinates."""
    rows = np.arange(len(records.rows))
    axes = [axis for axis in "xyz" if axis in records.columns]
    remark = np.all([~records.is_number(axis, rows) for axis in axes], axis=0) & bool(axes)
    if "value" in records.columns:
        remark = remark & records.blank("value", rows)
    if not remark.any() or remark.all():
        return rows
    records.notes.append(
        f"{readings.count_rows(remark.sum())} left out for having no position: "
        f"{records.places(rows[remark])}."
    )
    return rows[~remark]


def _sensors(
    records: Records, rows: Indices, physics: Physics | None, snap: float, drop: bool
) -> tuple[Sensors | None, Indices]:
    if physics is None and not {"x", "y"} <= records.columns.keys():
        return None, rows
    points = readings.positions(records, rows, physics.mesh if physics else None)
    if physics is not None:
        points, kept = readings.onto_mesh(records, rows, points, physics.mesh, snap, drop)
        points, rows = points[kept], rows[kept]
    sensors = readings.sensors(records, rows, points, physics)
    readings.note_repeats(records, rows, sensors)
    return sensors, rows


def _noise(
    records: Records, rows: Indices, std: float | Prior | None, relative_std: float | None
) -> Prior | tuple[Array, Array] | InputError:
    """A fault here is kept until the noise is needed, which in a forward solve it is not."""
    if not isinstance(std, Prior):
        try:
            return readings.noise(records, rows, std, relative_std)
        except InputError as error:
            return error
    if relative_std is not None or records.columns.keys() & {"std", "relative_std"}:
        return InputError(
            "`std` is a prior, which infers one noise level for all rows, but a relative std or a "
            'column of them is given too. Remove one; columns = { std = "" } passes a column over'
        )
    return std
