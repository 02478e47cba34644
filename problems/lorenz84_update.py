"""One update of Lorenz-84 after a day: linear against quadratic, for readings of u and of u³.

python problems/lorenz84_update.py --out out/lorenz84
"""

import argparse
from pathlib import Path

import numpy as np
from lorenz84_tracking import NOISE, PRIOR, TRUTH, lorenz84
from matplotlib.figure import Figure

import cefem

READINGS = {"u": lambda u: u, "u³": lambda u: u**3}
METHODS = {"linear": cefem.Linear(chaos_degree=4), "quadratic": cefem.Quadratic(chaos_degree=4)}


def draw_density(axes, samples, edges, weights=None, **style):
    total = len(samples) if weights is None else weights.sum()
    density = np.histogram(samples, edges, weights=weights)[0] / total / np.diff(edges)
    axes.plot((edges[1:] + edges[:-1]) / 2, density, **style)


def main(out):
    """Draws the densities, and returns {(readings, update): (mean, std)}."""
    truth, error = lorenz84(0.0, 1.0, TRUTH), NOISE * np.random.default_rng(0).standard_normal(3)
    forecasts = lorenz84(0.0, 1.0, PRIOR["u"].sample(1_000_000))
    figure, moments = Figure(figsize=(10, 5.5), layout="constrained"), {}
    for row, (kind, observe) in zip(figure.subplots(2, 3), READINGS.items(), strict=True):
        measured = observe(truth) + error
        edges = truth[:, None] + np.linspace(-1, 1, 31) * (0.4 if kind == "u" else 1.0)

        # Bayes's own answer, by weighing forecasts with their likelihood.
        weights = np.exp(-np.sum((observe(forecasts) - measured) ** 2, axis=1) / (2 * NOISE**2))
        weights /= weights.sum()
        mean = weights @ forecasts
        moments[kind, "Bayes"] = mean, np.sqrt(weights @ (forecasts - mean) ** 2)
        for k, axes in enumerate(row):
            draw_density(axes, forecasts[:, k], edges[k], weights, color="0.6", label="Bayes")
            axes.axvline(truth[k], color="k", linestyle="--", linewidth=1, label="truth")
            axes.set(xlabel="xyz"[k])
        row[0].set(ylabel=f"density, given {kind}")

        for name, method in METHODS.items():
            tracker = cefem.Filter(
                lorenz84, prior=PRIOR, observe=observe, method=method, vectorised=True
            )
            tracker.assimilate(measured, time=1.0, std=NOISE)
            moments[kind, name] = tracker.mean["u"], tracker.std["u"]
            for axes, samples, bins in zip(row, tracker.sample(8192)["u"].T, edges, strict=True):
                draw_density(axes, samples, bins, label=name)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "lorenz84_update.png", dpi=110)
    return moments


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/lorenz84"))
    for (kind, name), (mean, std) in main(parser.parse_args().out).items():
        print(f"given {kind:2} {name:9} mean {mean.round(3)}  std {std.round(3)}")
