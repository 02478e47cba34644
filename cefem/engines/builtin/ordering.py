"""An order of elimination that keeps a Cholesky factor sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from cefem.arrays import Indices


def minimum_degree(graph: sparse.csr_array) -> Indices:
    """SuperLU's multiple minimum degree order, which SciPy gives out only with a factorisation.

    An incomplete one of a matrix so dominant that all fill is dropped costs little.
    """
    dominant = sparse.csc_array(graph.astype(float) + 1e6 * sparse.eye_array(graph.shape[0]))
    dominant.indices, dominant.indptr = (
        array.astype(np.int32) for array in (dominant.indices, dominant.indptr)
    )
    factors = spilu(
        dominant,
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)
