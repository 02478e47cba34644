"""Maps of the fields and of the solution, with the sensors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter
from mpl_toolkits.axes_grid1 import make_axes_locatable

from cefem.arrays import Array
from cefem.mesh import Mesh
from cefem.report.content import Results, Unknown
from cefem.report.pictures import INK, MANY_POINTS, Picture, draw
from cefem.report.raster import Layer, rasterise
from cefem.report.scene import Scene, close_up, scenes_of

_SOLUTIONS_SHOWN = 2


@dataclass(frozen=True, eq=False)
class _Map:
    title: str
    values: Array
    scale: Normalize
    colours: str


@dataclass(frozen=True)
class Gallery:
    """The maps of one quantity."""

    name: str
    remark: str
    pictures: list[Picture]


def galleries(results: Results) -> tuple[list[Gallery], list[Gallery], str]:
    """Those of the fields, those of the solution, and who drew them."""
    groups = [
        (field.name, _field_remark(field), field.domain, _field_maps(field, field.domain))
        for field, _ in results.fields
    ] + _solution_groups(results)
    points = None if results.sensors is None else np.unique(results.sensors.points, axis=0)
    scenes = {mesh: scenes_of(mesh) for mesh in {group[2] for group in groups}}
    scenes = {mesh: views + close_up(views[0], points) for mesh, views in scenes.items()}
    panels = [[(scene, one) for scene in scenes[mesh] for one in maps] for *_, mesh, maps in groups]
    images, artist = rasterise([_layer(*panel) for group in panels for panel in group])
    remaining = iter(images)
    drawn = [
        Gallery(name, remark, [_picture(*p, next(remaining), points, len(maps)) for p in group])
        for (name, remark, _, maps), group in zip(groups, panels, strict=True)
    ]
    return drawn[: len(results.fields)], drawn[len(results.fields) :], artist


def _field_remark(field: Unknown) -> str:
    of = " of the logarithm" if field.is_lognormal else ""
    return f"Variance reduction is the share of the prior variance{of} that the readings removed."


def _field_maps(field: Unknown, mesh: Mesh) -> list[_Map]:
    shown = {"Posterior mean": field.mean}
    if field.truth is not None:
        shown = {"Truth": field.truth} | shown
    scale = _scale(np.array(list(shown.values()))[:, mesh.used], field.is_lognormal)
    spread = _scale(field.std[mesh.used], field.is_lognormal)
    reduction = 100 * field.variance_reduction
    lowest = np.clip(10 * (reduction[mesh.used].min() // 10), 0, 90)
    return [
        *(_Map(title, values, scale, "viridis") for title, values in shown.items()),
        _Map("Posterior std", field.std, spread, "magma"),
        _Map("Variance reduction, %", reduction, Normalize(lowest, 100), "YlGnBu"),
    ]


def _solution_groups(results: Results) -> list[tuple[str, str, Mesh, list[_Map]]]:
    """Each field of the solution where it is largest; a vector by its length."""
    solution, mesh, groups = results.posterior.solution, results.mesh, []
    if solution is None or mesh is None:
        return []
    for name, mean in solution.mean.items():
        variance = solution.variance[name]
        if mean.ndim == 3:
            name = f"{name}, magnitude"
            mean, variance = np.linalg.norm(mean, axis=2), variance.sum(axis=2)
        if mean.shape[1] != mesh.n_nodes or not mean.any():
            continue
        frame = int(np.abs(mean).sum(axis=1).argmax())
        stepped = results.sensors is not None and results.sensors.time is None
        when = f"{'step' if stepped else 'time'} {solution.times[frame]:g}"
        remark = f"From {solution.count} solves at draws of the posterior"
        remark += f", at {when}, where it is largest." if len(solution.times) > 1 else "."
        mean, std = mean[frame], np.sqrt(variance[frame])
        maps = [
            _Map("Mean", mean, _scale(mean[mesh.used], False), "viridis"),
            _Map("Std", std, _scale(std[mesh.used], False), "magma"),
        ]
        groups.append((name, remark, mesh, maps))
    return groups[:_SOLUTIONS_SHOWN]


def _scale(values: Array, logarithmic: bool) -> Normalize:
    low, high = float(values.min()), float(values.max())
    if logarithmic and low > 0 and high > 8 * low:
        return LogNorm(low, high)
    if high - low <= 1e-9 * abs(high):
        return Normalize(low - (abs(low) or 1) / 100, high + (abs(high) or 1) / 100)
    return Normalize(low, high)


def _layer(scene: Scene, shown: _Map) -> Layer:
    levels = np.ma.filled(shown.scale(scene.weights @ shown.values), 0.0)
    return Layer(scene, np.clip(levels, 0, 1), shown.colours)


def _picture(
    scene: Scene, shown: _Map, image: np.ndarray, sensors: Array | None, count: int
) -> Picture:
    columns, height = _panel_size(scene, count)
    title = f"{shown.title} · {scene.caption}" if scene.caption else shown.title
    paint = partial(_paint, scene=scene, shown=shown, image=image, sensors=sensors)
    return draw(title, paint, columns=columns, height=height)


def _panel_size(scene: Scene, count: int) -> tuple[int, float]:
    """Columns of the page and height in inches, for `count` maps in a group."""
    columns = 12 // count if scene.aspect < {3: 1.9, 4: 0.9}.get(count, 0) else 6
    if scene.aspect > 5:
        columns = 12
    return columns, float(np.clip((0.95 * columns - 1.3) / scene.aspect + 0.55, 1.5, 3.2))


def _paint(axes: Axes, scene: Scene, shown: _Map, image: np.ndarray, sensors: Array | None) -> None:
    (left, bottom), (right, top) = scene.bounds
    axes.imshow(image, extent=(left, right, bottom, top))
    _frame(axes, scene)
    if sensors is not None and sensors.shape[1] == len(scene.view):
        x, y, _ = (sensors @ scene.view).T
        if len(x) > MANY_POINTS:
            axes.scatter(x, y, s=1.2, c=INK, alpha=0.35, linewidths=0)
        else:
            size = 18 if len(x) < 60 else 7
            axes.scatter(x, y, s=size, c="white", edgecolors=INK, linewidths=0.7, zorder=3)
    axes.figure.set_layout_engine("tight", pad=0.4)  # type: ignore[union-attr]
    _colour_bar(axes, ScalarMappable(shown.scale, shown.colours))


def _colour_bar(axes: Axes, colours: ScalarMappable) -> None:
    """A thin bar with plain numbers, on a logarithmic scale too."""
    place = make_axes_locatable(axes).append_axes("right", size=0.11, pad=0.1)
    bar = axes.figure.colorbar(colours, cax=place)
    bar.outline.set_visible(False)  # type: ignore[operator]
    if isinstance(scale := colours.norm, LogNorm):
        decades = np.ptp(np.log10(scale.inverse(np.array([0.0, 1.0]))))
        marks = (1, 1.5, 2, 3, 5, 7) if decades < 1.4 else (1, 2, 5) if decades < 2.8 else (1,)
        bar.ax.yaxis.set_major_locator(LogLocator(subs=marks))
        bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        bar.ax.yaxis.set_minor_locator(NullLocator())
    else:
        bar.ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def _frame(axes: Axes, scene: Scene) -> None:
    """The body's outline, with axes in the plane and a tripod in space."""
    lines = list(scene.outline[..., :2])
    axes.add_collection(LineCollection(lines, colors=INK, linewidths=0.5, alpha=0.6))
    extent = float(np.ptp(scene.bounds, axis=0).max())
    low, high = scene.bounds[0] - 0.02 * extent, scene.bounds[1] + 0.02 * extent
    if scene.is_solid:
        axes.set_axis_off()
        low = low - 0.06 * extent
        for name, direction in zip("xyz", 0.1 * extent * scene.view[:, :2], strict=True):
            foot = low + 0.04 * extent
            axes.plot(*np.column_stack([foot, foot + direction]), color=INK, linewidth=0.7)
            axes.annotate(name, foot + 1.3 * direction, ha="center", va="center", fontsize=7)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=1))
