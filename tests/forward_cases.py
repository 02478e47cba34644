"""Meshes and measures shared by the tests of the forward models."""

import numpy as np
import pytest

from cefem.mesh import Mesh, shapes
from cefem.mesh.cells import CELLS, KINDS


def each_kind(kinds=KINDS, *, on_both=("triangle6", "quad", "tetra")):
    """(kind, engine): Firedrake compiles for seconds on each kind, so it takes a covering few."""
    slow = [pytest.param(kind, "firedrake", marks=pytest.mark.firedrake) for kind in on_both]
    return pytest.mark.parametrize("kind, engine", [(kind, "builtin") for kind in kinds] + slow)


def unit_cube(n, kind):
    return (shapes.rectangle if CELLS[kind].dim == 2 else shapes.box)(n, kind=kind)


def distorted(n, kind):
    """The unit square or cube, with straight-edged cells whose inner corners are moved."""
    mesh, cell = unit_cube(n, kind), CELLS[kind]
    inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1, keepdims=True)
    moved = (
        mesh.points + inner * np.random.default_rng(0).uniform(-0.15, 0.15, mesh.points.shape) / n
    )
    nodes = mesh.blocks[0].nodes
    moved[nodes] = (
        CELLS[cell.linear_kind].shape_functions(cell.nodes) @ moved[nodes[:, : cell.n_corners]]
    )
    sides = {name: mesh.select_nodes(name) for name in mesh.boundaries}
    return Mesh(moved, {kind: nodes}, boundaries=sides)


def layered(n, kind="quad"):
    """The unit square with the regions "soft" (x < 1/2) and "hard"."""
    mesh = shapes.rectangle(n, kind=kind)
    nodes = mesh.blocks[0].nodes
    soft = mesh.points[nodes, 0].mean(axis=1) < 0.5
    return Mesh(
        mesh.points,
        {kind: nodes},
        regions={"soft": np.flatnonzero(soft), "hard": np.flatnonzero(~soft)},
        boundaries={name: mesh.select_nodes(name) for name in mesh.boundaries},
    )


def ring(n, kind="quad9"):
    """A quarter of the ring 1 < r < 2; "left" is its inner arc, "bottom" on y = 0."""

    def polar(unit):
        angle = np.pi / 2 * unit[:, 1]
        return (1 + unit[:, :1]) * np.column_stack([np.cos(angle), np.sin(angle)])

    return shapes.mapped((n, 2 * n), polar, kind=kind)


def shuffled(mesh, seed):
    """(the same mesh listed otherwise, each node's old number). Groups are left out."""
    rng = np.random.default_rng(seed)
    old = rng.permutation(mesh.n_nodes)
    cells = {}
    for block in reversed(mesh.blocks):
        nodes = np.argsort(old)[rng.permutation(block.nodes)]
        for _ in range(3):
            chosen = rng.random(len(nodes)) < 0.5
            nodes[chosen] = nodes[chosen][:, _symmetry(block.reference, rng)]
        cells[block.kind] = nodes
    return Mesh(mesh.points[old], cells), old


def _symmetry(cell, rng):
    """The node order after a random turn or mirroring of the cell."""
    if cell.is_simplex:
        barycentric = np.column_stack([1 - cell.nodes.sum(axis=1), cell.nodes])
        image = barycentric[:, rng.permutation(cell.dim + 1)[1:]]
    else:
        image = np.abs(rng.integers(2, size=cell.dim) - cell.nodes[:, rng.permutation(cell.dim)])
    return np.abs(image[:, None] - cell.nodes).sum(axis=2).argmin(axis=1)


def scattered(count, dim):
    return np.random.default_rng(1).uniform(0.0, 1.0, (count, dim))


def order_of(errors):
    """The order of convergence between the last two of a series of halvings."""
    return np.log2(errors[-2] / errors[-1])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
