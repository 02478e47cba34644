"""A line search for the rounds of an iterated update.

A posterior far outside the last round's solves rests on extrapolation. Where the model grows
faster than its surrogate, it overshoots into values so extreme that no later round recovers.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from cefem.arrays import Array
from cefem.updates.law import Law

_RARE = 1e-3  # a mean this rare among the last round's draws is outside them
_SHORTEST_STEP = 1.5  # in the last round's std
_MOST_TRIALS = 8


def shortened(last: Law, new: Law, potential: Callable[[Array], float], solves: int) -> Law:
    """`new`, or a copy that is moved back to the least true `potential` on the way from `last`.

    Each of at most `solves` trials goes further than the one before, until the potential rises.
    """
    step = new.mean - last.mean
    length = float(np.linalg.norm(last.whiten(new.mean[None])))
    if length**2 <= chdtri(len(step), _RARE) or solves < _MOST_TRIALS:
        return new
    trials = int(np.clip(1 + np.log2(length / _SHORTEST_STEP), 2, _MOST_TRIALS))
    best, least = 0.0, np.inf
    for share in np.geomspace(_SHORTEST_STEP / length, 1, trials):
        if not (value := potential(last.mean + share * step)) < least:
            back = (1 - best) * step
            return replace(new, points=new.points - back, mean=new.mean - back)
        best, least = share, value
    return new
