"""Meshes and models shared by the tests of the Firedrake engine."""

import numpy as np
from forward_cases import shuffled

from cefem import Boundary, Diffusion, Mesh, Model, Sensors, Solid
from cefem.mesh import shapes
from cefem.mesh.cells import CELLS


def warp(unit):
    """Bends the unit square or cube, but keeps the sides x = 0 and x = 1 in their planes."""
    waves = 0.06 * np.sin(3 * np.roll(unit, 1, axis=1) + 2 * unit)
    waves[:, 0] *= 4 * unit[:, 0] * (1 - unit[:, 0])
    return unit + waves


def awkward(kind, n=None):
    """Warped cells in random order and turned at random, with two regions and an unused node.

    The kind "mixed" has quadrilaterals and triangles.
    """
    dim = 2 if kind == "mixed" else CELLS[kind].dim
    mesh = shapes.mapped([n or 5 - dim] * dim, warp, kind="quad" if kind == "mixed" else kind)
    cells = {block.kind: block.nodes for block in mesh.blocks}
    if kind == "mixed":
        halved = cells["quad"][::2, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        cells = {"quad": cells["quad"][1::2], "triangle": halved}
    mesh, _ = shuffled(Mesh(np.vstack([mesh.points, np.full(dim, 7.0)]), cells), seed=3)
    return Mesh(
        mesh.points,
        {block.kind: block.nodes for block in mesh.blocks},
        regions={"even": range(0, mesh.n_cells, 2), "odd": range(1, mesh.n_cells, 2)},
        boundaries={"left": mesh.select_nodes({"x": 0.0}), "right": mesh.select_nodes({"x": 1.0})},
    )


def inside(mesh, count=4):
    return warp(np.random.default_rng(5).uniform(0.1, 0.9, (count, mesh.dim)))


def rough(mesh, scale, seed=0):
    return scale * np.random.default_rng(seed).uniform(0.8, 1.25, mesh.n_nodes)


def plate(n=4, *, engine="firedrake", solver_options=None, time=None, **changes):
    options = {"conductivity": 1.0, "source": 1.0, "boundaries": [Boundary("left", value=0.0)]}
    physics = Diffusion(shapes.rectangle(n), **options | changes)
    sensors = Sensors([[0.5, 0.5], [1.0, 0.3]], time=time)
    return Model(physics, sensors, engine=engine, solver_options=solver_options)


def membrane(n=4, *, engine="firedrake", solver_options=None, **changes):
    options = {
        "law": "saint-venant-kirchhoff",
        "bulk_modulus": 3000.0,
        "shear_modulus": 900.0,
        "yield_stress": 60.0,
        "hardening": 300.0,
        "load_factors": [0.5, 1.0, 0.0],
        "boundaries": [Boundary("left", displacement=[0, 0]), Boundary("right", traction=[0, 40])],
    }
    physics = Solid(shapes.cooks_membrane(n), **options | changes)
    steps = range(1, len(physics.load_factors) + 1)
    sensors = Sensors.product([48, 52], step=steps, component="y")
    return Model(physics, sensors, engine=engine, solver_options=solver_options)
