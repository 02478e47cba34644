"""What every prior offers."""

from abc import ABC, abstractmethod

import numpy as np

from cefem.arrays import Array, whole_number


class Prior(ABC):
    """An unknown of `shape` that is a function of `size` independent standard normals ξ."""

    mean: Array
    std: Array
    shape: tuple[int, ...]
    size: int

    @abstractmethod
    def transform(self, coefficients: Array) -> Array:
        """The unknown for `coefficients` (n, size), shape (n, *shape)."""

    def draw(self, coefficients: Array, rng: np.random.Generator) -> Array:
        """As `transform`, with whatever ξ leaves undetermined drawn at random."""
        return self.transform(coefficients)

    def sample(self, count: int, *, seed: int = 0) -> Array:
        """Independent draws, shape (count, *shape)."""
        rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
        return self.draw(rng.standard_normal((whole_number(count, "count"), self.size)), rng)
