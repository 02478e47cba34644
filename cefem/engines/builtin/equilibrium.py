"""Newton's method for a solid at one load factor."""

import math

import numpy as np

from cefem.arrays import Array
from cefem.engines.builtin.body import Body, Forces
from cefem.engines.builtin.cholesky import Cholesky, Inverse
from cefem.engines.discrete import DiscreteSolid
from cefem.errors import SolveError
from cefem.physics.description import Values

MAX_ITERATIONS = 40
MAX_BACKTRACKS = 8
# Corrections, relative to the largest displacements so far: small enough, and so small that
# rounding may keep them from shrinking further.
TOLERANCE, ROUNDING = 1e-9, 1e-7
# A factorisation is kept while it shrinks the corrections at least this fast.
KEEP_RATE = 0.02


class Equilibrium:
    """One experiment's loads and supports on a Body, whose plastic state it leaves alone."""

    def __init__(
        self, discrete: DiscreteSolid, values: Values, experiment: str, body: Body, system: Cholesky
    ) -> None:
        self._body, self._system, self._size = body, system, body.layout.size
        self._room = system.room()
        self._loads = discrete.forces(values, experiment).ravel()
        self._held = np.flatnonzero(discrete.fixed(experiment))
        self._prescribed = discrete.displacements(values, experiment).ravel()[self._held]
        self._supports_move = self._prescribed.any()
        self._peak_load = self._peak_displacement = self._noise = 0.0
        if body.layout.law == "neo-hookean":  # which rounds the strain to 1e-16, however small
            points = discrete.space.points
            self._noise = 1e-15 * norm((points - points[0]).ravel())

    def at_rest(self) -> Array:
        return np.zeros(self._body.layout.state_size)

    def with_supports_moved(self, state: Array, factor: float) -> Array:
        """A guess in which the rest of the solid follows the supports linearly."""
        if not self._supports_move:
            return state
        body, lift = self._body, np.zeros(self._size)
        lift[self._held] = factor * self._prescribed - state[self._held]
        forces, stiffness = _defined(body.forces(state)), body.stiffness()
        lifted = forces.condensed + body.layout.pattern.times(stiffness, lift)
        step = self._system.factorise(stiffness, self._room)(factor * self._loads - lifted)
        return state + body.completed(lift + step)

    def near(self, state: Array, factor: float) -> Array:
        """The equilibrium near the guess `state`, whose supports it sets; else SolveError."""
        if self._supports_move:
            state[self._held] = factor * self._prescribed
        loads = factor * self._loads
        forces = _defined(self._body.forces(state))
        residual, previous, left = loads - forces.condensed, math.inf, 1.0
        inverse: Inverse = np.zeros_like
        for _ in range(MAX_ITERATIONS):
            enough = TOLERANCE * self._scale(state) + self._noise
            # A step that left much of the energy's slope is not worth repeating.
            length = norm(step := inverse(residual)) if left <= KEEP_RATE else math.inf
            if left > KEEP_RATE or length > max(KEEP_RATE * previous, enough):
                inverse = self._system.factorise(self._body.stiffness(), self._room)
                length = norm(step := inverse(residual))
            tiny = length <= ROUNDING / TOLERANCE * enough
            if length <= enough or (tiny and length > previous / 2):
                self._accept(state, forces, residual, loads)
                return state
            previous = length
            state, forces, residual, left = self._search(state, step, residual, loads, tiny)
        raise SolveError(f"Newton's method did not converge in {MAX_ITERATIONS} iterations")

    def _search(
        self, state: Array, step: Array, residual: Array, loads: Array, tiny: bool
    ) -> tuple[Array, Forces, Array, float]:
        """Shortens the step until it no longer overshoots the least energy along it by much.

        Gives the new state, its forces and residual, and the share of the slope that is left.
        """
        work, share = abs(float(step.dot(residual))), 1.0
        if not 0 < work < math.inf:
            raise SolveError("the stiffness is singular")
        move = self._body.completed(step)
        for _ in range(MAX_BACKTRACKS):
            trial = state + (move if share == 1 else share * move)
            if (forces := self._body.forces(trial)) is not None:
                unbalanced = loads - forces.internal
                slope = -float(step.dot(unbalanced)) / work
                if slope <= 0.8 or tiny:
                    if forces.condensed is not forces.internal:
                        unbalanced = loads - forces.condensed
                    return trial, forces, unbalanced, abs(slope)
            defined = forces is not None and math.isfinite(slope)
            share *= max(1 / (1 + slope), 0.2) if defined else 0.25
        raise SolveError("the line search found no better state")

    def _scale(self, state: Array) -> float:
        return max(self._peak_displacement, norm(state[: self._size]))

    def _accept(self, state: Array, forces: Forces, residual: Array, loads: Array) -> None:
        """Small corrections prove nothing once a collapsing solid has run far away."""
        if forces.least_volume <= 0:
            raise SolveError("a cell turns inside out")
        load, unbalanced = max(self._peak_load, norm(loads)), norm(residual.take(self._system.free))
        if 0 < 1e-3 * load < unbalanced and unbalanced > 1e-3 * norm(forces.internal):
            raise SolveError("the forces do not balance")
        self._peak_load, self._peak_displacement = load, self._scale(state)


def norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def _defined(forces: Forces | None) -> Forces:
    if forces is None:
        raise SolveError("a cell turns inside out")
    return forces
