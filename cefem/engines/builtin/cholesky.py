"""Solve with matrices of one Pattern, some of whose unknowns are held at zero.

The order and the fill are found once, which SciPy's own sparse solver cannot keep.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cefem.arrays import Array, Indices
from cefem.engines.builtin import tiles
from cefem.engines.builtin.lanes import LANES, aligned
from cefem.engines.builtin.ordering import candidate_orders
from cefem.engines.builtin.pattern import Pattern
from cefem.engines.builtin.symbolic import cheapest_slots, fill
from cefem.engines.builtin.tiles import PANEL, TILE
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
            self._analyse(cheapest_slots(graph, candidate_orders(graph, free // per_node)))

    def room(self) -> Array:
        """Memory for one factor."""
        return aligned(self.factor_size)

    def factorise(self, matrix: Array, room: Array | None = None) -> Inverse:
        """The inverse of `matrix` on the free unknowns; by pivoted LU if it is indefinite.

        It holds until its `room` is used again.
        """
        if not len(self.free):
            return np.zeros_like
        factor = self.room() if room is None else room
        tiles.lay_out(matrix, self._entries, self._places, self._padding, factor)
        if tiles.factorise(self._starts, self._rows, self._updates, factor):
            return partial(self._solve, factor)
        return pivoted_inverse(self.pattern.full(matrix), self.free)

    def _solve(self, factor: Array, right: Array) -> Array:
        rows = right.reshape(-1, self.pattern.size)
        solution = np.empty(rows.shape)
        tiles.substitute(self._starts, self._rows, self._slots, factor, rows, solution)
        return solution.reshape(right.shape)

    def _analyse(self, free_slots: Indices) -> None:
        count = int(free_slots.max()) // LANES + 1
        slots = np.full(self.pattern.size, count * LANES)
        slots[self.free] = free_slots
        first, second = slots[self.pattern.rows], slots[self.pattern.columns]
        entries = np.flatnonzero(np.maximum(first, second) < count * LANES)
        rows, columns = np.maximum(first, second)[entries], np.minimum(first, second)[entries]
        self._starts, tile_rows = fill(rows // LANES, columns // LANES, count)
        tile_columns = np.arange(count).repeat(np.diff(self._starts))

        def place(row: Indices, column: Indices) -> Indices:
            wanted = column // LANES * count + row // LANES
            tile = np.searchsorted(tile_columns * count + tile_rows, wanted)
            return (TILE * tile + column % LANES * LANES + row % LANES).astype(np.uint32)

        places, unused = place(rows, columns), np.setdiff1d(np.arange(count * LANES), free_slots)
        order = np.argsort(places)
        self._entries, self._places = entries[order].astype(np.uint32), places[order]
        self._padding = place(unused, unused)
        self._slots, self._rows = slots.astype(np.uint32), tile_rows.astype(np.uint32)
        self._updates = _updates(tile_rows, tile_columns)
        self.factor_size = TILE * (len(tile_rows) + 1)  # with the spare tile


def _updates(rows: Indices, columns: Indices) -> Indices:
    """[tile, column] of the tiles below the diagonal in the order of their use, and a last row."""
    below = np.flatnonzero(rows > columns)
    below = np.append(below[np.argsort(rows[below] // PANEL, kind="stable")], 0)
    return np.column_stack([below, columns[below]])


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
