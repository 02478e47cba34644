"""Write steel_plate.msh: the strip with a hole of Anton et al., arXiv:2405.18311, in mm.

Its ends are `grip` and `pulled`, and their middles `pin` and `roller`.
Needs `pip install gmsh`. Run as `python meshes/make_steel_plate.py`.
"""

import argparse
from pathlib import Path

import gmsh

HOLE_RADIUS, SIZE_AT_HOLE, SIZE = 4.0, 1.0, 4.0


def write_mesh(path: Path) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    geometry = gmsh.model.geo

    def point(x: float, y: float, size: float = SIZE) -> int:
        return geometry.addPoint(x, y, 0, size)

    pin, roller = point(-60, 0), point(40, 0)
    outline, grip, pulled = [], [], []
    for side in (-1, 1):
        corner, neck, end = point(-60, 15 * side), point(-45, 10 * side), point(40, 10 * side)
        grip.append(geometry.addLine(pin, corner))
        fillet = geometry.addCircleArc(corner, point(-45, 35 * side), neck)
        pulled.append(geometry.addLine(end, roller))
        curves = [grip[-1], fillet, geometry.addLine(neck, end), pulled[-1]]
        outline += curves if side < 0 else [-curve for curve in reversed(curves)]
    centre, directions = point(0, 0), [(1, 0), (0, 1), (-1, 0), (0, -1)]
    rim = [point(HOLE_RADIUS * x, HOLE_RADIUS * y, SIZE_AT_HOLE) for x, y in directions]
    hole = [geometry.addCircleArc(rim[k - 1], centre, rim[k]) for k in range(4)]
    plate = geometry.addPlaneSurface([geometry.addCurveLoop(each) for each in (outline, hole)])
    geometry.synchronize()
    gmsh.model.addPhysicalGroup(0, [pin], name="pin")
    gmsh.model.addPhysicalGroup(0, [roller], name="roller")
    gmsh.model.addPhysicalGroup(1, grip, name="grip")
    gmsh.model.addPhysicalGroup(1, pulled, name="pulled")
    gmsh.model.addPhysicalGroup(2, [plate], name="steel")
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("steel_plate.msh"))
    write_mesh(parser.parse_args().out)
