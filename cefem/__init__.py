"""Identify the unknown fields of finite-element models from measurements."""

__version__ = "0.1.0"

from cefem.engines import Model
from cefem.errors import InputError, SolveError
from cefem.files.archive import load
from cefem.identify import identify
from cefem.mesh import Mesh, read_mesh
from cefem.observations import Observations
from cefem.physics import Boundary, Diffusion, PerCell, PointSource, Sensors, Solid
from cefem.posterior import Posterior
from cefem.priors import LogNormal, Normal, RandomField, Uniform
from cefem.propagate import propagate
from cefem.updates.ensemble import Ensemble
from cefem.updates.iterated import Iterated
from cefem.updates.mcmc import MCMC
from cefem.updates.single import Galerkin, Linear, Polynomial, Quadratic

__all__ = [
    "MCMC",
    "Boundary",
    "Diffusion",
    "Ensemble",
    "Galerkin",
    "InputError",
    "Iterated",
    "Linear",
    "LogNormal",
    "Mesh",
    "Model",
    "Normal",
    "Observations",
    "PerCell",
    "PointSource",
    "Polynomial",
    "Posterior",
    "Quadratic",
    "RandomField",
    "Sensors",
    "Solid",
    "SolveError",
    "Uniform",
    "identify",
    "load",
    "propagate",
    "read_mesh",
]
