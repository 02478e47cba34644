"""Carry meshes, fields, sensors and posteriors between cefem and a user's own Firedrake code."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cefem.arrays import Array, Indices, finite_array
from cefem.engines.firedrake.domain import Domain, tabulate
from cefem.engines.firedrake.runtime import fd
from cefem.errors import InputError
from cefem.mesh import Mesh, Where
from cefem.physics import PerCell
from cefem.physics.names import choices
from cefem.posterior import Posterior

__all__ = ["Bridge", "LazyModel"]


class Bridge:
    """A cefem mesh in Firedrake, on one process (COMM_SELF).

    `mesh` is the Firedrake mesh, and `space` the Lagrange space of the degree of its cells.
    `boundaries` gives names to further parts of the boundary, as in {"inlet": {"x": 0.0}}.
    """

    def __init__(self, mesh: Mesh, *, boundaries: Mapping[str, Where] | None = None) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, as read_mesh gives, but is {mesh!r:.80}")
        if len(mesh.blocks) > 1:
            raise InputError(
                f"a Firedrake mesh has one kind of cell, but this one has "
                f"{' and '.join(block.kind for block in mesh.blocks)}; mesh it with one of them"
            )
        self._source, self._block = mesh, mesh.blocks[0]
        facets = {"all": mesh.exterior_facets, **mesh.boundaries}
        facets |= {name: mesh.select_facets(where) for name, where in (boundaries or {}).items()}
        self._boundaries, self._regions = (
            _Markers("boundary", facets),
            _Markers("region", mesh.regions),
        )
        self._domain = Domain(
            mesh.points, self._block, self._boundaries.members, self._regions.members
        )
        self.mesh = self._domain.mesh
        self.space = fd.FunctionSpace(self.mesh, "Lagrange", self._block.reference.degree)

    def boundary(self, name: str) -> int:
        """The marker of a named boundary, or of "all", for `ds` and `DirichletBC`."""
        return self._boundaries.of(name)

    def region(self, name: str) -> int:
        """The marker of a named region, for `dx`."""
        return self._regions.of(name)

    def function(self, values: ArrayLike | PerCell, *, name: str | None = None) -> Any:
        """A new Function from a number, from nodal values (n_nodes, ...) or from PerCell."""
        per_cell = isinstance(values, PerCell)
        array = self._array(values)
        element = (
            fd.FiniteElement("DG", self.mesh.ufl_cell(), 0)
            if per_cell
            else self.space.ufl_element()
        )
        if array.ndim == 2:
            element = fd.VectorElement(element, dim=array.shape[1])
        elif array.ndim > 2:
            element = fd.TensorElement(element, shape=array.shape[1:])
        function = fd.Function(fd.FunctionSpace(self.mesh, element), name=name)
        self.assign(function, values)
        return function

    def assign(self, function: Any, values: ArrayLike | PerCell) -> None:
        """Overwrite a Function, such as one that a solver was built on, with values as above."""
        array, space = self._array(values), _space_of(function, self.mesh)
        data, degree = function.dat.data_wo, space.ufl_element().degree()
        if array.ndim and array.shape[1:] != function.ufl_shape:
            raise InputError(
                f"the Function has the shape {function.ufl_shape} at each point, but the values "
                f"have {array.shape[1:]}"
            )
        if not array.ndim:
            data[:] = array
        elif isinstance(values, PerCell):
            if space.ufl_element().sobolev_space != fd.L2:
                raise InputError("values per cell need a discontinuous Function, such as DG0")
            cells = array[self._domain.cells].reshape(len(array), 1, *data.shape[1:])
            data[space.cell_node_map().values] = cells
        elif degree in (1, 2) and space.ufl_element().sobolev_space == fd.H1:
            data[:] = self._domain.interpolated(space, self._block, array).reshape(data.shape)
        else:
            function.interpolate(self.function(array))

    def probe(self, points: ArrayLike) -> "Probe":
        """`probe(function)` gives its values (k, ...) at `points`; refuses points outside."""
        return Probe(self._domain, *self._source.locate(points))

    def nodal(self, function: Any) -> Array:
        """The values (n_nodes, ...) of a Function on the cefem mesh; 0 at a node in no cell."""
        nodes, first = np.unique(self._block.nodes, return_index=True)
        cells, local = np.divmod(first, self._block.reference.n_nodes)
        found = Probe(self._domain, cells, self._block.reference.nodes[local])(function)
        values = np.zeros((self._source.n_nodes, *found.shape[1:]))
        values[nodes] = found
        return values

    def posterior(self, posterior: Posterior, name: str) -> "Moments":
        """The `mean`, `variance` and `std` of an identified field, as Functions."""
        if name not in posterior.prior:
            raise InputError(f"the posterior has no {name!r}; {choices(name, posterior.prior)}")
        mesh = getattr(posterior.prior[name], "mesh", None)
        if mesh is None or not np.array_equal(mesh.points, self._source.points):
            raise InputError(
                f"{name} is no field on this mesh; read it as posterior.mean[{name!r}]"
            )
        std = posterior.std[name]
        moments = {"mean": posterior.mean[name], "variance": std**2, "std": std}
        return Moments(*(self.function(v, name=f"{name}_{key}") for key, v in moments.items()))

    def _array(self, values: ArrayLike | PerCell) -> Array:
        mesh = self._source
        if isinstance(values, PerCell):
            array, count, what = np.atleast_1d(values.values), mesh.n_cells, "cells"
        else:
            array, count, what = finite_array(values, "the values"), mesh.n_nodes, "nodes"
        if array.ndim and len(array) != count:
            raise InputError(
                f"the values need a row for each of the mesh's {count} {what}, but have shape "
                f"{array.shape}" + (" (wrap values per cell in PerCell)" if what == "nodes" else "")
            )
        return array


class LazyModel:
    """The model that `build()` returns, built at its first call in each process.

    Firedrake's solvers are slow to build and cannot be pickled, so workers are sent `build`.
    """

    def __init__(self, build: Callable[[], Callable[..., Any]]) -> None:
        self._build = build

    def __call__(self, /, **values: Any) -> Any:
        return self._model(**values)

    @cached_property
    def _model(self) -> Callable[..., Any]:
        return self._build()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._build,)


class Moments(NamedTuple):
    mean: Any
    variance: Any
    std: Any


class Probe:
    """Reads Functions at fixed points, in their order, by one sparse product."""

    def __init__(self, domain: Domain, cells: Indices, xi: Array) -> None:
        self._mesh = domain.mesh
        self._cells, self._xi = domain.own_coordinates(cells, xi)
        self._matrices: dict[Any, sparse.csr_array] = {}

    def __call__(self, function: Any) -> Array:
        space = _space_of(function, self._mesh)
        if (element := space.ufl_element()) not in self._matrices:
            distinct, inverse = np.unique(self._xi, axis=0, return_inverse=True)
            weights = tabulate(space, distinct)[inverse.ravel()]
            nodes = space.cell_node_map().values[self._cells]
            starts = np.arange(len(nodes) + 1) * nodes.shape[1]
            shape = (len(nodes), space.node_count)
            self._matrices[element] = sparse.csr_array(
                (weights.ravel(), nodes.ravel(), starts), shape
            )
        data = function.dat.data_ro.reshape(space.node_count, -1)
        return (self._matrices[element] @ data).reshape(-1, *function.ufl_shape)


class _Markers:
    """Numbers the named groups from 1."""

    def __init__(self, what: str, groups: Mapping[str, Indices]) -> None:
        self._what, self._numbers = what, {name: k for k, name in enumerate(groups, start=1)}
        self.members = dict(enumerate(groups.values(), start=1))

    def of(self, name: str) -> int:
        if not isinstance(name, str) or name not in self._numbers:
            known = choices(str(name), self._numbers)
            raise InputError(f"the mesh has no {self._what} {name!r}; {known}")
        if not len(self.members[self._numbers[name]]):
            # Firedrake would only log a warning, and solve without the condition.
            raise InputError(f"the {self._what} {name!r} covers no whole edge, face or cell")
        return self._numbers[name]


def _space_of(function: Any, mesh: Any) -> Any:
    """The space of a Function whose data are its values at nodes."""
    if not isinstance(function, fd.Function):
        raise InputError(
            f"a Firedrake Function is needed, not {type(function).__name__}; interpolate an "
            "expression first, and take part k of a mixed Function as .subfunctions[k]"
        )
    space = function.function_space()
    family = space.ufl_element().family()
    if family not in ("Lagrange", "Q", "Discontinuous Lagrange", "DQ"):
        raise InputError(
            f"the Function's element is {family}; take part k of a mixed Function as "
            '.subfunctions[k], and interpolate others into a "CG" or "DG" space'
        )
    if space.mesh() is not mesh:
        raise InputError("the Function lives on another mesh; build it on this Bridge's mesh")
    return space
