"""Solve with matrices of one Pattern, some of whose unknowns are held at zero.

The order and the fronts are found once, which SciPy's own sparse solver cannot keep.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cefem.arrays import Array, Indices
from cefem.engines.builtin.dense import eliminate
from cefem.engines.builtin.fronts import Fronts, analyse, places_in_factor
from cefem.engines.builtin.jit import Places, inline, kernel
from cefem.engines.builtin.ordering import minimum_degree
from cefem.engines.builtin.pattern import Pattern
from cefem.errors import SolveError

# Takes right-hand sides (size,) or (k, size); gives solutions that are 0 at the held unknowns.
Inverse = Callable[[Array], Array]


class Cholesky:
    """`free` lists the unknowns to solve for; `per_node` consecutive ones belong to one node."""

    def __init__(self, pattern: Pattern, free: Indices, per_node: int = 1) -> None:
        self.pattern, self.free = pattern, free
        self.factor_size = 0
        if len(free):
            graph = pattern.full(pattern.zeros() + 1)[free][:, free]
            order, self._fronts = analyse(graph, _order_by_node(graph, free // per_node))
            self._order = free[order].astype(np.uint64)
            self._entries, self._places = self._map_entries()
            self.factor_size = int(self._fronts.panel_start[-1])

    def factorise(self, matrix: Array) -> Inverse:
        """The inverse of `matrix` on the free unknowns; by pivoted LU if it is indefinite."""
        if not len(self.free):
            return np.zeros_like
        if not np.isfinite(matrix).all():
            raise SolveError("the matrix is not finite")
        factor, stack = np.zeros(self.factor_size), np.empty(self._fronts.update_start[-1])
        sizes = np.empty(4, dtype=np.int32)
        if _factorise(self._fronts, self._entries, self._places, matrix, factor, stack, sizes):
            return partial(self._solve, factor)
        return pivoted_inverse(self.pattern.full(matrix), self.free)

    def _solve(self, factor: Array, right: Array) -> Array:
        solution, shape = np.zeros(right.shape), (-1, self.pattern.size)
        work = np.empty((2, len(self._order)))
        _substitute(
            self._fronts, self._order, factor, right.reshape(shape), solution.reshape(shape), work
        )
        return solution

    def _map_entries(self) -> tuple[Indices, Indices]:
        """The pattern's entries among free unknowns, and their places in the factor."""
        rank = np.full(self.pattern.size, -1)
        rank[self._order] = np.arange(len(self._order))
        rows, columns = rank[self.pattern.rows], rank[self.pattern.columns]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        entries = np.flatnonzero(columns >= 0)
        places = places_in_factor(self._fronts, rows[entries], columns[entries])
        order = np.argsort(places)
        return entries[order].astype(np.uint64), places[order].astype(np.uint64)


def pivoted_inverse(matrix: sparse.csr_array, free: Indices) -> Inverse:
    """The inverse on the free unknowns of a matrix that need not be symmetric or definite."""
    try:
        factors = splu(
            matrix[free][:, free].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise SolveError("the matrix is singular") from None

    def solve(right: Array) -> Array:
        solution = np.zeros(right.shape)
        solution[..., free] = factors.solve(right[..., free].T).T
        return solution

    return solve


def _order_by_node(graph: sparse.csr_array, nodes: Indices) -> Indices:
    """Orders the smaller graph of the nodes, and keeps each node's unknowns together."""
    _, first, node = np.unique(nodes, return_index=True, return_inverse=True)
    rank = np.argsort(minimum_degree(graph[first][:, first]))
    return np.argsort(rank[node], kind="stable")


@inline
def _extent(fronts: Fronts, front: int) -> tuple[int, int]:
    """The width and height of a front's panel."""
    width = fronts.first[front + 1] - fronts.first[front]
    return width, fronts.row_start[front + 1] - fronts.row_start[front]


@inline
def _absorb(fronts: Fronts, child: int, factor: Array, stack: Array) -> None:
    """Add a child's update to its parent's panel and update."""
    front = fronts.parent[child]
    width, height = _extent(fronts, front)
    child_width, child_height = _extent(fronts, child)
    size, below = child_height - child_width, height - width
    places = fronts.row_start[child] + child_width
    for column in range(size):
        target = np.int64(fronts.in_parent[places + column])
        source = fronts.update_start[child] + column * size
        if target < width:
            start = fronts.panel_start[front] + target * height
            _add_at(factor, start, fronts.in_parent, places, stack, source, column, size)
        else:
            start = fronts.update_start[front] + (target - width) * below - width
            _add_at(stack, start, fronts.in_parent, places, stack, source, column, size)


@inline
def _add_at(
    target: Array,
    start: int,
    index: Indices,
    first: int,
    values: Array,
    source: int,
    low: int,
    high: int,
) -> None:
    for row in range(low, high):
        place = np.uint64(start) + index[np.uint64(first + row)]
        target[place] += values[np.uint64(source + row)]


@kernel
def _factorise(
    fronts: Fronts,
    entries: Indices,
    places: Indices,
    matrix: Array,
    factor: Array,
    stack: Array,
    sizes: Places,
) -> bool:
    for entry in range(len(entries)):
        factor[places[entry]] = matrix[entries[entry]]
    for front in range(len(fronts.parent)):
        width, height = _extent(fronts, front)
        update = stack[fronts.update_start[front] :]
        for entry in range((height - width) ** 2):
            update[entry] = 0.0
        for child in range(fronts.child_start[front], fronts.child_start[front + 1]):
            _absorb(fronts, fronts.children[child], factor, stack)
        if not eliminate(factor[fronts.panel_start[front] :], update, width, height, sizes):
            return False
    return True


@inline
def _forward(fronts: Fronts, front: int, factor: Array, vector: Array, local: Array) -> None:
    width, height = _extent(fronts, front)
    rows = np.uint64(fronts.row_start[front])
    for row in range(np.uint64(height)):
        local[row] = vector[fronts.rows[rows + row]]
    for column in range(np.uint64(width)):
        start = np.uint64(fronts.panel_start[front]) + column * np.uint64(height)
        value = local[column] = local[column] / factor[start + column]
        for row in range(column + np.uint64(1), np.uint64(height)):
            local[row] -= factor[start + row] * value
    for row in range(np.uint64(height)):
        vector[fronts.rows[rows + row]] = local[row]


@inline
def _backward(fronts: Fronts, front: int, factor: Array, vector: Array, local: Array) -> None:
    width, height = _extent(fronts, front)
    rows = np.uint64(fronts.row_start[front])
    for row in range(np.uint64(height)):
        local[row] = vector[fronts.rows[rows + row]]
    for step in range(width):
        column = np.uint64(width - 1 - step)
        start = np.uint64(fronts.panel_start[front]) + column * np.uint64(height)
        known = 0.0
        for row in range(column + np.uint64(1), np.uint64(height)):
            known += factor[start + row] * local[row]
        local[column] = (local[column] - known) / factor[start + column]
        vector[fronts.rows[rows + column]] = local[column]


@kernel
def _substitute(
    fronts: Fronts, order: Places, factor: Array, right: Array, solution: Array, work: Array
) -> None:
    vector, local = work[0], work[1]
    for number in range(len(right)):
        for rank in range(len(order)):
            vector[rank] = right[number, order[rank]]
        for front in range(len(fronts.parent)):
            _forward(fronts, front, factor, vector, local)
        for front in range(len(fronts.parent) - 1, -1, -1):
            _backward(fronts, front, factor, vector, local)
        for rank in range(len(order)):
            solution[number, order[rank]] = vector[rank]
