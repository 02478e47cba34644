"""The report's tables, as rows of text."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cefem.priors import RandomField, Uniform
from cefem.report.content import Results, Unknown
from cefem.report.wording import entry_name, percent, place, rounded

ENTRIES_LISTED = 20
READINGS_LISTED = 1000

_CHECKS = {
    "misfit": "Misfit at draws of the posterior, over the noise (about 1 is sound)",
    "surrogate_error": "Error of the surrogate at fresh solves, over the noise",
    "prior_chaos_error": "Error of the prior-wide chaos, over the noise",
    "truncation_error": "Effect of the modes left out, over the noise (allowed for)",
    "mesh_error": "Largest change on a refined mesh, over the noise",
    "prior_distance": "Distance of the result from the prior (about 1 is usual)",
    "check_solves": "Solves spent on checking",
    "effective_check_solves": "Their effective number under Bayes's weights",
    "log_weight_spread": "Spread of the logarithms of those weights (0 is exact)",
    "outliers": "Readings that stand out",
}


def parameter_rows(results: Results) -> list[dict[str, str]]:
    """One for each scalar, and for the first entries of each vector."""
    rows = []
    for unknown in results.parameters:
        for index in itertools.islice(np.ndindex(unknown.prior.shape), ENTRIES_LISTED):
            arrays = unknown.mean, unknown.std, unknown.low, unknown.high
            mean, std, low, high = (_entry(array, index) for array in arrays)
            rows.append(
                {
                    "name": entry_name(unknown.name, index),
                    "prior": _prior(unknown, index),
                    "posterior": f"{rounded(mean, std)} ± {rounded(std, std)}",
                    "interval": f"{rounded(low, std)} to {rounded(high, std)}",
                    "reduction": percent(_entry(unknown.variance_reduction, index)),
                    "truth": ""
                    if unknown.truth is None
                    else rounded(_entry(unknown.truth, index), std),
                }
            )
    return rows


def field_rows(results: Results, figures: Mapping[str, Any]) -> list[dict[str, str]]:
    """One for each field; `figures` are the summary's."""
    rows = []
    for field, prior in results.fields:
        own, used = figures[field.name], field.domain.used
        truth = ""
        if "rms_error" in own:
            truth = (
                f"RMS error {own['rms_error']:.3g} (prior {own['prior_rms_error']:.3g}); "
                f"in the 90 % band over {percent(own['truth_in_90_band'])} of the domain"
            )
        rows.append(
            {
                "name": field.name,
                "prior": _field_prior(field, prior),
                "mean": _span(field.mean[used]),
                "std": _span(field.std[used]),
                "reduction": percent(own["variance_reduction"]),
                "truth": truth,
            }
        )
    return rows


def reading_rows(results: Results) -> list[dict[str, Any]]:
    """The readings with the largest residuals first."""
    posterior, sensors, rows = results.posterior, results.sensors, []
    scaled, in_band, residuals = results.scaled_residuals, results.in_band, posterior.residuals
    for index in np.argsort(-np.abs(scaled), kind="stable")[:READINGS_LISTED]:
        noise, where = posterior.noise_std[index], place(sensors, index) if sensors else ""
        if sensors and sensors.time is not None:
            where += f" · time {sensors.time[index]:g}"
        elif sensors and sensors.step is not None:
            where += f" · step {sensors.step[index]}"
        values = posterior.observations.values, posterior.predicted, posterior.predicted_std
        numbers = [rounded(array[index], noise) for array in (*values, residuals)]
        rows.append(
            {
                "index": index,
                "label": posterior.observations.labels[index],
                "where": where,
                "numbers": [*numbers, f"{scaled[index]:+.2f}"],
                "outside": not in_band[index],
            }
        )
    return rows


def check_rows(diagnostics: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The checks' figures in words, then the method's own."""
    known = {text: diagnostics[key] for key, text in _CHECKS.items() if key in diagnostics}
    own = {key.capitalize(): value for key, value in diagnostics.items() if key not in _CHECKS}
    return list(plain_rows(known | own))


def plain_rows(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Names and JSON values as text."""
    return ((name.replace("_", " "), _text(value)) for name, value in values.items())


def _entry(values: np.ndarray, index: tuple[int, ...]) -> float:
    return float(np.asarray(values)[index])


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3g}"
    if isinstance(value, list):
        return ", ".join(map(_text, value[:12])) + ", …" * (len(value) > 12) or "none"
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name} {text}" for name, text in plain_rows(value)) + ")"
    return "–" if value is None else re.sub(r"^([0-9a-f]{12})[0-9a-f]{20,}$", r"\1…", str(value))


def _span(values: np.ndarray) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"


def _prior(unknown: Unknown, index: tuple[int, ...]) -> str:
    prior = unknown.prior
    if isinstance(prior, Uniform):
        return f"uniform, {prior.low[index]:.4g} to {prior.high[index]:.4g}"
    mean, std = _entry(prior.mean, index), _entry(prior.std, index)
    return f"{type(prior).__name__.lower()}, {mean:.4g} ± {std:.4g}"


def _field_prior(field: Unknown, prior: RandomField) -> str:
    kernel = prior.expansion.kernel
    kind = "lognormal" if field.is_lognormal else "normal"
    mean, std = (_span(np.asarray(each)) for each in (prior.marginal.mean, prior.marginal.std))
    shape = f"Matérn {kernel.smoothness:g}" if kernel.kind == "matern" else kernel.kind
    # The expansion keeps the nodes in units of the correlation lengths.
    ratios = np.ptp(prior.mesh.points, axis=0) / np.ptp(prior.expansion.points, axis=0)
    lengths = [f"{ratio:.4g}" for ratio in ratios]
    length = lengths[0] if len(set(lengths)) == 1 else " × ".join(lengths)
    return f"{kind}, {mean} ± {std}; {shape}, length {length}"
