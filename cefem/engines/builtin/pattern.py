"""Symmetric sparse matrices that share one fixed set of entries."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cefem.arrays import Array, Indices
from cefem.engines.builtin.jit import Places, kernel


class Pattern:
    """The entries (`rows`, `columns`) on and below the diagonal. A matrix is an array of values.

    It is built from groups of (rows, columns), in either triangle; `slots` gives for each group
    where its entries lie. An entry in row −1 goes to a last slot, which is never read.
    """

    def __init__(self, size: int, groups: Sequence[tuple[Indices, Indices]]) -> None:
        self.size = size
        keys = [self._keys(rows, columns) for rows, columns in groups]
        self._sorted, slots = np.unique(np.concatenate([*keys, [size**2]]), return_inverse=True)
        self.rows, self.columns = (a.astype(np.uint32) for a in np.divmod(self._sorted[:-1], size))
        self._starts = np.searchsorted(self.rows, np.arange(size + 1)).astype(np.uint64)
        self._diagonal = self._starts[1:].astype(np.int64) - 1
        ends = np.cumsum([len(group) for group in keys])
        self.slots = np.split(slots.astype(np.uint32), ends)[:-1]

    def zeros(self) -> Array:
        return np.zeros(len(self._sorted))

    def diagonal(self, matrix: Array) -> Array:
        return matrix[self._diagonal]

    def find(self, rows: Indices, columns: Indices) -> Indices:
        """The slots of entries that the pattern has."""
        return np.searchsorted(self._sorted, self._keys(rows, columns))

    def times(self, matrix: Array, vectors: Array) -> Array:
        """The product with a vector, or with each row of (k, size)."""
        products = np.zeros(vectors.shape)
        shape = (-1, self.size)
        rows, out = vectors.reshape(shape), products.reshape(shape)
        _multiply(self._starts, self.columns, matrix, rows, out)
        return products

    def full(self, matrix: Array) -> sparse.csr_array:
        """Both triangles, as SciPy's matrix."""
        lower = sparse.csr_array((matrix[:-1], (self.rows, self.columns)), (self.size,) * 2)
        return sparse.csr_array(lower + sparse.tril(lower, -1).T)

    def _keys(self, rows: Indices, columns: Indices) -> Indices:
        rows, columns = rows.astype(np.int64), columns.astype(np.int64)
        keys = np.maximum(rows, columns) * self.size + np.minimum(rows, columns)
        return np.where(rows < 0, self.size**2, keys).ravel()


@kernel
def scatter(total: Array, slots: Places, values: Array) -> None:
    """total[slots] += values, with repeated slots adding up."""
    for entry in range(len(slots)):
        total[slots[entry]] += values[entry]


@kernel
def _multiply(starts: Places, columns: Places, matrix: Array, vectors: Array, out: Array) -> None:
    for number in range(len(vectors)):
        vector, product = vectors[number], out[number]
        for row in range(len(vector)):
            total, own = 0.0, vector[row]
            for entry in range(starts[row], starts[row + 1]):
                total += matrix[entry] * vector[columns[entry]]
                product[columns[entry]] += matrix[entry] * own
            # Only the diagonal has reached this row so far, and `total` has it too.
            product[row] = total
