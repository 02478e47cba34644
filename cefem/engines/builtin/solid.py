"""Follow a solid through its load history."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.body import Body, Layout
from cefem.engines.builtin.cholesky import Cholesky
from cefem.engines.builtin.equilibrium import Equilibrium, norm
from cefem.engines.discrete import DiscreteSolid
from cefem.engines.loadsteps import reach
from cefem.errors import SolveError
from cefem.physics.description import Values

# The last move predicts the next one, unless that is so many times as long.
MAX_EXTRAPOLATION = 100
# The numbers kept of the history that guides the others.
MAX_GUIDE = 20_000_000


class BuiltinSolid:
    """The history at the stated values, usually the prior mean, guides the first guesses of all
    others. It is the same in every process, so no result depends on the solves before it."""

    def __init__(self, discrete: DiscreteSolid) -> None:
        self.discrete = discrete
        self.layout = Layout(discrete)
        self._stated = discrete.physics.resolve({})
        self._guides: dict[tuple[str, tuple[float, ...]], list[Array]] = {}
        self._systems: dict[str, Cholesky] = {}
        by_supports: dict[bytes, Cholesky] = {}
        for experiment in discrete.experiments:
            free = np.flatnonzero(~discrete.fixed(experiment))
            if free.tobytes() not in by_supports:
                by_supports[free.tobytes()] = Cholesky(self.layout.pattern, free, self.layout.dim)
            self._systems[experiment] = by_supports[free.tobytes()]

    def history(
        self, values: Values, experiment: str, factors: Sequence[float]
    ) -> Iterator[tuple[Array, Array]]:
        physics, size, dim = self.discrete.physics, self.layout.size, self.layout.dim
        if physics.law == "small-strain" and not physics.plastic:
            state, no_flow = next(self._states(values, experiment, [1.0], []))
            return ((factor * state[:size].reshape(-1, dim), no_flow) for factor in factors)
        guided = len(factors) > 1 and any(values[key] is not self._stated[key] for key in values)
        guide = self._guide(experiment, tuple(factors)) if guided else []
        states = self._states(values, experiment, factors, guide)
        return ((state[:size].reshape(-1, dim), strain) for state, strain in states)

    def _states(
        self, values: Values, experiment: str, factors: Sequence[float], guide: list[Array]
    ) -> Iterator[tuple[Array, Array]]:
        body = Body(self.layout, self.discrete.material(values))
        path = Path(Equilibrium(self.discrete, values, experiment, body, self._systems[experiment]))
        for number, factor in enumerate(factors):
            moves = guide[number - 1 : number + 1] if 0 < number < len(guide) else []
            reach(path.factor, factor, partial(path.attempt, moves=moves))
            yield path.state, body.commit()

    def _guide(self, experiment: str, factors: tuple[float, ...]) -> list[Array]:
        """The move in each increment at the stated values, as far as they can be solved."""
        if (experiment, factors) not in self._guides:
            states, kept = [np.zeros(self.layout.state_size)], MAX_GUIDE // self.layout.state_size
            with contextlib.suppress(SolveError):
                for state, _ in self._states(self._stated, experiment, factors[:kept], []):
                    states.append(state)
            self._guides[experiment, factors] = list(np.diff(states, axis=0))
        return self._guides[experiment, factors]


class Path:
    """The last equilibrium, `state` at the load `factor`, and the way to the next one."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._equilibrium = equilibrium
        self.factor, self.state = 0.0, equilibrium.at_rest()
        self._last_change, self._last_move = math.inf, self.state

    def attempt(self, factor: float, moves: list[Array]) -> None:
        """Move to the equilibrium at `factor`, or raise SolveError and stay.

        `moves` are the guide's last and next ones, if any. They serve for one attempt.
        """
        with np.errstate(all="ignore"):
            guess = self._guess(factor, moves)
            moves.clear()
            state = self._equilibrium.near(guess, factor)
        if factor != self.factor:
            self._last_change, self._last_move = factor - self.factor, state - self.state
        self.factor, self.state = factor, state

    def _guess(self, factor: float, moves: list[Array]) -> Array:
        """Extrapolates the last move; or, where the guide was near, the departure from it."""
        ratio = (factor - self.factor) / self._last_change
        onwards = 0 < ratio < MAX_EXTRAPOLATION
        if moves and norm(departure := self._last_move - moves[0]) < norm(moves[0]) / 2:
            return self.state + (moves[1] + ratio * departure if onwards else moves[1])
        if onwards:
            return self.state + ratio * self._last_move
        return self._equilibrium.with_supports_moved(self.state, factor)
