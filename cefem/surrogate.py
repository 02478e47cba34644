"""The model's predictions under the prior, as a polynomial chaos."""

from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array
from cefem.chaos.expansion import Expansion


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Statistics of the m predictions over the prior, read off the chaos coefficients.

    `error` (m,) is the root mean square miss at solves that the chaos was not fitted to.
    """

    expansion: Expansion
    slices: dict[str, slice]  # where each unknown's coefficients lie
    error: Array
    warnings: tuple[str, ...] = ()

    @property
    def mean(self) -> Array:
        return self.expansion.mean

    @property
    def std(self) -> Array:
        return np.sqrt(self.expansion.variance)

    def sobol(self, *, total: bool = False) -> dict[str, Array]:
        """Each unknown's share (m,) of each prediction's variance; `total` counts interactions."""
        shares = self.expansion.sobol(list(self.slices.values()), total=total)
        return dict(zip(self.slices, shares, strict=True))

    def sobol_by_coefficient(self, *, total: bool = False) -> dict[str, Array]:
        """As `sobol`, for each mode of a field or entry of a vector: (size, m)."""
        singles = [slice(index, index + 1) for index in range(self.expansion.dimension)]
        shares = self.expansion.sobol(singles, total=total)
        return {name: shares[rows] for name, rows in self.slices.items()}


def root_mean_square(errors: Array) -> Array:
    """Over the rows of `errors` (n, m); NaN if there are none."""
    if len(errors) == 0:
        return np.full(errors.shape[1], np.nan)
    return np.sqrt(np.mean(errors**2, axis=0))
