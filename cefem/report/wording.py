"""Numbers, positions and names as the report spells them."""

import math
from collections.abc import Sequence

import numpy as np

from cefem.arrays import Array
from cefem.physics import Sensors


def rounded(value: float, std: float) -> str:
    """`value` to the second digit of `std`."""
    if not (std > 0 and math.isfinite(std) and math.isfinite(value)):
        return f"{value:.4g}"
    last = math.floor(math.log10(std)) - 1
    size = max(abs(value), std)
    if 1e-4 <= size < 1e7:
        return f"{round(float(value), -last) + 0.0:.{max(-last, 0)}f}"
    first = math.floor(math.log10(size))
    return f"{value / 10.0**first:.{max(first - last, 1)}f}e{first}"


def percent(share: float) -> str:
    """Never rounded up to a perfect 100 % that it is not."""
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.99):.2f} %"
    return f"{round(100 * share)} %"


def coordinates(point: Array, extent: float) -> list[str]:
    """To a thousandth of `extent`, however far from the origin the point is."""
    decimals = 3 - math.floor(math.log10(extent)) if extent > 0 else 9
    return [f"{round(float(x), decimals) + 0.0:.12g}" for x in point]


def position(points: Array, index: int) -> str:
    """One of `points`, with the digits that tell it from the others."""
    extent = max(np.ptp(column) for column in points.T)
    return f"({', '.join(coordinates(points[index], extent))})"


def place(sensors: Sensors, index: int) -> str:
    """Where a reading is taken, and of what."""
    parts = [position(sensors.points, index)]
    if sensors.component is not None:
        parts.append(f"component {'xyz'[sensors.component[index]]}")
    if sensors.experiment is not None:
        parts.append(str(sensors.experiment[index]))
    return " · ".join(parts)


def entry_name(name: str, index: Sequence[int]) -> str:
    """Such as "load[2]"."""
    return f"{name}{[int(i) for i in index]}" if len(index) else name
