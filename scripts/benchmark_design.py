"""The error that designed sensors leave, against sensors placed at random and on a grid.

Steady diffusion on the unit square with an unknown conductivity field. Each virtual experiment
draws a truth and noise, and identifies the field on the true model from each set of sensors.
"""

import argparse
import itertools

import numpy as np

import cefem
from cefem.mesh import shapes

NOISE = 0.01
SIDE = 3  # the grid has SIDE² sensors, and so have the other sets
TICKS = np.linspace(0, 1, 13)
CANDIDATES = np.array(list(itertools.product(TICKS, TICKS)))


def set_up():
    mesh = shapes.rectangle(16)
    boundaries = [cefem.Boundary("left", value=0.0), cefem.Boundary("right", flux=1.0)]
    physics = cefem.Diffusion(mesh, conductivity=1.0, source=1.0, boundaries=boundaries)
    field = cefem.RandomField(mesh, mean=1.0, std=0.4, length=0.4, smoothness=2.5, modes=20)
    return physics, field


def designed(everywhere, field):
    prior = {"conductivity": field}
    surrogate = cefem.propagate(everywhere, prior=prior)
    ranking = cefem.rank_sensors(surrogate, prior=prior, std=NOISE, count=SIDE**2)
    return np.concatenate(ranking.readings), ranking.remaining[-1]


def regular_grid():
    """The centres of SIDE × SIDE equal squares."""
    ticks = np.isin(np.round(CANDIDATES * 2 * SIDE, 6), np.arange(1, 2 * SIDE, 2))
    return np.flatnonzero(ticks.all(axis=1))


def squared_error(field, estimate, truth):
    """Of the logarithm, integrated over the mesh."""
    error = np.log(estimate / truth)
    return error @ field.mesh.mass_matrix() @ error


def identified(physics, field, readings, chosen, seed):
    posterior = cefem.identify(
        cefem.Model(physics, cefem.Sensors(CANDIDATES[chosen])),
        prior={"conductivity": field},
        observations=cefem.Observations(readings[chosen], std=NOISE),
        max_solves=400,
        seed=seed,
    )
    return posterior.mean["conductivity"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=20)
    count = parser.parse_args().experiments
    physics, field = set_up()
    everywhere = cefem.Model(physics, cefem.Sensors(CANDIDATES))
    best, promised = designed(everywhere, field)
    # Nobody would put a sensor where the value is prescribed.
    useful = np.flatnonzero(CANDIDATES[:, 0] > 0)
    rng = np.random.default_rng(1)
    errors = {"designed": [], "random": [], "grid": [], "no sensors": []}
    for seed, truth in enumerate(field.sample(count, seed=1)):
        readings = everywhere(conductivity=truth) + NOISE * rng.standard_normal(len(CANDIDATES))
        random = rng.choice(useful, len(best), replace=False)
        for name, chosen in {"designed": best, "random": random, "grid": regular_grid()}.items():
            estimate = identified(physics, field, readings, chosen, seed)
            errors[name].append(squared_error(field, estimate, truth))
        errors["no sensors"].append(squared_error(field, field.mean, truth))

    print(f"{len(best)} sensors of {len(CANDIDATES)}, {count} experiments; rms error of ln κ")
    ours = np.array(errors["designed"])
    resampled = rng.integers(count, size=(2000, count))
    for name, squares in errors.items():
        theirs = np.array(squares)
        ratios = np.sqrt(ours[resampled].mean(axis=1) / theirs[resampled].mean(axis=1))
        print(
            f"{name:11} {np.sqrt(theirs.mean()):.4f}   designed / this "
            f"{np.sqrt(ours.mean() / theirs.mean()):.2f} ± {ratios.std():.2f}   "
            f"designed is better in {np.sum(ours < theirs)}"
        )
    left = ours.mean() / np.mean(errors["no sensors"])
    print(f"share of the variance left: {promised:.2f} expected, {left:.2f} found")


if __name__ == "__main__":
    main()
