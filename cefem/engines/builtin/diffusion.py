"""Steady and transient diffusion. Experiments with the same matrix share its factorisations."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.cholesky import Cholesky
from cefem.engines.builtin.conduction import Assembly
from cefem.engines.builtin.nonlinear import Conduction, NonlinearStages
from cefem.engines.builtin.stages import Forcing, LinearStages
from cefem.engines.discrete import DiscreteDiffusion
from cefem.engines.timesteps import GAMMA, Step, second_base
from cefem.physics.description import Values

NOT_IN_FORCING = {"conductivity", "conductivity_factor", "anisotropy", "storage", "initial_state"}


class Group(NamedTuple):
    """Experiments, by their numbers, with the same held dofs and the same transfers."""

    members: list[int]
    system: Cholesky
    stated_forcing: Forcing


class BuiltinDiffusion:
    def __init__(self, discrete: DiscreteDiffusion) -> None:
        self.discrete = discrete
        self.assembly = Assembly(discrete)
        self._linear = "conductivity_factor" not in discrete.physics.coefficients
        stated = discrete.physics.resolve({})
        self._groups = self._grouped(stated)
        self._stated_forcing = {key: stated[key] for key in stated.keys() - NOT_IN_FORCING}

    def steady(self, values: Values) -> Array:
        states = np.zeros((len(self.discrete.experiments), self.discrete.space.n_dofs))
        for members, stages in self._stages(values, None):
            states[members] = stages.solve(0.0, 0.0, states[members])
        return states

    def march(self, values: Values, initial: Array, steps: Sequence[Step]) -> Iterator[Array]:
        mass = self.assembly.mass(self.discrete.sample(values, "storage"))
        groups, states = list(self._stages(values, mass)), initial
        for step in steps:
            rate, (early, late) = 1 / (GAMMA * step.length), step.stage_times
            old, states = states, np.empty_like(states)
            for members, stages in groups:
                first = stages.solve(early, rate, old[members])
                states[members] = stages.solve(late, rate, second_base(old[members], first))
            yield states

    def _stages(
        self, values: Values, mass: Array | None
    ) -> Iterator[tuple[list[int], LinearStages | NonlinearStages]]:
        assembly, metric = self.assembly, self.assembly.metric(values)
        conductivity = self.discrete.sample(values, "conductivity")
        stiffness = assembly.stiffness(conductivity, metric)
        stated = all(values[key] is value for key, value in self._stated_forcing.items())
        for members, system, forcing in self._groups:
            if not stated:
                forcing = self._forcing(values, members)
            if self._linear:
                yield members, LinearStages(system, forcing, mass, stiffness)
            else:
                law = Conduction(assembly, conductivity, metric, values["conductivity_factor"])
                yield members, NonlinearStages(system, forcing, mass, law)

    def _forcing(self, values: Values, members: list[int]) -> Forcing:
        return Forcing(self.assembly, values, [self.discrete.experiments[k] for k in members])

    def _grouped(self, stated: Values) -> list[Group]:
        discrete = self.discrete
        groups: dict[tuple[bytes, object], list[int]] = {}
        systems: dict[bytes, Cholesky] = {}
        for number, experiment in enumerate(discrete.experiments):
            fixed = discrete.fixed_dofs(experiment)
            if fixed.tobytes() not in systems:
                free = np.setdiff1d(np.arange(discrete.space.n_dofs), fixed)
                systems[fixed.tobytes()] = Cholesky(self.assembly.pattern, free)
            transfers = tuple(c.acts_in(experiment) for c in self.assembly.surface_masses)
            key = (fixed.tobytes(), transfers if self._linear else number)
            groups.setdefault(key, []).append(number)
        return [
            Group(members, systems[held], self._forcing(stated, members))
            for (held, _), members in groups.items()
        ]
