"""Small problem files for the tests of input and of the command line."""

import meshio
import numpy as np

from cefem.mesh import shapes

FIELD = (
    '{ prior = "lognormal", mean = 1.0, std = 0.3, covariance = "matern", length = 0.8, modes = 4 }'
)
HEAT = """
[mesh]
file = "plate.vtu"

[model]
kind = "diffusion"
conductivity = { prior = "lognormal", mean = 1.0, std = 0.5 }

[[model.boundary]]
where = { x = 0.0 }
value = 0.0

[[model.boundary]]
where = { x = 1.0 }
flux = 3.0

[observations]
file = "sensors.csv"
std = 0.01

[update]
max_solves = 120
"""
HEAT_FIELD = HEAT.replace('{ prior = "lognormal", mean = 1.0, std = 0.5 }', FIELD)
# u = 3 x / κ with κ = 1.5.
READINGS = "x,y,value\n0.25,0.5,0.5\n0.6,0.1,1.2\n1,1,2\n"


def write_mesh(path, points, cells, **arrays):
    meshio.write_points_cells(path, np.pad(points, [(0, 0), (0, 1)]), cells, **arrays)


def write_problem(folder, text=HEAT, table=READINGS):
    """On the unit square, with the regions "1" (x < 0.5) and "2", and a nodal array "guess"."""
    folder.mkdir(exist_ok=True)
    grid = shapes.rectangle(4)
    nodes = grid.blocks[0].nodes
    write_mesh(
        folder / "plate.vtu",
        grid.points,
        {"quad": nodes},
        point_data={"guess": 1 + grid.points[:, 1]},
        cell_data={"MaterialIDs": [1 + (grid.points[nodes, 0].mean(axis=1) > 0.5)]},
    )
    (folder / "sensors.csv").write_text(table)
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"
