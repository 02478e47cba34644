"""Start Firedrake as a guest in another program. The engine's modules import it from here."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cefem.engines.protocol import load_engine

__all__ = ["PETSc", "fd"]

_DEFAULTS = {
    "OMP_NUM_THREADS": "1",
    # CHOLMOD asks for four threads whatever that says, and they slow it down.
    "OMP_THREAD_LIMIT": os.environ.get("OMP_NUM_THREADS", "1"),
    # Open MPI 4 would start a daemon for each worker, and confuse processes spawned after it.
    "OMPI_MCA_ess_singleton_isolated": "1",
}

# The useful parts of -ffast-math, with which Firedrake compiles its kernels.
_SAFE_MATH = (
    "-fno-fast-math -fno-math-errno -fno-trapping-math -fno-signed-zeros -fassociative-math "
    "-freciprocal-math"
)


@contextmanager
def _as_guest() -> Iterator[None]:
    """PETSc would take the program's command line for its own options, and abort on signals."""
    arguments, sys.argv = sys.argv, [*sys.argv[:1], "-no_signal_handler"]
    unset = {name: value for name, value in _DEFAULTS.items() if name not in os.environ}
    os.environ.update(unset)
    try:
        yield
    finally:
        sys.argv = arguments
        for name in unset:
            del os.environ[name]


def _keep_ieee_arithmetic() -> None:
    """Loading a kernel built with -ffast-math by GCC 12 or older makes the whole process flush
    subnormal numbers to zero. SciPy's k-d tree then recurses until it crashes.
    """
    options = fd.parameters["pyop2_options"]
    options["cflags"] = f"{_SAFE_MATH} {options['cflags']}"
    if sys.platform == "linux" and sys.float_info.min / 2 == 0:  # such a kernel came before us
        ctypes.CDLL("libm.so.6").fesetenv(ctypes.c_void_p(-1))  # FE_DFL_ENV


load_engine("firedrake")  # says how to install Firedrake if it is missing
os.environ.setdefault("PATH", os.defpath)  # kernels are compiled as they are needed
with _as_guest():
    import firedrake as fd
    from firedrake.petsc import PETSc
_keep_ieee_arithmetic()
