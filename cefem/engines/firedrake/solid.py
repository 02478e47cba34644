"""Follow a solid through its load history by PETSc's Newton method."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.discrete import DiscreteSolid
from cefem.engines.firedrake.body import Body
from cefem.engines.firedrake.newton import Equation, Newton
from cefem.engines.firedrake.options import (
    DIRECT_LIMITS,
    INCOMPRESSIBLE_DIRECT_LIMITS,
    linear_options,
)
from cefem.engines.loadsteps import reach
from cefem.errors import SolveError
from cefem.physics.description import Values

# The first residual of an increment can be anything, so it is no yardstick for the last.
NEWTON = {
    "snes_rtol": 0.0,
    "snes_stol": 1e-8,
    "snes_max_it": 30,
    "snes_divergence_tolerance": 1e10,
    "snes_linesearch_type": "none",
}
# Residuals, relative to the largest forces so far: converged, and clearly not converged.
TOLERANCE, IMBALANCE = 1e-10, 1e-3


class FiredrakeSolid:
    def __init__(self, discrete: DiscreteSolid, options: Mapping[str, Any]) -> None:
        self.discrete, physics = discrete, discrete.physics
        self._body = Body(discrete)
        self._linear = physics.law == "small-strain" and not physics.plastic
        self._solvers: dict[str, Newton] = {}
        by_supports: dict[bytes, Newton] = {}
        for experiment in discrete.experiments:
            held = np.flatnonzero(discrete.fixed(experiment))
            if held.tobytes() not in by_supports:
                by_supports[held.tobytes()] = self._solver(held, options)
            self._solvers[experiment] = by_supports[held.tobytes()]

    def history(
        self, values: Values, experiment: str, factors: Sequence[float]
    ) -> Iterator[tuple[Array, Array]]:
        self._body.start(self.discrete.material(values))
        path = Path(self.discrete, values, experiment, self._body, self._solvers[experiment])
        if self._linear:
            displacements, no_flow = path.linear_response(), self._body.commit()
            yield from ((factor * displacements, no_flow) for factor in factors)
            return
        for factor in factors:
            reach(path.factor, factor, path.attempt)
            yield path.displacements(), self._body.commit()

    def _solver(self, held: Indices, options: Mapping[str, Any]) -> Newton:
        physics, body = self.discrete.physics, self._body
        dim = physics.mesh.dim
        symmetric = not (physics.plastic and physics.law == "neo-hookean")
        stiff = physics.projected or physics.plastic
        direct = body.size <= (INCOMPRESSIBLE_DIRECT_LIMITS if stiff else DIRECT_LIMITS)[dim]
        defaults = linear_options(direct=direct, symmetric=symmetric, given=options)
        defaults |= {"snes_type": "ksponly"} if self._linear else NEWTON
        modes = rigid_motions(self.discrete.space.points)
        return Newton(
            body.size,
            body.entries,
            held,
            defaults,
            options,
            symmetric=symmetric,
            components=dim,
            modes=modes,
        )


class Path:
    """The last equilibrium and the way to the next. A state is displacements, then pressures."""

    def __init__(
        self, discrete: DiscreteSolid, values: Values, experiment: str, body: Body, newton: Newton
    ) -> None:
        self._body, self._newton, self._held = body, newton, newton.held
        self._dim, self._large = discrete.space.mesh.dim, discrete.physics.law != "small-strain"
        self._loads = discrete.forces(values, experiment).ravel()
        self._prescribed = discrete.displacements(values, experiment).ravel()[self._held]
        self.factor, self._state = 0.0, np.concatenate([np.zeros(body.size), body.pressures()])
        self._last_change, self._last_move = 0.0, self._state
        self._largest_force = 0.0

    def displacements(self) -> Array:
        return self._state[: self._body.size].reshape(-1, self._dim)

    def linear_response(self) -> Array:
        """The displacements of a linear solid at load factor 1."""
        guess = np.zeros(self._body.size)
        guess[self._held] = self._prescribed
        return self._newton.solve(self._equation(1.0), guess).reshape(-1, self._dim)

    def attempt(self, factor: float) -> None:
        """Move to the equilibrium at `factor`, or raise SolveError and stay."""
        change, equation = factor - self.factor, self._equation(factor)
        force = max(self._largest_force, abs(factor) * float(np.linalg.norm(self._loads)))
        guess = self._guess(equation, factor)
        displacements = self._newton.solve(equation, guess, negligible=TOLERANCE * force)
        if not np.array_equal(displacements, self._evaluated):
            equation.residual(displacements)
        self._largest_force = self._checked_force(factor, force)
        state = np.concatenate([displacements, self._body.pressures()])
        if change:
            self._last_change, self._last_move = change, state - self._state
        self.factor, self._state = factor, state

    def _equation(self, factor: float) -> Equation:
        def residual(displacements: Array) -> Array:
            self._evaluated, self._forces = displacements.copy(), self._body.forces(displacements)
            return self._forces - factor * self._loads

        return Equation(residual, self._body.stiffness)

    def _guess(self, equation: Equation, factor: float) -> Array:
        """Go on as in the last increment; after a turn, let the solid follow its supports."""
        change, target = factor - self.factor, factor * self._prescribed
        onwards = change * self._last_change > 0
        state = self._state + (change / self._last_change if onwards else 0.0) * self._last_move
        guess, pressures = np.split(state, [self._body.size])
        self._body.guess_pressures(pressures)
        if not onwards and (gap := target - guess[self._held]).any():
            residual = equation.residual(guess)
            guess += self._newton.linear_step(self._body.stiffness(), residual, gap)
        guess[self._held] = target
        return guess

    def _checked_force(self, factor: float, force: float) -> float:
        """Small steps prove nothing once a collapsing solid has run far away."""
        if self._large and not self._body.least_volume() > 0:
            raise SolveError("a cell turns inside out")
        force = max(force, float(np.linalg.norm(self._forces[self._held])))
        imbalance = np.delete(self._forces - factor * self._loads, self._held)
        if self._loads.any() and not np.linalg.norm(imbalance) <= IMBALANCE * force:
            raise SolveError("the forces do not balance")
        return force


def rigid_motions(points: Array) -> Array:
    """Translations and rotations: (n_points · dim, 3 or 6)."""
    centred, axes = points - points.mean(axis=0), np.eye(points.shape[1])
    motions = [np.broadcast_to(axis, points.shape) for axis in axes]
    for i, j in itertools.combinations(range(len(axes)), 2):
        motions.append(np.outer(centred[:, i], axes[j]) - np.outer(centred[:, j], axes[i]))
    return np.column_stack([motion.ravel() for motion in motions])
