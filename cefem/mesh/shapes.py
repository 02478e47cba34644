"""Structured meshes of simple shapes, with named sides.

In 2-D the sides are left and right (x), bottom and top (y). In 3-D, back and front (z) join them.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array, finite_array, whole_number
from cefem.errors import InputError
from cefem.mesh.cells import CELLS, KINDS, ReferenceCell
from cefem.mesh.mesh import Mesh
from cefem.mesh.normalise import check_size

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
COOKS_CORNERS = ((0.0, 0.0), (48.0, 44.0), (48.0, 60.0), (0.0, 44.0))


def rectangle(
    nx: int,
    ny: int | None = None,
    *,
    size: ArrayLike = (1.0, 1.0),
    origin: ArrayLike = (0.0, 0.0),
    kind: str = "quad",
) -> Mesh:
    """nx × ny quadrilaterals, or twice as many triangles."""
    return mapped((nx, nx if ny is None else ny), _scaling(size, origin), kind=kind)


def box(
    nx: int,
    ny: int | None = None,
    nz: int | None = None,
    *,
    size: ArrayLike = (1.0, 1.0, 1.0),
    origin: ArrayLike = (0.0, 0.0, 0.0),
    kind: str = "hexahedron",
) -> Mesh:
    """nx × ny × nz hexahedra, or six times as many tetrahedra."""
    counts = (nx, nx if ny is None else ny, nx if nz is None else nz)
    return mapped(counts, _scaling(size, origin), kind=kind)


def quadrilateral(
    corners: ArrayLike, nx: int, ny: int | None = None, *, kind: str = "quad"
) -> Mesh:
    """The bilinear image of a grid; `corners` (4, 2) run anticlockwise from the bottom left."""
    vertices = finite_array(corners, "corners")
    if vertices.shape != (4, 2):
        raise InputError(f"corners must have shape (4, 2), but have {vertices.shape}")
    counts = (nx, nx if ny is None else ny)
    return mapped(counts, lambda unit: CELLS["quad"].shape_functions(unit) @ vertices, kind=kind)


def cooks_membrane(n: int, *, kind: str = "quad") -> Mesh:
    """Cook's tapered panel in n × n cells; it is clamped at "left" and loaded at "right"."""
    return quadrilateral(COOKS_CORNERS, n, kind=kind)


def mapped(counts: Sequence[int], mapping: Callable[[Array], Array], *, kind: str) -> Mesh:
    """A grid on the unit square or cube, with its nodes (n, dim) moved by `mapping`.

    Nodes are numbered with x running fastest.
    """
    counts = [whole_number(count, "the number of cells along an axis") for count in counts]
    fitting = [name for name in KINDS if CELLS[name].dim == len(counts)]
    if kind not in fitting:
        raise InputError(f"kind must be one of {', '.join(fitting)}, but is {kind!r}")
    cell = CELLS[kind]
    pattern = np.rint(cell.degree * _unit_cube_cells(cell)).astype(np.int64)
    shape = [cell.degree * count + 1 for count in counts]
    check_size(int(np.prod(shape, dtype=object)), len(pattern) * int(np.prod(counts, dtype=object)))
    strides = np.cumprod([1, *shape[:-1]])
    origins = cell.degree * np.indices(counts[::-1]).reshape(cell.dim, -1)[::-1].T @ strides
    lattice = (origins[:, None, None] + pattern @ strides).reshape(-1, cell.n_nodes)
    present = np.bincount(lattice.ravel()) > 0
    nodes = (np.cumsum(present) - 1)[lattice]
    steps = np.column_stack(np.unravel_index(np.flatnonzero(present), shape, order="F"))
    unit = steps / (np.array(shape) - 1)
    sides = {}
    for axis, names in enumerate(SIDES[: cell.dim]):
        for name, value in zip(names, (0.0, 1.0), strict=True):
            rows, local = np.nonzero((unit[:, axis] == value)[nodes][:, cell.facets].all(axis=2))
            sides[name] = nodes[rows[:, None], cell.facets[local]]
    return Mesh(mapping(unit), {kind: nodes}, boundaries=sides)


def _scaling(size: ArrayLike, origin: ArrayLike) -> Callable[[Array], Array]:
    return lambda unit: finite_array(origin, "origin") + finite_array(size, "size") * unit


def _unit_cube_cells(cell: ReferenceCell) -> Array:
    """The nodes (k, n, dim) of the cells that fill one cube; simplices by Kuhn's subdivision."""
    if not cell.is_simplex:
        return cell.nodes[None]
    paths = [
        np.vstack([np.zeros(cell.dim), np.cumsum(steps, axis=0)])
        for steps in itertools.permutations(np.eye(cell.dim))
    ]
    return CELLS[cell.linear_kind].shape_functions(cell.nodes) @ np.array(paths)
