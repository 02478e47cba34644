"""Lorenz-84, updated every ten days by the linear filter on a chaos, with its quantile bands.

python problems/lorenz84_tracking.py --out out/lorenz84

The constants and the prior are the defaults of Oliver Pajonk's mdapack.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cefem

A, B, F1, F2 = 0.25, 4.0, 8.0, 1.23
DAYS_PER_UNIT = 5.0
TRUTH = np.array([1.0, 0.0, -0.75])
PRIOR = {"u": cefem.Normal([1.3, 0.3, -0.9], 0.5)}
NOISE = 0.1
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def rate(u):
    x, y, z = u
    return np.array([A * (F1 - x) - y * y - z * z, x * (y - B * z) - y + F2, x * (z + B * y) - z])


def lorenz84(start, end, u):
    """Runge–Kutta from day `start` to day `end`, for one state (3,) or many (n, 3)."""
    steps = int(np.ceil(4 * (end - start) - 1e-9))
    h, u = (end - start) / steps / DAYS_PER_UNIT, u.T
    for _ in range(steps):
        k1 = rate(u)
        k2 = rate(u + h / 2 * k1)
        k3 = rate(u + h / 2 * k2)
        u = u + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(u + h * k3))
    return u.T


def main(out, days=100):
    """Draws the bands, and returns the truth (n, 3), the quantiles (n, 5, 3) and the filter."""
    tracker = cefem.Filter(
        lorenz84,
        prior=PRIOR,
        observe=lambda u: u,
        method=cefem.Linear(chaos_degree=3),
        vectorised=True,
    )
    rng, truth = np.random.default_rng(0), TRUTH
    record = [(0.0, truth, tracker.quantile("u", LEVELS))]
    readings = {}
    for day in np.arange(0.5, days + 0.25, 0.5):
        truth = lorenz84(tracker.time, day, truth)
        tracker.forecast(day)
        record.append((day, truth, tracker.quantile("u", LEVELS)))
        if day % 10 == 0:
            readings[day] = truth + NOISE * rng.standard_normal(3)
            tracker.assimilate(readings[day], std=NOISE)
            record.append((day, truth, tracker.quantile("u", LEVELS)))

    times, truths, bands = (np.array(column) for column in zip(*record, strict=True))
    figure = Figure(figsize=(9, 6), layout="constrained")
    for k, axes in enumerate(figure.subplots(3, sharex=True)):
        axes.fill_between(times, *bands[:, [0, 4], k].T, color="#c6dbef", label="5 to 95 %")
        axes.fill_between(times, *bands[:, [1, 3], k].T, color="#6baed6", label="25 to 75 %")
        axes.plot(times, bands[:, 2, k], color="#08519c", linewidth=1, label="median")
        axes.plot(times, truths[:, k], "k--", linewidth=1, label="truth")
        axes.plot(list(readings), [each[k] for each in readings.values()], "r.", label="reading")
        axes.set(ylabel="xyz"[k], xlim=(0, days))
    axes.set(xlabel="days")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "lorenz84_tracking.png", dpi=110)
    return truths, bands, tracker


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/lorenz84"))
    truths, bands, tracker = main(parser.parse_args().out)
    held = np.mean((bands[:, 0] < truths) & (truths < bands[:, -1]))
    print(f"{tracker}\nThe 90 % bands held the truth {held:.0%} of the time")
