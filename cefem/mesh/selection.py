"""Choosing nodes by position, as in {"x": 0.0} or {"x": 0.0, "y": [1.0, 2.0]}."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cefem.arrays import Array, Mask, finite_array
from cefem.errors import InputError

Where = str | Mapping[str, float | Sequence[float]]
"""A group's name, "all", or a position: for some of the axes, a value or a range [low, high]."""

AXES = "xyz"


def nodes_at(points: Array, position: Any, tolerances: Array) -> Mask:
    """Which of `points` are at `position`, each within its own tolerance."""
    axes = AXES[: points.shape[1]]
    if not isinstance(position, Mapping) or not position:
        raise InputError(
            f'where must be a group\'s name, "all" or a position such as {{ x = 0.0 }}, '
            f"but is {position!r}"
        )
    chosen = np.ones(len(points), dtype=bool)
    for axis, wanted in position.items():
        if axis not in tuple(axes):
            raise InputError(f"where names the axis {axis!r}, but the mesh has {', '.join(axes)}")
        bounds = finite_array(wanted, f"where.{axis}")
        if bounds.shape not in ((), (2,)):
            raise InputError(f"where.{axis} must be a number or [low, high], but is {wanted!r}")
        values = points[:, axes.index(axis)]
        chosen &= (values >= bounds.min() - tolerances) & (values <= bounds.max() + tolerances)
    return chosen


def describe_where(where: Where) -> str:
    """`where` as it is written in a problem file."""
    if isinstance(where, str):
        return f'"{where}"'
    return "{ " + ", ".join(f"{axis} = {value}" for axis, value in where.items()) + " }"


def describe_extent(points: Array) -> str:
    """The ranges of the coordinates, for a message."""
    ranges = zip(AXES, points.min(axis=0), points.max(axis=0), strict=False)
    return ", ".join(f"{axis} from {low:.10g} to {high:.10g}" for axis, low, high in ranges)
