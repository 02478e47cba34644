"""Pictures of how well the posterior explains the readings."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cefem.arrays import Array, Indices
from cefem.report.content import Results
from cefem.report.pictures import BLUE, GREY, INK, MANY_POINTS, ORANGE, Picture, draw
from cefem.report.wording import place

_HISTORIES_SHOWN = 6
_PALE_BLUE = "#b7cee4"


def fit_pictures(results: Results, units: Mapping[str, str]) -> list[Picture]:
    """Measured against predicted, and each residual."""
    unit = f", {units['value']}" if "value" in units else ""
    return [
        draw("Measured against predicted", partial(_parity, results, unit), height=3.2),
        draw("Residual of each reading", partial(_residuals, results), columns=8, height=3.2),
    ]


def history_pictures(results: Results, units: Mapping[str, str]) -> list[Picture]:
    """Sensors over time or load steps, evenly chosen from the worst fit to the best."""
    sensors = results.sensors
    if sensors is None:
        return []
    clock = sensors.step if sensors.time is None else sensors.time
    if clock is None:
        return []
    channels: dict[tuple, list[int]] = defaultdict(list)
    columns = [c for c in (sensors.component, sensors.experiment) if c is not None]
    for index, key in enumerate(zip(*sensors.points.T, *columns, strict=True)):
        channels[key].append(index)
    squares = results.scaled_residuals**2
    series = [np.array(rows)[np.argsort(clock[rows])] for rows in channels.values()]
    series = [rows for rows in series if np.ptp(clock[rows])]
    series.sort(key=lambda rows: -squares[rows].mean())
    chosen = np.linspace(0, len(series) - 1, min(len(series), _HISTORIES_SHOWN)).round()
    label = "step" if sensors.time is None else ", ".join(filter(None, ["time", units.get("time")]))
    return [
        draw(place(sensors, rows[0]), partial(_history, results, rows, clock, label), height=2.3)
        for rows in (series[int(rank)] for rank in chosen)
    ]


def _dots(axes: Axes, x: Array, y: Array, inside: np.ndarray) -> None:
    size = 1.5 if len(x) > MANY_POINTS else 4
    axes.plot(x[inside], y[inside], "o", color=BLUE, markersize=size, markeredgewidth=0)
    axes.plot(x[~inside], y[~inside], "o", color=ORANGE, markersize=size, markeredgewidth=0)


def _parity(results: Results, unit: str, axes: Axes) -> None:
    measured, predicted = results.posterior.observations.values, results.posterior.predicted
    low, high = predicted - results.band, predicted + results.band
    ends = [min(low.min(), measured.min()), max(high.max(), measured.max())]
    axes.plot(ends, ends, color=GREY, linewidth=0.8)
    shown = slice(None, None, 1 + len(measured) // 5000)
    axes.vlines(measured[shown], low[shown], high[shown], color=_PALE_BLUE, linewidth=1, zorder=1)
    _dots(axes, measured, predicted, results.in_band)
    axes.set(xlabel=f"measured{unit}", ylabel=f"predicted{unit}")
    axes.locator_params(nbins=5)


def _residuals(results: Results, axes: Axes) -> None:
    scaled, band = results.scaled_residuals, results.band / results.posterior.noise_std
    count = len(scaled)
    edges = np.arange(count + 1) - 0.5
    if count > 10 * MANY_POINTS:
        starts = np.linspace(0, count, MANY_POINTS, endpoint=False).astype(int)
        edges = np.append(starts, count) - 0.5
        band = np.add.reduceat(band, starts) / np.diff(edges)
    axes.stairs(band, edges, baseline=-band, fill=True, color=BLUE, alpha=0.12)
    axes.axhline(0, color=GREY, linewidth=0.8)
    _dots(axes, np.arange(count, dtype=float), scaled, results.in_band)
    reach = 1.1 * max(np.abs(scaled).max(), band.max(), 3)
    axes.set(xlim=edges[[0, -1]], ylim=(-reach, reach), xlabel="reading, counted from 0")
    axes.set_ylabel("(measured − predicted) / noise std")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _history(results: Results, rows: Indices, clock: np.ndarray, label: str, axes: Axes) -> None:
    predicted, band, when = results.posterior.predicted[rows], results.band[rows], clock[rows]
    axes.fill_between(when, predicted - band, predicted + band, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(when, predicted, color=BLUE, linewidth=1.2, label="predicted")
    measured = results.posterior.observations.values[rows]
    axes.plot(when, measured, "o", color=INK, markersize=2.8, label="measured")
    axes.set_xlabel(label)
    axes.locator_params(axis="x", nbins=5, integer=label == "step")
    axes.figure.legend(loc="outside upper center", ncols=2)
