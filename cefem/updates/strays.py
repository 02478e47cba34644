"""Test the remote samples of a surrogate's posterior against the true model.

Far from its solves a surrogate can fold back onto the readings. Such a false peak may hold too
few samples for random draws to meet it, and yet most of the variance.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from cefem.arrays import Array, Indices, Mask
from cefem.updates.law import Law

_CORE_SHARE = 0.75
_GAUSSIAN_STRAYS = 1e-4  # the share of a Gaussian's samples that count as remote
_NOTABLE_VARIANCE = 1.04  # with the strays over without, in any direction
_TESTS_PER_PASS = 4


def credible(
    points: Array, is_false: Callable[[Array], Mask], tests: int, rng: np.random.Generator
) -> Mask:
    """Which of `points` (n, d) to keep, after asking `is_false` about at most `tests` of them.

    Each remote point shares the verdict of the nearest tested one.
    """
    kept = np.ones(len(points), dtype=bool)
    whitened = _core(points).whiten(points)
    squares = np.sum(whitened**2, axis=1)
    limit, typical = chdtri(points.shape[1], [_GAUSSIAN_STRAYS, 0.5])
    remote = np.flatnonzero(squares > np.median(squares) * limit / typical)
    scaled = whitened[remote]
    # The centre stands for the bulk, which the rounds have tested.
    tested, verdicts = np.zeros((1, points.shape[1])), np.zeros(1, dtype=bool)
    while tests > 0 and _matter(points, remote[kept[remote]], kept):
        rows = _spread_out(scaled, tested, min(tests, _TESTS_PER_PASS), rng)
        if len(rows) == 0:
            break
        tests -= len(rows)
        tested = np.vstack([tested, scaled[rows]])
        verdicts = np.append(verdicts, is_false(points[remote[rows]]))
        kept[remote] = ~verdicts[cdist(scaled, tested).argmin(axis=1)]
    return kept


def _core(points: Array) -> Law:
    """The most central three quarters, by that part's own covariance."""
    core = Law.of_samples(points)
    for _ in range(4):
        distances = core.gaussian_potential(points)
        core = Law.of_samples(points[distances <= np.quantile(distances, _CORE_SHARE)])
    return core


def _matter(points: Array, strays: Indices, kept: Mask) -> bool:
    """Whether the `strays` add notably to the variance in some direction."""
    if len(strays) == 0:
        return False
    others = kept.copy()
    others[strays] = False
    whitened = Law.of_samples(points[others]).whiten(points[strays])
    return bool(1 + np.linalg.norm(whitened, 2) ** 2 / kept.sum() > _NOTABLE_VARIANCE)


def _spread_out(points: Array, tested: Array, count: int, rng: np.random.Generator) -> Indices:
    """Up to `count` rows, each drawn by its squared distance from those before (as k-means++)."""
    squares = cdist(points, tested, "sqeuclidean").min(axis=1)
    rows: list[int] = []
    while len(rows) < count and squares.any():
        rows.append(int(rng.choice(len(points), p=squares / squares.sum())))
        squares = np.minimum(squares, np.sum((points - points[rows[-1]]) ** 2, axis=1))
    return np.array(rows, dtype=np.int64)
