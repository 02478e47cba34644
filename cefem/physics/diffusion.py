"""Diffusion of heat, or seepage of groundwater."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cefem.arrays import finite_array, whole_number
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.physics.coefficients import (
    ANY,
    NOT_NEGATIVE,
    POSITIVE,
    Coefficient,
    Constants,
    domain_coefficient,
    one_positive,
    timed_coefficient,
)
from cefem.physics.conditions import Boundary, Condition, PointSource, experiment_names
from cefem.physics.description import Physics, items_of
from cefem.physics.table import Table


class Diffusion(Physics):
    """storage · ∂u/∂t = ∇·(κ ∇u) + source · source_history(t) + point sources.

    κ = conductivity(x) · conductivity_factor(u) · anisotropy. The model is steady unless its
    sensors have times; time starts at 0. A boundary without a condition is insulated.

    conductivity, storage, source, initial_state
        each a number, nodal values, PerCell, {region: value}, or the name of a mesh array
    anisotropy           principal values along the axes, a symmetric matrix, or {region: either}
    conductivity_factor  [c0, c1, ...] for c0 + c1 u + ..., or [state, factor] pairs
    source_history       [time, factor] pairs
    experiments          {name: its own source, source_history or initial_state}
    element_degree       1 or 2; by default that of the mesh
    time_resolution      the least number of steps from the start, or a jump, to each reading
    time_step            the longest step
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        conductivity: Any,
        storage: Any = 1.0,
        source: Any = 0.0,
        initial_state: Any = 0.0,
        boundaries: Sequence[Boundary] = (),
        point_sources: Sequence[PointSource] = (),
        anisotropy: Any = None,
        conductivity_factor: Any = None,
        source_history: Any = None,
        experiments: Mapping[str, Mapping[str, Any]] | None = None,
        element_degree: int | None = None,
        time_resolution: int = 16,
        time_step: float | None = None,
    ) -> None:
        super().__init__(mesh, element_degree)
        self.time_resolution = whole_number(time_resolution, "time_resolution")
        self.time_step = None if time_step is None else one_positive(time_step, "time_step")
        self._add_conductivity(conductivity, anisotropy, conductivity_factor)
        self._add("storage", domain_coefficient(storage, "storage", mesh, POSITIVE))
        self._add_setting("source", source)
        self._add_setting("initial_state", initial_state)
        if source_history is not None:
            self._add_setting("source_history", source_history)
        own = ("source", "source_history", "initial_state")
        for experiment, setting, value in self._own_settings(experiments, own):
            self._add_setting(f"{experiment}.{setting}", value)
        for boundary, name, label in self._named(boundaries):
            self._add_boundary(boundary, name, label)
        for number, well in enumerate(items_of(point_sources, PointSource, "point_sources"), 1):
            self._add_point_source(well, number)

    @property
    def time_tables(self) -> dict[str, Table]:
        return {
            key: coefficient.value
            for key, coefficient in self.coefficients.items()
            if isinstance(coefficient.value, Table) and key != "conductivity_factor"
        }

    def _add_conductivity(self, conductivity: Any, anisotropy: Any, factor: Any) -> None:
        mesh = self.mesh
        if isinstance(conductivity, list | tuple | np.ndarray) and len(conductivity) == mesh.dim:
            raise InputError(
                "conductivity is a scalar at each point; for a tensor, give conductivity = 1 "
                "and the principal values or the matrix as anisotropy"
            )
        self._add("conductivity", domain_coefficient(conductivity, "conductivity", mesh, POSITIVE))
        if anisotropy is not None:
            self._add("anisotropy", domain_coefficient(anisotropy, "anisotropy", mesh, tensor=True))
        if factor is not None:
            self._add("conductivity_factor", _state_factor(factor))

    def _add_setting(self, key: str, given: Any) -> None:
        if key.endswith("source_history"):
            self._add(key, Coefficient(Table.from_pairs(given, key)))
        else:
            self._add(key, domain_coefficient(given, key, self.mesh))

    def _add_boundary(self, boundary: Boundary, name: str, label: str) -> None:
        given = boundary.stated(("value", "flux", "transfer", "ambient"), label)
        if "value" in given and len(given) > 1:
            raise InputError(f"{label} has {' and '.join(given)}; a value must stand alone")
        if ("transfer" in given) != ("ambient" in given):
            raise InputError(f"{label} needs both transfer and ambient, or neither")
        experiments = experiment_names(boundary.experiment, label)
        for quantity, value in given.items():
            bounds = NOT_NEGATIVE if quantity == "transfer" else ANY
            title = f"the {quantity} of {label}"
            coefficient = timed_coefficient(value, title, self.mesh, bounds, varies="nodes")
            key = self._add(f"{name}.{quantity}", coefficient)
            if quantity != "ambient":
                ambient = f"{name}.ambient" if quantity == "transfer" else ""
                self._add_condition(
                    Condition(quantity, boundary.where, key, label, experiments, ambient=ambient)
                )

    def _add_point_source(self, well: PointSource, number: int) -> None:
        label = f"point source {number}"
        position = finite_array(well.position, f"the position of {label}")
        if position.shape != (self.mesh.dim,):
            raise InputError(f"the position of {label} needs {self.mesh.dim} coordinates")
        try:
            self.mesh.locate(position[None])
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        rate = timed_coefficient(well.rate, f"the rate of {label}", self.mesh)
        key = self._add(f"{well.name or f'point_source{number}'}.rate", rate)
        experiments = experiment_names(well.experiment, label)
        self._add_condition(Condition("rate", position, key, label, experiments))


def _state_factor(given: Any) -> Coefficient:
    name = "conductivity_factor"
    numbers = finite_array(given, name)
    if numbers.ndim == 1 and numbers.size:
        return Coefficient(Constants(numbers))
    if numbers.ndim != 2:
        raise InputError(f"{name} must be a polynomial [c0, c1, ...] or [state, factor] pairs")
    table = Table.from_pairs(numbers, name)
    if table.jumps.size:
        raise InputError(f"{name} jumps at {table.jumps[0]:g}; spread the jump over a range")
    POSITIVE.check(table.values, name)
    return Coefficient(table, POSITIVE)
