"""What is allowed in a mesh, but is more often a slip than meant."""

import numpy as np

from cefem.arrays import Array
from cefem.mesh.geometry import describe_point
from cefem.mesh.mesh import Mesh
from cefem.mesh.search import Locator
from cefem.mesh.topology import by_block

_STEP_OUT = 1e-3  # of the way from a cell's centre to its facet


def remarks(mesh: Mesh) -> list[str]:
    """The reader's notes and what else the user should know of `mesh`, as sentences."""
    notes = list(mesh.notes)
    if unused := int((~mesh.used).sum()):
        notes.append(f"Nodes in no cell: {unused:,}. They keep their numbers, and play no part.")
    if mesh.pieces.max() > 0:
        notes.append(f"The mesh is in {mesh.pieces.max() + 1:,} parts that share no node.")
    if len(seams := _seams(mesh)):
        notes.append(
            f"At {len(seams):,} sides of cells, such as near {describe_point(seams[0])}, cells "
            "touch without sharing their nodes, so nothing passes between them. Unless that is a "
            "crack, make the mesh conforming (in Gmsh: Coherence, or BooleanFragments)."
        )
    if "all" in mesh.boundaries:
        notes.append('"all" means the boundary group of that name, not the whole boundary.')
    return notes


def _seams(mesh: Mesh) -> Array:
    """Points just beyond the outer facets that lie in a cell again."""
    facets = mesh.exterior_facets
    beyond = np.empty((len(facets), mesh.dim))
    for block, positions, nodes in by_block(mesh.blocks, facets[:, 0]):
        cell = block.reference
        centres = cell.nodes[cell.facets].mean(axis=1)
        weights = cell.shape_functions(centres + _STEP_OUT * (centres - cell.centre))
        beyond[positions] = np.einsum(
            "kn,knd->kd", weights[facets[positions, 1]], mesh.points[nodes]
        )
    return beyond[Locator(mesh.points, mesh.blocks, facets).contains(beyond)]
