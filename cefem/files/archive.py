"""A posterior as one NumPy archive: a JSON tree whose arrays are stored beside it. No pickle."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from cefem.chaos.expansion import Expansion
from cefem.errors import InputError
from cefem.files.atomic import replacing
from cefem.mesh import Mesh
from cefem.mesh.topology import facet_nodes
from cefem.observations import Observations, noise_of
from cefem.posterior import Posterior
from cefem.predictions import Fit, SolutionStatistics
from cefem.priors import LogNormal, Normal, Prior, RandomField, Uniform
from cefem.priors.karhunen_loeve import KarhunenLoeve
from cefem.priors.kernels import Kernel
from cefem.surrogate import Surrogate
from cefem.updates.law import Law

FILE_NAME = "posterior.npz"
FORMAT_VERSION = 1
MAX_BYTES = 32 * 10**9

_DISTRIBUTIONS: dict[str, Any] = {"normal": Normal, "lognormal": LogNormal, "uniform": Uniform}
_PLAIN = ("solves", "solves_reused", "warnings", "diagnostics", "settings")
_EXPANSION = ("points", "anchors", "eigenvalues", "scaled_modes", "functionals", "total_variance")


def save_posterior(posterior: Posterior, folder: str | os.PathLike[str]) -> None:
    """Write `posterior.npz` into `folder`."""
    law, surrogate, solution = posterior._law, posterior.surrogate, posterior.solution
    tree = {name: getattr(posterior, name) for name in _PLAIN} | {
        "format_version": FORMAT_VERSION,
        "prior": {name: _describe_prior(prior) for name, prior in posterior.prior.items()},
        "observations": _describe_observations(posterior.observations),
        "law": [law.points, law.mean, law.covariance, law.rule],
        "fit": [posterior.predicted, posterior.predicted_std, posterior.noise_std],
        "surrogate": {
            "indices": surrogate.expansion.indices.astype(np.uint8),
            "coefficients": surrogate.expansion.coefficients,
            "slices": {name: [rows.start, rows.stop] for name, rows in surrogate.slices.items()},
            "error": surrogate.error,
        },
        "solution": solution and [solution.times, solution.mean, solution.variance, solution.count],
    }
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> Any:
        arrays[f"array{len(arrays)}"] = array
        return {"$array": len(arrays) - 1}

    text = json.dumps(tree, default=set_aside)
    with replacing(Path(folder) / FILE_NAME) as temporary:
        np.savez(temporary, tree=np.frombuffer(text.encode(), np.uint8), **arrays)


def load(folder: str | os.PathLike[str]) -> Posterior:
    """The posterior that a run wrote into `folder`."""
    path = Path(folder) if Path(folder).is_file() else Path(folder) / FILE_NAME
    if not path.is_file():
        raise InputError(f"{path} does not exist: give the folder that a finished run wrote to")
    try:
        return _posterior(_read_tree(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or is no posterior ({error!r:.100}). Run again to rewrite it."
        ) from None


def _read_tree(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as members:
        size = sum(member.file_size for member in members.infolist())
    if size > MAX_BYTES:
        raise InputError(f"it unpacks to {size // 10**9} GB; the limit is {MAX_BYTES // 10**9} GB")
    with np.load(path, allow_pickle=False) as archive:
        text = archive["tree"].tobytes()
        version = json.loads(text)["format_version"]
        if version != FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this cefem reads {FORMAT_VERSION}: upgrade"
            )

        def fetch(entry: dict[str, Any]) -> Any:
            is_array = len(entry) == 1 and isinstance(entry.get("$array"), int)
            return archive[f"array{entry['$array']}"][()] if is_array else entry

        return json.loads(text, object_hook=fetch)


def _posterior(tree: dict[str, Any]) -> Posterior:
    chaos, (points, mean, covariance, rule) = tree["surrogate"], tree["law"]
    observations = tree["observations"]
    if isinstance(observations["std"], dict):
        observations["std"] = _prior(observations["std"])
    return Posterior(
        **{name: tree[name] for name in _PLAIN},
        prior={name: _prior(entry) for name, entry in tree["prior"].items()},
        observations=Observations(**observations),
        surrogate=Surrogate(
            Expansion(chaos["indices"].astype(np.int64), chaos["coefficients"]),
            {name: slice(*ends) for name, ends in chaos["slices"].items()},
            chaos["error"],
        ),
        solution=tree["solution"] and SolutionStatistics(*tree["solution"]),
        _law=Law(points, mean, covariance, rule and tuple(rule)),
        _fit=Fit(*tree["fit"]),
    )


def _describe_observations(observations: Observations) -> dict[str, Any]:
    # Code is never stored: of a noise function, its std at the readings is kept.
    std = observations.std if observations.noise is None else noise_of(observations).std
    return {
        "values": observations.values,
        "std": _describe_prior(std) if isinstance(std, Prior) else std,
        "correlation": observations.correlation,
        "covariance": observations.covariance,
        "labels": observations.labels,
    }


def _describe_prior(prior: Prior) -> dict[str, Any]:
    if isinstance(prior, RandomField):
        expansion = prior.expansion
        return {
            "kind": "field",
            "mesh": _describe_mesh(prior.mesh),
            "marginal": _describe_prior(prior.marginal),
            "kernel": [expansion.kernel.kind, expansion.kernel.smoothness, expansion.kernel.common],
            "expansion": {name: getattr(expansion, name) for name in _EXPANSION},
            "remainder": prior.remainder,
        }
    for kind, distribution in _DISTRIBUTIONS.items():
        if isinstance(prior, distribution):
            is_uniform = isinstance(prior, Uniform)
            parameters = (prior.low, prior.high) if is_uniform else (prior.mean, prior.std)
            return {"kind": kind, "parameters": parameters}
    raise InputError(f"A prior of type {type(prior).__name__} cannot be stored")


def _prior(entry: dict[str, Any]) -> Any:
    if entry["kind"] != "field":
        return _DISTRIBUTIONS[entry["kind"]](*entry["parameters"])
    expansion = KarhunenLoeve(Kernel(*entry["kernel"]), **entry["expansion"])
    return RandomField.from_parts(
        Mesh(**entry["mesh"]), _prior(entry["marginal"]), expansion, entry["remainder"]
    )


def _describe_mesh(mesh: Mesh) -> dict[str, Any]:
    """The arguments that make the mesh again."""
    boundaries = dict(mesh.node_sets)
    for name, facets in mesh.boundaries.items():
        if name not in boundaries:
            blocks = [block for _, block in facet_nodes(mesh.blocks, facets)]
            corners = [block.nodes[:, : block.reference.n_corners] for block in blocks]
            boundaries[name] = np.concatenate(corners) if corners else facets
    return {
        "points": mesh.points,
        "cells": {block.kind: block.nodes for block in mesh.blocks},
        "regions": dict(mesh.regions),
        "boundaries": boundaries,
        "point_data": dict(mesh.point_data),
        "cell_data": dict(mesh.cell_data),
    }
