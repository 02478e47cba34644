"""Functions ψ of the readings, on which the conditional expectation is sought."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from cefem.arrays import Array
from cefem.chaos.hermite import HermiteBasis, term_count, total_degree_indices
from cefem.errors import InputError

Functions = Literal["local"] | Callable[[Array], Array]
Basis = int | Functions  # a number is the degree of polynomials

MAX_DEGREE = 20
MAX_TERMS = 500
MAX_OWN_ENTRIES = 250_000_000
_LOCAL_DIRECTIONS = 8


def check_functions(basis: object) -> None:
    if not callable(basis) and basis != "local":
        raise InputError(f"basis must be 'local' or a function of the readings, not {basis!r:.80}")


def evaluate_basis(
    basis: Basis,
    state: Array,
    readings: Array,
    observed: Array,
    weights: Array,
    max_terms: int = MAX_TERMS,
) -> tuple[Array, Array]:
    """ψ(y) (n, terms) at `readings` (n, m), and ψ(ŷ) (terms,). The first function is 1.

    The built-in families span all linear functions, and put about `max_terms` others on the
    combinations of readings that correlate most with `state` (n, k).
    """
    both = np.vstack([readings, observed])
    if callable(basis):
        features = _own(basis, both)
    elif basis == "local":
        features = _local(_canonical(state, both, weights), max_terms)
    else:
        features = _polynomial(_canonical(state, both, weights), basis, max_terms)
    return features[:-1], features[-1]


def _canonical(state: Array, readings: Array, weights: Array) -> Array:
    """Uncorrelated combinations of unit variance, the most informative first; last row: ŷ."""
    centred = readings - weights @ readings[:-1]
    spread = np.sqrt(weights @ centred[:-1] ** 2)
    centred /= np.where(spread > 0, spread, 1.0)
    variances, axes = np.linalg.eigh((centred[:-1].T * weights) @ centred[:-1])
    kept = variances > 1e-14 * variances[-1]
    whitening = axes[:, kept] / np.sqrt(variances[kept]) @ axes[:, kept].T
    deviations = state - weights @ state
    scale = np.sqrt(weights @ deviations**2)
    correlation = (deviations.T * weights) @ centred[:-1] @ whitening
    correlation /= np.where(scale > 0, scale, 1.0)[:, None]
    # Among uncorrelated combinations, the given order decides.
    relevance = correlation.T @ correlation + np.diag(np.linspace(1e-6, 0, len(whitening)))
    return centred @ (whitening @ np.linalg.eigh(relevance)[1][:, ::-1])


def _polynomial(readings: Array, degree: int, max_terms: int) -> Array:
    count = readings.shape[1]
    while count > 1 and term_count(count, degree) - count - 1 > max_terms:
        count -= 1
    curved = HermiteBasis(total_degree_indices(count, degree))(readings[:, :count])
    return np.hstack([curved, readings[:, count:]])


def _local(readings: Array, max_terms: int) -> Array:
    """Low polynomials on each of some shells about ŷ, which hold ever fewer samples.

    The shells do not overlap, so far samples have no say in φ(ŷ), however large their values.
    """
    offsets = (readings - readings[-1])[:, :_LOCAL_DIRECTIONS]
    squares = np.sum(offsets**2, axis=1)
    fewest = len(readings) ** (2 / 3)
    degree = 2 if 200 * term_count(offsets.shape[1], 2) <= fewest else 1
    powers = np.prod(offsets[:, None] ** total_degree_indices(offsets.shape[1], degree), axis=2)
    shares = 0.5 ** np.arange(1, max(1, max_terms // powers.shape[1]))
    shares = shares[shares * len(readings) >= max(fewest, 10 * powers.shape[1])]
    shells = np.searchsorted(np.quantile(squares, shares[::-1]), squares)
    pieces = [(shells == shell)[:, None] * powers for shell in range(len(shares))]
    return np.hstack([powers[:, :1], readings, *pieces])


def _own(basis: Callable[[Array], Array], readings: Array) -> Array:
    terms = _checked(basis, readings[-3:]).shape[1]
    if terms * len(readings) > MAX_OWN_ENTRIES:
        raise InputError(
            f"basis has {terms:,} functions, which need {8 * terms * len(readings) // 10**9} GB "
            f"at {len(readings):,} points; the limit is {MAX_OWN_ENTRIES // len(readings):,}"
        )
    return np.column_stack([np.ones(len(readings)), _checked(basis, readings)])


def _checked(basis: Callable[[Array], Array], readings: Array) -> Array:
    values = np.asarray(basis(readings), dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(readings):
        raise InputError(
            f"basis must map readings of shape (n, m) to shape (n, functions), but gave "
            f"{values.shape} for {readings.shape}"
        )
    if not np.isfinite(values).all():
        raise InputError("basis must be finite for any readings that the noise can give")
    return values.reshape(len(readings), -1)


def try_own_basis(basis: Basis, observed: Array) -> None:
    """Call a user's functions once, so that a mistake in them costs no solves."""
    if callable(basis):
        _checked(basis, np.tile(observed, (len(observed) + 1 if len(observed) < 4 else 2, 1)))
