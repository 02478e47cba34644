"""One normalised mesh with named regions and boundaries."""

from cefem.mesh.cells import CellBlock
from cefem.mesh.mesh import Mesh
from cefem.mesh.reading import read_mesh
from cefem.mesh.selection import Where

__all__ = ["CellBlock", "Mesh", "Where", "read_mesh"]
