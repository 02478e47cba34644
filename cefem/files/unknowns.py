"""The priors in a problem file, and the names under which the model takes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cefem.arrays import Array, positive_array
from cefem.errors import InputError
from cefem.files.keys import blaming, checked
from cefem.files.schema import PriorKeys
from cefem.files.text import listed, suggestion
from cefem.mesh import Mesh
from cefem.priors import LogNormal, Normal, Prior, RandomField, Uniform
from cefem.priors.distributions import Distribution

MARGINAL_KEYS = ("prior", "mean", "std", "low", "high", "at")
MARGINALS: dict[str, type[Normal | LogNormal | Uniform]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "uniform": Uniform,
}


@dataclass(frozen=True, eq=False)
class Unknown:
    """A prior at `key`. A field's modes are costly, so they wait until `prior` is called."""

    key: str
    keys: PriorKeys
    marginal: Distribution
    mesh: Mesh | None

    @property
    def is_field(self) -> bool:
        return self.keys.covariance is not None

    def spread(self, values: Any) -> Array | float:
        """Values of the marginal in the shape that the model takes."""
        if self.is_field and self.mesh is not None:
            return np.full(self.mesh.n_nodes, values)
        return np.array(values) if np.ndim(values) else float(values)

    def prior(self, region: str | None = None) -> Prior:
        """A field that acts in one `region` spends its modes there, unless it has a focus."""
        if not self.is_field or self.mesh is None:
            return self.marginal
        options: dict[str, Any] = {"focus": region} | self.keys.given(without=MARGINAL_KEYS)
        distribution: Any = self.keys.prior
        mean, std = self.marginal.mean, self.marginal.std
        with blaming(self.key):
            return RandomField(self.mesh, mean=mean, std=std, distribution=distribution, **options)


class Unknowns(dict[str, Unknown]):
    """Collects the priors among coefficients, by the name of the unknown."""

    def __init__(self, mesh: Mesh | None) -> None:
        super().__init__()
        self._mesh = mesh

    def stated(self, given: Any, name: str, key: str, *, vector: bool = False) -> Any:
        """`given` with each prior replaced by its mean, which is what the physics is stated with.

        The entries of a table, or of a `vector`, become "NAME.REGION" or "NAME.x".
        """
        if is_prior(given, self._mesh):
            return self._add(read_unknown(given, key, self._mesh), name)
        if isinstance(given, dict):
            return {
                part: self.stated(value, f"{name}.{part}", f"{key}.{part}")
                for part, value in given.items()
            }
        if isinstance(given, list) and vector and len(given) <= 3:
            pairs = zip("xyz", given, strict=False)
            return [self.stated(value, f"{name}.{x}", f"{key}.{x}") for x, value in pairs]
        if _holds(given, dict):
            raise InputError(
                f"{key} has a table inside a list. To make a list's numbers unknown, give one "
                'prior with lists, as in { prior = "normal", mean = [1, 2], std = 0.1 }'
            )
        return given

    def _add(self, unknown: Unknown, name: str) -> Any:
        earlier = self.setdefault(name, unknown)
        if earlier.keys != unknown.keys:
            raise InputError(
                f'{earlier.key} and {unknown.key} are both the unknown "{name}", but their priors '
                "differ; make them equal, or use two names"
            )
        mean = unknown.marginal.mean
        if unknown.keys.at is not None:
            return np.column_stack([unknown.keys.at, mean])
        return mean if np.ndim(mean) else float(mean)


def is_prior(given: Any, mesh: Mesh | None) -> bool:
    """A table with a prior's keys that are no regions is a prior, be it without `prior`."""
    if not isinstance(given, dict):
        return False
    keys = {key for key, value in given.items() if not isinstance(value, dict)}
    regions = mesh.regions.keys() if mesh else set()
    return bool((keys - regions) & PriorKeys.model_fields.keys())


def read_unknown(given: Any, key: str, mesh: Mesh | None) -> Unknown:
    keys = checked(PriorKeys, given, key)
    with blaming(key):
        _check_field_keys(keys, mesh)
        marginal = _marginal(keys, mesh)
        if keys.at is not None and marginal.shape != (len(keys.at),):
            raise InputError(f"`at` has {len(keys.at)} entries, so the prior needs lists as long")
        if keys.covariance and mesh and marginal.shape not in ((), (mesh.n_nodes,)):
            raise InputError("a field's mean and std must be numbers, or names of nodal arrays")
    return Unknown(key, keys, marginal, mesh)


def _check_field_keys(keys: PriorKeys, mesh: Mesh | None) -> None:
    if keys.covariance is None:
        if extra := list(keys.given(without=MARGINAL_KEYS)):
            raise InputError(
                f'{extra[0]} is for a field, which needs a covariance such as "matern"; without '
                "one the prior is a single number"
            )
        return
    if mesh is None:
        raise InputError("it cannot be a field, which needs a [mesh] to live on")
    if keys.prior == "uniform":
        raise InputError('a field must be "lognormal" or "normal"')
    if keys.at is not None:
        raise InputError("`at` is for a table of pairs, which cannot be a field; leave one out")
    if keys.length is None:
        raise InputError("a field needs its correlation `length`")
    if _holds(keys.length, bool | str) or positive_array(keys.length, "length").ndim > 1:
        raise InputError(f"length must be a number or one per axis, but is {keys.length!r}")
    if keys.smoothness is not None and keys.covariance != "matern":
        raise InputError('smoothness belongs to covariance = "matern"; leave it out')


def _marginal(keys: PriorKeys, mesh: Mesh | None) -> Distribution:
    wanted = ("low", "high") if keys.prior == "uniform" else ("mean", "std")
    given = [name for name in ("mean", "std", "low", "high") if name in keys.model_fields_set]
    if tuple(given) != wanted:
        has = listed(given) or "neither"
        raise InputError(f"a {keys.prior} prior takes {' and '.join(wanted)}, but this has {has}")
    nodal = mesh if keys.covariance else None
    first, second = (_parameter(getattr(keys, name), name, nodal) for name in wanted)
    return MARGINALS[keys.prior](first, second)


def _parameter(given: Any, name: str, mesh: Mesh | None) -> Any:
    """Numbers; for a field also the name of a nodal array."""
    if isinstance(given, str) and mesh is not None:
        if given not in mesh.point_data:
            arrays = listed(mesh.point_data) or "none"
            raise InputError(
                f'{name} is "{given}", which is no number and no nodal array of the mesh.'
                f"{suggestion(given, mesh.point_data)} It has {arrays}"
            )
        values = mesh.point_data[given].astype(float)
        values[~mesh.used] = values[mesh.used].mean(axis=0)
        return values
    if _holds(given, bool | str | dict):
        raise InputError(f"{name} must be a number or a list of them, but is {given!r:.80}")
    return given


def _holds(given: Any, kind: Any) -> bool:
    """Whether `given`, or an entry of it at any depth, is of `kind`."""
    if isinstance(given, list):
        return any(_holds(item, kind) for item in given)
    return isinstance(given, kind)
