"""Moments, quantiles and samples of the named entries of a state."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cefem.arrays import Array
from cefem.errors import InputError
from cefem.priors.statistics import MAX_COVARIANCE_NODES, Marginal
from cefem.tracking.coordinates import Coefficients, Layout, Values
from cefem.tracking.vectors import RandomVector

_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class State:
    """The extended state: `vector` in the coordinates of `layout`."""

    layout: Layout
    vector: RandomVector

    @cached_property
    def moments(self) -> dict[str, tuple[Array, Array]]:
        """The mean and the variance of each entry."""
        return {name: self.marginal(name).moments() for name in self.layout.entries}

    def marginal(self, name: str) -> "Marginal | StateMarginal":
        if name not in self.layout.entries:
            raise InputError(f"There is no entry {name!r}; there are {list(self.layout.entries)}")
        entry, columns = self.layout.entries[name], self.layout.columns[name]
        if isinstance(entry, Values):
            return StateMarginal(entry, self.vector, columns)
        columns = slice(columns.start, columns.start + entry.prior.size)
        points, factor = self.vector.points(columns), self.vector.factor[:, columns]
        return Marginal(entry.prior, points, self.vector.mean[columns], factor.T @ factor)

    def sample(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """No point of the vector comes twice before all have come once."""
        passes = range(-(-count // self.vector.count))
        rows = np.concatenate([rng.permutation(self.vector.count) for _ in passes])[:count]
        samples = {}
        for name, entry in self.layout.entries.items():
            points = self.vector.points(self.layout.columns[name], rows)
            if isinstance(entry, Coefficients):
                samples[name] = entry.prior.draw(points[:, : entry.prior.size], rng)
            else:
                samples[name] = entry.values(points)
        return samples


@dataclass(frozen=True, eq=False)
class StateMarginal:
    """What `Marginal` is to a parameter, for an entry that the model moves."""

    entry: Values
    vector: RandomVector
    columns: slice

    def moments(self) -> tuple[Array, Array]:
        if self.entry.is_logarithmic:
            parts = [(part.mean(axis=0), part.var(axis=0, ddof=1)) for part in self._chunks()]
            mean, variance = np.concatenate(parts, axis=1)
        else:
            factor = self.vector.factor[:, self.columns]
            mean = self.vector.mean[self.columns].copy()
            variance = np.einsum("ij,ij->j", factor, factor)
        return mean.reshape(self.entry.shape)[()], variance.reshape(self.entry.shape)[()]

    def quantile(self, levels: Array) -> Array:
        parts = [np.quantile(part, levels, axis=0) for part in self._chunks()]
        return np.concatenate(parts, axis=-1).reshape(levels.shape + self.entry.shape)[()]

    def covariance_matrix(self) -> Array:
        size = self.entry.size
        if size > MAX_COVARIANCE_NODES:
            raise InputError(
                f"The covariance of {size:,} values needs {8 * size**2 // 10**6:,} MB; the limit "
                f"is {MAX_COVARIANCE_NODES:,} values. Take it from sample() instead."
            )
        if self.entry.is_logarithmic:
            return np.atleast_2d(np.cov(np.hstack(list(self._chunks())).T))
        return self.vector.factor[:, self.columns].T @ self.vector.factor[:, self.columns]

    def _chunks(self) -> Iterator[Array]:
        step = max(1, _CHUNK_ENTRIES // self.vector.count)
        for start in range(self.columns.start, self.columns.stop, step):
            columns = slice(start, min(start + step, self.columns.stop))
            yield self.entry.plain(self.vector.points(columns))
