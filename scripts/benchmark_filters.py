"""The filters' accuracy on Lorenz-63, cost on Lorenz-84, and calibration on diffusion.

    python scripts/benchmark_filters.py [--only lorenz63|lorenz84|diffusion] [--seeds 5]

Takes about five minutes. Lorenz-63 is DAPPER's set-up `sakov2012`, for which DAPPER lists a mean
analysis error of 0.56 for the EnKF and 0.27 for the particle filter.
"""

import argparse
import gc
import time
import tracemalloc

import numba
import numpy as np

import cefem
from cefem.mesh.shapes import rectangle

LORENZ63_METHODS = {
    "EnKF, 100 members": cefem.Ensemble(members=100, inflation=1.01),
    "linear chaos": cefem.Linear(),
    "degree 2, 1,000 members": cefem.Ensemble(members=1000, degree=2),
    "degree 3, 1,000 members": cefem.Ensemble(members=1000, degree=3),
    "distribution, 200": cefem.Ensemble(members=200, correct="distribution", inflation=1.05),
    "distribution, 1,000": cefem.Ensemble(members=1000, correct="distribution", inflation=1.005),
    "distribution, 4,000": cefem.Ensemble(members=4000, correct="distribution"),
}


@numba.njit
def lorenz63(x, y, z):
    return 10 * (y - x), 28 * x - y - x * z, x * y - 8 / 3 * z


@numba.njit
def lorenz84(x, y, z):
    return 2 - x / 4 - y * y - z * z, x * (y - 4 * z) - y + 1.23, x * (z + 4 * y) - z


def runge_kutta(rate, steps, h):
    """A vectorised model that takes `steps` of length `h` between any two readings."""

    @numba.njit
    def model(start, end, u):
        u = u.copy()
        for _ in range(steps):
            for i in range(len(u)):
                x, y, z = u[i, 0], u[i, 1], u[i, 2]
                a = rate(x, y, z)
                b = rate(x + h / 2 * a[0], y + h / 2 * a[1], z + h / 2 * a[2])
                c = rate(x + h / 2 * b[0], y + h / 2 * b[1], z + h / 2 * b[2])
                d = rate(x + h * c[0], y + h * c[1], z + h * c[2])
                for k in range(3):
                    u[i, k] += h / 6 * (a[k] + 2 * b[k] + 2 * c[k] + d[k])
        return u

    model(0.0, 1.0, np.zeros((1, 3)))
    return model


def twin_experiment(model, prior, truth, noise, method, seed):
    """Yields the filter and the truth after each of 1,000 updates."""
    rng = np.random.default_rng([seed, 1])
    tracker = cefem.Filter(
        model, prior={"u": prior}, observe=lambda u: u, method=method, vectorised=True, seed=seed
    )
    for cycle in range(1, 1001):
        truth = model(0.0, 1.0, truth[None])[0]
        tracker.assimilate(truth + noise * rng.standard_normal(3), time=cycle, std=noise)
        yield tracker, truth


def score_lorenz63(seeds):
    model, burn_in = runge_kutta(lorenz63, 25, 0.01), 64
    prior = cefem.Normal([1.509, -1.531, 25.46], np.sqrt(2))
    print("Lorenz-63: mean analysis error (range over the seeds), runs that warned, time per cycle")
    for name, method in LORENZ63_METHODS.items():
        scores, warned, began = [], 0, time.process_time()
        for seed in range(seeds):
            start, errors = prior.sample(1, seed=100 + seed)[0], []
            run = twin_experiment(model, prior, start, np.sqrt(2), method, seed)
            for tracker, truth in run:
                errors.append(np.sqrt(np.mean((tracker.mean["u"] - truth) ** 2)))
            scores.append(np.mean(errors[burn_in:]))
            warned += bool(tracker.warnings)
        cost = (time.process_time() - began) / seeds
        figures = f"{np.mean(scores):.3f} ({min(scores):.3f} to {max(scores):.3f})"
        print(f"  {name:24} {figures}  {warned}  {cost:.1f} ms", flush=True)


