"""Dense steps on one front, by SciPy's LAPACK and BLAS. Matrices are stored by columns."""

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from cefem.arrays import Array
from cefem.engines.builtin.jit import Places, inline


def _routine(library: str, name: str, n_arguments: int) -> types.ExternalFunction:
    """A routine that takes addresses. It is linked by name, so that its callers can be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"cefem_{name}", address)
    return types.ExternalFunction(f"cefem_{name}", types.void(*[types.uintp] * n_arguments))


_potrf = _routine("lapack", "dpotrf", 5)
_trsm = _routine("blas", "dtrsm", 11)
_syrk = _routine("blas", "dsyrk", 10)

# Fortran takes even letters and constants by address.
_LETTERS = np.frombuffer(b"LRTN", dtype=np.uint8)
_SIGNS = np.array([1.0, -1.0])


@inline
def eliminate(panel: Array, update: Array, width: int, height: int, sizes: Places) -> bool:
    """Panel [A; B] becomes [L; B L⁻ᵀ] with A = L Lᵀ, and `update` loses B A⁻¹ Bᵀ.

    False if A is not positive definite. `sizes` is room for four 32-bit integers.
    """
    sizes[0], sizes[1], sizes[2], sizes[3] = width, height, height - width, 0
    k, m, n, info = sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes, sizes[3:].ctypes
    lower, right = _LETTERS.ctypes.data, _LETTERS[1:].ctypes.data
    transposed, plain = _LETTERS[2:].ctypes.data, _LETTERS[3:].ctypes.data
    one, minus_one = _SIGNS.ctypes.data, _SIGNS[1:].ctypes.data
    top, bottom = panel.ctypes.data, panel[width:].ctypes.data
    _potrf(lower, k.data, top, m.data, info.data)
    if height > width and sizes[3] == 0:
        _trsm(right, lower, transposed, plain, n.data, k.data, one, top, m.data, bottom, m.data)
        _syrk(
            lower, plain, n.data, k.data, minus_one, bottom, m.data, one, update.ctypes.data, n.data
        )
    return sizes[3] == 0
