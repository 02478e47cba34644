"""Follow a solid through its load history by Newton's method."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.body import Body, Forces, Layout
from cefem.engines.builtin.cholesky import Cholesky, Inverse
from cefem.engines.discrete import DiscreteSolid
from cefem.engines.loadsteps import reach
from cefem.errors import SolveError
from cefem.physics.description import Values

MAX_ITERATIONS = 40
MAX_BACKTRACKS = 8
# The last move predicts the next one, unless that is so many times as long.
MAX_EXTRAPOLATION = 100
# Corrections, relative to the largest displacements so far: small enough, and so small that
# rounding may keep them from shrinking further.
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
        self._room = system.room()
        self._loads = discrete.forces(values, experiment).ravel()
        self._held = np.flatnonzero(discrete.fixed(experiment))
        self._prescribed = discrete.displacements(values, experiment).ravel()[self._held]
        self.factor, self.state = 0.0, np.zeros(body.layout.state_size)
        self._last_change, self._last_move = math.inf, self.state
        self._peak_factor = self._peak_displacement = 0.0
        self._noise = 0.0
        if body.layout.law == "neo-hookean":  # which rounds the strain to 1e-16, however small
            points = discrete.space.points
            self._noise = 1e-15 * _norm((points - points[0]).ravel())

    def displacements(self) -> Array:
        return self.state[: self._size].reshape(-1, self._body.layout.dim)

    def attempt(self, factor: float) -> None:
        """Move to the equilibrium at `factor`, or raise SolveError and stay."""
        change = factor - self.factor
        with np.errstate(all="ignore"):
            state = self._newton(self._guess(factor), factor)
        if change:
            self._last_change, self._last_move = change, state - self.state
        self.factor, self.state = factor, state
        self._peak_factor = max(self._peak_factor, abs(factor))
        self._peak_displacement = self._scale(state)

    def _guess(self, factor: float) -> Array:
        if 0 < (ratio := (factor - self.factor) / self._last_change) < MAX_EXTRAPOLATION:
            guess = self.state + ratio * self._last_move
            guess[self._held] = factor * self._prescribed
            return guess
        return self._lifted(factor) if self._prescribed.any() else self.state

    def _newton(self, state: Array, factor: float) -> Array:
        loads = factor * self._loads
        forces = _defined(self._body.forces(state))
        residual, previous = loads - forces.condensed, math.inf
        inverse = self._factorised()
        for _ in range(MAX_ITERATIONS):
            step, scale = inverse(residual), self._scale(state)
            length, enough = _norm(step), TOLERANCE * scale + self._noise
            if length > KEEP_RATE * previous and length > enough:
                inverse = self._factorised()
                length = _norm(step := inverse(residual))
            if length <= enough or previous / 2 < length <= ROUNDING / TOLERANCE * enough:
                self._check(forces, residual, factor)
                return state
            previous, careful = length, length > ROUNDING * scale
            state, forces, residual = self._search(state, step, residual, loads, careful)
        raise SolveError(f"Newton's method did not converge in {MAX_ITERATIONS} iterations")

    def _factorised(self) -> Inverse:
        return self._system.factorise(self._body.stiffness(), self._room)

    def _lifted(self, factor: float) -> Array:
        """The present state with the supports moved, and the rest following them linearly."""
        body, lift = self._body, np.zeros(self._size)
        lift[self._held] = factor * self._prescribed - self.state[self._held]
        forces, stiffness = _defined(body.forces(self.state)), body.stiffness()
        residual = (
            factor * self._loads - forces.condensed - body.layout.pattern.times(stiffness, lift)
        )
        step = lift + self._system.factorise(stiffness, self._room)(residual)
        return self.state + body.completed(step)

    def _search(
        self, state: Array, step: Array, residual: Array, loads: Array, careful: bool
    ) -> tuple[Array, Forces, Array]:
        """Shortens the step until it no longer overshoots the least energy along it by much.

        Gives the new state, its forces and its residual.
        """
        work, share = abs(float(step.dot(residual))), 1.0
        if not math.isfinite(work):
            raise SolveError("the stiffness is singular")
        move = self._body.completed(step)
        for _ in range(MAX_BACKTRACKS):
            trial = state + (move if share == 1 else share * move)
            if (forces := self._body.forces(trial)) is not None:
                unbalanced = loads - forces.internal
                slope = -float(step.dot(unbalanced))
                if slope <= 0.8 * work or not careful:
                    plain = forces.condensed is forces.internal
                    return trial, forces, unbalanced if plain else loads - forces.condensed
            defined = forces is not None and math.isfinite(slope)
            share *= max(work / (work + slope), 0.2) if defined else 0.25
        raise SolveError("the line search found no better state")

    def _scale(self, state: Array) -> float:
        return max(self._peak_displacement, _norm(state[: self._size]))

    def _check(self, forces: Forces, residual: Array, factor: float) -> None:
        """Small corrections prove nothing once a collapsing solid has run far away."""
        if forces.least_volume <= 0:
            raise SolveError("a cell turns inside out")
        load = max(self._peak_factor, abs(factor)) * _norm(self._loads)
        unbalanced = _norm(residual.take(self._system.free))
        if 0 < 1e-3 * load < unbalanced and unbalanced > 1e-3 * _norm(forces.internal):
            raise SolveError("the forces do not balance")


def _norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def _defined(forces: Forces | None) -> Forces:
    if forces is None:
        raise SolveError("a cell turns inside out")
    return forces
