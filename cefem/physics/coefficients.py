"""The forms that a coefficient can take, and the values that it may have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cefem.arrays import Array, finite_array, positive_array
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.physics.names import choices
from cefem.physics.table import Table


@dataclass(frozen=True, eq=False)
class PerCell:
    """One value for each cell of the mesh. A plain array has one for each node."""

    values: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", finite_array(self.values, "the values per cell"))


@dataclass(frozen=True, eq=False)
class ByRegion:
    """`parts` {region: value}, laid in their order over `rest`."""

    rest: Any
    parts: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Constants:
    """An array that does not vary in space: a tensor, or the coefficients of a polynomial."""

    values: Array


# An Array holds nodal values.
Value = float | Array | PerCell | ByRegion | Table | Constants


@dataclass(frozen=True)
class Bounds:
    """The interval that a quantity lies in; open, unless `closed` admits `low`."""

    words: str
    low: float = -np.inf
    high: float = np.inf
    closed: bool = False

    def check(self, values: Any, name: str) -> None:
        least, most = np.min(values), np.max(values)
        if least < self.low or (least == self.low and not self.closed):
            raise InputError(f"{name} must be {self.words}, but reaches {least:g}")
        if most >= self.high:
            raise InputError(f"{name} must be {self.words}, but reaches {most:g}")


ANY = Bounds("finite")
POSITIVE = Bounds("positive", low=0.0)
NOT_NEGATIVE = Bounds("zero or positive", low=0.0, closed=True)


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A named quantity of a model: its stated value, and what may stand in for that in a solve.

    `varies` is "cells" for a quantity of the domain, "nodes" for one of the boundary, and ""
    for a plain number. A Table or Constants takes only as many new numbers as it has.
    """

    value: Value
    bounds: Bounds = ANY
    varies: str = ""
    tensor: bool = field(default=False, kw_only=True)

    def shapes(self, mesh: Mesh) -> list[tuple[int, ...]]:
        """The shapes of the arrays that it accepts."""
        if self.tensor:
            return [(mesh.dim,), (mesh.dim, mesh.dim)]
        if isinstance(self.value, Table | Constants):
            return [self.value.values.shape]
        return [(), (mesh.n_nodes,)] if self.varies else [()]

    def check_shape(self, shape: tuple[int, ...], name: str, mesh: Mesh) -> None:
        shapes = self.shapes(mesh)
        if shape in shapes or (shape == (1,) and () in shapes):
            return
        if self.tensor:
            wanted = f"{mesh.dim} principal values or a {mesh.dim} x {mesh.dim} matrix"
        elif isinstance(self.value, Table | Constants):
            wanted = f"{len(self.value.values)} numbers, one for each that it was given with"
        elif self.varies:
            wanted = f"a number, or a value for each of the mesh's {mesh.n_nodes} nodes"
            if self.varies == "cells" and shape == (mesh.n_cells,):
                wanted += " (wrap values per cell in PerCell)"
        else:
            wanted = "one number"
        raise InputError(f"{name} takes {wanted}, but has shape {shape}")

    def accept(self, given: Any, name: str, mesh: Mesh) -> Value:
        """`given` in its normal form. Checks the form only; `check_bounds` checks the numbers."""
        if isinstance(given, PerCell):
            if self.varies != "cells" or self.tensor:
                raise InputError(f"{name} cannot be given per cell")
            if given.values.shape != (mesh.n_cells,):
                raise InputError(
                    f"{name} needs a value for each of the mesh's {mesh.n_cells} cells, "
                    f"but has shape {given.values.shape}"
                )
            return given
        array = _real_array(given, name)
        self.check_shape(array.shape, name, mesh)
        if self.tensor:
            return Constants(np.diag(array) if array.ndim == 1 else array)
        if isinstance(self.value, Table):
            return Table(self.value.knots, array)
        if isinstance(self.value, Constants):
            return Constants(array)
        return array.item() if array.size == 1 else array

    def check_bounds(self, value: Value, name: str, mesh: Mesh) -> None:
        if isinstance(value, ByRegion):
            for region, part in value.parts.items():
                self.check_bounds(part, f"{name}.{region}", mesh)
            return
        numbers = value.values if isinstance(value, PerCell | Table | Constants) else value
        if isinstance(value, np.ndarray):
            numbers = value[mesh.used]
        if not np.isfinite(numbers).all():
            raise InputError(f"{name} must be finite, but holds NaN or infinity")
        if self.tensor:
            _check_tensor(np.asarray(numbers), name)
        else:
            self.bounds.check(numbers, name)


