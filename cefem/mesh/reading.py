"""From a mesh file of any format to one normalised `Mesh`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cefem.arrays import Indices
from cefem.errors import InputError
from cefem.mesh.cells import CELLS, KINDS
from cefem.mesh.formats.raw import RawMesh, dimension
from cefem.mesh.mesh import Mesh
from cefem.mesh.topology import row_keys

MAX_FILE_BYTES = 4 * 10**9
MAX_REGIONS = 10_000
# Cell arrays in which other programs keep material numbers.
REGION_ARRAYS = (
    "materialids", "materialid", "material", "region", "regions", "regionid", "cellentityids",
    "medit:ref", "nastran:ref", "netgen:index", "tetgen:ref",
)  # fmt: skip


def read_mesh(path: str | os.PathLike[str], *, regions: str | None = None) -> Mesh:
    """Read Gmsh, Abaqus, VTU, XDMF, MED or any other file that meshio knows.

    Groups of cells become regions; groups of facets and of nodes become boundaries. `regions`
    names a cell array of whole numbers, each of which becomes a region. A file without groups
    of cells takes them from an array such as MaterialIDs.
    """
    path = Path(path)
    try:
        return _normalised(_read_raw(path), regions)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_raw(path: Path) -> RawMesh:
    from cefem.mesh.formats import abaqus, gmsh, other

    if not path.is_file():
        raise InputError("there is no such mesh file; check its name and folder")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(
            f"reading it would take about {5 * size / 1e9:,.0f} GB; the limit on a mesh file is "
            f"{MAX_FILE_BYTES / 1e9:.0f} GB. Use a coarser mesh"
        )
    try:
        if gmsh.is_gmsh(path):
            return gmsh.read_gmsh(path)
        return abaqus.read_abaqus(path) if path.suffix.lower() == ".inp" else other.read_other(path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # meshio's parsers fail in every conceivable way
        detail = f"{type(error).__name__}: {error}".rstrip(": ")
        raise InputError(
            f"it cannot be read as a {path.suffix} mesh ({detail:.200}). Check that it is "
            "complete, or export it again"
        ) from None


def _normalised(raw: RawMesh, region_array: str | None) -> Mesh:
    raw.blocks = [(kind, nodes) for kind, nodes in raw.blocks if len(nodes)]
    dim = max((dimension(kind) for kind, _ in raw.blocks), default=0)
    if dim < 2:
        raise InputError(
            "it has no surface or volume cells. In Gmsh, mesh in 2-D or 3-D and add a Physical "
            "Surface or Volume: once there are groups, only their cells are saved"
        )
    cells, numbers = _body_cells(raw, dim)
    sources = np.unique(numbers, return_index=True)[1][int(numbers.min() < 0) :]
    cell_data = _numeric({name: values[sources] for name, values in raw.cell_data.items()})
    sets = {name: np.concatenate(parts) for name, parts in raw.cell_sets.items()}
    regions = {name: numbers[s][numbers[s] >= 0] for name, s in sets.items()}
    regions = {name: members for name, members in regions.items() if len(members)}
    if region_array is None and not regions:
        region_array = next((n for n in cell_data if _holds_materials(n, cell_data[n])), None)
    if region_array is not None:
        regions = _regions_by_number(cell_data, region_array)
        sets |= _sides_by_number(raw.cell_data[region_array], numbers)
    boundaries = _boundaries(raw, sets, dim, n_corners=_facet_corners(cells))
    return Mesh(
        raw.points,
        cells,
        regions=regions,
        boundaries={**raw.node_sets, **boundaries},
        point_data=_numeric(raw.point_data),
        cell_data=cell_data,
        notes=raw.notes,
    )


def _body_cells(raw: RawMesh, dim: int) -> tuple[dict[str, Indices], Indices]:
    """The cells of full dimension by kind, and each raw cell's new number or −1."""
    kinds = dict.fromkeys(kind for kind, _ in raw.blocks if dimension(kind) == dim)
    owner = np.repeat(np.arange(len(raw.blocks)), [len(nodes) for _, nodes in raw.blocks])
    cells, numbers, first = {}, np.full(raw.n_cells, -1), 0
    for kind in kinds:
        mine = [index for index, block in enumerate(raw.blocks) if block[0] == kind]
        if kind not in KINDS:
            count = sum(len(raw.blocks[index][1]) for index in mine)
            raise InputError(
                f"it has {count:,} {kind} cells, and cefem cannot use {kind}s. Mesh it again with "
                "triangles and quadrilaterals, or tetrahedra, or hexahedra, of order 1 or 2"
            )
        nodes = np.concatenate([raw.blocks[index][1] for index in mine])
        local = np.arange(len(nodes))
        if raw.repeats_cells:
            keys = row_keys(np.sort(nodes[:, : CELLS[kind].n_corners], axis=1))
            _, seen, inverse = np.unique(keys, return_index=True, return_inverse=True)
            kept, local = np.unique(seen[inverse], return_inverse=True)
            nodes = nodes[kept]
        cells[kind], numbers[np.isin(owner, mine)] = nodes, first + local
        first += len(nodes)
    return cells, numbers


