"""The coordinates in which the named entries of the extended state are updated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cefem.arrays import Array, Mask
from cefem.errors import InputError
from cefem.priors import LogNormal, Prior, RandomField, Uniform
from cefem.priors.distributions import Distribution

_REMAINDER_DRAWS = 256
_PRINCIPAL_SHAPES = 32
_MIXED_SHAPES = 16


class Coefficients:
    """An entry as its prior's function of standard normal coefficients, so it keeps its bounds.

    The modes that a field leaves out act on the readings again and again, unlike noise. So the
    field gets further coefficients, on fixed shapes that stand for those modes.
    """

    def __init__(self, prior: Prior, rng: np.random.Generator) -> None:
        self.prior, self.shape, self.size = prior, prior.shape, prior.size
        self._modes: Array | None = None
        marginal = prior.marginal if isinstance(prior, RandomField) else prior
        assert isinstance(marginal, Distribution)
        self.marginal = marginal
        if isinstance(prior, RandomField):
            self._modes = prior.expansion.scaled_modes.T
            if prior.remainder and prior.variance_share < 1 - 1e-8:
                self._modes = np.vstack([self._modes, _remainder_shapes(prior, rng)])
                self.size = len(self._modes)

    def standard(self, coefficients: Array) -> Array:
        """The Gaussian variable of unit prior variance behind the entry, (n, values)."""
        return coefficients if self._modes is None else coefficients @ self._modes

    def values(self, coefficients: Array) -> Array:
        """The entry, (n, *shape), for `coefficients` (n, size)."""
        return self.marginal.from_normal(self.standard(coefficients).reshape(-1, *self.shape))

    @property
    def slope(self) -> Array:
        """How fast the entry, or the logarithm of a lognormal one, moves with `standard` at 0."""
        if isinstance(self.marginal, Uniform):
            return np.ravel(self.marginal.high - self.marginal.low) / np.sqrt(2 * np.pi)
        return np.ravel(getattr(self.marginal, "log_std", self.marginal.std))

    def as_state(self) -> "Values":
        return Values(self.shape, isinstance(self.marginal, LogNormal))


def _remainder_shapes(field: RandomField, rng: np.random.Generator) -> Array:
    """A short factor of the remainder's covariance, (shapes, nodes).

    Models feel its principal components most. Random mixtures carry the variance of the others.
    """
    draws = field.expansion.draw_remainder(_REMAINDER_DRAWS, rng) / np.sqrt(_REMAINDER_DRAWS)
    principal, others = np.split(np.linalg.eigh(draws @ draws.T)[1].T[::-1], [_PRINCIPAL_SHAPES])
    mixing = rng.standard_normal((_MIXED_SHAPES, len(others))) / np.sqrt(_MIXED_SHAPES)
    return np.vstack([principal, mixing @ others]) @ draws


@dataclass(frozen=True)
class Values:
    """An entry that the model moves: its own values, or their logarithms."""

    shape: tuple[int, ...]
    is_logarithmic: bool = False

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def values(self, coordinates: Array) -> Array:
        return self.plain(coordinates).reshape(-1, *self.shape)

    def plain(self, coordinates: Array) -> Array:
        return np.exp(coordinates) if self.is_logarithmic else coordinates

    def coordinates(self, values: Array, name: str) -> Array:
        """The inverse of `plain`. Rows of NaN pass through."""
        if self.is_logarithmic and np.any(values <= 0):
            raise InputError(
                f"{name!r} has a lognormal prior, so it must stay positive, but the model made it "
                f"{np.nanmin(values):.3g}. Give it a normal prior."
            )
        return np.log(values) if self.is_logarithmic else values


class Layout:
    """Named entries, each on its own `columns` of one vector."""

    def __init__(self, entries: Mapping[str, Coefficients | Values]) -> None:
        self.entries = dict(entries)
        self.columns: dict[str, slice] = {}
        self.size = 0
        for name, entry in entries.items():
            self.columns[name] = slice(self.size, self.size + entry.size)
            self.size += entry.size

    @property
    def parameters(self) -> Mask:
        """Which columns are coefficients of a prior."""
        kinds = [isinstance(entry, Coefficients) for entry in self.entries.values()]
        return np.repeat(kinds, [entry.size for entry in self.entries.values()])

    def values(self, table: Array) -> dict[str, Array]:
        """Each entry, (n, *shape), for the rows of `table` (n, size)."""
        return {
            name: entry.values(table[:, self.columns[name]]) for name, entry in self.entries.items()
        }

    def moved(self, table: Array, new: Mapping[str, Array]) -> tuple["Layout", Array]:
        """The layout and table in which the `new` entries, each (n, values), are states."""
        entries = self.entries.copy()
        parts = {name: table[:, columns] for name, columns in self.columns.items()}
        for name, values in new.items():
            entry = entries.get(name) or Values(values.shape[1:])
            entries[name] = state = entry if isinstance(entry, Values) else entry.as_state()
            parts[name] = state.coordinates(values, name)
        return Layout(entries), np.hstack(list(parts.values()))
