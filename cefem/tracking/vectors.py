"""Random vectors, and what the two forms of the filter have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cefem.arrays import Array, Indices, Mask
from cefem.tracking.readings import Readings


class RandomVector(ABC):
    """x with `mean` (k,) and the covariance factorᵀ factor, which is never formed."""

    mean: Array
    factor: Array  # (rows, k)
    count: int  # of the equally likely points that stand for x

    @abstractmethod
    def points(self, columns: slice, rows: slice | Indices = slice(None)) -> Array:
        """Some `columns` of some of the points, which are in random order."""


class Members(RandomVector):
    """An ensemble, `values` (n, k)."""

    def __init__(self, values: Array) -> None:
        self.values, self.mean, self.count = values, values.mean(axis=0), len(values)

    @cached_property
    def factor(self) -> Array:  # type: ignore[override]
        return (self.values - self.mean) / np.sqrt(self.count - 1)

    def points(self, columns: slice, rows: slice | Indices = slice(None)) -> Array:
        return self.values[rows, columns]


@dataclass(frozen=True, eq=False)
class Update:
    """x_a, and what went wrong on the way to it."""

    vector: RandomVector
    indefinite: int = 0  # directions in which a corrected variance came out negative
    fell_back: bool = False  # on the linear update


class Nodes(ABC):
    """The n places at which the model is run: members, or collocation points."""

    @abstractmethod
    def vector(self, values: Array) -> RandomVector:
        """The random vector that takes `values` (n, k) at these nodes."""

    @abstractmethod
    def repaired(self, values: Array, solved: Mask, rng: np.random.Generator) -> Array:
        """`values` (n, k), with the rows where the model failed made up from the others."""

    @abstractmethod
    def update(
        self, state: Array, predictions: Array, readings: Readings, rng: np.random.Generator
    ) -> Update:
        """x_a = x_f + φ(ŷ) − φ(y_f), from x_f (n, k) and the noise-free y_f (n, m)."""


@dataclass(frozen=True, eq=False)
class Placed:
    """A state's `values` (n, k) at `nodes`, and there further independent `normal` ones (n, q)."""

    nodes: Nodes
    values: Array
    normal: Array
    lost: float = 0.0  # the share of the variance that a compression dropped


class Form(ABC):
    """A way to discretise random variables."""

    @abstractmethod
    def check_size(self, germ: int, size: int) -> None:
        """Refuse a state of `size` values that depend on `germ` variables, if it is too large."""

    @abstractmethod
    def prior(self, size: int, rng: np.random.Generator) -> RandomVector:
        """`size` independent standard normal variables."""

    @abstractmethod
    def place(
        self, vector: RandomVector, parameters: Mask, noises: int, rng: np.random.Generator
    ) -> Placed:
        """`vector`, whose `parameters` (k,) must lose nothing, with `noises` new variables."""


def principal_axes(rows: Array, mean: Array) -> tuple[Array, Array]:
    """rows = left @ axes, with orthonormal columns `left` and the strongest of `axes` first.

    Strength is measured with each column in units of its own length. Rounding error is dropped.
    """
    lengths = np.maximum(np.linalg.norm(rows, axis=0), 1e-6 * np.abs(mean))
    scaled = rows / np.where(lengths > 0, lengths, 1.0)
    left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    left = left[:, singular > 1e-9]
    return left, left.T @ rows
