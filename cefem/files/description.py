"""From the [model] section of a problem file to a Diffusion or a Solid."""

from collections.abc import Sequence
from typing import Any

from cefem.files.keys import blaming
from cefem.files.schema import BoundaryKeys, DiffusionKeys, PointSourceKeys, Section, SolidKeys
from cefem.files.unknowns import Unknowns
from cefem.mesh import Mesh
from cefem.physics import Boundary, Diffusion, Physics, PointSource, Solid

VECTORS = ("displacement", "traction", "body_force")
NOT_COEFFICIENTS = ("where", "position", "name", "experiment")
NOT_PHYSICS = ("kind", "boundary", "point_source", "experiments", "solver_options")


def describe(keys: DiffusionKeys | SolidKeys, mesh: Mesh, unknowns: Unknowns) -> Physics:
    """The physics at the priors' means. Its priors are added to `unknowns`."""
    options = _stated(keys, unknowns, "", "model", without=NOT_PHYSICS)
    options["experiments"] = {
        name: _stated(own, unknowns, f"{name}.", f"model.experiments.{name}")
        for name, own in keys.experiments.items()
    }
    options["boundaries"] = [
        Boundary(**entry) for entry in _entries(keys.boundary, "boundary", unknowns)
    ]
    if isinstance(keys, DiffusionKeys):
        wells = _entries(keys.point_source, "point_source", unknowns)
        options["point_sources"] = [PointSource(**entry) for entry in wells]
    with blaming("[model]"):
        return (Diffusion if isinstance(keys, DiffusionKeys) else Solid)(mesh, **options)


def _entries(
    entries: Sequence[BoundaryKeys | PointSourceKeys], title: str, unknowns: Unknowns
) -> list[dict[str, Any]]:
    """Keywords for each entry. One without a name takes its group's, if no other has that."""
    groups = [getattr(entry, "where", None) for entry in entries]
    taken = [entry.name or group for entry, group in zip(entries, groups, strict=True)]
    keywords = []
    for number, (entry, group) in enumerate(zip(entries, groups, strict=True), start=1):
        unique = isinstance(group, str) and taken.count(group) == 1
        name = entry.name or (group if unique else f"{title}{number}")
        stated = _stated(entry, unknowns, f"{name}.", f"model.{title}[{number}]", NOT_COEFFICIENTS)
        keywords.append(entry.given() | stated | {"name": name})
    return keywords


def _stated(
    section: Section, unknowns: Unknowns, prefix: str, key: str, without: tuple[str, ...] = ()
) -> dict[str, Any]:
    return {
        word: unknowns.stated(value, prefix + word, f"{key}.{word}", vector=word in VECTORS)
        for word, value in section.given(without=without).items()
    }
