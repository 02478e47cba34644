"""Make the meshes and measurements that `cefem example` copies. Needs the gmsh package."""

import csv
import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gmsh
import numpy as np

from cefem.examples import FOLDER
from cefem.mesh.cells import CELLS
from cefem.mesh.shapes import COOKS_CORNERS


def mesh_plate(path):
    shapes = gmsh.model.occ
    shapes.cut(
        [(2, shapes.addRectangle(0, 0, 0, 1, 0.6))], [(2, shapes.addDisk(0.3, 0.3, 0, 0.06, 0.06))]
    )
    shapes.synchronize()
    pipe = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(0.1, 0.1, -1, 0.5, 0.5, 1, 1)]
    rim = [tag for _, tag in gmsh.model.getEntities(1) if tag not in pipe]
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.04)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 24)
    save(path, "plate", {"pipe": pipe, "rim": rim})


def mesh_cook(path):
    shapes = gmsh.model.geo
    corners = [shapes.addPoint(x, y, 0) for x, y in COOKS_CORNERS]
    sides = [shapes.addLine(a, b) for a, b in itertools.pairwise([*corners, corners[0]])]
    surface = shapes.addPlaneSurface([shapes.addCurveLoop(sides)])
    for side in sides:
        shapes.mesh.setTransfiniteCurve(side, 9)
    shapes.mesh.setTransfiniteSurface(surface)
    shapes.mesh.setRecombine(2, surface)
    shapes.synchronize()
    save(path, "membrane", {"clamped": [sides[3]], "loaded": [sides[1]]})


def save(path, body, boundaries):
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name=body)
    for name, curves in boundaries.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))


def thermocouples():
    yield "id", "x [m]", "y [m]", "value [degC]"
    grid = itertools.product([0.06, 0.2, 0.4, 0.55, 0.72, 0.9], [0.06, 0.22, 0.38, 0.54])
    yield from ((f"T{number}", x, y, "") for number, (x, y) in enumerate(grid, start=1))


def markers():
    yield "id", "x [mm]", "y [mm]", "step", "component", "value [mm]"
    unit = np.array(list(itertools.product([0.25, 0.5, 0.75, 1.0], [0.0, 0.5, 1.0])))
    points = CELLS["quad"].shape_functions(unit) @ COOKS_CORNERS
    for step, (number, (x, y)), axis in itertools.product(range(1, 6), enumerate(points, 1), "xy"):
        yield f"M{number}", f"{x:g}", f"{y:g}", step, axis, ""


def make(name, mesher, mesh_file, rows):
    folder = FOLDER / name
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    mesher(folder / mesh_file)
    gmsh.finalize()
    with (folder / "measurements.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    with tempfile.TemporaryDirectory() as out:
        command = ["simulate", folder / "problem.toml", "--out", out, "--engine", "builtin"]
        subprocess.run([sys.executable, "-m", "cefem", *command], check=True)
        for file in ("measurements.csv", "truth.json"):
            shutil.copy(Path(out) / file, folder)


if __name__ == "__main__":
    make("cooks-membrane", mesh_cook, "cook.msh", markers())
    make("diffusion", mesh_plate, "plate.msh", thermocouples())
