"""The filter on samples."""

import numpy as np

from cefem.arrays import Array, Mask
from cefem.errors import InputError
from cefem.tracking.readings import Readings
from cefem.tracking.vectors import (
    Form,
    Members,
    Nodes,
    Placed,
    RandomVector,
    Update,
    principal_axes,
)
from cefem.updates.discrepancy import Discrepancy
from cefem.updates.ensemble import Ensemble, centred_normal
from cefem.updates.galerkin import Analysis

DEFAULT_MEMBERS = 200
MAX_ENTRIES = 250_000_000


class EnsembleForm(Form, Nodes):
    """Each member runs through the model, and `method` updates them."""

    def __init__(self, method: Ensemble) -> None:
        self._method, self.members = method, method.members or DEFAULT_MEMBERS

    def check_size(self, germ: int, size: int) -> None:
        if self.members * size > MAX_ENTRIES:
            raise InputError(
                f"{self.members:,} members of {size:,} values need about "
                f"{40 * self.members * size // 10**9:,} GB; the limit is {MAX_ENTRIES:,} values "
                "in all. Use fewer members."
            )

    def prior(self, size: int, rng: np.random.Generator) -> RandomVector:
        return Members(centred_normal((self.members, size), rng))

    def place(
        self, vector: RandomVector, parameters: Mask, noises: int, rng: np.random.Generator
    ) -> Placed:
        return Placed(self, vector.points(slice(None)), centred_normal((self.members, noises), rng))

    def vector(self, values: Array) -> RandomVector:
        return Members(values)

    def repaired(self, values: Array, solved: Mask, rng: np.random.Generator) -> Array:
        """New members come from the Gaussian with the moments of the others, so none is a copy."""
        others, repaired = Members(values[solved]), values.copy()
        normal = rng.standard_normal((np.count_nonzero(~solved), others.count))
        repaired[~solved] = others.mean + normal @ others.factor
        return repaired

    def update(
        self, state: Array, predictions: Array, readings: Readings, rng: np.random.Generator
    ) -> Update:
        if self._method.correct == "mean":
            analysis = self._analyse(state, predictions, readings, rng)
            return Update(Members(analysis.points))
        # A correction needs a covariance matrix, so it works on the few principal components.
        members = Members(state)
        _, axes = components = principal_axes(members.factor, members.mean)
        if not len(axes):
            return Update(members)
        analysis = self._analyse(components[0], predictions, readings, rng)
        updated = members.mean + np.sqrt(self.members - 1) * analysis.points @ axes
        return Update(Members(updated), analysis.indefinite)

    def _analyse(
        self, state: Array, predictions: Array, readings: Readings, rng: np.random.Generator
    ) -> Analysis:
        misfits = readings.misfits(predictions)
        if readings.function is None:
            exact = Discrepancy.none(misfits.shape[1])
            return self._method.update(state, misfits, readings.noise, exact, rng)
        simulated = readings.simulate(predictions, centred_normal(predictions.shape, rng))
        return self._method.update_by_simulation(state, misfits, simulated, readings.noise)
