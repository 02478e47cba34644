"""Several named priors on one vector of coefficients."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cefem.arrays import Array
from cefem.errors import InputError
from cefem.priors.base import Prior
from cefem.priors.field import RandomField

MAX_COEFFICIENTS = 5000

Values = dict[str, Any]


class JointPrior:
    """Independent priors, each on its own slice of ξ, in the order given."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        if not isinstance(priors, Mapping) or not priors:
            raise InputError("prior must name the unknowns, as in {'x': cefem.Normal(0.0, 1.0)}")
        self.priors = dict(priors)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, prior in priors.items():
            if not isinstance(name, str) or not isinstance(prior, Prior):
                raise InputError(
                    f"prior[{name!r}] must have a name and be a Normal, LogNormal, Uniform or "
                    f"RandomField, but is {prior!r:.80}"
                )
            self.slices[name] = slice(self.size, self.size + prior.size)
            self.size += prior.size
        if self.size > MAX_COEFFICIENTS:
            raise InputError(
                f"The prior has {self.size:,} coefficients, whose posterior needs about "
                f"{(self.size * 40_000 + 4 * self.size**2) * 8 // 10**9:,} GB; the limit is "
                f"{MAX_COEFFICIENTS:,}. A RandomField describes a nodal field with far fewer."
            )

    @property
    def has_remainder(self) -> bool:
        return any(
            isinstance(prior, RandomField) and prior.remainder and prior.variance_share < 1 - 1e-8
            for prior in self.priors.values()
        )

    def draw(self, coefficients: Array, rng: np.random.Generator) -> dict[str, Array]:
        """The unknowns for `coefficients` (n, size), with the fields' remainders drawn."""
        return {
            name: prior.draw(coefficients[:, self.slices[name]], rng)
            for name, prior in self.priors.items()
        }

    def inputs(
        self, coefficients: Array, rng: np.random.Generator | None = None
    ) -> Sequence[Values]:
        """The model's keywords for each row of `coefficients`; with `rng`, remainders too."""
        if rng is None:
            return _Inputs(self, coefficients)
        drawn = self.draw(coefficients, rng)
        return [
            {name: _plain(values[row]) for name, values in drawn.items()}
            for row in range(len(coefficients))
        ]


class _Inputs(Sequence[Values]):
    """Makes each solve's fields when they are needed, so a batch takes the memory of one."""

    def __init__(self, prior: JointPrior, coefficients: Array) -> None:
        self._prior, self._coefficients = prior, coefficients

    def __len__(self) -> int:
        return len(self._coefficients)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Inputs(self._prior, self._coefficients[index])
        row = self._coefficients[index][None]
        return {
            name: _plain(prior.transform(row[:, self._prior.slices[name]])[0])
            for name, prior in self._prior.priors.items()
        }

    def __iter__(self) -> Iterator[Values]:
        return (self[index] for index in range(len(self)))


def _plain(value: Array) -> Array | float:
    return float(value) if value.ndim == 0 else value
