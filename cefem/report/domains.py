"""Where an unknown acts: one that is named COEFFICIENT.REGION does in that region alone."""

import numpy as np

from cefem.mesh import Mesh


def region_of(name: str, mesh: Mesh) -> str | None:
    return max((each for each in mesh.regions if name.endswith(f".{each}")), key=len, default=None)


def domain_of(name: str, mesh: Mesh) -> Mesh:
    """The cells on which the unknown acts, with all of the mesh's nodes under their numbers."""
    region = region_of(name, mesh)
    if region is None:
        return mesh
    inside = np.isin(np.arange(mesh.n_cells), mesh.regions[region])
    parts = np.split(inside, np.cumsum([len(block) for block in mesh.blocks])[:-1])
    pairs = zip(mesh.blocks, parts, strict=True)
    return Mesh(mesh.points, {block.kind: block.nodes[own] for block, own in pairs if own.any()})
