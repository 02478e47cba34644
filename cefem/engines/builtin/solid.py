"""Follow a solid through its load history by Newton's method."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.body import Body, Forces, Layout
from cefem.engines.builtin.cholesky import Cholesky
from cefem.engines.discrete import DiscreteSolid
from cefem.engines.loadsteps import reach
from cefem.errors import SolveError
from cefem.physics.description import Values

MAX_ITERATIONS = 40
MAX_BACKTRACKS = 8
# Corrections, relative to the largest displacement: small enough, and so small that rounding
# may keep them from shrinking further.
TOLERANCE, ROUNDING = 1e-10, 1e-7
# A factorisation is kept while it shrinks the corrections at least this fast.
KEEP_RATE = 0.02


class BuiltinSolid:
    def __init__(self, discrete: DiscreteSolid) -> None:
        self.discrete = discrete
        self.layout = Layout(discrete)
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
        physics = self.discrete.physics
        body = Body(self.layout, self.discrete.material(values))
        path = Path(self.discrete, values, experiment, body, self._systems[experiment])
        if physics.law == "small-strain" and not physics.plastic:
            path.attempt(1.0)
            no_flow = body.commit()
            yield from ((factor * path.displacements(), no_flow) for factor in factors)
            return
        for factor in factors:
            reach(path.factor, factor, path.attempt)
            yield path.displacements(), body.commit()


class Path:
    """The last equilibrium, `state` at the load `factor`, and the way to the next one."""

    def __init__(
        self, discrete: DiscreteSolid, values: Values, experiment: str, body: Body, system: Cholesky
    ) -> None:
        self._body, self._system, self._size = body, system, body.layout.size
        self._loads = discrete.forces(values, experiment).ravel()
        self._held = np.flatnonzero(discrete.fixed(experiment))
        self._prescribed = discrete.displacements(values, experiment).ravel()[self._held]
        self.factor, self.state = 0.0, np.zeros(body.layout.state_size)
        self._last_change, self._last_move = 0.0, self.state
        self._peak_factor = self._peak_displacement = 0.0
        # Large-strain laws round the strain to 1e-16, however small it is.
        extent = np.ptp(discrete.space.points, axis=0).max()
        self._noise = 1e-15 * extent if body.layout.law == "neo-hookean" else 0.0

    def displacements(self) -> Array:
        return self.state[: self._size].reshape(-1, self._body.layout.dim)

    def attempt(self, factor: float) -> None:
        """Move to the equilibrium at `factor`, or raise SolveError and stay."""
        change, guess = factor - self.factor, self.state
        if change * self._last_change > 0:
            guess = guess + change / self._last_change * self._last_move
            guess[self._held] = factor * self._prescribed
        with np.errstate(all="ignore"):
            state = self._newton(guess, factor)
        if change:
            self._last_change, self._last_move = change, state - self.state
        self.factor, self.state = factor, state
        self._peak_factor = max(self._peak_factor, abs(factor))
        self._peak_displacement = self._scale(state)

    def _newton(self, state: Array, factor: float) -> Array:
        body, loads = self._body, factor * self._loads
        forces = _defined(body.forces(state))
        stiffness = body.stiffness()
        inverse = self._system.factorise(stiffness)
        if (gap := factor * self._prescribed - state[self._held]).any():
            lift = np.zeros(self._size)
            lift[self._held] = gap
            lifted = forces.condensed + body.layout.pattern.times(stiffness, lift)
            state = state + body.completed(lift + inverse(loads - lifted))
            forces = _defined(body.forces(state))
            inverse = self._system.factorise(body.stiffness())
        previous = np.inf
        for _ in range(MAX_ITERATIONS):
            residual, scale = loads - forces.condensed, self._scale(state)
            step = inverse(residual)
            length = _norm(step)
            if length > max(KEEP_RATE * previous, TOLERANCE * scale + self._noise):
                inverse = self._system.factorise(body.stiffness())
                step = inverse(residual)
                length = _norm(step)
            stalled = previous / 2 < length <= ROUNDING * scale + 1e3 * self._noise
            if stalled or length <= TOLERANCE * scale + self._noise:
                self._check(forces, residual, factor)
                return state
            previous = length
            state, forces = self._search(state, step, residual, loads, length > ROUNDING * scale)
        raise SolveError(f"Newton's method did not converge in {MAX_ITERATIONS} iterations")

    def _search(
        self, state: Array, step: Array, residual: Array, loads: Array, careful: bool
    ) -> tuple[Array, Forces]:
        """Shorten the step until it no longer overshoots the least energy along it by much."""
        work, share = abs(float(step.dot(residual))), 1.0
        if not math.isfinite(work):
            raise SolveError("the stiffness is singular")
        move = self._body.completed(step)
        for _ in range(MAX_BACKTRACKS):
            trial = state + (move if share == 1 else share * move)
            forces = self._body.forces(trial)
            slope = math.nan if forces is None else float(step.dot(forces.internal - loads))
            if forces is None or not math.isfinite(slope):
                share /= 4
                continue
            if slope <= 0.8 * work or not careful:
                return trial, forces
            share *= max(work / (work + slope), 0.2)
        raise SolveError("the line search found no better state")

    def _scale(self, state: Array) -> float:
        return max(self._peak_displacement, _norm(state[: self._size]))

    def _check(self, forces: Forces, residual: Array, factor: float) -> None:
        """Small corrections prove nothing once a collapsing solid has run far away."""
        if forces.least_volume <= 0:
            raise SolveError("a cell turns inside out")
        load = max(self._peak_factor, abs(factor)) * _norm(self._loads)
        reaction = _norm(forces.internal[self._held])
        if load > 0 and _norm(residual[self._system.free]) > 1e-3 * max(load, reaction):
            raise SolveError("the forces do not balance")


def _norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def _defined(forces: Forces | None) -> Forces:
    if forces is None:
        raise SolveError("a cell turns inside out")
    return forces
