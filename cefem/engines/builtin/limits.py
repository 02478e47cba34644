"""The largest model that the built-in engine takes."""

import math

from cefem.engines.space import QUADRATIC
from cefem.errors import InputError
from cefem.mesh.cells import CELLS
from cefem.physics import Physics, Solid

MAX_GIGABYTES = 20


def check_memory(physics: Physics) -> None:
    unknowns, gigabytes = estimate(physics)
    if gigabytes > MAX_GIGABYTES:
        lower = ", set element_degree = 1" if physics.element_degree == 2 else ""
        raise InputError(
            f"a solve with about {unknowns:,} unknowns would take about {gigabytes:.0f} GB, and "
            f"the built-in engine's limit is {MAX_GIGABYTES} GB. Use a coarser mesh{lower}, or "
            'choose the engine "firedrake"'
        )


def estimate(physics: Physics) -> tuple[int, float]:
    """The unknowns and the peak gigabytes, by a fit to squares and cubes, which need the most."""
    mesh, solid = physics.mesh, isinstance(physics, Solid)
    components = mesh.dim if solid else 1
    unknowns = assembly = 0.0
    for block in mesh.blocks:
        linear = block.reference.linear_kind
        element = CELLS[QUADRATIC[linear] if physics.element_degree == 2 else linear]
        corners = len(block) / (math.factorial(mesh.dim) if element.is_simplex else 1)
        unknowns += components * corners * element.degree**mesh.dim
        entries = components**2 * element.n_nodes * (element.n_nodes + 1) / 2
        assembly += len(block) * (70 * entries + 30 * element.n_nodes * mesh.dim**2)
    if mesh.dim == 2:
        factor = 4 * (1 + components) * unknowns * math.log2(1 + unknowns)
    else:
        factor = 16 * (1 + components) * unknowns ** (4 / 3) / 2 ** (components > 1)
    return round(unknowns), (assembly + 8 * factor) / 1e9
