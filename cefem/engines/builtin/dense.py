"""Dense steps on one front, by SciPy's LAPACK and BLAS. Matrices are stored by columns.

Fortran takes every number by its address, so callers lend `room` for seven 32-bit integers.
"""

from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from cefem.arrays import Array
from cefem.engines.builtin.jit import Places, inline

# Up to this size a full product is quicker than a symmetric one of half the work.
SMALL = 72
Address = np.int64


def _routine(library: str, name: str, n_arguments: int) -> types.ExternalFunction:
    """A routine that takes addresses. It is linked by name, so that its callers can be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"cefem_{name}", address)
    return types.ExternalFunction(f"cefem_{name}", types.void(*[types.uintp] * n_arguments))


_potrf = _routine("lapack", "dpotrf", 5)
_trtri = _routine("lapack", "dtrtri", 6)
_trmm = _routine("blas", "dtrmm", 11)
_syrk = _routine("blas", "dsyrk", 10)
_gemm = _routine("blas", "dgemm", 13)

PLAIN, TRANSPOSED, _LOWER, _RIGHT = range(4)
_LETTERS = np.frombuffer(b"NTLR", dtype=np.uint8)
_FACTORS = np.array([-1.0, 0.0, 1.0])


class Matrix(NamedTuple):
    """Where a matrix begins, how far apart its columns are, and how a product uses it."""

    address: Address
    stride: int
    use: int | np.int64


@inline
def matrix_at(array: Array, start: int, stride: int, use: int) -> Matrix:
    return Matrix(Address(array.ctypes.data) + 8 * start, stride, np.int64(use))


@inline
def _letter(which: int | np.int64) -> Address:
    return Address(_LETTERS.ctypes.data) + which


@inline
def _factor(value: int) -> Address:
    return Address(_FACTORS.ctypes.data) + 8 * (value + 1)


@inline
def _integer(room: Places, place: int, value: int) -> Address:
    room[place] = value
    return Address(room.ctypes.data) + 4 * place


@inline
def multiply(
    sign: int, a: Matrix, b: Matrix, keep: int, c: Matrix, sizes: tuple[int, int, int], room: Places
) -> None:
    """C = sign A B + keep C, for C of sizes[0] × sizes[1] and a sum of sizes[2] terms."""
    _gemm(
        _letter(a.use), _letter(b.use),
        _integer(room, 0, sizes[0]), _integer(room, 1, sizes[1]), _integer(room, 2, sizes[2]),
        _factor(sign), a.address, _integer(room, 3, a.stride),
        b.address, _integer(room, 4, b.stride),
        _factor(keep), c.address, _integer(room, 5, c.stride),
    )  # fmt: skip


@inline
def eliminate(panel: Matrix, update: Matrix, width: int, room: Places) -> bool:
    """Panel [A; B] becomes [L⁻¹; B L⁻ᵀ] with A = L Lᵀ, and `update` loses B A⁻¹ Bᵀ.

    With L⁻¹ at hand, solving takes products only. False if A is not positive definite.
    """
    height, below = panel.stride, update.stride
    top, bottom = panel.address, panel.address + 8 * width
    k, m, n = _integer(room, 0, width), _integer(room, 1, height), _integer(room, 2, below)
    lower, plain, status = _letter(_LOWER), _letter(PLAIN), _integer(room, 6, 0)
    _potrf(lower, k, top, m, status)
    if room[6] != 0:
        return False
    _trtri(lower, plain, k, top, m, status)
    _trmm(_letter(_RIGHT), lower, _letter(TRANSPOSED), plain, n, k, _factor(1), top, m, bottom, m)
    if below > SMALL:
        _syrk(lower, plain, n, k, _factor(-1), bottom, m, _factor(1), update.address, n)
    elif below > 0:
        left, right = Matrix(bottom, height, PLAIN), Matrix(bottom, height, TRANSPOSED)
        multiply(-1, left, right, 1, update, (below, below, width), room)
    return True
