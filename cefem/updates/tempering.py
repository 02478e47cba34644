"""Sample a surrogate's posterior: sequential Monte Carlo with Hamiltonian moves.

Particles pass through π_t ∝ q^(1−t) π^t from a Gaussian q to the posterior π. Unlike a single
chain, they share themselves out over several peaks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from cefem.arrays import Array, Indices
from cefem.updates.likelihood import SurrogatePosterior

_KEPT_SHARE = 0.6  # of the particles' effective number, in each stage
_MAX_STAGES = 120
_TARGET_ACCEPTANCE = 0.75
_CURVATURE_POINTS = 16
_QUARTER_PERIOD = 1.55  # in a standard normal, a trajectory this long forgets its start
_MOST_STEPS = 12
_SWEEP_WORK = 800  # steps × dimensions
_MOST_JUMP_DIMENSIONS = 12
_JUMP_CENTRES = 100


@dataclass(eq=False)
class Particles:
    points: Array  # (n, d)
    potentials: Array  # of π, (n,)
    gradients: Array  # (n, d)

    def __getitem__(self, rows: Indices) -> "Particles":
        return Particles(self.points[rows], self.potentials[rows], self.gradients[rows])


class Sampler:
    """Particles that start as draws of q = N(`mean`, `covariance`)."""

    def __init__(
        self,
        target: SurrogatePosterior,
        mean: Array,
        covariance: Array,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._target, self._mean, self._rng = target, mean, rng
        factor = np.linalg.cholesky(covariance)
        self._whitener = solve_triangular(factor, np.eye(len(mean)), lower=True)
        self._precision = self._whitener.T @ self._whitener
        self._temperature, self._step, self._length = 0.0, 0.6, _QUARTER_PERIOD
        self._shape = factor
        self.particles = self.at(mean + rng.standard_normal((count, len(mean))) @ factor.T)
        self.stages: list[Array] = []

    def temper(self) -> None:
        """Carry the particles to π, keeping each stage's points in `stages`."""
        while self._temperature < 1:
            self.stages.append(self.particles.points)
            gap = self.particles.potentials - self._start(self.particles.points)[0]
            gap = np.where(np.isfinite(gap), gap, np.inf)
            gap -= gap.min()
            room = 1 - self._temperature
            rise = room if len(self.stages) == _MAX_STAGES else _largest_rise(gap, room)
            self._temperature = 1.0 if rise == room else self._temperature + rise
            self.particles = self.particles[resample(np.exp(-rise * gap), self._rng)]
            self._fit_shape()
            for _ in range(2):
                self._move(most_steps=4)

    def sweep(self) -> Array:
        """New points of π, about independent of the last."""
        count, dimension = self.particles.points.shape
        if dimension <= _MOST_JUMP_DIMENSIONS:
            self._jump()
        # On a curved ridge the particles spread much further than its curvature says, and
        # trajectories must be as long. The divisor is what chance alone would give.
        standardised = np.linalg.solve(self._shape, self.particles.points.T)
        widest = np.linalg.eigvalsh(np.atleast_2d(np.cov(standardised)))[-1] ** 0.5
        self._length = _QUARTER_PERIOD * max(widest / (1 + (dimension / count) ** 0.5), 1.0)
        self._move(int(np.clip(_SWEEP_WORK / dimension, _MOST_STEPS, 4 * _MOST_STEPS)))
        return self.particles.points

    def _move(self, most_steps: int) -> None:
        """One Hamiltonian step of every particle, after which the step size adapts."""
        self.particles, acceptance = self.transition(self.particles, most_steps)
        self._step = min(self._step * np.exp(1.5 * (acceptance - _TARGET_ACCEPTANCE)), 0.8)

    def _jump(self) -> None:
        """Independent proposals from Gaussians about some particles.

        They cross between peaks and along ridges, and so even out the shares that chance has
        given each during tempering.
        """
        start, rng = self.particles, self._rng
        centres = rng.choice(start.points, _JUMP_CENTRES, replace=False)
        stiffness, axes = np.linalg.eigh([self._target.curvature(row[None]) for row in centres])
        # Along a curved ridge the local Gaussian overshoots, so the widths vary.
        widths = rng.uniform(0.15, 1.5, (len(centres), 1)) ** (stiffness < 10) / np.sqrt(stiffness)
        chosen = rng.integers(len(centres), size=len(start.points))
        normal = rng.standard_normal(start.points.shape) * widths[chosen]
        end = self.at(centres[chosen] + np.einsum("nij,nj->ni", axes[chosen], normal))

        def log_mixture(points: Array) -> Array:
            logarithms = [
                -np.sum((((points - centre) @ (frame / width)) ** 2), axis=1) / 2
                - np.log(width).sum()
                for centre, frame, width in zip(centres, axes, widths, strict=True)
            ]
            return logsumexp(logarithms, axis=0)

        rise = (
            end.potentials - start.potentials + log_mixture(end.points) - log_mixture(start.points)
        )
        self.particles = self._accept(start, end, rise)[0]

    def transition(
        self, start: Particles, most_steps: int = _MOST_STEPS
    ) -> tuple[Particles, float]:
        """A reversible move under π_t, and the share accepted."""
        steps = int(min(np.ceil(self._length / self._step), most_steps))
        sizes = min(self._step, self._length / steps) * self._rng.uniform(
            0.6, 1.4, (len(start.points), 1)
        )
        momenta = self._rng.standard_normal(start.points.shape)
        potential, gradient = self._tempered(start)
        before, end = potential + np.sum(momenta**2, axis=1) / 2, start
        with np.errstate(all="ignore"):  # a trajectory that blows up is rejected
            for _ in range(steps):
                momenta -= sizes / 2 * (gradient @ self._shape)
                end = self.at(end.points + sizes * (momenta @ self._shape.T))
                potential, gradient = self._tempered(end)
                momenta -= sizes / 2 * (gradient @ self._shape)
            rise = potential + np.sum(momenta**2, axis=1) / 2 - before
        return self._accept(start, end, rise)

    def _accept(self, start: Particles, end: Particles, rise: Array) -> tuple[Particles, float]:
        accepted = np.isfinite(rise) & (rise < self._rng.exponential(size=len(rise)))
        moved = Particles(
            np.where(accepted[:, None], end.points, start.points),
            np.where(accepted, end.potentials, start.potentials),
            np.where(accepted[:, None], end.gradients, start.gradients),
        )
        return moved, float(accepted.mean())

    def at(self, points: Array) -> Particles:
        return Particles(points, *self._target(points))

    def _start(self, points: Array) -> tuple[Array, Array]:
        shifted = points - self._mean
        gradient = shifted @ self._precision
        return np.sum(shifted * gradient, axis=1) / 2, gradient

    def _tempered(self, particles: Particles) -> tuple[Array, Array]:
        t = self._temperature
        if t == 1:
            return particles.potentials, particles.gradients
        potential, gradient = self._start(particles.points)
        return (
            (1 - t) * potential + t * particles.potentials,
            (1 - t) * gradient + t * particles.gradients,
        )

    def _fit_shape(self) -> None:
        """Moves follow the inverse of π_t's curvature, which few particles estimate well."""
        some = self._rng.choice(self.particles.points, _CURVATURE_POINTS)
        t = self._temperature
        hessian = (1 - t) * self._precision + t * self._target.curvature(some)
        stiffness, directions = np.linalg.eigh(hessian)
        self._shape = directions / np.sqrt(np.maximum(stiffness, 1e-15 * stiffness[-1]))


def effective_share(weights: Array) -> float:
    """(Σw)² / (n Σw²): 1 for equal weights, 1/n when one has them all."""
    return float(weights.sum() ** 2 / (len(weights) * (weights @ weights)))


def resample(weights: Array, rng: np.random.Generator) -> Indices:
    """As many rows as weights, each about in proportion to its weight, in random order."""
    positions = (np.arange(len(weights)) + rng.uniform()) / len(weights)
    rows = np.searchsorted(np.cumsum(weights) / weights.sum(), positions, side="right")
    return rng.permutation(np.minimum(rows, len(weights) - 1))


def _largest_rise(gap: Array, room: float) -> float:
    if effective_share(np.exp(-room * gap)) >= _KEPT_SHARE:
        return room
    low, high = 1e-30 * room, room
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        is_gentle = effective_share(np.exp(-middle * gap)) >= _KEPT_SHARE
        low, high = (middle, high) if is_gentle else (low, middle)
    return low
