"""Write cooks_membrane.msh, with the boundaries left, right, bottom and top.

Needs `pip install gmsh`. Run as `python meshes/make_cooks_membrane.py [cells along a side]`.
"""

import argparse
from pathlib import Path

import gmsh

CORNERS = [(0, 0), (48, 44), (48, 60), (0, 44)]
SIDES = ["bottom", "right", "top", "left"]


def write_mesh(path: Path, cells: int) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    geometry = gmsh.model.geo
    corners = [geometry.addPoint(x, y, 0) for x, y in CORNERS]
    sides = [geometry.addLine(corners[k], corners[(k + 1) % 4]) for k in range(4)]
    panel = geometry.addPlaneSurface([geometry.addCurveLoop(sides)])
    for side in sides:
        geometry.mesh.setTransfiniteCurve(side, cells + 1)
    geometry.mesh.setTransfiniteSurface(panel)
    geometry.mesh.setRecombine(2, panel)
    geometry.synchronize()
    for side, name in zip(sides, SIDES, strict=True):
        gmsh.model.addPhysicalGroup(1, [side], name=name)
    gmsh.model.addPhysicalGroup(2, [panel], name="membrane")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="?", default=8, help="cells along each side")
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("cooks_membrane.msh"))
    arguments = parser.parse_args()
    write_mesh(arguments.out, arguments.cells)
