"""Pairs of readings whose errors are the first to be alike, and how alike they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cefem.arrays import Array, Indices

Column = NDArray[Any]


def neighbours(points: Array, columns: list[Column], moments: Array | None) -> dict[str, Indices]:
    """Pairs (k, 2) of readings at `points` (m, dim), by the words that describe them.

    Readings are compared only if they agree in `columns`, such as component and experiment.
    `moments` are their times or load steps.
    """
    if moments is None:
        return {"at neighbouring sensors": _nearest(points, columns)}
    return {
        "at neighbouring sensors": _nearest(points, [*columns, moments]),
        "in succession at one sensor": _successive(moments, [*columns, *points.T]),
    }


def in_succession(count: int) -> dict[str, Indices]:
    """For readings of which only the order is known."""
    return {"in succession": _successive(np.arange(float(count)), [])}


def correlation(standardised: Array, pairs: Indices) -> float:
    """The median over the rows of `standardised` (n, m), with outliers held at 3 typical sizes.

    For independent entries, that of one row has the variance 1 / k. Entries well below the
    noise do no harm, however alike, and count for as little.
    """
    bound = 3 * np.median(np.abs(standardised)) / 0.675
    rows = (np.clip(row, -bound, bound)[pairs] for row in standardised)
    return float(np.median([z.prod(axis=1).mean() / max(np.mean(z**2), 1.0) for z in rows]))


def _groups(columns: list[Column], count: int) -> Indices:
    codes = [np.unique(column, return_inverse=True)[1] for column in [np.zeros(count), *columns]]
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def _successive(order: Array, columns: list[Column]) -> Indices:
    groups = _groups(columns, len(order))
    rows = np.lexsort([order, groups])
    return np.column_stack([rows[:-1], rows[1:]])[np.diff(groups[rows]) == 0]


def _nearest(points: Array, columns: list[Column]) -> Indices:
    groups, extent = _groups(columns, len(points)), np.ptp(points, axis=0).max() or 1.0
    # One more coordinate sets the groups farther apart than any two points.
    places = np.column_stack([points / extent, 4.0 * groups])
    places, rows = np.unique(places, axis=0, return_index=True)
    distances, nearest = KDTree(places).query(places, [2])
    is_close = distances[:, 0] < 2
    pairs = np.column_stack([rows[is_close], rows[nearest[is_close, 0]]])
    return np.unique(np.sort(pairs, axis=1), axis=0)
