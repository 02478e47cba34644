"""Checks of a mesh's named regions, boundaries and arrays."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cefem.arrays import Array, Indices
from cefem.errors import InputError
from cefem.mesh import topology
from cefem.mesh.cells import CELLS, CellBlock
from cefem.mesh.geometry import describe_point
from cefem.mesh.normalise import index_array


def regions(given: Mapping[str, Any], n_cells: int) -> dict[str, Indices]:
    """Sorted cell numbers by name; a mask over the cells is taken too."""
    return {
        str(name): np.unique(_members(cells, f'the cells of region "{name}"', n_cells))
        for name, cells in given.items()
    }


def boundaries(
    given: Mapping[str, Any], points: Array, blocks: Sequence[CellBlock], exterior: Indices
) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """The facets of every boundary, and the nodes of those that are given as nodes."""
    facets, node_sets = {}, {}
    for name, members in given.items():
        nodes = _members(members, f'the nodes of boundary "{name}"', len(points))
        if nodes.ndim == 2:
            facets[str(name)] = _named_facets(name, nodes, points, blocks)
        else:
            node_sets[str(name)] = np.unique(nodes)
            chosen = np.isin(np.arange(len(points)), nodes)
            facets[str(name)] = topology.facets_within(blocks, exterior, chosen)
    return facets, node_sets


def arrays(given: Mapping[str, Any], count: int, per: str) -> dict[str, NDArray[Any]]:
    """Copies of numeric arrays with `count` rows."""
    copies = {str(name): np.array(values) for name, values in given.items()}
    for name, values in copies.items():
        if values.shape[:1] != (count,) or values.dtype.kind not in "biuf":
            raise InputError(
                f'the array "{name}" must have numbers in one row per {per} ({count:,}), '
                f"but has shape {values.shape} and type {values.dtype}"
            )
    return copies


def unknown_boundary(name: str, known: Collection[str], regions: Collection[str]) -> InputError:
    """The error for a `where` that names no boundary."""
    fault = f'the mesh has no boundary "{name}"'
    if name in regions:
        fault += " (that is a region of cells)"
    near = difflib.get_close_matches(name.lower(), [other.lower() for other in known], 1)
    hint = "".join(f' Did you mean "{other}"?' for other in known if [other.lower()] == near)
    names = ", ".join(f'"{other}"' for other in known)
    present = f"Its boundaries are {names}" if known else "It has no named boundaries"
    return InputError(
        f'{fault}.{hint} {present}; "all" or a position such as {{ x = 0.0 }} also selects one'
    )


def _members(values: Any, name: str, count: int) -> Indices:
    if isinstance(values, np.ndarray) and values.dtype == bool and values.shape == (count,):
        return np.flatnonzero(values)
    return index_array(values, name, count)


def _named_facets(name: str, nodes: Indices, points: Array, blocks: Sequence[CellBlock]) -> Indices:
    n_corners = CELLS[blocks[0].reference.facet_kind].n_corners
    found = np.full((len(nodes), 2), -1)
    if nodes.shape[1] >= n_corners:
        found = topology.match_facets(blocks, nodes[:, :n_corners], len(points))
    stray = found[:, 0] < 0
    if stray.any():
        raise InputError(
            f'{stray.sum():,} of the {len(nodes):,} facets of boundary "{name}" are sides of no '
            f"cell, the first near {describe_point(points[nodes[stray][0]].mean(axis=0))}. Save "
            "the cells beside it too; in Gmsh, embed an inner curve or surface in its region"
        )
    return np.unique(found, axis=0)
