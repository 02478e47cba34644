"""The time steps of transient diffusion, which depend on the times alone.

Each step is Alexander's two-stage scheme (SDIRK2): second order, L-stable, and with the same
matrix in both stages. For M u' + A(u, t) = 0 and a step from t of length h, a stage solves

    M (U − B) / (γ h) + A(U, τ) = 0,    with the boundary values of time τ.

The first has B = u and τ = t + γ h. The second has B = u + (1/γ − 1)(U₁ − u) and τ = t + h, and
its U is the new state.
"""

import math
from typing import NamedTuple

import numpy as np

from cefem.arrays import Array
from cefem.errors import InputError
from cefem.physics import Diffusion

GAMMA = 1 - math.sqrt(0.5)
MAX_STEPS = 1_000_000


class Step(NamedTuple):
    """`length` is rounded to 11 digits, so that equal steps can share a factorisation."""

    start: float
    end: float
    length: float

    @property
    def stage_times(self) -> tuple[float, float]:
        return self.start + GAMMA * (self.end - self.start), self.end


def second_base(state: Array, first_stage: Array) -> Array:
    """B of the second stage."""
    return state + (1 / GAMMA - 1) * (first_stage - state)


def plan_steps(physics: Diffusion, start: float, times: Array) -> list[Step]:
    """Steps from `start` that end exactly at each of the sorted `times` and at each table knot.

    An error made after a disturbance decays with the modes that carry it. So it is enough that
    steps are short beside the age, at the next reading, of the last disturbance: 1 / resolution
    of it after the start or a jump, and twice that after a kink.
    """
    times = times[times > start]
    if not times.size:
        return []
    tables = physics.time_tables.values()
    knots = _within([table.knots for table in tables], start, times[-1])
    jumps = _within([table.jumps for table in tables], start, times[-1])
    marks = np.union1d(knots, times)
    begins, lengths = marks[:-1], np.diff(marks)
    reading = times[np.searchsorted(times, marks[1:])]
    age = np.minimum(reading - _latest(jumps, begins), 2 * (reading - _latest(knots, begins)))
    counts = 2 ** np.ceil(np.log2(np.maximum(physics.time_resolution * lengths / age, 1)) - 1e-9)
    if physics.time_step is not None:
        counts = np.maximum(counts, np.ceil(lengths / physics.time_step - 1e-9))
    if counts.sum() > MAX_STEPS:
        raise InputError(
            f"reaching time {times[-1]:g} takes {counts.sum():.3g} steps, and the limit is "
            f"{MAX_STEPS:,}; raise time_step, lower time_resolution, or thin the times"
        )
    return [
        step
        for begin, end, count in zip(begins, marks[1:], counts, strict=True)
        for step in _equal_steps(begin, end, int(count))
    ]


def _within(parts: list[Array], start: float, end: float) -> Array:
    """`start`, then the distinct times of `parts` between it and `end`."""
    times = np.unique(np.concatenate([[start], *parts]))
    return times[(times >= start) & (times < end)]


def _latest(events: Array, times: Array) -> Array:
    return events[np.searchsorted(events, times, side="right") - 1]


def _equal_steps(start: float, end: float, count: int) -> list[Step]:
    edges = np.linspace(start, end, count + 1).tolist()
    length = float(f"{(end - start) / count:.10e}")
    return [Step(edges[k], edges[k + 1], length) for k in range(count)]
