"""What an engine provides. All arrays are in the order of the shared Space and Quadrature."""

import importlib
import importlib.util
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, cast

from cefem.arrays import Array
from cefem.engines.discrete import DiscreteDiffusion, DiscreteSolid
from cefem.engines.timesteps import Step
from cefem.errors import InputError
from cefem.physics import Physics
from cefem.physics.description import Values
from cefem.physics.names import one_of

ENGINES = ("builtin", "firedrake")


class DiffusionSolver(Protocol):
    """States are (n_experiments, n_dofs). A failure raises SolveError."""

    def steady(self, values: Values) -> Array: ...

    def march(self, values: Values, initial: Array, steps: Sequence[Step]) -> Iterator[Array]:
        """The state after each step, by the scheme in `timesteps`."""


class SolidSolver(Protocol):
    def history(
        self, values: Values, experiment: str, factors: Sequence[float]
    ) -> Iterator[tuple[Array, Array]]:
        """At each load factor: displacements (n_dofs, dim) and plastic strain (n_points,).

        The plastic state is updated once for each factor. The caller may stop early.
        """


class Engine(Protocol):
    """The package `cefem.engines.NAME`. Importing it must be quick; it loads its solvers lazily."""

    def check(self, physics: Physics, options: Mapping[str, Any]) -> None:
        """Raise InputError for a model or a solver option that this engine cannot take."""

    def diffusion_solver(
        self, discrete: DiscreteDiffusion, options: Mapping[str, Any]
    ) -> DiffusionSolver: ...

    def solid_solver(self, discrete: DiscreteSolid, options: Mapping[str, Any]) -> SolidSolver: ...


def engine_name(given: str | None) -> str:
    if given is not None:
        return one_of(given, ENGINES, "engine")
    return one_of(os.environ.get("CEFEM_ENGINE") or "builtin", ENGINES, "CEFEM_ENGINE")


def load_engine(name: str) -> Engine:
    if name == "firedrake" and importlib.util.find_spec("firedrake") is None:
        raise InputError(
            "the firedrake engine needs Firedrake, which this Python does not have. Run "
            "scripts/install-firedrake from a checkout of cefem and use the Python that it prints, "
            'or use the Docker image, or choose the engine "builtin"'
        )
    return cast(Engine, importlib.import_module(f"cefem.engines.{name}"))
