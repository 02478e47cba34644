"""What a method is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from cefem.arrays import Array, Mask
from cefem.chaos.expansion import Expansion
from cefem.errors import InputError
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.law import Law
from cefem.updates.noise import Noise


class Solver(Protocol):
    def __call__(
        self, points: Array, label: str, remainders: np.random.Generator | None = None
    ) -> tuple[Array, Mask]:
        """Misfits (n, m) at `points` (n, d), and which solves succeeded.

        With `remainders`, each solve also gets a draw of the modes that the fields leave out.
        """


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """Find ξ ~ N(0, I) of `dimension` entries from readings, within `budget` solves."""

    dimension: int
    noise: Noise
    solve: Solver
    budget: int
    has_remainder: bool
    seed: int

    @property
    def readings(self) -> int:
        return len(self.noise.observed)

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that methods can share their solves."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def truncation(self, points: Array, misfits: Array, rng: np.random.Generator) -> Discrepancy:
        """What the modes left out add to `misfits` (n, m), by one more solve at each point."""
        if not self.has_remainder or len(points) == 0:
            return Discrepancy.none(self.readings)
        whole, solved = self.solve(points, "Modes left out", rng)
        return Discrepancy.estimate((whole - misfits)[solved], biased=True)


@dataclass(eq=False)
class Estimate:
    """A posterior of the coefficients, with what is needed to check it."""

    law: Law
    truncation: Discrepancy
    prior_chaos: Expansion  # of the misfits
    prior_chaos_errors: Array  # at solves that it was not fitted to, (n, m)
    surrogate: Callable[[Array], Array] | None = None  # of the misfits, where the law lives
    potential: Callable[[Array], Array] | None = None  # −log density; None: about Gaussian
    members: int | None = None  # if the law rests on so few samples that it shows
    converged: bool = True
    is_exact: bool = False  # the law does not rest on the surrogate
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    """A way to get from an inverse problem to its posterior."""

    remedy = "Use the default method, Iterated."

    @abstractmethod
    def estimate(self, problem: InverseProblem) -> Estimate: ...

    def default_solves(self, dimension: int) -> int:
        """The budget when the user gives none."""
        return max(600, 15 * dimension)

    def require_known_noise_level(self, problem: InverseProblem) -> None:
        if problem.noise.level is not None:
            raise InputError(
                f"{type(self).__name__} cannot infer the noise level. Give std as a number, or "
                "use Iterated or MCMC."
            )
