"""What the results of a run say, worked out once for the files and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from cefem.arrays import Array, Mask, finite_array
from cefem.errors import InputError
from cefem.mesh import Mesh
from cefem.physics import Sensors
from cefem.posterior import Posterior
from cefem.priors import LogNormal, Prior, RandomField
from cefem.report.domains import domain_of

# Enough quantiles to draw a density from; the 5 % and 95 % ones follow them.
LEVELS = ndtr(np.linspace(-3.2, 3.2, 33))
_BAND = float(ndtri(0.95))
_LEARNT_LITTLE = 0.1


@dataclass(frozen=True, eq=False)
class Unknown:
    """One entry of the prior, after the update."""

    name: str
    prior: Prior
    mean: Array
    std: Array
    truth: Array | None
    _posterior: Posterior

    @property
    def quantiles(self) -> Array:
        """(len(LEVELS), *shape)."""
        return self._quantiles[:-2]

    @property
    def low(self) -> Array:
        return self._quantiles[-2]

    @property
    def high(self) -> Array:
        return self._quantiles[-1]

    @cached_property
    def _quantiles(self) -> Array:
        return self._posterior.quantile(self.name, [*LEVELS, 0.05, 0.95])

    @property
    def is_lognormal(self) -> bool:
        return isinstance(getattr(self.prior, "marginal", self.prior), LogNormal)

    @cached_property
    def variance_reduction(self) -> Array:
        """1 − posterior / prior variance.

        For a lognormal unknown each is ln(1 + std²/mean²), the variance of a lognormal's logarithm,
        lest a value that turns out high should seem less well known for it.
        """
        after, before = self.std**2, self.prior.std**2
        if self.is_lognormal:
            after, before = np.log1p(after / self.mean**2), np.log1p(before / self.prior.mean**2)
        return 1 - np.divide(after, before, out=np.ones(np.shape(after)), where=before > 0)

    @property
    def is_uninformed(self) -> bool:
        """Whether the posterior is still the prior, which no check objects to."""
        return bool(np.all(np.abs(self.variance_reduction) < _LEARNT_LITTLE))

    @cached_property
    def domain(self) -> Mesh:
        """The cells on which a field acts."""
        assert isinstance(self.prior, RandomField)
        return domain_of(self.name, self.prior.mesh)

    def average(self, values: ArrayLike) -> float:
        """Of nodal values over the domain of a field."""
        return float(self._weights @ np.asarray(values, dtype=float))

    @cached_property
    def _weights(self) -> Array:
        # The diagonal is positive on quadratic cells, where the row sums are not.
        diagonal = self.domain.mass_matrix().diagonal()
        return diagonal / diagonal.sum()


@dataclass(frozen=True, eq=False)
class Results:
    """A posterior with what is known of its setting: the model's mesh and sensors, and a truth."""

    posterior: Posterior
    unknowns: list[Unknown]
    model: Any
    mesh: Mesh | None
    sensors: Sensors | None

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        model: Any,
        sensors: Sensors | None,
        truth: Mapping[str, ArrayLike] | None,
    ) -> "Results":
        truths = _checked_truth(truth or {}, posterior.prior)
        mean, std = posterior.mean, posterior.std
        unknowns = [
            Unknown(name, prior, mean[name], std[name], truths.get(name), posterior)
            for name, prior in posterior.prior.items()
        ]
        meshes = [getattr(holder, "mesh", None) for holder in (model, *posterior.prior.values())]
        mesh = next((mesh for mesh in meshes if isinstance(mesh, Mesh)), None)
        return cls(posterior, unknowns, model, mesh, sensors)

    @property
    def parameters(self) -> list[Unknown]:
        """The scalars and vectors."""
        return [each for each in self.unknowns if not isinstance(each.prior, RandomField)]

    @property
    def fields(self) -> list[tuple[Unknown, RandomField]]:
        return [(each, each.prior) for each in self.unknowns if isinstance(each.prior, RandomField)]

    @property
    def scaled_residuals(self) -> Array:
        """In units of each reading's noise."""
        return self.posterior.residuals / self.posterior.noise_std

    @property
    def band(self) -> Array:
        """Half the width of the 90 % band of a new reading: prediction and noise together."""
        return _BAND * np.hypot(self.posterior.predicted_std, self.posterior.noise_std)

    @property
    def in_band(self) -> Mask:
        return np.abs(self.posterior.residuals) <= self.band


def _checked_truth(truth: Mapping[str, ArrayLike], prior: Mapping[str, Prior]) -> dict[str, Array]:
    checked = {}
    for name, values in truth.items():
        if name not in prior:
            raise InputError(f"truth names {name!r}, but the unknowns are {list(prior)}")
        array = finite_array(values, f"truth[{name!r}]")
        if array.shape not in ((), prior[name].shape):
            raise InputError(
                f"truth[{name!r}] must have shape {prior[name].shape}, but has {array.shape}"
            )
        checked[name] = np.broadcast_to(array, prior[name].shape)
    return checked
