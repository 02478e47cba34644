"""The Firedrake engine: UFL forms, assembled by Firedrake and solved by PETSc's SNES and KSP."""

from collections.abc import Mapping
from typing import Any

from cefem.engines.discrete import DiscreteDiffusion, DiscreteSolid
from cefem.engines.protocol import DiffusionSolver, SolidSolver
from cefem.physics import Physics


def check(physics: Physics, options: Mapping[str, Any]) -> None:
    if options:
        from cefem.engines.firedrake.options import check_options

        check_options(options)


def diffusion_solver(discrete: DiscreteDiffusion, options: Mapping[str, Any]) -> DiffusionSolver:
    from cefem.engines.firedrake.diffusion import FiredrakeDiffusion

    return FiredrakeDiffusion(discrete, options)


def solid_solver(discrete: DiscreteSolid, options: Mapping[str, Any]) -> SolidSolver:
    from cefem.engines.firedrake.solid import FiredrakeSolid

    return FiredrakeSolid(discrete, options)
