"""The noise w of the forecast x ← f(x, w)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cefem.arrays import Array, finite_array
from cefem.errors import InputError
from cefem.priors import Prior, RandomField
from cefem.tracking.coordinates import Coefficients, Layout


class ModelNoise:
    """Random walks of the entries of `state`, and priors of further keywords of the model.

    A forecast needs `size` new standard normal variables: first those of the `keywords`.
    """

    def __init__(
        self,
        given: Mapping[str, Any] | None,
        state: Mapping[str, Coefficients],
        rng: np.random.Generator,
    ) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping):
            raise InputError(
                f"model_noise must name what it acts on, as in {{{next(iter(state))!r}: 0.1}}, "
                f"but is {given!r:.80}"
            )
        self.priors: dict[str, Prior] = {}
        self._stds: dict[str, Array] = {}
        for name, value in given.items():
            if name not in state:
                self.priors[name] = _checked_prior(name, value, list(state))
            elif (std := _checked_std(name, value, state[name].prior)).any():
                self._stds[name] = std
        self._keywords = Layout(
            {name: Coefficients(prior, rng) for name, prior in self.priors.items()}
        )
        self._walkers = {name: state[name] for name in self._stds}
        self._walks = Layout(self._walkers)
        self.size = self._keywords.size + self._walks.size

    def acts_on(self, name: str) -> bool:
        return name in self._stds

    def keywords(self, normal: Array) -> dict[str, Array]:
        """The model's further keywords, each (n, *shape), for `normal` (n, size)."""
        return self._keywords.values(normal)

    def walked(self, layout: Layout, table: Array, normal: Array, duration: float) -> Array:
        """`table` (n, layout.size) with steps of std √duration added to the entries that walk."""
        table, steps = table.copy(), np.sqrt(duration) * normal[:, self._keywords.size :]
        for name, entry in self._walkers.items():
            std, step = self._stds[name], steps[:, self._walks.columns[name]]
            if not isinstance(layout.entries[name], Coefficients):
                step = std * entry.standard(step)
            elif isinstance(entry.prior, RandomField):
                step = std / np.sqrt(np.mean(entry.slope**2)) * step
            else:
                step = std / entry.slope * step
            table[:, layout.columns[name]] += step
        return table


def _checked_prior(name: str, value: Any, state: list[str]) -> Prior:
    if not isinstance(name, str) or not isinstance(value, Prior):
        raise InputError(
            f"model_noise[{name!r}] is {value!r:.40}, but only the entries of the prior, {state}, "
            "take a std. Any other name is a keyword of the model, such as a diffusion's "
            "'source', and takes a prior from which each forecast draws it."
        )
    return value


def _checked_std(name: str, value: Any, prior: Prior) -> Array:
    title = f"model_noise[{name!r}]"
    if isinstance(value, Prior):
        raise InputError(f"{title} must be a std, since {name!r} is an entry of the prior")
    std = finite_array(value, title)
    if np.any(std < 0):
        raise InputError(f"{title} is a std and must not be negative, but is {std.min():g}")
    if std.shape and isinstance(prior, RandomField):
        raise InputError(f"{title} must be one number, since {name!r} is a field")
    if std.shape not in [(), prior.shape]:
        raise InputError(
            f"{title} must be one std or have the shape {prior.shape}, but has {std.shape}. For "
            "correlated noise give the model a further keyword, and that a prior in model_noise."
        )
    return std.ravel()
