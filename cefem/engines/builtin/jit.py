"""How the kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

# Indices of any width. Unsigned ones spare the kernels the check for negative positions.
Places = NDArray[np.integer[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])

# "nnan" and "nsz" let the compiler drop the zero components of plane tensors. Callers check for
# NaN outside the kernels.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz", "nnan"}, "error_model": "numpy"}


def inline(function: Function) -> Function:
    """A part of a kernel. It stays a plain function for Python."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    # Numba watches only the kernel's own file, and names the cache after the function.
    function.__qualname__ += f"_{_imported_sources(function)}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def _imported_sources(function: Callable[..., Any]) -> str:
    """A hash of this package's files that the function's module takes functions from."""
    folder = Path(__file__).parent
    imported = filter(inspect.isfunction, function.__globals__.values())
    files = sorted({folder / "lanes.py", *(Path(found.__code__.co_filename) for found in imported)})
    sources = (path.read_bytes() for path in files if path.parent == folder)
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
