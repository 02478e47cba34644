"""Command line, error table and pictures that the two main examples share."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import gaussian_kde

import cefem

STYLES = {"prior": "C0:", "linear": "C3-", "quadratic": "C4--", "iterated": "C2-"}


def arguments(description: str, name: str, max_solves: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out") / name, help="folder for results")
    parser.add_argument("--engine", choices=["builtin", "firedrake"], help="or set CEFEM_ENGINE")
    parser.add_argument("--workers", type=int, help="processes that solve (default: all cores)")
    parser.add_argument("--max-solves", type=int, default=max_solves, help="for each method")
    parser.add_argument("--seed", type=int, default=0, help="of the truth, noise and methods")
    return parser.parse_args()


def identify_three_ways(
    model: cefem.Model, prior: dict, observations: cefem.Observations, options: argparse.Namespace
) -> dict[str, cefem.Posterior]:
    """The store in the output folder lets the quadratic update reuse the linear one's solves."""
    methods = {"linear": cefem.Linear(), "quadratic": cefem.Quadratic(), "iterated": None}
    return {
        name: cefem.identify(
            model,
            prior=prior,
            observations=observations,
            method=method,
            max_solves=options.max_solves,
            seed=options.seed,
            workers=options.workers,
            store=options.out,
            progress=True,
        )
        for name, method in methods.items()
    }


def print_errors(posteriors: dict[str, cefem.Posterior], name: str, truth: np.ndarray) -> None:
    """Root mean squares over the domain, and the share of nodes whose 90 % band holds the truth."""
    field = posteriors["iterated"].prior[name]
    mass = field.mesh.mass_matrix()

    def size(values: np.ndarray) -> float:
        return float(np.sqrt(values @ mass @ values / mass.sum()))

    print(f"\n{name}: {field}")
    print(
        f"{'':10}{'new solves':>11}{'error':>9}{'of prior':>10}{'std':>9}{'in band':>9}  warnings"
    )
    prior_error = size(field.mean - truth)
    print(f"{'prior':10}{'':11}{prior_error:9.3g}{1:10.2f}{size(field.std):9.3g}")
    for method, posterior in posteriors.items():
        error, std = size(posterior.mean[name] - truth), size(posterior.std[name])
        low, high = posterior.quantile(name, [0.05, 0.95])
        inside = np.mean((low <= truth) & (truth <= high))
        print(
            f"{method:10}{posterior.solves:11}{error:9.3g}{error / prior_error:10.2f}{std:9.3g}"
            f"{inside:9.0%}{len(posterior.warnings):10}"
        )


def print_warnings(posteriors: dict[str, cefem.Posterior]) -> None:
    for method, posterior in posteriors.items():
        for sentence in posterior.warnings:
            print(f"\nWarning ({method}): {sentence}")


def draw_maps(
    posterior: cefem.Posterior, name: str, truth: np.ndarray, sensors: np.ndarray, path: Path
) -> None:
    mesh, mean = posterior.prior[name].mesh, posterior.mean[name]
    corners = mesh.blocks[0].nodes
    triangles = np.vstack([corners[:, [0, 1, 2]], corners[:, [0, 2, 3]]])
    shared = np.linspace(min(truth.min(), mean.min()), max(truth.max(), mean.max()), 25)
    panels = [
        ("truth", truth, shared, "viridis"),
        ("posterior mean", mean, shared, "viridis"),
        ("posterior std", posterior.std[name], 24, "magma"),
    ]
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    for axes, (title, values, levels, colours) in zip(figure.subplots(1, 3), panels, strict=True):
        filled = axes.tricontourf(*mesh.points.T, triangles, values, levels, cmap=colours)
        axes.plot(*sensors.T, "o", color="white", markeredgecolor="black", clip_on=False)
        axes.set(title=f"{name.replace('_', ' ')}: {title}", aspect="equal")
        figure.colorbar(filled, format="%.4g", ticks=MaxNLocator(6))
    figure.savefig(path, dpi=110)


def draw_densities(
    posteriors: dict[str, cefem.Posterior], name: str, truth: np.ndarray, point: tuple, path: Path
) -> None:
    """The field's density at the node nearest to `point`."""
    field = posteriors["iterated"].prior[name]
    node = np.linalg.norm(field.mesh.points - point, axis=1).argmin()
    draws = {"prior": field.sample(20_000)}
    draws |= {method: each.sample(20_000)[name] for method, each in posteriors.items()}
    grid = np.linspace(*np.quantile(draws["prior"][:, node], [0.001, 0.995]), 400)
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, values in draws.items():
        axes.plot(grid, gaussian_kde(values[:, node])(grid), STYLES[label], label=label)
    axes.axvline(truth[node], color="black", label="truth")
    x, y = field.mesh.points[node]
    axes.set(xlabel=f"{name.replace('_', ' ')} at ({x:.3g}, {y:.3g})", ylabel="density")
    axes.legend()
    figure.savefig(path, dpi=110)


def draw_shapes(mesh: cefem.Mesh, displacements: dict[str, np.ndarray], path: Path) -> None:
    outlines = mesh.blocks[0].nodes[:, [0, 1, 2, 3, 0]]
    figure = Figure(figsize=(5, 6.5), layout="constrained")
    axes = figure.subplots()
    for (label, moved), style in zip(displacements.items(), ["k-", "C0-", "C3--"], strict=True):
        lines = axes.plot(*(mesh.points + moved)[outlines].T, style, linewidth=0.7)
        lines[0].set_label(label)
    axes.set(aspect="equal", title="Shapes at the peak load")
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)
