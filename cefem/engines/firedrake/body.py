"""The internal forces of a solid and their derivative."""

from typing import Any

import numpy as np

from cefem.arrays import Array
from cefem.engines.discrete import DiscreteSolid, Material
from cefem.engines.firedrake import laws
from cefem.engines.firedrake.patches import (
    Assembled,
    Evaluated,
    Patch,
    added_up,
    entries,
    patches_of,
    stored_values,
)
from cefem.engines.firedrake.pressure import Pressure
from cefem.engines.firedrake.runtime import fd
from cefem.physics import Solid

MAX_RETURN_ITERATIONS = 50
# {dimension: the entries of the symmetric plastic flow that can differ from 0}
FLOW_ENTRIES = {
    2: [(0, 0), (1, 1), (2, 2), (0, 1)],
    3: [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)],
}


class Plasticity:
    """The `history` at a patch's quadrature points; `memory` holds the flow's entries, then p."""

    def __init__(self, patch: Patch, dim: int, saturates: bool) -> None:
        self._patch, self._entries, self._saturates = patch, FLOW_ENTRIES[dim], saturates
        self.memory = patch.field(len(self._entries) + 1)
        flow: list[list[Any]] = [[0] * 3 for _ in range(3)]
        for k, (i, j) in enumerate(self._entries):
            flow[i][j] = flow[j][i] = self.memory[k]
        step = patch.field() if saturates else 0
        self.history = laws.History(fd.as_matrix(flow), self.memory[len(self._entries)], step)

    def lead_to(self, updated: laws.History) -> None:
        memory = fd.as_vector([*(updated.flow[entry] for entry in self._entries), updated.strain])
        self._updated = Evaluated(self._patch, memory)
        self._next_step = Evaluated(self._patch, updated.step)

    def start(self) -> None:
        self.memory.dat.data_wo[:] = 0.0

    def settle(self) -> None:
        """Solve the return map's equation for Δp, if it is not linear."""
        if self._saturates:
            step = np.zeros(len(self._patch.points))
            self.history.step.dat.data_wo[:] = step
            for _ in range(MAX_RETURN_ITERATIONS):
                last, step = step, self._next_step()
                self.history.step.dat.data_wo[:] = step
                # The forms take one more step, which squares this error.
                if not np.abs(step - last).max() > 1e-5 * np.abs(step).max():
                    break

    def commit(self) -> Array:
        self.memory.dat.data_wo[:] = updated = self._updated()
        return updated[:, -1]


class Part:
    """∫ P(∇u) : ∇v dx on one patch, and its derivative."""

    def __init__(self, patch: Patch, physics: Solid) -> None:
        self.patch, law, dim = patch, physics.law, physics.mesh.dim
        saturates = "saturation_stress" in physics.coefficients
        count = 6 if saturates else 4 if physics.plastic else 2
        self.fields = {name: patch.field() for name in laws.Constants._fields[:count]}
        self.plasticity = Plasticity(patch, dim, saturates) if physics.plastic else None
        constants, H = laws.Constants(**self.fields), laws.gradient_3d(patch.u)
        history = self.plasticity.history if self.plasticity else None
        response = laws.respond(law, H, constants, history)
        if self.plasticity and response.history:
            self.plasticity.lead_to(response.history)
        self.pressure = None
        p = laws.pressure_at(law, response.dilation, constants.bulk)
        if physics.projected:
            self.pressure = Pressure(patch, law, response.dilation, constants.bulk)
            p = self.pressure.p
        P = response.deviatoric + p * response.dilation_gradient
        work = fd.inner(P, laws.gradient_3d(patch.v)) * patch.dx
        self.forces = Assembled(work)
        # In 3-D, optimising the tangent takes four times as long and gains a fifth, unless
        # there are sums to factorise.
        plain = dim == 3 and patch.rule.element.kind != "hexahedron27"
        self.stiffness = Assembled(fd.derivative(work, patch.u), "vanilla" if plain else "spectral")
        self.volume_change = Evaluated(patch, laws.volume_change(H))


class Body:
    """All parts. Every method after `forces` refers to the displacements last given to it."""

    def __init__(self, discrete: DiscreteSolid) -> None:
        self.size = discrete.space.n_dofs * discrete.space.mesh.dim
        self._n_points = discrete.quadrature.n_points
        self._patches = patches_of(discrete, vector=True)
        self._parts = [Part(patch, discrete.physics) for patch in self._patches]
        self._pressures = [part.pressure for part in self._parts if part.pressure]
        self._plasticities = [part.plasticity for part in self._parts if part.plasticity]
        self.entries = [
            *(entries(p.stiffness.tensor.petscmat, p.patch.unknowns) for p in self._parts),
            *(entries(p.pressure.stiffness, p.patch.unknowns) for p in self._parts if p.pressure),
        ]

    def start(self, material: Material) -> None:
        """Undeformed, and without plastic flow."""
        for part in self._parts:
            for name, field in part.fields.items():
                part.patch.fill(field, getattr(material, name))
        for pressure in self._pressures:
            pressure.start()
        for plasticity in self._plasticities:
            plasticity.start()

    def guess_pressures(self, guess: Array) -> None:
        for pressure in self._pressures:
            pressure.restart(guess[: pressure.size])
            guess = guess[pressure.size :]

    def forces(self, displacements: Array) -> Array:
        for patch in self._patches:
            patch.set_state(displacements)
        for pressure in self._pressures:
            pressure.follow()
        for plasticity in self._plasticities:
            plasticity.settle()
        return added_up(self.size, self._patches, [part.forces.vector() for part in self._parts])

    def stiffness(self) -> list[Array]:
        """The values at `entries`."""
        for pressure in self._pressures:
            pressure.linearise()
        matrices = [part.stiffness.matrix() for part in self._parts]
        return [stored_values(each) for each in matrices + [p.stiffness for p in self._pressures]]

    def pressures(self) -> Array:
        return np.concatenate([np.empty(0), *(pressure.balanced for pressure in self._pressures)])

    def least_volume(self) -> float:
        """The least det F."""
        return 1 + min(part.volume_change().min() for part in self._parts)

    def commit(self) -> Array:
        """Makes the plastic flow permanent; gives the plastic strain at the quadrature points."""
        strain = np.zeros(self._n_points)
        for part in self._parts:
            if part.plasticity:
                strain[part.patch.points] = part.plasticity.commit()
        return strain
