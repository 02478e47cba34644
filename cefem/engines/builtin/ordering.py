"""An order of elimination that keeps a Cholesky factor sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from cefem.arrays import Indices

# Minimum degree is the better order for small graphs; on large 3-D ones it doubles the work.
SMALL_EDGES = 100_000


def elimination_order(graph: sparse.csr_array, nodes: Indices) -> Indices:
    """Orders the smaller graph of the `nodes`, and keeps the unknowns of each node together."""
    _, first, node = np.unique(nodes, return_index=True, return_inverse=True)
    graph = graph[first][:, first]
    rank = _minimum_degree(graph) if graph.nnz <= SMALL_EDGES else _nested_dissection(graph)
    return np.argsort(rank[node], kind="stable")


def _minimum_degree(graph: sparse.csr_array) -> Indices:
    """Each node's rank in SuperLU's order, which SciPy gives out only with a factorisation.

    An incomplete one of a matrix so dominant that all fill is dropped costs little.
    """
    dominant = sparse.csc_array(graph + 1e6 * sparse.eye_array(graph.shape[0]))
    dominant.indices, dominant.indptr = sparse.safely_cast_index_arrays(dominant)
    factors = spilu(
        dominant,
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return factors.perm_c


def _nested_dissection(graph: sparse.csr_array) -> Indices:
    """Each node's rank in the order of METIS."""
    import pymetis

    edges = sparse.csr_array(sparse.tril(graph, -1) + sparse.triu(graph, 1))
    adjacency = pymetis.CSRAdjacency(edges.indptr.astype(np.int64), edges.indices.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency)[1])
