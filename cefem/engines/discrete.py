"""A physics description on its Space: all that is fixed before an engine solves it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.quadrature import FacetQuadrature, Quadrature
from cefem.engines.space import Space
from cefem.errors import SolveError
from cefem.physics import Diffusion, Physics, Solid
from cefem.physics.coefficients import ByRegion, Constants, PerCell
from cefem.physics.conditions import Condition
from cefem.physics.description import Values
from cefem.physics.names import AXES
from cefem.physics.table import Table


@dataclass(frozen=True, eq=False)
class Timed:
    """amplitude · Π table(t), over its tables."""

    amplitude: Array
    tables: tuple[Table, ...] = ()

    def __call__(self, time: float) -> Array:
        value = self.amplitude
        for table in self.tables:
            value = value * table(time)
        return value


class Discrete:
    """`experiments` are those with readings; a model that names none has the one called "".

    `held` gives the dofs of each prescribed condition, and `surfaces` the quadrature of each
    condition that is integrated over facets.
    """

    physics: Physics

    def __init__(self, physics: Physics, experiments: tuple[str, ...], simplex_degree: int) -> None:
        mesh = physics.mesh
        self.physics, self.experiments = physics, experiments
        self.space = Space(mesh, physics.element_degree)
        self.quadrature = Quadrature(self.space, simplex_degree)
        self.held: dict[Condition, Indices] = {}
        self.surfaces: dict[Condition, FacetQuadrature] = {}
        for condition in physics.conditions:
            if condition.prescribed:
                dofs = self.space.dofs_on(condition.facets(mesh), condition.nodes(mesh))
                self.held[condition] = dofs
            elif condition.quantity != "rate":
                self.surfaces[condition] = FacetQuadrature(self.space, condition.facets(mesh))

    def sample(self, values: Values, key: str) -> Array:
        """A coefficient of the domain at the quadrature points."""
        return self.quadrature.sample(values[key], self.physics.coefficients[key].bounds)

    def on_surface(self, values: Values, condition: Condition, key: str) -> Timed:
        """A coefficient of the boundary at the quadrature points of a condition."""
        value, tables = _separated(values[key])
        bounds = self.physics.coefficients[key].bounds
        return Timed(self.surfaces[condition].sample(value, bounds), tables)

    def prescribed(self, values: Values, experiment: str) -> list[tuple[Condition, Timed]]:
        """The values at `held[condition]`. Where two conditions meet, the later one holds."""
        found = []
        for condition in self.physics.conditions_in(experiment):
            if condition.prescribed:
                value, tables = _separated(values[condition.key])
                dofs = self.held[condition]
                nodal = isinstance(value, np.ndarray)
                at_dofs = (
                    (self.space.from_nodes @ value)[dofs] if nodal else np.full(len(dofs), value)
                )
                found.append((condition, Timed(at_dofs, tables)))
        return found


class DiscreteDiffusion(Discrete):
    physics: Diffusion

    def __init__(self, physics: Diffusion, experiments: tuple[str, ...]) -> None:
        super().__init__(physics, experiments, simplex_degree=2 * physics.element_degree)

    def fixed_dofs(self, experiment: str) -> Indices:
        held = [dofs for condition, dofs in self.held.items() if condition.acts_in(experiment)]
        return np.unique(np.concatenate([np.empty(0, np.int64), *held]))

    def anisotropy(self, values: Values) -> Array:
        """One matrix (1, dim, dim), or one for each cell."""
        if "anisotropy" not in values:
            return np.eye(self.space.mesh.dim)[None]
        return self._tensors(values["anisotropy"])

    def initial_state(self, values: Values, experiment: str) -> Array:
        """(n_dofs,). Values that jump between cells are averaged so that no heat is lost."""
        key = self.physics.key_in(experiment, "initial_state")
        value: Any = values[key]
        if isinstance(value, PerCell | ByRegion):
            return self.quadrature.average(self.sample(values, key), self.sample(values, "storage"))
        if isinstance(value, np.ndarray):
            return self.space.from_nodes @ value
        return np.full(self.space.n_dofs, value)

    def loads(self, values: Values, experiment: str) -> list[Timed]:
        """The terms of ∫ source v dx + Σ rate v(x) + ∫ (flux + transfer · ambient) v ds."""
        history: Any = values.get(self.physics.key_in(experiment, "source_history"))
        source = self.sample(values, self.physics.key_in(experiment, "source"))
        terms = [Timed(self.quadrature.integrate(source), (history,) if history else ())]
        for condition in self.physics.conditions_in(experiment):
            if not condition.prescribed:
                terms.append(self._load(values, condition))
        return terms

    def _load(self, values: Values, condition: Condition) -> Timed:
        if condition.quantity == "rate":
            rate, tables = _separated(values[condition.key])
            return Timed(rate * self._wells[condition], tables)
        density = self.on_surface(values, condition, condition.key)
        if condition.ambient:
            ambient = self.on_surface(values, condition, condition.ambient)
            density = Timed(density.amplitude * ambient.amplitude, density.tables + ambient.tables)
        return Timed(self.surfaces[condition].integrate(density.amplitude), density.tables)

    @cached_property
    def _wells(self) -> dict[Condition, Array]:
        wells = [condition for condition in self.physics.conditions if condition.quantity == "rate"]
        located = self.space.mesh.locate([well.where for well in wells])
        return dict(zip(wells, self.space.probes(*located).toarray(), strict=True))

    def _tensors(self, value: Any) -> Array:
        mesh = self.space.mesh
        if not isinstance(value, ByRegion):
            return value.values[None]
        tensors = np.zeros((mesh.n_cells, mesh.dim, mesh.dim))
        if value.rest is not None:
            tensors[:] = self._tensors(value.rest)
        for region, part in value.parts.items():
            tensors[mesh.regions[region]] = part.values
        return tensors


def state_factor(factor: Table | Constants, states: Array) -> tuple[Any, Any]:
    """The conductivity_factor at `states`, and its derivative."""
    if isinstance(factor, Table):
        return factor(states), factor.slope(states)
    polynomial = factor.values[::-1]
    return np.polyval(polynomial, states), np.polyval(np.polyder(polynomial), states)


@dataclass(frozen=True, eq=False)
class Material:
    """The constants at the quadrature points, each (n_points,). The yield stress at strain p is

    yield_stress + hardening p + saturation (1 − exp(−saturation_rate p)).

    An elastic solid has zeros for these four. For plane stress, `bulk` is the modulus with which
    plane strain gives the same in-plane response.
    """

    bulk: Array
    shear: Array
    yield_stress: Array
    hardening: Array
    saturation: Array
    saturation_rate: Array


class DiscreteSolid(Discrete):
    """Vectors over the dofs are (n_dofs, dim), and are those of load factor 1."""

    physics: Solid

    def __init__(self, physics: Solid, experiments: tuple[str, ...]) -> None:
        super().__init__(physics, experiments, simplex_degree=physics.element_degree)

    def material(self, values: Values) -> Material:
        zero = np.zeros(self.quadrature.n_points)
        plastic = ("yield_stress", "hardening", "saturation_stress", "saturation_rate")
        initial, hardening, final, rate = (
            self.sample(values, key) if key in values else zero for key in plastic
        )
        saturation = final - initial if "saturation_stress" in values else zero
        if np.any(hardening + saturation * rate < 0):
            raise SolveError(
                "saturation_stress is below yield_stress, so the solid softens and has no unique "
                "solution; choose priors that keep it above"
            )
        return Material(*self._moduli(values), initial, hardening, saturation, rate)

    def fixed(self, experiment: str) -> Any:
        """The mask (n_dofs, dim) of prescribed displacements."""
        mask = np.zeros((self.space.n_dofs, self.space.mesh.dim), dtype=bool)
        for condition, dofs in self.held.items():
            if condition.acts_in(experiment):
                mask[dofs, condition.component] = True
        return mask

    def displacements(self, values: Values, experiment: str) -> Array:
        """The prescribed displacements, and 0 elsewhere."""
        vector = np.zeros((self.space.n_dofs, self.space.mesh.dim))
        for condition, timed in self.prescribed(values, experiment):
            vector[self.held[condition], condition.component] = timed.amplitude
        return vector

    def forces(self, values: Values, experiment: str) -> Array:
        """∫ body_force · v dx + ∫ (traction − pressure N) · v ds."""
        vector = np.zeros((self.space.n_dofs, self.space.mesh.dim))
        for axis, letter in enumerate(AXES[: vector.shape[1]]):
            if (key := self.physics.key_in(experiment, f"body_force.{letter}")) in values:
                vector[:, axis] += self.quadrature.integrate(self.sample(values, key))
        for condition, surface in self.surfaces.items():
            if condition.acts_in(experiment):
                density = surface.sample(values[condition.key])
                if condition.quantity == "pressure":
                    vector -= surface.integrate(density[:, None] * surface.normals)
                else:
                    vector[:, condition.component] += surface.integrate(density)
        return vector

    def _moduli(self, values: Values) -> tuple[Array, Array]:
        if "youngs_modulus" in values:
            young, poisson = (
                self.sample(values, key) for key in ("youngs_modulus", "poisson_ratio")
            )
            bulk, shear = young / (3 * (1 - 2 * poisson)), young / (2 * (1 + poisson))
        else:
            bulk, shear = (self.sample(values, key) for key in ("bulk_modulus", "shear_modulus"))
        if self.physics.plane == "stress":
            lame = bulk - 2 * shear / 3
            bulk = 2 * lame * shear / (lame + 2 * shear) + 2 * shear / 3
        return bulk, shear


def _separated(value: Any) -> tuple[Any, tuple[Table, ...]]:
    """A boundary value or rate as its factor in space and its factors in time."""
    return (1.0, (value,)) if isinstance(value, Table) else (value, ())
