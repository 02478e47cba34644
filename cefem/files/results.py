"""All the files of a run or of a forward solve, written into one folder."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cefem.arrays import Array
from cefem.errors import InputError
from cefem.files import csv_out, paraview
from cefem.files.archive import save_posterior
from cefem.files.atomic import replacing
from cefem.files.folder import locked, staged
from cefem.files.summary import summarise, write_json
from cefem.files.tables import MeasurementTable
from cefem.mesh import Mesh
from cefem.physics import Sensors, Solution
from cefem.posterior import Posterior
from cefem.report.content import Results


def write_results(
    posterior: Posterior,
    out: str | os.PathLike[str],
    *,
    model: Any = None,
    table: MeasurementTable | None = None,
    truth: Mapping[str, ArrayLike] | None = None,
) -> list[Path]:
    """Write ParaView's files, predictions.csv, summary.json, the posterior and report.html.

    `model` gives the mesh and the sensors, `table` the rows of predictions.csv, and `truth` the
    unknowns' values in a virtual experiment. Returns the files' paths, less a series' frames.
    """
    sensors = _sensors(model, table, len(posterior.observations))
    results = Results.of(posterior, model, sensors, truth)
    summary = summarise(results) | {"notes": list(table.notes) if table else []}
    measured = {"value": posterior.observations.values}
    columns = {
        "predicted": posterior.predicted,
        "predicted_std": posterior.predicted_std,
        "residual": posterior.residuals,
        "noise_std": posterior.noise_std,
        "residual_over_noise": results.scaled_residuals,
    }
    with locked(out) as folder:
        with staged(folder, replaces=paraview.POSTERIOR_FILES) as stage:
            save_posterior(posterior, stage)
            paraview.write_posterior(results, stage)
            if sensors is not None:
                paraview.write_sensors(sensors, stage, measured | columns)
            given = {"id": posterior.observations.labels} | csv_out.sensor_columns(sensors)
            _write_predictions(stage, table, given | measured, columns)
            write_json(stage / "summary.json", summary)
            written = _listed(stage, folder)
            # An old report must not stand beside new results if drawing fails.
            (folder / "report.html").unlink(missing_ok=True)
        return written + _write_report(folder / "report.html", results, summary, table)


def write_forward(
    solution: Solution,
    out: str | os.PathLike[str],
    *,
    model: Any,
    table: MeasurementTable | None = None,
) -> list[Path]:
    """Write predictions.csv and ParaView's files for one solve; returns their paths."""
    sensors = _sensors(model, table, len(solution.predictions))
    columns = {"predicted": solution.predictions}
    mesh = getattr(model, "mesh", None)
    with locked(out) as folder, staged(folder, replaces=paraview.FORWARD_FILES) as stage:
        if isinstance(mesh, Mesh):
            paraview.write_solution(solution, stage, mesh)
        if sensors is not None:
            paraview.write_sensors(sensors, stage, columns)
        _write_predictions(stage, table, csv_out.sensor_columns(sensors), columns)
        return _listed(stage, folder)


def _sensors(model: Any, table: MeasurementTable | None, count: int) -> Sensors | None:
    if table is not None and len(table.reading_rows) != count:
        raise InputError(
            f"{table.path} has {len(table.reading_rows)} readings, but the results have {count}; "
            "give the table that they were made from"
        )
    candidates = (getattr(holder, "sensors", None) for holder in (model, table))
    sensors = next((each for each in candidates if isinstance(each, Sensors)), None)
    if sensors is not None and len(sensors) != count:
        raise InputError(
            f"The model has {len(sensors)} readings, but the results have {count}; give the model "
            "that they were made with"
        )
    return sensors


def _write_predictions(
    folder: Path, table: MeasurementTable | None, given: dict[str, Any], columns: dict[str, Array]
) -> None:
    if table is None:
        csv_out.write_columns(folder / "predictions.csv", given | columns)
    else:
        csv_out.write_beside_table(folder / "predictions.csv", table, columns)


def _listed(stage: Path, folder: Path) -> list[Path]:
    return sorted(folder / path.name for path in stage.iterdir() if path.is_file())


def _write_report(
    path: Path, results: Results, summary: dict[str, Any], table: MeasurementTable | None
) -> list[Path]:
    try:
        from cefem.report.page import render_page

        page = render_page(results, summary, table.units if table else {})
        with replacing(path) as temporary:
            temporary.write_text(page, encoding="utf-8", errors="replace")
    except Exception as error:
        warnings.warn(
            f"The results are written, but {path} is not ({type(error).__name__}: {error})",
            RuntimeWarning,
            stacklevel=3,
        )
        return []
    return [path]
