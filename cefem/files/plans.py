"""The files of a sensor plan."""

from pathlib import Path
from typing import Any

import numpy as np

from cefem.design import Ranking
from cefem.files.csv_out import write_csv
from cefem.files.tables import MeasurementTable
from cefem.files.vtu import write_points

RANKING, CHOSEN, CANDIDATES = FILES = ("ranking.csv", "chosen.csv", "candidates.vtu")


def sensor_of_each_reading(table: MeasurementTable) -> Any:
    """Rows with one id are one sensor; without ids, rows at one position."""
    ids = _ids(table)
    if ids and all(ids):
        return np.array(ids)
    return None if table.sensors is None else table.sensors.points


def ranking_table(ranking: Ranking, table: MeasurementTable, digits: int = 12) -> list[list[str]]:
    """A header, and a row for each chosen sensor."""
    roles: list[str] = [role for role in ("id", "x", "y", "z") if role in table.columns]
    rows = [["rank", *(roles or ["place"]), "readings", "variance_left"]]
    for rank, (readings, left) in enumerate(zip(ranking.readings, ranking.remaining, strict=True)):
        cells = table.rows[table.reading_rows[readings[0]]]
        known = [cells[table.columns[role]] for role in roles] or [table.labels[readings[0]]]
        rows.append([str(rank + 1), *known, str(len(readings)), f"{left:.{digits}g}"])
    return rows


def write_plan(ranking: Ranking, table: MeasurementTable, out: Path) -> None:
    """The ranking, the chosen rows of the table, and all candidates as points for ParaView."""
    header, *rows = ranking_table(ranking, table)
    write_csv(out / RANKING, header, rows)
    chosen = table.reading_rows[np.concatenate(ranking.readings)]
    write_csv(out / CHOSEN, table.header, [table.rows[row] for row in chosen])
    if table.sensors is not None:
        ranks = np.zeros(len(table.sensors), dtype=np.int64)
        for rank, readings in enumerate(ranking.readings, start=1):
            ranks[readings] = rank
        arrays = {"rank": ranks, "variance_removed_alone": ranking.alone}
        write_points(out / CANDIDATES, table.sensors.points, arrays)


def _ids(table: MeasurementTable) -> list[str]:
    at = table.columns.get("id")
    return [] if at is None else [table.rows[row][at] for row in table.reading_rows]
