"""PyVista's part of the maps. It runs as a script, so that a crash of OpenGL ends only this.

    python render_vtk.py LAYERS.npz IMAGES.npz

Layer k has `points{k}` in the view's coordinates, `triangles{k}`, `levels{k}` between 0 and 1,
`colours{k}` (256, 4), the `frame{k}` [[left, bottom], [right, top]] and its `size{k}` in pixels.
"""

import sys
from typing import Any

import numpy as np


def main(source: str, target: str) -> None:
    import pyvista

    plotter = pyvista.Plotter(off_screen=True, lighting="none")
    plotter.add_light(pyvista.Light(light_type="headlight"))
    plotter.enable_parallel_projection()
    names = ("points", "triangles", "levels", "colours", "frame", "size")
    with np.load(source) as layers:
        images = [
            _render(pyvista, plotter, *(layers[f"{name}{k}"] for name in names))
            for k in range(len(layers.files) // len(names))
        ]
    np.savez(target, *images)


def _render(
    pyvista: Any,
    plotter: Any,
    points: np.ndarray,
    triangles: np.ndarray,
    levels: np.ndarray,
    colours: np.ndarray,
    frame: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    # OpenGL works in single precision, which survey coordinates would exceed.
    centre = [*frame.mean(axis=0), points[:, 2].mean()]
    points = (points - centre) / (frame[1, 1] - frame[0, 1])
    table = pyvista.LookupTable(values=colours, scalar_range=(0.0, 1.0))
    plotter.add_mesh(
        pyvista.PolyData.from_regular_faces(points, triangles),
        scalars=levels,
        cmap=table,
        show_scalar_bar=False,
        ambient=0.75,
        diffuse=0.25,
        name="layer",
        render=False,
    )
    plotter.window_size = size.tolist()
    plotter.camera_position = [(0, 0, 2 + 2 * np.abs(points).max()), (0, 0, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = 0.5
    plotter.reset_camera_clipping_range()
    plotter.render()
    return plotter.screenshot(transparent_background=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
