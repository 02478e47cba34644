"""Coloured triangles as images: by PyVista where OpenGL works, else by Matplotlib."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from cefem.arrays import Array
from cefem.report.scene import Scene

_SCRIPT = Path(__file__).with_name("render_vtk.py")
_SECONDS_TO_RENDER = 120
_PIXELS = 800


@dataclass(frozen=True, eq=False)
class Layer:
    """A scene with a level between 0 and 1 at each of its points."""

    scene: Scene
    levels: Array
    colours: str

    @property
    def size(self) -> tuple[int, int]:
        """Pixels across and up."""
        aspect = self.scene.aspect
        return max(round(_PIXELS * min(aspect, 1)), 2), max(round(_PIXELS / max(aspect, 1)), 2)

    @property
    def palette(self) -> np.ndarray:
        return colormaps[self.colours](np.linspace(0, 1, 256), bytes=True)


def rasterise(layers: Sequence[Layer]) -> tuple[list[np.ndarray], str]:
    """An RGBA image of each layer that fills its scene's bounds, and who drew them."""
    if not layers:
        return [], ""
    try:
        return _with_pyvista(layers), "PyVista"
    except (OSError, subprocess.SubprocessError, ValueError):
        return [_with_matplotlib(layer) for layer in layers], "Matplotlib, as PyVista could not"


def _with_pyvista(layers: Sequence[Layer]) -> list[np.ndarray]:
    arrays: dict[str, Any] = {}
    for k, layer in enumerate(layers):
        scene = layer.scene
        arrays |= {f"points{k}": scene.points, f"triangles{k}": scene.triangles}
        arrays |= {f"levels{k}": layer.levels, f"colours{k}": layer.palette}
        arrays |= {f"frame{k}": scene.bounds, f"size{k}": layer.size}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "layers.npz"), Path(folder, "images.npz")
        np.savez(source, **arrays)
        subprocess.run(
            [sys.executable, "-P", _SCRIPT, source, target],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=_SECONDS_TO_RENDER,
            cwd=folder,
        )
        with np.load(target) as saved:
            images = [saved[name] for name in saved.files]
    if not all(image[..., 3].any() for image in images):
        raise ValueError("OpenGL drew nothing")
    return images


def _with_matplotlib(layer: Layer) -> np.ndarray:
    """With no depth buffer, the far triangles are painted first."""
    scene = layer.scene
    figure = Figure(figsize=(layer.size[0] / 100, layer.size[1] / 100), dpi=100, facecolor="none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=scene.bounds[:, 0], ylim=scene.bounds[:, 1])
    axes.set_axis_off()
    order = np.argsort(scene.points[scene.triangles, 2].sum(axis=1))
    mesh = Triangulation(scene.points[:, 0], scene.points[:, 1], scene.triangles[order])
    axes.tripcolor(mesh, layer.levels, shading="gouraud", cmap=layer.colours, vmin=0, vmax=1)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())
