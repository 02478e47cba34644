"""Readings that the prior comes nowhere near, which are the likely cause when a run goes wrong."""

from collections.abc import Sequence

import numpy as np

from cefem.arrays import Array
from cefem.updates.noise import Noise

_FEWEST_SOLVES = 8
_SPANS, _NOISES = 3, 6  # beyond the predictions' range


def out_of_reach(predictions: Array, noise: Noise, labels: Sequence[str]) -> list[str]:
    """A sentence on the readings far outside all `predictions` (n, m) from the prior, or none."""
    if len(predictions) < _FEWEST_SOLVES:
        return []
    low, high, observed = predictions.min(axis=0), predictions.max(axis=0), noise.observed
    level = 1.0 if noise.level is None else noise.level(np.zeros((1, 1))).item()
    margin = _SPANS * (high - low) + _NOISES * level * noise.std
    excess = np.maximum(low - observed, observed - high) / margin
    count, worst = int(np.sum(excess > 1)), int(excess.argmax())
    if count == 0:
        return []
    mend = "Check units, signs, loads, boundary conditions and the initial state."
    if count <= len(observed) / 4:
        mend = "Mend such values, or leave them out; a table's `missing` lists signs such as -9999."
    return [
        f"No draw from the prior comes near {count:,} of the {len(observed):,} readings: "
        f"{labels[worst]} is {observed[worst]:.6g}, but is predicted between {low[worst]:.6g} and "
        f"{high[worst]:.6g}. {mend}"
    ]
