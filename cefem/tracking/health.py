"""Checks that a filter still follows its readings, and their record in constant memory."""

from dataclasses import dataclass

import numpy as np

from cefem.errors import InputError
from cefem.tracking.readings import Readings
from cefem.tracking.vectors import RandomVector, Update

_TOLERATED_VARIANCE = 1.3  # of the innovations, over the predicted one
_ALLOWANCE = 1.0
_LARGEST_SCORE = 4.0  # so that no single reading raises the alarm
_ALARM = 9.0
_OUTLIER = 8.0
_NOTICEABLE_LOSS = 0.05
_SAMPLING_LOSS = 0.7  # in the logarithm of the variance
_NOISE_DRAWS = 1024
_LARGEST_MISFIT = 1e100  # beyond it, squares overflow


@dataclass(frozen=True)
class Innovation:
    """The gap d between readings and their forecast, whose predicted covariance is S."""

    count: int
    square: float  # dᵀ S⁻¹ d, which is χ² with `count` degrees of freedom on track
    worst: int  # the reading that is farthest off,
    farthest: float  # by so many of its predicted std
    information: float  # tr(I − S⁻¹ R): how many directions the readings determine

    @property
    def ratio(self) -> float:
        return float(np.sqrt(self.square / self.count))


def innovation(predicted: RandomVector, readings: Readings, rng: np.random.Generator) -> Innovation:
    """From the noise-free forecast of all readings. A noise function counts by its moments."""
    noise, present = readings.noise, readings.present
    gap, std = predicted.mean[present] - noise.observed, noise.std
    if readings.function is not None:
        points = predicted.points(slice(None), rng.integers(predicted.count, size=_NOISE_DRAWS))
        errors = readings.simulate(points, rng.standard_normal(points.shape)) - points[:, present]
        gap, std = gap + errors.mean(axis=0), np.maximum(errors.std(axis=0), 1e-6 * std)
    gap, factor = gap / std, predicted.factor[:, present] / std
    if max(np.abs(gap).max(), np.abs(factor).max()) > _LARGEST_MISFIT:
        raise InputError(
            f"The readings differ from their forecast by over {_LARGEST_MISFIT:g} times their "
            "noise, which no update can weigh. Check the values and the std."
        )
    distances = np.abs(gap) / np.sqrt(1 + np.sum(factor**2, axis=0))
    if noise.correlation_roots is not None:
        gap, factor = gap @ noise.correlation_roots[1], factor @ noise.correlation_roots[1]
    _, singular, directions = np.linalg.svd(factor, full_matrices=False)
    along = directions @ gap
    square = np.sum((gap - along @ directions) ** 2) + np.sum(along**2 / (1 + singular**2))
    worst = int(np.flatnonzero(present)[distances.argmax()])
    information = np.sum(singular**2 / (1 + singular**2))
    return Innovation(len(gap), float(square), worst, float(distances.max()), float(information))


class Health:
    """Keeps the first sentence of each kind of trouble, with how often and how late it came."""

    def __init__(self) -> None:
        self._troubles: dict[str, tuple[str, int, float]] = {}
        self._evidence = 0.0
        self._since = 0.0
        self._sampling_loss = 0.0
        self.on_track = True

    @property
    def warnings(self) -> list[str]:
        return [
            sentence + (f" This held {count:,} times, last at time {last:g}." * (count > 1))
            for sentence, count, last in self._troubles.values()
        ]

    def check_innovation(self, innovation: Innovation, time: float) -> None:
        """Page's cumulative sum, on the normal score of χ² after Wilson and Hilferty."""
        spread = 2 / (9 * innovation.count)
        root = np.cbrt(innovation.square / innovation.count / _TOLERATED_VARIANCE)
        score = (root - 1 + spread) / np.sqrt(spread)
        if self._evidence == 0:
            self._since = time
        evidence = self._evidence + min(score, _LARGEST_SCORE) - _ALLOWANCE
        self._evidence = float(np.clip(evidence, 0.0, _ALARM + _LARGEST_SCORE))
        self.on_track = self._evidence < _ALARM
        if not self.on_track:
            self._note(
                "lost",
                time,
                f"The filter lost track: from time {self._since:g} on, the readings lay farther "
                f"from their forecast than its spread allows, {innovation.ratio:.1f} times as far "
                f"at time {time:g}. Its std is too small there. Check the noise and the model; "
                "add model_noise, or members and inflation.",
            )
        elif innovation.farthest > _OUTLIER or score > 2 * _OUTLIER:
            self._note(
                "outlier",
                time,
                f"At time {time:g} the readings were far from their forecast, reading "
                f"{innovation.worst} by {innovation.farthest:.1f} std, and were used all the "
                "same. If a sensor is faulty, give NaN for it.",
            )

    def check_update(self, update: Update, time: float) -> None:
        if update.indefinite:
            self._note(
                "indefinite",
                time,
                f"At time {time:g} the corrected covariance came out indefinite, and the "
                "uncorrected variance stands where it was not positive. Use basis='local'.",
            )
        if update.fell_back:
            self._note(
                "linear",
                time,
                f"At time {time:g} there were so many variables that the chaos had degree 1, on "
                "which every update is the linear one. Give chaos_degree=2, or use Linear.",
            )

    def check_failures(self, count: int, reason: str, time: float) -> None:
        if count:
            self._note(
                "failures",
                time,
                f"At time {time:g}, {count} solve(s) failed and were made up from the others, "
                f"which may bias the result: {reason}.",
            )

    def check_compression(self, lost: float, time: float) -> None:
        if lost > _NOTICEABLE_LOSS:
            self._note(
                "compression",
                time,
                f"At time {time:g} the state varied in too many directions for the chaos, which "
                f"dropped {lost:.0%} of its variance. Use Ensemble.",
            )

    def check_sampling(
        self, innovation: Innovation, members: int, inflation: float, constant: str, time: float
    ) -> None:
        """Chance correlations cost each entry about information / members of its variance.

        No forecast gives that back to a `constant` parameter.
        """
        loss = innovation.information / members - 2 * np.log(inflation)
        self._sampling_loss = max(self._sampling_loss + loss, 0.0)
        if self._sampling_loss > _SAMPLING_LOSS:
            self._note(
                "sampling",
                time,
                f"By time {time:g}, chance correlations among {members:,} members may have halved "
                f"the variance of {constant!r}, so its std is likely too small. Use more members, "
                "inflation, model_noise for it, or the method Linear.",
            )

    def _note(self, kind: str, time: float, sentence: str) -> None:
        first, count, _ = self._troubles.get(kind, (sentence, 0, time))
        self._troubles[kind] = first, count + 1, time
