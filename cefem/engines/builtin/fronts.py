"""The symbolic half of a multifrontal Cholesky factorisation (Duff and Reid 1983; Liu 1992).

Columns of the factor with nearly the same rows are grouped into fronts, each a dense panel.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cefem.arrays import Indices
from cefem.engines.builtin.jit import inline, kernel

# The cost of a front, roughly in nanoseconds: to start it, per multiplication, per number moved.
OVERHEAD, MULTIPLICATION, MOVE = 200.0, 0.07, 0.8


class Fronts(NamedTuple):
    """Front s eliminates the columns first[s]:first[s + 1]; children come before their parent.

    Its rows are rows[row_start[s]:row_start[s + 1]], its own columns first. `in_parent` runs
    beside `rows` and gives each row's place in the parent. The front's panel, stored by columns,
    begins at panel_start[s] of the factor, and what it passes on at update_start[s] of the stack.
    """

    first: Indices
    parent: Indices
    row_start: Indices
    rows: Indices
    in_parent: Indices
    panel_start: Indices
    update_start: Indices
    child_start: Indices
    children: Indices


def analyse(graph: sparse.csr_array, order: Indices) -> tuple[Indices, Fronts]:
    """The fronts for eliminating a symmetric `graph` in `order`, and the equivalent order used."""
    parent = _elimination_tree(*_lower(graph, order))
    order = order[_postorder(parent)]
    lower = _lower(graph, order)
    parent = _elimination_tree(*lower)
    heights = _column_counts(*lower, parent)
    top = _amalgamate(parent, heights)
    order = order[np.argsort(top, kind="stable")]
    tops, widths = np.unique(top, return_counts=True)
    front_parent = np.where(parent[tops] < 0, -1, np.searchsorted(tops, top[parent[tops]]))
    return order, _fronts(_lower(graph, order), front_parent, widths, heights[tops] - 1 + widths)


def places_in_factor(fronts: Fronts, rows: Indices, columns: Indices) -> Indices:
    """Where the entries (rows ≥ columns) of the reordered matrix lie in the factor."""
    front = np.searchsorted(fronts.first, columns, side="right") - 1
    height = np.diff(fronts.row_start)[front]
    local_row = _local_rows(fronts.row_start, fronts.rows, front, rows)
    return fronts.panel_start[front] + (columns - fronts.first[front]) * height + local_row


def _lower(graph: sparse.csr_array, order: Indices) -> tuple[Indices, Indices]:
    """Row starts and columns of the reordered graph's strict lower triangle."""
    lower = sparse.tril(graph[order][:, order], -1, format="csr")
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


def _starts(sizes: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def _fronts(
    lower: tuple[Indices, Indices], parent: Indices, widths: Indices, heights: Indices
) -> Fronts:
    row_start, fronts = _starts(heights), np.arange(len(parent))
    rows = np.empty(row_start[-1], dtype=np.int64)
    _fill_rows(*lower, fronts.repeat(widths), parent, row_start[:-1].copy(), rows)
    children = np.argsort(parent, kind="stable")[np.sum(parent < 0) :]
    return Fronts(
        first=_starts(widths),
        parent=parent,
        row_start=row_start,
        rows=rows.astype(np.uint64),
        in_parent=_local_rows(row_start, rows, parent.repeat(heights), rows).astype(np.uint64),
        panel_start=_starts(widths * heights),
        update_start=_update_starts(parent.tolist(), ((heights - widths) ** 2).tolist()),
        child_start=_starts(np.bincount(parent[children], minlength=len(parent))),
        children=children,
    )


def _local_rows(row_start: Indices, rows: Indices, front: Indices, wanted: Indices) -> Indices:
    """The place of each `wanted` row among the rows of its `front`."""
    span = int(rows.max()) + 1
    keys = np.arange(len(row_start) - 1).repeat(np.diff(row_start)) * span + rows.astype(np.int64)
    return np.searchsorted(keys, front * span + wanted) - row_start[front]


def _update_starts(parent: list[int], sizes: list[int]) -> Indices:
    """Two stacks, for even and odd depths, keep a front's update clear of its children's.

    The last entry is the size of both together.
    """
    count = len(parent)
    odd, owed, starts = [0] * count, [0] * count, [0] * count
    for front in reversed(range(count)):
        if parent[front] >= 0:
            odd[front] = 1 - odd[parent[front]]
            owed[parent[front]] += sizes[front]
    level, peak = [0, 0], [0, 0]
    for front, stack in enumerate(odd):
        starts[front] = level[stack]
        level[stack] += sizes[front]
        peak[stack] = max(peak[stack], level[stack])
        level[1 - stack] -= owed[front]
    return np.append(np.array(starts) + peak[0] * np.array(odd), sum(peak))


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


def _amalgamate(parent: Indices, counts: Indices) -> Indices:
    """For each column, the last column of its front."""
    columns = np.arange(len(parent))
    continues = (parent == columns + 1) & (counts == np.roll(counts, -1) + 1)
    lasts = np.flatnonzero(~continues)
    chain = np.searchsorted(lasts, columns)
    above = np.where(parent[lasts] < 0, -1, chain[parent[lasts]])
    into = np.arange(len(lasts))
    _merge(above, np.diff(lasts, prepend=-1), counts[lasts] - 1, into)
    return lasts[into][chain]


@inline
def _cost(width: int, below: int) -> float:
    products = width * (width * width / 6 + width * below / 2 + below * below / 2)
    return (
        OVERHEAD
        + MULTIPLICATION * products
        + MOVE * (below * below / 2 + 2 * width * (width / 2 + below))
    )


@kernel
def _merge(parent: Indices, width: Indices, below: Indices, into: Indices) -> None:
    """Join a front to its parent wherever the zeros that this stores cost less than it saves."""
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
    starts: Indices,
    columns: Indices,
    front_of: Indices,
    parent: Indices,
    ends: Indices,
    rows: Indices,
) -> None:
    """Row by row, append the row to each front between its entries' fronts and its own."""
    for row in range(len(front_of)):
        rows[ends[front_of[row]]] = row
        ends[front_of[row]] += 1
        for entry in range(starts[row], starts[row + 1]):
            front = front_of[columns[entry]]
            while rows[ends[front] - 1] != row:
                rows[ends[front]] = row
                ends[front] += 1
                front = parent[front]
