"""Every other format that meshio reads: VTU, VTK, XDMF, MED, Medit, Nastran and more."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from meshio._helpers import _filetypes_from_path, reader_map

from cefem.errors import InputError
from cefem.mesh.formats.raw import RawMesh, dimension
from cefem.mesh.normalise import check_size

# Other names for our cells, by their number of nodes.
ALIASES = {
    ("polygon", 3): "triangle",
    ("polygon", 4): "quad",
    ("VTK_LAGRANGE_TRIANGLE", 3): "triangle",
    ("VTK_LAGRANGE_TRIANGLE", 6): "triangle6",
    ("VTK_LAGRANGE_QUADRILATERAL", 4): "quad",
    ("VTK_LAGRANGE_QUADRILATERAL", 9): "quad9",
    ("VTK_LAGRANGE_TETRAHEDRON", 4): "tetra",
    ("VTK_LAGRANGE_TETRAHEDRON", 10): "tetra10",
    ("VTK_LAGRANGE_HEXAHEDRON", 8): "hexahedron",
}


def read_other(path: Path) -> RawMesh:
    _check_declared_size(path)
    source, complaints = _read_quietly(path)
    if "cannot handle" in complaints:
        raise InputError(
            f"some of its cells cannot be read ({complaints}). Save it with triangles, "
            "quadrilaterals, tetrahedra or hexahedra"
        )
    mesh = RawMesh(source.points, point_data=dict(source.point_data))
    mesh.notes += [f"meshio says: {complaints}"] if complaints else []
    mesh.node_sets = {name: np.asarray(nodes, int) for name, nodes in source.point_sets.items()}
    numbers = [mesh.add_cells(*_block(block)) for block in source.cells]
    for name, parts in source.cell_sets.items():
        for cells, members in zip(numbers, parts, strict=False):
            if members is not None and not name.startswith("gmsh:"):
                mesh.add_to_set(name, cells[np.asarray(members, int)])
    for name, parts in source.cell_data.items():
        _add_cell_array(mesh, name, parts)
    _add_med_groups(mesh, source)
    _add_converted_gmsh_groups(mesh, source.field_data)
    return mesh


def _check_declared_size(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(100_000)
    nodes = re.search(rb'NumberOfPoints="\s*(\d+)|^POINTS (\d+)', head, re.MULTILINE)
    cells = re.search(rb'NumberOf(?:Cells|Elements)="\s*(\d+)', head)
    check_size(int(nodes[1] or nodes[2]) if nodes else 0, int(cells[1]) if cells else 0)


def _read_quietly(path: Path) -> tuple[meshio.Mesh, str]:
    """The mesh and meshio's warnings. `meshio.read` would end the process on a bad file."""
    try:
        formats = [name for name in _filetypes_from_path(path) if name in reader_map]
    except meshio.ReadError:
        formats = []
    if not formats:
        raise InputError(
            f'the ending "{path.suffix}" is of no known mesh format. Use Gmsh (.msh), Abaqus '
            "(.inp), VTK (.vtu, .vtk), XDMF (.xdmf), MED (.med) or another that meshio reads"
        )
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        for name in formats[:-1]:
            with contextlib.suppress(meshio.ReadError):
                return reader_map[name](str(path)), " ".join(printed.getvalue().split())
        return reader_map[formats[-1]](str(path)), " ".join(printed.getvalue().split())


def _block(block: meshio.CellBlock) -> tuple[str, Any]:
    if block.type.startswith("polyhedron"):
        raise InputError("it has polyhedron cells; mesh it again with tetrahedra or hexahedra")
    nodes = np.asarray(block.data, dtype=np.int64)
    if block.type == "pixel":
        return "quad", nodes[:, [0, 1, 3, 2]]
    return ALIASES.get((block.type, nodes.shape[-1]), block.type), nodes


def _add_cell_array(mesh: RawMesh, name: str, parts: list[Any]) -> None:
    """Join the blocks of an array; a block that lacks it gets NaN."""
    shapes = {np.shape(part)[1:] for part in parts if part is not None}
    if len(shapes) == 1 and len(parts) == len(mesh.blocks):
        (shape,) = shapes
        mesh.cell_data[name] = np.concatenate(
            [
                np.full((len(nodes), *shape), np.nan) if part is None else part
                for part, (_, nodes) in zip(parts, mesh.blocks, strict=True)
            ]
        )
    else:
        mesh.notes.append(f'The array "{name}" has no one value per cell, and is left out.')


def _add_med_groups(mesh: RawMesh, source: meshio.Mesh) -> None:
    """In MED, each cell and node has a family, and each family lists its groups."""
    if getattr(source, "cell_tags", None) and "cell_tags" in mesh.cell_data:
        families = mesh.cell_data.pop("cell_tags")
        for family, names in source.cell_tags.items():
            for name in names:
                mesh.add_to_set(name, np.flatnonzero(families == family))
    if getattr(source, "point_tags", None) and "point_tags" in mesh.point_data:
        families = mesh.point_data.pop("point_tags")
        for family, names in source.point_tags.items():
            for name in names:
                nodes = np.flatnonzero(families == family)
                mesh.node_sets[name] = np.union1d(mesh.node_sets.get(name, nodes), nodes)


def _add_converted_gmsh_groups(mesh: RawMesh, field_data: dict[str, Any]) -> None:
    """A converted Gmsh mesh keeps its tags in an array, and maybe their names as [tag, dim]."""
    if "gmsh:physical" not in mesh.cell_data or mesh.cell_sets:
        return
    names = {tuple(np.ravel(value).tolist()): name for name, value in field_data.items()}
    dims = np.concatenate([np.full(len(nodes), dimension(kind)) for kind, nodes in mesh.blocks])
    tags = mesh.cell_data["gmsh:physical"].ravel().astype(int)
    for tag, dim in np.unique(np.column_stack([tags, dims])[tags != 0], axis=0).tolist():
        cells = np.flatnonzero((tags == tag) & (dims == dim))
        mesh.add_to_set(names.get((tag, dim), str(tag)), cells)
