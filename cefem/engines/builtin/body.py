"""The internal forces of a solid and their derivative, for one set of material constants."""

from typing import NamedTuple

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.cells import Cells
from cefem.engines.builtin.pattern import Pattern, scatter
from cefem.engines.builtin.pressure import Coupling, pressure_space
from cefem.engines.builtin.stresses import HISTORY_SIZE, stress_kernel
from cefem.engines.discrete import DiscreteSolid, Material
from cefem.engines.quadrature import join


class Layout:
    """All of a solid's assembly that does not depend on its constants.

    A state is one vector: the `size` displacements, then the pressures of each block.
    """

    def __init__(self, discrete: DiscreteSolid) -> None:
        physics, quadrature, dim = discrete.physics, discrete.quadrature, discrete.space.mesh.dim
        self.law, self.dim, self.size = physics.law, dim, discrete.space.n_dofs * dim
        self.kernel = stress_kernel(physics.law, dim, physics.projected)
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
    """One block's constants and work arrays, as the kernel of the stresses describes them."""

    coupling: Coupling

    def __init__(self, layout: Layout, number: int, material: Material) -> None:
        self._layout, self._number = layout, number
        self.cells = cells = layout.cells[number]
        self.pressure = layout.pressures[number] if layout.pressures else None
        points, dim = len(cells.weights), layout.dim
        self._constants = cells.work_array(points, len(vars(material)))
        for place, values in enumerate(vars(material).values()):
            self._constants[:, place] = cells.spread(values)
        self._bulk = cells.spread(material.bulk)
        if self.pressure is not None:
            self._constants[:, 0] = 0.0
        self.history, self._new_history = cells.work_array(2, points, HISTORY_SIZE)
        self.history.fill(0.0)
        self._stress, self._dilation_gradient = cells.work_array(2, points, dim, dim)
        self.tangent = cells.work_array(points, dim, dim, dim, dim)
        self._dilation = cells.work_array(points)

    def add_forces(self, state: Array, internal: Array) -> float:
        """Gives the least det F."""
        cells, pressure = self.cells, self._dilation  # any array will do if there is no pressure
        if self.pressure is not None:
            pressure = self.pressure.at_points(self._layout.pressure_in(state, self._number))
        volume = self._layout.kernel(
            cells.gradients(state), pressure, cells.inverse_jacobians, cells.weights,
            self._constants, self.history,
            self._stress, self.tangent, self._new_history, self._dilation, self._dilation_gradient,
        )  # fmt: skip
        scatter(internal, cells.slots, cells.divergence(self._stress))
        return volume

    def add_condensed_forces(self, state: Array, forces: Array) -> None:
        assert self.pressure is not None
        pressure = self._layout.pressure_in(state, self._number)
        self.coupling = self.pressure.couple(
            pressure, self._bulk, self._dilation, self._dilation_gradient
        )
        self.pressure.add_forces(self.coupling, forces)

    def commit(self) -> None:
        self.history, self._new_history = self._new_history, self.history


class Body:
    """`stiffness`, `completed` and `commit` refer to the state last given to `forces`."""

    def __init__(self, layout: Layout, material: Material) -> None:
        self.layout = layout
        self._blocks = [_Block(layout, number, material) for number in range(len(layout.cells))]

    def forces(self, state: Array) -> Forces | None:
        """None where the law is not defined."""
        # The last entry takes what the copies of cells give.
        internal, volume = np.zeros(self.layout.size + 1), 1.0
        for block in self._blocks:
            volume = min(volume, block.add_forces(state, internal))
        if volume <= 0 and self.layout.law == "neo-hookean":
            return None
        if not self.layout.pressures:
            internal = internal[:-1]
            return Forces(internal, internal, volume)
        condensed = internal.copy()
        for block in self._blocks:
            block.add_condensed_forces(state, condensed)
        return Forces(internal[:-1], condensed[:-1], volume)

    def stiffness(self) -> Array:
        pattern = self.layout.pattern
        matrix = pattern.zeros()
        for block, slots in zip(self._blocks, pattern.slots, strict=False):
            local = block.cells.stiffness(block.tangent)
            if block.pressure is not None:
                block.pressure.add_stiffness(block.coupling, local, matrix, pattern)
            scatter(matrix, slots, local)
        return matrix

    def completed(self, step: Array) -> Array:
        """A step of the displacements, followed by the steps of the pressures that go with it."""
        if not self.layout.pressures:
            return step
        changes = [b.pressure.change(b.coupling, step).ravel() for b in self._blocks if b.pressure]
        return np.concatenate([step, *changes])

    def commit(self) -> Array:
        """Makes the plastic flow permanent; gives the plastic strain at the quadrature points."""
        for block in self._blocks:
            block.commit()
        return join([block.cells.collected(block.history[:, -1]) for block in self._blocks])
