"""Where an unknown acts: one that is named COEFFICIENT.REGION does in that region alone."""

import numpy as np

from cefem.mesh import Mesh
from cefem.mesh.topology import by_block


def region_of(name: str, mesh: Mesh) -> str | None:
    return max((each for each in mesh.regions if name.endswith(f".{each}")), key=len, default=None)


def domain_of(name: str, mesh: Mesh) -> Mesh:
    """The cells on which the unknown acts, with all of the mesh's nodes under their numbers."""
    region = region_of(name, mesh)
    if region is None:
        return mesh
    parts = by_block(mesh.blocks, np.unique(mesh.regions[region]))
    return Mesh(mesh.points, {block.kind: nodes for block, _, nodes in parts})
