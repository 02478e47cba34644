"""The shared Space and Quadrature as Firedrake spaces, and forms assembled in their numbering.

A Firedrake mesh has one shape of cell. So each block becomes a Patch, and the patches' vectors
and matrices are added up where they share dofs.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.discrete import Discrete
from cefem.engines.firedrake.domain import Domain, node_points
from cefem.engines.firedrake.runtime import PETSc, fd
from cefem.engines.quadrature import BlockRule

# isort: split
from finat.quadrature import make_quadrature
from firedrake.assemble import get_assembler


class Patch:
    """`u` is the unknown on one block, and `dx` integrates by the block's rule.

    `unknowns` are the positions of u's entries in the whole vector, and `points` the positions of
    a field's entries among all quadrature points.
    """

    def __init__(self, rule: BlockRule, coordinates: Array, weights: Array, vector: bool) -> None:
        self.rule, element = rule, rule.element
        self.domain = domain = Domain(coordinates, rule.shape)
        self.mesh = domain.mesh
        make = fd.VectorFunctionSpace if vector else fd.FunctionSpace
        self.space = make(self.mesh, "Lagrange", element.degree)
        self.u, self.v = fd.Function(self.space), fd.TestFunction(self.space)
        own_nodes = node_points(self.space, element)
        dofs = domain.numbers(self.space, own_nodes, element.nodes, rule.dofs)
        width = self.space.block_size
        self.unknowns = (dofs[:, None] * width + np.arange(width)).ravel()
        own_points = self._choose_quadrature()
        table = np.arange(rule.points.start, rule.points.stop).reshape(len(rule.dofs), -1)
        self.points = domain.numbers(self.field().function_space(), own_points, rule.xi, table)
        self._all_weights = weights

    @property
    def weights(self) -> Array:
        """The quadrature weights, in the order of a field."""
        return self._all_weights[self.points]

    def field(self, *shape: int) -> Any:
        """A new Function with a number, or an array of `shape`, at each quadrature point."""
        if not shape:
            return fd.Function(fd.FunctionSpace(self.mesh, self._point_element))
        element = fd.TensorElement(self._point_element, shape=shape)
        return fd.Function(fd.FunctionSpace(self.mesh, element))

    def fill(self, field: Any, values: Array) -> None:
        """Set a field from `values` at all quadrature points of the whole mesh."""
        field.dat.data_wo[:] = values[self.points]

    def set_state(self, state: Array) -> None:
        state.take(self.unknowns, out=self.u.dat.data_wo.reshape(-1))

    def _choose_quadrature(self) -> Array:
        """Sets `dx` and the element of fields; gives the rule's points in Firedrake's order."""
        cell, count = self.space.finat_element.cell, len(self.rule.xi)
        # The shared rules are among Firedrake's; `Domain.matched` insists on it.
        rules = {degree: make_quadrature(cell, degree).point_set.points for degree in range(1, 6)}
        degree = max(degree for degree, points in rules.items() if len(points) == count)
        self.dx = fd.dx(domain=self.mesh, degree=degree)
        shape = self.mesh.ufl_cell()
        self._point_element = fd.FiniteElement("Quadrature", shape, degree, quad_scheme="default")
        if count == 1:
            self._point_element = fd.FiniteElement("DG", shape, 0)
        elif shape == fd.hexahedron:
            # Firedrake has no quadrature element here, but this one's nodes are the Gauss points.
            self._point_element = fd.FiniteElement("DQ", shape, degree // 2, variant="spectral")
        return np.asarray(rules[degree])


def patches_of(discrete: Discrete, vector: bool) -> list[Patch]:
    mesh = discrete.space.mesh
    # Map coordinates would lose digits in the Jacobians.
    coordinates = mesh.points - mesh.points[mesh.used].min(axis=0)
    quadrature = discrete.quadrature
    return [Patch(rule, coordinates, quadrature.weights, vector) for rule in quadrature.blocks]


class Assembled:
    """A form that is assembled again and again into the same tensor; `mode` is TSFC's."""

    def __init__(self, form: Any, mode: str = "spectral") -> None:
        compiler = {"mode": mode}
        self._assembler = get_assembler(form, mat_type="aij", form_compiler_parameters=compiler)
        self.tensor = self._assembler.allocate()

    def vector(self) -> Array:
        return self._assembler.assemble(tensor=self.tensor).dat.data_ro.reshape(-1)

    def matrix(self) -> Any:
        return self._assembler.assemble(tensor=self.tensor).petscmat


class Evaluated:
    """An expression that is evaluated again and again at a patch's quadrature points.

    It is tested against the points, which has a tenth of the overhead of interpolating it.
    """

    def __init__(self, patch: Patch, expression: Any) -> None:
        test = fd.TestFunction(patch.field(*expression.ufl_shape).function_space())
        self._weighted = Assembled(fd.inner(expression, test) * patch.dx)
        self._weights = patch.weights[:, None]
        self._shape = (-1, *expression.ufl_shape)

    def __call__(self) -> Array:
        weighted = self._weighted.vector().reshape(len(self._weights), -1)
        return (weighted / self._weights).reshape(self._shape)


def entries(matrix: Any, unknowns: Indices) -> tuple[Indices, Indices]:
    """The rows and columns in the whole system of the stored values of a patch's PETSc Mat."""
    starts, columns, _ = matrix.getValuesCSR()
    unknowns = unknowns.astype(PETSc.IntType)
    return unknowns.repeat(np.diff(starts)), unknowns[columns]


def stored_values(matrix: Any) -> Array:
    return matrix.getValuesCSR()[2]


def added_up(size: int, patches: Sequence[Patch], vectors: Sequence[Array]) -> Array:
    total = np.zeros(size)
    for patch, vector in zip(patches, vectors, strict=True):
        total[patch.unknowns] += vector
    return total
