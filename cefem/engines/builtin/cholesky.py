"""Solve with matrices of one Pattern, some of whose unknowns are held at zero.

The order and the fronts are found once, which SciPy's own sparse solver cannot keep.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cefem.arrays import Array, Indices
from cefem.engines.builtin import multifrontal
from cefem.engines.builtin.fronts import analyse, places_in_factor
from cefem.engines.builtin.jit import Places, kernel
from cefem.engines.builtin.ordering import elimination_order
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
            order, self._fronts = analyse(graph, elimination_order(graph, free // per_node))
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
        _copy_entries(matrix, self._entries, factor, self._places)
        if multifrontal.factorise(self._fronts, factor, stack, np.empty(7, dtype=np.int32)):
            return partial(self._solve, factor)
        return pivoted_inverse(self.pattern.full(matrix), self.free)

    def _solve(self, factor: Array, right: Array) -> Array:
        rows = right.reshape(-1, self.pattern.size)
        solution, work = np.zeros(rows.shape), np.empty((3, len(rows), len(self._order)))
        room = np.empty(7, dtype=np.int32)
        multifrontal.substitute(self._fronts, self._order, factor, rows, solution, work, room)
        return solution.reshape(right.shape)

    def _map_entries(self) -> tuple[Indices, Indices]:
        """The pattern's entries among free unknowns, and their places in the factor."""
        rank = np.full(self.pattern.size, -1)
        rank[self._order] = np.arange(len(self._order))
        rows, columns = rank[self.pattern.rows], rank[self.pattern.columns]
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        entries = np.flatnonzero(columns >= 0)
        places = places_in_factor(self._fronts, rows[entries], columns[entries])
        order = np.argsort(places)
        return entries[order].astype(np.uint32), places[order].astype(np.uint64)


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


@kernel
def _copy_entries(source: Array, entries: Places, target: Array, places: Places) -> None:
    for entry in range(len(entries)):
        target[places[entry]] = source[entries[entry]]
