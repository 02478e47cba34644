"""The readings of one time, of which some may be missing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array, finite_array
from cefem.errors import InputError
from cefem.observations import Observations, noise_of
from cefem.priors import Prior
from cefem.updates.noise import Noise, apply_noise

NoiseFunction = Callable[[Array, Array], Array]


class Readings:
    """`values` with NaN where one is missing, and their noise as in `Observations`.

    `present` (m,) marks those measured. `noise` covers these alone, and exists if there are any.
    """

    def __init__(
        self,
        values: ArrayLike,
        std: ArrayLike | None,
        covariance: ArrayLike | None,
        function: NoiseFunction | None,
    ) -> None:
        if isinstance(values, Observations):
            raise InputError("assimilate takes the values themselves, with std= or covariance=")
        if isinstance(std, Prior):
            raise InputError("A filter cannot infer the noise level: give std as a number")
        if sum(option is not None for option in (std, covariance, function)) != 1:
            raise InputError("assimilate needs exactly one of std, covariance and noise")
        given = _with_gaps(values, "values")
        if not given.size:
            raise InputError("values is empty. To pass a time without readings, use forecast.")
        self.present, self.function = ~np.isnan(given.ravel()), function
        if not self.present.any():
            return
        # Stand-ins for the missing readings let a mistake be named by its true position.
        whole = np.where(np.isnan(given), np.nanmean(given), given)
        if std is not None and np.shape(std) in [given.shape, self.present.shape]:
            std = np.where(self.present, _with_gaps(std, "std").ravel(), 1.0)
        self.noise = self._restricted(
            Observations(whole, std=std, covariance=covariance, noise=function)
        )

    def __len__(self) -> int:
        return len(self.present)

    def misfits(self, predictions: Array) -> Array:
        """R^(−1/2) (y − ŷ) of the present readings, from `predictions` (n, m) of all."""
        return self.noise.misfits(predictions[:, self.present])

    def simulate(self, predictions: Array, normal: Array) -> Array:
        """The present readings with their noise, for standard normal v; both given are (n, m)."""
        if self.function is not None:
            return apply_noise(self.function, predictions, normal)[:, self.present]
        return self.noise.predictions(self.misfits(predictions) + normal[:, self.present])

    def _restricted(self, whole: Observations) -> Noise:
        noise, present = noise_of(whole), self.present
        if present.all():
            return noise
        if whole.covariance is None:
            return Noise(noise.observed[present], noise.std[present])
        covariance = whole.covariance[np.ix_(present, present)]
        return noise_of(Observations(whole.values[present], covariance=covariance))


def _with_gaps(values: Any, name: str) -> Array:
    """As `finite_array`, but NaN, None and masked entries pass as NaN."""
    try:
        gaps = np.isnan(np.ma.filled(np.ma.asarray(np.real(values)).astype(float), np.nan))
    except (TypeError, ValueError):
        return finite_array(values, name)
    return np.where(gaps, np.nan, finite_array(np.where(gaps, 0.0, values), name))
