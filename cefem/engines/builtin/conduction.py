"""The matrices of diffusion, all in one Pattern."""

import numpy as np
from scipy import sparse

from cefem.arrays import Array
from cefem.engines.builtin.cells import Cells
from cefem.engines.builtin.pattern import Pattern, scatter
from cefem.engines.discrete import DiscreteDiffusion
from cefem.engines.quadrature import FacetQuadrature, join
from cefem.physics.description import Values


class Assembly:
    """Arguments are given at the quadrature points. A `metric` holds, for each block, the
    weighted anisotropy in reference directions, (q, j, l, c)."""

    def __init__(self, discrete: DiscreteDiffusion) -> None:
        self.discrete, quadrature = discrete, discrete.quadrature
        self.cells = [Cells(rule, quadrature.weights, 1) for rule in quadrature.blocks]
        self.pattern = Pattern(discrete.space.n_dofs, [cells.entries() for cells in self.cells])
        self.surface_masses = {
            condition: SurfaceMass(surface, self.pattern)
            for condition, surface in discrete.surfaces.items()
            if condition.quantity == "transfer"
        }
        self._stated = discrete.physics.resolve({})
        self._stated_metric = self._metric(self._stated)

    def metric(self, values: Values) -> list[Array]:
        unchanged = values.get("anisotropy") is self._stated.get("anisotropy")
        return self._stated_metric if unchanged else self._metric(values)

    def stiffness(self, conductivity: Array, metric: list[Array]) -> Array:
        """∫ conductivity ∇N_a · anisotropy ∇N_b dx."""
        matrix = self.pattern.zeros()
        for cells, slots, tensors in zip(self.cells, self.pattern.slots, metric, strict=True):
            scatter(
                matrix, slots, cells.stiffness(cells.spread(conductivity)[:, None, None] * tensors)
            )
        return matrix

    def mass(self, storage: Array) -> Array:
        """∫ storage N_a N_b dx."""
        matrix = self.pattern.zeros()
        for cells, slots in zip(self.cells, self.pattern.slots, strict=True):
            scatter(matrix, slots, cells.mass(cells.spread(storage)))
        return matrix

    def at_points(self, state: Array) -> Array:
        return join([state[cells.rule.dofs] @ cells.rule.shapes.T for cells in self.cells])

    def drift(self, slope: Array, metric: list[Array], state: Array) -> sparse.csr_array:
        """∫ slope (∇N_a · anisotropy ∇u) N_b dx: how the outflow at a changes with κ(u) at b."""
        matrix = sparse.csr_array((self.pattern.size,) * 2)
        for cells, tensors in zip(self.cells, metric, strict=True):
            rule, gradients = cells.rule, cells.gradients(state)[:, :, 0]
            flux = np.einsum("qjlc,qlc,qc->cqj", tensors, gradients, cells.spread(slope))
            table = cells.slopes[:, :, None] * rule.shapes.repeat(flux.shape[2], axis=0)[:, None]
            local = flux[: cells.count].reshape(cells.count, -1) @ table.reshape(len(table), -1)
            rows, columns = np.broadcast_arrays(rule.dofs[:, :, None], rule.dofs[:, None, :])
            where = (rows.ravel(), columns.ravel())
            matrix = matrix + sparse.csr_array((local.ravel(), where), matrix.shape)
        return matrix

    def _metric(self, values: Values) -> list[Array]:
        tensors, metric = self.discrete.anisotropy(values), []
        for cells in self.cells:
            own = tensors if len(tensors) == 1 else tensors[cells.rule.cells][cells.cells]
            turned = np.einsum("qjxc,cxy->qjyc", cells.inverse_jacobians, own)
            pulled = np.einsum("qjyc,qlyc->qjlc", turned, cells.inverse_jacobians)
            metric.append(np.ascontiguousarray(pulled * cells.weights[:, None, None]))
        return metric


class SurfaceMass:
    """∫ density N_a N_b ds, as a sum of one term for each point and pair a ≥ b."""

    def __init__(self, surface: FacetQuadrature, pattern: Pattern) -> None:
        self._pattern = pattern
        shapes = surface.shapes.tocoo()
        owner = sparse.csr_array((np.ones(shapes.nnz), (shapes.row, np.arange(shapes.nnz))))
        pairs = sparse.tril(owner.T @ owner)
        first, second = pairs.row, pairs.col
        self._points = shapes.row[first]
        self._products = shapes.data[first] * shapes.data[second] * surface.weights[self._points]
        self._slots = pattern.find(shapes.col[first], shapes.col[second]).astype(np.uint32)

    def __call__(self, density: Array) -> Array:
        matrix = self._pattern.zeros()
        scatter(matrix, self._slots, self._products * density[self._points])
        return matrix
