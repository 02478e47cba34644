"""The pressure as an unknown of its own, against locking, and its elimination.

With its equation R_p = ∫ q (θ(u) − θ*(p)) dx = 0, Newton's system is

    [K  Bᵀ] [du]     [R_u]
    [B  −M] [dp] = − [R_p],   so   (K + Bᵀ M⁻¹ B) du = −R_u(u, p + M⁻¹ R_p),

because R_u is linear in p. M is block diagonal. SNES sees the displacements alone, and p follows
them by dp = M⁻¹ (R_p + B du).
"""

from typing import Any, NamedTuple

import numpy as np

from cefem.arrays import Array
from cefem.engines.firedrake.laws import Expression, dilation_at
from cefem.engines.firedrake.patches import Assembled, Patch, entries, stored_values
from cefem.engines.firedrake.runtime import PETSc, fd

# isort: split
from ufl.classes import CellCoordinate


class Pressure:
    """The pressure `p` of one patch. `stiffness` is Bᵀ M⁻¹ B, as of the last `linearise`.

    On linear simplices it is continuous with M lumped, as one value per cell would lock too. It is
    linear in each quadratic quadrilateral or hexahedron, and else constant in each cell.
    """

    def __init__(self, patch: Patch, law: str, dilation: Expression, bulk: Expression) -> None:
        self._u, self._constant_mass = patch.u, law != "neo-hookean"
        space, basis, measure = _discretisation(patch)
        self._unknown = fd.Function(space)
        self.p, q = fd.inner(self._unknown, basis), fd.inner(fd.TestFunction(space), basis)
        strained = dilation * q * patch.dx
        stressed = dilation_at(law, self.p, bulk) * q * measure
        self._mismatch = Assembled(strained - stressed)
        self._coupling = Assembled(fd.derivative(strained, patch.u))
        mass = Assembled(fd.derivative(stressed, self._unknown))
        self._mass = BlockInverse(mass, space.block_size)
        self.stiffness = self._mass.matrix.ptap(self._coupling.tensor.petscmat)
        self._step, self._change = self._coupling.tensor.petscmat.createVecs()
        self.size = space.dof_count

    def start(self) -> None:
        """The unloaded state, for new constants."""
        self._set(np.zeros(self.size))
        self._mass.update()
        self.restart(np.zeros(self.size))

    def restart(self, guess: Array) -> None:
        self.balanced = guess
        self._linearised: Linearisation | None = None

    def follow(self) -> None:
        """Sets p to `balanced`, p + M⁻¹ R_p at the patch's displacements, for the residual."""
        self._predicted = self.balanced
        if (last := self._linearised) is not None:
            self._step.array_w[:] = self._u.dat.data_ro.ravel() - last.displacement
            self._coupling.tensor.petscmat.mult(self._step, self._change)
            self._predicted = last.pressure + _times(last.inverses, self._change.array_r)
        self._set(self._predicted)
        if not self._constant_mass:
            self._mass.update()
        self.balanced = self._predicted + _times(self._mass.blocks, self._mismatch.vector())
        self._set(self.balanced)

    def linearise(self) -> None:
        """Sets p to its linear prediction, which spares K the error of a stiff volume."""
        self._set(self._predicted)
        displacement = self._u.dat.data_ro.ravel().copy()
        self._linearised = Linearisation(displacement, self.balanced, self._mass.blocks)
        self._mass.matrix.setValuesCOO(self._mass.blocks.ravel())
        self._mass.matrix.ptap(self._coupling.matrix(), result=self.stiffness)

    def _set(self, pressure: Array) -> None:
        self._unknown.dat.data_wo.reshape(-1)[:] = pressure


class Linearisation(NamedTuple):
    displacement: Array
    pressure: Array
    inverses: Array


class BlockInverse:
    """`blocks` (n, width, width) invert a block-diagonal form; `matrix` has their pattern."""

    def __init__(self, form: Assembled, width: int) -> None:
        self._form, self._width = form, width
        size = form.tensor.petscmat.getSize()[0]
        rows, columns = entries(form.tensor.petscmat, np.arange(size))
        self._inside = rows // width == columns // width
        self.matrix = PETSc.Mat().createAIJ(size, bsize=width, comm=PETSc.COMM_SELF)
        self.matrix.setPreallocationCOO(rows[self._inside], columns[self._inside])

    def update(self) -> None:
        blocks = stored_values(self._form.matrix())[self._inside]
        blocks = blocks.reshape(-1, self._width, self._width)
        try:
            self.blocks = 1 / blocks if self._width == 1 else np.linalg.inv(blocks)
        except np.linalg.LinAlgError:
            self.blocks = np.full(blocks.shape, np.nan)


def _discretisation(patch: Patch) -> tuple[Any, Expression, Any]:
    """The space, the functions that its components multiply, and the measure that gives M."""
    element, mesh = patch.rule.element, patch.mesh
    if element.is_simplex and element.degree == 1:
        corners = fd.dx(domain=mesh, scheme="KMV", degree=1)
        return fd.FunctionSpace(mesh, "Lagrange", 1), 1, corners
    if element.is_simplex or element.degree == 1:
        return fd.FunctionSpace(mesh, "DG", 0), 1, patch.dx
    # This is the space DPC1, which Firedrake lacks on hexahedra.
    basis = fd.as_vector([1, *(xi - 0.5 for xi in CellCoordinate(mesh))])
    return fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(basis)), basis, patch.dx


def _times(blocks: Array, vector: Array) -> Array:
    return np.einsum("nij,nj->ni", blocks, vector.reshape(len(blocks), -1)).ravel()
