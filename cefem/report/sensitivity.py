"""Pictures of the Sobol indices and of the Karhunen–Loève spectra."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cefem.arrays import Array, Mask
from cefem.priors import Prior, RandomField
from cefem.report.content import Results
from cefem.report.pictures import BLUE, GREY, Picture, draw, shortened
from cefem.report.wording import entry_name

_ROWS_SHOWN = 14


def sobol_pictures(results: Results) -> list[Picture]:
    """The modes and entries that matter most: on average, and reading by reading."""
    surrogate, prior = results.posterior.surrogate, results.posterior.prior
    varies = _varying(results)
    if not varies.any():
        return []
    first, total = (surrogate.sobol_by_coefficient(total=kind) for kind in (False, True))
    names = [
        _coefficient_name(name, prior[name], row)
        for name in total
        for row in range(len(total[name]))
    ]
    first_rows, total_rows = (
        np.where(varies, np.vstack(list(s.values())), 0) for s in (first, total)
    )
    top = np.argsort(-total_rows.sum(axis=1), kind="stable")[:_ROWS_SHOWN]
    labels, height = [names[row] for row in top], 1.3 + 0.17 * len(top)
    averages = (rows[top][:, varies].mean(axis=1) for rows in (first_rows, total_rows))
    return [
        draw("Mean over the readings", partial(_bars, labels, *averages), columns=5, height=height),
        draw(
            "Total index, reading by reading",
            partial(_by_reading, labels, total_rows[top]),
            columns=7,
            height=height,
        ),
    ]


def sobol_by_unknown(results: Results) -> list[tuple[str, float, float]]:
    """Each unknown's first-order and total index, averaged over the readings that vary."""
    surrogate = results.posterior.surrogate
    varies = _varying(results)
    if len(surrogate.slices) < 2 or not varies.any():
        return []
    first, total = surrogate.sobol(), surrogate.sobol(total=True)
    return [(name, first[name][varies].mean(), total[name][varies].mean()) for name in first]


def surrogate_miss(results: Results) -> float | None:
    """The prior-wide chaos's error over the predictions' std; the median over the readings."""
    surrogate = results.posterior.surrogate
    known = _varying(results) & np.isfinite(surrogate.error)
    return float(np.median(surrogate.error[known] / surrogate.std[known])) if known.any() else None


def spectrum_pictures(results: Results) -> list[Picture]:
    """For each field, each mode's share of the variance, and their sum."""
    pictures = []
    for field, prior in results.fields:
        shares = 100 * prior.variance_share * prior.eigenvalues / prior.eigenvalues.sum()
        kept = f"{field.name} · {prior.size} modes keep {100 * prior.variance_share:.1f} %"
        pictures += [
            draw(f"{field.name} · each mode", partial(_spectrum, shares), columns=6, height=2.3),
            draw(kept, partial(_cumulative, shares), columns=6, height=2.3),
        ]
    return pictures


def _varying(results: Results) -> Mask:
    """The readings that the unknowns move. The shares of any other are those of rounding errors."""
    posterior = results.posterior
    sizes = np.abs(posterior.surrogate.mean) + np.abs(posterior.observations.values)
    return posterior.surrogate.std > 1e-11 * (sizes + posterior.noise_std)


def _coefficient_name(name: str, prior: Prior, row: int) -> str:
    if isinstance(prior, RandomField):
        return f"{shortened(name, 20)}, mode {row + 1}"
    return entry_name(shortened(name), list(map(int, np.unravel_index(row, prior.shape))))


def _bars(labels: list[str], first: Array, total: Array, axes: Axes) -> None:
    rows = np.arange(len(labels))
    axes.barh(rows, total, color=GREY, alpha=0.6, label="total")
    axes.barh(rows, first, color=BLUE, label="first order")
    axes.set_yticks(rows, labels)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="share of the variance")
    axes.figure.legend(loc="outside upper right", ncols=2)


def _by_reading(labels: list[str], total: Array, axes: Axes) -> None:
    image = axes.imshow(total, aspect="auto", cmap="Blues", vmin=0, interpolation="nearest")
    axes.set_yticks(np.arange(len(labels)), labels)
    axes.set_xlabel("reading, counted from 0")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.figure.colorbar(image, ax=axes, pad=0.02)


def _spectrum(shares: Array, axes: Axes) -> None:
    axes.semilogy(np.arange(len(shares)) + 1, shares, "o-", color=BLUE, markersize=3, linewidth=1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.set(xlabel="mode", ylabel="share of the variance, %")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _cumulative(shares: Array, axes: Axes) -> None:
    axes.axhline(100, color=GREY, linewidth=0.8)
    axes.plot(np.append(0, shares.cumsum()), "o-", color=BLUE, markersize=3, linewidth=1)
    axes.set(xlabel="modes kept", ylabel="variance kept, %", ylim=(0, 104))
    axes.locator_params(axis="x", integer=True)
