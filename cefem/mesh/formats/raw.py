"""What a mesh file holds, before it is normalised."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cefem.arrays import Array, Indices
from cefem.errors import InputError


@dataclass
class RawMesh:
    """Cells of every dimension, numbered through `blocks` of (kind, nodes) in the file's order."""

    points: Array
    blocks: list[tuple[str, Indices]] = field(default_factory=list)
    cell_sets: dict[str, list[Indices]] = field(default_factory=dict)
    node_sets: dict[str, Indices] = field(default_factory=dict)
    point_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    cell_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    repeats_cells: bool = False
    """Whether the format lists a cell once for each group that it is in."""

    @property
    def n_cells(self) -> int:
        return sum(len(nodes) for _, nodes in self.blocks)

    def add_cells(self, kind: str, nodes: Indices) -> Indices:
        """Append a block, and return the numbers of its cells."""
        first = self.n_cells
        self.blocks.append((kind, nodes))
        return np.arange(first, first + len(nodes))

    def add_to_set(self, name: str, cells: Indices) -> None:
        self.cell_sets.setdefault(name, []).append(cells)


class Numbering:
    """Turns a file's own ids, which may have gaps and any order, into positions."""

    def __init__(self, ids: Any, what: str) -> None:
        ids = np.asarray(ids, dtype=np.int64)
        self._what, self._order = what, np.argsort(ids, kind="stable")
        self._ids = ids[self._order]
        repeated = self._ids[1:][np.diff(self._ids) == 0]
        if len(repeated):
            raise InputError(f"{what} {repeated[0]} is defined twice; number each {what} once")

    def knows(self, ids: Any) -> Any:
        if not len(self._ids):
            return np.zeros(np.shape(ids), dtype=bool)
        return self._ids[np.searchsorted(self._ids, ids) % len(self._ids)] == ids

    def positions(self, ids: Any) -> Indices:
        ids = np.asarray(ids, dtype=np.int64)
        unknown = ids[~self.knows(ids)]
        if len(unknown):
            raise InputError(
                f"{self._what} {unknown[0]} is used but never defined; export the mesh again"
            )
        return self._order[np.searchsorted(self._ids, ids)]


def dimension(kind: str) -> int:
    """Of a cell with meshio's name `kind`."""
    name = kind.lower().removeprefix("vtk_lagrange_")
    starts = {0: ("vertex",), 1: ("line", "curve"), 2: ("tri", "quad", "polygon", "pixel")}
    return next((dim for dim, words in starts.items() if name.startswith(words)), 3)
