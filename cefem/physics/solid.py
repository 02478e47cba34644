"""An elastic or elasto-plastic solid under a history of loads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cefem.arrays import Array, finite_array
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.physics.coefficients import (
    NOT_NEGATIVE,
    POSITIVE,
    Bounds,
    cell_values,
    domain_coefficient,
    one_positive,
    timed_coefficient,
)
from cefem.physics.conditions import Boundary, Condition, experiment_names
from cefem.physics.description import Physics
from cefem.physics.names import AXES, one_of
from cefem.physics.table import Table

LAWS = ("small-strain", "saint-venant-kirchhoff", "neo-hookean")
ELASTIC_PAIRS = ({"bulk_modulus", "shear_modulus"}, {"youngs_modulus", "poisson_ratio"})
BOUNDS = {
    "bulk_modulus": POSITIVE,
    "shear_modulus": POSITIVE,
    "youngs_modulus": POSITIVE,
    "poisson_ratio": Bounds("above -1 and below 0.5", low=-1.0, high=0.5),
    "yield_stress": POSITIVE,
    "hardening": NOT_NEGATIVE,
    "saturation_stress": POSITIVE,
    "saturation_rate": POSITIVE,
}
# Quadratic cells hardly lock up to this K / G, which is a Poisson ratio of 0.45.
COMPRESSIBLE_RATIO = 10.0


class Solid(Physics):
    """Static equilibrium, ∇·P + body_force = 0, at each of the `load_factors` in turn.

    law    "small-strain", "saint-venant-kirchhoff" or "neo-hookean"
    plane  "strain" (the default in 2-D) or "stress" (small-strain elasticity only)

    Give bulk_modulus with shear_modulus, or youngs_modulus with poisson_ratio. With a
    yield_stress the solid is plastic (von Mises), and at plastic strain p it yields at

        yield_stress + hardening p + (saturation_stress − yield_stress)(1 − exp(−saturation_rate p))

    Each constant is a number, nodal values, PerCell, {region: value} or a mesh array's name.

    body_force          a vector per undeformed volume, scaled by the load factor
    experiments         {name: its own load_factors or body_force}
    volumetric          "projected" keeps the pressure in a coarser space, against locking;
                        "pointwise" is the plain displacement form; "auto" chooses
    max_load_increment  a plastic solid takes larger changes of the load factor in equal parts
    """

    def __init__(
        self,
        mesh: Mesh,
        *,
        law: str = "small-strain",
        plane: str | None = None,
        bulk_modulus: Any = None,
        shear_modulus: Any = None,
        youngs_modulus: Any = None,
        poisson_ratio: Any = None,
        yield_stress: Any = None,
        hardening: Any = None,
        saturation_stress: Any = None,
        saturation_rate: Any = None,
        load_factors: Sequence[float] | Array = (1.0,),
        boundaries: Sequence[Boundary] = (),
        body_force: Any = None,
        experiments: Mapping[str, Mapping[str, Any]] | None = None,
        element_degree: int = 2,
        volumetric: str = "auto",
        max_load_increment: float | None = None,
    ) -> None:
        super().__init__(mesh, element_degree)
        self.law = one_of(law, LAWS, "law")
        self._add_constants(
            {
                "bulk_modulus": bulk_modulus,
                "shear_modulus": shear_modulus,
                "youngs_modulus": youngs_modulus,
                "poisson_ratio": poisson_ratio,
                "yield_stress": yield_stress,
                "hardening": 0.0 if hardening is None and yield_stress is not None else hardening,
                "saturation_stress": saturation_stress,
                "saturation_rate": saturation_rate,
            }
        )
        self.plane = self._checked_plane(plane)
        self.projected = self._is_projected(volumetric)
        self.max_load_increment = _increment(max_load_increment)
        self.load_factors = _load_factors(load_factors, "load_factors")
        self._own_load_factors: dict[str, Array] = {}
        if body_force is not None:
            self._add_body_force("body_force", body_force)
        own = ("load_factors", "body_force")
        for experiment, setting, value in self._own_settings(experiments, own):
            if setting == "body_force":
                self._add_body_force(f"{experiment}.body_force", value)
            else:
                self._own_load_factors[experiment] = _load_factors(value, f"{experiment}.{setting}")
        for boundary, name, label in self._named(boundaries):
            self._add_boundary(boundary, name, label)

    @property
    def plastic(self) -> bool:
        return "yield_stress" in self.coefficients

    def load_factors_in(self, experiment: str) -> Array:
        return self._own_load_factors.get(experiment, self.load_factors)

    def _add_constants(self, constants: dict[str, Any]) -> None:
        given = {name: value for name, value in constants.items() if value is not None}
        elastic = given.keys() & set().union(*ELASTIC_PAIRS)
        if elastic not in ELASTIC_PAIRS:
            raise InputError(
                "give bulk_modulus with shear_modulus, or youngs_modulus with poisson_ratio; "
                f"this solid has {', '.join(sorted(elastic)) or 'none of them'}"
            )
        if "yield_stress" not in given and (plastic := sorted(given.keys() - elastic)):
            raise InputError(f"{plastic[0]} needs a yield_stress; leave both out for elasticity")
        if ("saturation_stress" in given) != ("saturation_rate" in given):
            raise InputError("give both saturation_stress and saturation_rate, or neither")
        for name, value in given.items():
            self._add(name, domain_coefficient(value, name, self.mesh, BOUNDS[name]))
        if "saturation_stress" in given and np.any(
            self._by_cell("saturation_stress") < self._by_cell("yield_stress")
        ):
            raise InputError(
                "saturation_stress is the yield stress that hardening tends to, "
                "so it cannot be below yield_stress"
            )

    def _by_cell(self, name: str) -> Array:
        return cell_values(self.coefficients[name].value, self.mesh)

    def _checked_plane(self, plane: str | None) -> str | None:
        if self.mesh.dim == 3:
            if plane is not None:
                raise InputError(f"plane = {plane!r} is for 2-D meshes; leave it out in 3-D")
            return None
        plane = one_of("strain" if plane is None else plane, ("strain", "stress"), "plane")
        if plane == "stress" and (self.plastic or self.law != "small-strain"):
            raise InputError(
                'plane = "stress" needs law = "small-strain" without a yield_stress; '
                "model a thin plastic or largely deformed part in 3-D"
            )
        return plane

    def _is_projected(self, volumetric: str) -> bool:
        """Decided once from the stated values, so that solves vary smoothly with the unknowns."""
        if one_of(volumetric, ("auto", "projected", "pointwise"), "volumetric") != "auto":
            return volumetric == "projected"
        if self.plane == "stress":
            return False
        if self._stiffness_ratio() > COMPRESSIBLE_RATIO:
            return True
        return self.plastic and (self.element_degree == 1 or self.law != "saint-venant-kirchhoff")

    def _stiffness_ratio(self) -> float:
        """The greatest K / G among the cells."""
        if "poisson_ratio" in self.coefficients:
            poisson = float(self._by_cell("poisson_ratio").max())
            return 2 * (1 + poisson) / (3 * (1 - 2 * poisson))
        return float(np.max(self._by_cell("bulk_modulus") / self._by_cell("shear_modulus")))

    def _add_body_force(self, name: str, given: Any) -> None:
        components = _components(given, name, self.mesh.dim)
        for axis in range(self.mesh.dim):
            key = f"{name}.{AXES[axis]}"
            self._add(key, domain_coefficient(components.get(axis, 0.0), key, self.mesh))

    def _add_boundary(self, boundary: Boundary, name: str, label: str) -> None:
        experiments = experiment_names(boundary.experiment, label)
        stated = boundary.stated(("displacement", "traction", "pressure"), label)
        for quantity, given in stated.items():
            title = f"the {quantity} of {label}"
            vector = quantity != "pressure"
            components = _components(given, title, self.mesh.dim) if vector else {0: given}
            for axis, value in components.items():
                coefficient = timed_coefficient(value, title, self.mesh, varies="nodes")
                if isinstance(coefficient.value, Table):
                    raise InputError(f"{title} cannot be a table; load_factors sets its history")
                key = f"{name}.{quantity}" + (f".{AXES[axis]}" if vector else "")
                self._add(key, coefficient)
                self._add_condition(
                    Condition(quantity, boundary.where, key, label, experiments, axis)
                )


def _components(given: Any, name: str, dim: int) -> dict[int, Any]:
    """{axis: value} from a list with None for a free component, a mapping, or (n_nodes, dim)."""
    if isinstance(given, np.ndarray) and given.ndim:
        given = list(given.T)
    if isinstance(given, Mapping):
        axes = [one_of(axis, AXES[:dim], f"a component of {name}") for axis in given]
        given = [given[axis] if axis in axes else None for axis in AXES[:dim]]
    if not isinstance(given, list | tuple) or len(given) != dim:
        raise InputError(
            f"{name} must be a list of {dim} components, or name some of them as in "
            f'{{"x": 0.0}}, but is {given!r:.80}'
        )
    components = {axis: value for axis, value in enumerate(given) if value is not None}
    if not components:
        raise InputError(f"{name} sets no component")
    return components


def _load_factors(given: Any, name: str) -> Array:
    factors = finite_array(given, name)
    if factors.ndim != 1 or not factors.size:
        raise InputError(f"{name} must be a list of numbers such as [0.5, 1.0, 0.0]")
    return factors


def _increment(given: float | None) -> float | None:
    return None if given is None else one_positive(given, "max_load_increment")
