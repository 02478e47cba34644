"""The orthonormal Hermite basis in independent standard normal variables."""

import itertools
import math

import numpy as np

from cefem.arrays import Array, Indices
from cefem.errors import InputError

MAX_TERMS = 200_000
MAX_INDEX_ENTRIES = 50_000_000


def term_count(dimension: int, degree: int) -> int:
    """The number of polynomials of total degree up to `degree`."""
    return math.comb(dimension + degree, degree)


def total_degree_indices(dimension: int, degree: int) -> Indices:
    """Multi-indices α with |α| ≤ degree, shape (terms, dimension): 0, e_1 … e_d, then by degree."""
    terms = term_count(dimension, degree)
    if terms > MAX_TERMS or terms * dimension > MAX_INDEX_ENTRIES:
        megabytes = 8 * terms * dimension // 10**6
        raise InputError(
            f"A chaos of degree {degree} in {dimension} variables has {terms:,} terms, whose "
            f"indices alone need {megabytes:,} MB. The limits are {MAX_TERMS:,} terms and "
            f"{8 * MAX_INDEX_ENTRIES // 10**6} MB: lower the degree or the number of modes."
        )
    indices = np.zeros((terms, dimension), dtype=np.int64)
    start = 1
    for order in range(1, degree + 1):
        factors = np.array(list(itertools.combinations_with_replacement(range(dimension), order)))
        rows = np.arange(start, start + len(factors))
        for variables in factors.T:
            indices[rows, variables] += 1
        start += len(factors)
    return indices


def hermite_table(x: Array, degree: int) -> Array:
    """h_0(x) … h_degree(x), shape (degree + 1, *x.shape).

    √(n+1) h_{n+1} = x h_n − √n h_{n−1}, so that E[h_m h_n] = δ_mn.
    """
    table = np.ones((degree + 1, *x.shape))
    if degree:
        table[1] = x
    for n in range(1, degree):
        table[n + 1] = (x * table[n] - math.sqrt(n) * table[n - 1]) / math.sqrt(n + 1)
    return table


class HermiteBasis:
    """H_α(ξ) = Π_i h_{α_i}(ξ_i) for the rows α of `indices`, shape (terms, dimension)."""

    def __init__(self, indices: Indices) -> None:
        self._degree = int(indices.max(initial=0))
        terms, variables = np.nonzero(indices)
        slots = np.arange(len(terms)) - np.searchsorted(terms, terms)
        # A term has few factors other than h_0, however many variables there are.
        self._factors = np.zeros((slots.max(initial=0) + 1, len(indices)), dtype=np.int64)
        self._factors[slots, terms] = indices[terms, variables] * indices.shape[1] + variables

    def __call__(self, points: Array) -> Array:
        """The basis at `points` (n, dimension), shape (n, terms)."""
        table = hermite_table(points.T, self._degree)
        table = table.reshape((self._degree + 1) * points.shape[1], len(points))
        values = table[self._factors[0]]
        for rows in self._factors[1:]:
            values *= table[rows]
        return values.T
