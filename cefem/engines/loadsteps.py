"""The load increments of a solid, and what to do when Newton's method fails on one."""

import math
from collections.abc import Callable

import numpy as np

from cefem.errors import InputError, SolveError
from cefem.physics import Solid

# The multiplicative return map is accurate only for small increments of strain.
NEO_HOOKEAN_INCREMENTS = 16
MAX_INCREMENTS = 100_000
MAX_CUTS = 10


def plan_increments(physics: Solid, experiment: str) -> tuple[list[float], list[int]]:
    """The load factors at which the plastic state is updated, and which of them end a step."""
    targets = physics.load_factors_in(experiment)
    changes = np.abs(np.diff(targets, prepend=0.0))
    counts = np.maximum(np.ceil(changes / _longest_increment(physics, experiment) - 1e-9), 1)
    if counts.sum() > MAX_INCREMENTS:
        raise InputError(
            f"the load history takes {counts.sum():.3g} increments, and the limit is "
            f"{MAX_INCREMENTS:,}; raise max_load_increment or give fewer load_factors"
        )
    factors: list[float] = []
    for target, count in zip(targets, counts.astype(int), strict=True):
        factors += np.linspace(factors[-1] if factors else 0.0, target, count + 1)[1:].tolist()
    return factors, (np.cumsum(counts, dtype=int) - 1).tolist()


def _longest_increment(physics: Solid, experiment: str) -> float:
    if physics.plastic and physics.max_load_increment is not None:
        return physics.max_load_increment
    peak = float(np.abs(physics.load_factors_in(experiment)).max())
    if physics.plastic and physics.law == "neo-hookean" and peak > 0:
        return peak / NEO_HOOKEAN_INCREMENTS
    return math.inf


def reach(start: float, target: float, attempt: Callable[[float], None]) -> None:
    """Go from the load factor `start` to `target`, in halves if need be.

    `attempt(factor)` finds equilibrium, or raises SolveError and keeps the last one. It must not
    update the plastic state: the parts then only lead Newton's method to the solution of the
    whole increment, and the result does not depend on where they were cut.
    """
    done, share = 0.0, 1.0
    while done < 1:
        goal = min(done + share, 1.0)
        try:
            attempt(target if goal == 1 else start + goal * (target - start))
        except SolveError as error:
            share = (goal - done) / 2
            if share < 0.5**MAX_CUTS or start == target:
                raise SolveError(
                    f"no equilibrium beyond load factor {start + done * (target - start):.4g} on "
                    f"the way to {target:.4g}: {error}. The load may exceed what the solid can "
                    "carry; check it, the material and their units"
                ) from None
        else:
            done, share = goal, 2 * share