def score_lorenz84():
    prior, method = cefem.Normal([1.3, 0.3, -0.9], 0.5), cefem.Linear(chaos_degree=3)
    setup = runge_kutta(lorenz84, 40, 0.05), prior, np.array([1.0, 0.0, -0.75]), 0.1, method, 0
    squares, held, clock = [], [], []
    for tracker, truth in twin_experiment(*setup):
        low, high = tracker.quantile("u", [0.05, 0.95])
        squares.append((tracker.mean["u"] - truth) ** 2)
        held.append((low < truth) & (truth < high))
        clock.append(time.process_time())
    costs, memory = np.diff(clock), []
    tracemalloc.start()
    for cycle, _ in enumerate(twin_experiment(*setup), start=1):
        if cycle % 100 == 0:
            memory.append(tracemalloc.get_traced_memory()[1] // 1000)
            gc.collect()
            tracemalloc.reset_peak()
    tracemalloc.stop()
    print(
        f"Lorenz-84: rms error {np.sqrt(np.mean(squares)):.3f}, warnings {tracker.warnings}\n"
        f"  the 90 % bands held the truth {np.mean(held):.1%} of the time\n"
        f"  time per step, last 200 over first 200: "
        f"{np.median(costs[-200:]) / np.median(costs[:200]):.2f}\n"
        f"  peak memory in kB, in each 100 steps: {memory}"
    )


def score_diffusion(seeds):
    mesh, grid = rectangle(12), np.linspace(0.15, 0.85, 4)
    points = [(x, y) for x in grid for y in grid]
    cooled = [cefem.Boundary(side, value=0.0) for side in ("left", "right")]
    plate = cefem.Diffusion(mesh, conductivity=1, source=10, boundaries=cooled, time_resolution=2)
    model = cefem.Model(plate, cefem.Sensors(points, time=0.0))
    print("Diffusion: rms of error / std, for conductivity and temperature; runs that warned")
    for std, noise in [(0.5, 0.01), (1.3, 0.002)]:
        field = cefem.RandomField(mesh, mean=1.0, std=std, length=0.3, modes=16)
        for method in (cefem.Linear(), cefem.Ensemble()):
            runs = np.array([track_plate(model, field, noise, method, s) for s in range(seeds)])
            ratios, warned = np.sqrt(runs[:, :2].mean(axis=0)).round(2), int(runs[:, 2].sum())
            print(f"  std {std}, noise {noise}, {type(method).__name__}: {ratios} {warned}")


def track_plate(model, field, noise, method, seed):
    """The mean squares of error / std after ten updates, and whether the filter warned."""
    rng, probes = np.random.default_rng([seed, 1]), model.mesh.interpolation(model.sensors.points)
    conductivity, temperature = field.sample(1, seed=100 + seed)[0], 0.0
    tracker = cefem.Filter(model, prior={"conductivity": field}, method=method, seed=seed)
    for end in np.linspace(0.03, 0.3, 10):
        temperature = model.advance(temperature, tracker.time, end, conductivity=conductivity)
        tracker.assimilate(rng.normal(probes @ temperature, noise), time=end, std=noise)
    squares = []
    for name, truth in {"conductivity": conductivity, "temperature": temperature}.items():
        error, std = tracker.mean[name] - truth, tracker.std[name]
        squares.append(np.mean((error[std > 1e-9] / std[std > 1e-9]) ** 2))
    return *squares, bool(tracker.warnings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["lorenz63", "lorenz84", "diffusion"])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    if options.only in (None, "lorenz84"):
        score_lorenz84()
    if options.only in (None, "lorenz63"):
        score_lorenz63(options.seeds)
    if options.only in (None, "diffusion"):
        score_diffusion(options.seeds)
