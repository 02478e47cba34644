"""Where a Cholesky factor has entries (Liu 1990), and how its columns are packed into tiles."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from cefem.arrays import Indices
from cefem.engines.builtin.jit import inline, kernel
from cefem.engines.builtin.lanes import LANES

# In products of two tiles: finishing a diagonal tile, and keeping and solving with any tile.
DIAGONAL_COST, TILE_COST = 6.0, 2.0


def cheapest_slots(graph: sparse.csr_array, orders: Iterable[Indices]) -> Indices:
    """Each unknown's column in the tiles, for whichever of the `orders` takes the least work."""
    rows, columns = graph.nonzero()

    def work(slots: Indices) -> float:
        tile = slots // LANES
        heights = np.diff(fill(tile[rows], tile[columns], tile.max() + 1)[0])
        return np.sum(DIAGONAL_COST + (heights - 1) * (TILE_COST + heights / 2))

    packed = [_pack(graph, order) for order in orders]
    return packed[0] if len(packed) == 1 else min(packed, key=work)


def _pack(graph: sparse.csr_array, order: Indices) -> Indices:
    """The slot of each unknown, for an elimination equivalent to `order`.

    Columns of the factor with nearly the same rows form a group, which starts a new tile.
    """
    order = order[_postorder(_elimination_tree(*_lower(graph, order)))]
    starts, columns = _lower(graph, order)
    parent = _elimination_tree(starts, columns)
    chain, group = _groups(parent, _column_counts(starts, columns, parent))
    # Unknowns that border the same earlier part of the mesh should share a tile.
    neighbour = np.minimum(np.append(columns, 0)[starts[:-1]], np.arange(len(order)))
    widths = np.bincount(group)
    padding = np.cumsum(-widths % LANES) - (-widths % LANES)
    slots = np.empty_like(order)
    slots[order[np.lexsort((neighbour, chain, group))]] = np.arange(len(order)) + padding.repeat(
        widths
    )
    return slots


def fill(rows: Indices, columns: Indices, size: int) -> tuple[Indices, Indices]:
    """The factor's column starts and sorted rows, for a matrix with entries at rows ≥ columns."""
    below = rows > columns
    lower = sparse.csr_array(
        (np.ones(below.sum(), bool), (rows[below], columns[below])), (size, size)
    )
    given = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    parent = _elimination_tree(*given)
    starts = np.concatenate([[0], np.cumsum(_column_counts(*given, parent))])
    filled = np.empty(starts[-1], dtype=np.int64)
    _fill_rows(*given, parent, starts[:-1].copy(), filled)
    return starts, filled


def _lower(graph: sparse.csr_array, order: Indices) -> tuple[Indices, Indices]:
    """Row starts and sorted columns of the reordered graph's strict lower triangle."""
    lower = sparse.tril(graph[order][:, order], -1, format="csr").sorted_indices()
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


def _postorder(parent: Indices) -> Indices:
    """An order in which every subtree is contiguous and ends with its root."""
    sizes, ends = np.ones(len(parent) + 1, dtype=np.int64), np.empty(len(parent) + 1, np.int64)
    order = np.empty_like(parent)
    _place_subtrees(parent, sizes, ends, order)
    return order


@kernel
def _place_subtrees(parent: Indices, sizes: Indices, ends: Indices, order: Indices) -> None:
    # The extra last entry stands for the parent, −1, of all roots.
    for column in range(len(parent)):
        sizes[parent[column]] += sizes[column]
    ends[-1] = len(parent)
    for column in range(len(parent) - 1, -1, -1):
        ends[column] = ends[parent[column]] - 1
        ends[parent[column]] -= sizes[column]
        order[ends[column]] = column


def _elimination_tree(starts: Indices, columns: Indices) -> Indices:
    parent, ancestor = np.full((2, len(starts) - 1), -1)
    _link(starts, columns, parent, ancestor)
    return parent


@kernel
def _link(starts: Indices, columns: Indices, parent: Indices, ancestor: Indices) -> None:
    for row in range(len(parent)):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while 0 <= column < row:
                above, ancestor[column] = ancestor[column], row
                if above < 0:
                    parent[column] = row
                column = above


def _column_counts(starts: Indices, columns: Indices, parent: Indices) -> Indices:
    """The number of entries in each column of the factor."""
    counts = np.ones_like(parent)
    _count(starts, columns, parent, np.arange(len(parent)), counts)
    return counts


@kernel
def _count(
    starts: Indices, columns: Indices, parent: Indices, seen_in: Indices, counts: Indices
) -> None:
    for row in range(len(parent)):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while seen_in[column] != row:
                seen_in[column] = row
                counts[column] += 1
                column = parent[column]


def _groups(parent: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """For each column: its chain of columns with the same rows, and the last chain of its group."""
    columns = np.arange(len(parent))
    continues = (parent == columns + 1) & (counts == np.roll(counts, -1) + 1)
    lasts = np.flatnonzero(~continues)
    chain = np.searchsorted(lasts, columns)
    above = np.where(parent[lasts] < 0, -1, chain[parent[lasts]])
    into = np.arange(len(lasts))
    _merge(above, np.diff(lasts, prepend=-1), counts[lasts] - 1, into)
    return chain, into[chain]


@inline
def _cost(width: int, below: int) -> float:
    """Of a group with `below` further rows, which will not fill their tiles."""
    cost = 0.0
    for column in range((width + LANES - 1) // LANES):
        tiles = column + 1.3 * below / LANES
        cost += DIAGONAL_COST + tiles * (TILE_COST + (tiles + 1) / 2)
    return cost


@kernel
def _merge(parent: Indices, width: Indices, below: Indices, into: Indices) -> None:
    """Join a group to its parent wherever the zeros that this stores cost less than it saves."""
    for child in range(len(parent)):
        above = parent[child]
        if above >= 0:
            apart = _cost(width[child], below[child]) + _cost(width[above], below[above])
            if _cost(width[child] + width[above], below[above]) <= apart:
                width[above] += width[child]
                into[child] = above
    for child in range(len(parent) - 1, -1, -1):
        into[child] = into[into[child]]


@kernel
def _fill_rows(
    starts: Indices, columns: Indices, parent: Indices, ends: Indices, rows: Indices
) -> None:
    """Row by row, appends the row to each column on the way from its entries to the diagonal."""
    for row in range(len(parent)):
        rows[ends[row]] = row
        ends[row] += 1
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while rows[ends[column] - 1] != row:
                rows[ends[column]] = row
                ends[column] += 1
                column = parent[column]
