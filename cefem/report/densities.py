"""Prior and posterior densities of scalars, of entries of vectors, and of fields at points."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from cefem.arrays import Array
from cefem.priors import LogNormal, Normal, Uniform
from cefem.report.content import LEVELS, Results, Unknown
from cefem.report.pictures import BLUE, GREY, ORANGE, Picture, draw
from cefem.report.wording import entry_name, position

_MOST_DENSITIES = 12
_LONGEST_VECTOR_AS_DENSITIES = 4

Index = tuple[int, ...]


def density_pictures(results: Results) -> list[Picture]:
    """Scalars and short vectors entry by entry, fields at three points, long vectors whole."""
    entries, long = [], []
    for unknown in results.parameters:
        if unknown.prior.size > _LONGEST_VECTOR_AS_DENSITIES:
            long.append(unknown)
        else:
            entries += [
                (entry_name(unknown.name, i), unknown, i) for i in np.ndindex(unknown.prior.shape)
            ]
    entries = entries[:_MOST_DENSITIES]
    for field, _ in results.fields:
        entries += [(title, field, (node,)) for title, node in _telling_nodes(field)]
    return [
        draw(title, partial(_paint_density, unknown=unknown, index=index), height=2.2)
        for title, unknown, index in entries
    ] + [
        draw(f"{each.name}, entry by entry", partial(_paint_vector, unknown=each), columns=12)
        for each in long
    ]


def posterior_density(quantiles: Array) -> tuple[Array, Array]:
    """Points and the density there, from the quantiles at LEVELS."""
    knots, first = np.unique(quantiles, return_index=True)
    if len(knots) < 2:
        return np.repeat(knots, 2), np.array([0.0, 1.0])
    edges = np.linspace(knots[0], knots[-1], 401)
    density = np.diff(PchipInterpolator(knots, LEVELS[first])(edges)) / np.diff(edges)
    # Smooth in proportion to the middle 80 %, which a long tail does not stretch.
    middle = np.ptp(np.interp([0.1, 0.9], LEVELS, quantiles)) / (edges[1] - edges[0])
    # An odd reflection keeps the slope at the ends.
    padded = np.pad(density, len(density) - 1, mode="reflect", reflect_type="odd")
    smooth = gaussian_filter1d(padded, max(middle / 18, 0.5))[len(density) - 1 : 1 - len(density)]
    return (edges[1:] + edges[:-1]) / 2, np.maximum(smooth, 0)


def prior_density(unknown: Unknown, index: Index) -> tuple[Array, Array]:
    """Points and the exact density there."""
    mean, std = (np.asarray(each)[index] for each in (unknown.prior.mean, unknown.prior.std))
    if isinstance(unknown.prior, Uniform):
        ends = mean + np.sqrt(3) * std * np.array([-1, -1, 1, 1])
        return ends, np.array([0, 1, 1, 0]) / np.ptp(ends)
    normal = np.linspace(-6, 6, 1201)
    points = (LogNormal if unknown.is_lognormal else Normal)(mean, std).from_normal(normal)
    return points, np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi) / np.gradient(points, normal)


def _telling_nodes(field: Unknown) -> list[tuple[str, int]]:
    used = np.flatnonzero(field.domain.used)
    ranked = used[np.argsort(-field.variance_reduction[used])]
    nodes = {
        "best known": ranked[0],
        "typical": ranked[len(ranked) // 2],
        "least known": ranked[-1],
    }
    points = field.domain.points
    return [
        (f"{field.name} at {position(points, n)} · {kind}", int(n)) for kind, n in nodes.items()
    ]


def _paint_density(axes: Axes, unknown: Unknown, index: Index) -> None:
    quantiles = np.moveaxis(unknown.quantiles, 0, -1)[index]
    before, after = prior_density(unknown, index), posterior_density(quantiles)
    for label, colour, (points, density) in (("prior", GREY, before), ("posterior", BLUE, after)):
        axes.fill_between(points, density / density.max(), color=colour, alpha=0.25, linewidth=0)
        axes.plot(points, density / density.max(), color=colour, linewidth=1.3, label=label)
    # As much of the prior as leaves the posterior's shape visible.
    low, high = quantiles[1], quantiles[-2]
    visible, reach = before[0][before[1] > before[1].max() / 40], 3 * (high - low)
    ends = [low, high, *np.clip(visible[[0, -1]], low - reach, high + reach)]
    if unknown.truth is not None:
        ends.append(unknown.truth[index])
        axes.axvline(ends[-1], color=ORANGE, linewidth=1.3, linestyle="--", label="truth")
    margin = np.ptp(ends) / 25
    axes.set(xlim=(min(ends) - margin, max(ends) + margin), ylim=(0, 1.05), yticks=[])
    axes.locator_params(axis="x", nbins=5)
    axes.spines["left"].set_visible(False)
    axes.figure.legend(loc="outside upper center", ncols=3)


def _paint_vector(axes: Axes, unknown: Unknown) -> None:
    entries = np.arange(unknown.prior.size)
    ends = np.outer([-1.645, 1.645], np.ones(entries.size))
    low, high = unknown.prior.transform(ends).reshape(2, -1)
    axes.vlines(entries, low, high, color=GREY, alpha=0.4, linewidth=5, label="prior, 90 %")
    axes.vlines(entries, unknown.low.ravel(), unknown.high.ravel(), BLUE, label="posterior, 90 %")
    axes.plot(entries, unknown.mean.ravel(), "o", color=BLUE, markersize=3)
    if unknown.truth is not None:
        axes.plot(entries, unknown.truth.ravel(), "x", color=ORANGE, markersize=4, label="truth")
    axes.set(xlabel="entry", yscale="log" if unknown.is_lognormal else "linear")
    axes.locator_params(axis="x", integer=True)
    axes.figure.legend(loc="outside upper center", ncols=3)
