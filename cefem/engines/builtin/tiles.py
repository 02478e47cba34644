"""A sparse Cholesky factor made of dense 8 × 8 tiles, each stored by columns.

Tile column j holds the tiles starts[j]:starts[j + 1], in the tile rows `rows`. Its first tile is
on the diagonal, and ends up as L_jj⁻ᵀ, so that all else takes products only.
"""

import math

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.jit import Places, inline, kernel
from cefem.engines.builtin.lanes import LANES, Lanes, everywhere, load, store, total

TILE = LANES * LANES
# So many neighbouring columns are updated together, while their common source is in the cache.
PANEL = 8
_UNIT = np.eye(LANES).ravel()
Eight = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@kernel
def lay_out(matrix: Array, entries: Places, places: Places, padding: Places, tiles: Array) -> None:
    """Copies a matrix into the tiles, with ones on the diagonal where they are `padding`."""
    for start in range(0, len(tiles), LANES):
        store(tiles, (start,), everywhere(0.0))
    for entry in range(len(entries)):
        tiles[places[entry]] = matrix[entries[entry]]
    for entry in range(len(padding)):
        tiles[padding[entry]] = 1.0


@kernel
def factorise(starts: Places, rows: Places, updates: Places, tiles: Array) -> bool:
    """Left-looking Cholesky; False unless the matrix is positive definite.

    `updates` lists the tiles (j, k) below the diagonal as [tile, k], sorted by j // PANEL and k.
    """
    columns, finished, update = len(starts) - 1, 0, 0
    where = np.empty((PANEL, columns), dtype=np.uint32)
    for first in range(0, columns, PANEL):
        last = min(first + PANEL, columns)
        for column in range(first, last):
            for tile in range(starts[column], starts[column + 1]):
                where[column - first, rows[tile]] = tile
        while finished < last:
            own, source = updates[update, 0], updates[update, 1]
            if update < len(updates) - 1 and rows[own] < last and source < finished:
                target = np.uint64(rows[own] - first)
                for tile in range(own, starts[source + 1]):
                    _subtract_product(tiles, where[target, rows[np.uint64(tile)]], tile, own)
                update += 1
            elif _finish_column(tiles, starts[finished], starts[finished + 1]):
                finished += 1
            else:
                return False
    return True


@kernel
def substitute(
    starts: Places, rows: Places, slots: Places, tiles: Array, right: Array, solution: Array
) -> None:
    """Solves for each row of `right`. Unknown u is at slots[u]; the last slot is for held ones."""
    columns = len(starts) - 1
    work = np.zeros((len(right), LANES * (columns + 1)))
    for number in range(len(right)):
        for unknown in range(len(slots)):
            work[number, slots[unknown]] = right[number, unknown]
    for column in range(columns):
        for number in range(len(right)):
            _forward(tiles, starts[column], starts[column + 1], rows, work, number)
    for column in range(columns - 1, -1, -1):
        for number in range(len(right)):
            _backward(tiles, starts[column], starts[column + 1], rows, work, number)
    for number in range(len(right)):
        work[number, LANES * columns] = 0.0
        for unknown in range(len(slots)):
            solution[number, unknown] = work[number, slots[unknown]]


@inline
def _columns(tiles: Array, tile: int) -> Eight:
    at = TILE * np.int64(tile)
    return (
        load(tiles, (at,)), load(tiles, (at + 8,)), load(tiles, (at + 16,)),
        load(tiles, (at + 24,)), load(tiles, (at + 32,)), load(tiles, (at + 40,)),
        load(tiles, (at + 48,)), load(tiles, (at + 56,)),
    )  # fmt: skip


@inline
def _subtract_product(tiles: Array, target: int, left: int, right: int) -> None:
    """target −= left rightᵀ."""
    columns = _columns(tiles, left)
    for m in range(LANES):
        at = (TILE * np.int64(target) + LANES * m,)
        value = load(tiles, at)
        for k in range(LANES):
            value -= columns[k] * tiles[np.uint64(TILE * np.int64(right) + LANES * k + m)]
        store(tiles, at, value)


