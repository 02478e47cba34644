"""The built-in engine: NumPy and Numba assembly into a fixed pattern, and a tiled Cholesky."""

from collections.abc import Mapping
from typing import Any

from cefem.engines.builtin.limits import check_memory
from cefem.engines.discrete import DiscreteDiffusion, DiscreteSolid
from cefem.engines.protocol import DiffusionSolver, SolidSolver
from cefem.errors import InputError
from cefem.physics import Physics


def check(physics: Physics, options: Mapping[str, Any]) -> None:
    if options:
        raise InputError(
            'solver_options are for PETSc; leave them out, or choose the engine "firedrake"'
        )
    check_memory(physics)


def diffusion_solver(discrete: DiscreteDiffusion, options: Mapping[str, Any]) -> DiffusionSolver:
    from cefem.engines.builtin.diffusion import BuiltinDiffusion

    return BuiltinDiffusion(discrete)


def solid_solver(discrete: DiscreteSolid, options: Mapping[str, Any]) -> SolidSolver:
    from cefem.engines.builtin.solid import BuiltinSolid

    return BuiltinSolid(discrete)
