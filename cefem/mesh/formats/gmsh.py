"""Gmsh's MSH 2.2 and 4.1, as text or binary.

meshio's reader fails on files saved with Mesh.SaveAll, keeps one group of an entity where groups
have no names, and ignores the ids in data sections. Its tables of cell types are used here.
"""

import itertools
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh.common import _gmsh_to_meshio_order, _gmsh_to_meshio_type
from numpy.typing import NDArray

from cefem.arrays import Indices
from cefem.errors import InputError
from cefem.mesh.formats.raw import Numbering, RawMesh, dimension
from cefem.mesh.normalise import check_size

INT, SIZE, DOUBLE = "<i4", "<i8", "<f8"


def is_gmsh(path: Path) -> bool:
    """Whether the file is MSH 2 or 4.1; ANSYS and older versions share the suffix."""
    with path.open("rb") as file:
        version = file.read(4096).partition(b"$MeshFormat")[2].split()[:1]
    return bool(version) and version[0].startswith((b"2", b"4.1"))


def read_gmsh(path: Path) -> RawMesh:
    with path.open("rb") as file:
        return _Reader(file).read()


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.mesh = RawMesh(np.empty((0, 3)))
        self.binary = self.old = False
        self.names: dict[tuple[int, int], str] = {}
        self.physicals: dict[tuple[int, int], list[int]] = {}
        self.members: list[tuple[int, int, Indices]] = []
        self.nodes = Numbering([], "node")
        self.cell_ids: list[Indices] = []

    def read(self) -> RawMesh:
        while line := self.file.readline():
            section = line.removeprefix(b"\xef\xbb\xbf").strip()
            if section.startswith(b"$"):
                self._read_section(section[1:].decode())
                if not any(b"$End" + section[1:] in line for line in iter(self.file.readline, b"")):
                    raise InputError(f"the file ends inside {section.decode()}; save it again")
        for dim, tag, cells in self.members:
            self.mesh.add_to_set(self.names.get((dim, tag), str(tag)), cells)
        return self.mesh

    def _read_section(self, name: str) -> None:
        if name == "MeshFormat":
            version, mode, _ = self.file.readline().split()
            self.old = self.mesh.repeats_cells = version.startswith(b"2")
            self.binary = mode == b"1"
        elif name == "PhysicalNames":
            self._physical_names()
        elif name == "Entities":
            self._entities()
        elif name == "Nodes":
            self._old_nodes() if self.old else self._nodes()
        elif name == "Elements":
            self._old_elements() if self.old else self._elements()
        elif name in ("NodeData", "ElementData"):
            self._data(per_node=name == "NodeData")
        elif name == "PartitionedEntities":
            raise InputError("the mesh is partitioned; save it from Gmsh without partitions")

    def _numbers(self, kind: Any, count: int) -> NDArray[Any]:
        values = np.fromfile(self.file, kind, count, sep="" if self.binary else " ")
        if len(values) != count:
            raise InputError("the file ends too early, or is damaged; save it again")
        return values

    def _integers(self, kind: str, count: int) -> list[int]:
        return self._numbers(kind, count).tolist()

    def _lines(self) -> list[str]:
        """A count, then as many lines."""
        return [_text(self.file.readline()) for _ in range(int(self.file.readline()))]

    def _rows(self, count: int, width: int) -> tuple[Indices, NDArray[Any]]:
        """Rows of an id and `width` real numbers."""
        if self.binary:
            rows = self._numbers([("id", INT), ("values", DOUBLE, (width,))], count)
            return rows["id"], rows["values"]
        rows = self._numbers(DOUBLE, count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(np.int64), rows[:, 1:]

    def _physical_names(self) -> None:
        for line in self._lines():
            dim, tag, name = line.split(maxsplit=2)
            self.names[int(dim), int(tag)] = name.strip('"')

    def _entities(self) -> None:
        for dim, count in enumerate(self._integers(SIZE, 4)):
            for _ in range(count):
                (tag,) = self._integers(INT, 1)
                self._numbers(DOUBLE, 6 if dim else 3)
                self.physicals[dim, tag] = self._integers(INT, *self._integers(SIZE, 1))
                if dim:
                    self._integers(INT, *self._integers(SIZE, 1))

    def _nodes(self) -> None:
        n_blocks, n_nodes, _, _ = self._integers(SIZE, 4)
        check_size(n_nodes, 0)
        ids, points = [], []
        for _ in range(n_blocks):
            dim, _, parametric = self._integers(INT, 3)
            (count,) = self._integers(SIZE, 1)
            ids.append(self._numbers(SIZE, count))
            width = 3 + parametric * dim
            points.append(self._numbers(DOUBLE, count * width).reshape(count, width)[:, :3])
        if n_blocks:
            self.mesh.points = np.concatenate(points)
            self.nodes = Numbering(np.concatenate(ids), "node")

    def _old_nodes(self) -> None:
        count = int(self.file.readline())
        check_size(count, 0)
        ids, self.mesh.points = self._rows(count, 3)
        self.nodes = Numbering(ids, "node")

    def _elements(self) -> None:
        n_blocks, n_cells, _, _ = self._integers(SIZE, 4)
        check_size(len(self.mesh.points), n_cells)
        for _ in range(n_blocks):
            dim, entity, code = self._integers(INT, 3)
            (count,) = self._integers(SIZE, 1)
            width = 1 + num_nodes_per_cell[_kind(code)]
            rows = self._numbers(SIZE, count * width).reshape(count, width)
            cells = self._add_cells(_kind(code), rows)
            self.members += [(dim, abs(t), cells) for t in self.physicals.get((dim, entity), [])]

    def _old_elements(self) -> None:
        count = int(self.file.readline())
        check_size(len(self.mesh.points), count)
        runs = self._old_binary_runs(count) if self.binary else self._old_text_runs(count)
        for (code, n_tags), run in itertools.groupby(runs, key=lambda item: item[0]):
            rows, kind = np.vstack([part for _, part in run]), _kind(code)
            cells = self._add_cells(kind, np.delete(rows, np.s_[1 : 1 + n_tags], axis=1))
            for tag in np.unique(rows[:, 1]).tolist() if n_tags else []:
                if tag:
                    self.members.append((dimension(kind), abs(tag), cells[rows[:, 1] == tag]))

    def _old_text_runs(self, count: int) -> Any:
        """Runs of (type, number of tags) with rows of an id, the tags and the nodes."""
        lines = (self.file.readline() for _ in range(count))
        for key, run in itertools.groupby(lines, key=lambda line: line.split(maxsplit=3)[1:3]):
            if not key:
                raise InputError("the file ends inside $Elements; save it again")
            rows = np.loadtxt(list(run), dtype=np.int64, ndmin=2)
            yield (int(key[0]), int(key[1])), np.delete(rows, [1, 2], axis=1)

    def _old_binary_runs(self, count: int) -> Any:
        while count > 0:
            code, length, n_tags = np.frombuffer(self.file.read(12), INT).tolist()
            width = 1 + n_tags + num_nodes_per_cell[_kind(code)]
            rows = np.frombuffer(self.file.read(4 * length * width), INT).reshape(length, width)
            yield (code, n_tags), rows
            count -= length

    def _add_cells(self, kind: str, rows: Indices) -> Indices:
        if rows.shape[1] != 1 + (count := num_nodes_per_cell[kind]):
            raise InputError(f"element {rows[0, 0]} is a {kind}, but does not list {count} nodes")
        self.cell_ids.append(rows[:, 0])
        nodes = _gmsh_to_meshio_order(kind, self.nodes.positions(rows[:, 1:]))
        return self.mesh.add_cells(kind, nodes)

    def _data(self, per_node: bool) -> None:
        names, _, sizes = self._lines(), self._lines(), self._lines()
        ids, values = self._rows(int(sizes[2]), int(sizes[1]))
        numbering = self.nodes if per_node else Numbering(np.concatenate(self.cell_ids), "element")
        known = numbering.knows(ids)
        count = len(self.mesh.points) if per_node else self.mesh.n_cells
        array = np.full((count, values.shape[1]), np.nan)
        array[numbering.positions(ids[known])] = values[known]
        arrays = self.mesh.point_data if per_node else self.mesh.cell_data
        name = names[0].strip('"') if names else "data"
        if name in arrays:
            self.mesh.notes.append(f'The array "{name}" has several steps; the last is taken.')
        arrays[name] = array


def _kind(code: int) -> str:
    if code not in _gmsh_to_meshio_type:
        raise InputError(f"it has cells of Gmsh's type {code}; mesh it with order 1 or 2")
    return _gmsh_to_meshio_type[code]


def _text(line: bytes) -> str:
    try:
        return line.decode().strip()
    except UnicodeDecodeError:
        return line.decode("latin-1").strip()
