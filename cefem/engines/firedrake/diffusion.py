"""Steady and transient diffusion. Experiments with the same matrix share one solver."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cefem.arrays import Array
from cefem.engines.discrete import DiscreteDiffusion, Timed, state_factor
from cefem.engines.firedrake.conduction import Conduction, SurfaceMass
from cefem.engines.firedrake.newton import Equation, Newton
from cefem.engines.firedrake.options import DIRECT_LIMITS, linear_options
from cefem.engines.timesteps import GAMMA, Step, second_base
from cefem.errors import SolveError
from cefem.physics.conditions import Condition
from cefem.physics.description import Values

# Only the steps show convergence: a stiff transfer can make up nearly all of the first residual.
NEWTON = {"snes_rtol": 0.0, "snes_stol": 1e-8, "snes_max_it": 50, "snes_linesearch_type": "bt"}
# A hard problem is approached in this many parts, from a constant conductivity.
BLENDS = 20


class Group(NamedTuple):
    """Experiments, by their numbers, with the same held dofs and the same transfers."""

    members: list[int]
    transfers: dict[Condition, SurfaceMass]
    newton: Newton


class FiredrakeDiffusion:
    def __init__(self, discrete: DiscreteDiffusion, options: Mapping[str, Any]) -> None:
        self.discrete = discrete
        self._linear = "conductivity_factor" not in discrete.physics.coefficients
        self._conduction = Conduction(discrete, nonlinear=not self._linear)
        groups: dict[object, Group] = {}
        for number, experiment in enumerate(discrete.experiments):
            conditions = discrete.physics.conditions_in(experiment)
            transfers = tuple(each for each in conditions if each.quantity == "transfer")
            key = (discrete.fixed_dofs(experiment).tobytes(), transfers)
            if key not in groups:
                groups[key] = self._group(experiment, transfers, options)
            groups[key].members.append(number)
        self._groups = list(groups.values())

    def steady(self, values: Values) -> Array:
        states = np.zeros((len(self.discrete.experiments), self.discrete.space.n_dofs))
        for stages in self._stages(values, None):
            states[stages.members] = stages.solve(0.0, 0.0, states[stages.members])
        return states

    def march(self, values: Values, initial: Array, steps: Sequence[Step]) -> Iterator[Array]:
        groups, states = self._stages(values, self._conduction.mass(values)), initial
        for step in steps:
            rate, (early, late) = 1 / (GAMMA * step.length), step.stage_times
            old, states = states, np.empty_like(states)
            for stages in groups:
                start = old[stages.members]
                first = stages.solve(early, rate, start)
                states[stages.members] = stages.solve(late, rate, second_base(start, first))
            yield states

    def _stages(self, values: Values, mass: sparse.coo_array | None) -> list["Stages"]:
        self._conduction.set_values(values)
        stiffness = self._conduction.stiffness() if self._linear else None
        return [Stages(self._conduction, g, values, mass, stiffness) for g in self._groups]

    def _group(
        self, experiment: str, transfers: Sequence[Condition], options: Mapping[str, Any]
    ) -> Group:
        discrete, size = self.discrete, self.discrete.space.n_dofs
        masses = {condition: SurfaceMass(discrete.surfaces[condition]) for condition in transfers}
        parts = [self._conduction.entries, *(mass.entries for mass in masses.values())]
        direct = size <= DIRECT_LIMITS[discrete.space.mesh.dim]
        defaults = linear_options(direct=direct, symmetric=self._linear, given=options)
        defaults |= {"snes_type": "ksponly"} if self._linear else NEWTON
        held = discrete.fixed_dofs(experiment)
        newton = Newton(size, parts, held, defaults, options, symmetric=self._linear)
        return Group([], masses, newton)


class Stages:
    """Solves rate M (U − B) + outflow(U) + T(t) U = f(t) for one group and one set of values.

    T is the transfers' matrix. A steady state has rate 0, and linear diffusion a `stiffness`.
    """

    def __init__(
        self,
        conduction: Conduction,
        group: Group,
        values: Values,
        mass: sparse.coo_array | None,
        stiffness: sparse.coo_array | None,
    ) -> None:
        discrete = conduction.discrete
        self.members, self._newton = group.members, group.newton
        self._conduction, self._mass, self._stiffness = conduction, mass, stiffness
        self._factor: Any = values.get("conductivity_factor")
        experiments = [discrete.experiments[number] for number in group.members]
        self._loads = [discrete.loads(values, name) for name in experiments]
        self._held = [
            [(discrete.held[condition], timed) for condition, timed in found]
            for found in (discrete.prescribed(values, name) for name in experiments)
        ]
        self._transfers = []
        for condition, surface_mass in group.transfers.items():
            density = discrete.on_surface(values, condition, condition.key)
            self._transfers.append((surface_mass(density.amplitude), density.tables))
        self._matrix_key: object = None

    def solve(self, time: float, rate: float, bases: Array) -> Array:
        """`bases` and the result are (members, n_dofs)."""
        states = bases.copy()
        for state, base, loads, held in zip(states, bases, self._loads, self._held, strict=True):
            for dofs, timed in held:
                state[dofs] = timed(time)
            stage = Stage(rate, base, _sum_at(time, loads), self._transfer_factors(time))
            solve = self._nonlinear if self._stiffness is None else self._linear
            state[:] = solve(stage, state)
        return states

    def _linear(self, stage: "Stage", guess: Array) -> Array:
        stiffness, key = self._stiffness, (stage.rate, stage.transfer_factors)
        assert stiffness is not None

        def jacobian() -> list[Array] | None:
            kept, self._matrix_key = key == self._matrix_key, key
            return None if kept else self._jacobian(stage, stiffness)

        equation = Equation(lambda u: stiffness @ u + self._other_terms(stage, u), jacobian)
        return self._newton.solve(equation, guess)

    def _nonlinear(self, stage: "Stage", guess: Array) -> Array:
        """Tries the law at once; a steady state starts from that of a constant conductivity."""
        try:
            return self._in_parts(stage, guess, [1.0] if stage.rate else [0.0, 1.0])
        except SolveError:
            # The last parts are short, as the constant can swamp a small factor.
            return self._in_parts(stage, guess, 1 - np.linspace(1.0, 0.0, BLENDS + 1) ** 3)

    def _in_parts(self, stage: "Stage", state: Array, blends: Any) -> Array:
        largest = state_factor(self._factor, state)[0].max()
        for blend in blends:
            law = Blended(self._factor, blend, largest if largest > 0 else 1.0)
            try:
                state = self._newton.solve(self._equation(stage, law), state)
            except SolveError as error:
                raise SolveError(f"{error}. {law.mend()}") from None
        return state

    def _equation(self, stage: "Stage", law: "Blended") -> Equation:
        return Equation(
            lambda u: self._conduction.outflow(u, law) + self._other_terms(stage, u),
            lambda: self._jacobian(stage, self._conduction.stiffness()),
        )

    def _other_terms(self, stage: "Stage", state: Array) -> Array:
        total = -stage.load
        if self._mass is not None:
            total += stage.rate * (self._mass @ (state - stage.base))
        for (matrix, _), factor in zip(self._transfers, stage.transfer_factors, strict=True):
            total += factor * (matrix @ state)
        return total

    def _jacobian(self, stage: "Stage", stiffness: sparse.coo_array) -> list[Array]:
        cells = stiffness.data
        if self._mass is not None:
            cells = cells + stage.rate * self._mass.data
        pairs = zip(self._transfers, stage.transfer_factors, strict=True)
        return [cells, *(factor * matrix.data for (matrix, _), factor in pairs)]

    def _transfer_factors(self, time: float) -> tuple[float, ...]:
        return tuple(float(Timed(np.ones(()), tables)(time)) for _, tables in self._transfers)


class Stage(NamedTuple):
    rate: float
    base: Array
    load: Array
    transfer_factors: tuple[float, ...]


class Blended:
    """The conductivity's `factor` and its slope, mixed with a `typical` constant below blend 1."""

    def __init__(self, factor: Any, blend: float, typical: float) -> None:
        self._factor, self._blend, self._typical = factor, blend, typical
        self._refused: tuple[float, float] | None = None

    def __call__(self, states: Array) -> tuple[Array, Array]:
        factor, slope = state_factor(self._factor, states)
        factor = self._blend * factor + (1 - self._blend) * self._typical
        if factor.min() <= 0:
            self._refused, factor = (states.min(), states.max()), factor * np.nan
        return factor, self._blend * slope

    def mend(self) -> str:
        if self._refused is None:
            return "Make conductivity_factor less steep, or refine the mesh"
        return (
            f"conductivity_factor is not positive for all states from {self._refused[0]:.4g} to "
            f"{self._refused[1]:.4g}; give it as [state, factor] pairs, which are constant beyond "
            "their ends"
        )


def _sum_at(time: float, terms: Sequence[Timed]) -> Array:
    return np.sum([term(time) for term in terms], axis=0)