def _facet_corners(cells: dict[str, Indices]) -> int:
    return CELLS[CELLS[next(iter(cells))].facet_kind].n_corners


def _boundaries(
    raw: RawMesh, sets: dict[str, Indices], dim: int, n_corners: int
) -> dict[str, Indices]:
    """Facets for groups of one dimension less than the body; nodes for lower ones."""
    starts = np.cumsum([0, *(len(nodes) for _, nodes in raw.blocks)])
    boundaries = {}
    for name, members in sets.items():
        owners = np.searchsorted(starts, members, side="right") - 1
        facets, nodes = [], []
        for index in np.unique(owners):
            kind, block = raw.blocks[index]
            rows = block[members[owners == index] - starts[index]]
            if dimension(kind) == dim - 1 and rows.shape[1] >= n_corners:
                facets.append(rows[:, :n_corners])
            if dimension(kind) < dim:
                nodes.append(rows.ravel())
        if facets and len(facets) == len(nodes):
            boundaries[name] = np.concatenate(facets)
        elif nodes:
            boundaries[name] = np.concatenate(nodes)
    return boundaries


def _numeric(arrays: dict[str, Any]) -> dict[str, NDArray[Any]]:
    """The arrays of numbers, with a single column made flat."""
    numeric = {name: np.asarray(values) for name, values in arrays.items()}
    return {
        name: values[:, 0] if values.shape[1:] == (1,) else values
        for name, values in numeric.items()
        if values.dtype.kind in "biuf" and name != "gmsh:dim_tags"
    }


def _holds_materials(name: str, values: NDArray[Any]) -> bool:
    return name.lower().replace("_", "") in REGION_ARRAYS and _are_labels(values)


def _are_labels(values: NDArray[Any]) -> bool:
    whole = values.ndim == 1 and np.isfinite(values).all() and (values % 1 == 0).all()
    return bool(whole) and len(np.unique(values)) <= MAX_REGIONS


def _regions_by_number(cell_data: dict[str, NDArray[Any]], name: str) -> dict[str, Indices]:
    if name not in cell_data:
        present = ", ".join(f'"{other}"' for other in cell_data) or "none"
        raise InputError(f'it has no cell array "{name}" to take regions from; it has {present}')
    values = cell_data[name]
    if not _are_labels(values):
        raise InputError(
            f'the cell array "{name}" cannot give regions: it must hold one whole number per '
            f"cell, with at most {MAX_REGIONS:,} different ones"
        )
    return {str(int(value)): np.flatnonzero(values == value) for value in np.unique(values)}


def _sides_by_number(values: NDArray[Any], numbers: Indices) -> dict[str, Indices]:
    """Groups of the lower cells that carry a number in the array of the regions."""
    values = np.where(numbers < 0, values.ravel(), 0)
    labels = np.unique(values[np.isfinite(values) & (values != 0)])
    return {str(int(label)): np.flatnonzero(values == label) for label in labels}
