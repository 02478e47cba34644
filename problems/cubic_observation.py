"""One reading of x³: the linear, quadratic and local updates against Bayes's density.

python problems/cubic_observation.py --out out/cubic
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cefem

PRIOR_MEAN, PRIOR_STD, READING, NOISE = 1.0, 0.5, 3.375, 0.3
METHODS = {
    "linear": cefem.Linear(chaos_degree=3),
    "quadratic": cefem.Quadratic(chaos_degree=3),
    "local, covariance": cefem.Galerkin(basis="local", correct="covariance", chaos_degree=3),
}


def main(out):
    """Draws the densities, and returns {name: (mean, variance)}."""
    x, step = np.linspace(0.0, 2.2, 2201, retstep=True)
    prior = np.exp(-(((x - PRIOR_MEAN) / PRIOR_STD) ** 2) / 2) / np.sqrt(2 * np.pi) / PRIOR_STD
    bayes = prior * np.exp(-(((x**3 - READING) / NOISE) ** 2) / 2)
    bayes /= bayes.sum() * step
    mean = x @ bayes * step
    moments = {"Bayes": (mean, (x - mean) ** 2 @ bayes * step)}

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(x, prior, ":", color="grey", label="prior")
    axes.fill_between(x, bayes, color="0.85", label="Bayes")
    for name, method in METHODS.items():
        posterior = cefem.identify(
            lambda x: x**3,
            prior={"x": cefem.Normal(PRIOR_MEAN, PRIOR_STD)},
            observations=cefem.Observations([READING], std=NOISE),
            method=method,
        )
        moments[name] = posterior.mean["x"], posterior.std["x"] ** 2
        samples, edges = posterior.sample(100_000)["x"], x[::20]
        density = np.histogram(samples, edges)[0] / len(samples) / np.diff(edges)
        axes.plot((edges[1:] + edges[:-1]) / 2, density, label=name)
    axes.set(xlabel="x", ylabel="density", xlim=(0.4, 2.2), title=f"x³ + noise = {READING}")
    axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "cubic_observation.png", dpi=110)
    return moments


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/cubic"))
    for name, (mean, variance) in main(parser.parse_args().out).items():
        print(f"{name:18} mean {mean:.4f}  variance {variance:.5f}")
