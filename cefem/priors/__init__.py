"""What is known beforehand: scalars, vectors and fields as functions of standard normals."""

from cefem.priors.base import Prior
from cefem.priors.distributions import LogNormal, Normal, Uniform
from cefem.priors.field import RandomField

__all__ = ["LogNormal", "Normal", "Prior", "RandomField", "Uniform"]
