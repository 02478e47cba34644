"""Write well_field.msh: a disc of aquifer, fine at the five Lauswiesen wells, with a `rim`.

Needs `pip install gmsh`. Run as `python meshes/make_well_field.py`.
"""

import argparse
import math
from pathlib import Path

import gmsh

# In m. The middle of the wells, all of which lie within 16 m of it.
CENTRE, SITE_RADIUS, RADIUS = (59.0, 26.0), 17.0, 1000.0
SIZE, GROWTH = 2.5, 0.35


def cell_size(dim: int, tag: int, x: float, y: float, z: float, proposed: float) -> float:
    return SIZE + GROWTH * max(math.dist((x, y), CENTRE) - SITE_RADIUS, 0.0)


def write_mesh(path: Path) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    disc = gmsh.model.occ.addDisk(*CENTRE, 0, RADIUS, RADIUS)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [tag for _, tag in gmsh.model.getEntities(1)], name="rim")
    gmsh.model.addPhysicalGroup(2, [disc], name="aquifer")
    gmsh.model.mesh.setSizeCallback(cell_size)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("well_field.msh"))
    write_mesh(parser.parse_args().out)
