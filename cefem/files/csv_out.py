"""CSV files that a spreadsheet opens without taking a user's text for a formula."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cefem.arrays import Array
from cefem.files.atomic import replacing
from cefem.files.tables import MeasurementTable
from cefem.physics import Sensors

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_HARMLESS = re.compile(r"\s*[+-]*((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|inf)?\s*")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """UTF-8 with commas; numbers keep all their digits."""
    with (
        replacing(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def write_beside_table(path: Path, table: MeasurementTable, columns: Mapping[str, Array]) -> None:
    """The table's rows with `columns` added, which are blank in rows that were not readings."""
    added = np.full((len(table.rows), len(columns)), "", dtype=object)
    added[table.reading_rows] = np.column_stack(list(columns.values()))
    header = list(table.header)
    for position, heading in enumerate(header):
        if heading.strip().lower() in columns:
            while header[position] == heading or header.count(header[position]) > 1:
                header[position] = f"input_{header[position]}"
    rows = ([*row, *more] for row, more in zip(table.rows, added, strict=True))
    write_csv(path, [*header, *columns], rows)


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Columns of equal length under their names."""
    write_csv(path, list(columns), zip(*columns.values(), strict=True))


def sensor_columns(sensors: Sensors | None) -> dict[str, Any]:
    """Where and when each reading is taken, under the headings of a measurement table."""
    if sensors is None:
        return {}
    columns = dict(zip("xyz", sensors.points.T, strict=False))
    axes = None if sensors.component is None else np.array(list("xyz"))[sensors.component]
    columns |= {"time": sensors.time, "step": sensors.step, "component": axes}
    columns["experiment"] = sensors.experiment
    return {name: column for name, column in columns.items() if column is not None}


def _inert(cell: Any) -> Any:
    """A leading apostrophe is how spreadsheets mark text."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell):
        return f"'{cell}"
    return cell
