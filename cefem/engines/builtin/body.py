"""The internal forces of a solid and their derivative, for one set of material constants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.cells import Cells
from cefem.engines.builtin.pattern import Pattern, scatter
from cefem.engines.builtin.pressure import CellPressure, Coupling, NodalPressure, pressure_space
from cefem.engines.builtin.stresses import HISTORY_SIZE, Points, Stresses, stress_kernel
from cefem.engines.discrete import DiscreteSolid, Material
from cefem.engines.quadrature import join


class Layout:
    """All of a solid's assembly that does not depend on its constants.

    A state is one vector: the `size` displacements, then the pressures of each block.
    """

    def __init__(self, discrete: DiscreteSolid) -> None:
        physics, quadrature, dim = discrete.physics, discrete.quadrature, discrete.space.mesh.dim
        self.law, self.dim, self.size = physics.law, dim, discrete.space.n_dofs * dim
        self.cells = [Cells(rule, quadrature.weights, dim) for rule in quadrature.blocks]
        projected = self.cells if physics.projected else []
        self.pressures = [pressure_space(cells, self.law, self.size) for cells in projected]
        self._ends = np.cumsum([self.size, *(np.prod(p.shape) for p in self.pressures)]).tolist()
        self.state_size = self._ends[-1]
        further = [group for pressure in self.pressures for group in pressure.entries()]
        self.pattern = Pattern(self.size, [cells.entries() for cells in self.cells] + further)

    def pressure_in(self, state: Array, block: int) -> Array:
        return state[self._ends[block] : self._ends[block + 1]].reshape(self.pressures[block].shape)


class Forces(NamedTuple):
    """The `internal` forces, those with the pressure's equation `condensed` in, the least det F."""

    internal: Array
    condensed: Array
    least_volume: float


class _Block:
    """One block's work arrays."""

    coupling: Coupling

    def __init__(
        self, cells: Cells, constants: Array, pressure: CellPressure | NodalPressure | None
    ) -> None:
        self.cells, self.pressure = cells, pressure
        (count, per_cell), dim = cells.weights.shape, cells.components
        constants = cells.rule.part(constants).copy()
        self.bulk = constants[..., 0].copy()
        if pressure is not None:
            constants[..., 0] = 0.0
        history = np.zeros((count, per_cell, HISTORY_SIZE))
        self.points = Points(cells.inverse_jacobians, cells.weights, constants, history)
        self.no_pressure = np.zeros((count, per_cell))
        self.stresses = Stresses(
            stress=np.empty((count, dim, per_cell, dim)),
            tangent=np.empty((count, dim, dim, per_cell, dim, dim)),
            dilation=np.empty((count, per_cell)),
            dilation_gradient=np.empty((count, dim, per_cell, dim)),
            history=np.empty_like(history),
        )


class Body:
    """`stiffness`, `completed` and `commit` refer to the state last given to `forces`."""

    def __init__(self, layout: Layout, material: Material) -> None:
        self.layout = layout
        self._kernel = stress_kernel(layout.law, layout.dim)
        constants = np.column_stack(list(vars(material).values()))
        pressures: Sequence[CellPressure | NodalPressure | None]
        pressures = layout.pressures or [None] * len(layout.cells)
        self._blocks = [
            _Block(cells, constants, pressure)
            for cells, pressure in zip(layout.cells, pressures, strict=True)
        ]

    def forces(self, state: Array) -> Forces | None:
        """None where the law is not defined."""
        internal, least = np.zeros(self.layout.size), 1.0
        for number, block in enumerate(self._blocks):
            pressure = block.no_pressure
            if block.pressure is not None:
                pressure = block.pressure.at_points(self.layout.pressure_in(state, number))
            gradients = block.cells.gradients(state)
            least = min(least, self._kernel(gradients, pressure, block.points, block.stresses))
            if least <= 0 and self.layout.law == "neo-hookean":
                return None
            scatter(internal, block.cells.slots, block.cells.divergence(block.stresses.stress))
        condensed = self._condensed(state, internal) if self.layout.pressures else internal
        return Forces(internal, condensed, least) if np.isfinite(condensed).all() else None

    def stiffness(self) -> Array:
        pattern = self.layout.pattern
        matrix = pattern.zeros()
        for block, slots in zip(self._blocks, pattern.slots, strict=False):
            local = block.cells.stiffness(block.stresses.tangent)
            if block.pressure is not None:
                block.pressure.add_stiffness(block.coupling, local, matrix, pattern)
            scatter(matrix, slots, local)
        return matrix

    def completed(self, step: Array) -> Array:
        """A step of the displacements, followed by the steps of the pressures that go with it."""
        changes = [b.pressure.change(b.coupling, step).ravel() for b in self._blocks if b.pressure]
        return np.concatenate([step, *changes]) if changes else step

    def commit(self) -> Array:
        """Makes the plastic flow permanent; gives the plastic strain at the quadrature points."""
        for block in self._blocks:
            block.points.history[:] = block.stresses.history
        return join([block.points.history[..., -1].copy() for block in self._blocks])

    def _condensed(self, state: Array, internal: Array) -> Array:
        forces = internal.copy()
        for number, block in enumerate(self._blocks):
            assert block.pressure is not None
            pressure = self.layout.pressure_in(state, number)
            block.coupling = block.pressure.couple(pressure, block.bulk, block.stresses)
            block.pressure.add_forces(block.coupling, forces)
        return forces
