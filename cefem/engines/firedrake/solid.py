"""Follow a solid through its load history by PETSc's Newton method."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cefem.arrays import Array, Indices
from cefem.engines.discrete import DiscreteSolid
from cefem.engines.firedrake.body import Body
from cefem.engines.firedrake.newton import Equation, LinearFailure, Newton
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
# Plastic flow makes full steps overshoot. This shortens those that overshoot the least energy along
# them by much; in an elastic solid it would only hold up large rotations.
LINE_SEARCH = {
    "snes_linesearch_type": "bisection",
    "snes_linesearch_rtol": 0.8,
    "snes_linesearch_atol": 0.0,
    "snes_linesearch_max_it": 8,
}
# Residuals, relative to the largest forces so far: converged, and clearly not converged.
TOLERANCE, IMBALANCE = 1e-10, 1e-3
# A factorisation is kept while it shrinks an already small residual at least this fast.
KEEP_RATE, KEEP_BELOW = 0.02, 1e-3


class FiredrakeSolid:
    def __init__(self, discrete: DiscreteSolid, options: Mapping[str, Any]) -> None:
        self.discrete = discrete
        self._body = Body(discrete)
        self._solvers: dict[str, Solvers] = {}
        by_supports: dict[bytes, Solvers] = {}
        for experiment in discrete.experiments:
            held = np.flatnonzero(discrete.fixed(experiment))
            if held.tobytes() not in by_supports:
                by_supports[held.tobytes()] = Solvers(discrete, self._body, held, options)
            self._solvers[experiment] = by_supports[held.tobytes()]

    def history(
        self, values: Values, experiment: str, factors: Sequence[float]
    ) -> Iterator[tuple[Array, Array]]:
        self._body.start(self.discrete.material(values))
        solvers = self._solvers[experiment]
        path = Path(self.discrete, values, experiment, self._body, solvers)
        if solvers.linear:
            displacements, no_flow = path.linear_response(), self._body.commit()
            yield from ((factor * displacements, no_flow) for factor in factors)
            return
        for factor in factors:
            reach(path.factor, factor, path.attempt)
            yield path.displacements(), self._body.commit()


class Solvers:
    """The `usual` solver for one set of supports, and one for a stiffness that is not definite."""

    def __init__(
        self, discrete: DiscreteSolid, body: Body, held: Indices, options: Mapping[str, Any]
    ) -> None:
        physics = discrete.physics
        self._discrete, self._body, self._held, self._options = discrete, body, held, options
        self.linear = physics.law == "small-strain" and not physics.plastic
        stiff = physics.projected or physics.plastic
        limit = (INCOMPRESSIBLE_DIRECT_LIMITS if stiff else DIRECT_LIMITS)[physics.mesh.dim]
        self._direct = body.size <= limit
        symmetric = not (physics.plastic and physics.law == "neo-hookean")
        self.usual = self._newton(symmetric)
        chosen = any(name.startswith(("ksp_type", "pc_", "mat_")) for name in options)
        self.may_be_indefinite = symmetric and physics.law != "small-strain" and not chosen

    @cached_property
    def indefinite(self) -> Newton:
        return self._newton(symmetric=False)

    def _newton(self, symmetric: bool) -> Newton:
        defaults = linear_options(direct=self._direct, symmetric=symmetric, given=self._options)
        defaults |= {"snes_type": "ksponly"} if self.linear else NEWTON
        if self._discrete.physics.plastic and "snes_linesearch_type" not in self._options:
            defaults |= LINE_SEARCH
        points = self._discrete.space.points
        return Newton(
            self._body.size,
            self._body.entries,
            self._held,
            defaults,
            self._options,
            symmetric=symmetric,
            components=points.shape[1],
            modes=rigid_motions(points),
        )


class Path:
    """The last equilibrium and the way to the next. A state is displacements, then pressures."""

    def __init__(
        self, discrete: DiscreteSolid, values: Values, experiment: str, body: Body, solvers: Solvers
    ) -> None:
        self._body, self._solvers, self._held = body, solvers, solvers.usual.held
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
        return self._solvers.usual.solve(self._equation(1.0, 0.0), guess).reshape(-1, self._dim)

    def attempt(self, factor: float) -> None:
        """Move to the equilibrium at `factor`, or raise SolveError and stay."""
        try:
            self._advance(self._solvers.usual, factor)
        except LinearFailure:
            if not self._solvers.may_be_indefinite:
                raise
            self._advance(self._solvers.indefinite, factor)

    def _advance(self, newton: Newton, factor: float) -> None:
        force = max(self._largest_force, abs(factor) * float(np.linalg.norm(self._loads)))
        change, equation = factor - self.factor, self._equation(factor, force)
        guess = self._guess(newton, equation, factor)
        displacements = newton.solve(equation, guess, negligible=TOLERANCE * force)
        equation.residual(displacements)
        self._largest_force = self._checked_force(factor, force)
        state = np.concatenate([displacements, self._body.pressures()])
        if change:
            self._last_change, self._last_move = change, state - self._state
        self.factor, self._state = factor, state

    def _equation(self, factor: float, force: float) -> Equation:
        norms, evaluated = [0.0], np.full(self._body.size, np.nan)

        def residual(displacements: Array) -> Array:
            if not np.array_equal(displacements, evaluated):
                self._forces, evaluated[:] = self._body.forces(displacements), displacements
            return self._forces - factor * self._loads

        def jacobian() -> list[Array] | None:
            norms.append(self._imbalance(factor))
            kept = norms[-1] < min(KEEP_RATE * norms[-2], KEEP_BELOW * force)
            return None if kept else self._body.stiffness()

        return Equation(residual, jacobian)

    def _imbalance(self, factor: float) -> float:
        return float(np.linalg.norm(np.delete(self._forces - factor * self._loads, self._held)))

    def _guess(self, newton: Newton, equation: Equation, factor: float) -> Array:
        """Go on as in the last increment; after a turn, let the solid follow its supports."""
        change, target = factor - self.factor, factor * self._prescribed
        onwards = change * self._last_change > 0
        state = self._state + (change / self._last_change if onwards else 0.0) * self._last_move
        guess, pressures = np.split(state, [self._body.size])
        self._body.guess_pressures(pressures)
        if not onwards and (gap := target - guess[self._held]).any():
            residual = equation.residual(guess)
            guess += newton.linear_step(self._body.stiffness(), residual, gap)
        guess[self._held] = target
        return guess

    def _checked_force(self, factor: float, force: float) -> float:
        """Small steps prove nothing once a collapsing solid has run far away."""
        if self._large and not self._body.least_volume() > 0:
            raise SolveError("a cell turns inside out")
        force = max(force, float(np.linalg.norm(self._forces[self._held])))
        if self._loads.any() and not self._imbalance(factor) <= IMBALANCE * force:
            raise SolveError("the forces do not balance")
        return force


def rigid_motions(points: Array) -> Array:
    """Translations and rotations: (n_points · dim, 3 or 6)."""
    centred, axes = points - points.mean(axis=0), np.eye(points.shape[1])
    motions = [np.broadcast_to(axis, points.shape) for axis in axes]
    for i, j in itertools.combinations(range(len(axes)), 2):
        motions.append(np.outer(centred[:, i], axes[j]) - np.outer(centred[:, j], axes[i]))
    return np.column_stack([motion.ravel() for motion in motions])
