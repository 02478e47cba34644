"""A user's two functions, or a diffusion model, as functions that return plain vectors."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from cefem.arrays import Array
from cefem.engines import Model
from cefem.errors import InputError
from cefem.physics import Diffusion, Sensors

SPAN = "(start, end)"  # travels with the keywords, under a name that none of them can have
TEMPERATURE = "temperature"

Shapes = Mapping[str, tuple[int, ...]]


class Named:
    """Calls `function` with those of the `names` that it asks for."""

    def __init__(
        self, function: Callable[..., Any], title: str, names: Iterable[str], leading: int = 0
    ) -> None:
        if not callable(function):
            raise InputError(f"{title} must be callable, but is {function!r:.80}")
        self.function, self.names = function, list(names)
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):  # a compiled function need not have one
            return
        offered, parameters = self.names, signature.parameters
        if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            self.names = [name for name in offered if name in parameters]
        try:
            signature.bind(*[0.0] * leading, **dict.fromkeys(self.names))
        except TypeError as error:
            raise InputError(
                f"{title} is called with {'start, end and then ' * bool(leading)}the keywords "
                f"that it names among {offered}, but it takes {signature}: {error}"
            ) from None

    def __call__(self, /, *leading: float, **values: Any) -> Any:
        return self.function(*leading, **{name: values[name] for name in self.names})


class Transition:
    """f(start, end, **values) as a vector: which entries it moved, as 0 or 1, then their values.

    If `vectorised`, every value has a leading axis of nodes, and so has the result.
    """

    def __init__(self, function: Callable[..., Any], shapes: Shapes, vectorised: bool) -> None:
        self._function, self._shapes, self._vectorised = function, dict(shapes), vectorised

    def __call__(self, /, **values: Any) -> Array:
        start, end = values.pop(SPAN)
        nodes = (len(next(iter(values.values()))),) if self._vectorised else ()
        moved = self._named(self._function(start, end, **values))
        flags = np.array([name in moved for name in self._shapes], dtype=float)
        parts = [self._flat(name, moved[name], nodes) for name in self._shapes if name in moved]
        return np.concatenate([np.tile(flags, (*nodes, 1)), *parts], axis=-1)

    def entries(self, table: Array) -> dict[str, Array]:
        """The moved entries, each (n, values), in a `table` of results."""
        flags = np.nanmax(table[:, : len(self._shapes)], axis=0)
        if np.any(np.nanmin(table[:, : len(flags)], axis=0) != flags):
            raise InputError("The model must return the same entries for any values")
        names = [name for name, flag in zip(self._shapes, flags, strict=True) if flag]
        ends = np.cumsum([len(flags), *(np.prod(self._shapes[name], dtype=int) for name in names)])
        return dict(zip(names, np.split(table, ends, axis=1)[1:-1], strict=True))

    def _named(self, moved: Any) -> Mapping[str, Any]:
        names = list(self._shapes)
        if not isinstance(moved, Mapping):
            if moved is None or len(names) > 1:
                raise InputError(
                    f"The model must return the entries that it moves by name, as in "
                    f"{{{names[0]!r}: new_value}}, but returned {moved!r:.60}"
                )
            return {names[0]: moved}
        if strange := [name for name in moved if name not in names]:
            raise InputError(f"The model returned {strange[0]!r}, but the prior has only {names}")
        return moved

    def _flat(self, name: str, value: Any, nodes: tuple[int, ...]) -> Array:
        shape, array = (*nodes, *self._shapes[name]), np.asarray(value)
        if array.dtype.kind not in "fiub":
            raise InputError(f"The model returned {value!r:.60} for {name!r}, not real numbers")
        if array.shape != shape and not (array.size == 1 == np.prod(shape)):
            raise InputError(
                f"The model returned {name!r} with the shape {array.shape}, but must keep {shape}"
            )
        return array.reshape(*nodes, -1)


class Heat:
    """Transient diffusion as a filter's model. Its state is the nodal "temperature"."""

    def __init__(self, model: Model) -> None:
        physics = model.physics
        if not isinstance(physics, Diffusion) or len(physics.experiments) > 1:
            raise InputError(
                "Of the built-in models, a filter can step only diffusion with one experiment. "
                "To learn constant parameters reading by reading, pass None and observe=model."
            )
        if physics.element_degree > min(block.reference.degree for block in model.mesh.blocks):
            raise InputError(
                "A filter keeps the temperature on the mesh's nodes, which cannot hold elements "
                "of degree 2. Use element_degree=1, or a mesh of quadratic cells."
            )
        first = Sensors(model.sensors.points[:1], time=0.0)
        self.model = Model(physics, first, engine=model.engine, solver_options=model.solver_options)
        self.probes = model.mesh.interpolation(_places(model.sensors))

    def __call__(self, start: float, end: float, /, **values: Any) -> dict[str, Array]:
        """Without a temperature among the `values`, gives the initial one."""
        if TEMPERATURE in values:
            return {TEMPERATURE: self.model.advance(values.pop(TEMPERATURE), start, end, **values)}
        return {TEMPERATURE: self.model.solve(**values).fields[TEMPERATURE][0]}

    def read(self, temperature: Array) -> Array:
        """The sensors' readings (n, m) of `temperature` (n, nodes)."""
        return (self.probes @ temperature.T).T


def _places(sensors: Sensors) -> Array:
    """The points that are read at each step: if listed for several times, each of them once."""
    if sensors.time is None or np.ptp(sensors.time) == 0:
        return sensors.points
    return sensors.points[np.sort(np.unique(sensors.points, axis=0, return_index=True)[1])]
