"""Where to measure: sensors ranked by the variance that they are expected to remove."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cefem.arrays import Array, Indices, positive_array, whole_number
from cefem.errors import InputError
from cefem.priors import Prior, RandomField
from cefem.surrogate import Surrogate

_POOR_SURROGATE = 0.5  # its error over the predictions' spread


@dataclass(frozen=True, eq=False)
class Ranking:
    """The chosen sensors, best first.

    readings   for each of them, the indices of its readings among the model's predictions
    remaining  (count,): the share of the prior's variance expected to remain with all up to it
    alone      (m,): the share that each reading's sensor would remove by itself
    """

    readings: list[Indices]
    remaining: Array
    alone: Array
    warnings: list[str]


def rank_sensors(
    surrogate: Surrogate,
    *,
    prior: Mapping[str, Prior],
    std: ArrayLike,
    sensors: ArrayLike | None = None,
    count: int = 10,
    unknowns: Sequence[str] | None = None,
) -> Ranking:
    """Choose `count` sensors in turn, each the one that removes the most variance that is left.

    `surrogate` is `propagate`'s for `prior` and a model that predicts all m candidate readings,
    whose noise has the given `std`. Readings with equal entries or rows of `sensors`, such as
    `model.sensors.points`, come from one sensor; by default each is its own.

    The variance is tr W (C_ξ − C_ξy (C_y + R)⁻¹ C_yξ), the expected squared error of the linear
    update, which bounds that of the posterior mean. R holds the noise and the surrogate's error.
    W gives each of the `unknowns` (default: all) an equal weight, and integrates a field over
    its mesh. A lognormal unknown counts by its logarithm.
    """
    weights = _weights(surrogate, prior, check_targets(prior, unknowns))
    groups = _groups(sensors, len(surrogate.mean))
    count = min(whole_number(count, "count"), len(groups))
    expansion = surrogate.expansion
    noise = np.hypot(_noise(std, len(surrogate.mean)), np.nan_to_num(surrogate.error))
    is_linear = expansion.indices[1:].sum(axis=1, keepdims=True) == 1
    belief = _Belief(
        expansion.coefficients[1:] / noise, is_linear * expansion.indices[1:] * np.sqrt(weights)
    )
    alone = np.empty(len(noise))
    chosen: list[Indices] = []
    falls = []
    for _ in range(count):
        gains = belief.gains(groups)
        if not chosen:
            alone[np.concatenate(groups)] = np.repeat(gains, [len(group) for group in groups])
        chosen.append(groups.pop(int(gains.argmax())))
        falls.append(gains.max())
        belief.observe(chosen[-1])
    remaining = np.maximum(1 - np.cumsum(falls), 0.0)
    return Ranking(chosen, remaining, alone, _warnings(surrogate, chosen, remaining))


def check_targets(prior: Mapping[str, Prior], unknowns: Sequence[str] | None) -> list[str]:
    """The names of the unknowns that a design aims at."""
    names = [unknowns] if isinstance(unknowns, str) else list(unknowns or prior)
    for name in names:
        if name not in prior:
            raise InputError(f"There is no unknown {name!r} to aim at; there are {list(prior)}")
    return list(dict.fromkeys(names))


class _Belief:
    """Whitened readings Sᵀu and targets Tᵀu of uncorrelated unit variables u, one per chaos term.

    With the decomposition S_g = U diag(s) Vᵀ, a group g of readings shrinks u along each
    column of U by 1/√(1 + s²). Working on these square roots keeps sharp readings accurate.
    """

    def __init__(self, readings: Array, targets: Array) -> None:
        self._readings, self._targets = readings.T.copy(), targets

    def gains(self, groups: list[Indices]) -> Array:
        """The fall in ‖T‖² that each group would bring."""
        sizes, gains = np.array([len(group) for group in groups]), np.zeros(len(groups))
        for size in np.unique(sizes) if len(self._targets) else []:
            alike = np.flatnonzero(sizes == size)
            stacked = self._readings[np.array([groups[index] for index in alike])]
            _, singular, directions = np.linalg.svd(stacked, full_matrices=False)
            reach = np.sum(np.tensordot(directions, self._targets, 1) ** 2, axis=2)
            gains[alike] = np.sum(reach * singular**2 / (1 + singular**2), axis=1)
        return gains

    def observe(self, group: Indices) -> None:
        _, singular, directions = np.linalg.svd(self._readings[group], full_matrices=False)
        shrunk = (1 - 1 / np.hypot(1, singular))[:, None] * directions
        self._readings -= self._readings @ directions.T @ shrunk
        self._targets = self._targets - directions.T @ (shrunk @ self._targets)


def _weights(surrogate: Surrogate, prior: Mapping[str, Prior], targets: list[str]) -> Array:
    """Each coefficient's share of the variance. Modes that a field leaves out keep the rest."""
    sizes = {name: rows.stop - rows.start for name, rows in surrogate.slices.items()}
    if sizes != {name: entry.size for name, entry in prior.items()}:
        raise InputError(f"prior must be the one that the surrogate was made with, of {sizes}")
    weights = np.zeros(surrogate.expansion.dimension)
    for name in targets:
        entry = prior[name]
        shares = np.full(entry.size, 1 / entry.size)
        if isinstance(entry, RandomField):
            kept = entry.variance_share if entry.remainder else 1.0
            shares = kept * entry.eigenvalues / entry.eigenvalues.sum()
        weights[surrogate.slices[name]] = shares / len(targets)
    return weights


def _noise(std: ArrayLike, count: int) -> Array:
    noise = positive_array(std, "std")
    if noise.shape not in ((), (count,)):
        raise InputError(f"std must be a number or {count:,} of them, but has shape {noise.shape}")
    return np.broadcast_to(noise, count)


def _groups(sensors: ArrayLike | None, count: int) -> list[Indices]:
    labels = np.arange(count) if sensors is None else np.asarray(sensors)
    if labels.shape[:1] != (count,):
        raise InputError(
            f"sensors must have one entry for each of the {count:,} readings, but has shape "
            f"{labels.shape}"
        )
    numbers = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])


def _warnings(surrogate: Surrogate, chosen: list[Indices], remaining: Array) -> list[str]:
    warnings, readings = list(surrogate.warnings), np.concatenate(chosen)
    error, spread = (np.linalg.norm(each[readings]) for each in (surrogate.error, surrogate.std))
    if not error <= _POOR_SURROGATE * spread:
        warnings.append(
            f"The surrogate misses the chosen readings by {error:.3g}, while they vary by "
            f"{spread:.3g}, so the ranking is rough. Raise max_solves, or narrow the prior."
        )
    if remaining[-1] > 0.99:
        warnings.append(
            "These sensors are expected to remove less than 1 % of the variance, so their order "
            "means little. The readings hardly rise or fall with the unknowns, given the noise."
        )
    return warnings
