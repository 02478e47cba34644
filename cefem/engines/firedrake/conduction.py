"""The forms of diffusion, and the matrices of its transfer boundaries."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cefem.arrays import Array
from cefem.engines.discrete import DiscreteDiffusion
from cefem.engines.firedrake.newton import Entries
from cefem.engines.firedrake.patches import (
    Assembled,
    Evaluated,
    Patch,
    added_up,
    entries,
    patches_of,
    stored_values,
)
from cefem.engines.firedrake.runtime import fd
from cefem.engines.quadrature import FacetQuadrature
from cefem.physics.description import Values


class Forms:
    """∫ storage ∂u/∂t v dx + ∫ κ ∇u · ∇v dx on one patch, with κ = conductivity · anisotropy.

    Where κ depends on the state, `conductivity` holds its value at the present u, and `slope` its
    derivative. So one pair of kernels serves every polynomial and table.
    """

    def __init__(self, patch: Patch, anisotropic: bool, nonlinear: bool) -> None:
        self.patch = patch
        u, v, du, dx = patch.u, patch.v, fd.TrialFunction(patch.space), patch.dx
        self.conductivity = kappa = patch.field()
        self.anisotropy: Any = 1
        if anisotropic:
            self.anisotropy = fd.Function(fd.TensorFunctionSpace(patch.mesh, "DG", 0))
        flux_change = kappa * fd.grad(du)
        if nonlinear:
            self.slope, self.state = patch.field(), Evaluated(patch, u)
            flux_change += self.slope * du * fd.grad(u)
            flux = kappa * fd.grad(u)
            self.outflow = Assembled(fd.inner(self.anisotropy * flux, fd.grad(v)) * dx)
        self.stiffness = Assembled(fd.inner(self.anisotropy * flux_change, fd.grad(v)) * dx)

    def mass(self, storage: Array) -> Array:
        field, form = self._mass
        self.patch.fill(field, storage)
        return stored_values(form.matrix())

    def set_anisotropy(self, tensors: Array) -> None:
        """One matrix (1, dim, dim), or one for each cell of the whole mesh."""
        if len(tensors) > 1:
            tensors = tensors[self.patch.rule.cells][self.patch.domain.cells]
        nodes = self.anisotropy.function_space().cell_node_map().values[:, 0]
        self.anisotropy.dat.data_wo[nodes] = tensors

    @cached_property
    def _mass(self) -> tuple[Any, Assembled]:
        patch, storage = self.patch, self.patch.field()
        return storage, Assembled(storage * fd.TrialFunction(patch.space) * patch.v * patch.dx)


class Conduction:
    """The forms of all patches. A matrix is its values at `entries`."""

    def __init__(self, discrete: DiscreteDiffusion, nonlinear: bool) -> None:
        self.discrete, self.size = discrete, discrete.space.n_dofs
        self._anisotropic = "anisotropy" in discrete.physics.coefficients
        self._patches = patches_of(discrete, vector=False)
        self._forms = [Forms(patch, self._anisotropic, nonlinear) for patch in self._patches]
        parts = [entries(f.stiffness.tensor.petscmat, f.patch.unknowns) for f in self._forms]
        rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
        self.entries: Entries = rows, columns

    def set_values(self, values: Values) -> None:
        self._conductivity = self.discrete.sample(values, "conductivity")
        for forms in self._forms:
            forms.patch.fill(forms.conductivity, self._conductivity)
            if self._anisotropic:
                forms.set_anisotropy(self.discrete.anisotropy(values))

    def mass(self, values: Values) -> sparse.coo_array:
        storage = self.discrete.sample(values, "storage")
        return self._matrix([forms.mass(storage) for forms in self._forms])

    def stiffness(self) -> sparse.coo_array:
        """The derivative of the outflow, at the state last given to `outflow`."""
        return self._matrix([stored_values(forms.stiffness.matrix()) for forms in self._forms])

    def outflow(self, state: Array, law: Any) -> Array:
        """∫ κ(u) ∇u · ∇v dx; `law` gives κ's factor and its slope at states."""
        vectors = []
        for forms in self._forms:
            forms.patch.set_state(state)
            factor, slope = law(forms.state())
            conductivity = self._conductivity[forms.patch.points]
            forms.conductivity.dat.data_wo[:] = conductivity * factor
            forms.slope.dat.data_wo[:] = conductivity * slope
            vectors.append(forms.outflow.vector())
        return added_up(self.size, self._patches, vectors)

    def _matrix(self, parts: list[Array]) -> sparse.coo_array:
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return sparse.coo_array((values, self.entries), shape=(self.size, self.size))


class SurfaceMass:
    """∫ density u v ds by the shared rule, which also serves facets between cells."""

    def __init__(self, surface: FacetQuadrature) -> None:
        shapes, self._weights = surface.shapes, surface.weights
        pattern = sparse.coo_array(abs(shapes).T @ abs(shapes))
        self.entries: Entries = pattern.row, pattern.col
        self._shape, by_dof = pattern.shape, sparse.csr_array(shapes.T)
        self._products = by_dof[pattern.row].multiply(by_dof[pattern.col])

    def __call__(self, density: Array) -> sparse.coo_array:
        values = self._products @ (density * self._weights)
        return sparse.coo_array((values, self.entries), shape=self._shape)
