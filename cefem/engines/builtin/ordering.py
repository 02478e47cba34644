"""Orders of elimination that keep a Cholesky factor sparse."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from cefem.arrays import Indices

# Minimum degree is the better order for small graphs; on large 3-D ones it doubles the work.
# Between these numbers of edges both are tried.
FEW_EDGES, MANY_EDGES = 20_000, 100_000
# How minimum degree breaks its ties changes the work by a fifth, so small graphs are shuffled.
TRIES, FEW_NODES = 8, 200


def candidate_orders(graph: sparse.csr_array, nodes: Indices) -> Iterator[Indices]:
    """Orders the smaller graph of the `nodes`, and keeps the unknowns of each node together."""
    _, first, node = np.unique(nodes, return_index=True, return_inverse=True)
    for rank in _ranks(graph[first][:, first]):
        yield np.argsort(rank[node], kind="stable")


def _ranks(graph: sparse.csr_array) -> Iterator[Indices]:
    if graph.nnz <= MANY_EDGES:
        yield _minimum_degree(graph)
    if graph.nnz > FEW_EDGES:
        yield _nested_dissection(graph)
    elif graph.shape[0] > FEW_NODES:
        for seed in range(TRIES):
            order = np.random.default_rng(seed).permutation(graph.shape[0])
            yield _minimum_degree(graph[order][:, order])[np.argsort(order)]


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
