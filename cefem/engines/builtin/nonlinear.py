"""One stage of diffusion whose conductivity depends on the state, by damped Newton steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cefem.arrays import Array
from cefem.engines.builtin.cholesky import Cholesky, Inverse, pivoted_inverse
from cefem.engines.builtin.conduction import Assembly
from cefem.engines.builtin.stages import Forcing
from cefem.engines.discrete import state_factor
from cefem.errors import SolveError

MAX_ITERATIONS = 50
MAX_BACKTRACKS = 12
# Corrections, relative to the largest state: small enough, and so small that rounding may keep
# them from shrinking further.
TOLERANCE, ROUNDING = 1e-11, 1e-8
# A factorisation is kept while it shrinks the corrections at least this fast.
KEEP_RATE = 0.2
# A hard problem is approached in this many parts, from a constant conductivity.
BLENDS = 20


@dataclass(frozen=True, eq=False)
class Conduction:
    """κ = conductivity · factor(u), with `conductivity` at the quadrature points.

    A `blend` below 1 mixes the factor with the constant `typical`.
    """

    assembly: Assembly
    conductivity: Array
    metric: list[Array]
    factor: Any
    blend: float = 1.0
    typical: float = 1.0

    def stiffness(self, state: Array) -> Array | None:
        """None where κ is not positive."""
        factor, _ = state_factor(self.factor, self.assembly.at_points(state))
        factor = self.blend * factor + (1 - self.blend) * self.typical
        if not factor.min() > 0:
            return None
        return self.assembly.stiffness(self.conductivity * factor, self.metric)

    def drift(self, state: Array) -> sparse.csr_array:
        _, slope = state_factor(self.factor, self.assembly.at_points(state))
        return self.assembly.drift(self.blend * self.conductivity * slope, self.metric, state)

    def blended(self, blend: float, state: Array) -> "Conduction":
        """Towards the largest factor in `state`, which errs on the side of small gradients."""
        largest = state_factor(self.factor, state)[0].max()
        return replace(self, blend=blend, typical=largest if largest > 0 else 1.0)


@dataclass(frozen=True, eq=False)
class Equation:
    """(linear + stiffness(U)) U = right."""

    system: Cholesky
    linear: Array
    right: Array
    law: Conduction

    def residual(self, state: Array) -> Array | None:
        if (stiffness := self.law.stiffness(state)) is None:
            return None
        return self.right - self.system.pattern.times(self.linear + stiffness, state)

    def inverse(self, state: Array) -> Inverse:
        stiffness = self.law.stiffness(state)
        assert stiffness is not None, "only states with a residual are linearised"
        symmetric = self.linear + stiffness
        if not self.law.blend:
            return self.system.factorise(symmetric)
        jacobian = self.system.pattern.full(symmetric) + self.law.drift(state)
        return pivoted_inverse(jacobian, self.system.free)


class NonlinearStages:
    """For one experiment: states are (1, n_dofs). A factorisation is handed from stage to stage."""

    def __init__(
        self, system: Cholesky, forcing: Forcing, mass: Array | None, law: Conduction
    ) -> None:
        self._system, self._forcing, self._law = system, forcing, law
        self._mass = system.pattern.zeros() if mass is None else mass
        self._inverse: Inverse | None = None
        self._rate = 0.0

    def solve(self, time: float, rate: float, base: Array) -> Array:
        linear = self._forcing.with_transfers(rate * self._mass, time)
        right = self._forcing.loads(time) + rate * self._system.pattern.times(self._mass, base)
        equation = Equation(self._system, linear, right[0], self._law)
        state = self._forcing.hold(base.copy(), time)[0]
        with np.errstate(all="ignore"):
            try:
                if not rate:
                    return self._in_parts(equation, state, 1)[None]
                kept, self._rate = self._inverse if rate == self._rate else None, rate
                state_now, self._inverse = _newton(equation, state, kept)
                return state_now[None]
            except SolveError:
                return self._in_parts(equation, state, BLENDS)[None]

    def _in_parts(self, equation: Equation, start: Array, parts: int) -> Array:
        self._inverse, state = None, start
        for share in np.linspace(0.0, 1.0, parts + 1):
            # The last parts are short, as the constant can swamp a small factor.
            law = self._law.blended(1 - (1 - share) ** 3, start)
            state, _ = _newton(replace(equation, law=law), state, None)
        return state


def _newton(equation: Equation, state: Array, kept: Inverse | None) -> tuple[Array, Inverse]:
    """Steps are shortened until the next correction is smaller (Deuflhard's monotonicity test)."""
    if (residual := equation.residual(state)) is None:
        raise _not_positive(state)
    inverse, fresh = kept or equation.inverse(state), kept is None
    step = inverse(residual)
    for _ in range(MAX_ITERATIONS):
        length, scale = np.abs(step).max(), np.abs(state).max()
        if length <= TOLERANCE * scale:
            return state + step, inverse
        moved = _shortened(equation, inverse, state, step, MAX_BACKTRACKS if fresh else 1)
        if moved is not None:
            state, residual, step = moved
        elif fresh and length <= ROUNDING * scale:
            return state, inverse
        elif fresh:
            break
        fresh = moved is None or np.abs(step).max() > KEEP_RATE * length
        if fresh:
            inverse = equation.inverse(state)
            step = inverse(residual)
    if equation.residual(state + step) is None:
        raise _not_positive(state + step)
    raise SolveError(
        "Newton's method did not converge; make conductivity_factor less steep, or refine the mesh"
    )


def _shortened(
    equation: Equation, inverse: Inverse, state: Array, step: Array, tries: int
) -> tuple[Array, Array, Array] | None:
    """The new state, its residual, and the next correction by the same inverse."""
    for share in 0.5 ** np.arange(tries):
        trial = state + share * step
        if (residual := equation.residual(trial)) is not None:
            correction = inverse(residual)
            if np.linalg.norm(correction) <= (1 - share / 4) * np.linalg.norm(step):
                return trial, residual, correction
    return None


def _not_positive(state: Array) -> SolveError:
    return SolveError(
        f"conductivity_factor is not positive for all states from {state.min():.4g} to "
        f"{state.max():.4g}; give it as [state, factor] pairs, which are constant beyond their ends"
    )
