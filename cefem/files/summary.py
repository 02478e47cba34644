"""summary.json: a run's figures for other programs."""

import importlib.metadata
import json
import math
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cefem.files.atomic import replacing
from cefem.priors import RandomField
from cefem.report.content import Results, Unknown

FORMAT_VERSION = 1

_PACKAGES = ("cefem", "numpy", "scipy", "numba", "meshio")


def summarise(results: Results) -> dict[str, Any]:
    """The content of summary.json, as JSON values."""
    posterior = results.posterior
    model = _model(results)
    summary = {
        "format_version": FORMAT_VERSION,
        "solves": posterior.solves,
        "solves_reused": posterior.solves_reused,
        "warnings": posterior.warnings,
        "parameters": {each.name: _parameter(each) for each in results.parameters},
        "fields": {field.name: _field(field, prior) for field, prior in results.fields},
        "readings": {
            "count": len(posterior.observations),
            "rms_residual": np.sqrt(np.mean(posterior.residuals**2)),
            "rms_residual_over_noise": np.sqrt(np.mean(results.scaled_residuals**2)),
            "share_in_90_band": results.in_band.mean(),
        },
        "diagnostics": posterior.diagnostics,
        "seed": posterior.settings.get("seed"),
        "settings": posterior.settings,
        "model": model,
        "versions": _versions(model.get("engine")),
    }
    return _plain(summary)


def write_json(path: Path, content: Any) -> None:
    """Strict JSON, in which NaN and infinity are null."""
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(_plain(content), indent=2, allow_nan=False) + "\n")


def _parameter(unknown: Unknown) -> dict[str, Any]:
    figures = {"mean": unknown.mean, "std": unknown.std, "q05": unknown.low, "q95": unknown.high}
    figures |= {"prior_mean": unknown.prior.mean, "prior_std": unknown.prior.std}
    return figures if unknown.truth is None else figures | {"truth": unknown.truth}


def _field(field: Unknown, prior: RandomField) -> dict[str, Any]:
    figures = {
        "modes": prior.size,
        "variance_share": prior.variance_share,
        "variance_reduction": field.average(field.variance_reduction),
    }
    if (truth := field.truth) is not None:
        figures["rms_error"] = field.average((field.mean - truth) ** 2) ** 0.5
        figures["prior_rms_error"] = field.average((prior.mean - truth) ** 2) ** 0.5
        figures["truth_in_90_band"] = field.average((field.low <= truth) & (truth <= field.high))
    return figures


def _model(results: Results) -> dict[str, Any]:
    model, facts = results.model, {}
    if model is not None:
        described = getattr(model, "physics", model)
        facts["name"] = getattr(described, "__name__", type(described).__name__)
    for name in ("engine", "fingerprint"):
        if isinstance(value := getattr(model, name, None), str):
            facts[name] = value
    if results.mesh is not None:
        facts |= {"nodes": results.mesh.n_nodes, "cells": results.mesh.n_cells}
    if results.posterior.solution is not None:
        facts["solves_behind_solution"] = results.posterior.solution.count
    return facts


def _versions(engine: str | None) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES + (("firedrake", "petsc4py") if engine == "firedrake" else ()):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
