"""What is solved and where it is measured, as plain data that any engine can take."""

from cefem.physics.coefficients import PerCell
from cefem.physics.conditions import Boundary, PointSource
from cefem.physics.description import Physics
from cefem.physics.diffusion import Diffusion
from cefem.physics.sensors import Sensors
from cefem.physics.solid import Solid
from cefem.physics.solution import Solution

__all__ = [
    "Boundary",
    "Diffusion",
    "PerCell",
    "Physics",
    "PointSource",
    "Sensors",
    "Solid",
    "Solution",
]
