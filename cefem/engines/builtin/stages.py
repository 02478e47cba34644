"""One stage of linear diffusion: rate M (U − B) + (K + T(t)) U = f(t). Steady is rate 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.cholesky import Cholesky, Inverse
from cefem.engines.builtin.conduction import Assembly
from cefem.engines.discrete import Timed
from cefem.errors import SolveError
from cefem.physics.description import Values

# Step lengths rise with time, and return only after a disturbance.
KEPT_FACTORISATIONS = 6
KEPT_NUMBERS = 50_000_000
EPSILON, MAX_DRIFT = 2.0**-53, 1e-3


class Forcing:
    """The loads, held values and transfers of a group of experiments; vectors are (k, n_dofs)."""

    def __init__(self, assembly: Assembly, values: Values, experiments: Sequence[str]) -> None:
        discrete = assembly.discrete
        self._steady_loads = np.zeros((len(experiments), discrete.space.n_dofs))
        self._timed_loads: list[tuple[int, Timed]] = []
        self._held = []
        for row, experiment in enumerate(experiments):
            for term in discrete.loads(values, experiment):
                if term.tables:
                    self._timed_loads.append((row, term))
                else:
                    self._steady_loads[row] += term.amplitude
            for condition, timed in discrete.prescribed(values, experiment):
                self._held.append((row, discrete.held[condition], timed))
        self.holds_only_zeros = not any(timed.amplitude.any() for *_, timed in self._held)
        self._transfers = []
        for condition, surface_mass in assembly.surface_masses.items():
            if condition.acts_in(experiments[0]):
                density = discrete.on_surface(values, condition, condition.key)
                self._transfers.append(Timed(surface_mass(density.amplitude), density.tables))

    def loads(self, time: float) -> Array:
        loads = self._steady_loads.copy()
        for row, term in self._timed_loads:
            loads[row] += term(time)
        return loads

    def hold(self, states: Array, time: float) -> Array:
        """Writes the prescribed values into `states`."""
        for row, dofs, timed in self._held:
            states[row, dofs] = timed(time)
        return states

    def transfer_factors(self, time: float) -> tuple[float, ...]:
        return tuple(float(table(time)) for timed in self._transfers for table in timed.tables)

    def with_transfers(self, matrix: Array, time: float) -> Array:
        return sum((timed(time) for timed in self._transfers), matrix)


class _Factorised(NamedTuple):
    """The rows of K sum to zero only up to rounding; `drift` is the relative error this causes."""

    matrix: Array
    inverse: Inverse
    drift: float


class LinearStages:
    def __init__(
        self, system: Cholesky, forcing: Forcing, mass: Array | None, stiffness: Array
    ) -> None:
        self._system, self._forcing, self._mass, self._stiffness = system, forcing, mass, stiffness
        self._kept: dict[tuple[float, ...], _Factorised] = {}
        self._drift = 0.0
        self._room = min(KEPT_FACTORISATIONS, 1 + KEPT_NUMBERS // (1 + system.factor_size))

    def solve(self, time: float, rate: float, base: Array) -> Array:
        matrix, inverse, drift = self._factorised(time, rate)
        self._drift += drift
        if self._drift > MAX_DRIFT:
            raise SolveError(
                "rounding errors swamp the level of the state: a part conducts far better than it "
                "exchanges or stores, or a time is far past equilibrium. Lower the contrast or "
                "the time, and check the units"
            )
        pattern, right = self._system.pattern, self._forcing.loads(time)
        if self._mass is not None:
            right += rate * pattern.times(self._mass, base)
        if self._forcing.holds_only_zeros:
            return inverse(right)
        held = self._forcing.hold(np.zeros(base.shape), time)
        return held + inverse(right - pattern.times(matrix, held))

    def _factorised(self, time: float, rate: float) -> _Factorised:
        key = (rate, *self._forcing.transfer_factors(time))
        if key not in self._kept:
            if len(self._kept) == self._room:
                del self._kept[next(iter(self._kept))]
            matrix = self._forcing.with_transfers(self._stiffness, time)
            if self._mass is not None:
                matrix = matrix + rate * self._mass
            inverse = self._system.factorise(matrix)
            drift = np.abs(inverse(self._system.pattern.diagonal(matrix))).max() * EPSILON
            self._kept[key] = _Factorised(matrix, inverse, drift)
        return self._kept[key]