@inline
def _finish_column(tiles: Array, diagonal: int, end: int) -> bool:
    """The diagonal tile A becomes W = L⁻ᵀ, and each tile B below it becomes B W."""
    first = TILE * np.int64(diagonal)
    if not _invert_root(tiles, first):
        return False
    for tile in range(diagonal + 1, end):
        columns = _columns(tiles, tile)
        for m in range(LANES):
            value = everywhere(0.0)
            for k in range(LANES):
                if k <= m:
                    value += columns[k] * tiles[np.uint64(first + LANES * m + k)]
            store(tiles, (TILE * np.int64(tile) + LANES * m,), value)
    return True


@inline
def _invert_root(tiles: Array, first: np.int64) -> bool:
    """The column operations that make A triangular turn 1 into L⁻ᵀ; the spare tile holds that."""
    spare = len(tiles) - TILE
    for j in range(LANES):
        store(tiles, (spare + LANES * j,), load(_UNIT, (LANES * j,)))
    for j in range(LANES):
        pivot = tiles[np.uint64(first + LANES * j + j)]
        if pivot <= 0:
            return False
        column, inverse = load(tiles, (first + LANES * j,)), load(tiles, (spare + LANES * j,))
        reciprocal = 1 / pivot
        for m in range(j + 1, LANES):
            share = tiles[np.uint64(first + LANES * j + m)] * reciprocal
            here, there = (first + LANES * m,), (spare + LANES * m,)
            store(tiles, here, load(tiles, here) - share * column)
            store(tiles, there, load(tiles, there) - share * inverse)
        store(tiles, (first + LANES * j,), inverse * math.sqrt(reciprocal))
    return True


@inline
def _forward(tiles: Array, diagonal: int, end: int, rows: Places, work: Array, number: int) -> None:
    """y_j = Wᵀ x_j, and x_i −= L_ij y_j."""
    own = LANES * np.int64(rows[np.uint64(diagonal)])
    given, inverse = load(work, (number, own)), _columns(tiles, diagonal)
    for k in range(LANES):
        work[np.uint64(number), np.uint64(own + k)] = total(inverse[k] * given)
    for tile in range(diagonal + 1, end):
        at, columns = (number, LANES * np.int64(rows[np.uint64(tile)])), _columns(tiles, tile)
        value = load(work, at)
        for k in range(LANES):
            value -= columns[k] * work[np.uint64(number), np.uint64(own + k)]
        store(work, at, value)


@inline
def _backward(
    tiles: Array, diagonal: int, end: int, rows: Places, work: Array, number: int
) -> None:
    """x_j = W (y_j − Σ L_ijᵀ x_i)."""
    zero = everywhere(0.0)
    sums = (zero, zero, zero, zero, zero, zero, zero, zero)
    for tile in range(end - 1, diagonal, -1):
        known = load(work, (number, LANES * np.int64(rows[np.uint64(tile)])))
        sums = _plus_scaled(sums, _columns(tiles, tile), known)
    own, inverse = LANES * np.int64(rows[np.uint64(diagonal)]), _columns(tiles, diagonal)
    value = zero
    for k in range(LANES):
        value += inverse[k] * (work[np.uint64(number), np.uint64(own + k)] - total(sums[k]))
    store(work, (number, own), value)


@inline
def _plus_scaled(a: Eight, b: Eight, scale: Lanes) -> Eight:
    return (
        a[0] + b[0] * scale, a[1] + b[1] * scale, a[2] + b[2] * scale, a[3] + b[3] * scale,
        a[4] + b[4] * scale, a[5] + b[5] * scale, a[6] + b[6] * scale, a[7] + b[7] * scale,
    )  # fmt: skip
