"""Identify the unknown fields of finite-element models from measurements."""

__version__ = "0.1.0"

from cefem.design import rank_sensors
from cefem.engines import Model
from cefem.errors import InputError, SolveError
from cefem.files.archive import load
from cefem.files.results import write_forward, write_results
from cefem.files.series import Series
from cefem.files.tables import read_table
from cefem.identify import identify
from cefem.mesh import Mesh, read_mesh
from cefem.observations import Observations
from cefem.physics import Boundary, Diffusion, PerCell, PointSource, Sensors, Solid
from cefem.posterior import Posterior
from cefem.priors import LogNormal, Normal, RandomField, Uniform
from cefem.propagate import propagate
from cefem.tracking import Filter
from cefem.updates.ensemble import Ensemble
from cefem.updates.iterated import Iterated
from cefem.updates.mcmc import MCMC
from cefem.updates.single import Galerkin, Linear, Polynomial, Quadratic

__all__ = [
    "MCMC",
    "Boundary",
    "Diffusion",
    "Ensemble",
    "Filter",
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
    "Series",
    "Solid",
    "SolveError",
    "Uniform",
    "identify",
    "load",
    "propagate",
    "rank_sensors",
    "read_mesh",
    "read_table",
    "write_forward",
    "write_results",
]