def domain_coefficient(
    given: Any, name: str, mesh: Mesh, bounds: Bounds = ANY, *, tensor: bool = False
) -> Coefficient:
    """From a number, nodal values, PerCell, {region: value} or the name of a mesh array."""
    form = Coefficient(0.0, bounds, "cells", tensor=tensor)
    value: Value
    if isinstance(given, Mapping):
        parts = {
            str(region): form.accept(_looked_up(part, name, mesh), f"{name}.{region}", mesh)
            for region, part in given.items()
        }
        _check_cover(list(parts), name, mesh)
        value = ByRegion(None, parts)
    else:
        value = form.accept(_looked_up(given, name, mesh), name, mesh)
    form.check_bounds(value, name, mesh)
    return Coefficient(value, bounds, "cells", tensor=tensor)


def timed_coefficient(
    given: Any, name: str, mesh: Mesh, bounds: Bounds = ANY, *, varies: str = ""
) -> Coefficient:
    """From a number or [time, value] pairs; if it `varies`, also from nodal values."""
    form = Coefficient(0.0, bounds, varies)
    if varies:
        given = _looked_up(given, name, mesh)
    value: Value
    if not isinstance(given, PerCell) and _real_array(given, name).ndim == 2:
        value = Table.from_pairs(given, name)
    elif not isinstance(given, PerCell) and np.shape(given) == (2,):
        raise InputError(f"{name} is one pair; a table lists them, as in [[0, 5], [60, 0]]")
    else:
        value = form.accept(given, name, mesh)
    form.check_bounds(value, name, mesh)
    return Coefficient(value, bounds, varies)


def one_positive(given: Any, name: str) -> float:
    if positive_array(given, name).ndim:
        raise InputError(f"{name} must be one number, but is {given!r:.80}")
    return float(given)


def cell_values(value: Any, mesh: Mesh) -> Array:
    """(n_cells,): a scalar coefficient of the domain, with nodal values averaged over each cell."""
    if isinstance(value, ByRegion):
        values = np.zeros(mesh.n_cells) if value.rest is None else cell_values(value.rest, mesh)
        for region, part in value.parts.items():
            values[mesh.regions[region]] = cell_values(part, mesh)[mesh.regions[region]]
        return values
    if isinstance(value, np.ndarray):
        return np.concatenate([value[block.nodes].mean(axis=1) for block in mesh.blocks])
    return value.values.copy() if isinstance(value, PerCell) else np.full(mesh.n_cells, value)


def _real_array(given: Any, name: str) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be real numbers, but is {given!r:.80}")
    return array.astype(np.float64)


def _looked_up(given: Any, name: str, mesh: Mesh) -> Any:
    """The mesh array that `given` names, or else `given`."""
    if not isinstance(given, str):
        return given
    if given in mesh.point_data and given in mesh.cell_data:
        raise InputError(f"{name}: the mesh has a point and a cell array {given!r}; rename one")
    if given in mesh.point_data:
        return np.squeeze(mesh.point_data[given])
    if given in mesh.cell_data:
        return PerCell(np.atleast_1d(np.squeeze(mesh.cell_data[given])))
    arrays = [*mesh.point_data, *mesh.cell_data]
    if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", given, re.IGNORECASE):
        raise InputError(f"{name}: {given!r} is text; write the number without quotes")
    raise InputError(f"{name}: {given!r} is no number and no mesh array; {choices(given, arrays)}")


def check_region(region: str, name: str, mesh: Mesh) -> None:
    if region not in mesh.regions:
        raise InputError(
            f"{name}: the mesh has no region {region!r}; {choices(region, mesh.regions)}"
        )


def _check_cover(regions: list[str], name: str, mesh: Mesh) -> None:
    """Every cell gets exactly one value."""
    owner = np.full(mesh.n_cells, -1)
    for number, region in enumerate(regions):
        check_region(region, name, mesh)
        earlier = owner[mesh.regions[region]].max(initial=-1)
        if earlier >= 0:
            raise InputError(
                f"{name}: the regions {regions[earlier]!r} and {region!r} overlap, "
                "so some cells have two values; leave one of them out"
            )
        owner[mesh.regions[region]] = number
    if np.any(owner < 0):
        missing = [region for region, cells in mesh.regions.items() if np.any(owner[cells] < 0)]
        mend = f"give one for {', '.join(map(repr, missing))}" if missing else "they have no region"
        raise InputError(f"{name}: {np.sum(owner < 0)} cells have no value; {mend}")


def _check_tensor(matrix: Array, name: str) -> None:
    symmetric = np.abs(matrix - matrix.T).max() <= 1e-12 * np.abs(matrix).max()
    if not symmetric or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(f"{name} must be symmetric and positive definite: {matrix.tolist()}")
