"""Piecewise linear functions of time or of the state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cefem.arrays import Array, finite_array
from cefem.errors import InputError


@dataclass(frozen=True, eq=False)
class Table:
    """Linear between its knots and constant beyond them. A knot given twice is a jump."""

    knots: Array
    values: Array

    @classmethod
    def from_pairs(cls, pairs: Any, name: str) -> "Table":
        rows = finite_array(pairs, name)
        if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
            raise InputError(f"{name} must be pairs such as [[0, 20], [60, 100]]")
        knots = rows[:, 0]
        if np.any(np.diff(knots) < 0) or np.any(knots[2:] == knots[:-2]):
            raise InputError(
                f"{name}: the first entries of the pairs must rise, and only a jump repeats one"
            )
        return cls(knots.copy(), rows[:, 1].copy())

    @property
    def jumps(self) -> Array:
        return self.knots[1:][np.diff(self.knots) == 0]

    def __call__(self, at: Any) -> Array:
        """The value at `at`; at a jump, the value before it."""
        before, _ = self._ends(at)
        return self.values[before] + self.slope(at) * (at - self.knots[before])

    def slope(self, at: Any) -> Array:
        before, after = self._ends(at)
        width = self.knots[after] - self.knots[before]
        return (self.values[after] - self.values[before]) / np.where(width > 0, width, 1.0)

    def _ends(self, at: Any) -> tuple[Any, Any]:
        after = np.searchsorted(self.knots, at, side="left")
        return np.maximum(after - 1, 0), np.minimum(after, len(self.knots) - 1)
