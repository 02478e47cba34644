"""VTU files and PVD series for ParaView.

Written here because meshio puts the names of arrays into the XML without escaping them.
"""

import base64
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array
from cefem.errors import InputError
from cefem.files.atomic import replacing
from cefem.mesh import Mesh

FORMAT_VERSION = 1
Arrays = Mapping[str, ArrayLike]

_MARK = "cefem_format_version"
_BLOCK_BYTES = 2**20
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_VTK_TYPES = {
    "vertex": 1,
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "triangle6": 22,
    "quad8": 23,
    "tetra10": 24,
    "hexahedron20": 25,
    "quad9": 28,
    "hexahedron27": 29,
}


def write_vtu(path: Path, mesh: Mesh, point_data: Arrays, cell_data: Arrays | None = None) -> None:
    """Arrays (n_nodes[, dim]) on the mesh's own nodes. Plane vectors get a zero z component."""
    arrays = _data_arrays(point_data, mesh.n_nodes), _data_arrays(cell_data or {}, mesh.n_cells)
    _write_grid(path, _geometry(mesh.points, _cells(mesh)), *arrays)


def write_points(path: Path, points: Array, point_data: Arrays) -> None:
    """Loose points (k, dim), such as sensors."""
    vertices = {"vertex": np.arange(len(points))[:, None]}
    _write_grid(path, _geometry(points, vertices), _data_arrays(point_data, len(points)), [])


def write_series(
    path: Path,
    mesh: Mesh,
    times: ArrayLike,
    frames: Iterable[Arrays],
    *,
    constant: Arrays | None = None,
    cell_data: Arrays | None = None,
) -> None:
    """NAME.pvd, with a file of nodal arrays for each time in NAME_frames.

    Each also has the nodal arrays `constant`, and `cell_data`.
    """
    geometry = _geometry(mesh.points, _cells(mesh))
    shared = _data_arrays(constant or {}, mesh.n_nodes)
    on_cells = _data_arrays(cell_data or {}, mesh.n_cells)
    listed = np.ravel(times).tolist()
    for index, arrays in zip(range(len(listed)), frames, strict=True):
        on_points = shared + _data_arrays(arrays, mesh.n_nodes)
        _write_grid(frame_path(path, index), geometry, on_points, on_cells)
    write_collection(path, listed)


def frame_path(series: Path, index: int) -> Path:
    """Where a frame of a .pvd file is."""
    return _frames_folder(series) / f"{index:04d}.vtu"


def write_collection(series: Path, times: Sequence[float]) -> None:
    """The .pvd file for frames already written. Those of an earlier, longer series go."""
    root, frames = _document("Collection"), [frame_path(series, k) for k in range(len(times))]
    collection = SubElement(root, "Collection")
    for time, frame in zip(times, frames, strict=True):
        file = frame.relative_to(series.parent).as_posix()
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=file)
    _save(root, series)
    for frame in set(_frames_folder(series).glob("*.vtu")) - set(frames):
        if written_by_cefem(frame):
            frame.unlink()


def _frames_folder(series: Path) -> Path:
    return series.with_name(f"{series.stem}_frames")


def written_by_cefem(path: Path) -> bool:
    """Whether a VTU or PVD file is one of ours, and so may be cleared away."""
    with path.open("rb") as file:
        return _MARK.encode() in file.read(400)


def _cells(mesh: Mesh) -> dict[str, np.ndarray]:
    return {block.kind: block.nodes for block in mesh.blocks}


def _geometry(points: Array, cells: Mapping[str, np.ndarray]) -> Element:
    counts = [len(nodes) for nodes in cells.values()]
    piece = Element("Piece", NumberOfPoints=str(len(points)), NumberOfCells=str(sum(counts)))
    SubElement(piece, "Points").append(_data_array("Points", points))
    topology = {
        "connectivity": np.concatenate([nodes.ravel() for nodes in cells.values()]),
        "offsets": np.repeat([nodes.shape[1] for nodes in cells.values()], counts).cumsum(),
        "types": np.repeat([_VTK_TYPES[kind] for kind in cells], counts).astype(np.uint8),
    }
    SubElement(piece, "Cells").extend([_data_array(*item) for item in topology.items()])
    return piece


def _write_grid(
    path: Path, geometry: Element, on_points: list[Element], on_cells: list[Element]
) -> None:
    root = _document("UnstructuredGrid")
    piece = SubElement(SubElement(root, "UnstructuredGrid"), "Piece", geometry.attrib)
    piece.extend(list(geometry))
    SubElement(piece, "PointData").extend(on_points)
    SubElement(piece, "CellData").extend(on_cells)
    _save(root, path)


def _document(kind: str) -> Element:
    return Element(
        "VTKFile",
        {"type": kind, "version": "1.0", _MARK: str(FORMAT_VERSION)},
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )


def _data_arrays(arrays: Arrays, rows: int) -> list[Element]:
    for name, values in arrays.items():
        if np.shape(values)[:1] != (rows,):
            raise InputError(f"{name} has shape {np.shape(values)}, but the mesh needs {rows} rows")
    return [_data_array(name, np.asarray(values)) for name, values in arrays.items()]


def _data_array(name: str, values: np.ndarray) -> Element:
    if values.ndim == 2 and values.shape[1] == 2:
        values = np.pad(values, ((0, 0), (0, 1)))
    kind, dtype = ("Int64", "<i8") if values.dtype.kind in "iub" else ("Float64", "<f8")
    if values.dtype == np.uint8:
        kind, dtype = "UInt8", "u1"
    element = Element("DataArray", type=kind, Name=_NOT_XML.sub("\ufffd", name), format="binary")
    if values.ndim > 1:
        element.set("NumberOfComponents", str(values[0].size))
    element.text = _encoded(values.astype(dtype).tobytes())
    return element


def _encoded(data: bytes) -> str:
    """VTK's compressed form: [blocks, block size, last block's size, sizes...], then the blocks."""
    starts = range(0, len(data), _BLOCK_BYTES)
    blocks = [zlib.compress(data[start : start + _BLOCK_BYTES], 1) for start in starts]
    header = [len(blocks), _BLOCK_BYTES, len(data) - starts[-1], *map(len, blocks)]
    parts = np.array(header, "<u8").tobytes(), b"".join(blocks)
    return "".join(base64.b64encode(part).decode() for part in parts)


def _save(root: Element, path: Path) -> None:
    with replacing(path) as temporary:
        ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
