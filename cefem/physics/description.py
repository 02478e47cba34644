"""What diffusion and the solid share: named coefficients, conditions and experiments."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from cefem.arrays import whole_number
from cefem.errors import InputError, SolveError
from cefem.mesh import Mesh
from cefem.physics.coefficients import Bounds, ByRegion, Coefficient, Value, check_region
from cefem.physics.conditions import Boundary, Condition
from cefem.physics.names import AXES, choices, one_of

Values = dict[str, Value]


class Physics:
    """A checked description of what is solved.

    coefficients  {name: Coefficient}: all that a solve can override
    conditions    boundary conditions and point sources, in the order given
    experiments   their sorted names; empty if the model names none
    """

    def __init__(self, mesh: Mesh, element_degree: int | None) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, as read_mesh gives, but is {mesh!r:.80}")
        if element_degree is None:
            element_degree = max(block.reference.degree for block in mesh.blocks)
        if whole_number(element_degree, "element_degree") > 2:
            raise InputError(f"element_degree must be 1 or 2, but is {element_degree}")
        self.mesh = mesh
        self.element_degree = int(element_degree)
        self.coefficients: dict[str, Coefficient] = {}
        self.conditions: tuple[Condition, ...] = ()
        self.experiments: tuple[str, ...] = ()

    def key_in(self, experiment: str, name: str) -> str:
        """The coefficient that stands for `name` in an experiment: its own, or the common one."""
        own = f"{experiment}.{name}"
        return own if own in self.coefficients else name

    def conditions_in(self, experiment: str) -> list[Condition]:
        return [condition for condition in self.conditions if condition.acts_in(experiment)]

    def check_unknowns(self, shapes: Mapping[str, Sequence[int]]) -> None:
        for name, shape in shapes.items():
            if self._components(name):
                self._check_vector(name, tuple(shape))
            else:
                key, _ = self._split(name)
                self.coefficients[key].check_shape(tuple(shape), name, self.mesh)

    def resolve(self, overrides: Mapping[str, Any]) -> Values:
        """The value of every coefficient in one solve.

        A wrong name or shape is an InputError. A value out of bounds, which a prior can draw,
        is a SolveError.
        """
        values = {key: coefficient.value for key, coefficient in self.coefficients.items()}
        layers: dict[str, dict[str, Value]] = {}
        for name, given in self._scalars(overrides):
            key, region = self._split(name)
            value = self.coefficients[key].accept(given, name, self.mesh)
            try:
                self.coefficients[key].check_bounds(value, name, self.mesh)
            except InputError as error:
                raise SolveError(f"{error}; choose a prior that keeps it so") from None
            if region is None:
                values[key] = value
            else:
                layers.setdefault(key, {})[region] = value
        for key, parts in layers.items():
            # Large regions first, so that a region inside another keeps its own value.
            order = sorted(parts, key=lambda region: (-len(self.mesh.regions[region]), region))
            values[key] = ByRegion(values[key], {region: parts[region] for region in order})
        return values

    def moved_to(self, mesh: Mesh, transfer: Callable[[Value, Bounds], Value]) -> Self:
        """The same description on a mesh with the same groups; `transfer` carries values over."""
        moved = copy.copy(self)
        moved.mesh = mesh
        moved.coefficients = {
            key: replace(coefficient, value=transfer(coefficient.value, coefficient.bounds))
            for key, coefficient in self.coefficients.items()
        }
        return moved

    def _components(self, name: str) -> dict[str, int]:
        """{coefficient: axis}, if `name` is a vector such as "right.traction"."""
        if name in self.coefficients:
            return {}
        keys = {f"{name}.{letter}": axis for axis, letter in enumerate(AXES)}
        return {key: axis for key, axis in keys.items() if key in self.coefficients}

    def _check_vector(self, name: str, shape: tuple[int, ...]) -> None:
        keys = self._components(name)
        if len(keys) < self.mesh.dim or shape != (self.mesh.dim,):
            raise InputError(
                f"{name} cannot take an array of shape {shape}; name its components: "
                + ", ".join(map(repr, keys))
            )

    def _scalars(self, overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, given in overrides.items():
            if keys := self._components(name):
                self._check_vector(name, np.shape(given))
                if twice := [key for key in keys if key in overrides]:
                    raise InputError(f"{twice[0]} is also part of {name}; give only one of them")
                yield from ((key, given[axis]) for key, axis in keys.items())
            else:
                yield name, given

    def _split(self, name: str) -> tuple[str, str | None]:
        """(coefficient, region or None) for a name such as "conductivity.clay"."""
        if name in self.coefficients:
            return name, None
        for key, coefficient in self.coefficients.items():
            if coefficient.varies == "cells" and name.startswith(f"{key}."):
                region = name.removeprefix(f"{key}.")
                check_region(region, name, self.mesh)
                return key, region
        raise InputError(
            f"the model has no coefficient {name!r}; {choices(name, self.coefficients)}"
        )

    def _named(self, boundaries: Sequence[Boundary]) -> Iterator[tuple[Boundary, str, str]]:
        """Each boundary with the name that its coefficients start with, and a label for errors."""
        boundaries = items_of(boundaries, Boundary, "boundaries")
        for number, boundary in enumerate(boundaries, start=1):
            label = f"boundary {number} ({boundary.where!r})"
            name = boundary.name or f"boundary{number}"
            if not boundary.name and isinstance(boundary.where, str):
                stated = [key for key, value in vars(boundary).items() if value is not None]
                taken = tuple(f"{boundary.where}.{key}" for key in stated)
                if not any(key.startswith(taken) for key in self.coefficients):
                    name = boundary.where
            yield boundary, name, label

    def _add(self, key: str, coefficient: Coefficient) -> str:
        """Conditions of the same name share a coefficient, so that one unknown can set both."""
        earlier = self.coefficients.setdefault(key, coefficient)
        plain = isinstance(earlier.value, float) and isinstance(coefficient.value, float)
        if earlier is not coefficient and not (plain and earlier.value == coefficient.value):
            raise InputError(f"{key} is given twice; use two names, or the same number for both")
        return key

    def _add_condition(self, condition: Condition) -> None:
        if condition.prescribed:
            condition.nodes(self.mesh)
        elif condition.quantity != "rate":
            condition.facets(self.mesh)
        self.conditions += (condition,)
        self.experiments = tuple(sorted({*self.experiments, *condition.experiments}))

    def _own_settings(
        self, experiments: Mapping[str, Mapping[str, Any]] | None, allowed: Sequence[str]
    ) -> Iterator[tuple[str, str, Any]]:
        """(experiment, setting, value) for all that experiments set for themselves."""
        experiments = {} if experiments is None else experiments
        if not isinstance(experiments, Mapping) or not all(
            isinstance(settings, Mapping) for settings in experiments.values()
        ):
            raise InputError(f'experiments must look like {{"first": {{"{allowed[0]}": ...}}}}')
        self.experiments = tuple(sorted({*self.experiments, *map(str, experiments)}))
        for experiment, settings in experiments.items():
            for setting, value in settings.items():
                one_of(setting, allowed, f"a setting of experiment {experiment!r}")
                yield str(experiment), setting, value


def items_of(given: Any, kind: type, name: str) -> list[Any]:
    if not isinstance(given, list | tuple) or not all(isinstance(item, kind) for item in given):
        raise InputError(f"{name} must be a list of {kind.__name__}, but is {given!r:.80}")
    return list(given)
