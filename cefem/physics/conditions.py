"""Boundary conditions and point sources, as a user states them and as an engine reads them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from cefem.arrays import Indices
from cefem.errors import InputError
from cefem.mesh import Mesh, Where

PRESCRIBED = ("value", "displacement")


@dataclass(frozen=True, eq=False)
class Boundary:
    """A condition on `where`: a group's name, "all", or a position such as {"x": 0.0}.

    Diffusion takes one of these, each a number, nodal values, or [time, value] pairs:

    value              the state there
    flux               the inflow per area, κ ∇u · n
    transfer, ambient  the inflow is transfer · (ambient − u); a flux may be added

    A solid takes these, which the load factor scales. A vector is a list, or a mapping such as
    {"y": 0.0} that leaves the other components alone; a component is a number or nodal values.

    displacement       the displacement there
    traction           a dead load per undeformed area
    pressure           a dead load per undeformed area, against the outward normal

    `experiment` names the experiments that it acts in (default: all). A solve can override its
    numbers as "NAME.flux" or "NAME.traction.y"; `name` defaults to the name of the group.
    """

    where: Where
    _: KW_ONLY
    value: Any = None
    flux: Any = None
    transfer: Any = None
    ambient: Any = None
    displacement: Any = None
    traction: Any = None
    pressure: Any = None
    experiment: str | Sequence[str] | None = None
    name: str | None = None

    def stated(self, allowed: Sequence[str], label: str) -> dict[str, Any]:
        """The quantities that were given; refuses none at all, and those of the other physics."""
        quantities = ("value", "flux", "transfer", "ambient", "displacement", "traction")
        given = {key: getattr(self, key) for key in (*quantities, "pressure")}
        given = {key: value for key, value in given.items() if value is not None}
        foreign = [key for key in given if key not in allowed]
        if foreign or not given:
            fault = f"has {foreign[0]}, which this model does not take" if given else "sets nothing"
            raise InputError(f"{label} {fault}; give {', '.join(allowed[:-1])} or {allowed[-1]}")
        return given


@dataclass(frozen=True, eq=False)
class PointSource:
    """An inflow at `position`, such as a well. `rate` is a number or [time, rate] pairs.

    `experiment` names the experiments that it acts in (default: all). A solve can override the
    rate as "NAME.rate"; `name` defaults to "point_source1", "point_source2", ...
    """

    position: Sequence[float]
    _: KW_ONLY
    rate: Any
    experiment: str | Sequence[str] | None = None
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Condition:
    """One scalar quantity of a Boundary or PointSource. `key` names its coefficient.

    `quantity` is value, flux, transfer, rate, displacement, traction or pressure. `where` is the
    position for a rate. A transfer names its ambient value's coefficient in `ambient`.
    """

    quantity: str
    where: Any
    key: str
    label: str
    experiments: tuple[str, ...]
    component: int = 0
    ambient: str = ""

    @property
    def prescribed(self) -> bool:
        return self.quantity in PRESCRIBED

    def acts_in(self, experiment: str) -> bool:
        return not self.experiments or experiment in self.experiments

    def facets(self, mesh: Mesh) -> Indices:
        """(k, 2) [cell, local facet]. A prescribed value may hold single nodes and no facet."""
        try:
            return mesh.select_facets(self.where, allow_empty=self.prescribed)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None

    def nodes(self, mesh: Mesh) -> Indices:
        try:
            return mesh.select_nodes(self.where)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None


def experiment_names(given: str | Sequence[str] | None, label: str) -> tuple[str, ...]:
    if given is None:
        return ()
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not names or not all(isinstance(name, str | int) and str(name) for name in names):
        raise InputError(f"{label}: experiment must be a name or a list of names, not {given!r}")
    return tuple(map(str, names))
